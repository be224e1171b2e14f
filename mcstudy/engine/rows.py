"""The long table of replicates: estimates to Parquet rows, and back.

Arrays are built from buffers, because pyarrow's converters import pandas and hold the GIL.
"""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mcstudy.engine import parts
from mcstudy.engine.chunks import Chunk
from mcstudy.records import COLUMNS, STATUS_NAMES, Estimates

_NAMED = pa.dictionary(pa.int32(), pa.string())
SCHEMA = pa.schema(
    [
        pa.field("cell_key", _NAMED, nullable=False),
        pa.field("method_key", _NAMED, nullable=False),
        pa.field("target", pa.int32(), nullable=False),
        pa.field("replicate", pa.int64(), nullable=False),
        pa.field("status", _NAMED, nullable=False),
        *(pa.field(name, pa.float64()) for name in COLUMNS),
        pa.field("message", _NAMED),
    ]
)
# Random doubles hardly compress: zstd saves a seventh of the space and doubles the time.
_ENCODING = {
    "compression": "none",
    "write_statistics": False,
    "use_dictionary": ["cell_key", "method_key", "target", "status", "message"],
    "column_encoding": {"replicate": "DELTA_BINARY_PACKED"},
    "write_batch_size": 1 << 14,
    "data_page_size": 1 << 18,
}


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
    counts = np.array([chunk.rows for chunk in chunks])
    firsts = (np.cumsum(counts) - counts).tolist()
    total = int(counts.sum())
    target = np.empty(total, np.int32)
    replicate = np.empty(total, np.int64)
    status = np.zeros(total, np.int32)
    index = []
    for chunk, row in zip(chunks, firsts, strict=True):
        rows, shape = slice(row, row + chunk.rows), (chunk.targets, chunk.stop - chunk.start)
        target[rows].reshape(shape)[:] = np.arange(1, chunk.targets + 1)[:, None]
        replicate[rows].reshape(shape)[:] = np.arange(chunk.start + 1, chunk.stop + 1)
        present = [name for name in COLUMNS if name in chunk.estimates.columns]
        if chunk.estimates.status.any():
            status[rows].reshape(shape)[:] = chunk.estimates.status
            present.append("status")
        if chunk.estimates.messages:
            present.append("message")
        index.append([*chunk[:3], chunk.stop, row, chunk.targets, present])
    nothing = pa.nulls(total, pa.float64())
    arrays = [
        _repeated([chunk.cell_key for chunk in chunks], counts),
        _repeated([chunk.method_key for chunk in chunks], counts),
        _array(target),
        _array(replicate),
        _named(status, STATUS_NAMES),
        *(_values(chunks, name) or nothing for name in COLUMNS),
        _messages(chunks, firsts, total),
    ]
    table = pa.Table.from_arrays(arrays, schema=SCHEMA)
    path = parts.write_part(directory, table, index, durable, **_ENCODING)
    return [Segment(path, *entry) for entry in index]  # type: ignore[arg-type]


def _array(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    bits = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [bits, pa.py_buffer(values)])


def _named(codes: np.ndarray, names: Collection[str], valid: np.ndarray | None = None) -> pa.Array:
    encoded = [name.encode("utf-8", "backslashreplace") for name in names]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    strings = pa.Array.from_buffers(pa.string(), len(encoded), buffers)
    return pa.DictionaryArray.from_arrays(_array(codes, valid), strings, safe=False)


def _repeated(keys: list[str], counts: np.ndarray) -> pa.Array:
    codes: dict[str, int] = {}
    column = np.empty(counts.sum(), np.int32)
    row = 0
    for key, count in zip(keys, counts.tolist(), strict=True):
        column[row : row + count] = codes.setdefault(key, len(codes))
        row += count
    return _named(column, codes)


def _values(chunks: Sequence[Chunk], name: str) -> pa.Array | None:
    if not any(name in chunk.estimates.columns for chunk in chunks):
        return None
    runs = [
        chunk.estimates.columns[name].reshape(chunk.rows)
        if name in chunk.estimates.columns
        else np.full(chunk.rows, np.nan)
        for chunk in chunks
    ]
    values = np.ascontiguousarray(runs[0] if len(runs) == 1 else np.concatenate(runs), np.float64)
    # Null, not NaN, is what SQL and R leave out of a mean.
    missing = np.isnan(values)
    return _array(values, ~missing if missing.any() else None)


def _messages(chunks: Sequence[Chunk], firsts: list[int], total: int) -> pa.Array:
    codes: dict[str, int] = {}
    column = np.zeros(total, np.int32)
    valid = np.zeros(total, bool)
    for chunk, row in zip(chunks, firsts, strict=True):
        for at, text in chunk.estimates.messages.items():
            rows = slice(row + at, row + chunk.rows, chunk.stop - chunk.start)
            column[rows] = codes.setdefault(text, len(codes))
            valid[rows] = True
    return _named(column, codes or [""], valid)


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
        names = [
            name
            for name in segment.columns
            if columns is None or name in columns or name not in COLUMNS
        ]
        if lacking := [name for name in names if name not in self._columns]:
            self._decode(lacking)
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


def _numbers(array: pa.Array, dtype: type, null: float) -> np.ndarray:
    bits, data = array.buffers()
    values: np.ndarray = np.frombuffer(data, dtype, len(array))
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(bits, np.uint8), count=len(array), bitorder="little")
    return np.where(valid.view(bool), values, dtype(null))
