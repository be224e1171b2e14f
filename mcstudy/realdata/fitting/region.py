"""What a joint confidence region of the two-parameter exponential says about real data."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.methods.exponential.regions import Regions
from mcstudy.models.estimands import Estimand

_RINGS = 64
_EVERY = 8  # of the outline's points, on the rings within it


class Region:
    """Its intervals and its band all hold together, with probability at least `level`."""

    def __init__(self, regions: Regions, estimand: Callable[[str], Estimand]) -> None:
        self.kind, self.level, self.area = regions.kind, regions.level, float(regions.area[0])
        self._regions, self._estimand = regions, estimand

    def __repr__(self) -> str:
        return f"{self.kind} region of level {self.level:g} and area {self.area:.6g}"

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The location and the scale around its edge."""
        edge = self._regions.outline()
        return edge["location"][0], edge["scale"][0]

    def contains(self, location: float, scale: float) -> bool:
        """The test of a point: False rejects it, at 1 - `level`."""
        return bool(scale > 0 and self._regions.contains(location, scale)[0])

    def interval(self, formula: str) -> tuple[float, float]:
        """The range over the region of a function of the parameters, such as "sf(20)"."""
        # An extreme may lie inside. Rays from a point within reach all of it, as each region is
        # convex in its pivots, of which 1 / scale and location / scale are linear functions.
        location, scale = self.outline()
        edge = np.array([location / scale, 1 / scale])
        centre, shares = edge.mean(axis=1)[:, None, None], np.linspace(0, 1, _RINGS)[:-1, None]
        ratio, rate = (centre + shares * (edge[:, None, ::_EVERY] - centre)).reshape(2, -1)
        points = {"location": np.r_[location, ratio / rate], "scale": np.r_[scale, 1 / rate]}
        with np.errstate(all="ignore"):
            values = self._estimand(formula)(points)
        return float(values.min()), float(values.max())

    def band(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper limits for the whole distribution function."""
        location, scale = self.outline()
        times = np.asarray(times, dtype=float)
        ends = np.empty((2, times.size))
        for k, time in enumerate(times.flat):
            hazard = (time - location) / scale
            ends[:, k] = hazard.min(), hazard.max()
        lower, upper = -np.expm1(-np.maximum(ends, 0)).reshape(2, *times.shape)
        return lower, upper
