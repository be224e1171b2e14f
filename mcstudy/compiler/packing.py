"""Lays samples out as a Sum program reads them: only the points that weigh.

After the header, each section has its columns one after another, `stride` numbers apart: the time,
its log, the weight, and any further ones. A column is padded with zero weights to whole vectors.
For a batched program, the k-th vector of a column holds the k-th point of each of LANES samples.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.compiler.emitter import LANES
from mcstudy.compiler.jit import subroutine
from mcstudy.compiler.moves import prefetch, transpose
from mcstudy.compiler.sums import HEADER, OWN_COLUMNS

_LONGEST_BATCHED = 512  # a longer sample fills its own vectors, and eight would leave the cache


class Rows(NamedTuple):
    """The data of an objective function, for a block of samples."""

    time: np.ndarray  # (rows, width)
    log_time: np.ndarray  # where the programs read only one of these two, it may stand for both
    weights: np.ndarray  # (rows or 1, sections, width)
    columns: np.ndarray  # (rows or 1, further columns, width)
    constants: np.ndarray  # (constants, rows)

    def take(self, rows: np.ndarray) -> "Rows":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        weights, columns = (a[rows] if len(a) > 1 else a for a in (self.weights, self.columns))
        time = self.time.take(rows, axis=0)
        logs = time if self.log_time is self.time else self.log_time.take(rows, axis=0)
        return Rows(time, logs, weights, columns, self.constants.take(rows, axis=1))

    @property
    def short(self) -> bool:
        """Whether to run them batched. It must not depend on their number, or results would."""
        return self.time.shape[1] <= _LONGEST_BATCHED

    def buffers(self, batched: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Room for packing: the packed data, and where each of its points came from."""
        sections, width = self.weights.shape[1:]
        stride = (width * batched // LANES + 1) * LANES
        data = aligned(HEADER + sections * (OWN_COLUMNS + self.columns.shape[1]) * stride)
        data[:] = 0
        return data, np.zeros((sections, stride), dtype=np.uint32)


def aligned(size: int) -> np.ndarray:
    """Unset memory in which no vector straddles two cache lines."""
    room = np.empty(size + LANES)
    start = -room.__array_interface__["data"][0] // 8 % LANES
    return room[start : start + size]


@subroutine
def pack(rows: Rows, row: int, data: np.ndarray, picks: np.ndarray) -> None:
    """Rows are packed in order from 0. The header's last place gets the total weight."""
    (sections, stride), further = picks.shape, rows.columns.shape[1]
    time, log_time = rows.time[row], rows.log_time[row]
    for s in range(sections):
        section, pick = data[HEADER + s * (OWN_COLUMNS + further) * stride :], picks[s]
        if row < len(rows.weights):
            weights, count, mass = rows.weights[row, s], 0, 0.0
            for j in range(len(weights)):
                pick[count], section[2 * stride + count] = j, weights[j]
                count += weights[j] != 0
                mass += weights[j]
            while count % LANES:  # a repeated point cannot turn its zero weight into NaN
                pick[count], section[2 * stride + count] = pick[count - 1], 0.0
                count += 1
            data[s] = count
            data[HEADER - 1] = mass + (data[HEADER - 1] if s else 0.0)
        logs = section[stride:]
        for i in range(int(data[s])):
            section[i], logs[i] = time[pick[i]], log_time[pick[i]]
        for c in range(further):
            column = rows.columns[min(row, len(rows.columns) - 1), c]
            for i in range(int(data[s])):
                section[(OWN_COLUMNS + c) * stride + i] = column[pick[i]]


@subroutine
def pack_batch(
    rows: Rows,
    first: int,
    reads_time: bool,
    skip: int,
    w: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
) -> None:
    """LANES rows from `first` on, interleaved, with their constants after `skip` params in `w`."""
    (sections, stride), further = picks.shape, rows.columns.shape[1]
    lanes, shared = min(LANES, len(rows.time) - first), len(rows.weights) == 1
    for c in range(len(rows.constants)):
        for lane in range(lanes):
            w[(skip + c) * LANES + lane] = rows.constants[c, first + lane]
    for s in range(sections):
        section, pick = data[HEADER + s * (OWN_COLUMNS + further) * stride :], picks[s]
        logs, weight = section[stride:], section[2 * stride :]
        if first == 0 or not shared:
            weight[:stride] = 0.0
            longest = 0
            for lane in range(lanes):
                weights, at = rows.weights[0 if shared else first + lane, s], lane
                for j in range(len(weights)):
                    pick[np.uint64(at)], weight[np.uint64(at)] = j, weights[j]
                    at += LANES * (weights[j] != 0)
                longest = max(longest, at - lane)
            data[s] = longest
        points = int(data[s]) // LANES
        _interleave(rows.log_time, first, lanes, shared, pick, points, logs)
        if reads_time:
            _interleave(rows.time, first, lanes, shared, pick, points, section)
        for c in range(further):
            column = section[(OWN_COLUMNS + c) * stride :]
            _interleave(rows.columns[:, c], first, lanes, shared, pick, points, column)


@subroutine
def _interleave(
    values: np.ndarray,
    first: int,
    lanes: int,
    shared: bool,
    pick: np.ndarray,
    points: int,
    out: np.ndarray,
) -> None:
    """From `values`, (rows or 1, width). Neighbouring points that all lanes pick go in squares."""
    apart, start = values.strides[0] // 8 if len(values) > 1 else 0, int(pick[0])
    whole = shared and lanes == LANES and points >= LANES and values.strides[1] == 8
    if whole and int(pick[(points - 1) * LANES]) - start == points - 1:
        for k in range(0, points, LANES):
            k = min(k, points - LANES)
            transpose(values, first * apart + start + k, apart, out, k * LANES)
        # The processor does not foresee this order of reading, and would wait for the next rows.
        for coming in range((first + LANES) * apart, (first + 2 * LANES) * apart, LANES):
            prefetch(values, coming)
        return
    for lane in range(lanes):
        own = values[min(first + lane, len(values) - 1)]
        for k in range(points):
            at = np.uint64(k * LANES + lane)  # unsigned, or numba would test for a negative index
            out[at] = own[pick[at]]
