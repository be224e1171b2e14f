"""What `mcstudy.fit` returns."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice
from mcstudy.output.files import write_file
from mcstudy.output.table import Table
from mcstudy.realdata.fitting import exports, tables
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.reading.lifetimes import Lifetimes
from mcstudy.sampling.nonparametric import kaplan_meier
from mcstudy.sampling.samples import Samples

if TYPE_CHECKING:
    import pandas as pd

    from mcstudy.output.style import Figure

_OVERVIEW = ("survival", "ttt", "density", "hazard", "probability")
_OF_A_REGION = ("region", "band")
_MOST_DRAWN = 6


class Fits:
    """The fit of each family, in the order asked: `fits[0]`, `fits["weibull"]` or `fits.best`."""

    def __init__(self, request: Request, data: Lifetimes, fits: list[FamilyFit]) -> None:
        self._request, self._data, self._fits = request, data, fits
        self.reading = f"{data.name}: {data.describe()}"

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[FamilyFit]:
        return iter(self._fits)

    def __getitem__(self, key: int | str) -> FamilyFit:
        if not isinstance(key, str):
            return self._fits[key]
        by_name = {fit.family: fit for fit in self._fits}
        return by_name[find_choice("family", key, by_name)]

    def __repr__(self) -> str:
        return f"{self.table('estimates')}\n\n{self.table()}"

    def _repr_html_(self) -> str:
        from mcstudy.output.html import notebook_html

        return notebook_html([self.table("estimates"), self.table()])

    @property
    def best(self) -> FamilyFit:
        """The fit with the least AIC."""
        if not (first := tables.ranked(self._fits)[0]).rank:
            raise InputError(f"there is no best fit: {first.family}: {first.message}")
        return first

    def table(self, kind: str = "comparison") -> Table:
        """The ranked "comparison", or the "estimates"."""
        if find_choice("table", kind, ("comparison", "estimates")) == "estimates":
            return tables.estimates(self._fits, self._request, self.reading)
        return tables.comparison(self._fits, self._request)

    def frame(self) -> "pd.DataFrame":
        """A row for each family and estimand."""
        return exports.as_frame(self._fits, self._data)

    def json(self) -> str:
        return exports.as_json(self._fits, self._data)

    def plot(self, kind: str = "all", out: str | os.PathLike[str] | None = None) -> "Figure":
        """`kind` is survival, cdf, ttt, density, hazard, probability, region, band or all."""
        from mcstudy.output import style
        from mcstudy.output.plots import fitted

        kind = find_choice("plot", kind, [*fitted.PANELS, "all"])
        laws = [(f.family, f.distribution) for f in tables.ranked(self._fits) if f.distribution]
        region = next((fit.region for fit in self._fits if fit.region), None)
        if kind in _OF_A_REGION and not region:
            raise InputError(
                f"the {kind} plot needs a region: fit exponential2 by the method region"
            )
        kinds = [kind] if kind != "all" else _OF_A_REGION if region else _OVERVIEW
        if not self._data.failures.any():
            if kind not in ("survival", "cdf", "all"):
                raise InputError(f"nothing failed, so there is no {kind} plot: choose survival")
            kinds = ["cdf" if kind == "cdf" else "survival"]
        title = PurePath(self._data.name).name
        if len(laws) > _MOST_DRAWN:
            title += f": the best {_MOST_DRAWN} of {len(laws)} fits"
        sample = Samples.single(self._data.time, self._data.failures, self._data.withdrawn)
        scene = fitted.Scene(kaplan_meier(sample), dict(laws[:_MOST_DRAWN]), region)
        figure = fitted.figure(scene, kinds, title)
        if out is not None:
            style.save(figure, out)
        return figure

    def write_study(self, path: str | os.PathLike[str], family: str | None = None) -> Path:
        """A study of `family` (by default the best) as fitted, at the design of these data."""
        from mcstudy.realdata.fitting.study_file import study_text

        if Path(path).exists():
            raise InputError(f"{os.fspath(path)} exists: remove it, or choose another name")
        fit = self[family] if family else tables.ranked(self._fits)[0]
        return write_file(path, study_text(fit, self._request, PurePath(self._data.name).name))
