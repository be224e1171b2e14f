"""The searches of a penalised likelihood (penalty.py), for one sample at a time, in kernels.

A point is w[:p] of the optimiser's workspace. Nuisance variables may go much further here than in
a fit, since a limit can lie far along a ridge. If the formula has lost its digits where a search
ends, the search is made again within a safe reach.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.compiler.packing import Rows
from mcstudy.numerics.optimise.multistart import (
    Effort,
    Task,
    climb_and_rank,
    load_row,
    next_start,
    rate_starts,
)
from mcstudy.numerics.optimise.outcomes import INFEASIBLE, LEVELLED
from mcstudy.numerics.optimise.rounding import CHECK
from mcstudy.numerics.optimise.steps import BASE, BEST, TRIAL
from mcstudy.numerics.optimise.tolerances import CONVERGENCE

WEIGHT = 25.0  # with a standard error as the unit, h falls short of its target by about 4%
MODERATE = 5.0  # within it, a variable is far enough from its boundary to have a slope
_ON_BOUNDARY = 8.0  # beyond it a variable may have none
_OVERFLOWING = 100.0  # a log beyond it is of a parameter near the end of the doubles
_NEARLY = 0.5  # of its reach, which a variable passes only on a ridge
_TRIES = 4  # searches for a rival branch, from the best surveyed points that lie apart
# Unless a sample is in doubt they are fewer, and none starts so near the known branch or so far
# below the region.
_FEWER_TRIES, _OWN_BRANCH, _DEEPEST_START = 2, 1.0, 1.5
# A rough climb ends with a Newton step that promises under ten times this, so that its height is
# right to about 1e-5.
ROUGH, CAREFUL = Effort(1e-4, 300), Effort(CONVERGENCE.gain, 300)
BRIEF = Effort(ROUGH.gain, 30)  # only a climb along a curved ridge takes longer
ORIGIN, UNIT, TARGET, DAMPING, NAMES = range(5)  # the places of the penalty's constants
# The columns of the end of a search, as in a ProfilePoint.
H, HEIGHT, CONVERGED, OVERFLOWED, AT_REACH, PULL, POINT = range(7)


class Penalty(NamedTuple):
    task: Task  # of the penalised objective, with room for the ends of one sample
    picks: np.ndarray
    likelihood: int  # programs: the log-likelihood's value and jet, and the level of the estimand
    jet: int
    level: int
    reach: np.ndarray  # (2, p): the usual limits of the variables, and the safe ones
    constants: np.ndarray  # the penalty's own, which are a part of the workspace
    starts: np.ndarray  # room: (4, p)
    merit: np.ndarray  # and (3, candidates)


@subroutine
def load(penalty: Penalty, rows: Rows, row: int) -> None:
    task = penalty.task
    load_row(rows, row, len(task.limits), task.w, task.data, penalty.picks)


@subroutine
def value_of(penalty: Penalty, program: int) -> float:
    task = penalty.task
    invoke(program, task.w, task.data, task.w[TRIAL:], 0, task.stride)
    return task.w[TRIAL]


@subroutine
def copy(source: np.ndarray, to: np.ndarray) -> None:
    """As much as `to` holds."""
    for i in range(len(to)):
        to[i] = source[i]


@subroutine
def starts_at(point: np.ndarray, starts: np.ndarray) -> int:
    """And one drawn inside, since from deep on a boundary a search cannot find its way back.
    Returns how many of `starts` that fills."""
    count = 1
    for i in range(starts.shape[1]):
        starts[0, i], starts[1, i] = point[i], max(point[i], -MODERATE)
        count = count if point[i] > -_ON_BOUNDARY else 2
    return count


@subroutine
def _is_noisy(penalty: Penalty) -> bool:
    """The test of `rounding.is_noisy`, at the workspace's point."""
    w, p, noisy = penalty.task.w, len(penalty.task.limits), False
    allowed = CHECK.slope + CHECK.relative_slope * abs(value_of(penalty, penalty.jet))
    copy(w[TRIAL + 1 :], w[BASE : BASE + p])
    for j in range(p):
        here = w[j]
        w[j] = here + CHECK.step
        ahead = value_of(penalty, penalty.likelihood)
        w[j] = here - CHECK.step
        behind = value_of(penalty, penalty.likelihood)
        w[j] = here
        noisy |= not abs((ahead - behind) / (2 * CHECK.step) - w[BASE + j]) < allowed
    return noisy


@subroutine
def search(
    penalty: Penalty,
    starts: np.ndarray,
    merit: np.ndarray,
    tries: int,
    effort: Effort,
    known: np.ndarray,
    known_value: float,
    end: np.ndarray,
) -> float:
    """Climbs from the best `tries` of the starts, and fills `end`. Returns the objective there.

    A climb is given up once it heads for a maximum that is `known`. The end is NaN, and the
    objective -inf, if no climb has another.
    """
    task, left = penalty.task, penalty.merit[0]
    w, highest, p, overflowed = task.w, task.highest, len(task.limits), False
    for attempt in range(2):
        copy(penalty.reach[attempt], task.limits)
        copy(merit, left[: len(starts)])
        copy(known, w[BEST : BEST + p])
        highest.value[0], highest.outcome[0], climbs = -math.inf, INFEASIBLE, 0
        while climbs < tries and next_start(task, starts, left) >= 0:
            rival = max(highest.value[0], known_value)
            climbs += climb_and_rank(task, 0, rival, effort) != INFEASIBLE
        if highest.outcome[0] == INFEASIBLE:
            end[:] = math.nan
            end[CONVERGED], end[OVERFLOWED], end[AT_REACH] = False, overflowed, False
            return -math.inf
        far = at_reach = False
        for i in range(p):
            w[i] = end[POINT + i] = highest.point[i, 0]
            overflowed |= abs(w[i]) > _OVERFLOWING and penalty.reach[0, i] < CONVERGENCE.linear
            far |= abs(w[i]) > penalty.reach[1, i]
            at_reach |= abs(w[i]) > _NEARLY * penalty.reach[0, i]
            at_reach |= abs(abs(w[i]) - penalty.reach[1, i]) < CONVERGENCE.at_limit
        end[AT_REACH] = at_reach
        if overflowed or not (far and _is_noisy(penalty)):
            break
        overflowed = True
    constants, end[PULL] = penalty.constants, 0.0
    if end[AT_REACH]:
        value_of(penalty, task.search.jet)
        for i in range(p):
            if abs(w[i]) > task.limits[i] - CONVERGENCE.at_limit:
                end[PULL] += w[TRIAL + 1 + i] * w[i]
    end[H] = (value_of(penalty, penalty.level) - constants[ORIGIN]) / constants[UNIT]
    end[HEIGHT] = value_of(penalty, penalty.likelihood)
    end[CONVERGED] = highest.outcome[0] <= LEVELLED
    end[OVERFLOWED] = overflowed and not end[CONVERGED]
    return highest.value[0]


@subroutine
def search_from(penalty: Penalty, count: int, tries: int, effort: Effort, end: np.ndarray) -> float:
    """From the first `count` of the penalty's own starts."""
    starts, merit = penalty.starts[:count], penalty.merit[1]
    rate_starts(penalty.task, starts, merit)
    return search(penalty, starts, merit, tries, effort, starts[0], -math.inf, end)


@kernel
def search_rows(penalty: Penalty, rows: Rows, near: np.ndarray, ends: np.ndarray) -> None:
    for row in range(len(ends)):
        load(penalty, rows, row)
        count = starts_at(near[row], penalty.starts)
        search_from(penalty, count, count, CAREFUL, ends[row])


@kernel
def rival_rows(
    penalty: Penalty,
    rows: Rows,
    near: np.ndarray,
    points: np.ndarray,
    heights: np.ndarray,
    ridges: np.ndarray,
    floor: np.ndarray,
    in_doubt: np.ndarray,
    end: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Looks for other maxima than the one `near`: from the best few of the `points` (rows, points,
    p), whose log-likelihoods are `heights`, and then from all that `ridges` marks. `ends` (2, rows,
    columns) gets from each of the two sets the end that is highest at h = 0."""
    task, constants, count = penalty.task, penalty.constants, points.shape[1]
    w, p, known = task.w, len(task.limits), penalty.starts[3]
    merit, ridge_merit = penalty.merit[1, :count], penalty.merit[2, :count]
    for row in range(len(near)):
        load(penalty, rows, row)
        own = starts_at(near[row], penalty.starts)
        value = search_from(penalty, own, 1, ROUGH, ends[0, row])
        copy(ends[0, row, POINT:], known)
        for k in range(count):
            merit[k] = -math.inf
            if heights[row, k] > (-math.inf if in_doubt[row] else floor[row] - _DEEPEST_START):
                copy(points[row, k], w[:p])
                h = (value_of(penalty, penalty.level) - constants[ORIGIN]) / constants[UNIT]
                merit[k] = heights[row, k] - 0.5 * WEIGHT * h * h if abs(h) < math.inf else merit[k]
            distance = 0.0
            for i in range(p):
                distance = max(distance, abs(points[row, k, i] - near[row, i]))
            merit[k] = -math.inf if distance < _OWN_BRANCH and not in_doubt[row] else merit[k]
            ridge_merit[k] = merit[k] if ridges[row, k] else -math.inf
        for kind in range(2):
            best, climbs = ends[kind, row], 0
            while kind or climbs < (_TRIES if in_doubt[row] else _FEWER_TRIES):
                copy(penalty.reach[0], task.limits)
                k = next_start(task, points[row], ridge_merit if kind else merit)
                if k < 0:
                    break
                ridge_merit[k], climbs = -math.inf, climbs + 1
                start = points[row, k : k + 1]
                search(penalty, start, heights[row, k:], 1, ROUGH, known, value, end)
                if at_zero(end[H], end[HEIGHT]) > at_zero(best[H], best[HEIGHT]):
                    copy(end, best)


@subroutine
def at_zero(h: float, height: float) -> float:
    """The log-likelihood at h = 0 or beyond, along the tangent of a branch whose target was 0."""
    there = height - WEIGHT * h * h if h < 0 else height
    return there if there > -math.inf else -math.inf
