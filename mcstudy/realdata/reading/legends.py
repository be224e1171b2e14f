"""Legends that explain a status column's codes, as in "Status (0 = failed, 1 = running)"."""

import re
import unicodedata

from mcstudy.data.cells import key, plain
from mcstudy.data.table import Table
from mcstudy.realdata.reading.words import FAILED, NEGATION, NEGATIVE, Meaning, meaning, words

_YES_NO = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "sí", "بله"), "1"),
    **dict.fromkeys(("false", "no", "n", "falsch", "nein", "faux", "non", "خیر"), "0"),
}
_IS = r"\s*(?:=>?|:|->|→|\s[-–]\s|\s(?:if|for|means|is)\s)\s*"
_CODE = r"(?<![\w.])(-?\d{1,2}|[^\W\d_])(?![\w.])"
_LABEL = r"([^\W\d_](?:[^\W\d_]|[ -])*)(?![\w-]|\s*=)"
# The first form that finds anything is taken: "0 = failed", "failed = 0", "0 failed".
_FORMS = (
    (re.compile(rf"{_CODE}{_IS}{_LABEL}"), 1, 2),
    (re.compile(r"([^\W\d_](?:[^\W\d_]|[ -]){0,40})[=:]\s*(-?\d{1,2})(?![\w.])"), 2, 1),
    (re.compile(rf"(?<![\w.])(\d)[ -]?{_LABEL}"), 1, 2),
)
_NOTE_ROWS = 20  # a legend typed beside the table is near its top


def code_of(value: object) -> str:
    """One spelling for "1", "1.0", "۱" and "Yes"."""
    text = re.sub(r"^(-?\d+)[.,٫]0*(e\+?0+)?$", r"\1", key(plain(str(value))))
    return _YES_NO.get(text, text)


def stem(heading: str) -> str:
    """The heading before its legend."""
    return re.split(r"[(\[:=\d]", unicodedata.normalize("NFKC", heading), maxsplit=1)[0]


def read_legend(table: Table, column: str, codes: set[str]) -> dict[str, Meaning | None]:
    """What the heading, or else a remark in the file, says of the codes. None: unclear."""
    found = {code: _meaning(label, stem(column)) for code, label in _pairs(column, codes)}
    if found:
        return found
    beside = (
        cell
        for other in table.columns
        if other != column
        for cell in table.cells(other).text[:_NOTE_ROWS].to_pylist()
        if "=" in cell
    )
    titles = (title for title in table.columns if "=" in title and not words(stem(title)))
    for remark in (*table.remarks, *titles, *beside):
        about_it = f" {words(stem(column))} " in f" {words(remark)} "
        for code, label in _pairs(remark, codes, loosely=False):
            said = _meaning(label, stem(column)) if about_it else meaning(label)
            if said or about_it or label in FAILED or label in NEGATIVE:
                found[code] = said if found.get(code, said) == said else None
    return found


def _pairs(text: str, codes: set[str], loosely: bool = True) -> list[tuple[str, str]]:
    """In a remark, "1 failure" is more likely a count than a legend, so it needs a sign."""
    text = plain(unicodedata.normalize("NFKC", text[:1000])).replace("_", " ")
    for pattern, code, label in _FORMS if loosely else _FORMS[:2]:
        pairs = [(code_of(m[code]), m[label].strip(" -")) for m in pattern.finditer(text)]
        if pairs := [pair for pair in pairs if pair[0] in codes | {"0", "1"}]:
            return [pair for pair in pairs if pair[1] not in ("or", "and")]
    return []


def _meaning(label: str, heading: str) -> Meaning | None:
    """ "Yes" and "no" answer the heading, as in "Censored (1 = yes)"."""
    if (answer := _YES_NO.get(key(label))) is None or heading in NEGATION:
        return meaning(label)
    asked = meaning(heading)
    if asked not in (Meaning.FAILED, Meaning.CENSORED):
        return None
    return Meaning.FAILED if (asked is Meaning.FAILED) == (answer == "1") else Meaning.CENSORED
