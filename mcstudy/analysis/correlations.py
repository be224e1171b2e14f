"""How the Monte Carlo errors of methods that saw the same samples move together.

Two means over the same replicates, with standard errors s and t, differ with the variance
s² + t² - 2 r s t, where r is the correlation of the terms that are averaged. By the delta method
the same r serves an increasing function of such a mean, as the RMSE is.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mcstudy.analysis.summary import Row, Summary
from mcstudy.measures.scores import score, true_values
from mcstudy.records import Estimates

# The power of the error, or of its size, whose mean a measure is or grows with.
_SIGNED = ("mean", "bias", "rel_bias")
_POWERS = {"mae": 1, "mre": 1, "mse": 2, "rmse": 2}
_COLUMNS = ("estimate", "se", "lower", "upper", "truth", "squared_error", "covered", "area")


def correlations(summary: Summary, contests: Sequence[Sequence[Row]]) -> list[np.ndarray | None]:
    """For the methods of one cell, estimand and measure: a matrix, or None where it is not known.

    Each is over the replicates for which all those methods have a value.
    """
    if summary.design.keep == "summary" or not summary.has_shared_samples:
        return [None] * len(contests)
    by_cell: dict[int, list[int]] = defaultdict(list)
    for k, rows in enumerate(contests):
        by_cell[rows[0].cell].append(k)
    sums = [_Sums() for _ in contests]
    with np.errstate(all="ignore"):
        for block in summary.source.blocks([summary.cells[n] for n in sorted(by_cell)], _COLUMNS):
            targets = {m.label: [t.name for t in m.targets] for m in block.cell.methods}
            for k in by_cell[block.cell.number]:
                terms = [
                    _terms(summary, row, block.estimates[row.method], targets[row.method])
                    for row in contests[k]
                    if row.method in block.estimates
                ]
                known = [one for one in terms if one is not None]
                if len(known) == len(contests[k]):
                    sums[k].add(np.array(known))
        return [one.correlation() for one in sums]


class _Sums:
    """Products about the first replicate's terms, so that a large mean costs no digits."""

    def __init__(self) -> None:
        self._origin: np.ndarray | None = None
        self._products = np.zeros(())

    def add(self, terms: np.ndarray) -> None:
        terms = terms[:, ~np.isnan(terms).any(axis=0)]
        if terms.size:
            self._origin = terms[:, :1] if self._origin is None else self._origin
            rows = np.vstack([np.ones(terms.shape[1]), terms - self._origin])
            self._products = self._products + rows @ rows.T

    def correlation(self) -> np.ndarray | None:
        if self._origin is None:
            return None
        count, totals = self._products[0, 0], self._products[0, 1:]
        spread = self._products[1:, 1:] - np.outer(totals, totals) / count
        size = np.sqrt(np.diag(spread))
        return np.nan_to_num(spread / np.outer(size, size), posinf=0, neginf=0).clip(-1, 1)


def _terms(summary: Summary, row: Row, own: Estimates, targets: list[str]) -> np.ndarray | None:
    """What the row's measure averages, in each replicate."""
    request, name = summary.request, row.measure
    if row.estimand not in targets or name in request.plug_ins:
        return None
    index = targets.index(row.estimand)
    nothing = np.full(len(own.status), np.nan)
    got = {c: own.columns[c][index] if c in own.columns else nothing for c in _COLUMNS}
    truth = true_values(own, index, row.truth)
    error = got["estimate"] - truth
    if name in ("rel_bias", "mre"):
        error = error / truth
    if name in _SIGNED:
        return got["estimate"] if name == "mean" else error
    if name in _POWERS:
        of_curve = got["squared_error"] if _POWERS[name] == 2 else nothing
        return np.where(np.isnan(of_curve), np.abs(error) ** _POWERS[name], of_curve)
    if name == "risk" or name.startswith("risk:"):
        return score(name.partition(":")[2] or request.study_losses[0], own, index, row.truth)
    if name == "coverage":
        covers = (got["lower"] <= truth) & (truth <= got["upper"])
        return np.where(np.isnan(got["lower"]) | np.isnan(got["upper"]), got["covered"], covers)
    return {"width": got["upper"] - got["lower"], "area": got["area"]}.get(name)
