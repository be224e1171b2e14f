"""Many definite integrals at once, by adaptive Clenshaw-Curtis quadrature.

On a panel, the integrand is interpolated at the 24 extreme points of a Chebyshev polynomial and
the interpolant is integrated (Clenshaw and Curtis, 1960). Its last coefficients estimate the error,
and a panel whose error is too large is halved. The panel's ends are among the points, so a jump
cannot hide between a point and an end, as it can from a Gauss rule.

Each integral is refined by its own errors alone, and so does not depend on the others.
"""

from collections.abc import Callable

import numpy as np

# The integrand, of the integral that each panel belongs to (panels,) and of t (panels, points).
Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]

_POINTS = 24  # a whole number of machine vectors
# A panel's error, relative to the whole. The delta method divides by steps of about 1e-6.
_TOLERANCE = 1e-11
_HALVINGS = 45  # a jump costs one for each bit, and 2^-45 is below the tolerance
_MOST_PANELS = 128  # open at once in an integral: more are chasing rounding error or oscillation

_ANGLES = np.pi * np.arange(_POINTS) / (_POINTS - 1)
_PLACES = (1 - np.cos(_ANGLES)) / 2
_TO_COEFFICIENTS = np.linalg.inv(np.cos(np.outer(_ANGLES, np.arange(_POINTS))))
_WEIGHTS = 1 / (1 - np.arange(0, _POINTS, 2) ** 2) @ _TO_COEFFICIENTS[::2]


def integrate(
    integrand: Integrand, owner: np.ndarray, start: np.ndarray, stop: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Integrals 0 to `count` - 1, each over the panels (`start`, `stop`) whose `owner` it is.

    Gives three arrays (count,): the integrals, those of |integrand|, and the error that halving
    could not remove.
    """
    value, size, unresolved = np.zeros((3, count))
    for halvings_left in reversed(range(_HALVINGS)):
        if not len(owner):
            break
        width = stop - start
        y = integrand(owner, start[:, None] + width[:, None] * _PLACES)
        part, part_size = width * _dot(y, _WEIGHTS), width * _dot(np.abs(y), _WEIGHTS)
        last = width * sum(np.abs(_dot(y, row)) for row in _TO_COEFFICIENTS[-2:])
        # Coefficients that fall geometrically overstate the error: the power is QUADPACK's.
        error = np.fmin(part_size, part_size * (50 * last / part_size) ** 1.5)
        wrong = error > _TOLERANCE * (size + np.bincount(owner, part_size, count))[owner]
        crowded = 2 * np.bincount(owner, wrong, count) > _MOST_PANELS
        halve = wrong & ~crowded[owner] & (halvings_left > 0)
        done = owner[~halve]
        value += np.bincount(done, part[~halve], count)
        size += np.bincount(done, part_size[~halve], count)
        unresolved += np.bincount(done, np.where(wrong, error, 0)[~halve], count)
        owner, start, stop = owner[halve], start[halve], stop[halve]
        middle = (start + stop) / 2
        owner, start, stop = np.tile(owner, 2), np.r_[start, middle], np.r_[middle, stop]
    return value, size, unresolved


def _dot(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # A matrix product would add in an order that depends on the number of panels.
    return (y * weights).sum(axis=1)
