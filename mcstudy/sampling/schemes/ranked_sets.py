"""Ranked set sampling, with perfect ranking: of the i-th set of s units, the i-th smallest.

Its density is f F^(i-1) S^(s-i), up to a constant, and its cumulative hazard is the sum over j <= i
of E_j / (s - j + 1), with E_j standard exponential.
McIntyre (1952), Australian Journal of Agricultural Research 3; Chen, Bai and Sinha (2004), Ranked
Set Sampling.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme
from mcstudy.sampling.sections import RIGHT_CENSORED, Kind, Section


@dataclass(eq=False)
class RankedSets(Scheme):
    set_size: int
    cycles: int

    sections = (*RIGHT_CENSORED, Section(Kind.SMALLER), Section(Kind.LARGER))

    def __post_init__(self) -> None:
        self.units = self.set_size * self.cycles  # those measured

    @property
    def width(self) -> int:
        return self.units * (self.set_size + len(self.sections))

    def draw(self, law: LifetimeLaw, params: np.ndarray, streams: Streams) -> Samples:
        size, rows = self.set_size, len(streams)
        gaps = streams.exponential(self.units * size).reshape(rows, self.units, size)
        smaller = np.arange(self.units) % size
        ordered = np.cumsum(gaps / np.arange(size, 0, -1), axis=2)
        hazard = ordered[:, np.arange(self.units), smaller]
        order = np.argsort(hazard, axis=1)
        counts = np.zeros((rows, len(self.sections), self.units))
        counts[:, 0], counts[:, 2], counts[:, 3] = 1, smaller[order], size - 1 - smaller[order]
        hazard = np.ascontiguousarray(np.take_along_axis(hazard, order, axis=1))
        time, logs = law.time_and_log_at(params, hazard)
        return Samples(time, counts, self.sections, logs=logs)

    def censored_fraction(self, law: LifetimeLaw, params: np.ndarray) -> float:
        return math.nan
