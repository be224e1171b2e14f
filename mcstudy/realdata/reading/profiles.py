"""A file of stress profiles: a row for each step, with its start and the covariates from then."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.data.cells import shown
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading.ages import refuse_rows
from mcstudy.realdata.reading.covariates import columns_named
from mcstudy.realdata.reading.labels import distinct_labels
from mcstudy.realdata.reading.sources import table_of_columns


@dataclass(frozen=True)
class Profile:
    starts: tuple[float, ...]  # ascending from 0
    levels: tuple[tuple[tuple[str, float], ...], ...]  # for each step, by covariate


@dataclass(frozen=True)
class Profiles:
    """With several, `selector` is the column that tells them apart, here and in the data."""

    by_value: dict[str, Profile]
    selector: str | None
    covariates: dict[str, str]  # by their names in the formulas, their columns
    name: str
    note: str


def read_profiles(source: Any, names: Collection[str], **options: Any) -> Profiles:
    """`names` are those in the formulas. `options` are the encoding and the decimal mark."""
    table = table_of_columns(source, "the steps", {"start", *names}, **options)
    if (start := table.find("start")) is None:
        raise InputError(
            f"{table.name} has no column 'start': among {listed(table.columns)}, give that name "
            "to the time at which each step begins"
        )
    if not len(table):
        raise InputError(f"{table.name} holds no steps: give a row for each")
    covariates = columns_named(table, names)
    if not covariates or start in covariates.values():
        others = [column for column in table.columns if column != start]
        raise InputError(
            f"no formula follows the stress in {table.name}: "
            + (f"name one of {listed(others)}" if others else "add a column for it, and name that")
            + ', as in --formula "scale=exp(a + b*log(volts))"'
        )
    starts = table.numbers(start)
    values = {name: table.numbers(column) for name, column in covariates.items()}
    rest = [column for column in table.columns if column not in (start, *covariates.values())]
    selector, labels, codes = _selector(table, rest, starts)
    profiles = {}
    for code, label in enumerate(labels):
        rows = np.flatnonzero(codes == code)
        rows = rows[np.argsort(starts[rows], kind="stable")]
        _check(table.take(rows), start, starts[rows])
        levels = tuple(tuple((n, float(v[row])) for n, v in sorted(values.items())) for row in rows)
        profiles[label] = Profile(tuple(starts[rows].tolist()), levels)
    note = f"{len(table)} steps of {listed(list(covariates.values()))} from {table.name}"
    note += f", by {shown(selector)}" if selector else ""
    if unused := [column for column in rest if column != selector]:
        note += f" (not used: {listed(unused)})"
    return Profiles(profiles, selector, covariates, table.name, note)


def _selector(
    table: Table, columns: list[str], starts: np.ndarray
) -> tuple[str | None, list[str], np.ndarray]:
    """Where several steps start at 0, the column that has one value for each of them."""
    if (count := int((starts == 0).sum())) > 1:
        for column in columns:
            labels, codes = distinct_labels(table.cells(column).text)
            if len(labels) == count == len(set(codes[starts == 0])):
                return column, labels, codes
    return None, [""], np.zeros(len(table), dtype=int)


def _check(table: Table, column: str, starts: np.ndarray) -> None:
    if len(starts) > limits.STEPS:
        raise InputError(f"{table.name} has over {limits.STEPS} steps in a profile: join some")
    problem = "is the first start, which must be 0: give the age at which each step begins"
    refuse_rows(table, starts[:1] != 0, column, problem)
    problem = (
        "is the start of two steps: remove one or, for several profiles, add a column that "
        "names each, here and in the data"
    )
    refuse_rows(table, np.r_[False, np.diff(starts) == 0], column, problem)
