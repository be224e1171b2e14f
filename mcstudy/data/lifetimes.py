"""Real lifetimes, from any source, in the one sample form."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow.compute as pc

from mcstudy.data.cells import (
    Cells,
    decimal_mark,
    is_number,
    key,
    matches,
    normalised,
    plain,
    shown,
    trimmed,
)
from mcstudy.data.frames import cells_of
from mcstudy.data.grid import is_numeric
from mcstudy.data.lists import read_list
from mcstudy.data.roles import USUAL_NAMES, assign_roles
from mcstudy.data.status import read_status
from mcstudy.data.table import NoHeader, Table, listed, read_table, text_table, typed_table
from mcstudy.data.text import decode
from mcstudy.errors import InputError

_MOST_UNITS = 1e15  # float64 counts whole numbers exactly to 9e15
_CENSOR_MARK = "[+⁺＋]$"
# A cell that cannot be one number: two commas or points, or a space that marks no thousands.
_SEVERAL_VALUES = r"[\d+][,;&\t] ?\d.*[,;&\t] ?\d|\.\d+\+?[,; \t&]+\d|[\d+](, |;|\t| \d\d?\b)"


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
    table = _as_table(source, expect, sheet, encoding, decimal_mark(decimal))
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


def _as_table(
    source: Any,
    expect: frozenset[str],
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> Table:
    if not isinstance(source, str | os.PathLike):
        if hasattr(source, "columns"):
            return read_table(source, decimal=decimal)
        return _values_table(source, decimal)
    try:
        if isinstance(source, str) and _is_typed_data(source):
            text = decode(source.encode("utf-8", "replace"), "the list")
            table = text_table(text, "the list", decimal, expect)
        else:
            table = read_table(
                source, sheet=sheet, encoding=encoding, decimal=decimal, expect=expect
            )
    except NoHeader as bare:
        return read_list(list(enumerate(bare.text.split("\n"), 1)), bare.name, decimal)
    if len(table.columns) == 1 and table.unit == "line":
        cells = table.cells(table.columns[0])
        text = normalised(cells)
        if (matches(text, _SEVERAL_VALUES) & ~is_number(text)).any():  # a list under a title
            lines = zip(table.lines.tolist(), cells.text.to_pylist(), strict=True)
            return read_list(list(lines), table.name, decimal)
    return table


def _is_typed_data(source: str) -> bool:
    """Whether a string is the data itself. "2024.csv" and "1.2,3.csv" are files' names."""
    if os.path.exists(source):
        return False
    items = re.split(r"[\s,;]+", plain(source[:10_000]).strip("c[](){} \t"))
    numeric = [is_numeric(item) for item in items]
    if len(items) == 1:
        return numeric[0] and not re.search(r"\d-", source)
    if "\n" in source.strip():
        return True
    return numeric[0] and not re.search(r"[/\\]\w|\.[A-Za-z]\w*$", source)


def _values_table(source: Any, decimal: str | None) -> Table:
    """A sequence of times, or a dict of columns."""
    columns = source if isinstance(source, Mapping) else {"time": source}
    cells = []
    for values in columns.values():
        if isinstance(values, np.ma.MaskedArray):
            values = np.array(values.tolist(), dtype=object)
        is_sequence = hasattr(values, "__iter__") and not isinstance(values, str | bytes | Mapping)
        if not is_sequence or getattr(values, "ndim", 1) != 1:
            raise InputError(
                f"cannot read times from this {type(values).__name__}: give a file's path, "
                "a DataFrame or a one-dimensional sequence of numbers"
            )
        cells.append(cells_of(values if hasattr(values, "ndim") else list(values)))
    lengths = {len(column.text) for column in cells}
    if len(lengths) > 1:
        raise InputError("the data's columns differ in length: give each one value per row")
    names = [str(name) for name in columns]
    return typed_table("the data", (names, cells.__getitem__, max(lengths, default=0)), decimal)
