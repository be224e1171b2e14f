"""What keep = "summary" stores in place of replicates: running sums, a row for each range."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcstudy.engine.store import parts
from mcstudy.engine.store.rows import Segment
from mcstudy.records import Design, Estimates, MethodDesign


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

    return [str(slots.FORMAT), *design.losses]


def prepare(design: Design) -> None:
    """Compile now, so that saving on Ctrl-C never waits for the compiler."""
    from mcstudy.measures.tally import Tally

    method = design.cells[0].methods[0]
    tally = Tally(method, design.losses)
    tally.add(Estimates(np.zeros(1, np.int8), {"estimate": np.ones((len(method.targets), 1))}))
    tally.merge(Tally(method, design.losses))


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
    table = table.replace_schema_metadata(parts.footer(index))
    pq.write_table(table, sink, compression="zstd", use_dictionary=False, write_statistics=False)
    path = parts.write_part(directory, [memoryview(sink.getvalue())], durable)
    return [Segment(path, *entry) for entry in index]  # type: ignore[arg-type]


class OpenTallies:
    def __init__(self, path: Path) -> None:
        self._table = parts.read_columns(path, ["sums", "messages"])
        self.nbytes = self._table.nbytes

    def chunk(self, segment: Segment) -> TallyChunk:
        sums = self._table["sums"][segment.row].values.to_numpy()
        messages = json.loads(self._table["messages"][segment.row].as_py())
        return TallyChunk(*segment[1:5], segment.columns, sums, messages)
