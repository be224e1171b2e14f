"""A table of estimates made elsewhere, as a records.Source."""

import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from mcstudy import limits
from mcstudy.analysis.roles import Roles, read_levels, read_values
from mcstudy.data.table import Table
from mcstudy.errors import InputError, unknown
from mcstudy.records import (
    RESERVED_NAMES,
    Block,
    CellDesign,
    Design,
    Estimates,
    MethodDesign,
    Status,
    Target,
)

_BLOCK = 65_536


def _runs(keys: Sequence[np.ndarray], rows: np.ndarray) -> list[np.ndarray]:
    """Sorted `rows`, cut wherever a key changes."""
    changes = np.zeros(len(rows) - 1, bool)
    for key in keys:
        changes |= np.diff(key[rows]) != 0
    return np.split(rows, np.flatnonzero(changes) + 1)


class ImportedEstimates:
    listed_measures = ("all",)  # the table is in memory, so medians cost little

    def __init__(self, table: Table, roles: Roles, level: float, reference: str) -> None:
        if not 0 < level < 1:
            raise InputError(f"the level is {level}: give a number between 0 and 1, as in 0.95")
        if not len(table):
            raise InputError(f"{table.name} has a header but no rows: check that they were saved")
        self._table, self._level = table, level
        self._roles = roles = roles.resolved(table)
        self._values = read_values(table, roles, level)
        self._methods, self._labels = self._names(roles.method, "all")
        self._estimands, self._names_of_estimands = self._names(
            roles.estimand, roles.estimate or roles.p_value or "interval"
        )
        self._ids = read_levels(table, roles.replicate, True)[0] if roles.replicate else None
        if reference:
            self._check_reference(reference)

        factors = {name: read_levels(table, name, False) for name in roles.by}
        by = [codes for codes, _ in factors.values()]
        within = [self._methods, self._estimands, *([] if self._ids is None else [self._ids])]
        groups = _runs(by, np.lexsort([*by, *within][::-1]))
        if len(groups) > limits.CELLS:
            raise InputError(f"--by makes over {limits.CELLS:,} cells: name only factors with it")
        shown = _factor_names(list(factors))
        # By cell and method: the table's row for each estimand and replicate, or -1.
        self._rows: list[dict[str, np.ndarray]] = []
        cells = []
        for number, rows in enumerate(groups, 1):
            values = {
                shown[name]: found[codes[rows[0]]] for name, (codes, found) in factors.items()
            }
            present = {name: value for name, value in values.items() if value is not None}
            cells.append(CellDesign(number, str(number), present, self._arrange(rows)))
        self._warn_of_strays()
        self.design = Design(
            title=f"Estimates in {PurePath(table.name).name}",
            seed=0,
            replicates=max(grid.shape[1] for cell in self._rows for grid in cell.values()),
            level=level,
            cells=tuple(cells),
            data_descriptions=(
                f"{len(table):,} estimates made elsewhere, read from {table.name}.",
            ),
            reference=reference,
        )

    def _names(self, column: str | None, default: str) -> tuple[np.ndarray, list[str]]:
        if not column:
            return np.zeros(len(self._table), int), [default]
        codes, values = read_levels(self._table, column, True)
        if len(values) > limits.METHODS:
            raise InputError(
                f"{self._table.name}: '{column}' has over {limits.METHODS:,} values: "
                "name the column that holds the names"
            )
        return codes, [str(value) for value in values]

    def _check_reference(self, reference: str) -> None:
        if not self._roles.method:
            raise InputError("--reference needs the column of methods: name it with --method")
        if reference not in self._labels:
            raise unknown("reference method", reference, self._labels)
        self.check_paired()

    def check_paired(self) -> None:
        if self._ids is None:
            raise InputError("methods are paired by data set: name its column with --replicate")

    def _arrange(self, rows: np.ndarray) -> tuple[MethodDesign, ...]:
        """Record where one cell's replicates are, and describe its methods."""
        ids = None if self._ids is None else np.unique(self._ids[rows])
        grids, methods = {}, []
        for own in _runs([self._methods], rows):
            label = self._labels[self._methods[own[0]]]
            by_estimand = _runs([self._estimands], own)
            size = max(map(len, by_estimand)) if ids is None else len(ids)
            grids[label] = grid = np.full((len(by_estimand), size), -1)
            for line, members in zip(grid, by_estimand, strict=True):
                if ids is None or self._ids is None:
                    line[: len(members)] = members
                else:
                    self._refuse_repeats(members, self._ids[members])
                    line[np.searchsorted(ids, self._ids[members])] = members
            targets = tuple(map(self._target, by_estimand))
            methods.append(MethodDesign(label, label, "", self._level, targets))
        self._rows.append(grids)
        return tuple(methods)

    def _warn_of_strays(self) -> None:
        """A slip in a label makes a group of its own, and takes a replicate from another."""
        groups = [line[line >= 0] for cell in self._rows for g in cell.values() for line in g]
        usual = int(np.median([len(rows) for rows in groups]))
        strays = [int(rows[0]) for rows in groups if len(rows) == 1]
        if strays and usual > 2:
            warnings.warn(
                f"{self._table.place(min(strays))}: no other row has its factors, method and "
                f"estimand, where most groups have {usual:,}: check its labels",
                stacklevel=2,
            )

    def _refuse_repeats(self, rows: np.ndarray, ids: np.ndarray) -> None:
        if (same := np.diff(ids) == 0).any():
            first, second = rows[same.argmax() :][:2]
            raise InputError(
                f"{self._table.place(second)} repeats the replicate of {self._table.unit} "
                f"{self._table.lines[first]}: name the column that tells them apart with --by, "
                "--method or --estimand"
            )

    def _target(self, rows: np.ndarray) -> Target:
        truths = self._values["truth"][rows] if "truth" in self._values else np.empty(0)
        truths = truths[~np.isnan(truths)]
        is_fixed = len(truths) and (truths == truths[0]).all()
        name = self._names_of_estimands[self._estimands[rows[0]]]
        return Target(name, float(truths[0]) if is_fixed else math.nan)

    def blocks(
        self, cells: Sequence[CellDesign] | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[Block]:
        for cell in self.design.cells if cells is None else cells:
            grids = self._rows[cell.number - 1]
            size = max(grid.shape[1] for grid in grids.values())
            # A method with no row for a replicate did not run there, which is not a failure.
            ran = np.zeros((len(grids), size), bool)
            for line, grid in zip(ran, grids.values(), strict=True):
                line[: grid.shape[1]] = (grid >= 0).any(axis=0)
            changes = np.flatnonzero((ran[:, 1:] != ran[:, :-1]).any(axis=0)) + 1
            for start, stop in pairwise(sorted({*changes.tolist(), *range(0, size, _BLOCK), size})):
                estimates = {
                    method.label: self._estimates(method, grids[method.label][:, start:stop])
                    for method, present in zip(cell.methods, ran[:, start], strict=True)
                    if present
                }
                yield Block(cell, start, estimates)

    def _estimates(self, method: MethodDesign, rows: np.ndarray) -> Estimates:
        columns = {k: np.where(rows >= 0, v[rows], np.nan) for k, v in self._values.items()}
        if "truth" in columns:
            columns["truth"][[not math.isnan(target.truth) for target in method.targets]] = np.nan
        results = [columns[name] for name in ("estimate", "lower", "p_value") if name in columns]
        failed = np.isnan(results).all(axis=(0, 1))
        if "se" in columns:
            columns["se"][:, failed] = np.nan
        return Estimates(np.where(failed, Status.UNDEFINED, Status.OK).astype(np.int8), columns)


def _factor_names(columns: list[str]) -> dict[str, str]:
    shown: dict[str, str] = {}
    for column in columns:
        name = column
        while name in RESERVED_NAMES or (name != column and name in [*columns, *shown.values()]):
            name = f"by_{name}"
        shown[column] = name
    return shown
