"""Sums over a grid, with the signs of whether they can be trusted.

The error of the trapezoidal rule is the integrand's Fourier transform at one cycle a step
(Poisson's summation formula). The nodes show it at 0.4 cycles, where it is larger: that is
`ripple`. Unlike the gap between two rules it has a phase, so it is never small by chance.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import kernel
from mcstudy.numerics.quadrature.grid import INDEX_BITS, Grid

_COS, _SIN = np.cos(0.8 * np.pi * np.arange(5)), np.sin(0.8 * np.pi * np.arange(5))
_EDGE = 3.0  # in logs: nodes this near the grid's depth are its edge
_SKIPPED = 30.0  # in logs: a million terms this far below the greatest add 1e-7
_FIELDS = 6


class Integral(NamedTuple):
    """Of weight * f, for each sample. Shares are of the integral of weight * |f|."""

    log_size: np.ndarray  # of the integral of weight * |f|
    sign: np.ndarray  # the integral of weight * f, as a share
    at_edge: np.ndarray  # the share at the grid's depth, for a unit of t
    at_limit: np.ndarray  # the same where a line was cut short
    outer_sign: np.ndarray  # the mean sign of those two parts
    undefined: np.ndarray  # the weight at which f is NaN
    ripple: np.ndarray  # (levels, rows)


def integrate(grid: Grid, log_size: np.ndarray, sign: np.ndarray) -> Integral:
    """f is given at each node by log |f| and by a number of its sign."""
    out = np.zeros((len(grid.rows), _FIELDS + 2 * grid.step.shape[1]))
    nodes = grid.starts, grid.log_weight, grid.key, grid.at_limit
    _integrate(*nodes, grid.depth, np.ascontiguousarray(log_size), np.ascontiguousarray(sign), out)
    log, signed, edge, limit, outer, undefined = out.T[:_FIELDS]
    step, waves = grid.step.max(axis=1), out.T[_FIELDS:]
    outer = outer / np.where(edge + limit > 0, edge + limit, 1)
    ripple = np.hypot(waves[::2], waves[1::2])
    return Integral(log, signed, edge / step, limit / step, outer, undefined, ripple)


@kernel
def _integrate(
    starts: np.ndarray,
    log_weight: np.ndarray,
    key: np.ndarray,
    at_limit: np.ndarray,
    depth: float,
    log_size: np.ndarray,
    sign: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(out)):
        top, total, sums = -math.inf, 0.0, out[row]
        for n in range(starts[row], starts[row + 1]):
            if math.isnan(log_size[n]):
                sums[5] += math.exp(log_weight[n])
            # A line's last node may lie so far out that f overflows there and means nothing.
            elif log_size[n] < math.inf or log_weight[n] > -2 * depth:
                top = max(top, log_weight[n] + log_size[n])
        for n in range(starts[row], starts[row + 1]):
            log = log_weight[n] + log_size[n]
            if not (top - _SKIPPED <= log <= top and log > -math.inf):
                continue
            size = math.exp(log - top) if top < math.inf else math.exp(max(log_weight[n], -700))
            term = size if sign[n] >= 0 else -size
            total, sums[1] = total + size, sums[1] + term
            if at_limit[n] or log_weight[n] < _EDGE - depth or top == math.inf:
                sums[3 if at_limit[n] else 2] += size
                sums[4] += term
            for level in range((len(sums) - _FIELDS) // 2):
                phase = np.uint32((key[n] >> (INDEX_BITS * level)) & ((1 << INDEX_BITS) - 1)) % 5
                sums[_FIELDS + 2 * level] += term * _COS[phase]
                sums[_FIELDS + 2 * level + 1] += term * _SIN[phase]
        for k in range(1, len(sums)):
            if k != 5 and total > 0:
                sums[k] /= total
        sums[0] = top + math.log(total) if total > 0 else -math.inf
