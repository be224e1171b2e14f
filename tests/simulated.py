"""Sources of estimates simulated in NumPy, for testing all that reads results."""

import itertools
from dataclasses import dataclass

import numpy as np

from mcstudy.records import (
    Block,
    CellDesign,
    Design,
    Estimates,
    MethodDesign,
    Status,
    Target,
)


def estimates_of(status=None, messages=None, **columns):
    columns = {name: np.atleast_2d(np.array(values, float)) for name, values in columns.items()}
    size = next(iter(columns.values())).shape[1]
    status = np.zeros(size) if status is None else status
    return Estimates(np.array(status, np.int8), columns, messages or {})


def part_of(estimates, start, stop):
    return Estimates(
        estimates.status[start:stop],
        {name: column[:, start:stop] for name, column in estimates.columns.items()},
        {k - start: text for k, text in estimates.messages.items() if start <= k < stop},
    )


def method_of(label, *targets, level=0.95):
    return MethodDesign(label, label, f"the method {label}", level, targets)


@dataclass
class Held:
    """A records.Source whose replicates are in memory, by cell number and label."""

    design: Design
    estimates: dict
    block: int = 10**9
    readings: int = 0

    def blocks(self, cells=None, columns=None):
        self.readings += 1
        for cell in self.design.cells if cells is None else cells:
            whole = self.estimates[cell.number]
            for start in range(0, len(next(iter(whole.values())).status), self.block):
                parts = {k: part_of(e, start, start + self.block) for k, e in whole.items()}
                yield Block(cell, start, parts)


def one_cell(truth=1.0, targets=None, block=10**9, design=None, **by_method):
    targets = targets or [Target("theta", truth)]
    cell = CellDesign(1, "1", {"n": 10}, tuple(method_of(label, *targets) for label in by_method))
    size = len(next(iter(by_method.values())).status)
    return Held(Design("A study", 1, size, 0.95, (cell,), **design or {}), {1: by_method}, block)


def exponential_study(
    rates=(0.5, 2),
    sizes=(5, 20, 80),
    labels=("mle", "umvue"),
    replicates=400,
    failing=0.0,
    **design,
):
    """Estimators (n - k) / total of an exponential rate, and their inverses for its mean."""
    rng = np.random.default_rng(7)
    cells, held = [], {}
    for number, (rate, n) in enumerate(itertools.product(rates, sizes), 1):
        targets = (Target("lambda", rate), Target("mean", 1 / rate))
        methods = tuple(method_of(label, *targets) for label in labels)
        factors = {"family": "exponential", "lambda": rate, "n": n}
        cells.append(CellDesign(number, str(number), factors, methods))
        total = rng.gamma(n, 1 / rate, replicates)
        held[number] = {}
        for k, label in enumerate(labels):
            estimate = (n - k * min(1, 2 / len(labels))) / total
            failed = rng.random(replicates) < failing * (k == 0)
            both = np.where(failed, np.nan, [estimate, 1 / estimate])
            se = both / np.sqrt(n)
            status = failed * Status.NOT_CONVERGED
            limits = {"lower": both - 1.96 * se, "upper": both + 1.96 * se}
            held[number][label] = estimates_of(status, estimate=both, se=se, **limits)
    design = {"title": "Exponential rates", **design}
    return Held(
        Design(seed=7, replicates=replicates, level=0.95, cells=tuple(cells), **design), held
    )
