"""Follows one branch of a profile outward, to where the likelihood ratio first rejects.

The root of the deviance, r = sqrt(2 (peak - l)), is nearly linear in the estimand, and the penalty
gives its slope. So Newton's method moves the penalty's target until r is the normal quantile,
with bisection as its safeguard: Press and others (2007), Numerical Recipes, 3rd edition, section
9.4. Arrays have a last axis for the sample, and h is as in penalty.py.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.methods.intervals.penalty import MODERATE, WEIGHT, PenalisedLikelihood


class Tolerances(NamedTuple):
    # Of r at a limit, before a last Newton step: for a formula, for a local approximation, and
    # where the search did not converge, so that l has fewer digits.
    exact: float = 1e-5
    approximate: float = 3e-4
    unconverged: float = 2e-3
    still: float = 1e-6  # h moves less than this once it is held at an end of its range
    bracket: float = 1e-5  # a narrower one, relatively, has closed on a jump and not on a root
    endless_log: float = 20.0  # still inside at e^20 times the estimate, there is no limit
    endless: float = 1e7  # the same in units, for an estimand of either sign
    longest_level: float = 200.0  # in logs: the most that an estimate may lie beyond its boundary
    level_beyond: float = 3.0  # past so many standard errors,
    level_slope: float = 0.15  # a profile with less slope than this has levelled off
    growth: float = 1.6  # of the target in a step, so that the last point is a good start
    shrinkage: float = 0.7  # Newton steps that shrink less than this give way to bisection


TOLERANCES = Tolerances()
_ITERATIONS = 60  # enough to grow to `endless` and then to bisect
_TIGHTENINGS, _TIGHTER = 5, 10.0  # each makes the penalty a hundred times as heavy


def follow(
    penalised: PenalisedLikelihood,
    rows: Rows,
    start: np.ndarray,
    peak: np.ndarray,
    unit: np.ndarray,
    radius: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The limit on the side of `unit`'s sign, as a `level` (NaN if it was not found), and the last
    point short of it. A penalty jumps over a stretch where the profile is convex; a heavier one
    then goes on from before the jump."""
    start, unit, origin = start.copy(), unit.copy(), penalised.level(rows, start)
    end = np.where(origin * unit == np.inf, origin, np.nan)
    at = np.flatnonzero(np.isfinite(origin))
    for turn in range(_TIGHTENINGS):
        if not len(at):
            break
        own = rows.take(at)
        if turn:
            origin[at], unit[at] = penalised.level(own, start[:, at]), unit[at] / _TIGHTER
        h, start[:, at] = _crossing(
            penalised, own, start[:, at], peak[at], origin[at], unit[at], radius, turn == 0
        )
        end[at] = origin[at] + unit[at] * h
        at = at[np.isnan(h)]
    return end, start


def _crossing(
    penalised: PenalisedLikelihood,
    rows: Rows,
    start: np.ndarray,
    peak: np.ndarray,
    origin: np.ndarray,
    unit: np.ndarray,
    radius: float,
    in_errors: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The h at which r is `radius` (inf if it never is, NaN if it was not found), and the last
    point short of it. `in_errors`: a unit is about one standard error."""
    count, tol = len(peak), TOLERANCES
    result, target = np.full(count, np.nan), np.full(count, radius)
    within, beyond, last = np.zeros(count), np.full(count, math.inf), np.zeros(count)
    stride, levelled, at = np.full(count, math.inf), np.zeros(count, bool), np.arange(count)
    # An estimate on a boundary has a long level way to go before the profile begins.
    way = (penalised.level(rows, np.clip(start, -MODERATE, MODERATE)) - origin) * np.sign(unit)
    far = tol.endless_log + np.fmin(np.fmax(way, 0), tol.longest_level)
    for _ in range(_ITERATIONS):
        t, aim = target[at], np.array([origin[at], unit[at], target[at]])
        point, h, height, converged, overflowed = penalised.maximise(
            rows.take(at), start[:, at], aim, peak[at] - radius**2 / 2
        )
        r, slope = np.sqrt(2 * np.maximum(peak[at] - height, 0)), WEIGHT * (t - h)
        root, inner = h + (radius - r) * r / slope, r < radius
        fine = tol.exact if penalised.exact else tol.approximate
        crossed = (np.abs(r - radius) < np.where(converged, fine, tol.unconverged)) & (slope > 0)
        # Still inside, and either held at an end of its range or far beyond any scale.
        held = inner & (t - h > 1) & (np.abs(h - last[at]) < tol.still) & (beyond[at] == math.inf)
        endless = inner & (h * np.abs(unit[at]) > far[at] if penalised.logged else h > tol.endless)
        # A level profile that falls only where the numbers overflow has no limit.
        nearby = inner | crossed | (t < within[at] + 0.5)
        endless |= in_errors & levelled[at] & overflowed & nearby
        result[at] = np.select([endless, crossed, held], [math.inf, root, h + tol.still], np.nan)
        is_level = (h > tol.level_beyond) & (slope < tol.level_slope)
        levelled[at] = np.where(inner & converged, is_level, levelled[at])
        within[at], beyond[at] = np.where(inner, t, within[at]), np.where(inner, beyond[at], t)
        start[:, at[inner]], last[at] = point[:, inner], h
        low, high = within[at], np.minimum(beyond[at], tol.growth * within[at] + 2)
        proposed, bracketed = root + slope * radius / r / WEIGHT, beyond[at] < math.inf
        trusted = (proposed > low) & (proposed < high)
        trusted &= ~bracketed | (np.abs(proposed - t) < tol.shrinkage * stride[at])
        target[at] = np.select([trusted, bracketed], [proposed, (low + high) / 2], high)
        stride[at] = np.where(bracketed, np.abs(target[at] - t), math.inf)
        if not len(at := at[np.isnan(result[at]) & (high - low > tol.bracket * high)]):
            break
    return result, start
