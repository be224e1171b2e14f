"""The one form to which every scheme reduces its samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.sampling.sections import LOWER, RIGHT_CENSORED, Kind, Section, Sections, Stratum
from mcstudy.symbolic.expr import Expr, symbol
from mcstudy.symbolic.functions import exp, log


@cache
def _program(function: Callable[[Expr], Expr]) -> Map:
    value = symbol("value")
    return Map([function(value)], [], [value])


def logarithm(times: np.ndarray) -> np.ndarray:
    return _program(log).elementwise(times[None])[0]


def exponential(logs: np.ndarray) -> np.ndarray:
    return _program(exp).elementwise(logs[None])[0]


@dataclass(frozen=True, eq=False)
class Samples:
    """A row for each sample: ascending times, and for each section a count of units at each.

    The sections share the times, so that units withdrawn at a failure cost no second logarithm.
    A sample shorter than the row repeats its last time, with counts of zero. At equal times an
    entry comes after the units that end there, since it was not at risk with them.
    """

    # (rows, width); or None where sampling gave only `logs`, which is all that many fits read.
    given_time: np.ndarray | None
    counts: np.ndarray  # (rows or 1, sections, width)
    sections: Sections = RIGHT_CENSORED
    # By name, (rows or 1, width): covariates, and what a kind needs beside the time.
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    logs: np.ndarray | None = None  # of the times, where sampling gave them for nothing
    strata: tuple[Stratum, ...] = ()  # if there are any, times ascend only within each

    @classmethod
    def single(cls, time: np.ndarray, failures: np.ndarray, withdrawn: np.ndarray) -> "Samples":
        return cls(np.array([time], dtype=float), np.array([[failures, withdrawn]], dtype=float))

    @classmethod
    def from_bounds(
        cls,
        lower: np.ndarray,
        upper: np.ndarray,
        units: np.ndarray | float = 1.0,
        entry: np.ndarray | float = -np.inf,
        origin: float = -np.inf,
    ) -> "Samples":
        """One sample of lifetimes known to lie between bounds, and to be above their `entry`.

        Nothing fails before `origin`, so a lower bound or an entry up to there says nothing.
        """
        lower, upper, units, entry = np.broadcast_arrays(lower, upper, units, entry)
        lower = np.where(lower < upper, np.maximum(lower, entry), lower)
        ranged = (lower < upper) & (upper < np.inf)
        parts = {
            Kind.EXACT: (lower == upper, upper),
            Kind.RIGHT: (upper == np.inf, lower),
            Kind.LEFT: (ranged & (lower <= origin), upper),
            Kind.INTERVAL: (ranged & (lower > origin), upper),
            Kind.ENTRY: (entry > origin, entry),
        }
        kinds = [k for k in parts if parts[k][0].any() or Section(k) in RIGHT_CENSORED]
        section, unit = np.nonzero([parts[kind][0] for kind in kinds])
        time = np.array([parts[kind][1] for kind in kinds], dtype=float)[section, unit]
        order = np.argsort(time, kind="stable")  # so ties stay in the order of the kinds
        section, unit = section[order], unit[order]
        counts = np.zeros((1, len(kinds), len(time)))
        counts[0, section, np.arange(len(time))] = units[unit]
        columns = {LOWER: lower[None, unit].astype(float)} if Kind.INTERVAL in kinds else {}
        return cls(time[None, order], counts, tuple(map(Section, kinds)), columns)

    def __len__(self) -> int:
        return len(self.log_time if self.given_time is None else self.given_time)

    @cached_property
    def time(self) -> np.ndarray:
        return exponential(self.log_time) if self.given_time is None else self.given_time

    def time_of(self, pick: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A few of the times, without working out the rest."""
        return exponential(pick(self.log_time)) if self.given_time is None else pick(self.time)

    @property
    def width(self) -> int:
        return int(self.counts.shape[2])

    @cached_property
    def log_time(self) -> np.ndarray:
        return logarithm(self.time) if self.logs is None else self.logs

    def count(self, *kinds: Kind) -> np.ndarray:
        """(rows or 1, width): the units of these kinds, in all populations."""
        own = [
            self.counts[:, s] for s, section in enumerate(self.sections) if section.kind in kinds
        ]
        return sum(own[1:], own[0]) if own else np.zeros((1, self.width))

    @property
    def failures(self) -> np.ndarray:
        return self.count(Kind.EXACT)

    @property
    def withdrawn(self) -> np.ndarray:
        return self.count(Kind.RIGHT)

    @property
    def unseen(self) -> np.ndarray:
        """(rows or 1, 1)."""
        return self.count(Kind.UNSEEN).sum(axis=1, keepdims=True)

    @cached_property
    def failing(self) -> np.ndarray:
        """The failures of any kind, each at the time by which it is known to have happened."""
        return self.count(*(kind for kind in Kind if kind.fails))

    @cached_property
    def leaving(self) -> np.ndarray:
        """The units that leave the set at risk without failing, less those that join it."""
        leave, join = (self.count(*(k for k in Kind if k.leaves == sign)) for sign in (1, -1))
        return leave - join if any(s.kind.leaves < 0 for s in self.sections) else leave

    @cached_property
    def failed(self) -> np.ndarray:
        """The number of failures recorded in each sample."""
        return np.broadcast_to(self.failing.sum(axis=1), len(self))

    @property
    def latest_failure(self) -> np.ndarray:
        """At each time, that of the last failure so far; -inf before the first."""
        return np.maximum.accumulate(np.where(self.failures > 0, self.time, -np.inf), axis=1)

    @property
    def distinct_failures(self) -> np.ndarray:
        if len(self.counts) == 1:  # the same columns in every row, which is much quicker
            times = self.time if self.failures.all() else self.time[:, self.failures[0] > 0]
            return min(times.shape[1], 1) + np.count_nonzero(times[:, 1:] > times[:, :-1], axis=1)
        latest = self.latest_failure
        return (latest[:, 0] > -np.inf) + (latest[:, 1:] > latest[:, :-1]).sum(axis=1)

    @property
    def units(self) -> np.ndarray:
        """The size of the sample: its records, or else the units whose ends are observed."""
        if any(section.kind is Kind.RECORD for section in self.sections):
            return self.failed
        uncounted = (Kind.ENTRY, Kind.SMALLER, Kind.LARGER)
        ended = self.count(*(kind for kind in Kind if kind not in uncounted))
        return np.broadcast_to(ended.sum(axis=1), len(self))

    @property
    def at_risk(self) -> np.ndarray:
        """The units on test just before each time."""
        return np.cumsum((self.failing + self.leaving)[:, ::-1], axis=1)[:, ::-1]

    def take(self, rows: np.ndarray | slice) -> "Samples":
        def own(values: np.ndarray) -> np.ndarray:
            return values[rows] if len(values) > 1 else values

        columns = {name: own(values) for name, values in self.columns.items()}
        time, logs = (None if a is None else a[rows] for a in (self.given_time, self.logs))
        return Samples(time, own(self.counts), self.sections, columns, logs, self.strata)

    def flipped(self) -> "Samples":
        """The same times as a sample of the censoring law."""
        order = [1, 0, *range(2, len(self.sections))]
        return replace(self, counts=np.ascontiguousarray(self.counts[:, order]))

    def select(self, places: np.ndarray | slice) -> "Samples":
        """These columns of every row, with no strata."""

        def own(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values[..., places])

        columns = {name: own(values) for name, values in self.columns.items()}
        return Samples(own(self.time), own(self.counts), self.sections, columns)

    def one_by_one(self) -> "Samples":
        """With a column for each failure, as ranks need. Simulated samples have that already;
        real data and their resamples may not."""
        if self.failures.max() <= 1:
            return self
        copies = np.maximum(self.failures, self.counts.any(axis=1)).astype(int)
        stops = np.cumsum(copies, axis=1)
        width, rows = stops[:, -1].max(), np.arange(len(copies))[:, None]
        place = np.minimum(np.arange(width), stops[:, -1:] - 1)
        source = np.array(
            [np.searchsorted(*pair, side="right") for pair in zip(stops, place, strict=True)]
        )
        used = place == np.arange(width)
        first, last = place == (stops - copies)[rows, source], place == stops[rows, source] - 1
        counts = np.take_along_axis(self.counts, source[:, None], axis=2) * used[:, None]
        counts[:, 0] = counts[:, 0] > 0
        for s, section in enumerate(self.sections[1:], 1):
            counts[:, s] *= first if section.kind is Kind.UNSEEN else last
        columns = {name: np.take_along_axis(c, source, axis=1) for name, c in self.columns.items()}
        time = np.take_along_axis(self.time, source, axis=1)
        return Samples(time, np.ascontiguousarray(counts), self.sections, columns)
