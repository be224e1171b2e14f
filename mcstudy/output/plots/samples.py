"""Plots of the replicates themselves. Each reads only a cell's first ones, so it stays light."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcstudy.analysis.summary import Row
from mcstudy.measures.scores import true_values
from mcstudy.output import style
from mcstudy.output.digits import decimals_for, rounded
from mcstudy.output.plots import canvas
from mcstudy.output.plots.canvas import Subject

_MOST_READ = 50_000
_INTERVALS_DRAWN = 300
_COLUMNS = ("estimate", "lower", "upper")
_COVERS, _MISSES = style.PALETTE[5], style.PALETTE[1]


def _cases(subject: Subject, most: int) -> list[list[Row]]:
    """Some estimands of some cells, each with its methods' rows."""
    cases: dict[tuple[int, str], list[Row]] = defaultdict(list)
    for row in sorted(subject.rows, key=lambda row: subject.estimands.index(row.estimand)):
        cases[row.cell, row.estimand].append(row)
    if any(row.replicates > _MOST_READ for row in subject.rows):
        subject.notes.append(f"Drawn from the first {_MOST_READ:,} replicates.")
    return subject.some(list(cases.values()), most, "pairs of cell and estimand")


def _read(subject: Subject, rows: Sequence[Row]) -> tuple[dict[str, np.ndarray], bool]:
    """Each method's estimates and limits; less the truth, and True, where that varies."""
    cell, estimand = subject.summary.cells[rows[0].cell], rows[0].estimand
    names = {method.label: [target.name for target in method.targets] for method in cell.methods}
    parts: dict[str, list[np.ndarray]] = {row.method: [] for row in rows}
    centred, read = False, 0
    for block in subject.summaries.source.blocks([cell], [*_COLUMNS, "truth"]):
        for label in parts.keys() & block.estimates.keys():
            estimates, index = block.estimates[label], names[label].index(estimand)
            part = np.full((len(_COLUMNS), len(estimates.status)), np.nan)
            for line, name in zip(part, _COLUMNS, strict=True):
                line[:] = estimates.columns[name][index] if name in estimates.columns else np.nan
            if not np.isnan(varying := true_values(estimates, index, math.nan)).all():
                part, centred = part - varying, True
            parts[label].append(part[:, : _MOST_READ - read])
        read += max(len(estimates.status) for estimates in block.estimates.values())
        if read >= _MOST_READ:
            break
    nothing = np.empty((len(_COLUMNS), 0))
    return {label: np.hstack([nothing, *found]) for label, found in parts.items()}, centred


def _view(arrays: Sequence[np.ndarray], truth: float, tail: float) -> tuple[float, float]:
    """Limits that hold the truth and all but the far tails of each array."""
    ends = [truth] if math.isfinite(truth) else []
    for values in arrays:
        if len(values := values[np.isfinite(values)]):
            low, lower, upper, high = np.quantile(values, [tail, 0.25, 0.75, 1 - tail])
            reach = 6 * (upper - lower) or math.inf
            ends += [max(low, lower - reach), min(high, upper + reach)]
    low, high = min(ends, default=0), max(ends, default=0)
    margin = 0.04 * (high - low) or 0.1 * abs(low) or 1
    return low - margin, high + margin


def _title(subject: Subject, row: Row, inches: float) -> str:
    settings = subject.names.cell(subject.summary.cells[row.cell], subject.varying)
    return subject.panel_title(row.estimand, settings, inches)


def zip_plot(subject: Subject) -> style.Figure:
    """Intervals ranked by how nearly they miss the truth, as in Morris, White and Crowther."""
    coverage = {row[:3]: row for row in subject.summary.rows(["coverage"])}
    # Each case is a block of panels, one for each method.
    down, across = canvas.grid_shape(len(subject.methods), 5)
    cases = _cases(subject, subject.most_panels // len(subject.methods))
    blocks_down, blocks_across = canvas.grid_shape(len(cases), max(1, 4 // across))
    legend = [
        Line2D([], [], color=_COVERS, linewidth=3, label="covers the truth"),
        Line2D([], [], color=_MISSES, linewidth=3, label="misses it"),
        Line2D([], [], color="black", linewidth=1, label="truth"),
        Line2D([], [], label="nominal level", **style.GUIDE),
    ]
    width = max(2.2 * across, 6.5 / blocks_across)
    titles = [_title(subject, rows[0], width - 0.3) for rows in cases]
    breaks = max(title.count("\n") for title in titles)
    subject.notes.insert(0, "Coverage has its Monte Carlo standard error in brackets.")
    figure = subject.figure(
        "Intervals, ranked from the best centred to the worst miss",
        width * blocks_across,
        (2.3 * down + 0.17 * breaks + 0.3) * blocks_down,
        legend,
    )
    blocks = figure.subfigures(blocks_down, blocks_across, squeeze=False).ravel()
    for block, rows, title in zip(blocks, cases, titles, strict=False):
        block.set_facecolor("none")
        padded = "\n" * (breaks - title.count("\n")) + title
        block.suptitle(padded, x=0.06 / width, ha="left", fontsize=9)
        samples, centred = _read(subject, rows)
        truth = 0.0 if centred else rows[0].truth
        view = _view([limit for sample in samples.values() for limit in sample[1:]], truth, 0.01)
        xlabel = "Interval − truth" if centred else "Interval"
        all_axes = canvas.panels(block, len(rows), across, xlabel, "Centile", sharey=True)
        for axes, row in zip(all_axes, rows, strict=True):
            _draw_intervals(axes, samples[row.method], truth, view)
            axes.axhline(100 * row.level, **style.GUIDE)
            verdict = canvas.joined([subject.method(row.method)], width / across - 0.2)
            if found := coverage.get(row[:3]):
                (places,) = decimals_for([(found.value, found.mcse)])
                share, error = rounded(found.value, places), rounded(found.mcse, places)
                verdict += f"\ncoverage {share} ({error})"
            axes.set_title(verdict, loc="left")
    return figure


def _draw_intervals(
    axes: Axes, sample: np.ndarray, truth: float, view: tuple[float, float]
) -> None:
    estimate, lower, upper = sample[:, ~np.isnan(sample[1:]).any(axis=0)]
    misses = (truth < lower) | (truth > upper)
    lower, upper = (np.nan_to_num(x, neginf=view[0], posinf=view[1]) for x in (lower, upper))
    with np.errstate(all="ignore"):
        centre = np.where((lower < estimate) & (estimate < upper), estimate, (lower + upper) / 2)
        nearness = np.abs(truth - centre) / np.where(truth < centre, centre - lower, upper - centre)
    order = np.lexsort([nearness, misses])
    drawn = min(len(order), _INTERVALS_DRAWN)
    centiles = (np.arange(drawn) + 0.5) / drawn if drawn else np.empty(0)
    kept = order[(centiles * len(order)).astype(int)]
    axes.hlines(
        100 * centiles,
        np.clip(lower[kept], *view),
        np.clip(upper[kept], *view),
        colors=[_MISSES if miss else _COVERS for miss in misses[kept]],
        linewidth=min(2, max(0.5, 130 / max(drawn, 1))),
    )
    if math.isfinite(truth):
        axes.axvline(truth, color="black", linewidth=1)
    axes.set(xlim=view, ylim=(0, 101), yticks=[0, 25, 50, 75, 100])
    axes.locator_params(axis="x", nbins=4)
    axes.grid(visible=False)


def distribution(subject: Subject) -> style.Figure:
    methods = subject.methods
    cases = _cases(subject, min(subject.most_panels, max(3, 72 // len(methods) // 3 * 3)))
    down, across = canvas.grid_shape(len(cases), 3 if len(cases) % 3 == 0 else 4)
    legend = [
        Line2D([], [], color="black", marker="o", linewidth=2, label="median and quartiles"),
        Line2D([], [], label="truth", **style.GUIDE),
    ]
    width = max(2.6, 5.5 / across)
    figure = subject.figure(
        "Histograms of the estimates, without their far tails",
        width * across + 0.06 * min(30, max(map(len, methods))),
        (1.25 + 0.25 * max(len(methods), 3)) * down,
        legend,
    )
    all_axes = canvas.panels(figure, len(cases), across, "Estimate", "", sharey=True)
    for axes, rows in zip(all_axes, cases, strict=True):
        samples, centred = _read(subject, rows)
        truth = 0.0 if centred else rows[0].truth
        view = _view([sample[0] for sample in samples.values()], truth, 0.005)
        for method, sample in samples.items():
            colour = subject.style_of(method)["color"]
            _draw_estimates(axes, sample[0], view, -methods.index(method), colour)
        if math.isfinite(truth):
            axes.axvline(truth, **style.GUIDE)
        axes.set_title(_title(subject, rows[0], width), loc="left")
        axes.set(xlim=view, ylim=(0.75 - len(methods), 1))
        axes.locator_params(axis="x", nbins=5)
        axes.tick_params(left=False)
        if centred:
            axes.set_xlabel("Estimate − truth")
    names = [canvas.shown(subject.method(method), 30) for method in methods]
    all_axes[0].set_yticks(-np.arange(len(methods)), names)
    return figure


def _draw_estimates(
    axes: Axes, values: np.ndarray, view: tuple[float, float], base: int, colour: str
) -> None:
    if not len(values := values[~np.isnan(values)]):
        return
    bins = int(np.clip(3 * len(values) ** (1 / 3), 10, 60))
    counts, edges = np.histogram(values, np.linspace(*view, bins + 1))
    heights = base + 0.8 * counts / max(1, counts.max())
    axes.stairs(heights, edges, baseline=base, fill=True, color=colour, alpha=0.6, linewidth=0)
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75], method="nearest")
    axes.plot([lower, upper], [base, base], color="black", linewidth=1.5)
    axes.plot(median, base, "o", color="black", markersize=3.5)
