"""Plain Newton steps, -H^-1 g, on eight samples at once, for the fits that need nothing more.

Each sample has a lane of the vector and its own stopping rule. A step is only shortened to a fixed
length (Dennis and Schnabel 1996, section 5.5, without the line search). A fit that is not concave
all the way, or that ever falls, is left to `newton.maximise`.
"""

import math

import numpy as np

from mcstudy.compiler.emitter import LANES, Value
from mcstudy.compiler.jit import invoke, kernel
from mcstudy.compiler.packing import Rows, aligned, pack_batch
from mcstudy.compiler.sums import Sum
from mcstudy.numerics.cholesky import factorise, inverse_root, solve
from mcstudy.numerics.optimise.outcomes import CONVERGED, STUCK, Optimum
from mcstudy.numerics.optimise.tolerances import CONVERGENCE

_ITERATIONS = 12  # an ordinary fit takes 3 to 6, and a slow one would hold up its seven neighbours
_LONGEST_STEP = 1.5  # beyond it the quadratic model is rarely to be trusted
_FALL = 1e-12  # relative; a smaller fall is rounding
_NEAR = 0.25  # a predicted gain below this is right to a few hundredths, enough for a scan
_VALUE, _GAIN, _LENGTH, _STEP = (k * LANES for k in range(4))


def newton_step(jet: list[Value], p: int) -> list[Value]:
    """Vector code for the value, the gain that the step predicts, its length, the step, and R with
    R R' = the inverse of -Hessian. The gain and the length are NaN where that is not definite."""
    emitter, gradient = jet[0].emitter, jet[1 : 1 + p]
    zero = emitter.literal(0.0)
    factor, root, step = [zero] * (p * p), [zero] * (p * p), [zero] * p
    factorise.py_func([-entry for entry in jet[1 + p :]], p, factor)
    solve.py_func(factor, p, gradient, step)
    root[:: p + 1] = [emitter.intrinsic("sqrt", entry) for entry in factor[:: p + 1]]
    zero_or_nan = sum(root[:: p + 1], zero) * 0.0
    inverse_root.py_func(factor, p, root)
    gain = sum((g * s for g, s in zip(gradient, step, strict=True)), zero_or_nan) * 0.5
    length = emitter.intrinsic("sqrt", sum((s * s for s in step), zero_or_nan))
    return [jet[0], gain, length, *step, *root]


def maximise(value: Sum, jet: Sum, rows: Rows, starts: np.ndarray, limits: np.ndarray) -> Optimum:
    """From the best of each row's `starts`, (rows or 1, candidates, p), to CONVERGED or STUCK."""
    p = len(limits)
    found = Optimum.blank(p, len(rows.time))
    scan = value.batched() if starts.shape[1] > 1 else 0
    results = found.point, found.value, found.outcome, found.root
    _maximise_tiles(
        scan,
        jet.batched(newton_step),
        jet.reads_time,
        rows,
        starts,
        limits,
        *_room(rows, p),
        *results,
    )
    return found


def profile(
    jet: Sum, moved: list[int], rows: Rows, path: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Roughly maximise over the `moved` variables at each point of (rows, points, p), in place.

    Returns the values there, and which are maxima and not just lower bounds. `jet` is in those
    variables alone.
    """
    heights, room = np.empty(path.shape[:2]), _room(rows, path.shape[2])
    settled = np.zeros(heights.shape, bool)
    _profile_tiles(
        jet.batched(newton_step),
        jet.reads_time,
        rows,
        np.array(moved),
        path,
        np.empty((len(moved), LANES)),
        *room,
        heights,
        settled,
    )
    return heights, settled


def _room(rows: Rows, p: int) -> tuple[np.ndarray, ...]:
    params, out = aligned((2 * p + len(rows.constants)) * LANES), aligned((3 + p + p * p) * LANES)
    params[:], out[:] = 0, 0
    return params, out, *rows.buffers(LANES)


@kernel
def _profile_tiles(
    jet: int,
    reads_time: bool,
    rows: Rows,
    moved: np.ndarray,
    path: np.ndarray,
    offset: np.ndarray,
    w: np.ndarray,
    out: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    heights: np.ndarray,
    settled: np.ndarray,
) -> None:
    """What Newton's steps added to one point is added to the next beforehand."""
    count, points, p = path.shape
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        pack_batch(rows, first, reads_time, 2 * p, w, data, picks)
        offset[:] = 0.0
        for k in range(points):
            running = (1 << lanes) - 1
            for turn in range(_ITERATIONS):
                for lane in range(lanes):
                    for i in range(p):
                        w[i * LANES + lane] = path[first + lane, k, i]
                    for j, i in enumerate(moved):
                        w[i * LANES + lane] += offset[j, lane]
                invoke(jet, w, data, out, 0, picks.shape[1])
                for lane in range(lanes):
                    if not running >> lane & 1:
                        continue
                    here, gain, length = out[lane], out[_GAIN + lane], out[_LENGTH + lane]
                    sound, near = length < math.inf, gain < _NEAR
                    if sound:
                        for j in range(len(moved)):
                            offset[j, lane] += out[_STEP + j * LANES + lane] / max(1.0, length)
                    elif turn == 0:
                        offset[:, lane] = 0.0
                        continue
                    if near or not sound or turn == _ITERATIONS - 1:
                        running ^= 1 << lane
                        height = here + gain if near else here
                        heights[first + lane, k] = height if height < math.inf else -math.inf
                        settled[first + lane, k] = near
                if not running:
                    break
            for lane in range(lanes):
                for j, i in enumerate(moved):
                    path[first + lane, k, i] += offset[j, lane]


@kernel
def _maximise_tiles(
    scan: int,
    jet: int,
    reads_time: bool,
    rows: Rows,
    starts: np.ndarray,
    limits: np.ndarray,
    w: np.ndarray,
    out: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    point: np.ndarray,
    value: np.ndarray,
    outcome: np.ndarray,
    root: np.ndarray,
) -> None:
    (p, count), stride = point.shape, picks.shape[1]
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        pack_batch(rows, first, reads_time, 2 * p, w, data, picks)
        for k in range(starts.shape[1]):
            for lane in range(lanes):
                for i in range(p):
                    w[i * LANES + lane] = starts[min(first + lane, len(starts) - 1), k, i]
            if scan:
                invoke(scan, w, data, out, 0, stride)
            for lane in range(lanes):
                if k == 0 or out[lane] > value[first + lane]:
                    value[first + lane] = out[lane] if out[lane] < math.inf else -math.inf
                    for i in range(p):
                        point[i, first + lane] = w[i * LANES + lane]
        for lane in range(lanes):
            value[first + lane], outcome[first + lane] = -math.inf, STUCK
            for i in range(p):
                w[i * LANES + lane] = point[i, first + lane]
        running = (1 << lanes) - 1
        for _ in range(_ITERATIONS):
            invoke(jet, w, data, out, 0, stride)
            for lane in range(lanes):
                if not running >> lane & 1:
                    continue
                row, here, length = first + lane, out[_VALUE + lane], out[_LENGTH + lane]
                sound = here >= value[row] - _FALL * abs(here) and math.isfinite(here + length)
                share = 1.0 if length <= _LONGEST_STEP else _LONGEST_STEP / length
                value[row] = here
                for i in range(p):
                    w[i * LANES + lane] += share * out[_STEP + i * LANES + lane]
                if not sound:
                    running ^= 1 << lane
                elif length < CONVERGENCE.step and out[_GAIN + lane] < 10 * CONVERGENCE.gain:
                    running ^= 1 << lane
                    value[row], outcome[row] = here + out[_GAIN + lane], CONVERGED
                    for i in range(p):
                        point[i, row] = w[i * LANES + lane]
                        if not abs(point[i, row]) < limits[i]:
                            outcome[row] = STUCK
                        for j in range(p):
                            root[i, j, row] = out[_STEP + (p + i * p + j) * LANES + lane]
            if not running:
                break
