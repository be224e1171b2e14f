"""The two tails of each row in order, which is all that an interval needs of its draws.

A bound that just enough draws pass is found by bisection among the minima of groups of draws, and
those that pass are ranked by counting. Neither step branches on a draw, which makes it quicker
than a partial sort. The result is exactly that of a full sort.
"""

import math

import numpy as np

from mcstudy.compiler.jit import kernel, subroutine, trailing_zeros

_MOST_RANKED = 600  # ranking by counting takes quadratic time


def tails(draws: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The least `size` of each row, ascending, and the greatest, descending. NaN if any is."""
    out, done = np.empty((2, len(draws), size)), np.zeros(len(draws), dtype=bool)
    groups = -(-5 * size // 64) * 32
    if size <= _MOST_RANKED and groups <= draws.shape[1]:
        room = np.empty(groups), np.empty((2, draws.shape[1] + 1))
        _select(np.ascontiguousarray(draws), *room, out, done)
    ordered = np.sort(draws[~done], axis=1)
    ends = [ordered[:, :size], ordered[:, ::-1][:, :size]]
    out[:, ~done] = np.where(np.isnan(ordered[:, -1:]), np.nan, ends)
    return out[0], out[1]


@subroutine
def _count_below(values: np.ndarray, limit: float) -> int:
    count = 0
    for i in range(len(values)):
        count += values[i] < limit
    return count


@subroutine
def _bound(values: np.ndarray, sign: float, size: int, minima: np.ndarray) -> float:
    """A number that `size` or a few more of sign * values do not exceed; NaN if none is finite.

    It is found among the minima of groups, which are far fewer than the values.
    """
    minima[:] = math.inf
    for start in range(0, len(values), len(minima)):
        part = values[start : start + len(minima)]
        for g in range(len(part)):
            value = sign * part[g]
            minima[g] = value if (value < minima[g]) | (value != value) else minima[g]
    low, high = math.inf, -math.inf
    for value in minima:
        if not math.isfinite(value):
            return math.nan
        low, high = min(low, value), max(high, value)
    while True:
        middle = 0.5 * low + 0.5 * high
        if not low < middle < high:
            return high
        below = _count_below(minima, middle)
        if size <= below <= size + size // 16:
            return middle
        low, high = (middle, high) if below < size else (low, middle)


@kernel
def _select(
    draws: np.ndarray, minima: np.ndarray, room: np.ndarray, out: np.ndarray, done: np.ndarray
) -> None:
    size, kept, ordered = out.shape[2], room[0], room[1]
    for row in range(len(draws)):
        for side in range(2):
            values, sign = draws[row], 1.0 - 2.0 * side
            bound, count = _bound(values, sign, size, minima), 0
            if math.isnan(bound):
                break
            for start in range(0, len(values), 32):  # a bit mask spares a branch for each value
                part, chosen = values[start : start + 32], 0
                for i in range(len(part)):
                    chosen |= int(sign * part[i] < bound) << i
                while chosen:
                    kept[count] = sign * part[trailing_zeros(chosen)]
                    chosen, count = chosen & (chosen - 1), count + 1
            for i in range(size):
                ordered[i] = -math.inf if i < count else bound
            padded = kept[: min(-(-count // 32) * 32, len(kept))]  # whole vectors count faster
            padded[count:] = math.inf
            for i in range(count):
                ordered[np.uint64(_count_below(padded, kept[i]))] = kept[i]
            reached = -math.inf
            for i in range(size):  # ties share a rank, and leave gaps after it
                reached = max(reached, ordered[i])
                out[side, row, i] = sign * reached
            done[row] = side == 1
