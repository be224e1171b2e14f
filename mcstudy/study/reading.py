"""A study file, or a dict, as plain values."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.data.text import read_text
from mcstudy.errors import InputError, located

_TOO_DEEP = f"lists or tables are nested more than {limits.STUDY_DEPTH} deep: simplify them"
# The TOML parser's time and memory grow as the square of a dotted key's length.
_LONG_DOTTED_KEY = re.compile(
    r"""^[ \t\[]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){50}""",
    re.MULTILINE,
)
_LOOK_ALIKES = {
    "“”„‟″«»‘’‚‛′": 'a smart quote, as word processors write them: type a straight " instead',
    "\u00a0\u202f\u2009\u200b\u200c\u200e\u200f\ufeff": "a special space: type a plain one",
    "−–—": "a typographic dash: type - instead",
    "،，": "a comma from another script: type , instead",
}


def read_study(path: Path) -> tuple[dict[str, Any], str]:
    """Its content and its text."""
    text = read_text(path, limit=limits.STUDY_BYTES)
    with located(str(path)):
        if _LONG_DOTTED_KEY.search(text):
            raise InputError(_TOO_DEEP)
        try:
            return plain(tomllib.loads(text)), text
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(_explain(str(error), text)) from None


def _explain(problem: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", problem)
    if not place:
        return f"it is not valid TOML: {problem.split(';')[0]}"
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    for characters, remedy in _LOOK_ALIKES.items():
        if found := re.search(f"[{characters}]", lines[number - 1].partition("#")[0]):
            return f"line {number} has {found[0]!r}, which is {remedy}"
    hint = "Text goes in quotes, a list in [ ], decimals take a point, and each key is given once"
    if re.search(r"overwrite|declare|twice", problem):
        hint = "Give each key once. For several entries, double the brackets, as in [[method]]"
    elif re.search(r"[{,=]\s*[^\x00-\x7f]+\w*\s*=|^[^\x00-\x7f]+\w*\s*=", line):
        hint = 'A key with letters beyond A to Z goes in quotes, as in "α" = 1'
    elif re.search(r"[=,\[]\s*-?(TRUE|FALSE|True|False|Inf|\.\d+|\d+\.)\s*([,\]}#]|$)", line):
        hint = "Write true, false and inf in lower case, and digits on both sides of a point: 0.5"
    return (
        f"line {number} is not valid TOML ({problem[: place.start()].lower()}): {line[:80]}\n{hint}"
    )


def plain(value: Any, depth: int = 0) -> Any:
    """As TOML and JSON would hold it: arrays and ranges become lists, a plug-in its name."""
    if depth > limits.STUDY_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, range) and value[limits.CELLS :]:
        raise InputError(f"a range has more than {limits.CELLS:,} values, the limit on cells")
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) > 1e300:
        raise InputError("a whole number has over 300 digits: correct it")
    if isinstance(value, bool | int | float | str):
        return value
    return (
        os.fspath(value)
        if isinstance(value, os.PathLike)
        else getattr(value, "__name__", str(value))
    )
