"""Fitted distributions, drawn against the data."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes

from mcstudy.output import style
from mcstudy.output.plots import canvas
from mcstudy.sampling.nonparametric import SurvivalCurve

_MOST_POINTS = 1500
_MOST_MARKS = 200
_DATA: dict[str, Any] = {"color": "#222222", "linewidth": 1.0, "label": "data"}
_BARS: dict[str, Any] = {"fill": True, "color": "#D5D5D5", "label": "data, binned"}
_BOXES: dict[str, Any] = {"color": "#E4E4E4", "linewidth": 0, "label": "not determined"}
_POINTS: dict[str, Any] = {"linestyle": "", "ms": 3.5, "mfc": "none", "mew": 0.8}
_SHADE: dict[str, Any] = {"color": style.PALETTE[0], "alpha": 0.2, "linewidth": 0}


class Curves(Protocol):
    parameters: dict[str, float]

    def cdf(self, x: np.ndarray) -> np.ndarray: ...
    def sf(self, x: np.ndarray) -> np.ndarray: ...
    def pdf(self, x: np.ndarray) -> np.ndarray: ...
    def hazard(self, x: np.ndarray) -> np.ndarray: ...
    def isf(self, q: np.ndarray, /) -> np.ndarray: ...


class Area(Protocol):
    kind: str
    level: float
    area: float

    def outline(self) -> tuple[np.ndarray, np.ndarray]: ...
    def band(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class _Survivors:
    """A fit, given survival to the age at which the data start."""

    fit: Curves
    start: np.ndarray

    def sf(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(self.fit.sf(x) / self.fit.sf(self.start), 1)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return 1 - self.sf(x)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self.fit.pdf(x) / self.fit.sf(self.start)

    def hazard(self, x: np.ndarray) -> np.ndarray:
        return self.fit.hazard(x)

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self.fit.isf(q * self.fit.sf(self.start))


@dataclass(frozen=True)
class Scene:
    data: SurvivalCurve
    failures: float
    fits: Mapping[str, Curves]
    region: Area | None = None
    part: str = ""  # of the data, where a figure has several
    styles: Sequence[str] = ()  # the families of the whole figure, so that each keeps its look

    @cached_property
    def seen(self) -> np.ndarray:
        """The distinct times of the data."""
        data = self.data
        return np.unique(np.r_[data.lower, data.time, data.censored])

    @cached_property
    def is_logarithmic(self) -> bool:
        """Whether a linear axis would crowd most of the times into its first twentieth."""
        time = self.seen
        return bool(time[0] > 0 and time[-1] > 20 * time[int(0.7 * (len(time) - 1))])

    @cached_property
    def times(self) -> np.ndarray:
        first, last = self.seen[[0, -1]]
        if self.is_logarithmic:
            return np.geomspace(max(self.data.start, first / 1.5), last * 1.2, 400)
        span = last - first or last or 1.0
        return np.linspace(max(self.data.start, first - 0.3 * span), last + 0.05 * span, 400)

    @cached_property
    def edges(self) -> np.ndarray:
        """Of the bars, which do not cut an interval whose inside the data do not show."""
        bars = min(60, math.ceil(2 * self.failures ** (1 / 3)))
        spaced = np.geomspace if self.is_logarithmic else np.linspace
        edges = spaced(self.times[0], self.seen[-1] or self.times[-1], bars + 1)
        data = self.data
        after = np.minimum(np.searchsorted(data.time, edges), len(data.time) - 1)
        cuts = (data.lower[after] < edges) & (edges < data.time[after])
        return np.unique(np.where(cuts, data.time[after], edges))

    def curves(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        """Each fit as it compares with the data, and its look."""
        start = self.data.start
        for name, fit in self.fits.items():
            look = style.line_style(self.styles.index(name)) | {"label": canvas.shown(name)}
            yield _Survivors(fit, np.array(start)) if start else fit, look

    def draw_fits(self, axes: Axes, curve: Callable[[Curves], tuple[Any, Any]]) -> None:
        for fit, look in self.curves():
            look["marker"] = ""
            axes.plot(*curve(fit), **look)

    def time_axis(self, axes: Axes, ylabel: str) -> None:
        if self.is_logarithmic:
            canvas.log_scale(axes, "x", *self.times[[0, -1]])
        axes.set(xlabel="time", ylabel=ylabel, xlim=self.times[[0, -1]])


def _some(count: int, most: int = _MOST_POINTS) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _steps(axes: Axes, scene: Scene, rising: bool) -> None:
    data = scene.data

    def heights(survival: np.ndarray) -> np.ndarray:
        return 1 - survival if rising else survival

    kept = _some(len(data.time))
    falls = replace(
        data, lower=data.lower[kept], time=data.time[kept], survival=data.survival[kept]
    )
    time, height = falls.corners
    time, height = np.r_[scene.times[0], time[1:], scene.seen[-1]], np.r_[height, height[-1]]
    axes.plot(time, heights(height), **_DATA)
    if (unknown := (falls.lower < falls.time) & (falls.survival < falls.before)).any():
        top, bottom = heights(falls.before[unknown]), heights(falls.survival[unknown])
        ends = np.c_[falls.lower, falls.time, falls.time][unknown].ravel()
        ends[2::3] = np.nan  # a gap between one box and the next
        axes.fill_between(ends, np.repeat(bottom, 3), np.repeat(top, 3), **_BOXES)
    if len(stops := data.censored[_some(len(data.censored), _MOST_MARKS)]):
        axes.plot(stops, heights(data.at(stops)), "|", color=_DATA["color"], ms=7, label="censored")


def survival(axes: Axes, scene: Scene) -> None:
    _steps(axes, scene, rising=False)
    scene.draw_fits(axes, lambda fit: (scene.times, fit.sf(scene.times)))
    scene.time_axis(axes, "survival")
    axes.set_title(scene.data.name + " (not settled)" * (not scene.data.settled))


def cdf(axes: Axes, scene: Scene) -> None:
    _steps(axes, scene, rising=True)
    scene.draw_fits(axes, lambda fit: (scene.times, fit.cdf(scene.times)))
    scene.time_axis(axes, "share failed")
    axes.set_title("Distribution function")


def ttt(axes: Axes, scene: Scene) -> None:
    data = scene.data
    last = data.time[-1]
    times = np.union1d(np.linspace(data.start, last, 400), scene.times[scene.times < last])

    def transform(fit: Curves) -> tuple[np.ndarray, np.ndarray]:
        alive, failed = fit.sf(times), fit.cdf(times)
        area = np.r_[0, np.cumsum(np.diff(times) * (alive[1:] + alive[:-1]) / 2)]
        return failed / failed[-1], area / area[-1]

    x, y = (np.r_[0, values] for values in data.total_time_on_test())
    kept = _some(len(x))
    axes.plot([0, 1], [0, 1], **style.GUIDE)
    axes.plot(x[kept], y[kept], marker="." if len(x) <= _MOST_MARKS else "", **_DATA)
    scene.draw_fits(axes, transform)
    axes.set(xlabel="share of the failures", ylabel="scaled total time on test")
    axes.set_title("Total time on test")


def _bars_and_curves(axes: Axes, scene: Scene, heights: np.ndarray, name: str) -> None:
    axes.stairs(heights, scene.edges, **_BARS)
    scene.draw_fits(axes, lambda fit: (scene.times, getattr(fit, name)(scene.times)))
    if not len(heights := heights[(heights > 0) & (heights < np.inf)]):
        return
    if scene.is_logarithmic:
        canvas.log_scale(axes, "y", heights.min(), heights.max())
        axes.set_ylim(heights.min() / 10, heights.max() * 10)
    else:
        # A curve may be unbounded, which must not flatten the rest.
        axes.set_ylim(0, min(axes.get_ylim()[1], 2.5 * heights.max()))


def density(axes: Axes, scene: Scene) -> None:
    _bars_and_curves(axes, scene, scene.data.masses(scene.edges) / np.diff(scene.edges), "pdf")
    scene.time_axis(axes, "density")
    axes.set_title("Density")


def hazard(axes: Axes, scene: Scene) -> None:
    _bars_and_curves(axes, scene, scene.data.failure_rates(scene.edges), "hazard")
    scene.time_axis(axes, "hazard")
    axes.set_title("Hazard")


def _positions(data: SurvivalCurve) -> tuple[np.ndarray, np.ndarray]:
    """Times of failure, and the data's survival there."""
    rows = np.flatnonzero(data.survival < data.before)
    rows = rows[_some(len(rows), _MOST_MARKS)]
    # The middle of a step; but of an interval only the end is known.
    height = np.where(data.lower < data.time, data.survival, (data.before + data.survival) / 2)
    return data.time[rows], height[rows]


def probability(axes: Axes, scene: Scene) -> None:
    times, alive = _positions(scene.data)
    middle = 1 - alive
    for fit, look in scene.curves():
        axes.plot(middle, fit.cdf(times), **look | _POINTS)
    axes.plot([0, middle[-1]], [0, middle[-1]], **style.GUIDE)
    axes.set(xlabel=f"{scene.data.name} probability", ylabel="fitted probability")
    axes.set_title("P-P plot")


def qq(axes: Axes, scene: Scene) -> None:
    times, alive = _positions(scene.data)
    ends = [times[0], times[-1]]
    for fit, look in scene.curves():
        quantiles = np.where(alive > 0, fit.isf(alive), np.nan)
        axes.plot(quantiles, times, **look | _POINTS)
        ends += [*quantiles[np.isfinite(quantiles)]]
    axes.plot(times[[0, -1]], times[[0, -1]], **style.GUIDE)
    if scene.is_logarithmic and min(ends) > 0:
        canvas.log_scale(axes, "x", min(ends), max(ends))
        canvas.log_scale(axes, "y", times[0], times[-1])
    axes.set(xlabel="fitted quantile", ylabel="observed time")
    axes.set_title("Q-Q plot")


def region(axes: Axes, scene: Scene) -> None:
    assert scene.region
    area, (fit,) = scene.region, scene.fits.values()
    axes.fill(*area.outline(), **_SHADE)
    axes.plot(*area.outline(), color=_SHADE["color"], linewidth=1)
    best = fit.parameters
    axes.plot(best["location"], best["scale"], "o", color=_DATA["color"], label="estimate")
    axes.set(xlabel="location", ylabel="scale")
    axes.set_title(f"{100 * area.level:g}% {area.kind} region, of area {area.area:.4g}")


def band(axes: Axes, scene: Scene) -> None:
    assert scene.region
    axes.fill_between(scene.times, *scene.region.band(scene.times), **_SHADE)
    cdf(axes, scene)
    axes.set_title(f"{100 * scene.region.level:g}% simultaneous band")


PANELS = {
    draw.__name__: draw
    for draw in (survival, cdf, ttt, density, hazard, probability, qq, region, band)
}


def figure(panels: Sequence[tuple[Scene, str]], title: str) -> style.Figure:
    """Each panel is a scene and a kind."""
    families = list(dict.fromkeys(name for scene, _ in panels for name in scene.fits))
    down, across = canvas.grid_shape(len(panels), 3)
    width, height = (5.5, 4.2) if len(panels) == 1 else (3.6 * across, 2.9 * down + 0.8)
    with style.styled(), np.errstate(all="ignore"):
        result = style.Figure(figsize=(width, height), layout="constrained")
        result.suptitle(canvas.shown(title, int(13 * width)), fontsize=10, fontweight="bold")
        handles: dict[str, Any] = {}
        every = canvas.panels(result, len(panels), across, "", "")
        for (scene, kind), axes in zip(panels, every, strict=True):
            PANELS[kind](axes, replace(scene, styles=families))
            lines = [canvas.shown(scene.part, 40) if scene.part else axes.get_title()]
            if scene.data.start and kind != "hazard":
                lines.append(f"given survival to {scene.data.start:g}")
            axes.set_title("\n".join(lines))
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                handles.setdefault(label, handle)
        if handles:
            fitting = max(1, int(14 * width) // (max(map(len, handles)) + 9))
            columns = canvas.grid_shape(len(handles), fitting)[1]
            result.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
    return result
