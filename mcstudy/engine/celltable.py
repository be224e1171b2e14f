"""cells.parquet: what the keys in the replicates stand for in the study as it is now."""

from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy.engine.manifest import Manifest
from mcstudy.engine.rows import NAMES

_FIRST = pa.schema(
    [
        ("cell_key", pa.string()),
        ("method_key", pa.string()),
        ("target", pa.int32()),
        ("cell", pa.int32()),
        ("method", pa.string()),
        ("estimand", pa.string()),
        ("true_value", pa.float64()),
        ("replicates", pa.int64()),
    ]
)


def cell_table(manifest: Manifest) -> bytes:
    """One row for each cell, method and target, as a Parquet file."""
    cells = manifest.design.cells
    rows, owners = [], []
    for at, cell in enumerate(cells):
        wanted = manifest.wanted(cell)
        for method in cell.methods:
            for number, target in enumerate(method.targets, 1):
                keys = (cell.key, method.key, number)
                rows.append((*keys, cell.number, method.label, target.name, target.truth, wanted))
                owners.append(at)
    columns = {
        column.name: pa.array([row[at] for row in rows], column.type, from_pandas=True)
        for at, column in enumerate(_FIRST)
    }
    for factor in dict.fromkeys(name for cell in cells for name in cell.factors):
        name = factor
        while name in columns or name in NAMES:
            name = f"factor_{name}"
        values = _of_one_type([cell.factors.get(factor) for cell in cells])
        columns[name] = pa.array([values[at] for at in owners])
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue().to_pybytes()


def _of_one_type(values: list[Any]) -> list[Any]:
    present = [value for value in values if value is not None]
    if any(isinstance(value, str) for value in present):
        kind: type = str
    else:
        kind = int if all(isinstance(v, int) and abs(v) < 2**63 for v in present) else float
    return [None if value is None else kind(value) for value in values]
