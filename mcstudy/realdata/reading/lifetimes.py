"""Real lifetimes, from any source, in the one sample form."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow.compute as pc

from mcstudy.data.cells import (
    Cells,
    decimal_mark,
    key,
    matches,
    shown,
    trimmed,
)
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading.roles import USUAL_NAMES, assign_roles
from mcstudy.realdata.reading.sources import as_table
from mcstudy.realdata.reading.status import read_status

_MOST_UNITS = 1e15  # float64 counts whole numbers exactly to 9e15
_CENSOR_MARK = "[+⁺＋]$"


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """Ascending times (failures first among ties), with the units failed and withdrawn at each."""

    time: np.ndarray
    failures: np.ndarray
    withdrawn: np.ndarray
    name: str
    progressive: bool
    _lines: np.ndarray = field(repr=False)
    _unit: str = field(repr=False)
    _notes: tuple[str, ...] = field(repr=False)

    def place(self, index: int) -> str:
        """Where the sorted row `index` is in the source."""
        return f"{self.name}, {self._unit} {self._lines[index]}"

    def describe(self) -> str:
        """What was read, and how."""
        failures, censored = int(self.failures.sum()), int(self.withdrawn.sum())
        text = f"{_some(failures + censored, 'unit')}: {_some(failures, 'failure')}, "
        text += f"{censored:,} censored"
        return f"{text} ({'; '.join(self._notes)})" if self._notes else text


def _some(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def read_lifetimes(
    source: Any,
    *,
    time: str | None = None,
    event: str | None = None,
    failure: object = None,
    removed: str | None = None,
    count: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Lifetimes:
    """Read a file ("-": standard input), a DataFrame, a sequence of times or a printed list.

    `time`, `event`, `removed` and `count` name columns ("none": there is no such column).
    `failure` is the status value that means a failure.
    """
    named = {"time": time, "event": event, "removed": removed, "count": count}
    if not all(name is None or isinstance(name, str | int) for name in named.values()):
        raise InputError(
            "time, event, removed and count name columns: put the values in a DataFrame or "
            "a dict, such as {'time': times, 'event': events}"
        )
    expect = USUAL_NAMES | {key(name) for name in named.values() if name is not None}
    table = as_table(source, expect, sheet, encoding, decimal_mark(decimal))
    if not len(table):
        raise InputError(f"{table.name} holds no times: check that the data were saved")
    roles = assign_roles(table, named)
    times, marked = _read_times(table, roles.time)
    failed, notes = ~marked, []
    if key(roles.time) != "time":
        notes.append(f"times from {shown(roles.time)}")
    if roles.event is not None:
        failed, reading = read_status(table, roles.event, failure)
        notes.append(f"column {reading}")
        if (clash := marked & failed).any():
            raise InputError(
                f"{table.place(int(clash.argmax()))}: the + marks a censored time, but column "
                f"{shown(roles.event)} says it failed: correct one of them"
            )
    elif failure is not None:
        raise InputError(
            f"{table.name} has no status column for --failure to apply to: name it with --event"
        )
    elif marked.any():
        notes.append("+ = censored")
    units = np.ones(len(table))
    if roles.count is not None:
        units = _read_counts(table, roles.count)
        notes.append(f"counts from {shown(roles.count)}")
    failures, withdrawn = units * failed, units * ~failed
    if roles.removed is not None:
        withdrawn += _read_counts(table, roles.removed)
        notes.append(f"withdrawals from {shown(roles.removed)}")
    if len(table.columns) == 1 and (empty := int((np.diff(table.lines) - 1).clip(0).sum())):
        notes.append(f"{_some(empty, table.unit)} without a time skipped")  # perhaps missing
    if roles.unused:
        notes.append(f"not used: {listed(roles.unused)}")

    order = np.lexsort((failures == 0, times))
    order = order[(failures + withdrawn)[order] > 0]
    if not len(order):
        raise InputError(f"{table.name} holds no units, as every count is 0: check the counts")
    return Lifetimes(
        times[order],
        failures[order],
        withdrawn[order],
        table.name,
        roles.removed is not None,
        table.lines[order],
        table.unit,
        tuple(notes),
    )


def _read_times(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The times, and which of them carry the censoring mark."""
    cells = table.cells(column)
    marked = matches(cells.text, _CENSOR_MARK)
    if (starred := matches(cells.text, r"^>|[*∗†]$")).any():
        row = int(starred.argmax())
        raise InputError(
            f"{table.place(row)}: {shown(cells.text[row].as_py())} has a mark that cannot be "
            "read: write a censored time with a plus, as in 33.7+"
        )
    bare = (
        trimmed(pc.replace_substring_regex(cells.text, _CENSOR_MARK, "")) if marked.any() else None
    )
    times = table.parse(cells if bare is None else Cells(bare, cells.stored), column)
    if (bad := (times < 0) | np.isinf(times)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{table.place(row)}: the time {shown(cells.text[row].as_py())} is "
            f"{'negative' if times[row] < 0 else 'infinite'}: correct or remove it"
        )
    return times + 0.0, marked  # -0.0 becomes 0.0


def _read_counts(table: Table, column: str) -> np.ndarray:
    counts = table.numbers(column)
    if (bad := (counts < 0) | (counts != np.floor(counts)) | (counts > _MOST_UNITS)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{table.place(row)}, column {shown(column)}: {counts[row]:g} is not a number of "
            f"units: give a whole number from 0 to {_MOST_UNITS:g}"
        )
    return counts
