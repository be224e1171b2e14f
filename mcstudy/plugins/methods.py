"""A plug-in as a method: in Python one replicate at a time, or in a compiled loop."""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from mcstudy.methods.base import Method, Work, status_where
from mcstudy.methods.intervals.wald import wald
from mcstudy.models.estimands import Estimand
from mcstudy.plugins import loops
from mcstudy.plugins.calling import Bound, Log
from mcstudy.plugins.sample import sample_at
from mcstudy.records import Estimates, Status, Target
from mcstudy.sampling.samples import Samples

_COLUMNS = ("estimate", "se", "lower", "upper", "p_value")


class PlugInMethod(Method):
    """`estimands` follow from parameters where those are returned; `ignored` names may be too.

    `view` turns a row of a block into what the function is given.
    """

    def __init__(
        self,
        bound: Bound,
        level: float,
        targets: Sequence[Target],
        estimands: Sequence[Estimand] = (),
        known: Mapping[str, float] | None = None,
        ignored: Collection[str] = (),
        view: Callable[[Samples, int], Any] = sample_at,
    ) -> None:
        self.targets, self._bound, self._level = tuple(targets), bound, level
        self._estimands, self._known, self._view = estimands, dict(known or {}), view
        self._names = list(dict.fromkeys([*(target.name for target in targets), *ignored]))
        self.in_python = not (bound.in_kernel and estimands)

    def run(self, work: Work) -> Estimates:
        count, log, samples = len(work.streams), Log(work.debug), work.samples
        table = np.full((count, len(_COLUMNS), len(self._names)), np.nan)
        streams = work.streams.named(f"plug-in {self._bound.name}")
        lifetimes = isinstance(samples, Samples)

        def fit(row: int) -> None:
            data = self._view(samples, row) if lifetimes else deepcopy(samples[row])
            self._store(self._bound(data, streams=streams, row=row), table[row])

        rows: Sequence[int] = range(count)
        if lifetimes and not work.lost:
            arrays = samples.time, samples.counts, table[:, :, : len(self.targets)]
            rows = self._bound.run_loop(loops.method_loop, count, *arrays)
        for row in rows:
            if row not in work.lost:
                log.call(row, self._bound, fit)
        _, se, lower, upper, p_value = table.transpose(1, 0, 2)
        absurd = (se < 0) | (lower > upper) | (p_value < 0) | (p_value > 1)
        for row in np.flatnonzero(absurd.any(axis=1)).tolist():
            if row not in log.failed:
                log.call(row, self._bound, _refuse_absurd)
        table[list(log.failed)] = np.nan
        return self._assemble(np.moveaxis(table, 0, -1), log)

    def _store(self, found: Any, out: np.ndarray) -> None:
        for name, value in self._by_name(found).items():
            if name not in self._names:
                raise ValueError(
                    f"it returned {name!r}, but the estimands are {', '.join(self._names)}"
                )
            out[:, self._names.index(name)] = _as_columns(value)

    def _by_name(self, found: Any) -> Mapping[str, Any]:
        names = self._names[: len(self.targets)]
        if found is None:
            return {}
        if isinstance(found, Mapping):
            bare = len(names) == 1 and names[0] not in found and found.keys() <= set(_COLUMNS)
            return {names[0]: found} if bare else found
        values = np.asarray(found, dtype=float)
        in_rows = values.ndim == 2 and len(values) == len(names)
        if len(names) > 1 and values.size != len(names) and not in_rows:
            raise ValueError(
                f"it returned {values.size} numbers for {', '.join(names)}: return a dict by name"
            )
        return dict(zip(names, values.reshape(len(names), -1), strict=True))

    def _assemble(self, table: np.ndarray, log: Log) -> Estimates:
        table[:2][np.isinf(table[:2])] = np.nan
        returned = dict(zip(self._names, table[0].copy(), strict=True)) | self._known
        columns = dict(
            zip(_COLUMNS, np.ascontiguousarray(table[:, : len(self.targets)]), strict=True)
        )
        for row, estimand in zip(columns["estimate"], self._estimands, strict=False):
            if estimand.depends_on and estimand.depends_on <= returned.keys():
                given = ~np.isnan(sum(returned[name] for name in estimand.depends_on))
                np.copyto(row, estimand(returned), where=np.isnan(row) & given)
        no_limits = np.isnan(columns["lower"]) & np.isnan(columns["upper"])
        for name, limit in zip(
            ("lower", "upper"), wald(columns["estimate"], columns["se"], self._level), strict=True
        ):
            np.copyto(columns[name], limit, where=no_limits)
        nothing = np.isnan(np.concatenate(list(columns.values()))).all(axis=0)
        status = status_where(np.asarray(nothing), Status.UNDEFINED)
        status[list(log.failed)] = Status.ERROR
        reported = {
            name: values
            for name, values in columns.items()
            if name == "estimate" or not np.isnan(values).all()
        }
        return Estimates(status, reported, log.messages, log.traceback)


def _refuse_absurd(row: int) -> None:
    raise ValueError(
        "it returned a negative se, a lower limit above the upper, or a p-value outside 0 to 1: "
        "the order is (estimate, se, lower, upper)"
    )


def _as_columns(value: Any) -> list[float]:
    if not isinstance(value, Mapping):
        numbers = np.asarray(value, dtype=float).ravel()
        if len(numbers) not in (1, 2, 4):
            raise ValueError(
                "return an estimate, (estimate, se), (estimate, se, lower, upper) or a dict"
            )
        value = dict(zip(_COLUMNS, numbers, strict=False))
    for name in value.keys() - set(_COLUMNS):
        raise ValueError(f"it returned {name!r}, which is none of {', '.join(_COLUMNS)}")
    return [np.nan if value.get(name) is None else float(value[name]) for name in _COLUMNS]
