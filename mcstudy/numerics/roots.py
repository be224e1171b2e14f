"""Solves y(t) = target for rows of targets, by the Newton search of compiler/inversion.py.

`params` is (rows or 1, parameters), and `targets` and the result are (rows, n).
"""

import math

import numpy as np

from mcstudy.compiler.inversion import BATCH, solve
from mcstudy.compiler.jit import kernel, subroutine
from mcstudy.compiler.programs import Map


def invert(program: Map, params: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """`program` maps t to y and dy/dt. Searches start where y = 0, and give NaN if they fail."""
    out = np.full(targets.shape, np.nan)
    arrays = (np.require(a, np.float64, ["C", "W"]) for a in (params, targets))
    _invert_rows(program.address, *arrays, solver_room(), out)
    return out


def solver_room() -> np.ndarray:
    return np.zeros((8, BATCH))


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
        solve(program, params, room[6, :1], 0.0, room, room[7])
    origin = room[7, 0] if math.isfinite(room[7, 0]) else 0.0
    for first in range(0, len(targets), BATCH):
        last = first + BATCH
        solve(program, params, targets[first:last], origin, room, out[first:last])


@kernel
def _invert_rows(
    program: int, params: np.ndarray, targets: np.ndarray, room: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(targets)):
        own = params[min(row, len(params) - 1)]
        solve_row(program, own, targets[row], room, out[row], row < len(params))
