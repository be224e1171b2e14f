"""Independent draws from a posterior that was integrated by quadrature.

Each is a node of a fine grid, picked by its weight, and then moved by some Metropolis steps of its
own. The steps leave the posterior as it is and spread the draws between the nodes: the
resample-move of Gilks and Berzuini (2001), JRSS B 63.
"""

import numpy as np

from mcstudy.compiler.sums import Sum
from mcstudy.errors import InputError
from mcstudy.numerics import metropolis
from mcstudy.numerics.optimise.newton import CONVERGED, Optimum
from mcstudy.numerics.quadrature.grid import Density, lay
from mcstudy.numerics.streams import Streams

_STEPS = (0.15, 0.3, 0.5)  # in standard deviations: the finest whose grid is not too large
_MOVES = 20  # a third are accepted, so about one draw in a thousand stays on its node
_TIMES_AT_ONCE = 2_000_000  # each draw's steps need a copy of the sample


def first_proposal(mode: Optimum) -> np.ndarray:
    """(p, p, rows): a root of the covariance at the mode, or a wide guess where none was found."""
    unit = np.eye(len(mode.point))[:, :, None]
    return np.where(mode.outcome == CONVERGED, mode.root, 0.1 * unit)


def draw_points(
    density: Density, program: Sum, mode: Optimum, depth: float, streams: Streams, count: int
) -> np.ndarray:
    """(p, count), in the fitting variables, for a block of one sample."""
    for step in _STEPS:
        (grid,) = lay(density, np.zeros(1, int), np.full((1, len(density.order)), step), depth)
        if grid.sizes[0]:
            break
    else:
        raise InputError('the posterior is too wide to draw from: use sampler = "metropolis"')
    total = np.cumsum(grid.weight)
    nodes = grid.point[:, np.searchsorted(total, streams.uniform(count)[0] * total[-1])]
    points, most = nodes.copy(), max(1, _TIMES_AT_ONCE // density.rows.time.size)
    for first in range(0, count, most):
        at = np.arange(first, min(first + most, count))
        rows, root = density.rows.take(0 * at), first_proposal(mode)[:, :, 0 * at]
        own = streams.resampled(0 * at, at)
        walks = metropolis.sample(program, rows, nodes[:, at], root, own, 0, _MOVES)
        points[:, at] = walks[:-1, :, -1]
    # Past its limits the density loses its digits, so no step may start or end there.
    low, high = density.limits[:, :, None]
    inside = ((np.minimum(nodes, points) >= low) & (np.maximum(nodes, points) <= high)).all(axis=0)
    return np.where(inside, points, nodes)
