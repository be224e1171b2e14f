"""Every measure for every cell, method and estimand of a source, in one streaming pass."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcstudy.analysis import findings, tails
from mcstudy.analysis.gathering import Gathered, gather
from mcstudy.analysis.request import Request
from mcstudy.analysis.sharing import Shared, has_shared_samples
from mcstudy.measures import slots
from mcstudy.measures.formulas import Sums
from mcstudy.measures.layout import Filters, cells_in
from mcstudy.records import COLUMNS, FIRST_FAILURE, Design, Source, Status, Target

if TYPE_CHECKING:
    import pandas as pd

    from mcstudy.analysis.bounds import Bounds

_BATCH = 500  # methods of cells whose measures are worked out together


class Row(NamedTuple):
    """One simulated figure."""

    cell: int
    method: str
    estimand: str
    truth: float
    measure: str
    value: float
    mcse: float
    used: int
    exact: float
    replicates: int  # of the method in the cell, used or not
    level: float
    unbounded: int  # intervals of infinite width
    has_p_values: bool


_OF_A_FIGURE = ("target", "measure", "value", "mcse", "used", "exact")
_OF_A_TARGET = tuple(name for name in Row._fields if name not in _OF_A_FIGURE)


@dataclass
class Summary:
    source: Source
    request: Request
    # Row's fields as arrays: those of each target in each cell, and those of each of its figures.
    # A figure's `measure` is a position in request.measures, and its `target` one in `columns`.
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    figures: dict[str, np.ndarray] = field(default_factory=dict)
    troubles: list[findings.Trouble] = field(default_factory=list)
    outliers: list[findings.Outlier] = field(default_factory=list)
    heavy_tails: list[findings.HeavyTail] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.design: Design = self.source.design
        self.cells = {cell.number: cell for cell in self.design.cells}
        self.has_shared_samples = has_shared_samples(self.source)

    def notes(self) -> list[str]:
        return [
            *findings.describe_troubles(self.troubles),
            *findings.describe_outliers(self.outliers),
            *findings.describe_tails(self.heavy_tails, self.outliers),
        ]

    def shared(
        self, cells: Sequence[int], labels: Sequence[str], measures: Sequence[str]
    ) -> list[Row]:
        """Measures with the same needs, on the replicates that these methods all have.

        There are none if the source cannot tell which those are.
        """
        if self.design.keep == "summary" or not self.has_shared_samples:
            return []
        needs = self.request.measures[measures[0]].needs
        source = Shared(self.source, [self.cells[number] for number in cells], labels, needs)
        return _summarize(source, self.request.only(measures)).rows(measures)

    def _select(
        self, measures: Sequence[str], where: Filters, fields: Sequence[str]
    ) -> dict[str, np.ndarray]:
        names, columns, figures = list(self.request.measures), self.columns, self.figures
        chosen = np.ones(len(columns["cell"]), bool)
        if set(where) - {"method", "estimand"}:
            chosen &= np.isin(columns["cell"], [c.number for c in cells_in(self.design, where)])
        for name in {"method", "estimand"} & set(where):
            chosen &= np.fromiter((v in where[name] for v in columns[name]), bool, len(chosen))
        keep = np.isin(figures["measure"], [names.index(m) for m in measures if m in names])
        keep &= chosen[figures["target"]]
        target = figures["target"][keep]
        selected = {n: figures[n][keep] if n in figures else columns[n][target] for n in fields}
        selected["measure"] = np.array(names, object)[selected["measure"]]
        return selected

    def rows(self, measures: Sequence[str], where: Filters | None = None) -> list[Row]:
        selected = self._select(measures, where or {}, Row._fields)
        return list(map(Row, *(selected[name].tolist() for name in Row._fields)))

    def frame(self, measures: Sequence[str], where: Filters | None = None) -> "pd.DataFrame":
        from mcstudy.analysis.frames import with_factors

        shown = ["method", "estimand", "truth", "measure", "value", "mcse", "used"]
        methods = (method for cell in self.design.cells for method in cell.methods)
        if any(target.exact for method in methods for target in method.targets):
            shown.append("exact")
        selected = self._select(measures, where or {}, ["cell", *shown])
        return with_factors(self.design, selected.pop("cell"), selected)


def summarize(source: Source, request: Request) -> Summary:
    bounds = None
    if request.needs_bounds:
        from mcstudy.analysis.bounds import Bounds

        bounds = Bounds(source)
    if request.distances:
        from mcstudy.analysis.distances import WithDistances

        source = WithDistances(source)
    return _summarize(source, request, bounds)


def _summarize(source: Source, request: Request, bounds: "Bounds | None" = None) -> Summary:
    summary, gathered = Summary(source, request), gather(source, request)
    with np.errstate(all="ignore"):
        parts = [_evaluate(batch, summary, bounds) for batch in _batches(gathered)]
    before = 0
    for part in parts:
        part["target"] += before
        before += len(part["cell"])
    for own, names in ((summary.columns, _OF_A_TARGET), (summary.figures, _OF_A_FIGURE)):
        for name in names:
            own[name] = np.concatenate([part.pop(name) for part in parts] or [np.empty(0, int)])
    return summary


def _batches(gathered: Iterator[Gathered]) -> Iterator[list[Gathered]]:
    while batch := list(islice(gathered, _BATCH)):
        yield batch


def _evaluate(
    batch: list[Gathered], summary: Summary, bounds: "Bounds | None"
) -> dict[str, np.ndarray]:
    """The batch's share of a Summary's `columns` and `figures`."""
    request = summary.request
    methods = [one.tally.method for one in batch]
    targets = [target for method in methods for target in method.targets]
    sizes = [len(method.targets) for method in methods]
    owner = np.repeat(np.arange(len(batch)), sizes)
    headers = np.array([one.tally.data[: slots.HEADER] for one in batch])
    rows = np.concatenate([one.tally.rows for one in batch])
    own_bounds = bounds.of([(one.cell, one.tally.method) for one in batch]) if bounds else None
    sums = Sums(
        headers[owner], rows, np.array([t.truth for t in targets]), request.normal, own_bounds
    )
    own_measure = np.array([target.measure for target in targets], object)
    is_ordinary = own_measure == ""

    counts = sums.headers[:, slots.STATUS : slots.FIRST]
    replicates = counts.sum(axis=1)
    all_failed = (counts[:, :FIRST_FAILURE].sum(axis=1) == 0) & (replicates > 0)
    given = sums.headers[:, slots.GIVEN].astype(np.int64)
    given[given == 0] = _bits(["estimate"])

    names = list(request.measures)
    figures = np.full((3, len(targets), len(names)), np.nan)
    figures[2] = 0
    applies = np.zeros((len(targets), len(names)), bool)
    for j, measure in enumerate(request.measures.values()):
        if measure.formula:
            figures[:, :, j] = measure.formula(sums)
    hills = np.full(len(targets), np.nan)
    for one, first in zip(batch, np.cumsum([0, *sizes]).tolist(), strict=False):
        for (name, index), found in one.extra.items():
            figures[:, first + index, names.index(name)] = found
        for index, hill in one.hills.items():
            hills[first + index] = hill
    # Fits were kept and yet none has an estimate, as when a posterior mean never exists.
    unestimated = np.isfinite(sums.truths) & (rows[:, slots.ESTIMATE] == 0)
    unestimated &= (rows[:, slots.INTERVALS] > 0) | (counts[:, Status.UNSTABLE] > 0)
    for j, (name, measure) in enumerate(request.measures.items()):
        # A method that never gave a value keeps its rows, empty, so that nobody overlooks it.
        empty = all_failed | (unestimated & ("estimate" in measure.needs))
        expected = empty & (given & _bits(measure.needs) > 0) & (not measure.paired)
        has_target = name in request.plug_ins or name in request.distances
        owned = own_measure == name if has_target else is_ordinary
        applies[:, j] = owned & ((figures[2, :, j] > 0) | expected)
    figures[:2, figures[2] == 0] = np.nan

    cell = np.array([one.cell.number for one in batch])[owner]
    label = np.array([method.label for method in methods], object)[owner]
    estimand = np.array([target.of or target.name for target in targets], object)
    truth = np.array([_truth(t, m.targets) for m in methods for t in m.targets], np.float64)
    exact = np.full(applies.shape, np.nan)
    for i, target in enumerate(targets):
        if target.exact:
            known = _exact_values(target, request)
            exact[i] = [known.get(name, np.nan) for name in names]

    troubled = headers[:, slots.STATUS + 1 : slots.FIRST].any(axis=1)
    for i in np.flatnonzero(troubled | (headers[:, slots.MESSAGES] > 0)).tolist():
        summary.troubles.append(findings.Trouble.of(batch[i].cell, batch[i].tally))
    shares = findings.dominant_shares(sums.rows) * is_ordinary
    for i in np.flatnonzero(shares).tolist():
        at = int(sums.rows[i, slots.LARGEST_AT])
        summary.outliers.append(
            findings.Outlier(int(cell[i]), label[i], estimand[i], at, float(shares[i]))
        )
    for i, tail, evidence in _heavy_tails(targets, rows, hills):
        summary.heavy_tails.append(
            findings.HeavyTail(int(cell[i]), label[i], estimand[i], tail, evidence)
        )

    shown = applies.any(axis=1)
    row, column = np.nonzero(applies[shown])
    return {
        "cell": cell[shown],
        "method": label[shown],
        "estimand": estimand[shown],
        "truth": truth[shown],
        "replicates": replicates[shown].astype(np.int64),
        "level": np.array([method.level for method in methods])[owner][shown],
        "unbounded": sums.rows[shown, slots.UNBOUNDED].astype(np.int64),
        "has_p_values": given[shown] & _bits(["p_value"]) > 0,
        "target": row.astype(np.int32),
        "measure": column.astype(np.int32),
        "value": figures[0][applies],
        "mcse": figures[1][applies],
        "used": figures[2][applies].astype(np.int64),
        "exact": exact[applies],
    }


def _heavy_tails(
    targets: Sequence[Target], rows: np.ndarray, hills: np.ndarray
) -> Iterator[tuple[int, tails.Tail, str]]:
    """Each target's position, its tail and the evidence. Theory overrules the errors' look."""
    seen = tails.judge(rows, hills).tolist()
    infinite = (~np.isfinite(rows[:, slots.ESTIMATE + 1])).tolist()
    for i, target in enumerate(targets):
        bias, mse = (target.exact.get(name, math.nan) for name in ("bias", "mse"))
        if target.measure:
            continue
        if infinite[i]:
            yield i, tails.Tail.NO_MEAN, "infinite"
        elif math.isinf(mse):
            yield i, tails.Tail.NO_MEAN if math.isinf(bias) else tails.Tail.NO_VARIANCE, "theory"
        elif seen[i] and math.isnan(mse):
            yield i, tails.Tail(seen[i]), "errors"


def _bits(columns: Sequence[str]) -> int:
    return sum(1 << COLUMNS.index(name) for name in columns)


def _truth(target: Target, others: Sequence[Target]) -> float:
    """A plug-in's measure is shown with the truth of the estimand that it judges."""
    if target.of:
        return next((other.truth for other in others if other.name == target.of), target.truth)
    return target.truth


def _exact_values(target: Target, request: Request) -> dict[str, float]:
    """What theory gave, and what follows from it."""
    known = dict(target.exact)
    if "mean" in known:
        known.setdefault("bias", known["mean"] - target.truth)
    if "bias" in known:
        known.setdefault("mean", known["bias"] + target.truth)
        if target.truth:
            known.setdefault("rel_bias", known["bias"] / target.truth)
    if "mse" in known:
        known.setdefault("rmse", math.sqrt(known["mse"]))
        known.setdefault("risk:squared", known["mse"])
        if math.isinf(known["mse"]):
            known.setdefault("emp_se", math.inf)
        elif known["mse"] >= (squared_bias := known.get("bias", math.nan) ** 2):
            known.setdefault("emp_se", math.sqrt(known["mse"] - squared_bias))
    if len(losses := request.study_losses) == 1:
        by_loss = f"risk:{losses[0]}"
        known["risk"] = known[by_loss] = known.get("risk", known.get(by_loss, math.nan))
    return known
