"""The one exception for bad input, and help in wording it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user supplied cannot be used. The message names the place and the remedy."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one if any is near."""
    choices = list(choices)
    shown = str(name)[:60]
    near = get_close_matches(shown.lower(), choices, n=1)
    if near:
        remedy = f"did you mean '{near[0]}'?"
    else:
        remedy = f"choose from {', '.join(choices)}" if choices else "none is allowed here"
    return InputError(f"unknown {kind} '{shown}': {remedy}")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before any InputError raised inside. A message ".key ..." joins it as a path."""
    try:
        yield
    except InputError as error:
        text = str(error)
        raise InputError(place + text if text.startswith(".") else f"{place}: {text}") from None
