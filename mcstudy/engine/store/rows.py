"""The long table of replicates: estimates to Parquet rows, and back."""

from collections.abc import Collection, Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcstudy.engine.store import parquet, parts
from mcstudy.engine.store.chunks import Chunk
from mcstudy.records import COLUMNS, STATUS_NAMES, Estimates

NAMES = ("cell_key", "method_key", "target", "replicate", "status", *COLUMNS, "message")


class Segment(NamedTuple):
    """Where a chunk lies in a part: from `row` on, all its replicates for one target after another.

    A part's index lists the fields after `part`, so keys and numbers are never read back.
    """

    part: Path
    cell_key: str
    method_key: str
    start: int
    stop: int
    row: int
    targets: int
    columns: Sequence[str]  # the others are null; `status` is listed unless it is all "ok"


def write_chunks(directory: Path, chunks: Sequence[Chunk], durable: bool = False) -> list[Segment]:
    index: list[Any] = []
    total = 0
    for chunk in chunks:
        present = [name for name in COLUMNS if name in chunk.estimates.columns]
        present += ["status"] if chunk.estimates.status.any() else []
        present += ["message"] if chunk.estimates.messages else []
        index.append([*chunk[:3], chunk.stop, total, chunk.targets, present])
        total += chunk.rows
    used = {name for entry in index for name in entry[-1]}
    nulls = parquet.numbers(np.empty(0), total)
    columns = [
        parquet.repeats((chunk.cell_key, chunk.rows) for chunk in chunks),
        parquet.repeats((chunk.method_key, chunk.rows) for chunk in chunks),
        parquet.repeats((t + 1, c.stop - c.start) for c in chunks for t in range(c.targets)),
        parquet.counters((c.start + 1, c.stop - c.start, c.targets) for c in chunks),
        _statuses(chunks) if "status" in used else parquet.repeats([(STATUS_NAMES[0], total)]),
        *(_values(chunks, name) if name in used else nulls for name in COLUMNS),
        _messages(chunks) if "message" in used else parquet.coded([], np.empty(0), total),
    ]
    pieces = parquet.file(dict(zip(NAMES, columns, strict=True)), total, parts.footer(index))
    path = parts.write_part(directory, pieces, durable)
    return [Segment(path, *entry) for entry in index]


def _statuses(chunks: Sequence[Chunk]) -> parquet.Column:
    codes = np.concatenate([c.estimates.status for c in chunks for _ in range(c.targets)])
    return parquet.coded(STATUS_NAMES, codes, None)


def _values(chunks: Sequence[Chunk], name: str) -> parquet.Column:
    given = [name in chunk.estimates.columns for chunk in chunks]
    runs = [c.estimates.columns[name].reshape(c.rows) for c in compress(chunks, given)]
    values = np.asarray(runs[0] if len(runs) == 1 else np.concatenate(runs), np.float64)
    # Null, not NaN, is what SQL and R leave out of a mean.
    missing = np.isnan(values)
    if all(given) and not missing.any():
        return parquet.numbers(values, len(values))
    present = np.repeat(given, [chunk.rows for chunk in chunks])
    present[present.copy()] = ~missing
    return parquet.numbers(values[~missing], present)


def _messages(chunks: Sequence[Chunk]) -> parquet.Column:
    texts: dict[str, int] = {}
    runs = []
    for chunk in chunks:
        run = np.full(chunk.stop - chunk.start, -1, np.int32)
        for at, text in chunk.estimates.messages.items():
            run[at] = texts.setdefault(text, len(texts))
        runs += [run] * chunk.targets
    codes = np.concatenate(runs)
    return parquet.coded(list(texts), codes[codes >= 0], codes >= 0)


class OpenPart:
    """A part whose columns are decoded when first needed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._columns: dict[str, np.ndarray] = {}
        self._texts: list[str] = []

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self._columns.values())

    def estimates(
        self, segment: Segment, start: int, stop: int, columns: Collection[str] | None
    ) -> Estimates:
        """Replicates start..stop of one of this part's segments. The arrays are read-only."""
        names = self.decode(segment.columns, columns)
        length = segment.stop - segment.start
        rows = slice(segment.row, segment.row + segment.targets * length)
        wanted = slice(start - segment.start, stop - segment.start)
        values = {name: self._columns[name][rows].reshape(-1, length)[:, wanted] for name in names}
        status = values.pop("status")[0] if "status" in values else np.zeros(stop - start, np.int8)
        messages = {}
        if "message" in values:
            codes = values.pop("message")[0]
            messages = {at: self._texts[codes[at]] for at in np.flatnonzero(codes >= 0).tolist()}
        return Estimates(status, values, messages)

    def decode(self, held: Collection[str], wanted: Collection[str] | None) -> list[str]:
        """The columns that are held and wanted. Statuses and messages always are wanted."""
        names = [name for name in held if wanted is None or name in wanted or name not in COLUMNS]
        if lacking := [name for name in names if name not in self._columns]:
            self._decode(lacking)
        return names

    def _decode(self, names: list[str]) -> None:
        table = parts.read_columns(self._path, names, dictionaries=("status", "message"))
        for name in names:
            column = table[name]
            array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
            if name == "status":
                codes = [STATUS_NAMES.index(text) for text in array.dictionary.to_pylist()]
                values = np.array(codes, np.int8)[_numbers(array.indices, np.int32, 0)]
            elif name == "message":
                self._texts = array.dictionary.to_pylist()
                values = _numbers(array.indices, np.int32, -1)
            else:
                values = _numbers(array, np.float64, np.nan)
            values.flags.writeable = False
            self._columns[name] = values


def _numbers(array: Any, dtype: type, null: float) -> np.ndarray:
    """A pyarrow array's values. Unlike its `to_numpy`, this never imports pandas."""
    bits, data = array.buffers()
    values: np.ndarray = np.frombuffer(data, dtype, len(array))
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(bits, np.uint8), count=len(array), bitorder="little")
    return np.where(valid.view(bool), values, dtype(null))
