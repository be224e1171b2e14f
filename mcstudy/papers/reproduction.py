"""What one paper's reproduction gathers: tables, plots and verdicts."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.comparison import Comparison, Ours, against_theory, compare, judge
from mcstudy.analysis.published import read_printed
from mcstudy.api.results import Results
from mcstudy.api.running import run
from mcstudy.output import style, tabulating
from mcstudy.output.table import Table
from mcstudy.papers import verdicts
from mcstudy.papers.catalogue import PAPERS

_PACKAGE = Path(__file__).resolve().parent.parent
# Inside the package once installed; beside it in a checkout.
STUDIES = _PACKAGE / "_studies" if (_PACKAGE / "_studies").is_dir() else _PACKAGE.parent / "studies"
_EXAMPLE_KEYS = ("case", "method", "quantity")
_THEORY = ("mean", "mse", "risk", "coverage", "area")


class Plot(NamedTuple):
    name: str
    caption: str
    figure: style.Figure


@dataclass
class Reproduction:
    name: str
    replicates: int | None = None  # in place of the studies' own
    tables: list[Table] = field(default_factory=list)
    appendix: list[Table] = field(default_factory=list)  # written, but too long for the terminal
    plots: list[Plot] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    checked_by_theory: int = 0
    missed_theory: list[str] = field(default_factory=list)

    @property
    def problems(self) -> list[str]:
        failed = [verdicts.problem_in_words(one) for one in self.comparisons if one.problem]
        return failed + self.missed_theory

    @property
    def command(self) -> str:
        option = f" --replicates {self.replicates}" if self.replicates else ""
        return f"mcstudy reproduce {self.name}{option}"

    def path(self, file: str) -> Path:
        return STUDIES / self.name / file

    def simulate(self, file: str) -> Results:
        """Run a study, and take its tables and its verdicts.

        It starts afresh each time: stored replicates would hide a change in an estimator.
        """
        results = run(self.path(file), replicates=self.replicates, quiet=True)
        summaries = results._summaries
        design = summaries.design
        self.tables += tabulating.tables(summaries, design.tables, {})
        if published := design.published:
            self.comparisons += compare(summaries, published["file"], published["replicates"])
        measures = [name for name in _THEORY if design.losses or name != "risk"]
        checked, missed = against_theory(*summaries.get(measures))
        self.checked_by_theory += len(checked)
        self.missed_theory += [
            f"{file}, cell {row.cell}, {row.method}, {row.measure} of {row.estimand}: "
            f"simulated {row.value:.6g} (error {row.mcse:.2g}), but exactly {row.exact:.6g}"
            for row in missed
        ]
        return results

    def check_examples(self, ours: Mapping[tuple[str, str], Mapping[str, float]]) -> None:
        """Judge the real-data figures. `ours` is by case and method, then by quantity."""
        for printed in read_printed(self.path("printed-examples.csv"), _EXAMPLE_KEYS):
            case, method, quantity = (printed.keys[key] for key in _EXAMPLE_KEYS)
            value = ours.get((case, method), {}).get(quantity, math.nan)
            self.comparisons.append(judge(printed, Ours(float(value))))

    @contextmanager
    def drawing(
        self, name: str, caption: str, down: int = 1, across: int = 1, **sharing: Any
    ) -> Iterator[np.ndarray]:
        """The axes of a new plot, as (down, across)."""
        with style.styled():
            size = max(6.0, min(4.0 * across, 10.0)), 0.8 + 2.7 * down
            figure = style.Figure(figsize=size, layout="constrained")
            yield figure.subplots(down, across, squeeze=False, **sharing)
            handles = {
                label: handle
                for axes in figure.axes
                if not axes.get_legend()
                for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
            if handles:
                columns = math.ceil(len(handles) / math.ceil(len(handles) / 5))
                figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
        self.plots.append(Plot(name, caption, figure))


def line(index: int) -> dict[str, Any]:
    """The style of a curve, which has no markers."""
    return style.line_style(index) | {"marker": ""}


def reproduce(name: str, replicates: int | None = None) -> Reproduction:
    found = Reproduction(name, replicates)
    import_module(f"mcstudy.papers.{PAPERS[name].module}").reproduce(found)
    return found
