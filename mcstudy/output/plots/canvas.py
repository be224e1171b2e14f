"""What the plots share: the choice of panels, their titles, the legend and the guide line."""

import math
import re
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mcstudy.analysis.summaries import Summaries
from mcstudy.analysis.summary import Row, Summary
from mcstudy.measures.layout import levels
from mcstudy.measures.notation import Math, plain, tex
from mcstudy.output import labels, style
from mcstudy.output.content import wrap
from mcstudy.output.footnotes import Doubts
from mcstudy.output.text import has_cjk, has_math, join, typeset

Z = 1.96
_CHARACTERS_PER_INCH = 14
_PRIVATE_USE = 0xF0000
_LINE = 0.17  # inches
_TITLE: dict[str, Any] = {"fontsize": 10, "fontweight": "bold"}
_SMALL_PRINT: dict[str, Any] = {"fontsize": 8, "color": "#444444"}
T = TypeVar("T")


def _mathtext(math: Math) -> str:
    return f"${tex(math).strip()}$"


def _length(text: str) -> int:
    return len(typeset(text, str, plain))


def _settable(text: str) -> str:
    """Beside mathematics matplotlib uses one font, which has no CJK. Then Unicode must do."""
    return typeset(text, str, plain) if has_cjk(text) else text


def shown(text: str, longest: int = 60) -> str:
    """For matplotlib, which is to see no mathematics but that of labels."""
    if has_math(text := _settable(text)):  # it is never cut
        return typeset(text, style.literal, _mathtext)
    text = typeset(text, str, plain)
    return style.literal(text if len(text) <= longest else text[: longest - 1] + "…")


def joined(pieces: Sequence[str], inches: float) -> str:
    """The pieces with commas between, in lines that fit, broken only between pieces."""
    room = int(inches * _CHARACTERS_PER_INCH)
    lines: list[list[str]] = []
    for piece in pieces:
        if lines and _length(join(", ", [*lines[-1], piece])) <= room:
            lines[-1].append(piece)
        else:
            lines.append([piece])
    return ",\n".join(shown(join(", ", line), room) for line in lines)


def value_range(rows: Sequence[Row]) -> tuple[float, float]:
    values = [row.value for row in rows if math.isfinite(row.value)]
    return min(values, default=0), max(values, default=0)


def log_scale(axes: Axes, which: str, low: float, high: float) -> None:
    """A logarithmic axis, with plain numbers on it."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    most = 8 if which == "y" else 5  # labels side by side need more room
    steps = (1, 2, 5) if high < 10 * low else (1, 3) if high < 30 * low else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=most))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


class Subject:
    """The figures of one measure, and the notes that gather while they are drawn."""

    def __init__(
        self,
        summaries: Summaries,
        summary: Summary,
        rows: list[Row],
        x: str,
        y: str,
        most_panels: int,
    ) -> None:
        self.summaries, self.summary, self.rows = summaries, summary, rows
        self.x, self.y, self.most_panels = x, y, most_panels
        self.names = labels.Names(summaries.labels)
        self.measure = summary.request.measures[rows[0].measure]
        self.heading = self.names.measure(rows[0].measure, self.measure.heading)
        self.cells = [summary.cells[n] for n in dict.fromkeys(row.cell for row in rows)]
        self.varying, self.fixed = labels.split_factors(self.cells)
        self.estimands = list(dict.fromkeys(row.estimand for row in rows))
        # A method keeps its colour from plot to plot, whatever is filtered out.
        self._order = {label: i for i, label in enumerate(levels(summary.design, "method"))}
        self.methods = sorted({row.method for row in rows}, key=self._order.__getitem__)
        self.has_title = True
        self.notes: list[str] = []
        if (lost := max(1 - row.used / row.replicates for row in rows)) > 0:
            self.notes.append(f"Replicates with no value are left out (up to {100 * lost:.3g}%).")
        if doubted := sum(map(bool, map(Doubts(summary).about, rows))):
            self.notes.append(f"Some values ({doubted:,}) may stand for an infinite moment.")

    def for_a_paper(self) -> "Subject":
        """Leaves the title and the notes to a caption, and draws methods that coincide once."""
        self.has_title = False
        first: dict[tuple, str] = {}
        for method in self.methods:
            own = tuple((r.cell, r.estimand, r.value) for r in self.rows if r.method == method)
            if (twin := first.setdefault(own, method)) != method:
                words = [self.method(method), " has the same values as ", self.method(twin), "."]
                self.notes.append(join("", words))
        self.methods = list(first.values())
        self.rows = [row for row in self.rows if row.method in self.methods]
        return self

    def method(self, name: str) -> str:
        return self.names.value("method", name)

    def estimand(self, name: str) -> str:
        return join(" ", ["Estimand", self.names.value("estimand", name)])

    def panel_title(self, estimand: str, settings: Sequence[str], inches: float) -> str:
        lines = [joined([self.estimand(estimand)], inches), joined(settings, inches)]
        return "\n".join(filter(None, lines))

    def legend(self, looks: dict[str, dict[str, Any]]) -> list[Line2D]:
        return [Line2D([], [], label=shown(self.method(m)), **look) for m, look in looks.items()]

    def style_of(self, method: str, **changes: Any) -> dict[str, Any]:
        return style.line_style(self._order[method]) | changes

    def some(self, items: Sequence[T], most: int, what: str) -> list[T]:
        """At most `most` of the items, evenly spread."""
        if len(items) <= (most := max(1, most)):
            return list(items)
        self.notes.append(f"Showing {most} of {len(items):,} {what}: filter to see others.")
        return [items[i] for i in np.linspace(0, len(items) - 1, most).round().astype(int)]

    def ideal(self, rows: Sequence[Row]) -> float | None:
        """The value that a faultless method would have, if these rows share one."""
        kind = self.measure.best
        if self.measure.paired:
            return {"mse_ratio": 1.0, "pitman": 0.5}.get(rows[0].measure, 0.0)
        ideals = {{"level": r.level, "truth": r.truth, "zero": 0.0}.get(kind) for r in rows}
        return ideals.pop() if len(ideals) == 1 else None

    def is_logarithmic(self, groups: Sequence[Sequence[Row]], span: float = 30) -> bool:
        """Whether the measure is positive, and spans orders of magnitude in most panels."""
        ends = [value_range(rows) for rows in groups]
        if self.measure.best != "low" or not all(low > 0 for low, _ in ends):
            return False
        return 2 * sum(high > span * low for low, high in ends) >= len(ends)

    def note_infinite(self) -> None:
        if count := sum(math.isinf(row.value) for row in self.rows):
            self.notes.append(f"Infinite values ({count:,}) are not drawn.")

    def figure(
        self, heading: str, width: float, height: float, legend: list[Line2D] | None = None
    ) -> style.Figure:
        """An empty figure, with room added for the title and legend. Make every note first."""
        width = max(width, 6.0)
        room = int(width * (_CHARACTERS_PER_INCH - 1))
        settings = join(", ", [self.names.setting(n, value) for n, value in self.fixed.items()])
        title = _wrapped(join(" ", [self.summaries.warning, heading]), int(0.8 * room))
        small_print = [settings and join("", [settings, "."]), *self.notes]
        small = _wrapped(join(" ", small_print), int(1.1 * room))
        if not self.has_title:
            title, small = [], []
        if legend is None:
            legend = self.legend({method: self.style_of(method) for method in self.methods})
        # A command of the mathematics takes about the room of a letter.
        texts = (re.sub(r"\\[A-Za-z]+|[${}_^]+", "x", str(one.get_label())) for one in legend)
        longest = max(map(len, texts), default=0)
        across = max(1, min(len(legend), room // (longest + 9)))
        down = math.ceil(len(legend) / across)
        top = _LINE * (len(title) + 0.85 * len(small) + 0.8)
        height += top + _LINE * (1.2 * down + 0.5)
        figure = style.Figure(figsize=(width, height))
        figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - top / height))
        for lines, below, look in ((title, 0.3, _TITLE), (small, 0.5 + len(title), _SMALL_PRINT)):
            place = 0.06 / width, 1 - _LINE * below / height
            figure.text(*place, "\n".join(lines), va="top", linespacing=1.25, **look)
        if legend:
            columns = math.ceil(len(legend) / down)
            figure.legend(handles=legend, loc="outside lower center", ncols=columns, handlelength=3)
        return figure


def _wrapped(text: str, room: int) -> list[str]:
    """While the lines are broken, a character of private use stands in for each formula."""
    formulas: dict[int, str] = {}

    def stand_in(math: Math) -> str:
        formulas[code := _PRIVATE_USE + len(formulas)] = _mathtext(math)
        return chr(code)

    lines = wrap(typeset(_settable(text), str, stand_in).strip(), room)
    return [style.literal(line).translate(formulas) for line in lines]


def grid_shape(count: int, most_across: int = 4) -> tuple[int, int]:
    down = math.ceil(count / most_across)
    return down, math.ceil(count / down)


def panels(
    figure: FigureBase, count: int, across: int, xlabel: str, ylabel: str, **sharing: Any
) -> list[Axes]:
    """`count` axes in rows of `across`, labelled along the left and lower edges."""
    grid = figure.subplots(math.ceil(count / across), across, squeeze=False, **sharing).ravel()
    for i, axes in enumerate(grid):
        if i >= count:
            axes.remove()
        else:
            axes.set_xlabel(xlabel if i + across >= count else "")
            axes.set_ylabel(ylabel if i % across == 0 else "")
    return list(grid[:count])


def finite(rows: Sequence[Row]) -> tuple[np.ndarray, np.ndarray]:
    """Values, and half-widths of their 95% Monte Carlo intervals, with NaN for the infinite."""
    both = np.array([(row.value, Z * row.mcse) for row in rows]).reshape(-1, 2)
    both[~np.isfinite(both)] = np.nan
    return both[:, 0], both[:, 1]


def limits(rows: Sequence[Row], logarithmic: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values and their Monte Carlo limits, which on a logarithmic axis are kept positive."""
    value, reach = finite(rows)
    if logarithmic:
        return value, value * np.exp(-reach / value), value * np.exp(reach / value)
    return value, value - reach, value + reach
