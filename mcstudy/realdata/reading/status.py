"""Which rows of a status column are failures."""

import re

import numpy as np
import pyarrow.compute as pc

from mcstudy.data.cells import MISSING, key, plain, shown
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError

_FAILED = {
    *("f", "fail", "failed", "failure", "dead", "death", "died", "deceased", "event"),
    *("observed", "uncensored", "exact", "complete"),
}
_CENSORED = {
    *("c", "s", "+", "cens", "censor", "censored", "rightcensored", "right-censored", "right"),
    *("alive", "living", "survived", "suspended", "suspension", "running", "withdrawn"),
}
_YES_NO = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "sí", "بله"), "1"),
    **dict.fromkeys(("false", "no", "n", "falsch", "nein", "faux", "non", "خیر"), "0"),
}
_OTHER_CENSORING = re.compile("left|interval")
# In such a column 1 means censored to some authors and failed to others.
_NEGATIVE_NAME = re.compile("(?<!un)cens|cnsr|susp|alive|surviv|withdr|remov|lost|running|^c$")
_MOST_CODES = 12


def looks_like_status(table: Table, column: str) -> bool:
    """Whether the column holds only 0/1, 1/2, yes/no, or words for failed and censored."""
    values = pc.unique(table.cells(column).text)
    if len(values) > _MOST_CODES:
        return False
    codes = {_code(value) for value in values.to_pylist()} - set(MISSING)
    if codes == {"1", "2"}:
        return len(table) > 2  # else it only numbers the rows
    binary = codes <= {"0", "1", "-1", "f"} and len(codes) > 1
    return binary or codes == {"+"} or (len(codes) > 1 and codes <= _FAILED | _CENSORED)


def read_status(table: Table, column: str, failure: object) -> tuple[np.ndarray, str]:
    """True for each row that is a failure, and the reading in words."""
    encoded = pc.dictionary_encode(table.cells(column).text)
    values, rows = encoded.dictionary.to_pylist(), np.asarray(encoded.indices)
    codes = [_code(value) for value in values]
    where = f"{table.name}, column {shown(column)}"
    if set(codes) == {"+", ""}:  # a column of marks, blank beside the failures
        return np.array([code == "" for code in codes])[rows], f"{shown(column)}: + = censored"
    for index, code in enumerate(codes):
        if code in MISSING or _OTHER_CENSORING.match(code):
            place = f"{table.place(int(np.argmax(rows == index)))}, column {shown(column)}"
            if code in MISSING:
                raise InputError(f"{place}: the status is missing: fill it in or remove the row")
            raise InputError(f"{place}: {shown(values[index])}: only right censoring can be read")
    spelled = dict(zip(reversed(codes), reversed(values), strict=True))
    spelled = dict(sorted(spelled.items()))
    if len(spelled) > _MOST_CODES:
        raise InputError(
            f"{where} has {len(spelled):,} different values, too many for a status: "
            "name the status with --event COLUMN, or pass --event none"
        )
    if failure is not None:
        failed = _stated(spelled, failure, where)
    elif (usual := _usual(set(codes), column)) is not None:
        failed = usual
    else:
        odd = [i for i, code in enumerate(codes) if code not in {"0", "1"} | _FAILED | _CENSORED]
        first = f" ({table.place(int(np.argmax(rows == odd[0])))})" if odd else ""
        raise InputError(
            f"{where} holds {listed(list(spelled.values()))}{first}, and which means a failure "
            "is not certain: pass --failure VALUE. If it counts units withdrawn, pass --removed"
        )
    meanings = (
        f"{'/'.join(texts)} = {meaning}"
        for meaning, wanted in (("failure", True), ("censored", False))
        if (texts := [shown(t)[1:-1] for code, t in spelled.items() if (code in failed) == wanted])
    )
    flags = np.array([code in failed for code in codes])[rows]
    return flags, f"{shown(column)}: {', '.join(meanings)}"


def _code(value: object) -> str:
    """One spelling for "1", "1.0", "۱" and "Yes"."""
    text = re.sub(r"^(-?\d+)[.,٫]0*(e\+?0+)?$", r"\1", key(plain(str(value))))
    return _YES_NO.get(text, text)


def _stated(spelled: dict[str, str], failure: object, where: str) -> set[str]:
    code = _code(failure)
    if code == "0" and spelled.keys() <= {"1", "f"}:
        return {"f"}  # R's T and F
    nothing_failed = len(spelled) == 1 and any(
        code in failed and spelled.keys() <= censored
        for failed, censored in (({"0", "1", "2"}, {"0", "1", "2"}), (_FAILED, _CENSORED))
    )
    if code not in spelled and not nothing_failed:
        raise InputError(
            f"{where} never holds {shown(failure)}: give --failure one of "
            f"{listed(list(spelled.values()))}"
        )
    return {code} | (_FAILED if code in _FAILED else set())


def _usual(codes: set[str], column: str) -> set[str] | None:
    """The codes that mean a failure, where only one reading is in use."""
    if codes <= _FAILED | _CENSORED and codes != {"f"}:  # F alone may be R's FALSE
        return _FAILED
    if not _NEGATIVE_NAME.search(key(column)) and codes <= {"0", "1"}:
        return {"1"}
    return None
