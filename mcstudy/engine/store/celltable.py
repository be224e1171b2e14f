"""cells.parquet: what the keys in the replicates stand for in the study as it is now."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcstudy.engine.store import parquet
from mcstudy.engine.store.rows import NAMES
from mcstudy.records import CellDesign


def cell_table(cells: Sequence[CellDesign], replicates: Sequence[int]) -> bytes:
    """One row for each cell, method and target, as a Parquet file."""
    methods = [method for cell in cells for method in cell.methods]
    targets = [target for method in methods for target in method.targets]
    per_cell = [sum(len(method.targets) for method in cell.methods) for cell in cells]
    per_method = [len(method.targets) for method in methods]
    columns = {
        "cell_key": _column([cell.key for cell in cells], per_cell),
        "method_key": _column([method.key for method in methods], per_method),
        "target": parquet.repeats((at + 1, 1) for count in per_method for at in range(count)),
        "cell": _column([cell.number for cell in cells], per_cell),
        "method": _column([method.label for method in methods], per_method),
        "estimand": _column([target.name for target in targets], 1),
        "true_value": _column([float(target.truth) for target in targets], 1),
        "replicates": _column(replicates, per_cell),
    }
    for factor in dict.fromkeys(name for cell in cells for name in cell.factors):
        name = factor
        # SQL does not tell letter cases apart.
        while name.lower() in (*map(str.lower, columns), *NAMES):
            name = f"factor_{name}"
        columns[name] = _column([cell.factors.get(factor) for cell in cells], per_cell)
    return b"".join(parquet.file(columns, len(targets), {"mcstudy.table": "cells"}))


def same_table(one: bytes, other: bytes) -> bool:
    """But for the writer's version, which ends the footer and follows a byte for its length."""
    name = parquet.WRITER.encode()
    return one.rpartition(name)[0][:-1] == other.rpartition(name)[0][:-1]


def _column(values: Sequence[Any], counts: Sequence[int] | int) -> parquet.Column:
    """Each value `counts` times, as text, whole numbers or doubles. None and NaN are null."""
    present = np.repeat([value is not None and value == value for value in values], counts)
    if any(isinstance(value, str) for value in values):
        names: dict[str, int] = {}
        listed = [0 if v is None else names.setdefault(str(v), len(names)) for v in values]
        codes = np.repeat(listed, counts)
        return parquet.coded(list(names), codes[present], present)
    is_whole = all(
        value is None or (isinstance(value, int) and abs(value) < 2**63) for value in values
    )
    numbers = np.array([value or 0 for value in values], np.int64 if is_whole else np.float64)
    return parquet.numbers(np.repeat(numbers, counts)[present], present)
