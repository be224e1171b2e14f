"""Plots of a measure over many cells at once: the nested loop and the lollipop."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcstudy.output import labels, style
from mcstudy.output.plots import canvas
from mcstudy.output.plots.canvas import Subject
from mcstudy.output.table import Name

_MOST_ESTIMANDS = 4
_MOST_LOLLIPOPS = 60


def nested_loop(subject: Subject) -> style.Figure:
    """Rücker and Schwarzer's plot: cells side by side, with steps below that give their factors."""
    estimands = subject.some(subject.estimands, _MOST_ESTIMANDS, "estimands")
    position = {cell.number: i for i, cell in enumerate(subject.cells)}
    edges = np.arange(len(position) + 1)
    subject.note_infinite()
    is_dense = len(position) * len(subject.methods) > 400
    looks = {
        method: subject.style_of(method) | {"marker": ""} | ({"linestyle": "-"} if is_dense else {})
        for method in subject.methods
    }
    steps = 0.42 * len(subject.varying) + 0.2
    width = float(np.clip(len(position) / 8, 7, 12))
    figure = subject.figure(
        f"{subject.measure.heading} in every cell, with 95% Monte Carlo bands",
        width,
        2.4 * len(estimands) + steps,
        [Line2D([], [], label=canvas.shown(method), **look) for method, look in looks.items()],
    )
    heights = [2.4] * len(estimands) + [steps]
    *upper, lower = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, estimand in zip(upper, estimands, strict=True):
        rows = [row for row in subject.rows if row.estimand == estimand]
        if logarithmic := subject.is_logarithmic([rows]):
            canvas.log_scale(axes, "y", *canvas.value_range(rows))
        if (ideal := subject.ideal(rows)) is not None:
            axes.axhline(ideal, **style.GUIDE)
        for method, look in looks.items():
            own = [row for row in rows if row.method == method]
            series = np.full((3, len(position)), np.nan)
            series[:, [position[row.cell] for row in own]] = canvas.limits(own, logarithmic)
            value, low, high = np.repeat(series, 2, axis=1)
            x = np.repeat(edges, 2)[1:-1]
            shade = 0.07 if is_dense else 0.15
            axes.fill_between(x, low, high, color=look["color"], alpha=shade, linewidth=0)
            axes.plot(x, value, linewidth=0.6 if is_dense else 1.2, **look)
        axes.set_title(canvas.shown(Name(f"estimand {estimand}")), loc="left")
        axes.set_ylabel(canvas.shown(subject.measure.heading))
        axes.grid(axis="x", visible=False)
        axes.tick_params(bottom=False)
    _draw_factors(lower, subject, int(width * 15))
    return figure


def _draw_factors(axes: Axes, subject: Subject, room: int) -> None:
    edges = np.arange(len(subject.cells) + 1)
    for i, name in enumerate(subject.varying):
        values = [cell.factors.get(name) for cell in subject.cells]
        levels = list(dict.fromkeys(values))
        if all(not isinstance(level, str) for level in levels):
            levels.sort(key=lambda level: (level is not None, level))
        rank = {level: r for r, level in enumerate(levels)}
        heights = np.array([rank[value] for value in values]) / (len(levels) - 1)
        axes.stairs(0.45 * heights - i, edges, baseline=None, color="#555555", linewidth=0.8)
        texts = [labels.factor_value(name, level) for level in levels]
        listed = ", ".join(texts if len(texts) <= 12 else [*texts[:8], "…", texts[-1]])
        text = (
            f"{canvas.shown(Name(name))}, from the lowest step: {canvas.shown(listed, room - 40)}"
        )
        axes.text(0, 0.52 - i, text, fontsize=8, va="bottom")
    axes.set(xlim=(0, edges[-1]), ylim=(0.85 - max(1, len(subject.varying)), 1))
    axes.set_axis_off()


def lollipop(subject: Subject) -> style.Figure:
    estimands = subject.some(subject.estimands, _MOST_ESTIMANDS, "estimands")
    methods = subject.methods
    cells = subject.some(subject.cells, min(_MOST_LOLLIPOPS // len(methods), 30), "cells")
    names = [
        canvas.joined(labels.describe_cell(cell, subject.varying or ["cell"]), 2.6)
        for cell in cells
    ]
    lines = max(name.count("\n") + 1 for name in names)
    pitch = max(len(methods) + 1.0, 1.1 * lines + 0.8)
    subject.note_infinite()
    looks = {method: subject.style_of(method) | {"linestyle": "none"} for method in methods}
    figure = subject.figure(
        f"{subject.measure.heading}, with 95% Monte Carlo intervals",
        2.4 + max(4.0, 2.3 * len(estimands)),
        1.0 + 0.135 * pitch * len(cells),
        [Line2D([], [], label=canvas.shown(method), **look) for method, look in looks.items()],
    )
    heading = canvas.shown(subject.measure.heading)
    all_axes = canvas.panels(figure, len(estimands), len(estimands), heading, "", sharey=True)
    centre = {cell.number: i * pitch for i, cell in enumerate(cells)}
    for axes, estimand in zip(all_axes, estimands, strict=True):
        rows = [row for row in subject.rows if row.estimand == estimand and row.cell in centre]
        if logarithmic := subject.is_logarithmic([rows], span=100):
            canvas.log_scale(axes, "x", *canvas.value_range(rows))
        ideal = subject.ideal(rows) if rows else None
        root = canvas.value_range(rows)[0] / 2 if logarithmic else ideal or 0
        if not logarithmic:
            axes.axvline(root, **style.GUIDE)
        for i, (method, look) in enumerate(looks.items()):
            own = [row for row in rows if row.method == method]
            y = np.array([centre[row.cell] + i - (len(methods) - 1) / 2 for row in own])
            value, low, high = canvas.limits(own, logarithmic)
            axes.hlines(y, root, value, color=look["color"], linewidth=0.7)
            axes.hlines(y, low, high, color=look["color"], linewidth=4, alpha=0.35)
            axes.plot(value, y, **look)
        for y in list(centre.values())[1::2]:
            axes.axhspan(y - pitch / 2, y + pitch / 2, color="#F3F3F3", zorder=0)
        axes.set_title(canvas.shown(Name(f"estimand {estimand}"), 36), loc="left")
        axes.grid(axis="y", visible=False)
        axes.tick_params(left=False)
        if not logarithmic:
            axes.locator_params(axis="x", nbins=4)
    all_axes[0].set_yticks(list(centre.values()), names)
    all_axes[0].set_ylim((len(cells) - 0.5) * pitch, -pitch / 2)
    return figure
