"""A measure over two factors, as a grid of colours for each method and estimand."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from mcstudy.analysis.summary import Row
from mcstudy.errors import InputError
from mcstudy.output import labels, style
from mcstudy.output.digits import decimals_for, rounded
from mcstudy.output.plots import canvas
from mcstudy.output.plots.canvas import Subject
from mcstudy.output.text import join

_SQUARE = (0.58, 0.32)  # inches, which hold a figure
_MOST_WRITTEN = 12  # levels of a factor; with more, the colours stand alone
_MOST_TICKS = 12


def _choose_axes(subject: Subject) -> tuple[str, str]:
    """By default n runs across. The other is the factor that fills the most squares with it.

    It is empty if no other varies, and the map is then one strip.
    """
    cells = subject.cells

    def count(*names: str) -> int:
        return len({tuple(labels.value_of(cell, name) for name in names) for cell in cells})

    def partner(name: str) -> str:
        others = [other for other in subject.varying if count(name, other) > count(name)]
        return max(others, key=lambda other: count(name, other) ** 2 / count(other), default="")

    x, y = subject.x, subject.y
    if x and x == y:
        raise InputError(f"x and y are both {x}: give two factors")
    if not x and not y:
        x = "n" if "n" in subject.varying else [*subject.varying, "cell"][0]
    return x or partner(y), y or partner(x)


def heatmap(subject: Subject) -> style.Figure:
    x, y = _choose_axes(subject)
    cells = subject.summary.cells
    apart = labels.telling_apart(subject.cells, [x, y], subject.varying)
    groups: dict[tuple, list[Row]] = defaultdict(list)
    for row in sorted(subject.rows, key=lambda row: subject.estimands.index(row.estimand)):
        groups[row.estimand, *(labels.value_of(cells[row.cell], name) for name in apart)].append(
            row
        )
    xs, ys = (_levels(subject, name) for name in (x, y))
    methods = subject.some(subject.methods, subject.most_panels, "methods")
    bands = subject.some(list(groups.values()), subject.most_panels // len(methods), "rows of maps")
    is_written = max(len(xs), len(ys)) <= _MOST_WRITTEN
    xticks, yticks = ([n and subject.names.value(n, v) for v in vs] for n, vs in ((x, xs), (y, ys)))
    width = max(1.4, _SQUARE[0] * min(len(xs), _MOST_WRITTEN if is_written else 6) + 0.2)
    is_slanted = max(map(len, xticks)) * min(len(xs), _MOST_TICKS) > 12 * width
    height = _SQUARE[1] * min(len(ys), _MOST_WRITTEN) + 0.75 + 0.6 * is_slanted
    down, across = canvas.grid_shape(len(methods), max(1, int(9 / width)))
    if any(not math.isfinite(row.value) for row in subject.rows):
        subject.notes.append("A square without colour has no finite value.")
    if is_written:
        subject.notes.append("Monte Carlo error affects the last one or two digits.")
    margin = 1.5 + 0.07 * min(30, max(map(len, yticks)))
    figure = subject.figure(
        subject.heading, width * across + margin, (height * down + 0.3) * len(bands), []
    )
    blocks = figure.subfigures(len(bands), squeeze=False).ravel()
    xlabel, ylabel = (canvas.shown(subject.names.factor(name)) for name in (x, y))
    for block, rows in zip(blocks, bands, strict=True):
        block.set_facecolor("none")
        about = subject.names.cell(cells[rows[0].cell], apart)
        title = join(", ", [subject.estimand(rows[0].estimand), *about])
        block.suptitle(canvas.shown(title, 100), x=0.01, ha="left", fontsize=9)
        colours = _colours(subject, rows)
        all_axes = canvas.panels(block, len(methods), across, xlabel, ylabel, sharey=True)
        for axes, method in zip(all_axes, methods, strict=True):
            own = {
                (ys.index(labels.value_of(cell, y)), xs.index(labels.value_of(cell, x))): row
                for row in rows
                if row.method == method and (cell := cells[row.cell])
            }
            _draw(axes, own, (len(ys), len(xs)), colours, is_written)
            axes.set_title(canvas.shown(subject.method(method), int(13 * width)))
            slanted: dict[str, Any] = {"rotation": 40, "ha": "right"} if is_slanted else {}
            axes.set_xticks(*_ticks(xticks), rotation_mode="anchor", **slanted)
            axes.set_yticks(*_ticks(yticks))
        block.colorbar(colours, ax=all_axes, aspect=10 * down, pad=0.02, format="%g")
    return figure


def _levels(subject: Subject, name: str) -> list[Any]:
    values = list(dict.fromkeys(labels.value_of(cell, name) for cell in subject.cells))
    return sorted(values) if all(isinstance(v, int | float) for v in values) else values


def _ticks(texts: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    step = -(-len(texts) // _MOST_TICKS)
    return np.arange(0, len(texts), step) + 0.5, [canvas.shown(t, 30) for t in texts[::step]]


def _colours(subject: Subject, rows: Sequence[Row]) -> ScalarMappable:
    """One scale for all methods. Where the measure has an ideal, that is white."""
    low, high = canvas.value_range(rows)
    if (ideal := subject.ideal(rows)) is not None:
        reach = max(abs(low - ideal), abs(high - ideal)) or 1
        return ScalarMappable(Normalize(ideal - reach, ideal + reach), colormaps["RdBu"])
    scale = LogNorm if subject.is_logarithmic([rows], span=100) else Normalize
    return ScalarMappable(scale(low, high if high > low else low + 1), colormaps["viridis_r"])


def _draw(
    axes: Axes,
    rows: dict[tuple[int, int], Row],
    shape: tuple[int, int],
    colours: Any,
    is_written: bool,
) -> None:
    values = np.full(shape, np.nan)
    for place, row in rows.items():
        values[place] = row.value
    axes.pcolormesh(np.ma.masked_invalid(values), norm=colours.norm, cmap=colours.cmap)
    axes.grid(visible=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    places = decimals_for([(row.value, row.mcse) for row in rows.values()])
    for ((i, j), row), decimals in zip(rows.items(), places, strict=True) if is_written else ():
        red, green, blue, _ = colours.cmap(colours.norm(row.value))
        is_dark = math.isfinite(row.value) and 0.3 * red + 0.59 * green + 0.11 * blue < 0.5
        text = rounded(row.value, decimals).replace("-", "−")
        colour = "white" if is_dark else "black"
        axes.text(j + 0.5, i + 0.5, text, color=colour, fontsize=7.5, ha="center", va="center")
