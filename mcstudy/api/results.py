"""The results of a study, or of estimates made elsewhere."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.analysis.summaries import Summaries
from mcstudy.errors import InputError, located
from mcstudy.measures.layout import Filters, check_filters
from mcstudy.output import tabulating
from mcstudy.output.table import Table
from mcstudy.records import Source

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Names = Sequence[str] | str | None
Where = Mapping[str, Any] | None


class Results:
    """What `mcstudy.run`, `mcstudy.load` and `mcstudy.analyze` return.

    These arguments mean the same wherever they appear:

    measures: names from `mcstudy list`, or "all".
    where: keeps some cells, methods or estimands, as in {"n": [20, 50], "method": "mle"}.
    mcse: "general" Monte Carlo standard errors, which hold for skewed estimators too, or the
        "normal"-theory ones of rsimsum and Stata.
    reference: the method that paired measures compare with; by default the study's.
    """

    def __init__(self, source: Source) -> None:
        self._summaries = Summaries(source)
        self._design = source.design

    @property
    def folder(self) -> Path | None:
        """The results folder; None for estimates made elsewhere."""
        return getattr(self._summaries.source, "folder", None)

    @property
    def partial(self) -> bool:
        """Whether the run stopped before it had every replicate."""
        return self._summaries.partial

    def summary(
        self,
        measures: Names = None,
        *,
        where: Where = None,
        mcse: str = "general",
        reference: str = "",
    ) -> "pd.DataFrame":
        """A row for each cell, method, estimand and measure, with its Monte Carlo error."""
        filters = self._filters(where)
        summary, names = self._summaries.listing(measures or (), mcse, reference)
        return self._labelled(summary.frame(names, filters), filters)

    def replicates(self, *, where: Where = None) -> "pd.DataFrame":
        """A row for each cell, replicate, method and estimand. All are read into memory."""
        from mcstudy.analysis.frames import replicate_frame

        self._summaries.require_replicates("listing them")
        filters = self._filters(where)
        return self._labelled(replicate_frame(self._summaries.source, filters), filters)

    def notes(self) -> list[str]:
        """Sentences on corrected methods, failed fits, plug-ins' messages and unreliable MSEs."""
        reasons = [f"{reason}." for reason in self._summaries.outdated.reasons]
        return reasons + self._summaries.any().notes()

    def table(
        self,
        *,
        rows: Names = None,
        columns: Names = None,
        measures: Names = None,
        where: Where = None,
        show_mcse: bool = False,
        show_exact: bool = True,
        digits: int | None = None,
        title: str = "",
        pairs: Names = None,
        stacked: bool = False,
        panels: Names = None,
        ranks: bool = False,
        labels: Mapping[str, Any] | None = None,
        mcse: str = "general",
        reference: str = "",
    ) -> Table:
        r"""A table as papers print it. Print it, or use its `.render(format)` or `.save(path)`.

        rows, columns: factors, "cell", "method", "estimand" or "measure". Whatever else varies
            is placed for you.
        show_mcse: Monte Carlo standard errors, in brackets.
        show_exact: exact values beside simulated ones, where theory gives them.
        digits: decimal places. By default they follow the Monte Carlo error.
        pairs: two measures in one entry, as in "mean (mse)".
        stacked: what is in brackets goes on a row below.
        panels: a block of rows for each value of these.
        ranks: the methods' ranks, their sums and the overall order, in place of the figures.
        labels: laid over the study's, as in {"mle": "MLE", "shape": r"$\beta$"}.
        """
        options = {
            "rows": rows,
            "columns": columns,
            "measures": measures,
            "where": where,
            "show_mcse": show_mcse,
            "show_exact": show_exact,
            "digits": digits,
            "title": title,
            "pairs": pairs,
            "stacked": stacked,
            "panels": panels,
            "ranks": ranks,
            "labels": labels,
        }
        return tabulating.tables(self._summaries, (), options, mcse, reference)[0]

    def plot(
        self,
        kind: str = "trend",
        *,
        measure: str = "",
        x: str = "",
        y: str = "",
        where: Where = None,
        out: str | os.PathLike[str] | None = None,
        mcse: str = "general",
        reference: str = "",
    ) -> "Figure":
        """A matplotlib figure, also written to `out` (.pdf, .svg or .png) if that is given.

        kind: "trend" (a measure against the factor `x`, by default n), "nested_loop" or
            "lollipop" for a measure; "heatmap" for one over the factors `x` and `y`; "zip" for
            intervals; "distribution" for the estimates.
        """
        from mcstudy.output import plots, style

        subject = plots.subject_of(
            self._summaries, kind, measure, x, self._filters(where), mcse, reference, y=y
        )
        figure = plots.draw(kind, subject)
        if out is not None:
            style.save(figure, out)
        return figure

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        mcse: str = "general",
        reference: str = "",
        figures: str | os.PathLike[str] | None = None,
    ) -> Path:
        """Write one self-contained .html page, or a paper's section as .tex or .docx.

        figures: a folder in which to write each figure as PDF and SVG too.
        """
        from mcstudy.output.report import write_report

        return write_report(self._summaries, path, mcse, reference, figures)

    def _filters(self, where: Where) -> Filters:
        with located("where"):
            return check_filters(where or {}, self._design)

    def _labelled(self, frame: "pd.DataFrame", where: Filters) -> "pd.DataFrame":
        frame.attrs["partial"] = self.partial
        if outdated := self._summaries.outdated:
            other = "unknown" if outdated.doubt else "current"
            frame["method_revision"] = [
                "earlier" if pair in outdated.lacking else other
                for pair in zip(frame["cell"].tolist(), frame["method"].tolist(), strict=True)
            ]
        if warning := self._summaries.warning_for(where):
            warnings.warn(warning, stacklevel=3)
        return frame

    def __repr__(self) -> str:
        cells = len(self._design.cells)
        state = ", partial" if self.partial else ""
        return f"<Results {self._design.title!r}: {cells:,} cell{'s' * (cells != 1)}{state}>"

    def _repr_html_(self) -> str | None:
        from mcstudy.output.html import notebook_html

        try:
            return notebook_html(tabulating.main_tables(self._summaries))
        except InputError:  # nothing is finished yet: the notebook falls back on repr
            return None
