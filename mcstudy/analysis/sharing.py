"""Figures on the replicates that several methods share.

A method that fails on the hardest samples looks better than it is beside one that does not, so
methods are ranked only on replicates for which every one of them has a value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcstudy.errors import InputError
from mcstudy.records import Block, CellDesign, Design, Estimates, Source


def has_shared_samples(source: Source) -> bool:
    """Whether a replicate's number means the same data set for every method."""
    try:
        getattr(source, "check_paired", lambda: None)()
    except InputError:
        return False
    return True


@dataclass(frozen=True)
class Shared:
    """A records.Source of some methods and cells. A value that any method lacks, all lack."""

    source: Source
    cells: Sequence[CellDesign]
    labels: Sequence[str]
    needs: Sequence[str]  # a replicate has a value if it has any of these columns

    @property
    def design(self) -> Design:
        return self.source.design

    def blocks(
        self, cells: Sequence[CellDesign] | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[Block]:
        wanted = columns and list(dict.fromkeys([*columns, *self.needs, "upper"]))
        for block in self.source.blocks(self.cells if cells is None else cells, wanted):
            if all(label in block.estimates for label in self.labels):
                yield replace(block, estimates=self._masked(block))

    def _masked(self, block: Block) -> dict[str, Estimates]:
        methods = [method for method in block.cell.methods if method.label in self.labels]
        lacking: dict[str, np.ndarray] = {}
        for method in methods:
            columns = block.estimates[method.label].columns
            absent = np.ones((len(method.targets), len(block.estimates[method.label].status)), bool)
            for name in columns.keys() & self.needs:
                other = columns.get("upper", 0) if name == "lower" else 0
                absent &= np.isnan(columns[name]) | np.isnan(other)
            for target, row in zip(method.targets, absent, strict=True):
                lacking[target.name] = row | lacking.get(target.name, False)
        masked = {}
        for method in methods:
            own = block.estimates[method.label]
            mask = np.array([lacking[target.name] for target in method.targets])
            columns = {name: np.where(mask, np.nan, x) for name, x in own.columns.items()}
            masked[method.label] = Estimates(own.status, columns)
        return masked
