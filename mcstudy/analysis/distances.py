"""The distance between the fitted and the true cdf, at each sample's own failure times x_j:

    d_abs = mean over j of |F(x_j; estimates) - F(x_j; truth)|,    d_max = the largest of them.

Samples are not stored. They are drawn again from their seeds, so any results with replicates serve.
The parameters are the stored estimates; a fit that stored none is made again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.measures.catalogue import DISTANCES, WHOLE_FIT
from mcstudy.methods.base import Method, Work
from mcstudy.records import (
    FIRST_FAILURE,
    Block,
    CellDesign,
    Design,
    Estimates,
    MethodDesign,
    Source,
    Target,
)
from mcstudy.sampling.sections import RANKED_KINDS
from mcstudy.study.loading import restore

_TARGETS = tuple(
    Target(f"{name}({WHOLE_FIT})", np.nan, measure=name, of=WHOLE_FIT) for name in DISTANCES
)
_NUMBERS_AT_ONCE = 1 << 18  # bounds the memory


class WithDistances:
    """A records.Source whose methods each have a further target for each distance."""

    def __init__(self, source: Source) -> None:
        stored: Any = source
        if not hasattr(source, "snapshot"):
            raise InputError(
                "d_abs and d_max need the samples and the family, which estimates made elsewhere "
                "lack: leave them out"
            )
        try:
            self._study = restore(stored.snapshot, stored.study_text)
        except InputError as error:
            raise InputError(
                f"d_abs and d_max draw the samples again, but the study cannot be loaded: {error}\n"
                "Put its plug-ins in a file that the study names, where it was when the study ran"
            ) from None
        self._source = source
        self._positions = {cell.key: at for at, cell in enumerate(self._study.design.cells)}

    @property
    def design(self) -> Design:
        return self._source.design

    def blocks(
        self, cells: Sequence[CellDesign] | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[Block]:
        plain = cells and [self.design.cells[cell.number - 1] for cell in cells]
        for block in self._source.blocks(plain, columns and [*{*columns, "estimate"}]):
            if block.cell.key not in self._positions:
                raise InputError(
                    f"the samples of cell {block.cell.number} cannot be drawn again, as its "
                    "plug-in has changed: run the study again"
                )
            methods = tuple(replace(m, targets=m.targets + _TARGETS) for m in block.cell.methods)
            found = self._distances(block)
            estimates = {k: _extended(own, found[k]) for k, own in block.estimates.items()}
            yield Block(replace(block.cell, methods=methods), block.start, estimates)

    def _distances(self, block: Block) -> dict[str, np.ndarray]:
        """By label, (distances, replicates)."""
        at = self._positions[block.cell.key]
        size = len(next(iter(block.estimates.values())).status)
        found = {label: np.full((len(DISTANCES), size), np.nan) for label in block.estimates}
        now = zip(self._study.design.cells[at].methods, self._study.methods[at], strict=True)
        served = {design.label: (design.key, method) for design, method in now if _serves(method)}
        step = max(1, _NUMBERS_AT_ONCE // self._study.cells[at].width)
        for first in range(0, size if served else 0, step):
            rows = slice(first, min(first + step, size))
            work = self._study.work(at, block.start + rows.start, block.start + rows.stop)
            for design in block.cell.methods:
                if design.label in served and design.label in found:
                    key, method = served[design.label]
                    own = block.estimates[design.label]
                    values = _stored(method, design, own, rows)
                    if values is None and key == design.key:
                        values = method.parameters(work)
                    if values is not None:
                        kept = own.status[rows] < FIRST_FAILURE
                        found[design.label][:, rows] = np.where(
                            kept, _gaps(method, values, work), np.nan
                        )
        return found


def _serves(method: Method) -> bool:
    setting = method.setting
    return bool(setting and setting.model.is_family and setting.observes_only(RANKED_KINDS))


def _stored(
    method: Method, design: MethodDesign, estimates: Estimates, rows: slice
) -> dict[str, Any] | None:
    """The fitted parameters, if each is known or is an estimand."""
    assert method.setting
    parameters = {e.name: e.parameter for e in method.setting.estimands}
    values: dict[str, Any] = dict(method.setting.known)
    for target, column in zip(design.targets, estimates.columns.get("estimate", ()), strict=False):
        if name := parameters.get(target.name):
            values.setdefault(name, column[rows])
    return values if values.keys() >= method.setting.model.parameters.keys() else None


def _gaps(method: Method, values: dict[str, Any], work: Work) -> np.ndarray:
    assert method.setting and method.setting.truth
    family, truth, samples = method.setting.family, method.setting.truth, work.samples
    params = family.matrix(values)
    fitted = np.exp(family.curves(params, samples.time)[0])
    true = np.exp(truth.family.curves(truth.family.matrix(truth.values), samples.time)[0])
    gaps = np.where(samples.failures > 0, np.abs(fitted - true), 0)
    found = [(gaps * samples.failures).sum(axis=1) / samples.failed, gaps.max(axis=1, initial=0)]
    return np.where((samples.failed > 0) & ~np.isnan(params).any(axis=1), found, np.nan)


def _extended(estimates: Estimates, distances: np.ndarray) -> Estimates:
    blank = np.full_like(distances, np.nan)
    columns = {name: np.vstack([x, blank]) for name, x in estimates.columns.items()}
    if "estimate" in columns:
        columns["estimate"][-len(distances) :] = distances
    return replace(estimates, columns=columns)
