"""The report of a study, as a page or a paper's section, in the order aims, data, estimands,
methods and performance measures (Morris, White and Crowther's ADEMP)."""

import base64
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcstudy import __version__
from mcstudy.analysis.summaries import Summaries
from mcstudy.analysis.summary import Summary
from mcstudy.errors import InputError
from mcstudy.output import describing, labels, overview, plots, section, style, tabulating
from mcstudy.output.files import format_of, write_file
from mcstudy.output.html import environment
from mcstudy.output.paragraph import methods_paragraph
from mcstudy.output.pivot import usual_rows
from mcstudy.output.text import join, sentence

BY_ENDING = {".html": "html", ".htm": "html", ".tex": "latex", ".docx": "docx"}
_MOST_LINES = 12_000  # methods and estimands of cells, in a table
_MOST_CELLS_LISTED = 2_000
_MANY_CELLS = 12
_MOST_MEASURES_PLOTTED = 4
_MOST_PANELS = 12
_DOTS_PER_INCH, _PIXELS_PER_INCH = 150, 100
_CAPTIONS = {
    "trend": " against the sample size",
    "nested_loop": " over all cells, as a nested-loop plot",
    "lollipop": " by cell and method, as a lollipop plot",
    "heatmap": " over two factors, as heat maps",
    "zip": "Zip plot of coverage: a valid interval turns from blue to orange at the dashed line",
    "distribution": "The distribution of the estimates",
}


@dataclass(frozen=True)
class _Picture:
    figure: style.Figure
    caption: str
    arguments: str  # of `mcstudy plot`

    @property
    def data(self) -> str:
        return base64.b64encode(style.compact_png(self.figure, _DOTS_PER_INCH)).decode("ascii")

    @property
    def width(self) -> int:
        return round(self.figure.get_figwidth() * _PIXELS_PER_INCH)


class Report:
    """What every format shares. A page has all cells and plots; a paper's section has fewer."""

    def __init__(self, summaries: Summaries, mcse: str, reference: str, is_page: bool) -> None:
        self.summaries, design = summaries, summaries.design
        own = list(design.tables)
        if is_page:
            # Brackets that hold a second measure have no room for an error.
            own = [{"show_mcse": "pairs" not in entry, **entry} for entry in own]
        every = {"show_mcse": True, "title": "All cells" if own else "Performance"}
        entries = [*own, every] if is_page or not own else own
        self.tables = tabulating.tables(summaries, entries, {}, mcse, reference, _MOST_LINES)
        layouts = tabulating.layouts(design, own, {}) if own else []
        in_tables = [name for layout in layouts for name in layout.all_measures]
        in_tables = list(summaries.get(in_tables, mcse, reference)[1])
        summaries.get([*design.measures, *in_tables], mcse, reference)
        self.summary, asked = summaries.get(design.measures, mcse, reference)
        rows = self.summary.rows(asked) if asked else usual_rows(self.summary, {})
        if is_page and len(design.cells) > _MANY_CELLS:
            self.tables.insert(len(own), overview.spread_table(self.summary, rows))
        present = {row.measure for row in rows}
        measures = [name for name in asked or self.summary.request.measures if name in present]
        in_tables = [name for name in in_tables if self.summary.rows([name])]
        self.measures = list(dict.fromkeys([*measures, *in_tables]))
        self.title = design.title or "Simulation study"
        self.paragraph = methods_paragraph(summaries, self.summary, self.measures)
        self.pictures = list(_pictures(summaries, self.summary, measures, mcse, reference, is_page))

    def section(self) -> section.Section:
        figures = [(picture.figure, sentence(picture.caption)) for picture in self.pictures]
        names = labels.Names(self.summaries.labels)
        # The paragraph has told what holds throughout, so the captions need not.
        _, fixed = labels.split_factors(self.summaries.design.cells)
        told = [names.setting(name, value) for name, value in fixed.items()]
        tables = [
            replace(table, subtitle=[text for text in table.subtitle if text not in told])
            for table in self.tables
        ]
        return section.Section(self.title, self.paragraph, tables, figures)

    def html(self) -> str:
        summaries, summary = self.summaries, self.summary
        design, source, names = summaries.design, summaries.source, labels.Names(summaries.labels)
        folder = overview.quoted(source.folder) if hasattr(source, "folder") else ""
        problems = [
            overview.failure_table(summary, folder),
            overview.outlier_table(summary, folder),
        ]
        known = summary.request.measures
        return (
            environment()
            .get_template("report.html")
            .render(
                title=self.title,
                design=design,
                warning=summaries.warning,
                paragraph=self.paragraph,
                replicates=labels.count_range(summary.columns["replicates"].tolist()),
                factors=[(names.factor(n), text) for n, text in describing.factors(design).items()],
                cells=overview.cell_table(summary, _MOST_CELLS_LISTED),
                estimands=[
                    (names.value("estimand", n), t) for n, t in describing.estimands(design).items()
                ],
                methods=[
                    (names.value("method", n), t) for n, t in describing.methods(design).items()
                ],
                measures=[
                    (names.measure(n, known[n].heading), known[n].description)
                    for n in self.measures
                ],
                normal=summary.request.normal,
                tables=self.tables,
                pictures=self.pictures,
                notes=[f"{reason}." for reason in summaries.outdated.reasons] + summary.notes(),
                problems=list(filter(None, problems)),
                folder=folder,
                study_text=getattr(source, "study_text", ""),
                versions=({"mcstudy": __version__} | getattr(source, "versions", {})).items(),
            )
        )


def write_report(
    summaries: Summaries,
    path: str | os.PathLike[str],
    mcse: str,
    reference: str,
    figures: str | os.PathLike[str] | None = None,
) -> Path:
    format = format_of(path, BY_ENDING)
    report = Report(summaries, mcse, reference, is_page=format == "html")
    for picture in report.pictures if figures is not None else ():
        name = re.sub(r"\W+", "-", picture.arguments.replace("--measure", ""))[:100].strip("-")
        for ending in ("pdf", "svg"):
            style.save(picture.figure, Path(figures or "") / f"{name}.{ending}")
    if format == "html":
        return write_file(path, report.html())
    write = section.write_latex if format == "latex" else section.write_word
    return write(report.section(), Path(path))


def report_html(summaries: Summaries, mcse: str = "general", reference: str = "") -> str:
    return Report(summaries, mcse, reference, is_page=True).html()


def _pictures(
    summaries: Summaries,
    summary: Summary,
    measures: list[str],
    mcse: str,
    reference: str,
    is_page: bool,
) -> Iterator[_Picture]:
    cells = summary.design.cells
    varying, _ = labels.split_factors(cells)
    has_trend = "n" in varying
    plotted = measures[:_MOST_MEASURES_PLOTTED]
    wanted: list[tuple[str, str]] = []
    for measure in plotted:
        wanted += [("trend", measure)] * has_trend
        wanted += [("nested_loop", measure)] * (len(cells) > _MANY_CELLS)
        if len(cells) <= _MANY_CELLS and (not has_trend or measure == plotted[0]):
            wanted.append(("lollipop", measure))
    if not is_page:  # one plot of each measure
        wanted = [(kind, m) for m, kind in {m: kind for kind, m in reversed(wanted)}.items()][::-1]
    elif plotted and len(labels.telling_apart(cells, [], varying)) > 1:
        wanted.append(("heatmap", "mse" if "mse" in plotted else plotted[0]))
    wanted += [("zip", ""), ("distribution", "")] * is_page
    names = labels.Names(summaries.labels)
    choices = " --mcse normal" * (mcse == "normal")
    choices += reference and f" --reference {overview.quoted(reference)}"
    for kind, measure in wanted:
        options: dict[str, Any] = {"mcse": mcse, "reference": reference}
        try:
            subject = plots.subject_of(
                summaries, kind, measure, most_panels=_MOST_PANELS, **options
            )
            figure = plots.draw(kind, subject if is_page else subject.for_a_paper())
        except InputError:  # no intervals, no estimates, or no stored replicates
            continue
        heading = measure and names.measure(measure, summary.request.measures[measure].heading)
        arguments = kind + (measure and f" --measure {overview.quoted(measure)}") + choices
        caption = join("", [heading, _CAPTIONS[kind]])
        if not is_page:
            errors = ", with 95% Monte Carlo intervals" * (kind != "nested_loop")
            notes = [summaries.warning, *subject.notes]
            caption = join(" ", [sentence(caption, errors), *filter(None, notes)])
        yield _Picture(figure, caption, arguments)
