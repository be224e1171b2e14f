"""Solves y(t) = target for an increasing y, by Newton's method inside a shrinking bracket."""

import math

import numpy as np

from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.compiler.programs import Map

_BATCH = 32
_FARTHEST = 760.0  # e^t has left the doubles by then


def invert(program: Map, params: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """`program` maps t to y and dy/dt. Searches start where y = 0, and give NaN if they fail."""
    out = np.full(targets.shape, np.nan)
    arrays = (np.require(a, np.float64, ["C", "W"]) for a in (params, targets))
    _invert_rows(program.address, *arrays, solver_room(), out)
    return out


def solver_room() -> np.ndarray:
    return np.zeros((8, _BATCH))


@subroutine
def _solve(
    program: int,
    params: np.ndarray,
    targets: np.ndarray,
    origin: float,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    t, y, slope, low, high, reach = room[0], room[1], room[2], room[3], room[4], room[5]
    n = len(targets)
    for i in range(n):
        t[i] = out[i] if math.isfinite(out[i]) else origin
        low[i], high[i], reach[i], out[i] = -math.inf, math.inf, 4.0, math.nan
    for _ in range(200):
        invoke(program, params, t, y, n, _BATCH)
        unfinished = False
        for i in range(n):
            if reach[i] == 0.0:
                continue
            error = y[i] - targets[i]
            # A formula gives NaN by overflow, so beyond the root as seen from the origin.
            if error < 0.0 or (math.isnan(error) and t[i] < origin):
                low[i], outward = t[i], 1.0
            else:
                high[i], outward = t[i], -1.0
            step, width = -error / slope[i], high[i] - low[i]
            if abs(step) < 1e-9 and abs(error) < 1e-7:
                out[i], reach[i] = t[i] + step, 0.0
            elif width <= 4e-16 * abs(t[i]):
                out[i], reach[i] = t[i], 0.0
            elif not (abs(t[i]) < _FARTHEST and math.isfinite(targets[i])):
                out[i], reach[i] = t[i] * math.inf + 0.0 * targets[i], 0.0
            else:
                unfinished = True
                if not 0.0 < step * outward < min(reach[i], width):
                    step = outward * (0.5 * width if width < math.inf else reach[i])
                # Steps may double until the root is bracketed; then they must shrink.
                reach[i] = 0.9 * abs(step) if width < math.inf else max(reach[i], 2 * abs(step))
                t[i] += step
        if not unfinished:
            break


@subroutine
def solve_row(
    program: int,
    params: np.ndarray,
    targets: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
    new: bool,
) -> None:
    """Any finite number in `out` is a first guess. `new` is whether `params` have changed."""
    if new:
        room[7, 0] = math.nan
        _solve(program, params, room[6, :1], 0.0, room, room[7])
    origin = room[7, 0] if math.isfinite(room[7, 0]) else 0.0
    for first in range(0, len(targets), _BATCH):
        last = first + _BATCH
        _solve(program, params, targets[first:last], origin, room, out[first:last])


@kernel
def _invert_rows(
    program: int, params: np.ndarray, targets: np.ndarray, room: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(targets)):
        own = params[min(row, len(params) - 1)]
        solve_row(program, own, targets[row], room, out[row], row < len(params))
