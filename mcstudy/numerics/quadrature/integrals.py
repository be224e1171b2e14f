"""Sums over a grid, with the signs of whether they can be trusted.

The error of the trapezoidal rule is the integrand's Fourier transform at one cycle a step
(Poisson's summation formula). The nodes show it at 0.4 cycles, where it is larger: that is
`ripple`. Unlike the gap between two rules it has a phase, so it is never small by chance.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import kernel
from mcstudy.numerics.quadrature.grid import AT_LIMIT, PHASE_BITS, PHASES, Grid, exp

_EDGE = 3.0  # in logs: nodes this near the grid's depth are its edge
_OVERSHOT = 2.0  # depths: a line's last node may lie so far out that f there means nothing
_SIZE, _SIGNED, _AT_EDGE, _AT_LIMIT, _OUTER, _UNDEFINED, _WAVES = range(7)
_AS_GIVEN, _WEIGHED, _SQUARED = range(3)  # how a node's term follows from its f
_UNSCALED = np.empty((2, 0))


class Integral(NamedTuple):
    """Of weight * f, for each sample. Shares are of the integral of weight * |f|."""

    log_size: np.ndarray  # of the integral of weight * |f|
    sign: np.ndarray  # the integral of weight * f, as a share
    at_edge: np.ndarray  # the share at the grid's depth, for a unit of t
    at_limit: np.ndarray  # the same where a line was cut short
    outer_sign: np.ndarray  # the mean sign of those two parts
    undefined: np.ndarray  # the weight at which f is NaN
    ripple: np.ndarray  # (levels, rows)


def integrate(grid: Grid, f: np.ndarray) -> Integral:
    """From f at each node. The grid's weights must not underflow, so its depth is below 700."""
    return _summed(grid, np.ascontiguousarray(f), _WEIGHED)


def integrate_mass(grid: Grid) -> Integral:
    return _summed(grid, grid.weight, _AS_GIVEN)


def integrate_square(grid: Grid, f: np.ndarray, centre: np.ndarray, unit: np.ndarray) -> Integral:
    """Of ((f - centre) / unit)^2, with a centre and a unit for each sample."""
    return _summed(grid, np.ascontiguousarray(f), _SQUARED, np.array([centre, 1 / unit]))


def integrate_exp(grid: Grid, log_size: np.ndarray, sign: np.ndarray | float = 1.0) -> Integral:
    """From log |f| and its sign, where f or the weights may be beyond the doubles."""
    logs = grid.log_weight + log_size
    top = np.fmax.reduceat(np.append(np.where(logs < np.inf, logs, -np.inf), 0), grid.starts)[:-1]
    top = np.where(np.isfinite(top), top, 0)
    return _summed(
        grid, np.copysign(exp(logs - grid.spread_out(top)), sign), _AS_GIVEN, log_unit=top
    )


def _summed(
    grid: Grid,
    f: np.ndarray,
    form: int,
    scaling: np.ndarray = _UNSCALED,
    log_unit: np.ndarray | float = 0.0,
) -> Integral:
    levels = grid.step.shape[1]
    out, bins = (
        np.zeros((_WAVES + 2 * levels, len(grid.rows))),
        np.empty(1 << (PHASE_BITS * levels)),
    )
    nodes = grid.starts, grid.log_weight, grid.weight, grid.marks, grid.depth
    _sum(*nodes, f, form, scaling, *_waves(levels), bins, out)
    shares, outer = out / np.where(out[_SIZE] > 0, out[_SIZE], 1), out[_AT_EDGE] + out[_AT_LIMIT]
    step = grid.step.max(axis=1)
    return Integral(
        np.log(out[_SIZE]) + log_unit,
        shares[_SIGNED],
        shares[_AT_EDGE] / step,
        shares[_AT_LIMIT] / step,
        out[_OUTER] / np.where(outer > 0, outer, 1),
        out[_UNDEFINED],
        np.hypot(shares[_WAVES::2], shares[_WAVES + 1 :: 2]),
    )


@cache
def _waves(levels: int) -> tuple[np.ndarray, np.ndarray]:
    """The marks that a node can have, and for each the cosine and the sine along each level."""
    phases = np.array(list(product(range(PHASES), repeat=levels)))
    angles = 4 * np.pi * phases / PHASES
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(phases), -1)
    return (phases << (PHASE_BITS * np.arange(levels))).sum(axis=1), waves


@kernel
def _sum(
    starts: np.ndarray,
    log_weight: np.ndarray,
    weight: np.ndarray,
    marks: np.ndarray,
    depth: float,
    f: np.ndarray,
    form: int,
    scaling: np.ndarray,
    phases: np.ndarray,
    waves: np.ndarray,
    bins: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(out.shape[1]):
        for phase in phases:
            bins[phase] = 0.0
        centre, scale = (scaling[0, row], scaling[1, row]) if form == _SQUARED else (0.0, 1.0)
        size = edge = limit = outer = undefined = up = down = 0.0
        for n in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            term = ((f[n] - centre) * scale) ** 2 if form == _SQUARED else f[n]
            term = term if form == _AS_GIVEN else weight[n] * term
            if not abs(term) < math.inf:
                if math.isnan(term):
                    undefined += math.exp(log_weight[n])
                elif log_weight[n] > -_OVERSHOT * depth:
                    up, down = (1.0, down) if term > 0 else (up, 1.0)
                continue
            size += abs(term)
            bins[np.uint64(marks[n] & (AT_LIMIT - 1))] += term
            if marks[n] & AT_LIMIT:
                limit, outer = limit + abs(term), outer + term
            elif log_weight[n] < _EDGE - depth:
                edge, outer = edge + abs(term), outer + term
        if up or down:  # f is infinite somewhere
            size, edge, limit, outer = math.inf, up + down, 0.0, up - down
        out[_SIZE, row], out[_AT_EDGE, row], out[_AT_LIMIT, row] = size, edge, limit
        out[_OUTER, row], out[_UNDEFINED, row] = outer, undefined
        for k, phase in enumerate(phases):
            out[_SIGNED, row] += bins[phase]
            for wave in range(waves.shape[1]):
                out[_WAVES + wave, row] += bins[phase] * waves[k, wave]
