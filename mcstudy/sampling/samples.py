"""The one form to which every scheme reduces its samples."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.functions import log


@cache
def _logarithm() -> Map:
    time = symbol("time")
    return Map([log(time)], [], [time])


@dataclass(frozen=True, eq=False)
class Samples:
    """A row for each sample: ascending times, and the units that ended at each.

    A sample shorter than the row repeats its last time, with counts of zero.
    """

    time: np.ndarray  # (rows, width)
    # (rows, kinds, width), or one row for all. The kinds are failures, units withdrawn and, only
    # where the scheme has them, units that had failed unseen before the first time.
    counts: np.ndarray
    logs: np.ndarray | None = None  # of the times, where sampling gave them for nothing

    @classmethod
    def single(cls, time: np.ndarray, failures: np.ndarray, withdrawn: np.ndarray) -> "Samples":
        return cls(np.array([time], dtype=float), np.array([[failures, withdrawn]], dtype=float))

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def log_time(self) -> np.ndarray:
        return _logarithm().elementwise(self.time[None])[0] if self.logs is None else self.logs

    @property
    def failures(self) -> np.ndarray:
        return self.counts[:, 0]

    @property
    def withdrawn(self) -> np.ndarray:
        return self.counts[:, 1]

    @property
    def has_unseen(self) -> bool:
        return self.counts.shape[1] > 2

    @property
    def unseen(self) -> np.ndarray:
        """(rows or 1, 1)."""
        return self.counts[:, 2, :1] if self.has_unseen else np.zeros((1, 1))

    @cached_property
    def failed(self) -> np.ndarray:
        """The number of failures seen in each sample."""
        return np.broadcast_to(self.failures.sum(axis=1), len(self))

    @property
    def latest_failure(self) -> np.ndarray:
        """At each time, that of the last failure so far; -inf before the first."""
        return np.maximum.accumulate(np.where(self.failures > 0, self.time, -np.inf), axis=1)

    @property
    def distinct_failures(self) -> np.ndarray:
        latest = self.latest_failure
        return (latest[:, 0] > -np.inf) + (latest[:, 1:] > latest[:, :-1]).sum(axis=1)

    @property
    def units(self) -> np.ndarray:
        return np.broadcast_to(self.counts.sum(axis=(1, 2)), len(self))

    @property
    def at_risk(self) -> np.ndarray:
        """The units on test just before each time."""
        return np.cumsum((self.failures + self.withdrawn)[:, ::-1], axis=1)[:, ::-1]

    def take(self, rows: np.ndarray | slice) -> "Samples":
        counts = self.counts[rows] if len(self.counts) > 1 else self.counts
        return Samples(self.time[rows], counts, None if self.logs is None else self.logs[rows])

    def flipped(self) -> "Samples":
        """The same times as a sample of the censoring law."""
        return Samples(self.time, np.ascontiguousarray(self.counts[:, ::-1]))

    def one_by_one(self) -> "Samples":
        """With a column for each failure, as ranks need. Simulated samples have that already."""
        if len(self.counts) > 1 or self.failures.max() <= 1:
            return self
        copies = np.maximum(self.failures[0], 1).astype(int)
        counts = np.zeros((1, self.counts.shape[1], copies.sum()))
        counts[0, 0] = np.repeat(self.failures[0] > 0, copies)
        counts[0, 1, np.cumsum(copies) - 1] = self.withdrawn[0]
        counts[0, 2:, 0] = self.counts[0, 2:, 0]
        return Samples(np.repeat(self.time, copies, axis=1), counts)
