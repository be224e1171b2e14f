"""Other methods' estimates, as a formula reads them: label(estimand)."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.methods.base import Estimator, Fit, Method, Work, blank_failed
from mcstudy.numerics.streams import Streams
from mcstudy.records import FIRST_FAILURE
from mcstudy.sampling.samples import Samples
from mcstudy.symbolic.expr import Expr, symbol
from mcstudy.symbolic.parser import VERBATIM
from mcstudy.symbolic.vocabulary import FUNCTIONS, Function

Maker = Callable[[Sequence[str]], Method]  # of a method whose targets are these estimands


def callable_name(label: str) -> str:
    """A label as a formula spells it: "bayes linex(1)" is bayes_linex_1."""
    return re.sub(r"\W+", "_", label).strip("_")


class Others:
    def __init__(self, makers: Mapping[str, Maker]) -> None:
        self._makers = {name: make for name, make in makers.items() if name not in FUNCTIONS}
        self._wanted: dict[str, dict[str, str]] = {}  # by label and estimand, the symbol's name
        self.methods: list[Method] = []
        self._rows: list[dict[str, int]] = []  # for each method, the target that each symbol is

    @property
    def functions(self) -> dict[str, Function]:
        return {name: (VERBATIM, partial(self._estimate, name)) for name in self._makers}

    def _estimate(self, label: str, text: str) -> Expr:
        return symbol(self._wanted.setdefault(label, {}).setdefault(text, f"#{label}({text})"))

    def build(self) -> None:
        """Once every formula has been read."""
        for label, wanted in self._wanted.items():
            with located(f"{label}({', '.join(wanted)})"):
                method = self._makers[label](list(wanted))
                names = [target.name for target in method.targets]
                for text in wanted.keys() - set(names):
                    raise InputError(f"that method gives no estimate of {text}")
            self.methods.append(method)
            self._rows.append({name: names.index(text) for text, name in wanted.items()})

    def added(self, work: Work) -> tuple[Samples, np.ndarray]:
        """The samples with each estimate as a constant column, and the worst status."""
        samples, columns = work.samples, {}
        status = np.zeros(len(samples), np.int8)
        for method, rows in zip(self.methods, self._rows, strict=True):
            found = method.run(work)
            status = np.maximum(status, found.status)
            values = found.columns.get("estimate")  # a plug-in that always failed has none
            for name, row in rows.items():
                value = np.full(len(samples), np.nan) if values is None else values[row]
                columns[name] = np.broadcast_to(value[:, None], samples.time.shape)
        return replace(samples, columns={**samples.columns, **columns}), status


class WithOthers(Estimator):
    """A formula fails where an estimate that it reads has failed, and shares its doubts."""

    def __init__(self, estimator: Estimator, others: Others) -> None:
        self._estimator, self._others = estimator, others

    def of_work(self, work: Work, near: np.ndarray | None = None) -> Fit:
        samples, theirs = self._others.added(work)
        fit = self._estimator(samples, near)
        status = np.where(theirs >= FIRST_FAILURE, theirs, np.maximum(theirs, fit.status))
        values = {
            name: blank_failed(value, status) if np.ndim(value) else value
            for name, value in fit.values.items()
        }
        return Fit(values, status, point=fit.point)

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        """For resamples. A method that draws gets a stream from each one's own last time."""
        digits = np.ascontiguousarray(samples.time[:, -1]).view(np.int64) & 0x7FFFFFFF
        streams = Streams(0, np.stack([digits, 0 * digits], axis=1)).named("within a formula")
        return self.of_work(Work(samples, streams), near)
