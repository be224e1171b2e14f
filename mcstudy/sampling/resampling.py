"""Efron's bootstrap of the units themselves, for data whose scheme cannot be simulated.

A file shows the two inspections around each failure, but not the others; and the units that entered
late, but not those that failed first. So each resample draws n units, with replacement, each with
all that was recorded of it. That needs only that the units be independent and alike. Where a
test has groups or levels of stress, each keeps its size.

Efron (1981), Censored data and the bootstrap, JASA 76, 312-319.
"""

from dataclasses import dataclass, replace

import numpy as np

from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme

# With this many units at each, the covariates are a test's levels, which a resample keeps. With
# fewer, resampling within levels would leave too little to vary.
LEAST_AT_A_LEVEL = 5


@dataclass(eq=False)
class ResampledUnits(Scheme):
    """The times stay, and the counts are multinomial."""

    # One sample with, in place of each count, the number from 1 of the group that it is of.
    numbered: Samples
    sizes: np.ndarray  # (groups,): the units in each group of like ones
    cells: np.ndarray | None = None  # (groups,): those with one label are resampled together

    def __post_init__(self) -> None:
        self.units, self.sections = int(self.sizes.sum()), self.numbered.sections

    @property
    def width(self) -> int:
        return self.numbered.counts.size + self.numbered.time.size

    @property
    def data(self) -> Samples:
        return self._with(self.sizes[None])

    def simulate(self, model: Model, params: np.ndarray, streams: Streams) -> Samples:
        cells = np.zeros(len(self.sizes)) if self.cells is None else self.cells
        order = np.argsort(cells, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
        plans = [(own, self.sizes[own].sum()) for own in members]
        drawn = np.empty((len(streams), len(self.sizes)))
        for k, row in enumerate(drawn):
            generator = streams.generator(k)
            for own, units in plans:
                row[own] = generator.multinomial(int(units), self.sizes[own] / units)
        return self._with(drawn)

    def _with(self, sizes: np.ndarray) -> Samples:
        """A sample for each row of (rows, groups)."""
        numbered = self.numbered
        counts = np.pad(sizes, ((0, 0), (1, 0))).take(numbered.counts[0].astype(np.intp), axis=1)
        return replace(
            numbered, given_time=np.repeat(numbered.time, len(sizes), axis=0), counts=counts
        )
