"""A number written as a formula, such as "0.8 * n"."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.symbolic.expr import Expr, const
from mcstudy.symbolic.parser import parse
from mcstudy.symbolic.vocabulary import Function


def number(
    value: str | float,
    factors: Mapping[str, float],
    functions: Mapping[str, Callable[[float], float]] | None = None,
) -> float:
    """A number, or the value of a formula in `factors` and in `functions` of one number."""
    if not isinstance(value, str):
        return float(value)
    own = {name: _of_numbers(function) for name, function in (functions or {}).items()}
    e = parse(value, {name: const(factor) for name, factor in factors.items()}, _ROUNDING | own)
    if not math.isfinite(result := _value(e)) and e.op != "const":
        raise InputError(f"'{value}' is not a finite number")
    return result


def _of_numbers(function: Callable[[float], float]) -> Function:
    return 1, lambda a: const(function(_value(a)))


def _value(e: Expr) -> float:
    if e.op == "const":
        return float(e.data)
    return float(Map([e], [], [])(np.empty((1, 0)), np.empty((0, 1, 1)))[0, 0, 0])


# Only for numbers, since they have no derivative. The margin keeps 0.29 * 100 from falling to 28.
_ROUNDING: dict[str, Function] = {
    "floor": (1, lambda a: const(float(np.floor(_value(a) + 1e-9)))),
    "ceil": (1, lambda a: const(float(np.ceil(_value(a) - 1e-9)))),
}
