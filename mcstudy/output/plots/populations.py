"""Fits of several populations, drawn against the data: by group, by cause and by stress."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from scipy.special import ndtri

from mcstudy.output import style
from mcstudy.output.plots import canvas

Points = tuple[np.ndarray, np.ndarray]
# Each makes the cdf of its family a straight line.
PAPERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "Weibull": lambda p: np.log(-np.log1p(-p)),
    "normal": ndtri,
    "logistic": lambda p: np.log(p) - np.log1p(-p),
}
_PERCENTS = np.array([1e-4, 1e-3, 0.01, 0.1, 1, 5, 10, 20, 50, 80, 95, 99, 99.9, 99.999])
_MOST_MARKS = 300
_PLAIN: dict[str, Any] = {"marker": ""}
_OPEN: dict[str, Any] = {"linestyle": "", "ms": 4, "mfc": "none", "mew": 0.9}


@dataclass(frozen=True)
class Series:
    """One colour: a fitted line, and what the data say as marks or as steps."""

    label: str
    look: int
    line: Points | None = None
    marks: Points | None = None
    steps: Points | None = None
    changes: dict[str, Any] = field(default_factory=dict)  # to its look


@dataclass(frozen=True)
class Panel:
    title: str
    xlabel: str
    ylabel: str
    series: Sequence[Series]
    logarithmic: str = ""  # "x", "y" or both
    paper: str = ""  # one of PAPERS, for a y that is a probability
    guides: Sequence[float] = ()  # places on the x axis


def _draw(axes: Axes, panel: Panel) -> None:
    height = PAPERS.get(panel.paper, np.asarray)
    for series in panel.series:
        look: dict[str, Any] = {**style.line_style(series.look), "linestyle": "-", **series.changes}
        if series.marks:
            x, y = (values[_some(len(values), _MOST_MARKS)] for values in series.marks)
            axes.plot(x, height(y), **look | _OPEN)
        if series.steps:
            x, y = (values[_some(len(values), 5 * _MOST_MARKS)] for values in series.steps)
            axes.plot(x, y, color=look["color"], linewidth=0.8, alpha=0.8)
        if series.line:
            axes.plot(series.line[0], height(series.line[1]), **look | _PLAIN)
        if series.label:
            look |= {} if series.line or series.steps else {"linestyle": ""}
            look |= {"mfc": "none"} if series.marks else _PLAIN
            axes.plot([], [], label=canvas.shown(series.label, 32), **look)
    for place in panel.guides:
        axes.axvline(place, **style.GUIDE)
    for which in panel.logarithmic:
        getattr(axes, f"set_{which}scale")("log")
        canvas.log_scale(axes, which, *getattr(axes, f"get_{which}lim")())
    if panel.paper:
        _probability_axis(axes, panel)
    axes.set(xlabel=canvas.shown(panel.xlabel, 40), ylabel=panel.ylabel)
    axes.set_title("\n".join(canvas.shown(line, 56) for line in panel.title.split("\n")))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=7, handlelength=1.8, labelspacing=0.3)


def _some(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _probability_axis(axes: Axes, panel: Panel) -> None:
    """It spans the data, and not the fitted lines, which run far into the tails."""
    height = PAPERS[panel.paper]
    seen = np.concatenate([[0.05, 0.5], *(s.marks[1] for s in panel.series if s.marks)])
    seen = seen[(seen > 0) & (seen < 1)]
    low, high = height(np.array([seen.min() / 2, 1 - (1 - seen.max()) / 3]))
    ticks: dict[float, float] = {}
    for place, percent in zip(height(_PERCENTS / 100), _PERCENTS, strict=True):
        if place - max(ticks, default=-np.inf) > (high - low) / 18:
            ticks[place] = percent
    axes.set_ylim(low, high)
    axes.yaxis.set_major_locator(FixedLocator(list(ticks)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda place, _: f"{ticks.get(place, 0):g}"))
    axes.yaxis.set_minor_locator(NullLocator())


def figure(panels: Sequence[Panel], across: int, title: str) -> style.Figure:
    down = -(-len(panels) // across)
    width, height = (5.8, 4.5) if len(panels) == 1 else (4.2 * across, 3.5 * down + 0.3)
    with style.styled(), np.errstate(all="ignore"):
        result = style.Figure(figsize=(width, height), layout="constrained")
        result.suptitle(canvas.shown(title, int(13 * width)), fontsize=10, fontweight="bold")
        every = canvas.panels(result, len(panels), across, "", "")
        for panel, axes in zip(panels, every, strict=True):
            _draw(axes, panel)
    return result
