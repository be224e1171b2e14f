"""The `region` method, and what a region says about real data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcstudy.errors import InputError
from mcstudy.formulas.keys import Keys
from mcstudy.methods.base import Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.estimators.mle import first_and_excess
from mcstudy.methods.rates import require_pivot
from mcstudy.records import Estimates, Status, Target
from mcstudy.sampling.samples import Samples

if TYPE_CHECKING:
    from mcstudy.methods.exponential.region_shapes import Shape

KINDS = (
    "qw-balanced",
    "qw-partial",
    "qw-optimal",
    "t-balanced",
    "t-partial",
    "t-optimal",
    "minimum-area",
)


@dataclass(frozen=True)
class Regions:
    """The region of each sample of a block."""

    kind: str
    level: float
    units: int
    failures: int
    first: np.ndarray
    excess: np.ndarray

    @property
    def shape(self) -> "Shape":
        from mcstudy.methods.exponential.region_shapes import (
            shape_of,  # SciPy's optimisers are slow to import
        )

        return shape_of(self.kind, self.failures, self.level)

    @property
    def area(self) -> np.ndarray:
        return self.shape.unit_area * self.excess**2 / self.units

    def contains(self, location: float, scale: float) -> np.ndarray:
        return self.shape.contains(
            self.units * (self.first - location) / scale, self.excess / scale
        )

    def outline(self) -> dict[str, np.ndarray]:
        """The parameters around each edge, as (rows, points)."""
        v, w = self.shape.outline()
        scale = self.excess[:, None] / w
        return {"location": self.first[:, None] - v * scale / self.units, "scale": scale}


class RegionMethod(Method):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        if setting.family.identity != "exponential2" or setting.known:
            raise InputError("it needs the exponential2 family, with both parameters unknown")
        if setting.truth and not setting.well_specified:
            raise InputError(
                "it needs data from exponential2, so that there is a true point to cover"
            )
        self._setting, self._m = setting, require_pivot(setting, least=2)
        self._kind = keys.choice("kind", KINDS, "minimum-area")
        exact = {}
        if setting.truth:
            mean_square = np.array([self._m * (self._m - 1)]) * setting.truth.values["scale"] ** 2
            exact = {
                "coverage": setting.level,
                "area": float(self._regions(np.zeros(1), np.sqrt(mean_square)).area[0]),
            }
        self.targets = (Target("region", np.nan, exact),)

    def _regions(self, first: np.ndarray, excess: np.ndarray) -> Regions:
        return Regions(
            self._kind, self._setting.level, self._setting.scheme.units, self._m, first, excess
        )

    def regions(self, samples: Samples) -> Regions:
        return self._regions(*first_and_excess(samples))

    def run(self, work: Work) -> Estimates:
        regions = self._regions(
            *work.once("first and excess", lambda: first_and_excess(work.samples))
        )
        columns = {"area": [regions.area]}
        if truth := self._setting.truth:
            columns["covered"] = [regions.contains(truth.values["location"], truth.values["scale"])]
        return estimates_of(status_where(~(regions.excess > 0), Status.UNDEFINED), **columns)
