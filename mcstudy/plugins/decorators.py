"""Decorators that add to a study's vocabulary. docs/reference/plugins.md has examples.

The function's name is its name in the study. Its arguments are filled by name: `rng` with a seeded
NumPy generator, and any other with the study's key, or else the cell's factor, of that name.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from mcstudy.errors import InputError
from mcstudy.plugins.registry import PlugIn, declared

F = TypeVar("F", bound=Callable[..., Any])


def _declare(kind: str, function: F | None) -> F:
    name = getattr(function, "__name__", "")
    if not callable(function) or not name.isidentifier():
        raise InputError(f"write @mcstudy.{kind}, without brackets, above a function made with def")
    declared.get()[kind, name] = PlugIn(kind, name, function)
    return function


def method(function: F | None = None) -> F:
    """`function(sample, ...)` returns a dict by estimand or parameter, or values in their order.

    A value is an estimate; (estimate, se); (estimate, se, lower, upper); or a dict with some of
    those and `p_value`. `sample` has the arrays `times`, `failures` and `withdrawn`.
    """
    return _declare("method", function)


def scheme(function: F | None = None) -> F:
    """`function(lifetimes, ...)` returns each unit's recorded time, and whether it failed then."""
    return _declare("scheme", function)


def measure(function: F | None = None) -> F:
    """`function(estimate, truth, ...)` returns one replicate's value, whose mean is the measure."""
    return _declare("measure", function)


def generator(function: F | None = None) -> F:
    """`function(rng, ...)` returns one replicate's data, in any form, for plug-in methods."""
    return _declare("generator", function)
