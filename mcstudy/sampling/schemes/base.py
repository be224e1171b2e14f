"""What a scheme is: a law of lifetimes in, a block of samples out.

Every sampler works on the scale of the cumulative hazard H, where each lifetime is standard
exponential, and turns to times last. So it needs of a law only H and its inverse.
"""

from typing import Protocol

import numpy as np

from mcstudy.families.family import Family
from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import RIGHT_CENSORED, Sections
from mcstudy.sampling.tabulated import sampler

# Lifetimes simulated for a censored fraction that has no formula: its error is about 0.1%.
FRACTION_DRAWS = 400_000


class LifetimeLaw(Protocol):
    """The lifetime of one unit; a Family is one. `params` has one row for all, or one for each."""

    def cumulative_hazard(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        """H, of the shape of `x`: (rows, width). At inf it is -log of the cure fraction."""

    def time_at(self, params: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """The inverse of H; infinite for a hazard that is never reached."""

    def time_and_log_at(
        self, params: np.ndarray, hazard: np.ndarray, room: np.ndarray | None = None
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """`time_at`, its log, or both, as Samples takes them. They may be put in `room`, which is
        flat, at least twice as large as `hazard`, and may begin with it."""

    def support(self, params: np.ndarray) -> np.ndarray:
        """(2, rows): the least and the greatest lifetime."""


def hazards_at(law: LifetimeLaw, params: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(rows of params, times). An infinite time, of either sign, stands for itself."""
    finite = np.isfinite(times)
    hazards = np.tile(times, (len(params), 1))
    if finite.any():
        hazards[:, finite] = law.cumulative_hazard(params, np.ascontiguousarray(hazards[:, finite]))
    return hazards


def by_unit(params: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, tuple[int, ...]]:
    """Parameters that may have a middle axis for the units, as a law takes them; and the shape
    that arrays of (rows, units) must then have."""
    if params.ndim == 2 or params.shape[1] == 1:
        return params.reshape(len(params), -1), shape
    each = np.broadcast_to(params, (*shape, params.shape[2])).reshape(-1, params.shape[2])
    return each, (len(each), 1)


def never_failing(law: LifetimeLaw, params: np.ndarray) -> float:
    """The share of lifetimes that are infinite, for one row of parameters."""
    return float(np.exp(-law.cumulative_hazard(params, np.array([[np.inf]]))[0, 0]))


class Scheme:
    units: int  # put on test
    # The number of failures where it is fixed and their normalised spacings are independent
    # exponentials, which is what the exact pivots need.
    pivotal_failures: int | None = None
    sections: Sections = RIGHT_CENSORED  # of its samples
    masked = 0.0  # the share of failures whose cause is hidden
    waits_for_failures = True  # so it might never end if some units never fail

    @property
    def width(self) -> int:
        """About how many numbers one sample takes."""
        return self.units

    @property
    def complete(self) -> bool:
        return self.sections == RIGHT_CENSORED and self.pivotal_failures == self.units

    @property
    def own_families(self) -> tuple[Family, ...]:
        """Those of its censoring times and ages of entry, which are part of a cell's identity."""
        return ()

    def draw(self, law: LifetimeLaw, params: np.ndarray, streams: Streams, /) -> Samples:
        """A sample for each stream. `params` has one row for all, or a row for each."""
        raise NotImplementedError

    def simulate(self, model: Model, params: np.ndarray, streams: Streams) -> Samples:
        """`draw` from a model. A scheme for several populations overrides this instead."""
        return self.draw(sampler(model.family), params, streams)

    def alone_in(self, arms: set[int]) -> "Scheme | None":
        """The ordinary scheme of these arms' units, if they are one group on a test of its own."""
        return None

    def censored_fraction(self, law: LifetimeLaw, params: np.ndarray, /) -> float:
        """The expected share of units whose failure is not seen; simulated if need be."""
        streams = Streams.of("censored fraction", 0, max(1, FRACTION_DRAWS // self.width))
        return float(1 - self.draw(law, params, streams).failed.mean() / self.units)
