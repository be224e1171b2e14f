"""Calls a plug-in with its arguments filled, and records what goes wrong in it."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.formulas.keys import finite_number
from mcstudy.plugins.files import users_traceback
from mcstudy.plugins.registry import PlugIn

FAILED: Any = object()
_LONGEST_MESSAGE = 500


def plain_value(value: Any, factors: Mapping[str, float], is_text: bool = False) -> Any:
    """A formula is worked out, other text stays text, and 2.0 is 2."""
    if isinstance(value, str) and not is_text:
        with suppress(InputError):
            value = finite_number(value, factors)
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        else value
    )


class Signature:
    """`skip` leading arguments are passed by position, and those in `supplied` at each call."""

    def __init__(self, plug_in: PlugIn, skip: int, supplied: Collection[str]) -> None:
        self._plug_in = plug_in
        listed = inspect.signature(plug_in.source_function).parameters.values()
        named = [p for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        if len(named) < skip:
            raise InputError(f"the plug-in {plug_in.name} must take the data as its first argument")
        self.wants = [p.name for p in named[skip:] if p.name in supplied]
        self.options = {p.name: p for p in named[skip:] if p.name not in supplied}

    def values(self, given: Mapping[str, Any], factors: Mapping[str, float]) -> dict[str, Any]:
        """Of the options that the study sets."""

        def is_text(name: str) -> bool:
            option = self.options.get(name)
            return option is not None and (
                isinstance(option.default, str) or option.annotation in (str, "str")
            )

        return {name: plain_value(value, factors, is_text(name)) for name, value in given.items()}

    def fill(self, *sources: Mapping[str, Any]) -> dict[str, Any]:
        """Each option from the first source that has it, or else its default."""
        filled = {}
        for name, option in self.options.items():
            filled[name] = next(
                (source[name] for source in sources if name in source), option.default
            )
            if filled[name] is option.empty:
                raise InputError(
                    f"the plug-in {self._plug_in.name} takes '{name}': give it as a key, or a default"
                )
        return filled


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

    def call(self, row: int, function: Callable[..., Any], *arguments: Any) -> Any:
        """The result, or FAILED."""
        with (
            warnings.catch_warnings(record=True) as caught,
            np.errstate(all="warn", under="ignore"),
        ):
            warnings.simplefilter("always")
            try:
                result = function(*arguments)
            except (Exception, SystemExit) as error:
                if self.debug or (isinstance(error, SystemExit) and _is_stop_request(error)):
                    raise
                result, self.traceback = FAILED, self.traceback or users_traceback(error)
                self.failed.add(row)
                self.note(row, f"{type(error).__name__}: {error}")
        for warning in caught:
            self.note(row, f"{warning.category.__name__}: {warning.message}")
        return result


def _is_stop_request(error: SystemExit) -> bool:
    """A signal's handler exits with 128 plus its number, unlike a plug-in's own sys.exit()."""
    return isinstance(error.code, int) and error.code > 128
