"""Plug-in measures, worked out for each replicate and stored beside a method's estimates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.base import Method, Work
from mcstudy.plugins.calling import FAILED, Log, Signature
from mcstudy.plugins.registry import PlugIn
from mcstudy.records import COLUMNS, Estimates, Target


class Measured(Method):
    in_python = True

    def __init__(
        self, method: Method, measures: Sequence[PlugIn], factors: Mapping[str, Any]
    ) -> None:
        self._method, self.width = method, method.width
        self._rows, added = [], []
        for plug_in in measures:
            signature = Signature(plug_in, 0, COLUMNS)
            for at, target in enumerate(method.targets):
                self._rows.append((at, plug_in.function, signature.wants, signature.fill(factors)))
                added.append(
                    Target(
                        f"{plug_in.name}({target.name})",
                        np.nan,
                        measure=plug_in.name,
                        of=target.name,
                    )
                )
        self.targets = (*method.targets, *added)

    def run(self, work: Work) -> Estimates:
        found = self._method.run(work)
        log, own = Log(work.debug, found.messages), len(self._method.targets)
        blank = np.full((own, len(found.status)), np.nan)
        truths = np.array([[target.truth] for target in self._method.targets]) + np.zeros(
            blank.shape
        )
        inputs = {"truth": truths} | found.columns
        columns = {
            name: np.pad(values, ((0, len(self._rows)), (0, 0)), constant_values=np.nan)
            for name, values in ({"estimate": blank} | found.columns).items()
        }
        for out, (at, function, wants, options) in zip(
            columns["estimate"][own:], self._rows, strict=True
        ):
            given = np.array([inputs.get(name, blank)[at] for name in wants]).reshape(
                len(wants), len(out)
            )
            for row in np.flatnonzero(~np.isnan(given).any(axis=0)).tolist():
                value = log.call(
                    row, _number, function, dict(zip(wants, given[:, row], strict=True)) | options
                )
                out[row] = np.nan if value is FAILED else value
        return Estimates(found.status, columns, log.messages, found.traceback or log.traceback)

    def check(self, first: Estimates) -> None:
        """Raise if the first replicates gave a measure nothing but exceptions."""
        for name in dict.fromkeys(target.measure for target in self.targets if target.measure):
            values = first.columns["estimate"][[target.measure == name for target in self.targets]]
            if np.isnan(values).all() and f"in {name}\n" in first.traceback:
                raise InputError(
                    f"the measure '{name}' failed in all of its first {len(first.status)} replicates, so the run "
                    f"was stopped. Correct the plug-in and run again. It gave:\n{first.traceback.rstrip()}"
                )


def _number(function: Any, arguments: dict[str, Any]) -> float:
    value = function(**arguments)
    return np.nan if value is None else float(value)
