"""Plug-in measures, worked out for each replicate and stored beside a method's estimates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.base import Method, Work
from mcstudy.plugins import loops
from mcstudy.plugins.calling import Bound, Log, Signature
from mcstudy.plugins.registry import PlugIn
from mcstudy.records import COLUMNS, Estimates, Target


class Measured(Method):
    def __init__(
        self, method: Method, measures: Sequence[PlugIn], factors: Mapping[str, Any]
    ) -> None:
        self._method, self.width = method, method.width
        self.setting = method.setting
        self._measures = [Signature(plug_in, 0, COLUMNS).bind(factors) for plug_in in measures]
        self.in_python = method.in_python or not all(bound.compiled for bound in self._measures)
        self.targets = method.targets + tuple(
            Target(f"{plug_in.name}({target.name})", np.nan, measure=plug_in.name, of=target.name)
            for plug_in in measures
            for target in method.targets
        )

    def run(self, work: Work) -> Estimates:
        found, own = self._method.run(work), self._method.targets
        log = Log(work.debug, dict(found.messages))
        blank = np.full((len(own), len(found.status)), np.nan)
        truths = np.broadcast_to([[target.truth] for target in own], blank.shape)
        inputs = dict.fromkeys(COLUMNS, blank) | {"truth": truths} | found.columns
        added = [
            _measure(bound, {name: inputs[name][at] for name in COLUMNS}, log)
            for bound in self._measures
            for at in range(len(own))
        ]
        padding = np.full((len(added), len(found.status)), np.nan)
        columns = {name: np.vstack([values, padding]) for name, values in found.columns.items()}
        columns["estimate"] = np.vstack([inputs["estimate"], added])
        return Estimates(found.status, columns, log.messages, found.traceback or log.traceback)

    def parameters(self, work: Work) -> dict[str, Any] | None:
        return self._method.parameters(work)

    def check(self, first: Estimates) -> None:
        """Raise if the first replicates gave a measure nothing but exceptions."""
        for name in dict.fromkeys(target.measure for target in self.targets if target.measure):
            values = first.columns["estimate"][[target.measure == name for target in self.targets]]
            failures = [text for text in first.messages.values() if _prefix(name) in text]
            if np.isnan(values).all() and failures and first.traceback:
                raise InputError(
                    f"the measure '{name}' failed in all of its first {len(first.status)} "
                    "replicates, so the run was stopped. Correct the plug-in and run again. "
                    f"It gave:\n{first.traceback.rstrip()}"
                )


def _prefix(name: str) -> str:
    return f"in the measure {name}, "


def _measure(bound: Bound, columns: Mapping[str, np.ndarray], log: Log) -> np.ndarray:
    """NaN for a replicate that lacks any of what the measure takes."""
    result = np.full(len(columns["estimate"]), np.nan)
    taken = np.array([columns[name] for name in bound.wants]).reshape(-1, len(result))
    rows = np.flatnonzero(~np.isnan(taken).any(axis=0))
    values, left = result[rows], list(range(len(rows)))
    if bound.compiled and all(type(value) in (int, float) for value in bound.options.values()):
        given = {**columns, **{k: np.full(len(result), v) for k, v in bound.options.items()}}
        arguments = np.array([given[name] for name in bound.names], dtype=float).T[rows]
        left = bound.run_loop(loops.measure_loop, len(rows), arguments, values)
    result[rows] = values

    def measure(row: int) -> None:
        given = dict(zip(bound.wants, taken[:, row], strict=True))
        if (value := bound.function(**given, **bound.options)) is not None:
            result[row] = float(value)

    for row in rows[left].tolist():
        log.call(row, bound, measure, _prefix(bound.name))
    return result
