"""What `mcstudy.fit` returns."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from mcstudy.data.cells import shown
from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice
from mcstudy.output.files import write_file
from mcstudy.output.table import Table
from mcstudy.realdata.fitting import exports, tables
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.fitting.structured.layout import Layout
from mcstudy.realdata.reading.data import Lifetimes

if TYPE_CHECKING:
    import pandas as pd

    from mcstudy.output.style import Figure


def _title(data: Lifetimes, name: str) -> str:
    return ", ".join([name, *(f"{column} = {value}" for column, value in data.by.items())])


class Fits:
    """The fit of each family, in the order asked: `fits[0]`, `fits["weibull"]` or `fits.best`.

    With `by`, the fits of one part of the data follow those of another, and `parts` has each.
    """

    def __init__(self, request: Request, data: Lifetimes, parts: exports.Parts) -> None:
        self._request, self._data, self._parts = request, data, parts
        self._fits = [fit for _, fits in parts for fit in fits]
        self.reading = f"{_title(data, data.name)}: {data.describe()}"
        if self._is_split:
            sizes = (f"{', '.join(own.by.values())} ({own.counts()['n']:,})" for own, _ in parts)
            self.reading += f"; by {', '.join(map(shown, parts[0][0].by))}: {'; '.join(sizes)}"
        if request.structure:
            with warnings.catch_warnings(action="ignore"):  # the fits have given them
                self.reading += Layout(request.structure, data).describe()

    @property
    def _is_split(self) -> bool:
        return self._parts[0][0].by != self._data.by

    @property
    def parts(self) -> dict[str | tuple[str, ...], "Fits"]:
        """By the value of the column `by`, as text; by a tuple of them, for several columns."""
        found: dict[str | tuple[str, ...], Fits] = {}
        for data, fits in self._parts:
            values = tuple(data.by.values())
            found[values[0] if len(values) == 1 else values] = Fits(
                self._request, data, [(data, fits)]
            )
        return found

    def _of_one_part(self, what: str) -> list[FamilyFit]:
        if len(self._parts) > 1:
            raise InputError(
                f"with --by, each part of the data has its own {what}: fit one part alone, or in "
                f"Python choose one, as in fits.parts[{next(iter(self.parts))!r}]"
            )
        return self._fits

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[FamilyFit]:
        return iter(self._fits)

    def __getitem__(self, key: int | str) -> FamilyFit:
        if not isinstance(key, str):
            return self._fits[key]
        by_name = {fit.family: fit for fit in self._of_one_part("fit")}
        return by_name[find_choice("family", key, by_name)]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        from mcstudy.output.html import notebook_html

        return notebook_html(self._tables())

    def _tables(self) -> list[Table]:
        """With no family there is no likelihood, so nothing to compare."""
        compares = not self._request.method.assumes_no_family
        return [self.table("estimates"), *([self.table()] if compares else [])]

    @property
    def best(self) -> FamilyFit:
        """The fit with the least AIC."""
        if not (first := tables.ranked(self._of_one_part("best fit"))[0]).rank:
            raise InputError(f"there is no best fit: {first.family}: {first.message}")
        return first

    def table(self, kind: str = "comparison") -> Table:
        """The ranked "comparison", or the "estimates"."""
        if find_choice("table", kind, ("comparison", "estimates")) == "estimates":
            return tables.estimates(self._fits, self._request, self._data, self.reading)
        return tables.comparison(self._fits, self._request, self._data)

    def frame(self) -> "pd.DataFrame":
        """A row for each family and estimand."""
        return exports.as_frame(self._parts)

    def json(self) -> str:
        return exports.as_json(self._parts)

    def plot(self, kind: str = "all", out: str | os.PathLike[str] | None = None) -> "Figure":
        """`kind` is survival, cdf, ttt, density, hazard, probability (or pp), qq, region, band or
        all; for groups, causes or covariates: probability, survival, cdf, life, incidence or
        residuals; and for any model: profile, contour, posterior or trace."""
        from mcstudy.output import style
        from mcstudy.realdata.fitting.drawing import draw

        title = _title(self._data, PurePath(self._data.name).name)
        figure = draw(self._request, self._parts, kind, title)
        if out is not None:
            style.save(figure, out)
        return figure

    def write_study(self, path: str | os.PathLike[str], family: str | None = None) -> Path:
        """A study of `family` (by default the best) as fitted, at the design of these data."""
        from mcstudy.realdata.fitting.study_file import study_text

        if Path(path).exists():
            raise InputError(f"{os.fspath(path)} exists: remove it, or choose another name")
        fits = self._of_one_part("study")
        fit = self[family] if family else tables.ranked(fits)[0]
        name = _title(self._data, PurePath(self._data.name).name)
        return write_file(path, study_text(fit, self._request, name))
