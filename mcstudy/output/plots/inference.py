"""Likelihoods and posteriors of fitted parameters: a panel for each parameter, or each pair."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mcstudy.output import style
from mcstudy.output.content import Name
from mcstudy.output.plots import canvas

KINDS = {
    "profile": "profile likelihoods",
    "contour": "likelihood contours",
    "posterior": "posterior densities",
    "trace": "traces of the chain",
}
_LINE: dict[str, Any] = {"color": style.PALETTE[0]}
_MARK: dict[str, Any] = {"color": "#222222", "linestyle": "", "marker": "o"}
_SHOWN = (0.002, 0.998)  # the quantiles between which a posterior is drawn
_WIDE = 100.0  # a positive quantity that spans this factor is drawn by its logarithm
_LEAST = 1e-300  # stands for a draw that underflowed to 0
_BARS, _CURVE_POINTS, _MOST_STEPS = 40, 400, 20_000


@dataclass(frozen=True)
class Likelihood:
    """A profile of one or two parameters."""

    title: str
    names: Sequence[str]
    values: Sequence[np.ndarray]  # each of the shape of `heights`
    logarithmic: Sequence[bool]
    heights: np.ndarray  # from the maximum, with an axis for each name
    estimates: Sequence[float]
    drops: dict[float, float]  # by confidence level; by relative likelihood, if not `is_regular`
    is_regular: bool

    def draw(self, axes: Axes) -> None:
        labels = {
            -fall: f"{100 * level:g}%" if self.is_regular else f"{np.exp(-fall):.2g}"
            for level, fall in self.drops.items()
        }
        heights = np.ma.masked_invalid(self.heights)
        if len(self.names) == 1:
            ((height, label),) = labels.items()
            axes.plot(self.values[0], heights, label="profile", **_LINE)
            axes.plot(self.estimates[0], 0, label="maximum", **_MARK)
            if self.is_regular:
                axes.axhline(height, label=f"{label} interval", **style.GUIDE)
            axes.set(ylabel="relative log-likelihood", ylim=(1.35 * height, None))
            axes.set_ylim(top=max(0, heights.max()) - 0.1 * height)
        else:
            axes.plot(*self.estimates, label="maximum", **_MARK)
            axes.set_ylabel(canvas.shown(Name(self.names[1])))
        for which, values, logarithmic in zip("xy", self.values, self.logarithmic, strict=False):
            if logarithmic:
                canvas.log_scale(axes, which, values.min(), values.max())
            else:
                getattr(axes, f"{which}axis").set_major_locator(MaxNLocator(5))
        if len(self.names) == 2:
            look: dict[str, Any] = {"colors": _LINE["color"], "linestyles": "-", "linewidths": 1}
            lines = axes.contour(*self.values, heights, sorted(labels), **look)
            axes.clabel(lines, fmt=labels, fontsize=7)
        axes.set_xlabel(canvas.shown(Name(self.names[0])))
        irregular = len(self.names) == 2 and not self.is_regular
        axes.set_title(canvas.shown(self.title, 45) + "\nrelative likelihood" * irregular)


def _log10(values: Any) -> np.ndarray:
    return np.asarray(np.log10(np.maximum(values, _LEAST)))


@dataclass(frozen=True)
class _Draws:
    title: str
    name: str
    draws: np.ndarray
    estimate: float
    interval: tuple[float, float]
    level: float

    @property
    def is_logarithmic(self) -> bool:
        low, high = np.quantile(self.draws, _SHOWN)
        return bool(self.draws.min() >= 0 and high > _WIDE * low)


class Density(_Draws):
    """A histogram and a kernel estimate, mirrored at the outermost draws: a support may end there.

    The bandwidth is Silverman's (1986) rule of thumb, Density Estimation, equation 3.31.
    """

    def draw(self, axes: Axes) -> None:
        name = canvas.shown(Name(self.name), 40)
        scaled = _log10 if self.is_logarithmic else np.asarray
        x = scaled(self.draws)
        axes.set(xlabel=f"log10 of {name}" if self.is_logarithmic else name, ylabel="density")
        axes.set_title(canvas.shown(self.title, 45))
        axes.xaxis.set_major_locator(MaxNLocator(5))
        low, first, third, high = np.quantile(x, [_SHOWN[0], 0.25, 0.75, _SHOWN[1]])
        if third > first:
            counts, edges = np.histogram(x, np.linspace(low, high, _BARS + 1))
            heights = counts / len(x) / np.diff(edges)
            axes.stairs(heights, edges, fill=True, color="#D5D5D5", label="draws")
            width = 0.9 * min(x.std(), (third - first) / 1.34) * len(x) ** -0.2
            mirrored = np.r_[x, 2 * x.min() - x, 2 * x.max() - x]
            at, mirrored = np.linspace(low, high, _CURVE_POINTS), np.sort(mirrored)
            reach = np.searchsorted(mirrored, np.add.outer(at, [-5 * width, 5 * width]))
            gaps = ((mirrored[a:b] - t) / width for t, (a, b) in zip(at, reach, strict=True))
            sums = np.array([np.exp(-0.5 * gap**2).sum() for gap in gaps])
            density = sums / (len(x) * width * np.sqrt(2 * np.pi))
            axes.plot(at, density, label="posterior density", **_LINE)
        if low <= scaled(self.estimate) <= high:
            axes.axvline(float(scaled(self.estimate)), color=_MARK["color"], lw=1, label="estimate")
        for limit in scaled(np.array(self.interval)):
            if np.isfinite(limit):
                axes.axvline(limit, label=f"{100 * self.level:g}% interval", **style.GUIDE)


class Trace(_Draws):
    def draw(self, axes: Axes) -> None:
        steps = np.arange(1, len(self.draws) + 1)
        shown = slice(None, None, -(-len(steps) // _MOST_STEPS))
        axes.plot(steps[shown], self.draws[shown], linewidth=0.4, label="draws", **_LINE)
        means = np.cumsum(self.draws) / steps
        axes.plot(steps[shown], means[shown], color=style.PALETTE[1], label="running mean")
        if self.is_logarithmic:
            canvas.log_scale(axes, "y", max(self.draws.min(), _LEAST), self.draws.max())
        axes.set(xlabel="draw after the burn-in", ylabel=canvas.shown(Name(self.name), 40))
        axes.set_title(canvas.shown(self.title, 45))


Panel = Likelihood | Density | Trace


def figure(panels: Sequence[Panel], across: int, title: str) -> style.Figure:
    down = -(-len(panels) // across)
    width, height = (5.5, 4.2) if len(panels) == 1 else (max(5.5, 3.4 * across), 2.7 * down + 0.8)
    with style.styled(), np.errstate(all="ignore"):
        result = style.Figure(figsize=(width, height), layout="constrained")
        result.suptitle(canvas.shown(title, int(13 * width)), fontsize=10, fontweight="bold")
        handles: dict[str, Any] = {}
        for panel, axes in zip(
            panels, canvas.panels(result, len(panels), across, "", ""), strict=True
        ):
            panel.draw(axes)
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                handles.setdefault(label, handle)
        result.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles))
    return result
