"""Life tests that are visited at fixed times, at each of which some survivors may be withdrawn.

Between visits the gaps between failures are, on the scale of the cumulative hazard, standard
exponentials over the units at risk. The survivors have no memory on that scale, so each gap after a
visit starts afresh. Progressive Type-I censoring times the failures: Cohen (1963), Technometrics 5.
Interval censoring only counts them: Aggarwala (2001), Communications in Statistics - Theory and
Methods 30.
"""

from dataclasses import dataclass

import numpy as np

from mcstudy.compiler.jit import kernel
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme, hazards_at
from mcstudy.sampling.sections import LOWER, RIGHT_CENSORED, Kind, Section

ROUNDING = 1e-9  # keeps a share such as 0.29 of 100 units from falling to 28


@kernel
def _run_tests(
    hazard: np.ndarray,
    units: float,
    removals: np.ndarray,
    shares: np.ndarray,
    limits: np.ndarray,
    counts: np.ndarray,
    visit_of: np.ndarray,
) -> None:
    """From exponential variates (rows, units + visits) to cumulative hazards, in place.

    `limits` (rows or 1, visits) has H at each visit. `visit_of` gets, for each column, the visit
    that it is or that follows it.
    """
    rows, width = hazard.shape
    for row in range(rows):
        limit = limits[min(row, len(limits) - 1)]
        at_risk, reached, visit, mark = units, 0.0, 0, 0
        for j in range(width):
            if at_risk > 0:
                failure, mark = reached + hazard[row, j] / at_risk, visit
                if failure <= limit[visit]:
                    reached, counts[row, 0, j] = failure, 1.0
                else:
                    removed = removals[visit] + np.floor(shares[visit] * at_risk + ROUNDING)
                    reached, counts[row, 1, j] = limit[visit], min(removed, at_risk)
                    visit += 1
                at_risk -= counts[row, 0, j] + counts[row, 1, j]
            hazard[row, j], visit_of[row, j] = reached, mark


@dataclass(eq=False)
class ProgressiveTypeI(Scheme):
    """The last time ends the test."""

    units: int
    times: np.ndarray
    removals: np.ndarray  # at each time but the last: a number of the survivors,
    shares: np.ndarray  # and a share of them, rounded down

    waits_for_failures = False

    @property
    def width(self) -> int:
        return 3 * (self.units + len(self.times))

    def _run(
        self, limits: np.ndarray, streams: Streams
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        hazard = streams.exponential(self.units + len(self.times))
        counts, visit = (
            np.zeros((len(hazard), 2, hazard.shape[1])),
            np.empty(hazard.shape, np.int64),
        )
        plan = np.r_[self.removals, 0.0], np.r_[self.shares, 1.0]
        _run_tests(hazard, float(self.units), *plan, limits, counts, visit)
        return hazard, counts, visit

    def draw(self, law: LifetimeLaw, params: np.ndarray, streams: Streams) -> Samples:
        limits = hazards_at(law, params, self.times)
        hazard, counts, visit = self._run(limits, streams)
        at_visit = hazard == np.take_along_axis(limits, visit, axis=1)
        return Samples(np.where(at_visit, self.times[visit], law.time_at(params, hazard)), counts)


class IntervalCensoring(ProgressiveTypeI):
    """The same test, with a column for each inspection: the failures found and the removals."""

    sections = (*RIGHT_CENSORED, Section(Kind.LEFT), Section(Kind.INTERVAL))

    def draw(self, law: LifetimeLaw, params: np.ndarray, streams: Streams) -> Samples:
        _, events, visit = self._run(hazards_at(law, params, self.times), streams)
        rows, visits = len(streams), len(self.times)
        places = (visit + visits * np.arange(rows)[:, None]).ravel()
        failed, removed = (
            np.bincount(places, events[:, kind].ravel(), rows * visits).reshape(rows, visits)
            for kind in range(2)
        )
        counts = np.zeros((rows, len(self.sections), visits))
        counts[:, 1], counts[:, 2, 0], counts[:, 3, 1:] = removed, failed[:, 0], failed[:, 1:]
        lower = np.r_[self.times[0], self.times[:-1]]  # the first has no units
        return Samples(np.tile(self.times, (rows, 1)), counts, self.sections, {LOWER: lower[None]})
