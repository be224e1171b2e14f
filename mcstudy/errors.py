"""The one exception for bad input, and help in wording it."""

import errno
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import zip_longest

from mcstudy.synonyms import same_as

_TECHNIQUES = (
    "method", "interval", "scheme", "loss", "kind", "criterion", "prior", "hyperprior", "sampler",
    "positions", "bias correction",
)  # fmt: skip
_LONG_WORD = 5  # letters
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """Something the user supplied cannot be used. The message names the place and the remedy."""


def _is_slip(name: str, choice: str) -> bool:
    """Whether a key was struck twice, two were swapped, or one was missed inside a long word.

    Short names differ from one another by no more than that (ls, wls; ad, lad, rad), so in those
    only a doubled letter counts. A first letter or a digit is never taken for a slip.
    """
    if re.sub(r"(?<=.)([a-z])\1", r"\1", name) == choice:
        return True
    words = re.split("[-_ ]", name), re.split("[-_ ]", re.sub(r"\(.*", "", choice))
    differing = [pair for pair in zip_longest(*words, fillvalue="") if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    typed, meant = differing[0]
    if len(meant) < _LONG_WORD or typed[:1] != meant[0] or not (typed + meant).isalpha():
        return False
    inner = range(1, max(len(typed), len(meant)))
    return any(
        typed[:k] + typed[k + skip :] == meant[:k] + meant[k + other :]
        or typed == meant[:k] + meant[k : k + 2][::-1] + meant[k + 2 :]
        for k in inner
        for skip, other in ((0, 1), (1, 0), (1, 1))
    )


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the one meant if that is plain.

    A key or a name of the user's own gets the nearest spelling. A technique does not, since one
    that is spelt alike is often another technique.
    """
    choices = list(choices)
    shown = str(name)[:60]
    if meant := same_as(kind, shown, choices):
        near = [meant]
    elif kind in _TECHNIQUES:
        near = [choice for choice in choices if _is_slip(shown.lower(), choice.lower())]
    else:
        near = get_close_matches(shown.lower(), choices, n=1)
    if len(near) == 1:
        remedy = f"did you mean '{near[0]}'?"
    else:
        remedy = f"choose from {', '.join(choices)}" if choices else "none is allowed here"
    return InputError(f"unknown {kind} '{shown}': {remedy}")


def refusal(error: OSError, place: object = "") -> InputError:
    """The error for what the file system would not do."""
    place = str(error.filename or place)[:300]
    remedy = "Check the path and its permissions"
    if error.errno in DISK_FULL:
        remedy = "Make room on the disk"
    return InputError(f"{place and f'{place}: '}{error.strerror or error}. {remedy}")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before any InputError raised inside. A message ".key ..." joins it as a path."""
    try:
        yield
    except InputError as error:
        text = str(error)
        joins = text.startswith(".") or not place
        raise InputError(place + text if joins else f"{place}: {text}") from None
