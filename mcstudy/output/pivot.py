"""From a summary to the wide table that papers print."""

import math
from collections.abc import Sequence

from mcstudy.analysis.summary import Row, Summary
from mcstudy.errors import InputError
from mcstudy.measures.layout import Filters, Layout
from mcstudy.output import labels
from mcstudy.output.content import Entry
from mcstudy.output.digits import rounded
from mcstudy.output.footnotes import Footnotes
from mcstudy.output.grid import COUNTS, EXACT, LEFT_OUT, SHARED, Grid
from mcstudy.output.ranking import Ranking, rank
from mcstudy.output.ranks import rank_table
from mcstudy.output.table import Table
from mcstudy.output.text import join

_USUAL = ("bias", "mse", "risk", "coverage", "width", "area", "power", "selection_rate")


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
    if layout.ranks:
        rows.sort(key=lambda row: measures.index(row.measure) if measures else 0)
        estimands = list(dict.fromkeys(row.estimand for row in rows))
        rows.sort(key=lambda row: (row.cell, estimands.index(row.estimand)))
        return rank_table(summary, rows, layout, warning)
    ranking = rank(rows, summary)
    shared = {k: count for k, count in ranking.shared.items() if k in ranking.best}
    footnotes = Footnotes(rows, summary, shared)
    extras = _exact_rows(rows) if layout.show_exact else []
    extras += _count_rows(rows, shared) if footnotes.counts_in_column else []
    order = [n for name in measures or summary.request.measures for n in (name, name + EXACT)]
    grid = Grid(summary, rows + extras, layout, [*order, *COUNTS])

    places = grid.decimals() if layout.digits is None else [layout.digits] * len(grid.figures)
    body: list[list[str | Entry]] = [
        [*grid.labels(grid.down, key), *[""] * len(grid.column_keys)] for key in grid.row_keys
    ]
    fixed = layout.digits is not None
    for k in sorted(range(len(grid.figures)), key=grid.positions.__getitem__):
        row, (i, j) = grid.figures[k], grid.positions[k]
        decimals = 0 if row.measure in COUNTS else places[k]
        simulated = k < len(rows)
        show_mcse = simulated and layout.show_mcse and math.isfinite(row.value)
        body[i][len(grid.down) + j] = Entry(
            rounded(row.value, decimals, fixed),
            rounded(row.mcse, decimals, fixed) if show_mcse else "",
            k in ranking.best,
            footnotes.marks(k) if simulated else "",
            row.value,
        )
    pairs, pair_notes = ([], []) if layout.show_mcse else grid.pairs(layout.pairs)
    return Table(
        [*map(grid.names.factor, grid.down), *(grid.heading(key) for key in grid.column_keys)],
        body,
        stubs=len(grid.down),
        title=layout.title or summary.design.title,
        subtitle=grid.constants(),
        notes=[*_notes(rows, summary, layout, ranking, grid.names), *grid.patterns()],
        footnotes=footnotes.listed(),
        warning=warning,
        pairs=pairs,
        pair_notes=pair_notes,
        stacked=layout.stacked and bool(pairs or layout.show_mcse),
        panels=len(layout.panels),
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
    return [row._replace(measure=row.measure + EXACT, value=row.exact) for row in known]


def _count_rows(rows: Sequence[Row], shared: dict[int, int]) -> list[Row]:
    least = {rows[k][:3]: k for k in sorted(shared, key=lambda k: -shared[k])}
    extras = [rows[k]._replace(measure=SHARED, value=shared[k]) for k in least.values()]
    if any(row.used < row.replicates for row in rows):
        fewest = {row[:3]: row for row in sorted(rows, key=lambda row: -row.used)}
        extras += [
            row._replace(measure=LEFT_OUT, value=row.replicates - row.used)
            for row in fewest.values()
        ]
    return extras


def _notes(
    rows: Sequence[Row], summary: Summary, layout: Layout, ranking: Ranking, names: labels.Names
) -> list[str]:
    count = labels.count_range([row.replicates for row in rows])
    notes = [f"{count} replicate{'s' * (count != '1')}."]
    if levels := {r.level for r in rows if "coverage" in r.measure or r.measure == "width"}:
        notes.append(f"Nominal level {' or '.join(f'{100 * x:g}%' for x in sorted(levels))}.")
    if any(summary.request.measures[name].paired for name in {row.measure for row in rows}):
        reference = names.value("method", summary.request.reference)
        notes.append(join("", ["The reference method is ", reference, "."]))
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
