"""Plots of a measure over many cells at once: the nested loop and the lollipop."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mcstudy.analysis.summary import Row
from mcstudy.output import labels, style
from mcstudy.output.plots import canvas
from mcstudy.output.plots.canvas import Subject
from mcstudy.output.text import join

_MOST_ESTIMANDS = 4
_MOST_LOLLIPOPS = 60
_MOST_STEPS = 400
_MOST_STRIPS = 20


def nested_loop(subject: Subject) -> style.Figure:
    """Rücker and Schwarzer's plot: cells side by side, with steps below that give their factors."""
    methods, name = subject.methods, subject.heading
    is_dense = len(subject.cells) * len(methods) > _MOST_STEPS
    # Among thousands of steps no method could be followed, so each gets a strip of its own.
    strips = [[m] for m in methods] if is_dense and len(methods) > 3 else [methods]
    strips = subject.some(strips, _MOST_STRIPS, "methods")
    most = min(_MOST_ESTIMANDS, _MOST_STRIPS // len(strips))
    by_estimand = [
        [row for row in subject.rows if row.estimand == estimand]
        for estimand in subject.some(subject.estimands, most, "estimands")
    ]
    subject.note_infinite()
    if len(strips) > 1 and subject.is_logarithmic(by_estimand):
        name, by_estimand = (
            join(" / the lowest ", [name, name]),
            list(map(_over_lowest, by_estimand)),
        )
    changes = {"marker": ""} | ({"linestyle": "-"} if is_dense else {})
    looks = {method: subject.style_of(method, **changes) for method in methods}
    legend = subject.legend(looks)
    heights = [2.4 if len(strips) == 1 else 0.7] * (len(strips) * len(by_estimand))
    heights.append(0.48 * len(subject.varying) + 0.2)
    width = float(np.clip(len(subject.cells) / 8, 7, 12))
    heading = join(" ", [name, "in every cell, with 95% Monte Carlo bands"])
    figure = subject.figure(heading, width, sum(heights), legend if len(strips) == 1 else [])
    *upper, lower = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for i, rows in enumerate(by_estimand):
        own_axes = upper[i * len(strips) : (i + 1) * len(strips)]
        own_axes[0].set_title(subject.panel_title(rows[0].estimand, [], width), loc="left")
        for axes, strip in zip(own_axes, strips, strict=True):
            _draw_steps(axes, subject, rows, {m: looks[m] for m in strip}, 0.6 if is_dense else 1.2)
            if len(strips) == 1:
                axes.set_ylabel(canvas.shown(name))
            else:
                axes.sharey(own_axes[0])
                method = canvas.shown(subject.method(strip[0]), 24)
                axes.set_ylabel(method, rotation=0, ha="right", va="center")
    _draw_factors(lower, subject, int(width * 14))
    figure.align_ylabels()
    return figure


def _draw_steps(
    axes: Axes, subject: Subject, rows: list[Row], looks: dict[str, dict[str, Any]], weight: float
) -> None:
    position = {cell.number: i for i, cell in enumerate(subject.cells)}
    x = np.repeat(np.arange(len(position) + 1), 2)[1:-1]
    if logarithmic := subject.is_logarithmic([rows]):
        canvas.log_scale(axes, "y", *canvas.value_range(rows))
    if (ideal := subject.ideal(rows)) is not None:
        axes.axhline(ideal, **style.GUIDE)
    for method, look in looks.items():
        own = [row for row in rows if row.method == method]
        series = np.full((3, len(position)), np.nan)
        series[:, [position[row.cell] for row in own]] = canvas.limits(own, logarithmic)
        value, low, high = np.repeat(series, 2, axis=1)
        axes.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
        axes.plot(x, value, linewidth=weight, **look)
    axes.grid(axis="x", visible=False)
    axes.tick_params(bottom=False)


def _over_lowest(rows: list[Row]) -> list[Row]:
    """In units of each cell's lowest figure, as differences between cells dwarf those in one."""
    lowest: dict[int, float] = {}
    for row in rows:
        lowest[row.cell] = min(lowest.get(row.cell, math.inf), row.value)
    units = [lowest[row.cell] or math.nan for row in rows]
    return [
        row._replace(value=row.value / unit, mcse=row.mcse / unit)
        for row, unit in zip(rows, units, strict=True)
    ]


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
        listed = labels.listed(
            ["none" if v is None else subject.names.value(name, v) for v in levels]
        )
        factor = canvas.shown(subject.names.factor(name))
        text = f"{factor}, from the lowest step: {canvas.shown(listed, room - 40)}"
        axes.text(0, 0.52 - i, text, fontsize=8, va="bottom")
    axes.set(xlim=(0, edges[-1]), ylim=(0.85 - max(1, len(subject.varying)), 1))
    axes.set_axis_off()


def lollipop(subject: Subject) -> style.Figure:
    estimands = subject.some(subject.estimands, _MOST_ESTIMANDS, "estimands")
    methods = subject.methods
    cells = subject.some(subject.cells, min(_MOST_LOLLIPOPS // len(methods), 30), "cells")
    names = [
        canvas.joined(subject.names.cell(cell, subject.varying or ["cell"]), 2.6) for cell in cells
    ]
    lines = max(name.count("\n") + 1 for name in names)
    pitch = max(len(methods) + 1.0, 1.1 * lines + 0.8)
    subject.note_infinite()
    looks = {method: subject.style_of(method, linestyle="none") for method in methods}
    figure = subject.figure(
        join("", [subject.heading, ", with 95% Monte Carlo intervals"]),
        2.4 + max(4.0, 2.3 * len(estimands)),
        1.0 + 0.135 * pitch * len(cells),
        subject.legend(looks),
    )
    heading = canvas.shown(subject.heading)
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
        for middle in list(centre.values())[1::2]:
            axes.axhspan(middle - pitch / 2, middle + pitch / 2, color="#F3F3F3", zorder=0)
        axes.set_title(subject.panel_title(estimand, [], 2.6), loc="left")
        axes.grid(axis="y", visible=False)
        axes.tick_params(left=False)
        if not logarithmic:
            axes.locator_params(axis="x", nbins=4)
    all_axes[0].set_yticks(list(centre.values()), names)
    all_axes[0].set_ylim((len(cells) - 0.5) * pitch, -pitch / 2)
    return figure
