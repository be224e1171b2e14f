"""The reference search: Newton's method by finite differences, from many starts at once.

It knows no derivatives and no family. Each climb keeps a basis in which its last Hessian was the
identity, so that differences have a sensible size however the variables are scaled. What it
reports is a point and the value there, so a higher value is a proof that a fit missed it.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

STEP = 2e-3  # of differences, in standard errors: bias 1e-6, rounding 1e-9
LONGEST = 30.0  # of a basis vector; a level direction would otherwise grow without end
LEVEL = 100.0  # a standard error, in the variables, beyond which a peak is not told from a ridge
STRIDES = np.array([4, 1, 0.4, 0.1, 0.01])  # tried along each Newton step
REACH = 18.0  # with three parameters or more, references lose their digits beyond e^18


class Ends(NamedTuple):
    """Of the climbs, in the order of their starts."""

    point: np.ndarray
    value: np.ndarray
    peak: np.ndarray  # whether it is a strict maximum

    def best(self, among=True):
        return np.max(self.value, where=among, initial=-np.inf)


def safely(function):
    def safe(points):
        value = function(points)
        return np.where(np.isfinite(value), value, -np.inf)

    return safe


@cache
def _stencil(p):
    eye, pairs = np.eye(p), list(combinations(range(p), 2))
    half = np.array([*eye, *(eye[i] + eye[j] for i, j in pairs)])
    return STEP * np.r_[half, -half], *np.array(pairs, dtype=int).reshape(-1, 2).T


def _jet(function, point, value, basis):
    """The gradient and minus the Hessian along the columns of `basis`."""
    p = point.shape[-1]
    moves, i, j = _stencil(p)
    up, down = np.split(function(point[:, None] + moves @ basis.swapaxes(1, 2)), 2, axis=1)
    bend = (2 * value[:, None] - up - down) / STEP**2
    second = bend[:, :p, None] * np.eye(p)
    second[:, i, j] = second[:, j, i] = (bend[:, p:] - bend[:, i] - bend[:, j]) / 2
    lost = ~np.isfinite(bend).all(axis=1)
    slope = (up - down)[:, :p] / (2 * STEP)
    slope[lost], second[lost] = 0, 100 * np.eye(p)  # which shrinks the basis
    return slope, second, lost


def _rebased(basis, slope, second):
    sizes, turn = np.linalg.eigh(second)
    turned = basis @ turn
    stretch = np.minimum(np.abs(sizes) ** -0.5, LONGEST / np.linalg.norm(turned, axis=1))
    along = (slope[:, None] @ turn)[:, 0]
    errors = np.linalg.norm(turned, axis=1) / np.sqrt(sizes)
    return turned * np.minimum(stretch, 30)[:, None], along * np.minimum(stretch, 30), errors


def climb(function, starts, reach=np.inf, iterations=60):
    function, point = safely(function), np.array(starts, dtype=float)
    (count, p), value = point.shape, function(point)
    reach = np.maximum(reach, np.abs(point) + 2)
    basis, radius = np.tile(0.3 * np.eye(p), (count, 1, 1)), np.full(count, 2.0)
    peak, stalls, at = np.zeros(count, bool), np.zeros(count), np.flatnonzero(value > -np.inf)
    for _ in range(iterations):
        if not len(at):
            break
        slope, second, lost = _jet(function, point[at], value[at], basis[at])
        basis[at], slope, errors = _rebased(basis[at], slope, second)
        step = (basis[at] @ slope[..., None])[..., 0]
        length = np.linalg.norm(step, axis=1)
        peak[at] = (errors < LEVEL).all(axis=1) & ((slope**2).sum(axis=1) < 1e-8) & ~lost
        # Against the wall of a singularity, the differences see only rounding.
        peak[at] &= (length < 3e-3) & (np.linalg.norm(basis[at], axis=1).min(axis=1) > 1e-7)
        step *= np.minimum(1, radius[at] / (length + 1e-300))[:, None]
        trials = point[at, None] + STRIDES[:, None] * step[:, None]
        trials = np.clip(trials, -reach[at, None], reach[at, None])
        heights = function(trials)
        pick = np.arange(len(at)), heights.argmax(axis=1)
        gain = heights[pick] - value[at]
        moved = gain > 0
        point[at[moved]], value[at[moved]] = trials[pick][moved], heights[pick][moved]
        radius[at] = np.where(moved, 2.0, np.minimum(radius[at], length) / 100)
        stalls[at] = np.where(gain > 1e-7, 0, stalls[at] + 1)
        at = at[~peak[at] & (stalls[at] < 4)]
    # Rounding errors can look like high ground. They do not survive a move in the last digits.
    shaken = point[:, None] + 1e-13 * np.sin(np.arange(6 * p)).reshape(6, p) * (
        1 + np.abs(point[:, None])
    )
    around = function(shaken)
    low = np.where(around > -np.inf, around, value[:, None]).min(axis=1)
    return Ends(point, np.where(low > -np.inf, value - 4 * np.maximum(value - low, 0), low), peak)


@cache
def _cloud(p):
    """Offsets at every distance from 0.1 to 15."""
    unit = stats.qmc.Sobol(p + 1, seed=p).random(2 ** min(4 + 2 * p, 10))
    return stats.norm.ppf(unit[:, :p]) * 0.3 * 25 ** unit[:, p:]


def starts_around(function, centres, count, reach=np.inf):
    """The centres, and the best points of a cloud about them that lie apart."""
    centres, offsets = np.array(centres, dtype=float), _cloud(len(centres[0]))
    cloud = centres[np.arange(len(offsets)) % len(centres)] + offsets
    cloud = np.clip(cloud, -reach, reach)
    value, chosen = safely(function)(cloud), list(centres)
    for k in range(count):
        if value.max() == -np.inf:
            break
        chosen.append(cloud[value.argmax()])
        value[np.abs(cloud - chosen[-1]).max(axis=1) < 1 + k / 3] = -np.inf
    return np.array(chosen)


def reach_of(space):
    scales = (
        "scale",
        "rate",
        "scale^beta",
        "rate^beta",
        "log scale",
        "location",
        "start",
        "slope",
        "kelvins",
    )
    shapes = REACH if len(space.roles) > 2 else 300.0
    limits = dict.fromkeys(scales, 300.0) | {"share": 25.0, "signed": 25.0}
    return np.array([limits.get(space.roles[name], shapes) for name in space.free])


def search(objective, space, centres, count=None):
    """`objective` is of the values. The first climbs start at the `centres`, which are points."""

    def function(points):
        return objective(*space.values(points))

    reach = reach_of(space)
    count = count or 4 * len(space.free) - 2
    return climb(function, starts_around(function, centres, count, reach), reach)


def simplex(objective, space, centres, count=4):
    """For a criterion with corners: SciPy's Nelder-Mead, restarted once at its best end."""
    function = safely(lambda points: objective(*space.values(points)))

    def run(start):
        corners = start + 0.1 * np.eye(len(start) + 1, len(start))
        options = {"xatol": 1e-6, "fatol": 1e-8, "maxfev": 300, "initial_simplex": corners}
        return optimize.minimize(
            lambda u: -function(u), start, method="Nelder-Mead", options=options
        )

    found = [run(start) for start in starts_around(function, centres, count, REACH)]
    found.append(run(min(found, key=lambda one: one.fun).x))
    point = np.array([one.x for one in found])
    return Ends(point, -np.array([one.fun for one in found]), np.abs(point).max(axis=1) < 6)


def covariance_root(objective, space, point, size=1.0):
    """Columns whose outer products sum to the inverse of minus the Hessian; NaN if it has none."""
    function = safely(lambda points: objective(*space.values(points)))
    basis, value = 0.1 * np.eye(len(point))[None], function(point[None])
    for _ in range(5):
        slope, second, lost = _jet(function, point[None], value, basis)
        last, basis = basis, _rebased(basis, slope, second)[0]
    # Richardson's extrapolation, since a lopsided peak has large fourth derivatives.
    whole, half = (_jet(function, point[None], value, last * k)[1] / k**2 for k in (size, size / 2))
    second = (4 * half - whole) / 3
    sizes, turn = np.linalg.eigh(second[0])
    return last[0] @ turn / np.sqrt(np.where(lost, np.nan, sizes))


def standard_error(function, space, point, root):
    """Of a function of the values, by the delta method."""
    size = 1e-5 / np.linalg.norm(root, axis=0).clip(0.01)
    up, down = (function(*space.values(point + side * (root * size).T)) for side in (1, -1))
    return np.hypot.reduce(np.r_[0, (up - down) / (2 * size)])
