"""From a summary to the wide table that papers print."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from mcstudy.analysis.summary import Row, Summary
from mcstudy.errors import InputError
from mcstudy.measures.layout import Filters, Layout
from mcstudy.output import labels
from mcstudy.output.content import Entry, Name
from mcstudy.output.digits import decimals_for, rounded
from mcstudy.output.footnotes import Footnotes
from mcstudy.output.ranking import Ranking, rank
from mcstudy.output.table import Table

_USUAL = ("bias", "mse", "risk", "coverage", "width", "area", "power", "selection_rate")
_COMFORTABLE_COLUMNS = 8
_MOST_ENTRIES = 5_000_000
# Columns that are shown like measures. No measure's name holds a line break.
_EXACT, _LEFT_OUT, _SHARED = "\nexact", "\nleft out", "\nshared"
_COUNTS = {_LEFT_OUT: "Left out", _SHARED: "Shared"}


def usual_rows(summary: Summary, where: Filters) -> list[Row]:
    """The figures shown when no one names any measure."""
    request = summary.request
    names = [
        name
        for name in request.measures
        if name.partition(":")[0] in _USUAL or name in request.plug_ins
    ]
    rows = summary.rows([*names, "mean", "emp_se", "failure_rate"], where)
    judged = {(row.cell, row.method, row.estimand) for row in rows if row.measure in _USUAL[:2]}
    rows = [
        row
        for row in rows
        if (row.measure != "power" or row.has_p_values)
        # Without a true value there is no bias, but the estimates can still be described.
        and (row.measure not in ("mean", "emp_se") or row[:3] not in judged)
    ]
    # A method with nothing else to show in a cell shows how often it failed.
    shown = {row[:2] for row in rows if row.measure != "failure_rate"}
    return [row for row in rows if row.measure != "failure_rate" or row[:2] not in shown]


def pivot(summary: Summary, layout: Layout, measures: Sequence[str], warning: str = "") -> Table:
    rows = summary.rows(measures, layout.where) if measures else usual_rows(summary, layout.where)
    if not rows:
        raise InputError(nothing_to_show(summary, measures, layout.where))
    ranking = rank(rows, summary)
    shared = {k: count for k, count in ranking.shared.items() if k in ranking.best}
    footnotes = Footnotes(rows, summary, shared)
    extras = _exact_rows(rows) if layout.show_exact else []
    extras += _count_rows(rows, shared) if footnotes.counts_in_column else []
    order = [n for name in measures or summary.request.measures for n in (name, name + _EXACT)]
    grid = _Grid(summary, rows + extras, layout, [*order, *_COUNTS])

    places = grid.decimals() if layout.digits is None else [layout.digits] * len(grid.figures)
    body: list[list[str | Entry]] = [
        [*grid.labels(grid.down, key), *[""] * len(grid.column_keys)] for key in grid.row_keys
    ]
    fixed = layout.digits is not None
    for k in sorted(range(len(grid.figures)), key=grid.positions.__getitem__):
        row, (i, j) = grid.figures[k], grid.positions[k]
        decimals = 0 if row.measure in _COUNTS else places[k]
        simulated = k < len(rows)
        show_mcse = simulated and layout.show_mcse and math.isfinite(row.value)
        body[i][len(grid.down) + j] = Entry(
            rounded(row.value, decimals, fixed),
            rounded(row.mcse, decimals, fixed) if show_mcse else "",
            k in ranking.best,
            footnotes.marks(k) if simulated else "",
            row.value,
        )
    return Table(
        [*map(Name, grid.down), *(grid.heading(key) for key in grid.column_keys)],
        body,
        stubs=len(grid.down),
        title=layout.title or summary.design.title,
        subtitle=grid.constants(),
        notes=_notes(rows, summary, layout, ranking),
        footnotes=footnotes.listed(),
        warning=warning,
    )


def nothing_to_show(summary: Summary, measures: Sequence[str], where: Filters) -> str:
    if not len(summary.columns["cell"]):
        return "there are no replicates yet: run the study first"
    present = {row.measure for row in summary.rows(list(summary.request.measures), where)}
    if not present:
        return "no results pass all the filters: remove one of them"
    if set(measures) & set(summary.request.distances):
        return (
            "these results give no d_abs or d_max, which need one family, exact failure times "
            "and a method that estimates every parameter: add the parameters to the estimands"
        )
    choices = ", ".join(name for name in summary.request.measures if name in present)
    return f"these results give no {' or '.join(measures)}: choose from {choices}"


def _exact_rows(rows: Sequence[Row]) -> list[Row]:
    known = [row for row in rows if not math.isnan(row.exact)]
    return [row._replace(measure=row.measure + _EXACT, value=row.exact) for row in known]


def _count_rows(rows: Sequence[Row], shared: dict[int, int]) -> list[Row]:
    least = {rows[k][:3]: k for k in sorted(shared, key=lambda k: -shared[k])}
    extras = [rows[k]._replace(measure=_SHARED, value=shared[k]) for k in least.values()]
    if any(row.used < row.replicates for row in rows):
        fewest = {row[:3]: row for row in sorted(rows, key=lambda row: -row.used)}
        extras += [
            row._replace(measure=_LEFT_OUT, value=row.replicates - row.used)
            for row in fewest.values()
        ]
    return extras


def _notes(rows: Sequence[Row], summary: Summary, layout: Layout, ranking: Ranking) -> list[str]:
    count = labels.count_range([row.replicates for row in rows])
    notes = [f"{count} replicate{'s' * (count != '1')}."]
    if levels := {r.level for r in rows if "coverage" in r.measure or r.measure == "width"}:
        notes.append(f"Nominal level {' or '.join(f'{100 * x:g}%' for x in sorted(levels))}.")
    if any(summary.request.measures[name].paired for name in {row.measure for row in rows}):
        notes.append(f"The reference method is {summary.request.reference}.")
    if layout.show_mcse:
        notes.append("Monte Carlo standard errors in brackets.")
    elif layout.digits is None:
        notes.append("Monte Carlo error affects the last one or two digits.")
    if ranking.best:
        notes.append("In bold: the best method, where its lead is beyond Monte Carlo error.")
    if ranking.counts and (
        ranking.shared or (ranking.best and labels.count_range(ranking.counts) != count)
    ):
        shared = labels.count_range(ranking.counts)
        notes.append(f"Methods are ranked on the {shared} replicates that they all share.")
    if ranking.withheld:
        notes.append(f"No best method is marked where replicates were left out: {_why(summary)}.")
    return notes


def _why(summary: Summary) -> str:
    if summary.design.keep == "summary":
        return 'keep = "summary" does not record which of them the methods share'
    if not summary.has_shared_samples:
        return "name their column with --replicate to compare on those that all share"
    return "the methods could not be compared on the same ones"


class _Grid:
    """Decides what runs down and across, and where each figure goes."""

    def __init__(
        self, summary: Summary, figures: list[Row], layout: Layout, measure_order: list[str]
    ) -> None:
        self.summary, self.figures = summary, figures
        self.cells = [summary.cells[n] for n in dict.fromkeys(row.cell for row in figures)]
        self.varying, self.fixed = labels.split_factors(self.cells)
        self.levels: dict[str, list[Any]] = {
            name: list(dict.fromkeys(map(self._getter(name), figures)))
            for name in ("estimand", "method", "measure")
        }
        self.levels["measure"].sort(key=measure_order.index)
        self.down, self.across = self._arrange(layout)
        self.row_keys, row_of = self._axis(self.down)
        self.column_keys, column_of = self._axis(self.across)
        if len(self.row_keys) * len(self.column_keys) > _MOST_ENTRIES:
            raise InputError(
                f"the table would have {len(self.row_keys):,} rows and "
                f"{len(self.column_keys):,} columns: filter it, or use `mcstudy summary`"
            )
        self.positions = list(zip(row_of, column_of, strict=True))

    def _getter(self, name: str) -> Callable[[Row], Any]:
        if name in ("cell", "estimand", "method", "measure"):
            return lambda row: getattr(row, name)
        return lambda row: self.summary.cells[row.cell].factors.get(name)

    def _arrange(self, layout: Layout) -> tuple[list[str], list[str]]:
        """Whatever the user did not place, but is needed to tell figures apart, gets a place."""
        down, across = list(layout.rows), list(layout.columns)
        placed = down + across
        factors = [name for name in placed if name not in self.levels]
        # A pattern's numbers follow from its name, and beside it would give each its own row.
        implied = ["removals", "removed_share"] if "scheme" in placed else []
        factors += [] if layout.rows else [n for n in self.varying if n not in placed + implied]
        factors += labels.telling_apart(self.cells, factors, self.varying)
        down = [name for name in factors if name not in placed] + down
        rest = [name for name in self.levels if name not in placed and len(self.levels[name]) > 1]
        if "estimand" in rest and not layout.columns:
            count = len({(row.estimand, row.measure) for row in self.figures})
            if count * (1 + layout.show_mcse) <= _COMFORTABLE_COLUMNS or layout.rows:
                across.append(rest.pop(0))
        if "method" in rest and layout.rows and not layout.columns:
            across.append(rest.pop(rest.index("method")))
        down += [name for name in rest if name != "measure"]
        if "measure" not in placed and ("measure" in rest or not across):
            across.append("measure")
        if not down and "method" not in across:
            down.append("method")
        return down, across

    def _axis(self, names: list[str]) -> tuple[list[tuple], list[int]]:
        """The keys along an axis, each name's values in the study's order; each figure's place."""
        getters = [self._getter(name) for name in names]
        keys = [tuple([get(row) for get in getters]) for row in self.figures]
        distinct = list(dict.fromkeys(keys))
        ranks = [
            {v: r for r, v in enumerate(self.levels.get(name) or dict.fromkeys(values))}
            for name, values in zip(names, zip(*distinct, strict=True), strict=True)
        ]
        # Cells stay in the study's order unless the factors are listed in another.
        factors = [name for name in names if name not in self.levels]
        if factors == self.varying and names[: len(factors)] == factors:
            first = {key: r for r, key in enumerate(dict.fromkeys(k[: len(factors)] for k in keys))}
        else:
            factors, first = [], {(): 0}
        distinct.sort(
            key=lambda key: (
                first[key[: len(factors)]],
                [rank[value] for rank, value in zip(ranks, key, strict=True)],
            )
        )
        place = {key: i for i, key in enumerate(distinct)}
        return distinct, [place[key] for key in keys]

    def decimals(self) -> list[int]:
        alike: dict[tuple, list[int]] = defaultdict(list)
        for k, row in enumerate(self.figures):
            alike[row.estimand, row.measure.removesuffix(_EXACT)].append(k)
        places = [0] * len(self.figures)
        for members in alike.values():
            rows = [self.figures[k] for k in members]
            found = decimals_for([(r.value, r.mcse) for r in rows], [r.cell for r in rows])
            for k, decimals in zip(members, found, strict=True):
                places[k] = decimals
        return places

    def _label(self, name: str, value: Any) -> str:
        if name != "measure":
            return Name(value) if name == "estimand" else labels.factor_value(name, value)
        if value in _COUNTS:
            return _COUNTS[value]
        heading = self.summary.request.measures[value.removesuffix(_EXACT)].heading
        return f"{heading}, exact" if value.endswith(_EXACT) else heading

    def labels(self, names: list[str], key: tuple) -> list[str]:
        return list(map(self._label, names, key))

    def heading(self, key: tuple) -> tuple[str, ...]:
        return tuple(
            self._label(name, value) if name in self.levels else labels.setting(name, value)
            for name, value in zip(self.across, key, strict=True)
        ) or ("value",)

    def constants(self) -> list[str]:
        placed = self.down + self.across
        pieces = [labels.setting(name, v) for name, v in self.fixed.items() if name not in placed]
        for name, (value, *others) in self.levels.items():
            if name not in placed and not others:
                text = f"{name} = {self._label(name, value)}"
                pieces.append(Name(text) if name == "estimand" else text)
        return pieces
