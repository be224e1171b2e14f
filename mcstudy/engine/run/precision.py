"""target_mcse: which cells need more replicates.

A cell is judged at fixed checkpoints, each time on exactly the replicates before the checkpoint,
so the count at which it stops depends on nothing but those replicates.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mcstudy.engine.store.inventory import Inventory
from mcstudy.engine.store.reading import Reader
from mcstudy.records import FORMULA, CellDesign, Design, Precision

if TYPE_CHECKING:
    from mcstudy.measures.tally import Tally

# A proportion's standard error can equal a round target exactly: rounding must not decide that.
_SLACK = 1 + 1e-9


def next_checkpoint(replicates: int, cap: int) -> int:
    return min(cap, replicates + max(100, -(-replicates // 4)))


class Growth:
    def __init__(self, design: Design, target: Precision, inventory: Inventory) -> None:
        self._design, self._target, self._inventory = design, target, inventory
        self._tallies: dict[tuple[str, str], Tally] = {}
        self.capped: list[CellDesign] = []  # at the cap, and still not precise enough
        self.unmeasured: list[CellDesign] = []  # no replicate gave the measure

    def judge(self, spans: dict[int, tuple[int, int]]) -> Iterator[tuple[int, tuple[int, int]]]:
        """Given the range that each cell has just gained, the next range of those that go on."""
        reader = Reader(self._inventory)
        for at, (start, stop) in spans.items():
            cell = self._design.cells[at]
            errors = [mcse for tally in self._extend(reader, cell, start, stop) for mcse in tally]
            if not errors:
                self.unmeasured.append(cell)
            elif not all(mcse <= self._target.mcse * _SLACK for mcse in errors):
                if stop < self._target.max_replicates:
                    yield at, (stop, next_checkpoint(stop, self._target.max_replicates))
                    continue
                self.capped.append(cell)
            for method in cell.methods:
                self._tallies.pop((cell.key, method.label), None)

    def _extend(
        self, reader: Reader, cell: CellDesign, start: int, stop: int
    ) -> Iterator[list[float]]:
        target = self._target
        for method in cell.methods:
            if target.method not in ("", method.label):
                continue
            gained = reader.tally(cell, method, start, stop, self._design.averaged)
            tally = self._tallies.setdefault((cell.key, method.label), gained)
            if tally is not gained:
                tally.merge(gained)
            formula = self._design.measure_formulas.get(target.measure)
            is_own = any(t.measure == target.measure for t in method.targets)
            if formula or is_own or _is_built_in(target):
                figures = tally.measure(FORMULA + formula if formula else target.measure)
                yield [
                    mcse for name, (_, mcse, _) in figures.items() if target.estimand in ("", name)
                ]


def _is_built_in(target: Precision) -> bool:
    from mcstudy.measures.catalogue import MEASURES

    return target.measure.partition(":")[0] in MEASURES
