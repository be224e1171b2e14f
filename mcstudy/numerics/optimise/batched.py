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
from mcstudy.numerics.optimise.binning import binned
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
    first_statistic: int  # of the params' vectors
    first_start: int
    reads_time: bool


class _Ends(NamedTuple):
    point: np.ndarray  # (climbs, p, rows)
    value: np.ndarray  # (climbs, rows)
    settled: np.ndarray
    root: np.ndarray  # (p, p, rows), of the last climb


def maximise(
    objective: SeparatedSum, rows: Rows, starts: np.ndarray, limits: np.ndarray
) -> Optimum:
    """From the best of each row's `starts`, (rows or 1, candidates, p), to CONVERGED or STUCK."""
    if len(starts) == 1 and objective.closed_form:  # of which variable any start will do
        others = list(map(tuple, np.delete(starts[0], objective.closed_form[0], axis=1).tolist()))
        starts = starts[:, [others.index(point) for point in dict.fromkeys(others)]]
    starts = np.moveaxis(starts, 0, 2)
    if len(starts) > 1 and not objective.has_sufficient_statistics and (few := binned(rows)):
        starts = _climb(objective, few, starts, BATCHED.binned_gain).point
    ends = _climb(objective, rows, starts)
    settled = ends.settled[0] & (np.abs(ends.point[0]) < limits[:, None]).all(axis=0)
    outcome = np.where(settled, np.int8(CONVERGED), np.int8(STUCK))
    unused = np.zeros((2, *ends.point.shape[1:]))
    return Optimum(ends.point[0], ends.value[0], outcome, ends.root, *unused)


def profile(
    objective: SeparatedSum, held: int, rows: Rows, path: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Roughly maximise over all variables but one, from each point of (rows, points, p).

    Returns the path so corrected, the values there, and which are maxima and not just lower bounds.
    What the steps added to one point is added to the next beforehand.
    """
    ends = _climb(
        objective, binned(rows) or rows, np.moveaxis(path, 0, 2), BATCHED.rough_gain, held
    )
    return np.moveaxis(ends.point, 2, 0), ends.value.T, ends.settled.T


def _climb(
    objective: SeparatedSum,
    rows: Rows,
    starts: np.ndarray,
    rough: float = 0.0,
    held: int | None = None,
) -> _Ends:
    """From (candidates, p, rows or 1). A `rough` climb ends once a step would gain less than so."""
    count, (candidates, p) = len(rows.time), starts.shape[:2]
    compared = held is None and candidates > 1
    programs = _Programs(
        objective.statistics,
        lanes.program(objective, lanes.compare) if compared else 0,
        lanes.program(objective, lanes.advance),
        objective.first_statistic,
        objective.width,
        objective.reads_time,
    )
    w, state = (aligned(n * LANES) for n in (objective.width + candidates * p, lanes.state_size(p)))
    w[:], state[:] = 0, 0
    vectors = state.reshape(-1, LANES)
    vectors[lanes.SHORT_STEP] = math.inf if rough else CONVERGENCE.step
    vectors[lanes.SMALL_GAIN] = rough or 10 * CONVERGENCE.gain
    vectors[ARRAYS + FREE * p :][:p] = np.array([[j != held] for j in range(p)])
    shape = (1 if compared else candidates), count
    ends = _Ends(
        np.empty((shape[0], p, count)),
        np.empty(shape),
        np.empty(shape, bool),
        np.empty((p, p, count)),
    )
    starts = np.require(starts, float, ["C", "W"]).reshape(candidates * p, -1)
    _climb_tiles(programs, rows, starts, w, state, *rows.buffers(LANES), ends)
    return ends


@kernel
def _climb_tiles(
    programs: _Programs,
    rows: Rows,
    starts: np.ndarray,
    w: np.ndarray,
    state: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    ends: _Ends,
) -> None:
    (climbs, p, count), stride = ends.point.shape, picks.shape[1]
    base, move = state[(ARRAYS + BASE * p) * LANES :], state[(ARRAYS + MOVE * p) * LANES :]
    end, root = state[(ARRAYS + END * p) * LANES :], state[(ARRAYS + ROOT * p) * LANES :]
    given, shared = w[programs.first_start * LANES :], starts.shape[1] == 1
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for k in range(0 if shared and first else len(starts)):
            for lane in range(used):
                given[np.uint64(k * LANES + lane)] = starts[
                    k, np.uint64(0 if shared else first + lane)
                ]
        pack_batch(rows, first, programs.reads_time, 2 * p, w, data, picks)
        invoke(programs.statistics, w, data, w[programs.first_statistic * LANES :], 0, stride)
        for k in range(climbs):
            for at in range(p * LANES):
                added = end[at] - given[(k - 1) * p * LANES + at] if k else 0.0
                base[at], move[at] = given[k * p * LANES + at], added if added == added else 0.0
            for lane in range(LANES):
                state[VALUE * LANES + lane], state[RUNNING * LANES + lane] = -math.inf, lane < used
            for at in range(0, len(starts) if programs.compare else 0, p):
                invoke(programs.compare, w, data, state, programs.first_start + at, stride)
            for at in range(p * LANES):
                w[at] = base[at] + move[at]
            for _ in range(BATCHED.iterations):
                invoke(programs.advance, w, data, state, 0, stride)
                running = False
                for lane in range(LANES):
                    running |= state[RUNNING * LANES + lane] > 0
                if not running:
                    break
            for lane in range(used):
                row = np.uint64(first + lane)
                ends.value[k, row] = state[HEIGHT * LANES + lane]
                ends.settled[k, row] = state[SETTLED * LANES + lane] > 0
                for i in range(p):
                    ends.point[k, i, row] = end[i * LANES + lane]
                    for j in range(p):
                        ends.root[i, j, row] = root[(i * p + j) * LANES + lane]
