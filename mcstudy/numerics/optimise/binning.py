"""A long sample's stand-in while a search is still choosing among its starts.

Each section's points are grouped by rank into a few bins, and a bin is one point at their weighted
mean time and mean log time, with their total weight. The error of a smooth sum is of the second
order in a bin's width. The bins narrow towards both ends, and the end points stay as they are,
since ridges and spurious peaks rest on them. No estimate comes from a binned sample.
"""

import numpy as np

from mcstudy.compiler.jit import kernel
from mcstudy.compiler.packing import Rows

_BINS = 14
_SHORTEST = 30  # a section with fewer points is kept whole
# The share of the points that lie before the end of each bin, but for the two end points' own.
_SHARES = np.r_[0, (1 - np.cos(np.pi * np.arange(2, _BINS - 1) / _BINS)) / 2, 1, 1]


def binned(rows: Rows) -> Rows | None:
    """None where that would save little, or where a point has more to it than a time."""
    (count, width), (shared, sections) = rows.time.shape, rows.weights.shape[:2]
    if width < _SHORTEST or rows.columns.shape[1]:
        return None
    points = np.arange(width + 1)[:, None]
    ends = np.clip(np.rint(points * _SHARES), 1, points - 1).astype(np.uint32)
    ends[:, -1:] = points
    size = _SHORTEST * sections if shared > 1 else _size(rows.weights[0])
    time, logs = np.empty((2, count, size))
    weights = np.zeros((shared, sections, size))
    _bin_rows(rows, ends, np.empty((sections, width + 1), np.uint32), time, logs, weights)
    logs = time if rows.log_time is rows.time else logs
    return Rows(time, logs, weights, rows.columns, rows.constants)


def _size(weights: np.ndarray) -> int:
    points = np.count_nonzero(weights, axis=1)
    return max(1, int(np.where(points < _SHORTEST, points, _BINS).sum()))


@kernel
def _bin_rows(
    rows: Rows,
    ends: np.ndarray,
    picks: np.ndarray,
    time: np.ndarray,
    logs: np.ndarray,
    weights: np.ndarray,
) -> None:
    """`ends` has the bins' ends for each number of points. The last of `picks` is that number."""
    width = rows.time.shape[1]
    for row in range(len(time)):
        own, at = min(row, len(weights) - 1), 0
        for s in range(len(picks)):
            if own == row:
                points = 0
                for j in range(width):
                    picks[s, points] = j
                    points += rows.weights[own, s, j] != 0
                picks[s, width] = points
            points, k = int(picks[s, width]), 0
            for b in range(points if points < _SHORTEST else _BINS):
                mass = mean = mean_log = 0.0
                end = b + 1 if points < _SHORTEST else int(ends[points, b])
                while k < end:
                    j = picks[s, np.uint64(k)]
                    mass += rows.weights[own, s, j]
                    mean += rows.weights[own, s, j] * rows.time[row, j]
                    mean_log += rows.weights[own, s, j] * rows.log_time[row, j]
                    k += 1
                time[row, at], logs[row, at] = mean / mass, mean_log / mass
                weights[own, s, at] = mass
                at += 1
