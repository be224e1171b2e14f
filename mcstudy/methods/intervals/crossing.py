"""Follows one branch of a profile outward, to where the likelihood ratio first rejects.

The root of the deviance, r = sqrt(2 (peak - l)), is nearly linear in the estimand, and the penalty
gives its slope. So Newton's method moves the penalty's target until r is the normal quantile,
with bisection as its safeguard: Press and others (2007), Numerical Recipes, 3rd edition, section
9.4. Arrays have a last axis for the sample, and h is as in penalty.py.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import kernel, subroutine
from mcstudy.compiler.packing import Rows
from mcstudy.methods.intervals.climbs import (
    AT_REACH,
    BRIEF,
    CAREFUL,
    CONVERGED,
    HEIGHT,
    MODERATE,
    OVERFLOWED,
    POINT,
    PULL,
    TARGET,
    WEIGHT,
    H,
    Penalty,
    copy,
    load,
    search_from,
    starts_at,
)
from mcstudy.methods.intervals.penalty import PenalisedLikelihood


class Tolerances(NamedTuple):
    # Of r at a limit, before a last Newton step: for a formula, for a local approximation, and
    # where the search did not converge, so that l has fewer digits.
    exact: float = 2e-4
    approximate: float = 3e-4
    unconverged: float = 2e-3
    still: float = 1e-6  # h moves less than this once it is held at an end of its range
    bracket: float = 1e-5  # a narrower one, relatively, has closed on a jump and not on a root
    endless_log: float = 20.0  # still inside at e^20 times the estimate, there is no limit
    endless: float = 1e7  # the same in units, for an estimand of either sign
    level_beyond: float = 3.0  # past so many standard errors,
    level_slope: float = 0.15  # a profile with less slope than this has levelled off
    dragged: float = 0.25  # a limit that grows as this power of a variable's reach is made by it
    far: float = 5.0  # if it is also so many times the estimate
    remote: float = 50.0  # so many times, it is enough that a parameter nearly overflows
    firm: float = 1.0  # a slope beside which a ridge's own rise is lost
    growth: float = 1.6  # of the target in a step, so that the last point is a good start
    shrinkage: float = 0.7  # Newton steps that shrink less than this give way to bisection
    overshoot: float = 0.5  # of r: a point no further out is a start for the next search too
    stiff: float = 10.0  # beyond this target, a rough search can stop short and misjudge the slope
    close: float = 0.05  # of r: after a search that ends so near, the next may be the last


TOLERANCES = Tolerances()
_ITERATIONS = 60  # enough to grow to `endless` and then to bisect
_TIGHTENINGS, _TIGHTER = 5, 10.0  # each makes the penalty a hundred times as heavy
# The columns of a sample's state: the peak's height, the h that counts as infinite, the next
# target, the nearest targets inside and outside, the last h, the last move of the target, whether
# the profile has levelled off, whether it has ended and with what h, the h that counts as far,
# the unit as a relative change, and the last point inside.
_PEAK, _ENDLESS, _TARGET, _WITHIN, _BEYOND, _LAST, _STRIDE, _LEVELLED = range(8)
_DONE, _RESULT, _FAR, _LOG_UNIT, _POINT = range(8, 13)


class _Goal(NamedTuple):
    radius: float
    tolerance: float
    in_errors: bool


def far_levels(
    penalised: PenalisedLikelihood, rows: Rows, top: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """(2, rows): the levels that count as far from the estimate `top`, and as infinitely far, on
    the side of `unit`'s sign."""
    tol, sign, origin = TOLERANCES, np.sign(unit), penalised.level(rows, top)
    if not penalised.logged:
        far = tol.far * (unit + sign * np.abs(origin))
        return np.asarray(origin + np.array([far, tol.endless * unit]))
    # An estimate on a boundary or a ridge has a long level way to go before the profile begins.
    inside = [penalised.level(rows, u) for u in (np.clip(top, -MODERATE, MODERATE), 0 * top)]
    begins = np.fmax.reduce(sign * np.array([origin, *inside]))
    return np.asarray(sign * (begins + np.array([[math.log(tol.far)], [tol.endless_log]])))


def follow(
    penalised: PenalisedLikelihood,
    rows: Rows,
    start: np.ndarray,
    peak: np.ndarray,
    unit: np.ndarray,
    radius: float,
    far: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The limit on the side of `unit`'s sign, as a `level` (NaN if it was not found), and the last
    point up to it. A penalty jumps over a stretch where the profile is convex; a heavier one
    then goes on from before the jump. `far` is from `far_levels`."""
    start, unit, origin = start.copy(), unit.copy(), penalised.level(rows, start)
    end = np.where(origin * unit == np.inf, origin, np.nan)
    at = np.flatnonzero(np.isfinite(origin))
    for turn in range(_TIGHTENINGS):
        if not len(at):
            break
        own = rows.take(at)
        if turn:
            origin[at], unit[at] = penalised.level(own, start[:, at]), unit[at] / _TIGHTER
        given = start[:, at], peak[at], origin[at], unit[at], far[:, at]
        h, start[:, at] = _crossing(penalised, own, *given, radius, turn == 0)
        end[at] = origin[at] + unit[at] * h
        at = at[np.isnan(h)]
    if len(at):  # searches fail where a formula loses its digits, and the ridge goes on unseen
        own, last = rows.take(at), start[:, at]
        spare = penalised.log_likelihood(own, last) - peak[at] + radius**2 / 2
        is_far = (penalised.level(own, last) - far[0, at]) / unit[at] > 0
        at = at[
            is_far
            & (spare > TOLERANCES.close)
            & (np.abs(last.T) > penalised.safe_reach).any(axis=1)
        ]
        end[at] = unit[at] * np.inf
    # Near the end of the doubles a search can stick short of its reach, where nothing pulls on it.
    if penalised.logged:
        remote = (end - far[0]) * np.sign(unit) > math.log(TOLERANCES.remote / TOLERANCES.far)
        end = np.where(remote & penalised.overflowing(start), unit * np.inf, end)
    return end, start


def _crossing(
    penalised: PenalisedLikelihood,
    rows: Rows,
    start: np.ndarray,
    peak: np.ndarray,
    origin: np.ndarray,
    unit: np.ndarray,
    far: np.ndarray,
    radius: float,
    in_errors: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The h at which r is `radius` (inf if it never is, NaN if it was not found), and the last
    point up to it. `in_errors`: a unit is about one standard error."""
    count, tol = len(peak), TOLERANCES
    state, points = np.zeros((count, _POINT + len(start))), slice(_POINT, None)
    state[:, _PEAK], state[:, points] = peak, start.T
    state[:, [_FAR, _ENDLESS]] = ((far - origin) / unit).T
    state[:, _LOG_UNIT] = np.abs(unit) / (1 if penalised.logged else np.abs(unit) + np.abs(origin))
    state[:, [_TARGET, _BEYOND, _STRIDE, _RESULT]] = radius, math.inf, math.inf, math.nan
    if in_errors:  # where r would be `radius`, were it to rise by 1 a unit
        r = np.sqrt(2 * np.fmax(peak - penalised.log_likelihood(rows, start), 0))
        state[:, _TARGET] = np.maximum(radius - r, 0) + radius / WEIGHT
    goal = _Goal(radius, tol.exact if penalised.exact else tol.approximate, in_errors)
    aim = np.array([origin, unit, state[:, _TARGET]])
    if penalised.exact:
        end = np.empty(POINT + len(start))
        _cross_rows(*penalised.prepared(rows, start, aim), goal, state, end)
    else:  # each search needs Python, for its approximations
        for _ in range(_ITERATIONS):
            if not len(at := np.flatnonzero(state[:, _DONE] == 0)):
                break
            aim[2], floor = state[:, _TARGET], peak[at] - radius**2 / 2
            found = penalised.maximise(rows.take(at), state[at, points].T, aim[:, at], floor)
            _retarget_rows(goal, state, at, found.columns())
    return state[:, _RESULT], state[:, points].T


@subroutine
def _root(state: np.ndarray, end: np.ndarray) -> float:
    """Of the deviance."""
    drop = state[_PEAK] - end[HEIGHT]
    return 0.0 if drop < 0 else math.sqrt(2 * drop)


@subroutine
def _retarget(goal: _Goal, state: np.ndarray, end: np.ndarray) -> None:
    """Takes in the `end` of the search at this target, and sets the next."""
    tol, radius, t, h, converged = TOLERANCES, goal.radius, state[_TARGET], end[H], end[CONVERGED]
    r, slope = _root(state, end), WEIGHT * (t - h)
    root, inner = h + (radius - r) * r / slope, r < radius
    crossed = abs(r - radius) < (goal.tolerance if converged else tol.unconverged) and slope > 0
    # Still inside, and either held at an end of its range or far beyond any scale.
    held = inner and t - h > 1 and abs(h - state[_LAST]) < tol.still and state[_BEYOND] == math.inf
    endless = inner and h > state[_ENDLESS]
    # A limit that moves with the reach of some variable is made by that reach alone.
    if h > state[_FAR] and (crossed or (inner and slope > tol.firm)):
        endless |= end[PULL] * state[_LOG_UNIT] > tol.dragged * slope
    # A level profile that falls only where the numbers overflow has no limit.
    if goal.in_errors and state[_LEVELLED] and end[OVERFLOWED]:
        endless |= inner or crossed or t < state[_WITHIN] + 0.5
    state[_RESULT] = (
        math.inf if endless else root if crossed else h + tol.still if held else math.nan
    )
    state[_WITHIN if inner else _BEYOND], state[_LAST] = t, h
    if inner or crossed:
        copy(end[POINT:], state[_POINT:])
    if inner and converged:
        state[_LEVELLED] = h > tol.level_beyond and slope < tol.level_slope
    low, high = state[_WITHIN], min(state[_BEYOND], tol.growth * state[_WITHIN] + 2)
    proposed, bracketed = root + slope * radius / r / WEIGHT, state[_BEYOND] < math.inf
    trusted = low < proposed < high and abs(proposed - t) < tol.shrinkage * state[_STRIDE]
    # At a variable's reach the slope is not the profile's, and Newton's steps would crawl.
    trusted &= bracketed or converged > 0 or not end[AT_REACH]
    state[_TARGET] = proposed if trusted else (low + high) / 2 if bracketed else high
    state[_STRIDE] = abs(state[_TARGET] - t) if bracketed else math.inf
    state[_DONE] = not (math.isnan(state[_RESULT]) and high - low > tol.bracket * high)


@kernel
def _retarget_rows(goal: _Goal, state: np.ndarray, at: np.ndarray, ends: np.ndarray) -> None:
    for k in range(len(at)):
        _retarget(goal, state[at[k]], ends[k])


@subroutine
def _search(penalty: Penalty, goal: _Goal, state: np.ndarray, end: np.ndarray) -> None:
    """At the state's target. `end` comes with that of the last search."""
    tol, starts = TOLERANCES, penalty.starts
    count, miss = starts_at(state[_POINT:], starts), _root(state, end) - goal.radius
    penalty.constants[TARGET], careful = state[_TARGET], abs(miss) < tol.close
    careful |= state[_TARGET] > tol.stiff
    if 0 < miss < tol.overshoot and end[CONVERGED]:
        count = 0 if careful else count
        copy(end[POINT:], starts[count])
        count += 1
    while True:
        search_from(penalty, count, count, CAREFUL if careful else BRIEF, end)
        miss, moderate = _root(state, end) - goal.radius, end[CONVERGED] > 0
        for u in end[POINT:]:
            moderate &= abs(u) < MODERATE
        # A rough search is not enough at the limit, nor on a ridge, where slow gains add up.
        outside = miss > tol.overshoot and not end[AT_REACH]
        if careful or outside or (moderate and abs(miss) > tol.unconverged):
            return
        if not math.isnan(miss) and (end[CONVERGED] or count == 1):
            copy(end[POINT:], starts[0])
            count = 1
        careful = True


@kernel
def _cross_rows(
    penalty: Penalty, rows: Rows, goal: _Goal, states: np.ndarray, end: np.ndarray
) -> None:
    for row in range(len(states)):
        load(penalty, rows, row)
        end[:] = math.nan
        for _ in range(_ITERATIONS):
            _search(penalty, goal, states[row], end)
            _retarget(goal, states[row], end)
            if states[row, _DONE]:
                break
