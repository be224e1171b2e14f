"""The disk space and time that a study will need."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mcstudy.engine.run import trial
from mcstudy.engine.run.tasks import Piece, Task, perform
from mcstudy.engine.store import ranges
from mcstudy.engine.store.chunks import block_size
from mcstudy.engine.store.inventory import Inventory, distinct_methods
from mcstudy.records import COLUMNS, Design

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

_TALLY_BYTES = 400  # for each target, at least
_STORING_SECONDS = 3e-9  # for each byte
_CELLS_TIMED = 12
_SECONDS_A_CELL = 0.05


def bytes_of(
    design: Design, pieces: Iterable[Piece], columns: Mapping[str, int] | None = None
) -> int:
    """The room for `pieces`. `columns` is by label; a method not in it is taken to report one."""
    total = 0
    for piece in pieces:
        cell = design.cells[piece.cell]
        for method in (cell.methods[at] for at in piece.methods):
            if design.keep == "summary":
                each = _TALLY_BYTES
            else:
                each = 8 * piece.size * (columns or {}).get(method.label, 1)
            total += each * len(method.targets)
    return total


def stored_columns(design: Design, inventory: Inventory) -> dict[str, int]:
    """By label, how many columns a method has reported so far."""
    return {
        method.label: sum(name in COLUMNS for name in held[0].columns)
        for cell in design.cells
        for method in cell.methods
        if (held := inventory.segments.get((cell.key, method.key)))
    }


def least_bytes(design: Design, shard: tuple[int, int] | None = None) -> int:
    return bytes_of(design, _whole(design, shard))


def _whole(design: Design, shard: tuple[int, int] | None = None) -> list[Piece]:
    return [
        Piece(at, tuple(distinct_methods(cell)), *ranges.share(design.replicates, shard, cell.key))
        for at, cell in enumerate(design.cells)
    ]


@dataclass(frozen=True)
class Forecast:
    core_seconds: float
    disk_bytes: int


def forecast(study: "Study") -> Forecast:
    """Time some cells spread over the study. Raises as a run would on a failing plug-in."""
    design = study.design
    study.prepare()
    columns = {}
    for first in trial.untried(design):
        for piece, estimates in trial.try_out(study, first, lambda piece: study.compute(*piece)):
            columns[design.cells[piece.cell].methods[piece.methods[0]].label] = len(
                estimates.columns
            )
    pieces = _whole(design)
    count = min(_CELLS_TIMED, len(pieces))
    # The golden ratio's multiples do not fall into step with the axes of a grid.
    chosen = [
        pieces[(k * len(pieces) + int(k * 0.618 % 1 * len(pieces))) // count] for k in range(count)
    ]
    seconds, began = [], time.perf_counter()
    for piece in chosen:
        sample = piece._replace(stop=min(piece.stop, block_size(design.cells[piece.cell])))
        outcome = perform(study, Task([sample], [1], _SECONDS_A_CELL, raw=True))
        seconds.append(outcome.done[0][1].seconds * piece.size)
        if time.perf_counter() - began > 5:
            break
    disk = bytes_of(design, pieces, columns)
    return Forecast(sum(seconds) / len(seconds) * len(pieces) + disk * _STORING_SECONDS, disk)
