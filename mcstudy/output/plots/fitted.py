"""Fitted distributions, drawn against the data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes

from mcstudy.output import style
from mcstudy.output.plots import canvas
from mcstudy.sampling.nonparametric import KaplanMeier

_MOST_POINTS = 1500
_MOST_MARKS = 200
_DATA: dict[str, Any] = {"color": "#222222", "linewidth": 1.0, "label": "data"}
_BARS: dict[str, Any] = {"fill": True, "color": "#D5D5D5", "label": "data, binned"}
_SHADE: dict[str, Any] = {"color": style.PALETTE[0], "alpha": 0.2, "linewidth": 0}


class Curves(Protocol):
    parameters: dict[str, float]

    def cdf(self, x: np.ndarray) -> np.ndarray: ...
    def sf(self, x: np.ndarray) -> np.ndarray: ...
    def pdf(self, x: np.ndarray) -> np.ndarray: ...
    def hazard(self, x: np.ndarray) -> np.ndarray: ...


class Area(Protocol):
    kind: str
    level: float
    area: float

    def outline(self) -> tuple[np.ndarray, np.ndarray]: ...
    def band(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class Scene:
    data: KaplanMeier
    fits: Mapping[str, Curves]
    region: Area | None = None

    @cached_property
    def is_logarithmic(self) -> bool:
        """Whether a linear axis would crowd most of the times into its first twentieth."""
        time = self.data.time
        return bool(time[0] > 0 and time[-1] > 20 * time[int(0.7 * (len(time) - 1))])

    @cached_property
    def times(self) -> np.ndarray:
        first, last = self.data.time[[0, -1]]
        if self.is_logarithmic:
            return np.geomspace(first / 1.5, last * 1.2, 400)
        span = last - first or last or 1.0
        return np.linspace(max(0, first - 0.3 * span), last + 0.05 * span, 400)

    @cached_property
    def edges(self) -> np.ndarray:
        """Of the bars."""
        bars = min(60, math.ceil(2 * self.data.failures.sum() ** (1 / 3)))
        spaced = np.geomspace if self.is_logarithmic else np.linspace
        return spaced(self.times[0], self.data.time[-1] or self.times[-1], bars + 1)

    def draw_fits(self, axes: Axes, curve: Callable[[Curves], tuple[Any, Any]]) -> None:
        for k, (name, fit) in enumerate(self.fits.items()):
            look: dict[str, Any] = style.line_style(k) | {"marker": ""}
            axes.plot(*curve(fit), label=canvas.shown(name), **look)

    def time_axis(self, axes: Axes, ylabel: str) -> None:
        if self.is_logarithmic:
            canvas.log_scale(axes, "x", *self.times[[0, -1]])
        axes.set(xlabel="time", ylabel=ylabel, xlim=self.times[[0, -1]])


def _some(count: int, most: int = _MOST_POINTS) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _steps(axes: Axes, scene: Scene, rising: bool) -> None:
    data = scene.data
    height = np.r_[1.0, data.survival]
    time, height = np.r_[scene.times[0], data.time], 1 - height if rising else height
    kept = _some(len(time))
    axes.step(time[kept], height[kept], where="post", **_DATA)
    stops = 1 + np.flatnonzero(data.withdrawn)
    if len(stops := stops[_some(len(stops), _MOST_MARKS)]):
        axes.plot(time[stops], height[stops], "|", color=_DATA["color"], ms=7, label="censored")


def survival(axes: Axes, scene: Scene) -> None:
    _steps(axes, scene, rising=False)
    scene.draw_fits(axes, lambda fit: (scene.times, fit.sf(scene.times)))
    scene.time_axis(axes, "survival")
    axes.set_title("Kaplan-Meier")


def cdf(axes: Axes, scene: Scene) -> None:
    _steps(axes, scene, rising=True)
    scene.draw_fits(axes, lambda fit: (scene.times, fit.cdf(scene.times)))
    scene.time_axis(axes, "share failed")
    axes.set_title("Distribution function")


def ttt(axes: Axes, scene: Scene) -> None:
    data = scene.data
    last = data.time[data.failures > 0][-1]
    times = np.union1d(np.linspace(0, last, 400), scene.times[scene.times < last])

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
    data, edges = scene.data, scene.edges
    mass = np.histogram(data.time, edges, weights=data.before - data.survival)[0]
    _bars_and_curves(axes, scene, mass / np.diff(edges), "pdf")
    scene.time_axis(axes, "density")
    axes.set_title("Density")


def hazard(axes: Axes, scene: Scene) -> None:
    _bars_and_curves(axes, scene, scene.data.failure_rates(scene.edges), "hazard")
    scene.time_axis(axes, "hazard")
    axes.set_title("Hazard")


def probability(axes: Axes, scene: Scene) -> None:
    data = scene.data
    rows = np.flatnonzero(data.failures)
    rows = rows[_some(len(rows), _MOST_MARKS)]
    middle = 1 - (data.before + data.survival)[rows] / 2
    for k, (name, fit) in enumerate(scene.fits.items()):
        look: dict[str, Any] = style.line_style(k) | {
            "linestyle": "",
            "ms": 3.5,
            "mfc": "none",
            "mew": 0.8,
        }
        axes.plot(middle, fit.cdf(data.time[rows]), label=canvas.shown(name), **look)
    axes.plot([0, middle[-1]], [0, middle[-1]], **style.GUIDE)
    axes.set(xlabel="Kaplan-Meier probability", ylabel="fitted probability")
    axes.set_title("Probability plot")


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
    draw.__name__: draw for draw in (survival, cdf, ttt, density, hazard, probability, region, band)
}


def figure(scene: Scene, kinds: Sequence[str], title: str) -> style.Figure:
    down, across = canvas.grid_shape(len(kinds), 3)
    width, height = (5.5, 4.2) if len(kinds) == 1 else (3.6 * across, 2.9 * down + 0.8)
    with style.styled(), np.errstate(all="ignore"):
        result = style.Figure(figsize=(width, height), layout="constrained")
        result.suptitle(canvas.shown(title, int(13 * width)), fontsize=10, fontweight="bold")
        handles: dict[str, Any] = {}
        for kind, axes in zip(
            kinds, canvas.panels(result, len(kinds), across, "", ""), strict=True
        ):
            PANELS[kind](axes, scene)
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                handles.setdefault(label, handle)
        if handles:
            fitting = max(1, int(14 * width) // (max(map(len, handles)) + 9))
            columns = canvas.grid_shape(len(handles), fitting)[1]
            result.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
    return result
