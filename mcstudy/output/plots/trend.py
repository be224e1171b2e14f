"""A measure against a factor, with 95% Monte Carlo bands."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from mcstudy.analysis.summary import Row
from mcstudy.output import labels, style
from mcstudy.output.plots import canvas
from mcstudy.output.plots.canvas import Subject
from mcstudy.output.text import join
from mcstudy.records import CellDesign

_PANEL = (2.7, 2.2)  # inches
_MOST_CATEGORIES = 24
_MOST_TICKS = 7
_FINE = {"linewidth": 0.9, "markersize": 3}  # for many methods


def _key(cell: CellDesign, names: Sequence[str]) -> tuple:
    return tuple(labels.value_of(cell, name) for name in names)


def _count(cells: Sequence[CellDesign], names: Sequence[str]) -> int:
    return len({_key(cell, names) for cell in cells})


def _choose_axes(subject: Subject) -> tuple[list[str], list[str]]:
    """The factors along the horizontal axis, and those that make panels."""
    cells, varying = subject.cells, subject.varying
    x = subject.x or ("n" if "n" in varying else varying[-1] if varying else "cell")
    others = labels.telling_apart(cells, [x], varying)
    if subject.x or len(cells) >= 2 * _count(cells, others):
        return [x], others
    # Pairs such as (n, failures) leave one point a panel, so they go along the axis together.
    crossed = [
        name
        for name in others
        if _count(cells, [name]) * _count(cells, [n for n in [x, *others] if n != name])
        == len(cells)
    ]
    along = [x, *(name for name in others if name not in crossed)]
    return (along, crossed) if _count(cells, along) <= _MOST_CATEGORIES else ([x], others)


def _tick(subject: Subject, names: Sequence[str], key: tuple) -> str:
    pairs = zip(names, key, strict=True)
    return join(", ", [subject.names.value(n, value) for n, value in pairs if value is not None])


def trend(subject: Subject) -> style.Figure:
    along, apart = _choose_axes(subject)
    cells = subject.summary.cells
    groups: dict[tuple, list[Row]] = defaultdict(list)
    for row in sorted(subject.rows, key=lambda row: subject.estimands.index(row.estimand)):
        groups[row.estimand, _key(cells[row.cell], apart)].append(row)
    categories = list(dict.fromkeys(_key(cell, along) for cell in subject.cells))
    is_numeric = len(along) == 1 and all(isinstance(v, int | float) for (v,) in categories)
    is_numeric = is_numeric and along != ["cell"] and along[0] not in subject.names.labels
    ticks = [_tick(subject, along, key) for key in categories]
    is_crowded = not is_numeric and sum(len(tick) + 2 for tick in ticks) > 36

    zoom = 1.3 if len(subject.methods) > 5 else 1
    width = max(zoom * _PANEL[0], 0 if is_numeric else min(10, 0.8 + 0.38 * len(categories)))
    most_across = max(1, int(11 / width))
    chosen = subject.some(list(groups), min(subject.most_panels, 6 * most_across), "panels")
    per_estimand = len(chosen) / len({estimand for estimand, _ in chosen})
    down, across = canvas.grid_shape(len(chosen), most_across)
    if per_estimand.is_integer() and 1 < per_estimand <= most_across:
        down, across = len(chosen) // int(per_estimand), int(per_estimand)
    elif per_estimand.is_integer() and per_estimand % 3 == 0 and most_across >= 3:
        down, across = len(chosen) // 3, 3
    width = max(width, 6.5 / across)
    slant = 0.04 * min(40, max(map(len, ticks))) if is_crowded else 0
    subject.note_infinite()
    marks = "bands" if is_numeric else "bars"
    figure = subject.figure(
        join("", [subject.heading, f", with 95% Monte Carlo {marks}"]),
        width * across,
        (zoom * _PANEL[1] + 0.8 * (down == 1) + 0.15) * down + slant,
    )
    xlabel = canvas.joined(list(map(subject.names.factor, along)), width)
    all_axes = canvas.panels(figure, len(chosen), across, xlabel, canvas.shown(subject.heading))
    place = {key: key[0] if is_numeric else i for i, key in enumerate(categories)}
    logarithmic = subject.is_logarithmic([groups[key] for key in chosen])
    for axes, key in zip(all_axes, chosen, strict=True):
        rows = groups[key]
        about = subject.names.cell(cells[rows[0].cell], apart)
        axes.set_title(subject.panel_title(key[0], about, width - 0.3), loc="left")
        at = {row.cell: place[_key(cells[row.cell], along)] for row in rows}
        _draw(axes, subject, rows, at, is_numeric, logarithmic)
        if is_numeric:
            _numeric_axis(axes, sorted(place.values()))
        else:
            step = -(-len(ticks) // _MOST_CATEGORIES)
            slanted: dict[str, Any] = {"rotation": 40, "ha": "right"} if is_crowded else {}
            texts = [canvas.shown(tick, 40) for tick in ticks[::step]]
            axes.set_xticks(range(0, len(ticks), step), texts, rotation_mode="anchor", **slanted)
            axes.tick_params(labelbottom=bool(axes.get_xlabel()) or not is_crowded)
            axes.set_xlim(-0.6, len(ticks) - 0.4)
    return figure


def _draw(
    axes: Axes,
    subject: Subject,
    rows: list[Row],
    at: dict[int, Any],
    is_numeric: bool,
    logarithmic: bool,
) -> None:
    if logarithmic:
        canvas.log_scale(axes, "y", *canvas.value_range(rows))
    if (ideal := subject.ideal(rows)) is not None:
        axes.axhline(ideal, **style.GUIDE)
    count = len(subject.methods)
    for i, method in enumerate(subject.methods):
        own = sorted((row for row in rows if row.method == method), key=lambda row: at[row.cell])
        x = np.array([at[row.cell] for row in own], float)
        value, low, high = canvas.limits(own, logarithmic)
        if is_numeric and len(own) > 1:
            look = subject.style_of(method, **(_FINE if count > 5 else {}))
            shade = 0.18 if count <= 4 else 0.09
            axes.fill_between(x, low, high, color=look["color"], alpha=shade, linewidth=0)
            axes.plot(x, value, **look)
        else:
            look = subject.style_of(method, linestyle="none")
            x += 0 if is_numeric else (i - (count - 1) / 2) * 0.7 / max(count, 3)
            axes.vlines(x, low, high, color=look["color"], linewidth=1)
            axes.plot(x, value, **look)


def _numeric_axis(axes: Axes, values: list[float]) -> None:
    low, high = values[0], values[-1]
    logarithmic = low > 0 and high >= 8 * low
    if logarithmic:
        canvas.log_scale(axes, "x", low, high)
    positions = np.log(values) if logarithmic else np.array(values, float)
    # Mark the study's own values, as many as have room.
    kept = [0]
    for i in range(1, len(values)):
        if positions[i] - positions[kept[-1]] >= np.ptp(positions) / (_MOST_TICKS + 1):
            kept.append(i)
    axes.set_xticks([values[i] for i in kept], [f"{values[i]:g}" for i in kept])
    axes.xaxis.set_minor_locator(NullLocator())
