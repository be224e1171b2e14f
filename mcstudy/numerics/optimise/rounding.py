"""Tells where a formula has lost its digits, so that a maximum there may be a rounding error.

The exact derivatives are compared with central differences, (f(u + h) - f(u - h)) / 2h, which
magnify the errors of f (Gill, Murray and Wright 1981, Practical Optimization, section 8.1).
"""

from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.numerics.optimise import newton


class _Check(NamedTuple):
    far: float = 6.0  # no variable of a search is this large until a parameter is extreme
    step: float = 1e-6  # with `slope`, it shows errors above 2e-8 in the value
    slope: float = 0.01
    relative_slope: float = 1e-6  # of the value, whose own rounding is about 1e-9 of that
    step_in_errors: float = 1e-4  # within which any sound objective is quadratic
    curvature: float = 0.5  # a false curvature is wrong by far more than half


CHECK = _Check()


def _jets(search: newton.Search, rows: Rows, point: np.ndarray) -> np.ndarray:
    """(outputs, rows): the value, the gradient, then the Hessian."""
    return newton.evaluate(search.jet, newton.jet_size(len(point)), rows, point).T


def is_noisy(search: newton.Search, rows: Rows, point: np.ndarray) -> np.ndarray:
    """For each point of (p, rows): whether differences of the value belie the gradient."""
    jet, noisy = _jets(search, rows, point), np.zeros(point.shape[1], bool)
    allowed = CHECK.slope + CHECK.relative_slope * abs(jet[0])
    for j, step in enumerate(CHECK.step * np.eye(len(point))[:, :, None]):
        ahead, behind = (
            newton.evaluate(search.value, 1, rows, point + move)[:, 0] for move in (step, -step)
        )
        noisy |= ~(np.abs((ahead - behind) / (2 * CHECK.step) - jet[1 + j]) < allowed)
    return noisy


def false_maxima(
    search: newton.Search, rows: Rows, found: newton.Optimum, anywhere: bool
) -> np.ndarray:
    """The rows that converged far out, or `anywhere`, with a false gradient or Hessian."""
    p = len(found.point)
    far = np.flatnonzero((np.abs(found.point) > CHECK.far).any(axis=0) | anywhere)
    if not len(far := far[found.outcome[far] == newton.CONVERGED]):
        return far
    rows, point, step = rows.take(far), found.point[:, far], CHECK.step_in_errors
    false = is_noisy(search, rows, point)
    for j in range(p):  # along each column of the root, the second derivative is -1
        way = found.root[:, j, far]
        ahead, behind = (
            (_jets(search, rows, point + move * way)[1 : 1 + p] * way).sum(axis=0)
            for move in (step, -step)
        )
        false |= ~(np.abs((ahead - behind) / (2 * step) + 1) < CHECK.curvature)
    return far[false]
