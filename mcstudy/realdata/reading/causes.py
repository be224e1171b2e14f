"""A column of causes: which failures had which, and which units did not fail."""

from dataclasses import dataclass

import numpy as np

from mcstudy.data.cells import MISSING, shown
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading import words
from mcstudy.realdata.reading.ages import refuse_rows
from mcstudy.realdata.reading.content import Content
from mcstudy.realdata.reading.data import NO_CAUSE, Causes
from mcstudy.realdata.reading.labels import distinct_labels, in_order
from mcstudy.realdata.reading.legends import code_of, read_legend
from mcstudy.realdata.reading.request import ReadingRequest
from mcstudy.realdata.reading.words import Meaning, Words, meaning

MOST_CAUSES = 20  # each adds a term to every other's likelihood
_MOST_VALUES = 200
_UNKNOWN = Words(
    "unknown unk masked undetermined unidentified unclassified unassigned unspecified undiagnosed",
    "not_known not_determined not_identified missing unbekannt inconnu* desconocid*",
)
_NO_FAILURE = ("0", "+", "ok", "okay", "pass", "passed", "rightcensored")
_INITIALS = ("c", "s")  # of censored and suspended, unless the causes are lettered


@dataclass(frozen=True)
class CauseReading:
    causes: Causes
    failed: np.ndarray  # by row of the table
    note: str


def read_causes(
    table: Table, column: str, request: ReadingRequest, failed: np.ndarray, has_status: bool
) -> CauseReading:
    """`failed` is what the other columns say of each row. Unless they include a status, it is this
    column that tells the survivors."""
    values, rows = in_order(*distinct_labels(table.cells(column).text))
    where = f"{table.name}, column {shown(column)}"
    if len(values) > _MOST_VALUES:
        raise InputError(f"{where} has {len(values):,} different values: name a column of causes")
    codes = {value: code_of(value) for value in values}
    legend = read_legend(table, column, set(codes.values()))

    def having(wanted: set[str]) -> np.ndarray:
        return np.array([value in wanted for value in values])[rows]

    def stated(given: tuple[object, ...], flag: str) -> set[str]:
        for value in given:
            if code_of(value) not in codes.values():
                raise InputError(
                    f"{where} never holds {shown(value)}: give {flag} one of {listed(values)}"
                )
        return {value for value in values if codes[value] in set(map(code_of, given))}

    named = set() if has_status else stated(request.failure, "--failure")
    masked = stated(request.masked, "--masked")
    masked |= {v for v in values if v == "?" or v in _UNKNOWN} - named
    blank = {value for value in values if codes[value] in MISSING} - masked - named
    said = {value: legend.get(codes[value]) or meaning(value) for value in values}
    unfailed = {
        v
        for v in values
        if said[v] is Meaning.CENSORED or (not said[v] and _says_unfailed(v, codes[v]))
    } - (masked | named)
    if has_status:
        # A code such as 0 is a cause like any other if no survivor has it.
        survivors = {values[k] for k in np.unique(rows[~failed])}
        unfailed = {v for v in unfailed if v in survivors or said[v] is Meaning.CENSORED}
        problem = "is no cause, but the unit failed: correct one, or pass it to --masked"
        refuse_rows(table, failed & having(unfailed), column, problem)
        masked |= blank
    else:
        censored = set(values) - named - masked if named else blank | unfailed
        if not named:
            _question(where, [v for v in values if v not in censored | masked], bool(censored))
        failed = failed & ~having(censored)
    seen = {values[k] for k in np.unique(rows[failed])}
    causes = [value for value in values if value in seen - masked]
    problem = "is a cause of failure, but the unit is censored: correct one, or leave it blank"
    refuse_rows(table, ~failed & having(set(causes)), column, problem)
    if not causes:
        raise InputError(f"{where} gives no failure a cause: fit without --cause")
    if len(causes) > MOST_CAUSES:
        raise InputError(
            f"{where} has {len(causes)} causes, and the limit is {MOST_CAUSES}: join the rare ones"
        )
    place = np.array([causes.index(value) if value in causes else NO_CAUSE for value in values])
    kinds = {"masked cause": seen & masked, "censored": set() if has_status else set(values) - seen}
    meanings = [
        f", {'/'.join(shown(v)[1:-1] or 'blank' for v in values if v in own)} = {kind}"
        for kind, own in kinds.items()
        if own
    ]
    found = Causes(column, causes, np.where(failed, place[rows], NO_CAUSE))
    return CauseReading(found, failed, f"causes from {shown(column)}{''.join(meanings)}")


def question_modes(table: Table, column: str, failed: np.ndarray) -> None:
    """Stops where an unused column tells failures from survivors, but not as the status does."""
    content = Content(table, column)
    if content.is_numeric or len(content.distinct) > _MOST_VALUES or column in words.COMMENT:
        return
    values, rows = distinct_labels(content.cells.text)
    said = [meaning(value) for value in values]
    fails, survives = (
        np.array([own is kind for own in said])[rows] for kind in (Meaning.FAILED, Meaning.CENSORED)
    )
    against = (failed & survives) | (~failed & fails)
    # Modes go with the failures, and leave most of the survivors blank.
    labelled = content.filled & ~survives
    if column in words.STATUS and not failed.all() and labelled[~failed].mean() <= 0.5:
        against |= ~failed & labelled & np.isin(rows, rows[failed])
    remedy = f"correct one of them, or pass --ignore {shown(column)} to go by the status"
    refuse_rows(table, against, column, f"contradicts the unit's status: {remedy}")


def _says_unfailed(value: str, code: str) -> bool:
    return code in _NO_FAILURE or value in words.UNFAILED


def _question(where: str, causes: list[str], has_survivors: bool) -> None:
    """Stops at a value that may be a cause, or may be a word for the units that did not fail."""
    letters = {value.lower() for value in causes if len(value) == 1}
    for value in causes:
        initial = value.lower() in _INITIALS and not {"a", "b"} <= letters
        worded = len(value) > 1 and value in words.NEGATIVE and "open" not in value.lower()
        other = meaning(value) in (Meaning.LEFT, Meaning.INTERVAL)
        if other or ((initial or worded or value == "-1") and not has_survivors):
            raise InputError(
                f"{where}: {shown(value)} could be a cause, or mean that the unit was censored: "
                "pass --failure VALUE once for each cause, and the rest are censored"
            )
