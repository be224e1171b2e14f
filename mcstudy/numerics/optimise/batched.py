"""Newton's method on eight samples at once, for the fits that need nothing more.

Each sample has a lane of the vector and its own stopping rule (`lanes.py`). A fit that has not
settled within a few steps is left to `newton.maximise`.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.emitter import LANES
from mcstudy.compiler.jit import invoke, kernel
from mcstudy.compiler.moves import copy_vector
from mcstudy.compiler.packing import Rows, aligned, pack_batch
from mcstudy.compiler.separated import SeparatedSum
from mcstudy.numerics.optimise import lanes
from mcstudy.numerics.optimise.binning import binned
from mcstudy.numerics.optimise.lanes import (
    ARRAYS,
    BASE,
    CONCAVE,
    END,
    FREE,
    HEIGHT,
    ROOT,
    RUNNING,
    SETTLED,
    SLOPE,
    VALUE,
)
from mcstudy.numerics.optimise.outcomes import CONVERGED, STUCK, Optimum
from mcstudy.numerics.optimise.tolerances import BATCHED, CONVERGENCE


class _Programs(NamedTuple):
    statistics: int
    compare: int  # 0 if there is only one start
    advance: int
    first_statistic: int  # of the params' vectors
    first_start: int
    reads_time: bool


class Climb(NamedTuple):
    """The last axis of every array is the row."""

    point: np.ndarray  # (p, rows)
    value: np.ndarray  # only a lower bound, where not `settled`
    slope: np.ndarray  # of the profile, if a variable is held
    settled: np.ndarray
    root: np.ndarray  # (p, p, rows)


def maximise(
    objective: SeparatedSum, rows: Rows, starts: np.ndarray, limits: np.ndarray, far: bool = False
) -> Optimum:
    """From the best of each row's `starts`, (rows or 1, candidates, p), to CONVERGED or STUCK.

    A choice of starts, or one that is `far` from the peak, is worth a first climb on bins.
    """
    starts = starts.transpose(1, 2, 0)
    far = (far or len(starts) > 1) and not objective.has_sufficient_statistics
    if far and (few := binned(rows)):
        starts = climb(objective, few, starts, BATCHED.binned_gain).point[None]
    end = climb(objective, rows, starts)
    settled = end.settled & (np.abs(end.point) < limits[:, None]).all(axis=0)
    outcome = np.where(settled, np.int8(CONVERGED), np.int8(STUCK))
    return Optimum(end.point, end.value, outcome, end.root, *np.zeros((2, *end.point.shape)))


def climb(
    objective: SeparatedSum,
    rows: Rows,
    starts: np.ndarray,
    rough: float = 0.0,
    held: int | None = None,
) -> Climb:
    """From the best of (candidates, p, rows or 1). A `rough` climb ends with the first step that
    gains less than that. The variable numbered `held` keeps its starting value."""
    count, (candidates, p) = len(rows.time), starts.shape[:2]
    programs = _Programs(
        objective.statistics,
        lanes.program(objective, lanes.compare) if candidates > 1 else 0,
        lanes.program(objective, lanes.advance),
        objective.first_statistic,
        objective.width,
        objective.reads_time,
    )
    w, state = (
        aligned(n * LANES) for n in (objective.width + candidates * p, ARRAYS + ROOT * p + p * p)
    )
    w[:], state[:] = 0, 0
    vectors = state.reshape(-1, LANES)
    vectors[lanes.SHORT_STEP] = math.inf if rough else CONVERGENCE.step
    vectors[lanes.SMALL_GAIN] = rough or 10 * CONVERGENCE.gain
    vectors[ARRAYS + FREE * p :][:p] = np.array([[j != held] for j in range(p)])
    starts = np.require(starts, float, ["C", "W"]).reshape(candidates * p, -1)
    kept = np.array([HEIGHT, SLOPE, SETTLED, *range(ARRAYS + END * p, len(vectors))])
    out = np.empty((len(kept), count))
    _climb_tiles(programs, rows, starts, p, w, state, *rows.buffers(LANES), kept, out)
    return Climb(out[3 : 3 + p], out[0], out[1], out[2] > 0, out[3 + p :].reshape(p, p, count))


@kernel
def _climb_tiles(
    programs: _Programs,
    rows: Rows,
    starts: np.ndarray,
    p: int,
    w: np.ndarray,
    state: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    kept: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out` gets the `kept` vectors of the state."""
    count, stride, shared = len(rows.time), picks.shape[1], starts.shape[1] == 1
    base, given = (ARRAYS + BASE * p) * LANES, programs.first_start * LANES
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for k in range(0 if shared and first else len(starts)):
            if used == LANES and not shared:
                copy_vector(starts, k * count + first, w, given + k * LANES)
                continue
            for lane in range(LANES):
                w[given + k * LANES + lane] = starts[k, min(first + lane, starts.shape[1] - 1)]
        for at in range(0, p * LANES, LANES):
            copy_vector(w, given + at, w, at)
            copy_vector(w, given + at, state, base + at)
        for lane in range(LANES):
            state[VALUE * LANES + lane], state[RUNNING * LANES + lane] = -math.inf, lane < used
            state[CONCAVE * LANES + lane] = 0.0
        pack_batch(rows, first, programs.reads_time, 2 * p, w, data, picks)
        invoke(programs.statistics, w, data, w[programs.first_statistic * LANES :], 0, stride)
        for at in range(0, len(starts) if programs.compare else 0, p):
            invoke(programs.compare, w, data, state, programs.first_start + at, stride)
        for _ in range(BATCHED.iterations):
            invoke(programs.advance, w, data, state, 0, stride)
            running = False
            for lane in range(LANES):
                running |= state[RUNNING * LANES + lane] > 0
            if not running:
                break
        for k in range(len(kept)):
            if used == LANES:
                copy_vector(state, kept[k] * LANES, out, k * count + first)
                continue
            for lane in range(used):
                out[k, first + lane] = state[kept[k] * LANES + lane]
