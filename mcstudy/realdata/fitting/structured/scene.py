"""One fit of several populations beside its data, in the cells that a plot tells apart."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcstudy.families.population import Population
from mcstudy.models.specification import Component
from mcstudy.realdata.fitting.structured.layout import X_AS_COVARIATE, Layout, Units, X
from mcstudy.realdata.fitting.structured.populations import Populations
from mcstudy.realdata.reading.data import NO_CAUSE, Lifetimes

_MOST_LEVELS = 10  # of the covariates in an arm; beyond that the colours repeat


def as_typed(covariate: str) -> str:
    return X if covariate == X_AS_COVARIATE else covariate


@dataclass(frozen=True, eq=False)
class Cell:
    """Units with one law."""

    label: str
    units: Units
    levels: dict[str, float]  # the covariates, and the times of the changes of stress


@dataclass(frozen=True, eq=False)
class Scene:
    layout: Layout
    fitted: Populations
    name: str
    use: dict[str, list[float]]  # by covariate, the values that estimands ask about

    @cached_property
    def arms(self) -> list[Units]:
        """Those that have estimates."""
        return [a for a in self.layout.arms if a.group in self.fitted.specification.groups]

    @cached_property
    def has_levels(self) -> bool:
        """Whether the covariates take few enough values to show the units at each."""
        levels = [len(units.conditions[0]) for units in self.arms]
        counts = self.layout.data.counts()
        return max(levels) == 1 or (max(levels) <= _MOST_LEVELS and counts["n"] >= 2 * sum(levels))

    @cached_property
    def cells(self) -> list[Cell]:
        cells = []
        for units in self.arms if self.has_levels else ():
            distinct, index = units.conditions
            for k, values in enumerate(distinct.tolist()):
                levels = dict(zip(units.covariates, values, strict=True))
                words = [self.label(units), *(f"{as_typed(n)} {v:g}" for n, v in levels.items())]
                own = units.take(np.flatnonzero(index == k))
                cells.append(Cell(", ".join(filter(None, words)), own, levels | units.changes))
        return cells

    def label(self, units: Units) -> str:
        words = self.layout.groups.get(units.group), units.label
        return ", ".join(dict.fromkeys(filter(None, words)))

    def components(self, units: Units) -> tuple[Component, ...]:
        return self.fitted.specification.of_group(units.group)

    def law(self, units: Units, component: Component | None = None) -> Population:
        """Of a unit's life, or of one cause on its own."""
        if component:
            return component.population(units.profile.levels)
        return self.fitted.specification.unit(units.group, units.profile.levels)

    def curves(self, units: Units, law: Population, time: np.ndarray) -> np.ndarray:
        """The log cdf, log sf and log pdf, each at a row's own time and covariates."""
        params = self.fitted.params(law, {**units.covariates, **units.changes})
        shaped = time[None] if len(params) == 1 else time[:, None]
        return law.family.curves(params, np.ascontiguousarray(shaped)).reshape(3, -1)

    def failures_by_cause(self, units: Units) -> np.ndarray:
        """(components, rows). A masked failure is shared in proportion to the fitted hazards."""
        components, data = self.components(units), units.data
        if len(components) == 1:
            return data.failures[None]
        places = np.array([[list(self.layout.causes).index(c.cause)] for c in components])
        logs = np.array([self.curves(units, self.law(units, c), data.time) for c in components])
        log_hazards = logs[:, 2] - logs[:, 1]
        shares = np.exp(log_hazards - np.logaddexp.reduce(log_hazards, axis=0))
        known = units.causes != NO_CAUSE
        return np.asarray(
            data.failures * np.where(known, units.causes == places, np.nan_to_num(shares))
        )

    def residuals(self, units: Units) -> Lifetimes:
        """On the clock of each unit's fitted cumulative hazard, where a right model makes the
        lifetimes standard exponential: Cox and Snell (1968), JRSS B 30, 248-275."""
        data, law = units.data, self.law(units)

        def hazard(time: np.ndarray) -> np.ndarray:
            return np.where(time > -np.inf, -self.curves(units, law, time)[1], -np.inf)

        time = hazard(data.time)
        lower = np.where(data.lower == data.time, time, hazard(data.lower))
        moved = replace(data, time=time, lower=lower, entry=hazard(data.entry))
        return moved.take(np.argsort(time, kind="stable"))
