"""Tells where a formula has lost its digits, so that a maximum there may be a rounding error."""

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.numerics.optimise import newton

_FAR = 6.0  # no variable of a search is this large until a parameter is extreme
_STEP = 1e-6
_STEP_IN_ERRORS = 1e-4


def _jets(search: newton.Search, rows: Rows, point: np.ndarray) -> np.ndarray:
    """(outputs, rows): the value, the gradient, then the Hessian."""
    return newton.evaluate(search.jet, newton.jet_size(len(point)), rows, point).T


def is_noisy(search: newton.Search, rows: Rows, point: np.ndarray) -> np.ndarray:
    """For each point of (p, rows): whether differences of the value belie the gradient."""
    jet, noisy = _jets(search, rows, point), np.zeros(point.shape[1], bool)
    for j, step in enumerate(_STEP * np.eye(len(point))[:, :, None]):
        ahead, behind = (
            newton.evaluate(search.value, 1, rows, point + move)[:, 0] for move in (step, -step)
        )
        noisy |= ~(np.abs((ahead - behind) / (2 * _STEP) - jet[1 + j]) < 0.01 + 1e-6 * abs(jet[0]))
    return noisy


def far_maxima(found: newton.Optimum) -> np.ndarray:
    """The rows that converged so far out that they must be checked. With four variables or more,
    moderate values combine into extreme ones, and the check costs little beside the search."""
    far = np.flatnonzero((np.abs(found.point) > _FAR).any(axis=0) | (len(found.point) > 3))
    return far[found.outcome[far] == newton.CONVERGED]


def are_false(
    search: newton.Search, rows: Rows, found: newton.Optimum, far: np.ndarray
) -> np.ndarray:
    """For the rows `far`: whether the gradient or the Hessian is not what it claims to be."""
    rows, point, p = rows.take(far), found.point[:, far], len(found.point)
    false = is_noisy(search, rows, point)
    for j in range(p):  # along each column of the root, the second derivative is -1
        way = found.root[:, j, far]
        ahead, behind = (
            (_jets(search, rows, point + step * way)[1 : 1 + p] * way).sum(axis=0)
            for step in (_STEP_IN_ERRORS, -_STEP_IN_ERRORS)
        )
        false |= ~(np.abs((ahead - behind) / (2 * _STEP_IN_ERRORS) + 1) < 0.5)
    return false
