"""Lays one sample out as a Sum program reads it: only the points that weigh, in whole vectors."""

from typing import NamedTuple

import numpy as np

from mcstudy.numerics.emitter import LANES
from mcstudy.numerics.jit import subroutine
from mcstudy.numerics.programs import HEADER, SECTION_COLUMNS


class Rows(NamedTuple):
    """The data of an objective function, for a block of samples."""

    time: np.ndarray  # (rows, width)
    log_time: np.ndarray
    weights: np.ndarray  # (rows or 1, sections, width)
    extras: np.ndarray  # (rows or 1, sections, width), or with no rows where none is needed
    constants: np.ndarray  # (constants, rows)

    def take(self, rows: np.ndarray) -> "Rows":
        weights, extras = (a[rows] if len(a) > 1 else a for a in (self.weights, self.extras))
        constants = np.ascontiguousarray(self.constants[:, rows])
        return Rows(self.time[rows], self.log_time[rows], weights, extras, constants)

    def buffers(self) -> tuple[np.ndarray, np.ndarray]:
        """Room for `pack`: the packed sample, and where each of its points came from."""
        sections, width = self.weights.shape[1:]
        stride = (width // LANES + 1) * LANES
        size = HEADER + sections * SECTION_COLUMNS * stride
        room = np.zeros(size + LANES)
        aligned = -room.ctypes.data // 8 % LANES  # so that no vector straddles two cache lines
        return room[aligned : aligned + size], np.zeros((sections, stride), dtype=np.uint32)


@subroutine
def pack(rows: Rows, row: int, data: np.ndarray, picks: np.ndarray) -> None:
    """Rows are packed in order from 0. The header's last place gets the first section's weight."""
    sections, stride = picks.shape
    time, log_time = rows.time[row], rows.log_time[row]
    for s in range(sections):
        section, pick = data[HEADER + s * SECTION_COLUMNS * stride :], picks[s]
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
            if s == 0:
                data[HEADER - 1] = mass
        logs = section[stride:]
        for i in range(int(data[s])):
            section[i], logs[i] = time[pick[i]], log_time[pick[i]]
        if len(rows.extras):
            extras = rows.extras[min(row, len(rows.extras) - 1), s]
            for i in range(int(data[s])):
                section[3 * stride + i] = extras[pick[i]]
