"""The estimate that minimises the posterior expectation of a loss written as a formula.

It is the root of E[dL/d estimate], by bisection on weighted points of the posterior. The search
goes downhill from the posterior's centre, so for a loss that is not convex it is the nearest one.
"""

import numpy as np

from mcstudy.losses import Loss

_FIRST_STEP, _DOUBLINGS = 0.04, 15  # in logs, to 655: the range of the doubles
_HALVINGS = 22  # of the last step, which leaves 1e-7 of the distance from the centre


def least_risk(
    loss: Loss, g: np.ndarray, weight: np.ndarray, sizes: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample has `sizes` of the points. Gives the estimates, and whether each is a root."""
    owner = np.repeat(np.arange(len(sizes)), sizes)

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(owner, np.where(weight > 0, terms * weight, 0), len(sizes))

    def at(x: np.ndarray) -> np.ndarray:
        return np.where(positive, centre * np.exp(x), centre + unit * np.sinh(x))

    def slope(x: np.ndarray) -> np.ndarray:
        return total(loss.slope(at(x)[owner], g))

    positive = (total(g < 0) == 0) & (centre > 0)
    unit = (total(np.sqrt(np.abs(g - centre[owner]))) / total(np.ones(len(g)))) ** 2
    near = np.zeros(len(sizes))
    way = np.where(slope(near) > 0, -1.0, 1.0)
    far, found = _FIRST_STEP * way, np.zeros(len(sizes), bool)
    for doubling in range(_DOUBLINGS):
        found = found | (way * slope(far) > 0)
        if found.all() or doubling == _DOUBLINGS - 1:
            break
        near, far = np.where(found, near, far), np.where(found, far, 2 * far)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        passed = way * slope(middle) > 0
        near, far = np.where(passed, near, middle), np.where(passed, middle, far)
    return at((near + far) / 2), found & ~np.isnan(slope(near))
