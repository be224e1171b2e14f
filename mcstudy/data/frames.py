"""Columns that come with types: DataFrames and Parquet files."""

import math
import numbers
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy import limits
from mcstudy.data.cells import Cells, trimmed
from mcstudy.data.text import too_large
from mcstudy.errors import InputError

# The names, a function from a column's position to its cells, and the number of rows.
Columns = tuple[list[str], Callable[[int], Cells], int]


def frame_columns(frame: Any) -> Columns:
    """A pandas DataFrame's columns, with its named index levels."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels, allow_duplicates=True)
    return [str(name) for name in frame.columns], lambda i: cells_of(frame.iloc[:, i]), len(frame)


def parquet_columns(content: bytes, name: str) -> Columns:
    import pyarrow.parquet as pq

    damaged = InputError(f"{name} is damaged or is not a Parquet file: write it again")
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        names, rows = file.schema_arrow.names, file.metadata.num_rows
    except (pa.ArrowException, OSError, ValueError):
        raise damaged from None
    if rows * 8 > limits.DATA_BYTES:  # a constant column packs to almost nothing
        raise too_large(f"{name}, unpacked,", limits.DATA_BYTES)

    def column(index: int) -> Cells:
        try:
            cells = _arrow_cells(file.read([names[index]]).column(0).combine_chunks())
            cells.text.validate(full=True)
        except (pa.ArrowException, OSError, ValueError, IndexError, OverflowError):
            raise damaged from None
        if len(cells.text) != rows:
            raise damaged
        return cells

    return names, column, rows


def cells_of(values: Any) -> Cells:
    """The cells of a Series, a one-dimensional array or a list."""
    try:
        array = pa.array(values, from_pandas=True)
        return _arrow_cells(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        return _mixed_cells(list(values))


def _arrow_cells(array: pa.Array) -> Cells:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return Cells(trimmed(array.cast(pa.large_string())))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        stored = np.array(pc.cast(array, pa.float64(), safe=False).fill_null(math.nan))
        return Cells(array.cast(pa.large_string()).fill_null(""), stored)
    return _mixed_cells(array.to_pylist())


def _mixed_cells(values: list[Any]) -> Cells:
    # Encoding replaces lone surrogates, which Arrow refuses.
    text = [b"" if value is None else str(value).encode("utf-8", "replace") for value in values]
    stored = np.array([_number(value) for value in values], dtype=np.float64)
    return Cells(trimmed(pa.array(text, pa.large_string())), stored)


def _number(value: Any) -> float:
    if isinstance(value, np.timedelta64) or not isinstance(value, numbers.Real | Decimal):
        return math.nan
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan  # left to its text
