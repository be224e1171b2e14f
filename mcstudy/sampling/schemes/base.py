"""Censoring schemes: a family in, a block of samples out."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mcstudy.families.family import Family
from mcstudy.families.integrals import nodes
from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes import kernels
from mcstudy.sampling.sections import DOUBLY_CENSORED, RIGHT_CENSORED, Sections


class Scheme:
    units: int  # put on test
    # The number of failures where it is fixed and their normalised spacings are independent
    # exponentials, which is what the exact pivots need.
    pivotal_failures: int | None = None
    sections: Sections = RIGHT_CENSORED  # of its samples

    @property
    def width(self) -> int:
        """About how many numbers one sample takes."""
        return self.units

    @property
    def complete(self) -> bool:
        return self.pivotal_failures == self.units

    def draw(self, family: Family, params: np.ndarray, streams: Streams) -> Samples:
        """A sample for each stream. `params` has one row for all, or a row for each."""
        raise NotImplementedError

    def simulate(self, model: Model, params: np.ndarray, streams: Streams) -> Samples:
        """`draw` from a model. A scheme for several populations overrides this instead."""
        return self.draw(model.family, params, streams)

    def censored_fraction(self, family: Family, params: np.ndarray) -> float:
        """The expected share of units whose failure is not seen; simulated if need be."""
        streams = Streams.of("censored fraction", 0, max(1, 400_000 // self.width))
        return float(1 - self.draw(family, params, streams).failed.mean() / self.units)


def _hazards_at(family: Family, params: np.ndarray, times: np.ndarray) -> np.ndarray:
    return family.cumulative_hazard(params, np.tile(times, (len(params), 1)))


@dataclass(eq=False)
class Progressive(Scheme):
    """Progressive Type-II. Complete, Type-II, doubly censored and first-failure are cases of it."""

    removals: np.ndarray
    skipped: int = 0

    def __post_init__(self) -> None:
        self.units = int(self.removals.sum()) + len(self.removals)
        self.sections = DOUBLY_CENSORED if self.skipped else RIGHT_CENSORED
        self.pivotal_failures = None if self.skipped else len(self.removals)

    @property
    def width(self) -> int:
        return len(self.removals)

    @cached_property
    def _plan(self) -> tuple[np.ndarray, np.ndarray]:
        seen = self.removals[self.skipped :]
        counts = np.zeros((1, len(self.sections), len(seen)))
        counts[0, 0], counts[0, 1], counts[0, 2:, 0] = 1, seen, self.skipped
        return 1 / np.cumsum(self.removals[::-1] + 1.0)[::-1], counts

    def draw(self, family: Family, params: np.ndarray, streams: Streams) -> Samples:
        mean_gap, counts = self._plan
        hazard = streams.exponential(len(mean_gap))
        kernels.accumulate(hazard, mean_gap)
        time, logs = family.time_and_log_at(params, hazard[:, self.skipped :])
        return Samples(time, counts, self.sections, logs=logs)

    def censored_fraction(self, family: Family, params: np.ndarray) -> float:
        return 1 - (len(self.removals) - self.skipped) / self.units


@dataclass(eq=False)
class Clocked(Scheme):
    """Progressive Type-II with a clock: Type-I, the hybrids, and the adaptive scheme."""

    removals: np.ndarray
    time: float
    least: int = 0
    adaptive: bool = False

    def __post_init__(self) -> None:
        self.units = int(self.removals.sum()) + len(self.removals)
        self.pivotal_failures = len(self.removals) if self.adaptive else None

    @property
    def width(self) -> int:
        return 3 * len(self.removals)

    def draw(self, family: Family, params: np.ndarray, streams: Streams) -> Samples:
        hazard = streams.exponential(len(self.removals))
        limits = _hazards_at(family, params, np.array([self.time]))
        counts = np.zeros((len(hazard), 2, len(self.removals)))
        plan = self.removals[None], float(self.units), limits.ravel(), self.least, self.adaptive
        kernels.run_with_clock(hazard, *plan, counts)
        time = family.time_at(params, hazard)
        np.copyto(time, self.time, where=hazard == limits)
        return Samples(time, counts)

    def censored_fraction(self, family: Family, params: np.ndarray) -> float:
        if self.least or self.removals.any():
            return super().censored_fraction(family, params)
        return float(np.exp(-_hazards_at(family, params, np.array([self.time]))[0, 0]))


@dataclass(eq=False)
class BinomialRemovals(Scheme):
    units: int
    failures: int
    probability: float

    def __post_init__(self) -> None:
        self.pivotal_failures = self.failures

    def draw(self, family: Family, params: np.ndarray, streams: Streams) -> Samples:
        rows, m = len(streams), self.failures
        # Binomial removals at each failure give every spare unit a geometric number of stays.
        with np.errstate(divide="ignore"):
            stays = streams.exponential(self.units - m, part=1) / abs(np.log1p(-self.probability))
        places = np.minimum(stays, m - 1).astype(np.int64) + m * np.arange(rows)[:, None]
        removals = np.bincount(places.ravel(), minlength=rows * m).reshape(rows, m).astype(float)
        hazard, counts = streams.exponential(m), np.zeros((rows, 2, m))
        kernels.run_with_clock(
            hazard, removals, float(self.units), np.array([np.inf]), 0, False, counts
        )
        return Samples(family.time_at(params, hazard), counts)


@dataclass(eq=False)
class Staged(Scheme):
    """Progressive Type-I. The last time ends the test."""

    units: int
    times: np.ndarray
    removals: np.ndarray  # at each time but the last

    @property
    def width(self) -> int:
        return 3 * (self.units + len(self.times))

    def draw(self, family: Family, params: np.ndarray, streams: Streams) -> Samples:
        hazard = streams.exponential(self.units + len(self.times))
        counts, stage = (
            np.zeros((len(hazard), 2, hazard.shape[1])),
            np.empty(hazard.shape, np.int64),
        )
        limits = _hazards_at(family, params, self.times)
        kernels.run_in_stages(
            hazard, np.r_[self.removals, np.inf], float(self.units), limits, counts, stage
        )
        return Samples(
            np.where(stage < 0, family.time_at(params, hazard), self.times[stage]), counts
        )


def earlier_of(lifetimes: np.ndarray, censoring_times: np.ndarray) -> Samples:
    """The samples that pairs of times give."""
    time = np.minimum(lifetimes, censoring_times)
    # The flag rides in the last bit, because sorting values is far quicker than sorting pairs.
    bits = time.view(np.int64)
    bits &= ~1
    bits |= censoring_times < lifetimes
    time.sort(axis=1)
    counts = np.empty((len(time), 2, time.shape[1]))
    np.bitwise_and(bits, 1, out=counts[:, 1], casting="unsafe")
    np.subtract(1, counts[:, 1], out=counts[:, 0])
    return Samples(time, counts)


@dataclass(eq=False)
class RandomCensoring(Scheme):
    units: int
    censor: Family
    values: dict[str, float] = field(default_factory=dict)  # of the censoring law

    @property
    def width(self) -> int:
        return 3 * self.units

    def draw(self, family: Family, params: np.ndarray, streams: Streams) -> Samples:
        lifetimes = family.time_at(params, streams.exponential(self.units))
        own = self.censor.matrix(self.values)
        return earlier_of(
            lifetimes, self.censor.time_at(own, streams.exponential(self.units, part=1))
        )

    def censored_fraction(self, family: Family, params: np.ndarray) -> float:
        hazard, log_weight = nodes(True)
        near = hazard < 40
        lifetimes = family.time_at(params, hazard[None, near])
        log_cdf = self.censor.curves(self.censor.matrix(self.values), lifetimes)[0, 0]
        return float(np.exp(log_cdf + log_weight[near]).sum())
