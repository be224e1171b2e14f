"""The C functions behind callouts.py: `void routine(room, lanes, function, sizes)`.

The room holds LANES numbers for each input, then for each result, then scratch space. `sizes` has
its length and the numbers of inputs, of the function's parameters and outputs, and of results.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np

from mcstudy.compiler.emitter import LANES
from mcstudy.compiler.inversion import BATCH, solve
from mcstudy.compiler.jit import callback, subroutine
from mcstudy.compiler.quadrature import find_peaks, integrate


@subroutine
def _repeats(room: np.ndarray, inputs: int, results: int, lane: int, own: np.ndarray) -> bool:
    """Gather a lane's inputs. If they are those of the lane before, as in padding, copy results."""
    same = lane > 0
    for i in range(inputs):
        value = room[i * LANES + lane]
        same = same and (value == own[i] or (math.isnan(value) and math.isnan(own[i])))
        own[i] = value
    if same:
        for k in range(inputs, inputs + results):
            room[k * LANES + lane] = room[k * LANES + lane - 1]
    return same


def _integral(memory: Any, lanes: int, function: int, sizes: Any) -> None:
    """Inputs: the parameters, the start, the direction, the stops."""
    room, inputs, p, outputs = numba.carray(memory, sizes[0]), sizes[1], sizes[2], sizes[3]
    own = room[(inputs + sizes[4]) * LANES :]
    out, scratch = own[inputs : inputs + outputs], own[inputs + outputs :]
    for lane in range(lanes):
        if not _repeats(room, inputs, outputs, lane, own):
            integrate(function, own, own[p], own[p + 1], own[p + 2 : inputs], scratch, out)
            for k in range(outputs):
                room[(inputs + k) * LANES + lane] = out[k]


def _peaks(memory: Any, lanes: int, function: int, sizes: Any) -> None:
    """Inputs: the parameters."""
    room, inputs, results = numba.carray(memory, sizes[0]), sizes[1], sizes[4]
    own = room[(inputs + results) * LANES :]
    out, scratch = own[inputs : inputs + results], own[inputs + results :]
    for lane in range(lanes):
        if not _repeats(room, inputs, results, lane, own):
            find_peaks(function, own, scratch, out)
            for k in range(results):
                room[(inputs + k) * LANES + lane] = out[k]


def _root(memory: Any, lanes: int, function: int, sizes: Any) -> None:
    """Inputs: the target, the parameters."""
    room, inputs = numba.carray(memory, sizes[0]), sizes[1]
    scratch = numba.carray(memory, (sizes[0] // BATCH, BATCH))[-6:]
    scratch[0, :LANES] = 0.0
    out = room[inputs * LANES : (inputs + 1) * LANES]
    out[:] = math.nan
    solve(function, room[LANES:], room[:lanes], 0.0, scratch, out)
    for lane in range(lanes):
        out[lane] = room[lane] if math.isinf(room[lane]) else out[lane]


ROUTINES = {"integral": _integral, "peaks": _peaks, "root": _root}


@cache
def compiled(name: str) -> Any:
    memory, sizes = (numba.types.CPointer(kind) for kind in (numba.float64, numba.int64))
    return callback(ROUTINES[name], numba.void(memory, numba.int64, numba.int64, sizes))
