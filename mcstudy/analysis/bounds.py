"""The Cramér-Rao bound of each estimand in stored results, from the study that they keep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.asymptotic import bounds
from mcstudy.plugins.sources import PlugInScheme
from mcstudy.records import CellDesign, MethodDesign, Source
from mcstudy.study.loading import restore


class Bounds:
    def __init__(self, source: Source) -> None:
        stored: Any = source
        needs = "asymptotic_variance and efficiency need the model and the scheme"
        if not hasattr(source, "snapshot"):
            raise InputError(f"{needs}, which estimates made elsewhere lack: leave them out")
        try:
            study = restore(stored.snapshot, stored.study_text)
        except InputError as error:
            raise InputError(f"{needs}, but the study cannot be loaded: {error}") from None
        self._settings = {
            (cell.key, design.label): method.setting
            for cell, methods in zip(study.design.cells, study.methods, strict=True)
            for design, method in zip(cell.methods, methods, strict=True)
        }
        self._found: dict[Any, dict[str, tuple[float, float]]] = {}

    def of(self, methods: Sequence[tuple[CellDesign, MethodDesign]]) -> np.ndarray:
        """(2, targets): each bound and its error; NaN where there is none."""
        found = []
        for cell, method in methods:
            own = self._by_estimand(cell, method)
            found += [own.get(target.name, (np.nan, np.nan)) for target in method.targets]
        return np.reshape(found, (-1, 2)).T

    def _by_estimand(self, cell: CellDesign, method: MethodDesign) -> dict[str, Any]:
        setting = self._settings.get((cell.key, method.label))
        if setting is None or isinstance(setting.scheme, PlugInScheme):
            return {}
        key = cell.key, setting.stream_name(*(e.name for e in setting.estimands))
        if key not in self._found:
            self._found[key] = bounds(setting)
        return self._found[key]
