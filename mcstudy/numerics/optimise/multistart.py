"""Looks for the highest of several maxima, and for higher ground beyond it.

1. Multistart (Rinnooy Kan and Timmer 1987, Mathematical Programming 39, 27-56): climb from the
   highest start, pass over the starts near it, and repeat.
2. From the best maximum, follow the profile of each poorly determined variable both ways, by
   prediction along the secant and correction with that variable held (Bates and Watts 1988,
   Nonlinear Regression Analysis and Its Applications, section 6.1). Where it turns upward, climb.

Two ends are kept for each sample: the highest of any kind, and the highest strict maximum.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import kernel, subroutine
from mcstudy.compiler.packing import Rows, pack
from mcstudy.numerics.optimise.outcomes import (
    CONVERGED,
    DUPLICATE,
    INFEASIBLE,
    LEVELLED,
    SINGULAR,
    SINGULAR_VALUE,
    STUCK,
    UNFINISHED,
)
from mcstudy.numerics.optimise.steps import (
    BEST,
    HELD,
    JET,
    ON_PROFILE,
    RADIUS,
    SAVED,
    STALLS,
    STEP,
    TANGENT,
    TRIAL,
    VECTORS,
    covariance_root,
    hessian,
)
from mcstudy.numerics.optimise.tolerances import CONVERGENCE, EDGE, RANKING, REGION, WALK
from mcstudy.numerics.optimise.trust_region import climb, try_point

_M_STEPS, _NEWTON_STEPS = 3, 2  # in a cycle of EM: a generalised M-step needs only to rise


class Search(NamedTuple):
    value: int  # the programs' addresses
    jet: int
    surrogate: int  # EM's expected objective given the second point, or 0
    tries: int
    iterations: int
    clearance: int = 0  # a program whose value tends to 0 at a singularity; or 0
    profiled: int = 0  # a bit for each variable whose profile is followed
    held: int = 0  # the number, from 1, of a variable that keeps its starting value; or 0
    unit: float = 1.0  # the change in the objective that is worth one unit of log-likelihood
    shift: int = -1  # the variables that shift and stretch log time, if any do
    stretch: int = -1


class Effort(NamedTuple):
    """A climb ends once a step promises about `gain`, or else after so many `iterations`."""

    gain: float
    iterations: int


class Ends(NamedTuple):
    """The arrays of an Optimum."""

    point: np.ndarray
    value: np.ndarray
    outcome: np.ndarray
    root: np.ndarray
    step: np.ndarray
    curvature: np.ndarray


class Task(NamedTuple):
    search: Search
    limits: np.ndarray
    w: np.ndarray
    data: np.ndarray
    stride: int
    highest: Ends
    peak: Ends


@subroutine
def load_row(
    rows: Rows, row: int, p: int, w: np.ndarray, data: np.ndarray, picks: np.ndarray
) -> None:
    pack(rows, row, data, picks)
    for c in range(len(rows.constants)):
        w[2 * p + c] = rows.constants[c, row]


@subroutine
def _follow_edge(task: Task) -> None:
    """Hasten a climb along the ridge on which the distribution grows an edge at mu.

    There sigma tends to 0, so the shift (mu - centre) / sigma grows exponentially, and straight
    steps follow that curve only by hundreds. With the centre moved to mu, the ridge is straight.
    """
    search, w, limits, p = task.search, task.w, task.limits, len(task.limits)
    shift, stretch, centre, before = search.shift, search.stretch, w[2 * p], w[JET]
    reach = limits[stretch]
    if not EDGE.far < abs(w[shift]) < limits[shift] or w[stretch] > 0.0:
        return
    for i in range(p):
        w[SAVED + i] = w[i]
    moved = w[shift] * math.exp(w[stretch])
    limits[stretch] = max(min(reach, -math.log(abs(moved) / limits[shift])), -w[stretch])
    w[2 * p], w[shift], w[RADIUS], w[STALLS] = centre + moved, 0.0, REGION.first, 0.0
    climb(
        search.value, search.jet, w, task.data, task.stride, limits, EDGE.iterations, -math.inf,
        WALK.gain,
    )  # fmt: skip
    moved += w[shift] * math.exp(w[stretch])
    w[stretch] = max(w[stretch], math.log(abs(moved) / limits[shift]))
    w[shift] = min(max(moved / math.exp(w[stretch]), -limits[shift]), limits[shift])  # by rounding
    w[2 * p], limits[stretch] = centre, reach
    if not try_point(search.jet, w, task.data, task.stride, (p + 1) * (p + 2) // 2) > before:
        for i in range(p):
            w[i] = w[SAVED + i]


@subroutine
def _climb_freely(task: Task, best: float, effort: Effort) -> int:
    """With a surrogate, each cycle is an EM step and then some steps on the objective."""
    search, w, p = task.search, task.w, len(task.limits)
    radius, stalls, outcome = REGION.first, 0.0, UNFINISHED
    gain, iterations = effort
    cycles, steps = iterations, _NEWTON_STEPS
    edged = search.stretch >= 0 and not (search.surrogate or search.held)
    if not search.surrogate:
        steps = min(EDGE.patience, iterations) if edged else iterations
        cycles = iterations // steps
    for _ in range(cycles):
        for phase in range(0 if search.surrogate else 1, 2):
            if phase == 0:
                for i in range(p):
                    w[p + i] = w[i]
                w[RADIUS], w[STALLS] = REGION.first, 0.0
                value, jet, most, rival = search.surrogate, search.surrogate, _M_STEPS, -math.inf
            else:
                w[RADIUS], w[STALLS] = radius, stalls
                value, jet, most, rival = search.value, search.jet, steps, best
            outcome = climb(value, jet, w, task.data, task.stride, task.limits, most, rival, gain)
        if outcome != UNFINISHED:
            return outcome
        radius, stalls = w[RADIUS], w[STALLS]
        if edged:
            _follow_edge(task)
    return STUCK


@subroutine
def _largest(point: np.ndarray, p: int) -> float:
    largest = point[0]
    for i in range(p):
        largest = max(largest, point[i])
    return largest


@subroutine
def _record(w: np.ndarray, p: int, ended: int, ends: Ends, row: int) -> None:
    ends.value[row], ends.outcome[row] = w[JET], ended
    if ended == CONVERGED:
        covariance_root(w, p)
    for i in range(p):
        ends.point[i, row] = w[i]
        if ended == CONVERGED:
            for j in range(p):
                ends.root[i, j, row] = w[VECTORS + i * p + j]
        else:
            ends.step[i, row], ends.curvature[i, row] = w[STEP + i], hessian(w, p, i, i)


@subroutine
def _steepest_slope(task: Task) -> float:
    p, steepest = len(task.limits), 0.0
    size = (p + 1) * (p + 2) // 2
    if try_point(task.search.jet, task.w, task.data, task.stride, size) == -math.inf:
        return math.inf
    for i in range(p):
        steepest = max(steepest, abs(task.w[TRIAL + 1 + i]))
    return steepest


@subroutine
def climb_and_rank(task: Task, row: int, rival: float, effort: Effort) -> int:
    """Climb from the workspace's point, and keep the end if it beats those so far. It is a
    DUPLICATE if it heads for the point BEST, where the value is `rival`."""
    w, p, clearance = task.w, len(task.limits), task.search.clearance
    best, kind = task.highest.value[row], task.highest.outcome[row]
    ended = _climb_freely(task, rival, effort)
    if ended in (DUPLICATE, INFEASIBLE):
        return ended
    unsettled = clearance != 0 and ended > LEVELLED
    if unsettled and try_point(clearance, w, task.data, task.stride, 1) < RANKING.spike:
        ended = LEVELLED
        if not _steepest_slope(task) < RANKING.spike_slope:
            ended, w[JET] = SINGULAR, SINGULAR_VALUE
    if ended == CONVERGED and w[JET] > task.peak.value[row] + RANKING.tie:
        _record(w, p, ended, task.peak, row)
    # Among equal values the more conclusive outcome wins; then the lower end of a range, which
    # is more often a finite one.
    lower = ended == kind == LEVELLED and _largest(w, p) < _largest(w[BEST:], p) - 1.0
    margin = RANKING.stuck_tie if (ended > LEVELLED) != (kind > LEVELLED) else RANKING.tie
    if w[JET] > best + (-margin if ended < kind or lower else margin):
        _record(w, p, ended, task.highest, row)
        for i in range(p):
            w[BEST + i] = w[i]
    return ended


@subroutine
def rate_starts(task: Task, starts: np.ndarray, merit: np.ndarray) -> None:
    """The objective at each start, or -inf. A lone one needs none."""
    w, (candidates, p) = task.w, starts.shape
    merit[0] = 0.0
    for k in range(candidates if candidates > 1 else 0):
        for i in range(p):
            w[i] = starts[k, i]
        merit[k] = -math.inf
        if not math.isnan(w[0]):
            merit[k] = try_point(task.search.value, w, task.data, task.stride, 1)


@subroutine
def next_start(task: Task, starts: np.ndarray, merit: np.ndarray) -> int:
    """Move to the best start left, and strike out those near it. Its place, or -1 if none is."""
    w, (candidates, p), chosen = task.w, starts.shape, 0
    for k in range(candidates):
        chosen = k if merit[k] > merit[chosen] else chosen
    if merit[chosen] == -math.inf:
        return -1
    for i in range(p):
        w[i] = min(max(starts[chosen, i], -task.limits[i]), task.limits[i])
    merit[chosen] = -math.inf
    for k in range(candidates):
        distance = 0.0
        for i in range(p):
            distance = max(distance, abs(starts[k, i] - w[i]))
        if distance < RANKING.apart:
            merit[k] = -math.inf
    return chosen


@subroutine
def _multistart(task: Task, row: int, starts: np.ndarray, merit: np.ndarray) -> None:
    tries, effort = task.search.tries, Effort(CONVERGENCE.gain, task.search.iterations)
    rate_starts(task, starts, merit)
    while tries and next_start(task, starts, merit) >= 0:
        tries -= climb_and_rank(task, row, task.highest.value[row], effort) != INFEASIBLE


@subroutine
def _predict(w: np.ndarray, limits: np.ndarray, j: int, step: float, share: float) -> None:
    """From ON_PROFILE, move variable j by `step`, and the others by a `share` of their TANGENT."""
    for i in range(len(limits)):
        moved = w[ON_PROFILE + i] + step * (1.0 if i == j else share * w[TANGENT + i])
        w[i] = min(max(moved, -limits[i]), limits[i])


@subroutine
def _step_along_profile(task: Task, j: int, step: float) -> tuple[float, bool]:
    """Move variable j by `step` from ON_PROFILE, and maximise over the others.

    Returns the height, and whether it is that maximum and not just a lower bound.
    """
    w, limits, search = task.w, task.limits, task.search
    _predict(w, limits, j, step, 0.0)
    unmoved = try_point(search.value, w, task.data, task.stride, 1)
    _predict(w, limits, j, step, 1.0)
    if try_point(search.value, w, task.data, task.stride, 1) < unmoved:  # it led over a cliff
        _predict(w, limits, j, step, 0.0)
    w[HELD], w[RADIUS], w[STALLS] = j + 1, REGION.first, 0.0
    ended = climb(
        search.value, search.jet, w, task.data, task.stride, limits, WALK.iterations, -math.inf,
        WALK.gain,
    )  # fmt: skip
    w[HELD] = search.held
    return -math.inf if ended == INFEASIBLE else w[JET], ended == LEVELLED


@subroutine
def _follow_profile(task: Task, row: int, j: int, sign: float) -> None:
    w, peak, p = task.w, task.peak, len(task.limits)
    for i in range(p):  # at the maximum, the tangent is a column of the covariance
        w[ON_PROFILE + i], w[TANGENT + i] = peak.point[i, row], 0.0
        for k in range(p):
            w[TANGENT + i] += peak.root[i, k, row] * peak.root[j, k, row]
    variance = w[TANGENT + j]
    if variance * task.search.unit < WALK.variance:
        return
    for i in range(p):
        w[TANGENT + i] /= variance
    effort = Effort(CONVERGENCE.gain, task.search.iterations)
    step, before, rising = sign * WALK.first_step, peak.value[row], False
    for _ in range(WALK.steps):
        height, settled = _step_along_profile(task, j, step)
        if not height > peak.value[row] - WALK.drop * task.search.unit:
            if settled:
                return
            step /= 2  # the prediction was too far off to correct
            continue
        for i in range(p):
            w[TANGENT + i], w[ON_PROFILE + i] = (w[i] - w[ON_PROFILE + i]) / step, w[i]
        was_rising, rising = rising, height > before or sign * w[JET + 1 + j] > 0.0
        best = task.highest.value[row]
        promising = (rising and not was_rising) or height > best + WALK.gain
        ended = climb_and_rank(task, row, best, effort) if promising else CONVERGED
        if ended not in (CONVERGED, DUPLICATE):
            return  # it has run to the end of this ridge
        if abs(w[ON_PROFILE + j]) >= task.limits[j]:
            return
        step, before = step * WALK.growth, height


@kernel
def search_rows(
    task: Task, rows: Rows, starts: np.ndarray, merit: np.ndarray, picks: np.ndarray
) -> None:
    p, task.w[HELD] = len(task.limits), task.search.held
    for row in range(len(rows.time)):
        load_row(rows, row, p, task.w, task.data, picks)
        _multistart(task, row, starts[min(row, len(starts) - 1)], merit)
        for j in range(p if task.peak.outcome[row] == CONVERGED else 0):
            if task.search.profiled >> j & 1:
                _follow_profile(task, row, j, -1.0)
                _follow_profile(task, row, j, 1.0)
