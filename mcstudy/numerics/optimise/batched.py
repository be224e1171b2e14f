"""Newton's method on eight samples at once, for the fits that need nothing more.

Each sample has a lane of the vector and its own stopping rule (`lanes.py`). A fit that has not
settled within a few steps is left to `newton.maximise`.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.emitter import LANES
from mcstudy.compiler.jit import invoke, kernel
from mcstudy.compiler.packing import Rows, aligned, pack_batch
from mcstudy.compiler.separated import SeparatedSum
from mcstudy.numerics.optimise import lanes
from mcstudy.numerics.optimise.lanes import (
    ARRAYS,
    BASE,
    END,
    FREE,
    HEIGHT,
    MOVE,
    ROOT,
    RUNNING,
    SETTLED,
    VALUE,
)
from mcstudy.numerics.optimise.outcomes import CONVERGED, STUCK, Optimum
from mcstudy.numerics.optimise.tolerances import BATCHED, CONVERGENCE


class _Programs(NamedTuple):
    statistics: int
    compare: int  # 0 to climb from each start in turn, and not from the best alone
    advance: int
    first_statistic: int
    reads_time: bool


def maximise(
    objective: SeparatedSum, rows: Rows, starts: np.ndarray, limits: np.ndarray
) -> Optimum:
    """From the best of each row's `starts`, (rows or 1, candidates, p), to CONVERGED or STUCK."""
    point, value, settled, root = _climb(objective, rows, starts, None)
    settled = settled[0] & (np.abs(point[0]) < limits[:, None]).all(axis=0)
    outcome = np.where(settled, np.int8(CONVERGED), np.int8(STUCK))
    return Optimum(point[0], value[0], outcome, root, *np.zeros((2, *point.shape[1:])))


def profile(
    objective: SeparatedSum, held: int, rows: Rows, path: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Roughly maximise over all variables but one, from each point of (rows, points, p).

    Returns the path so corrected, the values there, and which are maxima and not just lower bounds.
    What the steps added to one point is added to the next beforehand.
    """
    point, heights, settled, _ = _climb(objective, rows, path, held)
    return np.moveaxis(point, 2, 0), heights.T, settled.T


def _climb(
    objective: SeparatedSum, rows: Rows, starts: np.ndarray, held: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each climb of each row: its end (climbs, p, rows), its value, and whether it settled.
    Then the last climb's root."""
    count, (candidates, p) = len(rows.time), starts.shape[1:]
    compared = held is None and candidates > 1
    programs = _Programs(
        objective.statistics,
        lanes.program(objective, lanes.compare) if compared else 0,
        lanes.program(objective, lanes.advance),
        objective.first_statistic,
        objective.reads_time,
    )
    w, state = (aligned(size * LANES) for size in (objective.width, lanes.state_size(p)))
    w[:], state[:] = 0, 0
    vectors = state.reshape(-1, LANES)
    vectors[lanes.SHORT_STEP] = CONVERGENCE.step if held is None else math.inf
    vectors[lanes.SMALL_GAIN] = 10 * CONVERGENCE.gain if held is None else BATCHED.rough_gain
    vectors[ARRAYS + FREE * p :][:p] = np.array([[j != held] for j in range(p)])
    climbs = 1 if compared else candidates
    ends = np.empty((climbs, p, count)), np.empty((climbs, count))
    found = *ends, np.empty((climbs, count), bool), np.empty((p, p, count))
    starts = np.require(starts, float, ["C", "W"])
    _climb_tiles(programs, rows, starts, w, state, *rows.buffers(LANES), *found)
    return found


@kernel
def _climb_tiles(
    programs: _Programs,
    rows: Rows,
    starts: np.ndarray,
    w: np.ndarray,
    state: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    point: np.ndarray,
    value: np.ndarray,
    settled: np.ndarray,
    root: np.ndarray,
) -> None:
    (climbs, p, count), stride = point.shape, picks.shape[1]
    base, move = (ARRAYS + BASE * p) * LANES, (ARRAYS + MOVE * p) * LANES
    end, roots = (ARRAYS + END * p) * LANES, (ARRAYS + ROOT * p) * LANES
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        pack_batch(rows, first, programs.reads_time, 2 * p, w, data, picks)
        invoke(programs.statistics, w, data, w[programs.first_statistic * LANES :], 0, stride)
        for k in range(starts.shape[1]):
            afresh = k == 0 or not programs.compare
            for lane in range(used):
                row = min(first + lane, len(starts) - 1)
                for i in range(p):
                    at = i * LANES + lane
                    w[at] = starts[row, k, i]
                    if afresh:
                        added = state[end + at] - starts[row, k - 1, i] if k else 0.0
                        state[base + at], state[move + at] = w[at], added if added == added else 0.0
                        w[at] += state[move + at]
            for lane in range(LANES if afresh else 0):
                state[VALUE * LANES + lane], state[RUNNING * LANES + lane] = -math.inf, lane < used
            if programs.compare:
                invoke(programs.compare, w, data, state, 0, stride)
                if k + 1 < starts.shape[1]:
                    continue
                for at in range(p * LANES):
                    w[at] = state[base + at]
            for _ in range(BATCHED.iterations):
                invoke(programs.advance, w, data, state, 0, stride)
                running = 0.0
                for lane in range(LANES):
                    running += state[RUNNING * LANES + lane]
                if not running:
                    break
            climb = min(k, climbs - 1)
            for lane in range(used):
                value[climb, first + lane] = state[HEIGHT * LANES + lane]
                settled[climb, first + lane] = state[SETTLED * LANES + lane] > 0
                for i in range(p):
                    point[climb, i, first + lane] = state[end + i * LANES + lane]
                    for j in range(p):
                        root[i, j, first + lane] = state[roots + (i * p + j) * LANES + lane]
