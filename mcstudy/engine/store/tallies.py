"""What keep = "summary" stores in place of replicates: running sums, a row for each range."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcstudy.engine.store import parts
from mcstudy.engine.store.rows import Segment
from mcstudy.records import STATUS_NAMES, Design, Estimates, MethodDesign

# From this position on, a tally has a count for each status and then the first replicate of each.
# A part names those statuses in its footer, so that a release can add or reorder them.
_STATUSES_AT = 5
_STATUSES_KEY = "mcstudy.statuses"
# Parts of format 1 name none, and have these.
_FORMAT_1_STATUSES = (
    "ok", "boundary", "poor_chain", "no_maximum", "not_converged", "not_identifiable", "undefined",
    "error",
)  # fmt: skip


class TallyChunk(NamedTuple):
    cell_key: str
    method_key: str
    start: int
    stop: int
    signature: Sequence[str]
    sums: np.ndarray
    messages: dict[str, int]

    @property
    def rows(self) -> int:
        """The rows of replicates that would take as much room."""
        return len(self.sums) // 4


def signature(design: Design) -> list[str]:
    """What a stored tally depends on, besides its cell and method."""
    from mcstudy.measures import slots

    return [str(slots.FORMAT), *design.averaged]


def prepare(design: Design) -> None:
    """Compile now, so that saving on Ctrl-C never waits for the compiler."""
    from mcstudy.measures.tally import Tally

    method = design.cells[0].methods[0]
    tally = Tally(method, design.averaged)
    tally.add(Estimates(np.zeros(1, np.int8), {"estimate": np.ones((len(method.targets), 1))}))
    tally.merge(Tally(method, design.averaged))


def join_tallies(
    run: Sequence[TallyChunk], method: MethodDesign, losses: Sequence[str]
) -> TallyChunk:
    from mcstudy.measures.tally import Tally

    total = Tally(method, losses)
    for chunk in run:
        total.merge(Tally.from_array(chunk.sums, method, losses, chunk.messages))
    return run[0]._replace(stop=run[-1].stop, sums=total.data, messages=total.messages)


def write_tallies(
    directory: Path, chunks: Sequence[TallyChunk], durable: bool = False
) -> list[Segment]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.table(
        {
            "cell_key": [chunk.cell_key for chunk in chunks],
            "method_key": [chunk.method_key for chunk in chunks],
            "first_replicate": [chunk.start + 1 for chunk in chunks],
            "last_replicate": [chunk.stop for chunk in chunks],
            "sums": pa.array([chunk.sums for chunk in chunks], pa.list_(pa.float64())),
            "messages": [json.dumps(chunk.messages) for chunk in chunks],
        }
    )
    index = [[*chunk[:4], row, 0, chunk.signature] for row, chunk in enumerate(chunks)]
    sink = pa.BufferOutputStream()
    footer = parts.footer(index) | {_STATUSES_KEY: json.dumps(STATUS_NAMES)}
    table = table.replace_schema_metadata(footer)
    pq.write_table(table, sink, compression="zstd", use_dictionary=False, write_statistics=False)
    path = parts.write_part(directory, [memoryview(sink.getvalue())], durable)
    return [Segment(path, *entry) for entry in index]  # type: ignore[arg-type]


class OpenTallies:
    def __init__(self, path: Path) -> None:
        self._table = parts.read_columns(path, ["sums", "messages"])
        self.nbytes = self._table.nbytes
        named = self._table.schema.metadata.get(_STATUSES_KEY.encode())
        self._statuses = tuple(json.loads(named)) if named else _FORMAT_1_STATUSES

    def chunk(self, segment: Segment) -> TallyChunk:
        sums = self._table["sums"][segment.row].values.to_numpy()
        messages = json.loads(self._table["messages"][segment.row].as_py())
        if self._statuses != STATUS_NAMES:
            sums = _with_current_statuses(sums, self._statuses)
        return TallyChunk(*segment[1:5], segment.columns, sums, messages)


def _with_current_statuses(sums: np.ndarray, stored: Sequence[str]) -> np.ndarray:
    end = _STATUSES_AT + 2 * len(stored)
    current = np.zeros((2, len(STATUS_NAMES)))
    current[:, [STATUS_NAMES.index(name) for name in stored]] = sums[_STATUSES_AT:end].reshape(
        2, -1
    )
    return np.concatenate([sums[:_STATUSES_AT], current.ravel(), sums[end:]])
