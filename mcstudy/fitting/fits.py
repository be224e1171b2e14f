"""What `mcstudy.fit` returns."""

from collections.abc import Iterator

from mcstudy.data.lifetimes import Lifetimes
from mcstudy.errors import InputError
from mcstudy.fitting.request import Request
from mcstudy.fitting.result import FamilyFit
from mcstudy.formulas.keys import find_choice


class Fits:
    """The fit of each family, in the order asked: `fits[0]`, `fits["weibull"]` or `fits.best`."""

    def __init__(self, request: Request, data: Lifetimes, fits: list[FamilyFit]) -> None:
        self._request, self._data, self._fits = request, data, fits

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[FamilyFit]:
        return iter(self._fits)

    def __getitem__(self, key: int | str) -> FamilyFit:
        if not isinstance(key, str):
            return self._fits[key]
        by_name = {fit.family: fit for fit in self._fits}
        return by_name[find_choice("family", key, by_name)]

    @property
    def best(self) -> FamilyFit:
        """The fit with the least AIC."""
        for fit in self._fits:
            if fit.rank == 1:
                return fit
        raise InputError(f"no family could be fitted: {self[0].family}: {self[0].message}")
