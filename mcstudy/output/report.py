"""One self-contained HTML page about a study, in the order aims, data, estimands, methods and
performance measures (Morris, White and Crowther's ADEMP)."""

import base64
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcstudy import __version__
from mcstudy.analysis.summaries import Summaries
from mcstudy.analysis.summary import Summary
from mcstudy.errors import InputError
from mcstudy.measures.layout import factor_names, levels
from mcstudy.output import labels, overview, plots, style, tabulating
from mcstudy.output.digits import level_text
from mcstudy.output.files import format_of, write_file
from mcstudy.output.html import environment
from mcstudy.output.pivot import usual_rows
from mcstudy.records import Design

_MOST_LINES = 12_000  # methods and estimands of cells, in a table
_MOST_CELLS_LISTED = 2_000
_MANY_CELLS = 12
_MOST_MEASURES_PLOTTED = 4
_MOST_PANELS = 12
_DOTS_PER_INCH, _PIXELS_PER_INCH = 150, 100
_CAPTIONS = {
    "trend": "{} against the sample size",
    "nested_loop": "{} over all cells, as a nested-loop plot",
    "lollipop": "{} by cell and method, as a lollipop plot",
    "zip": "Zip plot of coverage: a valid interval turns from blue to orange at the dashed line",
    "distribution": "The distribution of the estimates",
}


@dataclass(frozen=True)
class _Picture:
    data: str
    width: int
    caption: str
    arguments: str  # of `mcstudy plot`


def write_report(
    summaries: Summaries, path: str | os.PathLike[str], mcse: str, reference: str
) -> Path:
    format_of(path, {".html": "html", ".htm": "html"})
    return write_file(path, report_html(summaries, mcse, reference))


def report_html(summaries: Summaries, mcse: str = "general", reference: str = "") -> str:
    design, source = summaries.design, summaries.source
    own = [{"show_mcse": True, **entry} for entry in design.tables]
    entries = [*own, {"show_mcse": True, "title": "All cells" if own else "Performance"}]
    tables = tabulating.tables(summaries, entries, {}, mcse, reference, _MOST_LINES)
    summary, asked = summaries.get(design.measures, mcse, reference)
    rows = summary.rows(asked) if asked else usual_rows(summary, {})
    if len(design.cells) > _MANY_CELLS:
        tables.insert(len(own), overview.spread_table(summary, rows))
    present = {row.measure for row in rows}
    measures = [name for name in asked or summary.request.measures if name in present]
    in_tables = [n for entry in tabulating.layouts(design, own, {}) for n in entry.measures]
    described = {n: summary.request.measures.get(n) for n in [*measures, *in_tables]}
    folder = overview.quoted(source.folder) if hasattr(source, "folder") else ""
    problems = [overview.failure_table(summary, folder), overview.outlier_table(summary, folder)]
    template = environment().get_template("report.html")
    return template.render(
        title=design.title or "Simulation study",
        design=design,
        warning=summaries.warning,
        replicates=labels.count_range(summary.columns["replicates"].tolist()),
        factors=_factors(design),
        cells=overview.cell_table(summary, _MOST_CELLS_LISTED),
        estimands=_estimands(design),
        methods=_methods(design),
        measures={m.heading: m.description for m in described.values() if m},
        normal=summary.request.normal,
        tables=tables,
        pictures=list(_pictures(summaries, summary, measures, mcse, reference)),
        notes=[f"{reason}." for reason in summaries.outdated.reasons] + summary.notes(),
        problems=list(filter(None, problems)),
        folder=folder,
        study_text=getattr(source, "study_text", ""),
        versions={"mcstudy": __version__, **getattr(source, "versions", {})},
    )


def _factors(design: Design) -> dict[str, str]:
    return {
        name: labels.listed([labels.factor_value(name, value) for value in levels(design, name)])
        for name in factor_names(design)
    }


def _estimands(design: Design) -> dict[str, str]:
    truths: dict[str, set[float]] = {}
    for target in (t for cell in design.cells for m in cell.methods for t in m.targets):
        if not target.measure:
            known = truths.setdefault(target.name, set())
            known.update([target.truth] if target.truth == target.truth else [])
    described = {}
    for name, values in truths.items():
        texts = [level_text(float(f"{value:.5g}")) for value in sorted(values)]
        truth = f"from {texts[0]} to {texts[-1]}" if len(texts) > 6 else ", ".join(texts)
        formula = design.estimand_formulas.get(name, name)
        described[name] = (f"{formula}; " if formula != name else "") + (
            f"true value{'s' * (len(texts) > 1)} {truth}" if texts else "no single true value"
        )
    return described


def _methods(design: Design) -> dict[str, str]:
    """A description may change from cell to cell, as a prior centred on the truth does."""
    found: dict[str, dict[str, int]] = {}
    for cell in design.cells:
        for method in cell.methods:
            found.setdefault(method.label, {}).setdefault(method.description, cell.number)
    return {
        label: next(iter(texts))
        + (f" (in cell {min(texts.values())}; its settings vary)" if len(texts) > 1 else "")
        for label, texts in found.items()
    }


def _pictures(
    summaries: Summaries, summary: Summary, measures: list[str], mcse: str, reference: str
) -> Iterator[_Picture]:
    cells = summary.design.cells
    has_trend = "n" in labels.split_factors(cells)[0]
    plotted = measures[:_MOST_MEASURES_PLOTTED]
    wanted: list[tuple[str, str]] = []
    for measure in plotted:
        wanted += [("trend", measure)] * has_trend
        wanted += [("nested_loop", measure)] * (len(cells) > _MANY_CELLS)
        if len(cells) <= _MANY_CELLS and (not has_trend or measure == plotted[0]):
            wanted.append(("lollipop", measure))
    choices = " --mcse normal" * (mcse == "normal")
    choices += reference and f" --reference {overview.quoted(reference)}"
    for kind, measure in [*wanted, ("zip", ""), ("distribution", "")]:
        options: dict[str, Any] = {"mcse": mcse, "reference": reference}
        try:
            figure = plots.plot(summaries, kind, measure, most_panels=_MOST_PANELS, **options)
        except InputError:  # no intervals, no estimates, or no stored replicates
            continue
        yield _Picture(
            base64.b64encode(style.compact_png(figure, _DOTS_PER_INCH)).decode("ascii"),
            round(figure.get_figwidth() * _PIXELS_PER_INCH),
            _CAPTIONS[kind].format(measure and summary.request.measures[measure].heading),
            kind + (measure and f" --measure {overview.quoted(measure)}") + choices,
        )
