"""Which rows of a status column are failures."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from mcstudy.data.cells import MISSING, shown
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading.legends import code_of, read_legend, stem
from mcstudy.realdata.reading.request import ReadingRequest
from mcstudy.realdata.reading.words import FAILED, NEGATION, NEGATIVE, Meaning, Words, meaning

_SHORT = {
    **dict.fromkeys(("f", "complete"), Meaning.FAILED),
    **dict.fromkeys(("c", "s", "+", "right", "rightcensored"), Meaning.CENSORED),
}
# Spellings of one status: to name one with --failure is to name them all.
_SYNONYMS = {
    *("f", "fail", "failed", "failure", "dead", "death", "died", "deceased", "event"),
    *("observed", "uncensored", "exact", "complete"),
}
_CONVENTIONAL = Words("status state delta δ d fustat وضعیت")  # 1 is a failure, by long custom
_ONLY_CODES = re.compile(r"\W*((0|1|or|yes|no|y|n|true|false|t|f|flag|binary)\b\W*)*", re.I)
_CODE_IN = re.compile(r"(?<!\d)[01](?!\d).*[^\W\d]|=")  # a legend that could not be read
_OTHER_CENSORING = re.compile("left|interval")
MOST_CODES = 12
_MOST_STATED_CODES = 200  # as failure modes, each named by --failure
_LEAST_PILE = 3  # rows at the last time, before they look like the survivors of a test


@dataclass(frozen=True)
class Statuses:
    failed: np.ndarray  # by row; the left-censored too
    left: np.ndarray
    reading: str
    caution: str = ""


def _meaning(code: str, text: str) -> Meaning | None:
    return _SHORT.get(code) or meaning(text)


def looks_like_status(table: Table, column: str) -> bool:
    """Whether the column holds only 0/1, 1/2, yes/no, or words for failed and censored."""
    values = pc.unique(table.cells(column).text)
    if len(values) > MOST_CODES:
        return False
    texts = {code: text for text in values.to_pylist() if (code := code_of(text)) not in MISSING}
    codes = set(texts)
    if codes == {"1", "2"}:
        return len(table) > 2  # else it only numbers the rows
    binary = codes <= {"0", "1", "-1", "f"} and len(codes) > 1
    worded = len(codes) > 1 and all(_meaning(*pair) for pair in texts.items())
    return binary or codes == {"+"} or worded


def read_status(
    table: Table,
    column: str,
    request: ReadingRequest,
    times: np.ndarray,
    running: np.ndarray,
    bounded: bool = False,
) -> Statuses:
    """`running` marks the rows that other columns show to be censored: their status may be blank.

    `bounded` says that other columns give the bounds of left- and interval-censored units.
    """
    cells = table.cells(column)
    encoded = pc.dictionary_encode(cells.text)
    values, rows = encoded.dictionary.to_pylist(), np.asarray(encoded.indices)
    where = f"{table.name}, column {shown(column)}"
    if len(values) > (_MOST_STATED_CODES if request.failure else MOST_CODES + 1):
        raise InputError(
            f"{where} has {len(values):,} different values, too many for a status: name the status "
            "with --event COLUMN, or pass --event none. If they are the times of censored units, "
            f"pass --censored-times {shown(column)}; if they count units withdrawn, --removed"
        )
    codes = [code_of(value) for value in values]
    first = np.unique(rows, return_index=True)[1]

    def place(code: str) -> str:
        return table.place(int(first[codes.index(code)]))

    def having(wanted: set[str]) -> np.ndarray:
        return np.array([code in wanted for code in codes])[rows]

    if set(codes) == {"+", ""}:  # a column of marks, blank beside the failures
        return Statuses(having({""}), having(set()), f"{shown(column)}: + = censored")
    spelled = dict(sorted(dict(zip(reversed(codes), reversed(values), strict=True)).items()))
    # A labelled variable answers to its codes as well as to its labels.
    numbers = [] if cells.stored is None else [code_of(v) for v in cells.stored[first]]
    aliases = dict(zip(numbers, codes, strict=False))
    left = {_stated(spelled, aliases, value, "--left", where) for value in request.left}
    failed = {_stated(spelled, aliases, value, "--failure", where) for value in request.failure}
    if both := failed & left:
        raise InputError(f"{where}: {shown(both.pop())} is given to --failure and --left: keep one")
    blank = {code for code in spelled if code in MISSING} - failed
    # Where every value is a way to fail, as in a column of modes, the rest did not fail.
    only_failures = bool(failed) and spelled.keys() - blank <= failed | left
    if not only_failures and (unknown := having(blank) & ~running).any():
        raise InputError(
            f"{table.place(int(unknown.argmax()))}, column {shown(column)}: the status is missing: "
            "fill it in or remove the row. If a blank means censored, name every other value with "
            "--failure VALUE"
        )

    rest = {code: text for code, text in spelled.items() if code not in blank | left}
    legend = read_legend(table, column, set(rest))
    said = {code: _meaning(code, text) for code, text in rest.items()} | legend
    for code in rest.keys() - failed if not bounded else ():
        if said[code] is Meaning.LEFT:
            left.add(code)
            del rest[code]
        elif said[code] is Meaning.INTERVAL or _OTHER_CENSORING.match(code):
            raise InputError(
                f"{place(code)}, column {shown(column)}: {shown(spelled[code])} is not right "
                "censoring: pass --left VALUE if the unit had failed by its time, or give the "
                "bounds of an interval with --lower and --upper"
            )
    if bounded:
        said |= {code: Meaning.FAILED for code in rest if _OTHER_CENSORING.match(code)}
    caution = ""
    if failed:
        if failed & _SYNONYMS:
            failed |= rest.keys() & _SYNONYMS
        caution = _against(failed, said, rest, column)
    elif (plain := _plain(set(rest), said, legend)) is not None:
        failed = plain
    elif not legend and rest.keys() <= {"0", "1"} and _one_may_fail(column):
        failed = {"1"} - left
        if column not in FAILED and _are_survivors(having(failed), times):
            raise InputError(
                f"{where}: the rows marked {shown(spelled['1'])} pile up at the last time, as the "
                "survivors of a test do: say which value means a failure with --failure VALUE"
            )
        customary = column in FAILED or column in _CONVENTIONAL
        if failed and not (customary and _ONLY_CODES.fullmatch(column[len(stem(column)) :])):
            caution = (
                f"nothing says which value of {shown(column)} means a failure, so 1 was taken: "
                "confirm it with --failure 1, or pass --failure 0"
            )
    else:
        odd = [code for code in codes if code in rest and code not in ("0", "1") and not said[code]]
        raise InputError(
            f"{where} holds {listed(list(spelled.values()))}{f' ({place(odd[0])})' if odd else ''}"
            ", and which means a failure is not certain: pass --failure VALUE, once for each that "
            "does, and --left VALUE for left censoring. If they are ways to fail, pass "
            f"--cause {shown(column)}; if it counts units withdrawn, --removed; if it holds the "
            "times of censored units, --censored-times"
        )
    kinds = {"failure": failed, "left-censored": left, "censored": spelled.keys() - failed - left}
    meanings = (
        f"{'/'.join(texts)} = {kind}"
        for kind, own in kinds.items()
        if (texts := [shown(text)[1:-1] or "blank" for c, text in spelled.items() if c in own])
    )
    reading = f"{shown(column)}: {', '.join(meanings)}"
    return Statuses(having(failed | left), having(left), reading, caution)


def _stated(
    spelled: dict[str, str], aliases: dict[str, str], value: object, flag: str, where: str
) -> str:
    code = code_of(value)
    if code in spelled:
        return code
    if code in aliases:
        return aliases[code]
    if code == "0" and spelled.keys() <= {"1", "f"}:
        return "f"  # R's T and F
    only, *others = spelled
    nothing_failed = not others and (
        {code, only} <= {"0", "1", "2"}
        or (code in _SYNONYMS and _meaning(only, spelled[only]) is Meaning.CENSORED)
    )
    if not nothing_failed:
        raise InputError(
            f"{where} never holds {shown(value)}: give {flag} one of "
            f"{listed(list(spelled.values()))}"
        )
    return code


def _plain(
    codes: set[str], said: dict[str, Meaning | None], legend: dict[str, Meaning | None]
) -> set[str] | None:
    """The codes that mean a failure, where their own words or a legend leave no doubt."""
    if codes == {"f"} or None in legend.values():  # F alone may be R's FALSE
        return None
    failed = {code for code, kind in said.items() if kind and kind is not Meaning.CENSORED}
    unexplained = {code for code in codes if not said[code]}
    if not unexplained:
        return failed
    # A legend may explain just one of two codes.
    if len(legend) == 1 and len(codes | legend.keys()) == 2 and len(unexplained) == 1:
        (kind,) = legend.values()
        return {Meaning.FAILED: failed, Meaning.CENSORED: unexplained}.get(kind or Meaning.LEFT)
    return None


def _one_may_fail(column: str) -> bool:
    """Whether nothing in the heading speaks against the custom that 1 is a failure."""
    name = stem(column)
    rest = column[len(name) :]
    if (_CODE_IN.search(rest) and not _ONLY_CODES.fullmatch(rest)) or rest in NEGATIVE:
        return False
    return not (
        name in NEGATIVE or name in NEGATION or (rest in NEGATION and "yes" not in rest.lower())
    )


def _are_survivors(marked: np.ndarray, times: np.ndarray) -> bool:
    """Whether the marked rows pile up at the last time, though times seldom tie elsewhere."""
    last = times == np.fmax.reduce(times)
    earlier = times[~last]
    return bool(
        marked[last].sum() >= _LEAST_PILE * max(1, (~marked[last]).sum())
        and (~marked[~last]).sum() >= _LEAST_PILE
        and (len(np.unique(earlier)) > 0.9 * len(earlier) or not marked[~last].any())
    )


def _against(
    failed: set[str], said: dict[str, Meaning | None], rest: dict[str, str], column: str
) -> str:
    """What a user who gave --failure may have overlooked."""
    censored = [code for code in rest if code not in failed]
    unsure = [rest[code] for code in censored if said[code] is not Meaning.CENSORED]
    if any(said[code] is Meaning.FAILED for code in censored) or (unsure and len(censored) > 1):
        return (
            f"column {shown(column)}: {listed(unsure)} counted as censored: repeat --failure for "
            "each value that means a failure, or pass --left for left censoring"
        )
    return ""
