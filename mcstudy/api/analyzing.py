"""The measures, tables and plots, for estimates made elsewhere."""

from collections.abc import Sequence
from typing import Any

from mcstudy.analysis.imported import ImportedEstimates
from mcstudy.analysis.roles import Roles
from mcstudy.api.results import Results
from mcstudy.data.table import read_table


def analyze(
    data: Any,
    *,
    estimate: str | None = None,
    se: str | None = None,
    truth: float | str | None = None,
    by: Sequence[str] | str = (),
    method: str | None = None,
    estimand: str | None = None,
    replicate: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    df: float | str | None = None,
    p_value: str | None = None,
    level: float = 0.95,
    reference: str = "",
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Results:
    """Read a table with a row per estimate: a DataFrame, or a CSV, xlsx, Parquet or Stata file.

    estimate, se, lower, upper, p_value: the columns that hold them. Without limits, intervals are
        estimate +/- z se at `level`, or +/- t se with `df` (a number or a column).
    truth: a number or a column.
    by: the columns that hold the study's factors.
    method, estimand: the columns that name them. A `by` column of either name serves too.
    replicate: the column that identifies the simulated data set.
    reference: the method that the others are paired with, by `replicate`.
    sheet, encoding, decimal: for files that leave them in doubt.
    """
    factors = (by,) if isinstance(by, str) else tuple(by or ())
    roles = Roles(
        estimate, se, lower, upper, p_value, truth, df, method, estimand, replicate, factors
    )
    expected = roles.column_names()
    table = read_table(data, sheet=sheet, encoding=encoding, decimal=decimal, expect=expected)
    return Results(ImportedEstimates(table, roles, level, reference))
