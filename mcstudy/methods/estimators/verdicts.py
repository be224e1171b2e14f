"""What the end of a search means: its status, and which parameters are at an edge.

- A strict maximum is `ok`, and so is one at a kink.
- If the objective is flat in variables that run to finite ends of their ranges while all others
  stay put, the maximum is on the `boundary`. Where those are ends of the support that meet the
  data, as the shifted exponential's location does, it is `ok`.
- If it is level among ordinary values, the parameters are `not_identifiable` from this sample.
- A run along a ridge, or to a singularity, has `no_maximum`.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.numerics.optimise.outcomes import CORNER, INFEASIBLE, LEVELLED, STUCK, Optimum
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import LOWER, Kind


class Signs(NamedTuple):
    far: float = 8.0  # a factor of 3,000 from an ordinary value
    flat: float = 1e-4  # a curvature e^u of a variable at its edge is below this once it is level
    at_rest: float = 0.02  # along a ridge steps are about 1; towards a maximum they vanish
    nearer: float = 100.0  # a move towards an edge that leaves the square of e^u a double
    fall: float = 1e-4  # at a true edge that move changes the objective only by a climb's error
    ordinary: float = 5.5  # just beyond the starts; a ridge levels off much further out
    astray: float = 4.0  # a search that is still rising beyond this is on a ridge
    level: float = 1e6  # with this variance, a unit step changes the objective by under 1e-6
    certain: float = -1e-6  # a log-likelihood above this gives grouped data probability 1


SIGNS = Signs()
_GROUPED = (Kind.LEFT, Kind.INTERVAL)


def is_grouped(samples: Samples) -> np.ndarray:
    """Whether no failure of a sample has a known time."""
    if not any(section.kind in _GROUPED for section in samples.sections):
        return np.zeros(len(samples), bool)
    return samples.count(*_GROUPED).sum(axis=1) == samples.failed


def too_few_inspections(space: Coordinates, samples: Samples) -> np.ndarray:
    """Whether grouped data read one cdf at fewer times than it has unknowns."""
    grouped = is_grouped(samples) & space.model.is_family
    if not grouped.any():
        return grouped
    times = np.where((samples.counts != 0).any(axis=1), samples.time, np.nan)
    if LOWER in samples.columns:
        starts = np.where(samples.count(Kind.INTERVAL) > 0, samples.columns[LOWER], np.nan)
        times = np.hstack([times, np.broadcast_to(starts, times.shape)])
    distinct = 1 + (np.diff(np.sort(times, axis=1), axis=1) > 0).sum(axis=1)
    return grouped & (distinct < len(space.free))


def judge(space: Coordinates, found: Optimum, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """For searches that did not converge: the status, and (p, rows) what is at an edge."""
    u, outcome, grouped = found.point, found.outcome, is_grouped(samples)
    falling, rising = np.array([space.finite_ends[name] for name in space.free]).T[:, :, None]
    meets_data = np.array([[name in space.ends] for name in space.free]) & (u < 0)
    flat = (np.abs(u) > SIGNS.far) & (np.abs(found.curvature) < SIGNS.flat)
    at_edge = flat & np.where(u < 0, falling, rising)
    at_rest = (at_edge | (~flat & (np.abs(found.step) < SIGNS.at_rest))).all(axis=0)
    edged = (outcome == LEVELLED) & at_edge.any(axis=0) & at_rest
    cornered = (outcome == LEVELLED) & (found.curvature == CORNER).any(axis=0)
    furthest = np.abs(u).max(axis=0)
    level = (outcome == LEVELLED) & (furthest < SIGNS.ordinary) & ~grouped & ~cornered
    few = too_few_inspections(space, samples)
    level |= few & (found.value < SIGNS.certain) & (outcome < INFEASIBLE)
    verdicts = {
        Status.NOT_IDENTIFIABLE: level,
        Status.OK: cornered | (edged & (at_edge <= meets_data).all(axis=0)),
        Status.BOUNDARY: edged,
        Status.UNDEFINED: outcome == INFEASIBLE,
        Status.NOT_CONVERGED: (outcome == STUCK) & (furthest < SIGNS.astray),
    }
    status = np.select(list(verdicts.values()), list(verdicts), Status.NO_MAXIMUM)
    return status, at_edge & edged & ~level
