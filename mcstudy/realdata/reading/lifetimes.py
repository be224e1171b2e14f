"""Reading lifetimes from a table: its columns get roles, and its rows become units."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from mcstudy.data.cells import decimal_mark, key, shown
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading.ages import Ages, read_ages, refuse_rows
from mcstudy.realdata.reading.causes import question_modes, read_causes
from mcstudy.realdata.reading.data import Lifetimes, some
from mcstudy.realdata.reading.doubts import question_columns, question_removals
from mcstudy.realdata.reading.request import ReadingRequest
from mcstudy.realdata.reading.roles import USUAL_NAMES, Roles, assign_roles
from mcstudy.realdata.reading.sources import as_table
from mcstudy.realdata.reading.status import Statuses, read_status
from mcstudy.realdata.reading.totals import without_totals
from mcstudy.realdata.reading.words import INSPECTION

_MOST_UNITS = 1e15  # float64 counts whole numbers exactly to 9e15
_MISSING = "is missing: fill it in or remove the row"
_SAID = {
    "time": "times from",
    "end": "times up to",
    "lower": "lower bounds from",
    "upper": "upper bounds from",
    "censored_times": "censored times from",
    "entry": "entry from",
    "count": "counts from",
    "removed": "withdrawals from",
}


@dataclass
class _Rows:
    """What each row says of its units, before they are counted."""

    time: np.ndarray
    lower: np.ndarray
    failed: np.ndarray
    source: np.ndarray  # the row in the table
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def note(self, statuses: Statuses) -> None:
        self.notes.append(f"column {statuses.reading}")
        self.cautions += filter(None, [statuses.caution])


def read_lifetimes(
    source: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **options: Any,
) -> Lifetimes:
    """Read a file ("-": standard input), a DataFrame, a sequence of times or a printed list.

    `options` are those of ReadingRequest.of. A doubt too slight to stop for is a UserWarning.
    """
    request = ReadingRequest.of(**options)
    named = {key(name) for name in (*request.named.values(), *request.carried)}
    named |= set(map(key, request.mentioned))
    table = as_table(source, USUAL_NAMES | named, sheet, encoding, decimal_mark(decimal))
    if not len(table):
        raise InputError(f"{table.name} holds no times: check that the data were saved")
    roles = assign_roles(table, request)
    columns = roles.columns
    gaps = int((np.diff(table.lines) - 1).clip(0).sum()) if len(table.columns) == 1 else 0
    main = next(columns[role] for role in ("time", "upper", "end") if role in columns)
    table, left_out = without_totals(table, main, request.totals)
    ages = read_ages(table, columns, request)
    times = ages.values.get("time")
    if times is None:
        times = np.fmax(ages.values["lower"], ages.values["upper"])
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # of blank columns
        cautions = question_columns(table, roles, times, request.is_explicit)
    has_status = bool(columns.keys() & {"event", "lower"})
    for_causes = "cause" in columns and not has_status
    if (request.left or (request.failure and not for_causes)) and "event" not in columns:
        raise InputError(
            f"{table.name} has no status column for --{'left' if request.left else 'failure'} "
            "to apply to: name it with --event"
        )
    layout = (
        _bounded if "lower" in columns else _two_lists if "censored_times" in columns else _timed
    )
    rows, causes = layout(table, roles, ages, request), None
    for column in roles.unused if "event" in columns else ():
        if column not in roles.ignored:
            question_modes(table, column, rows.failed | ages.overdue)
    if "cause" in columns:
        marked = has_status or (bool(ages.running.any()) and "time" in columns)
        found = read_causes(table, columns["cause"], request, rows.failed | ages.overdue, marked)
        rows.failed, causes = found.failed & ~ages.overdue, found.causes
        rows.notes.append(found.note)

    units = _read_counts(table, columns["count"]) if "count" in columns else np.ones(len(rows.time))
    failures, withdrawn = units * rows.failed, units * ~rows.failed
    if "removed" in columns:
        removed = _read_counts(table, columns["removed"])
        if "removed" not in request.named:
            question_removals(table, columns["removed"], removed, times)
        withdrawn += removed
    entry = np.full(len(units), -np.inf)
    if "entry" in columns:
        entry = _entries(table, columns["entry"], ages.values["entry"], rows)

    notes = [f"{_SAID[role]} {shown(columns[role])}" for role in _SAID if role in columns]
    if len(table.columns) == 1 and key(main) == "time":
        notes = []  # a bare list has no heading to tell
    notes += [*ages.notes, *rows.notes, *left_out]
    notes += [
        f"{name} from {shown(column)}" if name != column else f"covariate {shown(column)}"
        for name, column in roles.covariates.items()
    ]
    if gaps:  # perhaps missing values
        notes.append(f"{some(gaps, table.unit)} without a time skipped")
    if roles.unused:
        notes.append(f"not used: {listed(roles.unused, most=50)}")
    order = np.lexsort((failures == 0, rows.time))
    order = order[(failures + withdrawn)[order] > 0]
    if not len(order):
        raise InputError(f"{table.name} holds no units, as every count is 0: check the counts")
    for caution in (*rows.cautions, *cautions):
        warnings.warn(f"{table.name}: {caution}", stacklevel=3)
    lower = np.where(failures > 0, rows.lower, rows.time)
    arrays = (rows.time, failures, withdrawn, lower, entry)
    every = Lifetimes(*arrays, "removed" in columns, table, rows.source, tuple(notes))
    return replace(every, causes=causes, covariates=roles.covariates).take(order)


def _timed(table: Table, roles: Roles, ages: Ages, request: ReadingRequest) -> _Rows:
    """One time on each row, and perhaps a status."""
    time, column = ages.values["time"], roles.columns.get("time") or roles.columns["end"]
    rows = _Rows(time, time, ~ages.running, np.arange(len(table)))
    if event := roles.columns.get("event"):
        statuses = read_status(table, event, request, time, ages.running)
        clash = f"marks a censored time, but column {shown(event)} says it failed"
        if "end" in roles.columns:
            clash = f"is missing, but column {shown(event)} says that the unit failed"
        refuse_rows(table, ages.running & statuses.failed, column, f"{clash}: correct one of them")
        refuse_rows(table, statuses.left & (time == 0), column, "is too early to have failed by")
        late = "is after --as-of, so the unit may or may not have failed by then: correct one"
        refuse_rows(table, statuses.left & ages.overdue, column, late)
        inspected = column in INSPECTION or event in INSPECTION
        if inspected and statuses.failed.any() and not (request.failure or request.left):
            doubt = (
                f"if {shown(column)} is the time of an inspection, a unit that {shown(event)} "
                "marks had failed by then: name that value with --left VALUE if so, or with "
                "--failure VALUE if the times are exact"
            )
            if not request.is_explicit:
                raise InputError(f"{table.name}: {doubt}")
            rows.cautions.append(doubt)
        rows.failed, rows.lower = statuses.failed, np.where(statuses.left, -np.inf, time)
        rows.note(statuses)
    elif ages.running.any() and "time" in roles.columns:
        rows.notes.append("+ = censored")
    elif len(table.columns) > 1 and not roles.columns.keys() & {"removed", "cause"}:
        each = "end" if "end" in roles.columns else "time"
        rows.notes.append(f"no status column, so each {each} is a failure")
    refuse_rows(table, np.isnan(time), column, _MISSING)
    rows.failed = rows.failed & ~ages.overdue
    return rows


def _two_lists(table: Table, roles: Roles, ages: Ages, request: ReadingRequest) -> _Rows:
    """The failures in one column and the censored times in another, of any lengths."""
    if roles.carried:
        both = ~np.isnan(ages.values["time"] + ages.values["censored_times"])
        problem = f"shares its row with a failure, so whose {shown(roles.carried[0])} is that?"
        remedy = "Put each unit on a row of its own"
        refuse_rows(table, both, roles.columns["censored_times"], f"{problem} {remedy}")
    time = np.r_[ages.values["time"], ages.values["censored_times"]]
    failed = np.r_[~ages.running, np.zeros(len(table), dtype=bool)]
    seen = np.flatnonzero(~np.isnan(time))
    return _Rows(time[seen], time[seen], failed[seen], seen % len(table))


def _bounded(table: Table, roles: Roles, ages: Ages, request: ReadingRequest) -> _Rows:
    """A failure between two bounds. A status can only add that equal bounds are a survivor's."""
    lower, upper, column = ages.values["lower"], ages.values["upper"], roles.columns["upper"]
    is_open, other = np.isnan(upper), shown(roles.columns["lower"])
    refuse_rows(table, is_open & np.isnan(lower), column, f"is open, and so is {other}: give one")
    refuse_rows(table, upper < lower, column, f"is below the lower bound, {other}: correct one")
    refuse_rows(table, np.isnan(lower) & (upper == 0), column, "is too early to have failed by")
    time = np.where(is_open, lower, upper)
    rows = _Rows(time, np.where(np.isnan(lower), -np.inf, lower), ~is_open, np.arange(len(table)))
    if not (event := roles.columns.get("event")):
        return rows
    try:
        statuses = read_status(table, event, request, time, is_open, bounded=True)
    except InputError as error:
        # Codes for the kinds of censoring say nothing that the bounds do not.
        codes = np.asarray(pc.dictionary_encode(table.cells(event).text).indices)
        kinds = [codes[own] for own in (is_open, lower == upper, ~is_open & (lower != upper))]
        apart = not np.isin(kinds[0], np.r_[kinds[1], kinds[2]]).any()
        if request.failure or not (is_open.any() and apart and len(set(kinds[1])) < 2):
            raise InputError(f"{error}. If the bounds say it all, pass --event none") from None
        rows.notes.append(f"column {shown(event)} agrees with the bounds")
        return rows
    remedy = "correct one of them, or pass --event none to go by the bounds"
    refuse_rows(
        table, statuses.failed & is_open, event, f"is a failure, with no upper bound: {remedy}"
    )
    refuse_rows(
        table,
        ~statuses.failed & ~is_open & (lower != upper),
        event,
        f"says censored, but the bounds say that it failed between them: {remedy}. If units were "
        "observed from one age to the other, use --entry and --time",
    )
    rows.failed = statuses.failed
    rows.lower = np.where(statuses.left & (lower == upper), -np.inf, rows.lower)
    rows.note(statuses)
    return rows


def _entries(table: Table, column: str, entry: np.ndarray, rows: _Rows) -> np.ndarray:
    refuse_rows(table, np.isnan(entry), column, "is missing: write 0 for a unit observed from new")
    late = (entry > rows.time) | ((entry == rows.time) & rows.failed & (rows.lower < rows.time))
    problem = "is not before the unit's time: both are ages, counted from when it was new"
    refuse_rows(table, late, column, problem)
    return np.where(entry > 0, entry, -np.inf)


def _read_counts(table: Table, column: str) -> np.ndarray:
    counts = table.numbers(column)
    bad = (counts < 0) | (counts != np.floor(counts)) | (counts > _MOST_UNITS)
    problem = f"is not a number of units: give a whole number from 0 to {_MOST_UNITS:g}"
    refuse_rows(table, bad, column, problem)
    return counts
