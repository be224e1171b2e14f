"""The first replicates of each method, which stop a run whose plug-in can only fail.

The rule reads fixed replicates of fixed cells, so it gives one verdict for any workers.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from mcstudy.engine.run.tasks import Piece
from mcstudy.engine.store.inventory import Inventory, distinct_methods
from mcstudy.errors import InputError
from mcstudy.records import Design, Estimates, Status, join

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

REPLICATES = 50


def untried(design: Design, inventory: Inventory | None = None) -> list[Piece]:
    """Replicate 1 of each method in the first cell that has it, unless some are stored there."""
    labels: set[str] = set()
    pieces = []
    for at, cell in enumerate(design.cells):
        if all(method.label in labels for method in cell.methods):
            continue
        methods = tuple(
            position
            for position in distinct_methods(cell)
            if cell.methods[position].label not in labels
            and not (inventory and inventory.segments.get((cell.key, cell.methods[position].key)))
        )
        labels.update(method.label for method in cell.methods)
        if methods:
            pieces.append(Piece(at, methods, 0, 1))
    return pieces


def try_out(
    study: "Study", piece: Piece, compute: Callable[[Piece], list[Estimates]]
) -> list[tuple[Piece, Estimates]]:
    """What was computed, by method. Raises if a method's first replicates all end in an error."""
    last = min(REPLICATES, study.design.replicates)
    tried = []
    for method, first in zip(piece.methods, compute(piece), strict=True):
        runs = [first]
        while len(runs) < last and runs[-1].status[0] == Status.ERROR:
            runs += compute(Piece(piece.cell, (method,), len(runs), len(runs) + 1))
        if runs[-1].status[0] == Status.ERROR:
            raise InputError(_failure(study, piece.cell, method, first, last))
        tried.append((Piece(piece.cell, (method,), 0, len(runs)), join(runs)))
    return tried


def _failure(study: "Study", at: int, method: int, first: Estimates, count: int) -> str:
    cell = study.design.cells[at]
    which = "its first replicate" if count == 1 else f"all of its first {count} replicates"
    return (
        f"{f'{study.path}: ' if study.path else ''}method '{cell.methods[method].label}' failed in "
        f"{which} of cell {cell.number}, so the run was stopped. Correct the plug-in and run "
        f"again. Replicate 1 gave:\n{(first.traceback or first.messages.get(0, '')).rstrip()}"
    )
