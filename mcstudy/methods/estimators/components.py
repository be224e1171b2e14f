"""Estimators for a model of several groups or causes, from those for one.

If the components share no parameter, the likelihood is a product and each is fitted on its own: to
a cause, the others' failures are censoring times. If one has no failure, the likelihood is highest
where its hazard vanishes. The others are then fitted without it, and its own parameters get no
value.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from mcstudy.families.structure import location_parameters
from mcstudy.likelihood.objective import log_likelihood
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed, status_where
from mcstudy.methods.estimators.strata import is_complete
from mcstudy.models.specification import (
    Component,
    Specification,
    StructuredModel,
    structured_model,
)
from mcstudy.records import FIRST_FAILURE, Status
from mcstudy.sampling.marginal import contiguous, marginal, marginal_sections, pooled
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.sections import Kind, Section, Sections, Stratum

Maker = Callable[[Setting], Estimator]
# With these alone, the likelihood of several causes has a factor for each.
_FACTORISING = {Kind.EXACT, Kind.RIGHT, Kind.ENTRY}
_DELAY = 40.0  # in log time: a probability of failing is then lost beside 1


class _Observed(Scheme):
    """What is known of a part of a test that cannot be simulated on its own."""

    def __init__(
        self, units: int, sections: Sections, masked: float = 0.0, complete: bool = False
    ) -> None:
        self.units, self.sections, self.masked, self._complete = units, sections, masked, complete

    @property
    def complete(self) -> bool:
        return self._complete


def _model(setting: Setting) -> StructuredModel:
    assert isinstance(setting.model, StructuredModel)
    return setting.model


def _arms(model: StructuredModel, component: Component) -> set[int]:
    return {a for a, arm in enumerate(model.arms) if arm.group == component.group}


def is_separable(setting: Setting) -> bool:
    specification = _model(setting).specification
    formulas = [e for component in specification.components for _, e in component.formulas]
    names = [e.data for e in formulas if e.op == "symbol" and e.data in setting.model.parameters]
    free = [name for name in names if name not in setting.known]
    plain = len(names) == sum(len(c.family.parameters) for c in specification.components)
    compete = len(specification.components) > len(specification.groups)
    return (
        plain
        and len(names) == len(formulas)
        and len(set(free)) == len(free)
        and not (compete and (setting.scheme.masked or not setting.observes_only(_FACTORISING)))
    )


def by_components(setting: Setting, each: Maker, jointly: Maker) -> Estimator:
    """`each` makes the estimator for one family, and `jointly` that for a whole model."""

    def make(own: Setting) -> Estimator:
        return _Separately(own, each) if is_separable(own) else jointly(own)

    return _WithoutEmpty(setting, make) if _droppable(setting) else make(setting)


class _Separately(Estimator):
    def __init__(self, setting: Setting, make: Maker) -> None:
        self._model, self._known = _model(setting), setting.known
        self._components = self._model.specification.components
        self._settings = [self._setting_of(setting, c) for c in self._components]
        self.estimators = [make(own) if own.free else None for own in self._settings]
        self.has_se = all(estimator.has_se for estimator in self.estimators if estimator)

    def _setting_of(self, setting: Setting, component: Component) -> Setting:
        known = {n: self._known[e.data] for n, e in component.formulas if e.data in self._known}
        arms, whole = _arms(self._model, component), setting.scheme
        scheme = None if component.cause else whole.alone_in(arms)
        sections = marginal_sections(self._model, whole.sections, arms)
        complete = not component.cause and is_complete(setting, arms)
        return replace(
            setting.fitting(component.family, known),
            scheme=scheme or _Observed(whole.units, sections, complete=complete),
            truth=None,
        )

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        model, rows = self._model, len(samples)
        fit = Fit(dict(self._known), np.zeros(rows, np.int8), {}, np.zeros(rows), ended_at={})
        assert fit.factors is not None and fit.ended_at is not None and fit.objective is not None
        size, done, highest = len(model.parameters) - len(self._known), 0, np.zeros(rows)
        for component, setting, estimator in zip(
            self._components, self._settings, self.estimators, strict=True
        ):
            strata = (s for s in samples.strata if s.arm in _arms(model, component))
            own = contiguous(pooled([marginal(model, samples, s, component.cause) for s in strata]))
            part = estimator(own) if estimator else Fit(setting.known, np.zeros(rows, np.int8))
            fit.status = np.maximum(fit.status, part.status)
            height = part.objective
            if height is None:
                height = log_likelihood(setting.model, part.values, own)
            fit.objective += height
            highest += height if part.ridge is None else np.fmax(height, part.ridge)
            for name in setting.free:
                full = dict(component.formulas)[name].data
                fit.values[full] = part.values[name]
                fit.ended_at[full] = (part.ended_at or part.values)[name]
                if self.has_se and part.factors:
                    fit.factors[full] = np.zeros((size, rows))
                    fit.factors[full][done : done + len(part.factors[name])] = part.factors[name]
            done += len(setting.free)
        fit.ridge = np.where(highest > fit.objective, highest, np.nan)
        fit.values |= {n: blank_failed(fit.values[n], fit.status) for n in fit.ended_at}
        return fit if self.has_se else replace(fit, factors=None)


def _own_parameters(specification: Specification, component: Component) -> frozenset[str]:
    others = (c.symbols for c in specification.components if c != component)
    return component.symbols.difference(*others) & specification.parameters.keys()


def _droppable(setting: Setting) -> list[Component]:
    """The components whose own free parameters can make their hazard vanish."""
    specification, found = _model(setting).specification, []
    for component in specification.components if len(specification.components) > 1 else ():
        own = _own_parameters(specification, component) - setting.known.keys()
        formulas = dict(component.formulas)
        movable = tuple(n for n in component.family.parameters if formulas[n].symbols & own)
        if len(movable) == len(component.family.parameters) or (
            movable and location_parameters(component.family, movable)
        ):
            found.append(component)
    return found


@cache
def _without(model: StructuredModel, dropped: tuple[Component, ...]) -> StructuredModel:
    whole = model.specification
    kept = tuple(c for c in whole.components if c not in dropped)
    read = frozenset[str]().union(*(c.symbols for c in kept))
    specification = Specification(
        tuple(item for item in whole.ranges if item[0] in read),
        kept,
        [whole.identity, [c.name for c in dropped]],
    )
    arms = tuple(arm for arm in model.arms if arm.group in specification.groups)
    return structured_model(specification, arms)


class _Reduced:
    """The fit of a model without some components."""

    def __init__(self, setting: Setting, dropped: tuple[Component, ...], make: Maker) -> None:
        whole = _model(setting)
        model = _without(whole, dropped)
        self._arms = {
            a: model.arms.index(arm) for a, arm in enumerate(whole.arms) if arm in model.arms
        }
        places = {
            place: model.places.get((self._arms[a], cause), model.places[self._arms[a], ""])
            for (a, cause), place in whole.places.items()
            if a in self._arms
        }
        given = setting.scheme.sections
        self._kept = [s for s, section in enumerate(given) if section.population in places]
        self._sections = tuple(
            Section(given[s].kind, places[given[s].population]) for s in self._kept
        )
        known = {name: value for name, value in setting.known.items() if name in model.parameters}
        scheme = _Observed(setting.scheme.units, self._sections, setting.scheme.masked)
        self._setting = replace(setting, model=model, known=known, scheme=scheme, truth=None)
        self._estimator = make(self._setting)

    def __call__(self, samples: Samples) -> Fit:
        strata = tuple(
            Stratum(self._arms[s.arm], s.start, s.stop)
            for s in samples.strata
            if s.arm in self._arms
        )
        counts = np.ascontiguousarray(samples.counts[:, self._kept])
        return self._estimator(
            replace(samples, counts=counts, sections=self._sections, strata=strata)
        )


class _WithoutEmpty(Estimator):
    def __init__(self, setting: Setting, make: Maker) -> None:
        self._setting, self._make, self._droppable = setting, make, _droppable(setting)
        self.estimator = make(setting)
        self.has_se = self.estimator.has_se
        self._reduced: dict[tuple[Component, ...], _Reduced] = {}

    def _failures(self, samples: Samples, component: Component) -> np.ndarray:
        model = _model(self._setting)
        arms = _arms(model, component)
        places = {model.places.get((a, component.cause), model.places[a, ""]) for a in arms}
        own = [s for s, (k, place) in enumerate(samples.sections) if k.fails and place in places]
        return np.broadcast_to(samples.counts[:, own].sum(axis=(1, 2)), len(samples))

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        empty = np.array([self._failures(samples, c) == 0 for c in self._droppable]).T
        if not empty.any():
            return self.estimator(samples, near)
        rows, free = len(samples), self._setting.free
        fit = Fit(
            self._setting.known | {name: np.full(rows, np.nan) for name in free},
            np.full(rows, Status.UNDEFINED, np.int8),
            {name: np.zeros((len(free), rows)) for name in free} if self.has_se else None,
            np.full(rows, np.nan),
            ended_at={name: np.full(rows, np.nan) for name in free},
            ridge=np.full(rows, np.nan),
        )
        for pattern in np.unique(empty, axis=0):
            chosen = np.flatnonzero((empty == pattern).all(axis=1))
            dropped = tuple(c for c, gone in zip(self._droppable, pattern, strict=True) if gone)
            if not dropped:
                _put(fit, chosen, self.estimator(samples.take(chosen)))
            elif reduced := self._without(dropped):
                part = reduced(samples.take(chosen))
                part.status = status_where(
                    part.status < FIRST_FAILURE, Status.NO_FAILURES, part.status
                )
                _put(fit, chosen, part)
                for component in dropped:
                    self._send_away(component, fit, chosen, samples.time[chosen].max(axis=1))
        return fit

    def _send_away(
        self, component: Component, fit: Fit, rows: np.ndarray, last: np.ndarray
    ) -> None:
        """If its time scale is all that it has of its own, that has a limit, which a bootstrap
        counts: `ended_at` gets a value that puts its failures long after the `last` time."""
        specification, formulas = _model(self._setting).specification, dict(component.formulas)
        own = _own_parameters(specification, component) - self._setting.known.keys()
        plain = tuple(n for n in component.family.parameters if formulas[n].data in list(own))
        if len(own) > 1 or component.family.law.lower.low < 0 or fit.ended_at is None:
            return
        for location in location_parameters(component.family, plain):
            if not location.exponent:
                moved = location.rate * (np.log(last) + _DELAY)
                value = moved if location.additive else np.exp(moved)
                fit.ended_at[formulas[location.name].data][rows] = value

    def _without(self, dropped: tuple[Component, ...]) -> _Reduced | None:
        """None if nothing would be left to estimate."""
        kept = (c for c in _model(self._setting).specification.components if c not in dropped)
        if not any(component.symbols & {*self._setting.free} for component in kept):
            return None
        if dropped not in self._reduced:
            self._reduced[dropped] = _Reduced(self._setting, dropped, self._make)
        return self._reduced[dropped]


def _put(fit: Fit, rows: np.ndarray, part: Fit) -> None:
    assert fit.objective is not None and fit.ended_at is not None
    fit.status[rows] = part.status
    if part.objective is not None:
        fit.objective[rows] = part.objective
    if part.ridge is not None and fit.ridge is not None:
        fit.ridge[rows] = part.ridge
    for name, value in (part.ended_at or {}).items():
        fit.values[name][rows], fit.ended_at[name][rows] = part.values[name], value
        if fit.factors and part.factors:
            fit.factors[name][: len(part.factors[name]), rows] = part.factors[name]
