"""Calls a plug-in with its arguments filled, and records what goes wrong in it."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from mcstudy.errors import InputError
from mcstudy.formulas.keys import finite_number
from mcstudy.numerics.streams import Streams
from mcstudy.plugins import loops
from mcstudy.plugins.files import users_traceback
from mcstudy.plugins.registry import PlugIn

_LONGEST_MESSAGE = 500


def plain_value(value: Any, factors: Mapping[str, float], is_text: bool = False) -> Any:
    """A formula is worked out, other text stays text, and 2.0 is 2."""
    if isinstance(value, str) and not is_text:
        with suppress(InputError):
            value = finite_number(value, factors)
    if isinstance(value, list):
        return [plain_value(item, factors, is_text) for item in value]
    if isinstance(value, dict):
        return {key: plain_value(item, factors, is_text) for key, item in value.items()}
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if whole else value


class Signature:
    """`skip` leading arguments are passed by position, and those in `supplied` at each call."""

    def __init__(self, plug_in: PlugIn, skip: int, supplied: Collection[str]) -> None:
        self._plug_in = plug_in
        listed = inspect.signature(plug_in.source_function).parameters.values()
        named = [p for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        if len(named) < skip:
            raise InputError(f"the plug-in {plug_in.name} must take the data as its first argument")
        self._names = [p.name for p in named[skip:]]
        self.options = {p.name: p for p in named[skip:] if p.name not in supplied}
        draws = plug_in.compiled and "random" in plug_in.source_function.__code__.co_names
        if draws and "rng" not in self._names:
            raise InputError(
                f"the plug-in {plug_in.name} draws from numba's own generator, which the seed "
                "does not reach: give it an argument rng, and draw from that"
            )

    def values(self, given: Mapping[str, Any], factors: Mapping[str, float]) -> dict[str, Any]:
        """Of the options that the study sets."""

        def is_text(name: str) -> bool:
            option = self.options.get(name)
            return option is not None and (
                isinstance(option.default, str) or option.annotation in (str, "str")
            )

        return {name: plain_value(value, factors, is_text(name)) for name, value in given.items()}

    def bind(self, *sources: Mapping[str, Any]) -> "Bound":
        """Each option comes from the first source that has it, or else is its default."""
        filled = {}
        for name, option in self.options.items():
            filled[name] = next((given[name] for given in sources if name in given), option.default)
            if filled[name] is option.empty:
                raise InputError(
                    f"the plug-in {self._plug_in.name} takes '{name}': "
                    "give it as a key of the study, or give it a default"
                )
        return Bound(self._plug_in, self._names, filled)


class Bound:
    """A plug-in with its options. `names` are all its arguments after the data, in order."""

    def __init__(self, plug_in: PlugIn, names: list[str], options: dict[str, Any]) -> None:
        self.name, self.function, self.compiled = plug_in.name, plug_in.function, plug_in.compiled
        self.names, self.options = names, options
        self.wants = [name for name in names if name not in options]
        self.in_kernel = self.compiled and "rng" not in self.wants
        self._mutable = any(isinstance(value, list | dict) for value in options.values())

    def __call__(self, *data: Any, streams: Streams, row: int) -> Any:
        options = deepcopy(self.options) if self._mutable else self.options
        if self.in_kernel:
            return self.function(*data, **options)
        # np.random.normal() and SciPy's rvs() draw from the replicate's own stream too.
        rng, before = streams.generator(row), get_bit_generator()
        set_bit_generator(rng.bit_generator)
        try:
            return self.function(*data, **options, **dict.fromkeys(self.wants, rng))
        finally:
            set_bit_generator(before)

    def run_loop(self, step: Callable[[Any], loops.Step], rows: int, *arrays: Any) -> list[int]:
        """Run what can be run in a compiled loop, and return the rows that are left."""
        done = np.zeros(rows, dtype=bool)
        if self.in_kernel and not self._mutable:
            loops.over_rows(step, self.function)(done, tuple(self.options.values()), arrays)
        return np.flatnonzero(~done).tolist()


@dataclass
class Log:
    """What befell the replicates of a block, by position."""

    debug: bool = False
    messages: dict[int, str] = field(default_factory=dict)
    failed: set[int] = field(default_factory=set)
    traceback: str = ""

    def note(self, row: int, text: str) -> None:
        if text not in (earlier := self.messages.get(row, "")):
            self.messages[row] = f"{earlier}; {text}".removeprefix("; ")[:_LONGEST_MESSAGE]

    def call(self, row: int, bound: Bound, action: Callable[[int], Any], prefix: str = "") -> Any:
        """What `action(row)`, which calls the plug-in, returns; None if it raises."""
        if bound.compiled:  # it gives no warnings, and may be on one of several threads
            return self._attempt(row, action, prefix)
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            np.errstate(all="warn", under="ignore"),
        ):
            result = self._attempt(row, action, prefix)
        for warning in caught:
            self.note(row, f"{prefix}{warning.category.__name__}: {warning.message}")
        return result

    def _attempt(self, row: int, action: Callable[[int], Any], prefix: str) -> Any:
        try:
            return action(row)
        except (Exception, SystemExit) as error:
            if self.debug or (isinstance(error, SystemExit) and _is_stop_request(error)):
                raise
            self.traceback = self.traceback or users_traceback(error)
            self.failed.add(row)
            self.note(row, f"{prefix}{type(error).__name__}: {error}")
            return None


def _is_stop_request(error: SystemExit) -> bool:
    """A signal's handler exits with 128 plus its number, unlike a plug-in's own sys.exit()."""
    return isinstance(error.code, int) and error.code > 128
