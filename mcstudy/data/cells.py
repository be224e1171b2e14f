"""One column's cells, and the numbers they spell."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.errors import InputError

MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "missing", "<na>", "nat"),
    *(".", "-", "--", "–", "—", "?", "#n/a", "#na", "#null!", "#num!", "#div/0!", "#value!"),
)
# Direction marks and zero-width characters, which copying from a page or a PDF leaves behind.
INVISIBLE = "\u061c\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2069\ufeff"
SPACES = " \t\n\v\f\r\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000"

_ASCII: dict[int, str] = {
    **{zero + digit: str(digit) for zero in (0x660, 0x6F0, 0x966, 0xFF10) for digit in range(10)},
    **dict.fromkeys(map(ord, INVISIBLE), ""),
    **dict.fromkeys(map(ord, SPACES[6:]), " "),
    **dict(zip(map(ord, "−–＋⁺．，،；؛’٬"), "--++.,,;;''", strict=True)),
    ord("∞"): "inf",
}
# Always a decimal mark, so it is kept apart from "." until the column's style is settled.
ARABIC_POINT = "٫"
_PERSIAN_SLASH = re.compile("(?<=[۰-۹])/(?=[۰-۹])")


def _spelling(point: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)"
    mark = f"[{point}{ARABIC_POINT}]"
    return rf"^[+-]?(({whole}({mark}\d*)?|{mark}\d+)(e[+-]?\d+)?|inf|infinity)$"


_SPELLING = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PROOF_ROWS = 1000
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Cells:
    """Trimmed text, and the values (else NaN) of the cells that the source stores as numbers."""

    text: pa.Array
    stored: np.ndarray | None = None


def plain(text: str) -> str:
    """`text` with ASCII digits, signs and separators."""
    if text.isascii():
        return text
    return (_PERSIAN_SLASH.sub(ARABIC_POINT, text) if "/" in text else text).translate(_ASCII)


def key(name: object) -> str:
    """What two spellings of one name share: case, spaces and underscores do not count."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(rf"[\s_\u200c{INVISIBLE}]", "", text).replace("ي", "ی").replace("ك", "ک")


def shown(text: object) -> str:
    """A user's text, quoted, short and safe to print."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def trimmed(text: pa.Array) -> pa.Array:
    return pc.utf8_trim(text.fill_null(""), SPACES + INVISIBLE)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def decimal_mark(decimal: str | None) -> str | None:
    """Check the user's choice of decimal mark."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {shown(decimal)}: give '.' or ','")
    return decimal


def normalised(cells: Cells) -> pa.Array:
    """Lower-case text with ASCII digits; empty where the source stores a number."""
    text = cells.text
    if cells.stored is not None:
        text = pc.if_else(np.isnan(cells.stored), text, pa.scalar("", text.type))
    if pc.all(pc.string_is_ascii(text)).as_py() is False:
        text = pa.array([plain(cell) for cell in text.to_pylist()], text.type)
    return pc.ascii_lower(text)


def is_number(text: pa.Array) -> np.ndarray:
    """Which normalised cells are numbers with one decimal mark or the other."""
    return matches(text, _SPELLING["."]) | matches(text, _SPELLING[","])


def marks_proved(cells: Cells) -> set[str]:
    """The decimal marks without which some cell of an all-numeric column is no number."""
    text = normalised(cells)
    point, comma = (matches(text, _SPELLING[mark]) for mark in ".,")
    if not (point | comma | is_missing(text)).all():
        return set()
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def parse_numbers(
    cells: Cells,
    place: Callable[[int], str],
    decimal: str | None = None,
    context: Callable[[], set[str]] = set,
) -> np.ndarray:
    """The cells as float64, NaN where missing.

    `context` gives the decimal marks that the rest of the file makes likely.
    """
    if cells.stored is not None and not np.isnan(cells.stored).any():
        return cells.stored.copy()
    if cells.stored is None and decimal != "," and _is_plain(cells.text):
        return np.array(pc.cast(pc.if_else(pc.equal(cells.text, ""), "nan", cells.text), "float64"))
    text = normalised(cells)
    missing = is_missing(text)
    fits = {mark: matches(text, _SPELLING[mark]) for mark in ".,"}

    def quote(row: int) -> str:
        return f"{place(row)}: {shown(cells.text[row].as_py())}"

    bad = ~(missing | fits["."] | fits[","])
    if bad.any():
        raise InputError(f"{quote(int(bad.argmax()))} is not a number: correct or remove it")
    mark = decimal or _choose_mark(text, fits, quote, context)
    bad = ~(missing | fits[mark])
    if bad.any():
        raise InputError(
            f"{quote(int(bad.argmax()))} is not a number with '{mark}' as the decimal mark: "
            "write every number with the same mark" + (", or change --decimal" if decimal else "")
        )
    for old, new in ((_OTHER[mark], ""), (" ", ""), ("'", ""), (",", "."), (ARABIC_POINT, ".")):
        text = pc.replace_substring(text, old, new)
    text = pc.if_else(missing, pa.scalar("nan", text.type), text)
    values = np.array(pc.cast(text, pa.float64()))
    return values if cells.stored is None else np.where(missing, cells.stored, values)


def _is_plain(text: pa.Array) -> bool:
    """Whether the cells are digits and points, which surely mark no thousands, as is usual."""
    if not matches(text, r"^(\d+(\.\d+)?)?$").all():
        return False
    return (
        not matches(text[:_PROOF_ROWS], _SPELLING[","] + "|^$").all()
        or not matches(text, r"\.").any()
    )


def is_missing(text: pa.Array) -> np.ndarray:
    return pc.is_in(text, pa.array(MISSING, text.type)).to_numpy(zero_copy_only=False)


def _choose_mark(
    text: pa.Array,
    fits: dict[str, np.ndarray],
    quote: Callable[[int], str],
    context: Callable[[], set[str]],
) -> str:
    """The column's decimal mark. A thousands mark is dropped only where some cell proves it one."""
    only = {mark: fits[mark] & ~fits[_OTHER[mark]] for mark in ".,"}
    if only["."].any() and only[","].any():
        return "." if only["."].sum() >= only[","].sum() else ","  # the caller names the odd one
    proved = {mark for mark in ".," if only[mark].any()}
    for mark in proved:
        if (only[mark] & matches(text, f"[{_OTHER[mark]}]")).any():
            return mark
    either = fits["."] & fits[","]
    doubtful = {mark: either & matches(text, f"[{mark}]") for mark in ".,"}
    if not proved and (doubtful["."].any() or doubtful[","].any()):
        proved = context()
    mark = "," if proved == {","} else "."
    unclear = doubtful[_OTHER[mark]] | (doubtful[mark] if len(proved) == 2 else False)
    if unclear.any():
        row = int(unclear.argmax())
        cell = text[row].as_py()
        raise InputError(
            f"{quote(row)} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}: "
            "pass --decimal ',' or --decimal '.' to say which is the decimal mark"
        )
    return mark
