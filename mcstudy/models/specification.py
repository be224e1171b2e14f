"""A model of groups, causes and covariates, and the Model that it gives for a test's design."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.families.domains import Domain
from mcstudy.families.family import Family, parameter_symbols
from mcstudy.families.population import Population
from mcstudy.families.transforms.competing import first_to_fail, of_cause
from mcstudy.families.transforms.exposure import ACCELERATION, at_step, change, under_stress
from mcstudy.models.model import Model
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, const, symbol

Levels = tuple[tuple[str, float], ...]  # a value for each of some covariates


def at_levels(e: Expr, levels: Levels) -> Expr:
    return substitute(e, {symbol(name): const(value) for name, value in levels})


@dataclass(frozen=True)
class Component:
    """The lifetimes of one group, or of one cause in it. A name is empty where there is none."""

    group: str
    cause: str
    family: Family
    # For each of the family's parameters, and perhaps for ACCELERATION.
    formulas: tuple[tuple[str, Expr], ...]

    @property
    def name(self) -> str:
        return "_".join(filter(None, (self.group, self.cause)))

    @cached_property
    def symbols(self) -> frozenset[str]:
        return frozenset[str]().union(*(formula.symbols for _, formula in self.formulas))

    def population(self, steps: tuple[Levels, ...] = ((),)) -> Population:
        """Its law under these steps of stress. The times of the changes are covariates."""
        by_step = {name: [at_levels(e, step) for step in steps] for name, e in self.formulas}
        varying = tuple(n for n, each in by_step.items() if n == ACCELERATION or len(set(each)) > 1)
        formulas = {name: each[0] for name, each in by_step.items() if name not in varying}
        if not varying:
            return Population(self.family, formulas)
        formulas |= {at_step(n, k): e for n in varying for k, e in enumerate(by_step[n])}
        formulas |= {change(k): symbol(change(k)) for k in range(1, len(steps))}
        return Population(under_stress(self.family, varying, len(steps)), formulas)


@dataclass(frozen=True)
class Arm:
    """The units of one group that go through the same steps of stress."""

    group: str
    steps: tuple[Levels, ...] = ((),)  # one, with no levels, if the stress is constant
    # The values that the other covariates take in it, or a few that span them.
    points: tuple[Levels, ...] = ((),)

    @property
    def conditions(self) -> list[Levels]:
        return [(*step, *point) for step in self.steps for point in self.points]


@dataclass(frozen=True)
class Specification:
    ranges: tuple[tuple[str, Domain], ...]  # of the parameters
    components: tuple[Component, ...]
    identity: Any = field(compare=False)  # what decides its numbers, for the keys of stored results

    @cached_property
    def parameters(self) -> dict[str, Domain]:
        return dict(self.ranges)

    @cached_property
    def symbols(self) -> dict[str, Expr]:
        return parameter_symbols(self.parameters)

    @property
    def name(self) -> str:
        return ", ".join(dict.fromkeys(component.family.name for component in self.components))

    def checked(self, given: Mapping[str, float]) -> dict[str, float]:
        """These values of some parameters, in the model's order."""
        for name, value in given.items():
            if (domain := self.parameters.get(name)) is None:
                raise unknown("parameter", name, self.parameters)
            if not domain.low < value < domain.high:
                raise InputError(f"{name} is {value:g} but must be {domain}")
        return {name: float(given[name]) for name in self.parameters if name in given}

    @cached_property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(component.group for component in self.components))

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        return self.covariates_of(self.components)

    def covariates_of(self, components: Collection[Component]) -> tuple[str, ...]:
        names = frozenset[str]().union(*(component.symbols for component in components))
        return tuple(sorted(names - self.parameters.keys()))

    def of_group(self, group: str) -> tuple[Component, ...]:
        return tuple(component for component in self.components if component.group == group)

    def unit(
        self, group: str, steps: tuple[Levels, ...] = ((),), cause: str | None = None
    ) -> Population:
        """The law of a unit's life; with a `cause`, its sub-distribution."""
        components = self.of_group(group)
        each = [component.population(steps) for component in components]
        if len(each) == 1:
            return each[0]
        place = None if cause is None else [c.cause for c in components].index(cause)
        formulas = {of_cause(n, c): e for c, p in enumerate(each) for n, e in p.formulas.items()}
        return Population(first_to_fail(tuple(p.family for p in each), place), formulas)

    def counterparts(self) -> dict[str, list[str]]:
        """The parameters that several groups have of their own, by what they are called within a
        group; with no groups, those of the causes."""
        owners = self.groups if len(self.groups) > 1 else [c.cause for c in self.components]
        found: dict[str, list[str]] = {}
        for name in self.parameters:
            if own := [owner for owner in owners if name.startswith(f"{owner}_")]:
                found.setdefault(name[len(max(own, key=len)) + 1 :], []).append(name)
        return {name: each for name, each in found.items() if len(each) > 1}

    def tied(self, names: Mapping[str, str]) -> "Specification":
        """With each parameter in `names` replaced by another."""
        swaps = {self.symbols[old]: self.symbols[new] for old, new in names.items()}
        components = tuple(
            replace(c, formulas=tuple((name, substitute(e, swaps)) for name, e in c.formulas))
            for c in self.components
        )
        parameters = tuple(item for item in self.ranges if item[0] not in names)
        return Specification(parameters, components, [self.identity, sorted(names.items())])


@dataclass(frozen=True, eq=False)
class StructuredModel(Model):
    """Its populations are, for each arm, the unit's law and then one for each cause."""

    specification: Specification = field(kw_only=True)
    arms: tuple[Arm, ...] = field(kw_only=True)
    places: dict[tuple[int, str], int] = field(kw_only=True)  # by arm and cause, "" for any

    @property
    def is_family(self) -> bool:
        return False

    @property
    def families(self) -> tuple[Family, ...]:
        return tuple(dict.fromkeys(c.family for c in self.specification.components))

    @property
    def fixed(self) -> tuple[str, ...]:
        held = (
            e for c in self.specification.components for n, e in c.formulas if n in c.family.fixed
        )
        return tuple(name for e in held for name in sorted(e.symbols) if name in self.parameters)

    def checked(self, given: Mapping[str, float]) -> dict[str, float]:
        return self.specification.checked(given)


@cache
def structured_model(specification: Specification, arms: tuple[Arm, ...]) -> StructuredModel:
    populations: list[Population] = []
    places = {}
    for a, arm in enumerate(arms):
        components = specification.of_group(arm.group)
        places[a, ""] = len(populations)
        populations.append(specification.unit(arm.group, arm.steps))
        for component in components if len(components) > 1 else ():
            places[a, component.cause] = len(populations)
            populations.append(specification.unit(arm.group, arm.steps, component.cause))
    read = {name for p in populations for e in p.formulas.values() for name in e.symbols}
    return StructuredModel(
        specification.parameters,
        tuple(populations),
        specification.identity,
        tuple(map(symbol, sorted(read - specification.parameters.keys()))),
        specification=specification,
        arms=arms,
        places=places,
    )
