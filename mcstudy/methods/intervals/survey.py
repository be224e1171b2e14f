"""Points spread over a likelihood region and its ridges, against which profile limits are checked.

They are the profile traces of the search's variables (Bates and Watts 1988, Nonlinear Regression
Analysis and Its Applications, section 6.1), carried on through any dip, and the local maxima that
far starts lead to. They do not depend on the estimands.

The trace of a shift or a stretch of time soon turns into a ridge of the shapes, where it is slow,
and which their own traces follow too. So it is made in longer steps and left there, unless the
sample is in doubt: it has few failures or an extreme estimate, or a trace has failed, or has turned
upward near the region.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import kernel, subroutine
from mcstudy.compiler.packing import Rows
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.starts import WIDE, Starts
from mcstudy.methods.intervals.climbs import (
    CAREFUL,
    CONVERGED,
    HEIGHT,
    MODERATE,
    NAMES,
    ORIGIN,
    POINT,
    ROUGH,
    UNIT,
    Penalty,
    copy,
    load,
    search,
    search_from,
    starts_at,
)
from mcstudy.methods.intervals.penalty import PenalisedSearch
from mcstudy.numerics.optimise.multistart import rate_starts
from mcstudy.sampling.sections import Sections
from mcstudy.symbolic.expr import symbol, total

# From the estimate, in variables for which 1 is a moderate change. The last is the end of a ridge.
_DISTANCES = (0.3, 0.7, 1.2, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0)
_DEEPEST_DIP = 8.0  # in log-likelihood below the region; a trace that falls further has left it
_RIDGE = 3.0  # a shape further than this from its estimate is on a ridge
_CLEAR = 2.0  # in log-likelihood: a trace that rises further below the region raises no doubt
_ON_EDGE = 0.05  # nearer than this to the region's edge, a rough height may be on the wrong side
_FEW_FAILURES = 20  # with fewer, a shape's trace can lose a ridge that another trace finds
_RISE = 1e-3  # less is the error of a rough search
_GROWING = 30.0  # a shift so large is on a ridge
_LAST_STEP = 0.95  # of its reach: where a trace ends that the shift could not follow
_NO_PENALTY = 1e100  # as a unit


class Points(NamedTuple):
    """Each of the 2 p traces in turn, from the estimate outward; NaN where there is no point."""

    point: np.ndarray  # (rows, points, p)
    log_likelihood: np.ndarray  # (rows, points)
    in_doubt: np.ndarray  # (rows,)
    whole: np.ndarray  # (rows, traces): it was followed along its ridge

    def outermost(self, eligible: np.ndarray) -> np.ndarray:
        """Of each whole trace, only the last of its `eligible` (rows, points)."""
        by_trace = eligible.reshape(len(eligible), -1, len(_DISTANCES) + 1)
        places = by_trace * np.r_[1 : len(_DISTANCES) + 1, 0].astype(np.int8)
        last = (places > 0) & (places == places.max(axis=2, keepdims=True))
        return (last & self.whole[:, :, None]).reshape(eligible.shape)


class RegionSurvey:
    def __init__(self, mle: Maximiser, sections: Sections) -> None:
        weights = [symbol(f"#along{j}") for j in range(len(mle.space.u))]
        level = total((1.0, w * u) for w, u in zip(weights, mle.space.u, strict=True))
        self._search = PenalisedSearch(mle, sections, level, weights)
        self._space, self._shapes = mle.space, ~self._search.of_time

    def __call__(
        self,
        rows: Rows,
        top: np.ndarray,
        peak: np.ndarray,
        drop: float,
        starts: Starts,
        failed: np.ndarray,
    ) -> Points:
        """The region is within `drop` of the `peak` at `top`."""
        p, count = top.shape
        far = starts.candidates(WIDE) if self._space.location else starts.far_and_wide()
        prepared = self._search.prepared(rows, [np.zeros((NAMES + p, count))], far.shape[1])
        ends = np.full((count, 2 * p, len(_DISTANCES) + 1, POINT + p), np.nan)
        in_doubt = (failed < _FEW_FAILURES) | (np.abs(top) > MODERATE).any(axis=0)
        in_doubt |= self._space.relabels or not self._space.location
        given = top.T.copy(), peak, drop, np.require(far, float, ["C", "W"]), self._shapes, in_doubt
        _survey_rows(*prepared, *given, ends)
        ends = ends.reshape(count, -1, POINT + p)
        whole = in_doubt[:, None] | np.repeat(self._shapes, 2)
        return Points(ends[:, :, POINT:].copy(), ends[:, :, HEIGHT].copy(), in_doubt, whole)


@subroutine
def _predict(
    penalty: Penalty, before: np.ndarray, last: np.ndarray, j: int, to: float, out: np.ndarray
) -> bool:
    """Along the secant, until variable j is at `to`. False if it stops short, at the shift's reach.

    Where the stretch tends to 0, the shift is linear in its reciprocal and not in its log.
    """
    shift, stretch = penalty.task.search.shift, penalty.task.search.stretch
    share = whole = (to - last[j]) / (last[j] - before[j])
    a, b, fall = before[shift], last[shift], before[stretch] - last[stretch]
    edged = shift >= 0 and j != shift and fall > 0 and abs(b) > max(abs(a), 1.0)
    rate = (b - a) / -math.expm1(-fall)
    if edged and abs(b) > _GROWING:
        most = math.log1p((_LAST_STEP * penalty.reach[0, shift] - abs(b)) / abs(rate)) / fall
        share = most if most < share else share
    for i in range(len(out)):
        out[i] = last[i] + share * (last[i] - before[i])
    if edged:
        out[shift] = b + rate * math.expm1(share * fall)
    return not share < whole


@subroutine
def _trace(
    penalty: Penalty,
    top: np.ndarray,
    floor: float,
    shapes: np.ndarray,
    in_doubt: bool,
    way: int,
    ends: np.ndarray,
) -> bool:
    """Of variable way // 2, downward or upward. Returns whether it raises a doubt."""
    constants, starts, j, sign = penalty.constants, penalty.starts, way // 2, 2.0 * (way % 2) - 1
    for i in range(len(top)):
        constants[NAMES + i] = i == j
    # From an estimate on a boundary, the trace begins where the variable starts to matter.
    origin, before, last = sign * max(sign * top[j], -MODERATE), top, top
    doubt, earlier, goes_on = False, -math.inf, True
    stride = 1 if in_doubt or shapes[j] else 2
    for k in range(stride - 1, len(_DISTANCES), stride):
        constants[ORIGIN], constants[UNIT] = origin + sign * _DISTANCES[k], 1.0
        count = starts_at(last, starts)
        if k >= stride:
            goes_on = _predict(penalty, before, last, j, constants[ORIGIN], starts[count])
            constants[ORIGIN] = constants[ORIGIN] if goes_on else starts[count, j]
            count += 1
        search_from(penalty, count, 1, ROUGH, ends[k])
        before, last, on_ridge = last, ends[k, POINT:], False
        for i in range(len(top)):
            on_ridge |= shapes[i] and abs(last[i] - top[i]) > _RIDGE
        if on_ridge and abs(floor - ends[k, HEIGHT]) < _ON_EDGE:
            copy(last, starts[0])
            search_from(penalty, 1, 1, CAREFUL, ends[k])
        depth = floor - ends[k, HEIGHT]
        doubt |= not ends[k, CONVERGED] or depth < min(_CLEAR, earlier - _RISE)
        if not (goes_on and depth < _DEEPEST_DIP) or (on_ridge and not (in_doubt or shapes[j])):
            break
        earlier = depth
    return doubt


@kernel
def _survey_rows(
    penalty: Penalty,
    rows: Rows,
    tops: np.ndarray,
    peak: np.ndarray,
    drop: float,
    far_starts: np.ndarray,
    shapes: np.ndarray,
    in_doubt: np.ndarray,
    ends: np.ndarray,
) -> None:
    merit, outward = penalty.merit[1], penalty.merit[2]
    for row in range(len(tops)):
        load(penalty, rows, row)
        top, starts = tops[row], far_starts[min(row, len(far_starts) - 1)]
        penalty.constants[UNIT], floor = _NO_PENALTY, peak[row] - drop
        rate_starts(penalty.task, starts, merit)
        for way in range(ends.shape[1]):
            j, sign = way // 2, 2.0 * (way % 2) - 1
            for k in range(len(starts)):
                outward[k] = merit[k] if sign * (starts[k, j] - top[j]) > 1 else -math.inf
            search(penalty, starts, outward, 1, ROUGH, top, peak[row], ends[row, way, -1])
        # The shapes go first. A doubt that another trace raises has those traced again, in full.
        for turn in range(3):
            thorough = in_doubt[row]
            for way in range(ends.shape[1]):
                if shapes[way // 2] == (turn == 0):
                    ends[row, way, :-1] = math.nan
                    in_doubt[row] |= _trace(
                        penalty, top, floor, shapes, thorough, way, ends[row, way]
                    )
            if turn and thorough == in_doubt[row]:
                break
