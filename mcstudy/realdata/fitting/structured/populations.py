"""The fitted distributions of a model of groups, causes and covariates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.population import Population
from mcstudy.formulas.keys import find_choice, finite_number
from mcstudy.models.specification import Component, Specification
from mcstudy.models.subjects import component_named, subjects_of
from mcstudy.models.summaries import evaluator
from mcstudy.realdata.fitting.distribution import Distribution
from mcstudy.realdata.fitting.structured.layout import covariate_name


@dataclass(frozen=True, eq=False)
class Populations:
    """Its `specification` lacks the groups and causes that had no failure, and so no estimates."""

    specification: Specification
    values: dict[str, float]

    @classmethod
    def of(cls, whole: Specification, values: dict[str, float]) -> "Populations | None":
        def has_values(component: Component) -> bool:
            return all(math.isfinite(values[n]) for n in component.symbols & values.keys())

        kept = tuple(filter(has_values, whole.components))
        return cls(Specification(whole.ranges, kept, whole.identity), values) if kept else None

    def at(self, name: str, covariates: Mapping[str, float]) -> Distribution:
        specification, levels = self.specification, {}
        subjects = subjects_of(specification)
        if name:
            name = find_choice("group or cause with estimates", name, subjects)
        elif "" not in specification.groups:
            raise InputError(f"say which group it is of, as in at({subjects[0]!r})")
        for given, value in covariates.items():
            if covariate_name(given) not in specification.covariates:
                raise unknown("covariate", given, specification.covariates)
            with located(given):
                levels[covariate_name(given)] = finite_number(value, {})
        component = component_named(specification, name)
        population = component.population() if component else specification.unit(name)
        needed = frozenset[str]().union(*(e.symbols for e in population.formulas.values()))
        for lacking in sorted(needed - self.values.keys() - levels.keys()):
            raise InputError(f"it depends on {lacking}: say at which, as in at({lacking}=20)")
        found = self.distribution(population, levels)
        for own, domain in population.family.parameters.items():
            if not domain.low <= found.parameters[own] <= domain.high:
                raise InputError(
                    f"there {own.lstrip('#')} is {found.parameters[own]:g} but must be {domain}: "
                    "stay nearer to the covariates of the data"
                )
        return found

    def distribution(self, population: Population, levels: Mapping[str, float]) -> Distribution:
        params = self.params(population, levels)[0].tolist()
        family = population.family
        return Distribution(family, dict(zip(family.parameters, params, strict=True)))

    def params(
        self, population: Population, covariates: Mapping[str, float | np.ndarray]
    ) -> np.ndarray:
        """(conditions, the family's parameters), from a number or an array for each covariate."""
        formulas = [population.formulas[name] for name in population.family.parameters]
        with np.errstate(all="ignore"):
            found = evaluator(*formulas)({**self.values, **covariates})
        return np.ascontiguousarray(found.reshape(len(formulas), -1).T)
