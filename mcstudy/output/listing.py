"""The long summary, written out. All formats but text keep every digit."""

import json
import math
from typing import Any

import pandas as pd

from mcstudy.output.digits import level_text
from mcstudy.output.sheets import frame_csv
from mcstudy.output.table import Table

_SIGNIFICANT = {"truth": 6, "value": 6, "exact": 6, "mcse": 2}


def listing(frame: pd.DataFrame, format: str, warning: str = "") -> str | bytes:
    """`format` is "text", "csv", "json" or "parquet"."""
    if format == "csv":
        return frame_csv(frame)
    if format == "parquet":
        # Parquet has no column of both numbers and text.
        mixed = [name for name in frame.columns if frame[name].dtype == object]
        return frame.astype(dict.fromkeys(mixed, "string")).to_parquet(index=False)
    columns = {
        name: frame[name].astype(object).where(frame[name].notna(), None).tolist()
        for name in frame.columns
    }
    if format == "json":
        rows = zip(*(map(_for_json, column) for column in columns.values()), strict=True)
        records = (json.dumps(dict(zip(columns, row, strict=True))) for row in rows)
        return "[\n" + ",\n".join(records) + "\n]\n"
    texts = [[_for_text(name, value) for value in column] for name, column in columns.items()]
    return Table(list(columns), list(zip(*texts, strict=True)), stubs=0, warning=warning).render()


def _for_json(value: Any) -> Any:
    """JSON has no infinity, and null already means no value."""
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value


def _for_text(name: str, value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.{_SIGNIFICANT[name]}g}" if name in _SIGNIFICANT else level_text(value)
