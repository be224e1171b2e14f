"""Rough profiles of one variable, by the batched search with that variable held.

Each point starts from a prediction made at the last, and only the samples that still need it go on
to the next (Bates and Watts 1988, Nonlinear Regression Analysis and Its Applications, section 6.1).
"""

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.compiler.separated import SeparatedSum
from mcstudy.numerics.optimise.batched import climb
from mcstudy.numerics.optimise.binning import binned
from mcstudy.numerics.optimise.outcomes import Optimum
from mcstudy.numerics.optimise.tolerances import BATCHED, CONVERGENCE, WALK


def scan(
    objective: SeparatedSum, rows: Rows, path: np.ndarray, j: int, depth: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The profile of variable j along (rows, points, p), outward from its value nearest to 0.

    Returns the path as corrected, the heights, and which are maxima and not just lower bounds.
    Beyond a point that is `depth` below the highest so far, the heights are -inf. With no such
    depth, every ripple counts, so a long sample is not binned.
    """
    if depth == np.inf or (few := binned(rows)) is None:
        return _scan(objective, rows, path, j, depth)
    found = _scan(objective, few, path, j, depth + BATCHED.binning)
    # Where the profile is nearly level, the error of binning could make or hide a peak.
    level = found[1] > found[1].max(axis=1, keepdims=True) - BATCHED.binning
    if len(again := np.flatnonzero((level.sum(axis=1) > 2) | level[:, 0] | level[:, -1])):
        exact = _scan(objective, rows.take(again), path[again], j, depth)
        for whole, part in zip(found, exact, strict=True):
            whole[again] = part
    return found


def _scan(
    objective: SeparatedSum, rows: Rows, path: np.ndarray, j: int, depth: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    guess = np.moveaxis(path, 0, 2)
    (points, _, count), middle = guess.shape, int(np.abs(guess[:, j, 0]).argmin())
    found, heights = guess.copy(), np.full((points, count), -np.inf)
    settled = np.zeros((points, count), bool)

    def correct(k: int, row: np.ndarray, start: np.ndarray) -> None:
        if len(row) < count:
            own, start = rows.take(row), start.take(row, axis=1)
        else:
            own = rows
        end = climb(objective, own, start[None], BATCHED.rough_gain, j)
        at = row if len(row) < count else slice(None)
        heights[k][at], settled[k][at] = end.value, end.settled
        for whole, part in zip(found[k], end.point, strict=True):
            whole[at] = part

    correct(middle, np.arange(count), guess[middle])
    for way, last in ((1, points), (-1, -1)):
        row = np.arange(count)
        for k in range(middle + way, last, way):
            added = np.where(settled[k - way], found[k - way] - guess[k - way], 0.0)
            correct(k, row, guess[k] + added)
            if len(lost := row[((heights[k] == -np.inf) & settled[k - way])[row]]):
                correct(k, lost, guess[k])
            if not len(row := row[~(settled[k] & (heights[k] < heights.max(axis=0) - depth))[row]]):
                break
    return np.moveaxis(found, 2, 0), heights.T, settled.T


def only_falls(
    objective: SeparatedSum,
    rows: Rows,
    peak: Optimum,
    j: int,
    limit: float,
    unit: float,
    to_the_limit: bool,
) -> np.ndarray:
    """Whether a sample can be spared the walk of `multistart.py`, whose steps this takes.

    It can if the profile of variable j falls on both sides of the `peak` for as far as the walk
    would go, and Newton's method settles every point that is high. `unit` is that of a Search.
    Unless it goes `to_the_limit`, it ends far out on a plateau whose slope has nothing left to add.
    """
    tangent = np.asarray(sum(peak.root[:, k] * peak.root[j, k] for k in range(len(peak.point))))
    cleared = np.ones(len(peak.value), bool)
    loose = np.flatnonzero(tangent[j] * unit >= WALK.variance)
    row, step = np.tile(loose, 2), np.repeat([-WALK.first_step, WALK.first_step], len(loose))
    point, tangent, before = peak.point[:, row], (tangent / tangent[j])[:, row], peak.value[row]
    for _ in range(WALK.steps):
        if not len(row):
            break
        move = np.clip(point[j] + step, -limit, limit) - point[j]
        start = (point + move * tangent)[None]
        end = climb(objective, rows.take(row), start, WALK.screening_gain, j)
        high = end.value > peak.value[row] - WALK.drop * unit
        falls = end.settled & (np.maximum(end.value - before, end.slope * move) < WALK.gain)
        cleared[row[high & ~falls]] = False
        reach = np.abs(point[j] + move)
        level = (reach > CONVERGENCE.far) & (np.abs(end.slope) * (limit - reach) < WALK.gain)
        ended = (reach >= limit) | (level & (not to_the_limit))
        going = cleared[row] & np.where(high, ~ended, ~end.settled)
        tangent = np.where(high, (end.point - point) / move, tangent)
        point, before = np.where(high, end.point, point), np.where(high, end.value, before)
        step = step * np.where(high, WALK.growth, 0.5)  # that prediction was too far off
        row, step, before, point, tangent = (
            a.compress(going, axis=-1) for a in (row, step, before, point, tangent)
        )
    return cleared
