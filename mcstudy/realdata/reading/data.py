"""Real lifetimes in one form, whatever their source."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc

from mcstudy.data.cells import is_missing, shown
from mcstudy.data.table import Table
from mcstudy.errors import InputError
from mcstudy.realdata.reading.labels import distinct_labels

_MOST_PARTS = 1000
NO_CAUSE = -1  # of a unit that did not fail, or whose cause is masked


def some(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True, eq=False)
class Causes:
    column: str
    values: list[str]
    codes: np.ndarray  # for each row of the source: its place among the values, or NO_CAUSE


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """Rows by ascending time (failures first among ties), with the units failed and withdrawn.

    A row's failures happened in (lower, time]; at the time itself if the two are equal.
    """

    time: np.ndarray
    failures: np.ndarray
    withdrawn: np.ndarray
    lower: np.ndarray  # -inf where it is open
    entry: np.ndarray  # the age from which the row's units were observed; -inf if from new
    progressive: bool
    source: Table = field(repr=False)
    rows: np.ndarray = field(repr=False)  # in the source, whose other columns follow by them
    notes: tuple[str, ...] = field(default=(), repr=False)
    by: dict[str, str] = field(default_factory=dict)  # what these rows share, after `split`
    causes: Causes | None = field(default=None, repr=False)
    covariates: dict[str, str] = field(default_factory=dict)  # by name in the formulas, a column

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def is_ranged(self) -> bool:
        """Whether some failure's time is known only between bounds."""
        return bool((self.lower < self.time).any())

    @property
    def is_truncated(self) -> bool:
        return bool((self.entry > -np.inf).any())

    def place(self, index: int) -> str:
        """Where the sorted row `index` is in the source."""
        return self.source.place(int(self.rows[index]))

    def bounds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each group of like units: its lower and upper bound, its size, and its row here."""
        failed, withdrawn = np.flatnonzero(self.failures), np.flatnonzero(self.withdrawn)
        return (
            np.r_[self.lower[failed], self.time[withdrawn]],
            np.r_[self.time[failed], np.full(len(withdrawn), np.inf)],
            np.r_[self.failures[failed], self.withdrawn[withdrawn]],
            np.r_[failed, withdrawn],
        )

    def labels(self, column: str) -> tuple[list[str], np.ndarray]:
        """A carried column's values in order of appearance, and the index of each row's."""
        text = self.source.cells(column).text.take(self.rows)
        if (blank := is_missing(text) & (np.asarray(pc.utf8_length(text)) < 2)).any():
            raise InputError(
                f"{self.place(int(blank.argmax()))}, column {shown(column)}: the value is missing: "
                "fill it in or remove the row"
            )
        order = np.argsort(self.rows, kind="stable")
        codes = np.empty(len(order), dtype=int)
        values, codes[order] = distinct_labels(text.take(order))
        return values, codes

    def numbers(self, column: str) -> np.ndarray:
        """A carried column as a number for each row."""
        return self.source.take(self.rows).numbers(column)

    def take(self, chosen: np.ndarray) -> "Lifetimes":
        arrays = ("time", "failures", "withdrawn", "lower", "entry", "rows")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    def split(self, columns: Sequence[str]) -> list["Lifetimes"]:
        """A part for each combination of these columns' values."""
        parts = [self]
        for column in dict.fromkeys(map(self.source.require, columns)):
            whole, parts = parts, []
            for part in whole:
                values, codes = part.labels(column)
                if len(parts) + len(values) > _MOST_PARTS:
                    raise InputError(
                        f"--by {shown(column)} makes more than {_MOST_PARTS:,} separate fits: "
                        "choose a column with fewer values"
                    )
                order = np.argsort(codes, kind="stable")
                each = np.split(order, np.cumsum(np.bincount(codes))[:-1])
                parts += [
                    replace(part.take(rows), by=part.by | {column: value}, notes=())
                    for value, rows in zip(values, each, strict=True)
                ]
        return parts

    def counts(self) -> dict[str, int]:
        """The left- and interval-censored are among the failures; any unit may enter late."""
        exact, left = self.lower == self.time, (self.lower <= 0) & (self.lower < self.time)
        units = self.failures + self.withdrawn
        found = {
            "n": units,
            "failures": self.failures,
            "censored": self.withdrawn,
            "left_censored": self.failures[left],
            "interval_censored": self.failures[~exact & ~left],
            "late_entries": units[self.entry > -np.inf],
        }
        return {kind: int(own.sum()) for kind, own in found.items()}

    def describe(self) -> str:
        """What was read, and how."""
        n, failures, right, left, interval, late = self.counts().values()
        exact = failures - left - interval
        kinds = [some(exact, "failure"), f"{right:,} censored"]
        if self.is_ranged:
            kinds = [some(exact, "exact failure")] * bool(exact)
            sizes = {"interval": interval, "left": left, "right": right}
            kinds += [f"{size:,} {kind}-censored" for kind, size in sizes.items() if size]
        text = f"{some(n, 'unit')}: {', '.join(kinds)}" + f"; {late:,} entered late" * bool(late)
        return f"{text} ({'; '.join(self.notes)})" if self.notes else text
