"""Points spread over a likelihood region and its ridges, against which profile limits are checked.

They are the profile traces of the search's variables (Bates and Watts 1988, Nonlinear Regression
Analysis and Its Applications, section 6.1), carried on through any dip, and the local maxima that
far starts lead to. They do not depend on the estimands.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.intervals.penalty import MODERATE, PenalisedSearch, starts_at
from mcstudy.sampling.sections import Sections
from mcstudy.symbolic.expr import symbol, total

# From the estimate, in variables for which 1 is a moderate change. The last is the end of a ridge.
_DISTANCES = (0.3, 0.7, 1.2, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0)
_DEEPEST_DIP = 8.0  # in log-likelihood below the region; a trace that falls further has left it
_NO_PENALTY = 1e100  # as a unit


class Points(NamedTuple):
    """Each of the 2 p traces in turn, from the estimate outward; NaN where there is no point."""

    point: np.ndarray  # (p, rows, points)
    log_likelihood: np.ndarray  # (rows, points)

    def outermost(self, eligible: np.ndarray) -> np.ndarray:
        """(rows, 2 p, p): of each trace, the last of its `eligible` (rows, points)."""
        p, rows, _ = self.point.shape
        eligible = eligible.reshape(rows, 2 * p, -1)[:, :, : len(_DISTANCES)]
        last = (eligible * np.arange(len(_DISTANCES))).argmax(axis=2)[None, :, :, None]
        found = np.take_along_axis(self.point.reshape(p, rows, 2 * p, -1), last, axis=3)[..., 0]
        return np.moveaxis(np.where(eligible.any(axis=2), found, np.nan), 0, -1)


class RegionSurvey:
    def __init__(self, mle: Maximiser, sections: Sections) -> None:
        weights = [symbol(f"#along{j}") for j in range(len(mle.space.u))]
        level = total((1.0, w * u) for w, u in zip(weights, mle.space.u, strict=True))
        self._search = PenalisedSearch(mle, sections, level, weights)

    def __call__(
        self, rows: Rows, top: np.ndarray, floor: np.ndarray, starts: np.ndarray
    ) -> Points:
        """The region is above `floor`. `starts` is (rows, candidates, p)."""
        found = []
        for j in range(len(top)):
            for sign in (-1, 1):
                found += self._trace(rows, top, floor, j, sign)
                outward = sign * (starts[:, :, j] - top[j, :, None]) > 1
                own = np.where(outward[:, :, None], starts, np.nan)
                found.append(self._maximum(rows, own, j, top[j], _NO_PENALTY))
        point, height = (np.stack(part, axis=-1) for part in zip(*found, strict=True))
        return Points(point, height)

    def _trace(
        self, rows: Rows, top: np.ndarray, floor: np.ndarray, j: int, sign: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        # From an estimate on a boundary, the trace begins where the variable starts to matter.
        origin = sign * np.maximum(sign * top[j], -MODERATE)
        found, at, before, last = [], np.arange(len(floor)), top, top
        for distance in _DISTANCES:
            point, height = np.full_like(top, np.nan), np.full(len(floor), np.nan)
            if len(at):
                target = origin[at] + sign * distance
                heading = (last - before)[:, at]
                onward = last[:, at] + heading * (target - last[j, at]) / heading[j]
                starts = np.hstack([starts_at(last[:, at]), onward.T[:, None]])
                point[:, at], height[at] = self._maximum(rows.take(at), starts, j, target, 1.0)
            found.append((point, height))
            at, before, last = at[height[at] > floor[at] - _DEEPEST_DIP], last, point
        return found

    def _maximum(
        self, rows: Rows, starts: np.ndarray, j: int, target: np.ndarray, unit: float
    ) -> tuple[np.ndarray, np.ndarray]:
        others = np.r_[unit, 0, 0, np.arange(starts.shape[2]) == j]
        point, _, _ = self._search(rows, starts, [target, others[:, None] + 0 * target], tries=1)
        return point, self._search.log_likelihood(rows, point)
