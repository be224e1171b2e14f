"""A scheme run on lifetimes that are given, as a complete data set's are."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.inspection import IntervalCensoring
from mcstudy.sampling.schemes.late_entry import LateEntry
from mcstudy.sampling.schemes.ranked_sets import RankedSets
from mcstudy.sampling.schemes.unlike_units import observe
from mcstudy.sampling.sections import Kind


@dataclass(frozen=True, eq=False)
class EmpiricalLaw:
    """A LifetimeLaw for keys such as `censored`. Its quantiles join the ordered data by lines."""

    ordered: np.ndarray

    @property
    def _shares(self) -> np.ndarray:
        return np.linspace(0, 1, len(self.ordered))

    def cumulative_hazard(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.interp(x, self.ordered, self._shares, left=0, right=1))

    def time_at(self, params: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(-np.expm1(-hazard), self._shares, self.ordered))

    def time_and_log_at(
        self, params: np.ndarray, hazard: np.ndarray, room: np.ndarray | None = None
    ) -> tuple[np.ndarray, None]:
        return self.time_at(params, hazard), None

    def support(self, params: np.ndarray) -> np.ndarray:
        return np.array([[0.0], [math.inf]])


@dataclass(frozen=True)
class Seen:
    """Groups of units whose lifetimes are in (lower, upper], or at it if the two are equal."""

    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    entry: np.ndarray | None = None

    @classmethod
    def of(cls, samples: Samples) -> "Seen":
        """Of one sample with exact, right-censored and unseen failures."""
        time, kinds = samples.time[0], (Kind.EXACT, Kind.RIGHT, Kind.UNSEEN)
        units = np.concatenate([samples.count(kind)[0] for kind in kinds])
        return cls(np.r_[time, time, 0 * time], np.r_[time, time + np.inf, time], units)


def units_needed(scheme: Scheme) -> int:
    return scheme.units * (scheme.set_size if isinstance(scheme, RankedSets) else 1)


def run_on(scheme: Scheme, lifetimes: np.ndarray, streams: Streams) -> Seen:
    """`lifetimes` are `units_needed`, in a random order.

    First-failure samples need nothing of their own: in groups made at random, those that leave
    with a failure are a random choice of the survivors.
    """
    if isinstance(scheme, RankedSets):
        return _ranked_sets(lifetimes, scheme.set_size)
    if isinstance(scheme, LateEntry):
        return _late_entry(scheme, lifetimes, streams)
    seen = Seen.of(observe(scheme, lifetimes[None], streams))
    if not isinstance(scheme, IntervalCensoring):
        return seen
    visit, failed = np.searchsorted(scheme.times, seen.lower), seen.upper < np.inf
    lower = np.where(failed, np.r_[0, scheme.times][visit], seen.lower)
    return Seen(lower, np.where(failed, scheme.times[visit], np.inf), seen.units)


def _ranked_sets(lifetimes: np.ndarray, size: int) -> Seen:
    """The rest of a set are known only to be smaller, or larger, than the unit that is measured."""
    sets = np.sort(lifetimes.reshape(-1, size), axis=1)
    smaller = np.arange(len(sets)) % size
    time = sets[np.arange(len(sets)), smaller]
    units = np.r_[np.ones(len(time)), smaller, size - 1 - smaller]
    return Seen(np.r_[time, 0 * time, time], np.r_[time, time, time + np.inf], units)


def _late_entry(scheme: LateEntry, lifetimes: np.ndarray, streams: Streams) -> Seen:
    """A unit that fails before its age of entry is never seen."""
    n, entry, censor = len(lifetimes), scheme.entry, scheme.censor
    ages = entry.time_at(entry.matrix(scheme.entry_values), streams.exponential(n, part=2))[0]
    ends = ages + scheme.time
    if censor:
        ends = ages + censor.time_at(censor.matrix(scheme.values), streams.exponential(n, 1))[0]
    upper = np.where(lifetimes <= ends, lifetimes, np.inf)
    return Seen(np.minimum(lifetimes, ends), upper, 1.0 * (lifetimes > ages), ages)


def records_of(sequence: np.ndarray, k: int, lower: bool) -> np.ndarray:
    """The values that the k-th largest, or smallest, takes in turn. A tie is no new record."""
    sign = -1 if lower else 1
    heapq.heapify(largest := (sign * sequence[:k]).tolist())
    found = largest[:1]
    for value in (sign * sequence[k:]).tolist():
        heapq.heappushpop(largest, value)
        if largest[0] > found[-1]:
            found.append(largest[0])
    return sign * np.array(found)


def upper_records(records: np.ndarray, k: int) -> Seen:
    """With the same likelihood: each enters at the one before, and k - 1 units outlive the last."""
    last = records[-1]
    units = np.r_[np.ones(len(records)), k - 1]
    return Seen(np.r_[records, last], np.r_[records, np.inf], units, np.r_[0, records[:-1], 0])
