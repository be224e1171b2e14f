"""Long pandas frames: one column per factor, then the figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mcstudy.measures.layout import Filters, cells_in, factor_names
from mcstudy.records import COLUMNS, STATUS_NAMES, Block, Design, Source

_ALWAYS = ("truth", "estimate", "se", "lower", "upper")


def _factor_column(values: list[Any]) -> Any:
    """Whole numbers stay whole where some cells lack the factor."""
    present = [value for value in values if value is not None]
    if all(type(value) is int and abs(value) < 2**63 for value in present):
        return pd.array(values, "Int64") if len(present) < len(values) else np.array(values)
    return pd.Series(values).array


def with_factors(design: Design, cell: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
    position = pd.Index([one.number for one in design.cells]).get_indexer(cell)
    factors = {
        name: _factor_column([one.factors.get(name) for one in design.cells]).take(position)
        for name in factor_names(design)
    }
    return pd.DataFrame({"cell": cell, **factors, **columns}, copy=False)


def replicate_frame(source: Source, where: Filters) -> pd.DataFrame:
    """A row for each replicate, method and estimand."""
    cells = cells_in(source.design, where)
    pieces = [piece for block in source.blocks(cells) for piece in _pieces(block, where)]
    sizes = [len(piece["replicate"]) for piece in pieces]

    def joined(name: str, dtype: type, absent: Any = np.nan) -> np.ndarray:
        column: np.ndarray = np.empty(sum(sizes), dtype)
        end = 0
        for piece, size in zip(pieces, sizes, strict=True):
            column[end : end + size] = piece.get(name, absent)
            end += size
        return column

    given = {name for piece in pieces for name in piece}
    optional = [name for name in COLUMNS if name in given and name not in _ALWAYS]
    columns = {
        "replicate": joined("replicate", np.int64),
        "method": joined("method", object),
        "estimand": joined("estimand", object),
        **{name: joined(name, np.float64) for name in (*_ALWAYS, *optional)},
        "status": np.array(STATUS_NAMES, object)[joined("status", np.int8)],
        "message": joined("message", object, ""),
    }
    return with_factors(source.design, joined("cell", np.int64), columns)


def _pieces(block: Block, where: Filters) -> Iterator[dict[str, Any]]:
    for method in block.cell.methods:
        estimates = block.estimates.get(method.label)
        if estimates is None or method.label not in where.get("method", [method.label]):
            continue
        size = len(estimates.status)
        shared: dict[str, Any] = {
            "cell": block.cell.number,
            "replicate": np.arange(block.start + 1, block.start + size + 1),
            "method": method.label,
            "status": estimates.status,
        }
        if estimates.messages:
            shared["message"] = np.full(size, "", object)
            shared["message"][list(estimates.messages)] = list(estimates.messages.values())
        for index, target in enumerate(method.targets):
            estimand = target.of or target.name
            if estimand in where.get("estimand", [estimand]):
                own = {name: column[index] for name, column in estimates.columns.items()}
                varying = own.get("truth", np.nan)
                own["truth"] = np.where(np.isnan(varying), target.truth, varying)
                yield {**shared, **own, "estimand": target.name}
