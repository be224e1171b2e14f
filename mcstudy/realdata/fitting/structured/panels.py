"""What each kind of plot shows of a fit of several populations.

Probability plots put each failure at the middle of its Kaplan-Meier step: Meeker and Escobar
(1998), Statistical Methods for Reliability Data, chapters 6 and 19.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mcstudy.errors import InputError
from mcstudy.output.plots.populations import Panel, Points, Series
from mcstudy.realdata.fitting.distribution import Distribution
from mcstudy.realdata.fitting.empirical import survival_curve
from mcstudy.realdata.fitting.structured.layout import Units
from mcstudy.realdata.fitting.structured.scene import Cell, Scene, as_typed
from mcstudy.realdata.reading.data import Lifetimes
from mcstudy.sampling.nonparametric import SurvivalCurve, aalen_johansen

_PAPERS = {"lognormal": "normal", "normal": "normal"}
_PAPERS |= {"loglogistic": "logistic", "logistic": "logistic"}
_QUANTILES = {0.1: "--", 0.5: "-", 0.9: ":"}
_GRID = 300  # points of a fitted line
_CENSORED = {"marker": "^", "color": "#555555"}
_FAILED = "failed (%)"


def _positions(curve: SurvivalCurve) -> Points:
    """The middle of a step; but of an interval only the end is known."""
    height = np.where(curve.lower < curve.time, curve.survival, (curve.before + curve.survival) / 2)
    falls = (curve.survival < curve.before) & (height > 0)
    return curve.time[falls], 1 - height[falls]


def _against(data: Lifetimes, law: Distribution, times: np.ndarray) -> tuple[Points, Points]:
    """Marks and a line. Before late entrants come, the data's curve takes the fit's word."""
    time, share = np.empty(0), np.empty(0)
    if data.failures.any():
        time, share = _positions(curve := survival_curve(data))
        if curve.start:
            share = 1 - (1 - share) * law.sf(curve.start)
    return (time, share), (times, law.cdf(times))


def _cells(scene: Scene, kind: str) -> list[Cell]:
    if not scene.has_levels:
        raise InputError(
            f"the covariates take too many values for a {kind} plot: choose residuals or life"
        )
    return scene.cells


def _is_positive(scene: Scene) -> bool:
    return all(c.family.law.lower.low >= 0 for c in scene.fitted.specification.components)


def _changes(cells: list[Cell]) -> list[float]:
    profiles = {cell.units.profile.starts for cell in cells}
    return list(profiles.pop()[1:]) if len(profiles) == 1 else []


def probability(scene: Scene) -> list[Panel]:
    """To each cause, the others' failures are censored; with intervals they cannot be."""
    data, cells = scene.layout.data, _cells(scene, "probability")
    if not len(
        seen := data.time[(data.failures > 0) & ((data.time > 0) | (not _is_positive(scene)))]
    ):
        return []
    times = np.linspace(seen[0] - np.ptp(seen) / 10, data.time[-1] + np.ptp(seen) / 10, _GRID)
    if _is_positive(scene):
        times = np.geomspace(seen[0] / 1.5, data.time[-1] * 1.3, _GRID)
    apart = bool(scene.layout.causes) and not data.is_ranged
    by_panel: dict[str, list[Series]] = {}
    for k, cell in enumerate(cells):
        units = cell.units
        each = zip(scene.components(units), scene.failures_by_cause(units), strict=True)
        for component, failures in each if apart else [(None, units.data.failures)]:
            others = units.data.withdrawn + (units.data.failures - failures)
            own = replace(units.data, failures=failures, withdrawn=others)
            law = scene.fitted.distribution(scene.law(units, component), cell.levels)
            marks, line = _against(own, law, np.union1d(times, list(units.changes.values())))
            cause = scene.layout.causes[component.cause] if component else ""
            if len(cells) == 1:
                look = list(scene.layout.causes.values()).index(cause) if cause else 0
                series, cause = Series(cause or cell.label, look, line, marks), ""
            else:
                series = Series(cell.label, k, line, marks)
            by_panel.setdefault(cause, []).append(series)
    families = {c.family.name for c in scene.fitted.specification.components}
    paper = _PAPERS.get(families.pop(), "Weibull") if len(families) == 1 else "Weibull"
    scale, title = "x" * _is_positive(scene), f"{scene.name}\nProbability plot"
    return [
        Panel(
            title + (f" of {cause}" if cause else " of each cause" * apart) + " alone" * apart,
            *("time", _FAILED, series, scale, paper, _changes(cells)),
        )
        for cause, series in by_panel.items()
    ]


def residuals(scene: Scene) -> list[Panel]:
    series = []
    for k, units in enumerate(scene.arms):
        if units.data.failures.any():
            time, share = _positions(curve := survival_curve(scene.residuals(units)))
            marks = time, 1 - (1 - share) * np.exp(-curve.start)
            series.append(Series(scene.label(units), k, marks=marks))
    seen = np.concatenate([[1.0], *(s.marks[0] for s in series if s.marks)])
    ends = np.geomspace(seen[seen > 0].min() / 1.5, seen.max() * 1.3, 2)
    series.append(Series("", 0, (ends, -np.expm1(-ends)), changes={"color": "#555555"}))
    title = f"{scene.name}\nCox-Snell residuals of all the units"
    return [Panel(title, "fitted cumulative hazard", _FAILED, series, "x", "Weibull")]


def _times_of(units: Units, start: float) -> np.ndarray:
    return np.union1d(
        np.linspace(start, units.data.time[-1], _GRID),
        [t for t in units.changes.values() if t > start],
    )


def _curves(scene: Scene, rising: bool) -> list[Panel]:
    cells, series = _cells(scene, "cdf" if rising else "survival"), []
    name = "Turnbull" if scene.layout.data.is_ranged else "Kaplan-Meier"
    for k, cell in enumerate(cells):
        curve = survival_curve(cell.units.data)
        law = scene.fitted.distribution(scene.law(cell.units), cell.levels)
        times, (corners, height) = _times_of(cell.units, curve.start), curve.corners
        height = np.r_[height, height[-1]] * (law.sf(curve.start) if curve.start else 1)
        line, steps = (times, law.sf(times)), (np.r_[corners, times[-1]], height)
        if rising:
            line, steps = (times, law.cdf(times)), (steps[0], 1 - height)
        series.append(Series(cell.label, k, line, steps=steps))
    title, ylabel = f"{scene.name}\n{name} and the fit", "share failed" if rising else "survival"
    return [Panel(title, "time", ylabel, series, guides=_changes(cells))]


def incidence(scene: Scene) -> list[Panel]:
    """A failure between two inspections counts at the second."""
    panels = []
    for cell in _cells(scene, "incidence") if scene.layout.causes else ():
        units, data = cell.units, cell.units.data
        if not data.failures.any():
            continue
        start = survival_curve(data).start if data.is_truncated else 0.0
        units = units.take(np.flatnonzero(data.entry >= start)) if start else units
        data, times = units.data, _times_of(units, start)
        at, heights = aalen_johansen(
            data.time, scene.failures_by_cause(units), data.withdrawn, data.entry
        )
        laws = [
            scene.fitted.distribution(scene.law(units, c), cell.levels)
            for c in scene.components(units)
        ]
        series = []
        for component, fitted, seen in zip(
            scene.components(units), _incidences(laws, times), heights, strict=True
        ):
            steps = np.r_[start, np.repeat(at, 2), times[-1]], np.repeat(np.r_[0, seen], 2)
            look = list(scene.layout.causes).index(component.cause)
            cause = scene.layout.causes[component.cause]
            series.append(Series(cause, look, (times, fitted), steps=steps))
        title = ", ".join(filter(None, [scene.name, cell.label])) + "\nAalen-Johansen and the fit"
        title += f", given survival to {start:g}" if start else ""
        panels.append(Panel(title, "time", "cumulative incidence", series, guides=_changes([cell])))
    return panels


def _incidences(laws: list[Distribution], times: np.ndarray) -> np.ndarray:
    """From the first time on. Each step's failures are shared by the causes' hazards over it."""
    hazards = np.array([law.cumulative_hazard(times) for law in laws])
    gains, survival = np.diff(hazards, axis=1), np.exp(hazards[:, 0].sum() - hazards.sum(axis=0))
    shares = np.nan_to_num(gains / gains.sum(axis=0))
    return np.pad(np.cumsum(shares * -np.diff(survival), axis=1), ((0, 0), (1, 0)))


def life(scene: Scene) -> list[Panel]:
    """Quantiles of life at a constant stress, with any other covariates at their medians. Each
    unit is then drawn at the age which, at those medians, has its own cumulative hazard."""
    tested: dict[str, list[np.ndarray]] = {}
    for units in scene.arms:
        for name, values in units.covariates.items():
            tested.setdefault(name, []).append(values)
        for name, level in sum(units.profile.levels, ()):
            tested.setdefault(name, []).append(np.array([level]))
    seen = {n: np.concatenate(tested[n]) for n in scene.fitted.specification.covariates}
    medians = {name: float(np.quantile(v, 0.5, method="lower")) for name, v in seen.items()}
    panels = []
    for name, values in seen.items():
        span = np.r_[values, scene.use.get(name, [])]
        if np.ptp(span) > 0:
            held = {n: value for n, value in medians.items() if n != name}
            grid = np.linspace(span.min(), span.max(), _GRID)
            title = f"{scene.name}\nLife against {as_typed(name)}" + ", adjusted to" * bool(held)
            title += ",".join(f" {as_typed(n)} {value:.4g}" for n, value in held.items())
            series = [*_life_lines(scene, name, grid, held), *_life_marks(scene, name, held)]
            scale = "y" * _is_positive(scene)
            guides = sorted(set(scene.use.get(name, [])))
            panels.append(Panel(title, as_typed(name), "time", series, scale, guides=guides))
    return panels


def _life_lines(scene: Scene, name: str, grid: np.ndarray, held: dict[str, float]) -> list[Series]:
    specification, series = scene.fitted.specification, []
    levels, several = held | {name: grid}, len(specification.components) > 1
    for k, component in enumerate(specification.components):
        law = component.population()
        params = np.broadcast_to(
            scene.fitted.params(law, levels), (len(grid), len(law.family.parameters))
        )
        hazards = np.tile(-np.log1p(-np.array(list(_QUANTILES))), (len(grid), 1))
        lives = law.family.time_at(np.ascontiguousarray(params), hazards).T
        owners = scene.layout.groups.get(component.group), scene.layout.causes.get(component.cause)
        for (share, dashes), line in zip(_QUANTILES.items(), lives, strict=True):
            label = f"{100 * share:g}% failed"
            if several:
                label = f"{', '.join(filter(None, owners))}, median" * (share == 0.5)
            look = {"linestyle": dashes, "linewidth": 1.3 if share == 0.5 else 0.8}
            series.append(Series(label, k, (grid, line), changes=look))
    return series


def _life_marks(scene: Scene, name: str, held: dict[str, float]) -> list[Series]:
    """A unit under steps has no one stress to be drawn at."""
    series: list[Series] = []
    for units in (units for units in scene.arms if not units.changes):
        data, level = units.data, dict(units.profile.levels[0]).get(name, np.nan)
        x = units.covariates.get(name, np.full(len(data.time), level))
        components = scene.components(units)
        for component, failures in zip(components, scene.failures_by_cause(units), strict=True):
            law, time = component.population(), data.time
            if held:
                hazard = -scene.curves(units, scene.law(units, component), time)[1]
                there = scene.fitted.params(law, held | {name: x})
                time = law.family.time_at(there, hazard.reshape(len(there), -1)).ravel()
            failed = (failures > 0) & (failures >= data.failures / 2)
            look = scene.fitted.specification.components.index(component)
            series.append(Series("", look, marks=(x[failed], time[failed])))
            if (left := data.withdrawn > 0).any():
                label = "censored" * all(s.label != "censored" for s in series)
                series.append(Series(label, 0, marks=(x[left], time[left]), changes=_CENSORED))
    return series


KINDS: dict[str, Callable[[Scene], list[Panel]]] = {
    "probability": probability,
    "survival": partial(_curves, rising=False),
    "cdf": partial(_curves, rising=True),
    "life": life,
    "incidence": incidence,
    "residuals": residuals,
}
