"""Life tests that end by a stopping rule: Type-I, and the plain, progressive and adaptive hybrids.

The test is run from failure to failure. On the scale of the cumulative hazard, the gap to the next
is a standard exponential over the units at risk, whatever was decided from the earlier ones.
Balakrishnan and Kundu (2013), Hybrid censoring: models, inferential results and applications,
Computational Statistics and Data Analysis 57; for the adaptive scheme, Ng, Kundu and Chan (2009),
Naval Research Logistics 56.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcstudy.compiler.jit import kernel
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples, exponential
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme, hazards_at
from mcstudy.sampling.stopping import StoppingRule


@kernel
def _run_tests(
    hazard: np.ndarray,
    units: float,
    removals: np.ndarray,
    ranks: np.ndarray,
    limits: np.ndarray,
    counts: np.ndarray,
    stopped_by: np.ndarray,
    stopped_at: np.ndarray,
) -> None:
    """From exponential variates (rows, width) to cumulative hazards, in place.

    `limits` (rows or 1, deadlines + 1) has H at the deadline that holds from each of `ranks`, and
    last at the end of the removals. `ranks` ends in a 0, which no failure has. Where a deadline
    ends a test, `stopped_by` gets which, and `stopped_at` its column.
    """
    rows, width = hazard.shape
    for row in range(rows):
        limit, planned = limits[min(row, len(limits) - 1)], removals[min(row, len(removals) - 1)]
        deadline, until, next_rank, step = limit[0], limit[-1], ranks[1], 0
        at_risk, reached = units, 0.0
        for j in range(width):
            reached += hazard[row, j] / at_risk
            if reached > deadline:
                counts[row, 1, j], stopped_by[row], stopped_at[row] = at_risk, step, j
                reached = deadline
                break
            hazard[row, j], counts[row, 0, j], at_risk = reached, 1.0, at_risk - 1
            if j + 1 == next_rank:
                step += 1
                deadline, next_rank = limit[step], ranks[step + 1]
                if reached > deadline:
                    counts[row, 1, j] = at_risk
                    break
            if j < len(planned) and reached <= until:
                counts[row, 1, j], at_risk = planned[j], at_risk - planned[j]
            if at_risk <= 0:
                break
        hazard[row, j:] = reached


@kernel
def _fill_from(time: np.ndarray, start: np.ndarray, deadline: np.ndarray) -> None:
    """A deadline itself, which the round trip through H would round."""
    for row in range(len(time)):
        time[row, start[row] :] = deadline[row]


@dataclass(frozen=True)
class BinomialRemovals:
    """At each failure, each unit that `failures` does not need goes with this probability.

    Yuen and Tse (1996), Journal of Statistical Computation and Simulation 55.
    """

    failures: int
    probability: float

    def draw(self, units: int, streams: Streams) -> np.ndarray:
        """(rows, failures - 1). Every spare unit stays for a geometric number of failures."""
        rows, m = len(streams), self.failures
        with np.errstate(divide="ignore"):
            stays = streams.exponential(units - m, part=1) / abs(np.log1p(-self.probability))
        places = np.minimum(stays, m - 1).astype(np.int64) + m * np.arange(rows)[:, None]
        removals = np.bincount(places.ravel(), minlength=rows * m).reshape(rows, m)
        return np.ascontiguousarray(removals[:, :-1], dtype=float)


@dataclass(eq=False)
class Hybrid(Scheme):
    """All the survivors go when the rule is met, and the test also ends when none is left.

    `removals` are those at the first failures. Of a progressive plan they are all but the last,
    since a test that runs past its last planned failure keeps those units.
    """

    units: int
    rule: StoppingRule
    removals: np.ndarray | BinomialRemovals | None = None
    removals_until: float = math.inf  # the adaptive scheme withdraws none after this time

    def __post_init__(self) -> None:
        self.pivotal_failures = None if self.rule.has_times else self.rule.most_failures
        self.waits_for_failures = self.rule.deadline(0) == math.inf

    @property
    def width(self) -> int:
        drawn = self.units if isinstance(self.removals, BinomialRemovals) else 0
        return max(3 * (self.rule.most_failures or self.units), drawn)

    def draw(self, law: LifetimeLaw, params: np.ndarray, streams: Streams) -> Samples:
        if isinstance(self.removals, BinomialRemovals):
            removals = self.removals.draw(self.units, streams)
        else:
            removals = np.zeros((1, 0)) if self.removals is None else self.removals[None]
        ranks, times = map(np.array, zip(*self.rule.deadlines, strict=True))
        limits = hazards_at(law, params, np.r_[times, self.removals_until])
        hazard = streams.exponential(self.rule.most_failures or self.units)
        rows, width = hazard.shape
        counts, by, at = np.zeros((rows, 2, width)), np.zeros(rows, np.int64), np.full(rows, width)
        _run_tests(hazard, float(self.units), removals, np.r_[ranks, 0], limits, counts, by, at)
        time, logs = law.time_and_log_at(params, hazard)
        if time is None:  # a deadline must be the very number given, not the exp of its log
            assert logs is not None
            time = exponential(logs)
        _fill_from(time, at, times[by])
        if logs is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                _fill_from(logs, at, np.log(times)[by])
        return Samples(time, counts, logs=logs)

    def censored_fraction(self, law: LifetimeLaw, params: np.ndarray) -> float:
        if self.pivotal_failures:
            return 1 - self.pivotal_failures / self.units
        if self.removals is None and len(self.rule.deadlines) == 1:
            return float(np.exp(-hazards_at(law, params, np.array([self.rule.deadline(0)]))[0, 0]))
        return super().censored_fraction(law, params)
