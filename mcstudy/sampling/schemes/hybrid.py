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
from mcstudy.sampling.samples import Samples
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
) -> None:
    """From exponential variates (rows, width) to cumulative hazards, in place.

    `limits` (rows or 1, deadlines + 1) has H at the deadline that holds from each of `ranks`, and
    last at the end of the removals. `stopped_by` gets the deadline that ended a test, if one did.
    """
    rows, width = hazard.shape
    for row in range(rows):
        limit, planned = limits[min(row, len(limits) - 1)], removals[min(row, len(removals) - 1)]
        at_risk, reached, step = units, 0.0, 0
        for j in range(width):
            if at_risk > 0:
                failure = reached + hazard[row, j] / at_risk
                if failure <= limit[step]:
                    if step + 1 < len(ranks) and ranks[step + 1] == j + 1:
                        step += 1
                    removed = planned[j] if j < len(planned) and failure <= limit[-1] else 0.0
                    if failure > limit[step]:
                        removed = at_risk - 1
                    counts[row, 0, j], counts[row, 1, j] = 1.0, removed
                    reached, at_risk = failure, at_risk - 1 - removed
                else:
                    counts[row, 1, j], stopped_by[row] = at_risk, step
                    reached, at_risk = limit[step], 0.0
            hazard[row, j] = reached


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
        counts, stopped_by = np.zeros((len(hazard), 2, hazard.shape[1])), np.full(len(hazard), -1)
        _run_tests(hazard, float(self.units), removals, ranks, limits, counts, stopped_by)
        time = law.time_at(params, hazard)
        at_deadline = hazard == np.where(stopped_by < 0, np.nan, hazard[:, -1])[:, None]
        np.copyto(time, times[stopped_by, None], where=at_deadline)
        return Samples(time, counts)

    def censored_fraction(self, law: LifetimeLaw, params: np.ndarray) -> float:
        if self.pivotal_failures:
            return 1 - self.pivotal_failures / self.units
        if self.removals is None and len(self.rule.deadlines) == 1:
            return float(np.exp(-hazards_at(law, params, np.array([self.rule.deadline(0)]))[0, 0]))
        return super().censored_fraction(law, params)
