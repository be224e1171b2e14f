"""Whose lifetimes an estimand speaks of: which group's or cause's, and at which covariates."""

from collections.abc import Sequence
from typing import NamedTuple

from mcstudy.errors import InputError, unknown
from mcstudy.families.population import Population
from mcstudy.models.specification import Component, Specification
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, symbol

KEYWORD = "keyword"  # the op of an argument that is written name = value
_SUBJECT = "#of "


def subject(name: str) -> Expr:
    """A group's or a cause's name, as it stands in a formula."""
    return symbol(_SUBJECT + name)


def subject_name(e: Expr) -> str | None:
    return e.data[len(_SUBJECT) :] if e.op == "symbol" and e.data.startswith(_SUBJECT) else None


def has_subject(e: Expr) -> bool:
    return any(name.startswith(_SUBJECT) for name in e.symbols)


def subjects_of(specification: Specification) -> list[str]:
    names = (name for c in specification.components for name in (c.group, c.name))
    return list(dict.fromkeys(filter(None, names)))


def formula_names(specification: Specification) -> dict[str, tuple[str, str]]:
    """What formulas give, such as wear_scale: by that name, its subject and its own name."""
    return {
        full: (component.name, name)
        for component in specification.components
        for name, _ in component.formulas
        if (full := "_".join(filter(None, (component.name, name.lstrip("#")))))
        not in specification.parameters
    }


class Arguments(NamedTuple):
    plain: list[Expr]
    of: str  # the subject; empty if none is named
    keywords: dict[str, Expr]

    @classmethod
    def sort(cls, given: Sequence[Expr]) -> "Arguments":
        subjects = [name for e in given if (name := subject_name(e)) is not None]
        keywords = {e.data: e.args[0] for e in given if e.op == KEYWORD}
        plain = [e for e in given if e.op != KEYWORD and subject_name(e) is None]
        if len(subjects) > 1:
            raise InputError(f"one call names both {' and '.join(subjects)}: keep one")
        return cls(plain, "".join(subjects), keywords)


def component_named(specification: Specification, name: str) -> Component | None:
    return next((c for c in specification.components if c.name == name), None)


def law_of(specification: Specification, name: str, covariates: dict[str, Expr]) -> Population:
    """A group's lifetimes, or those that a cause would give if it were the only one."""
    if component := component_named(specification, name):
        return placed(specification, component.population(), covariates)
    if name in specification.groups:
        return placed(specification, specification.unit(name), covariates)
    first = specification.groups[0]
    raise InputError(f"say which group it is of, as in {first}_mean or {first}_quantile(0.1)")


def value_of(specification: Specification, name: str, covariates: dict[str, Expr]) -> Expr:
    """One of the `formula_names`."""
    owner, own = formula_names(specification)[name]
    component = component_named(specification, owner)
    assert component
    formula = dict(component.formulas)[own]
    return _at(specification, formula, covariates)


def placed(
    specification: Specification, population: Population, covariates: dict[str, Expr]
) -> Population:
    formulas = {n: _at(specification, e, covariates) for n, e in population.formulas.items()}
    return Population(population.family, formulas)


def _at(specification: Specification, e: Expr, covariates: dict[str, Expr]) -> Expr:
    for name in covariates.keys() - set(specification.covariates):
        raise unknown("covariate", name, specification.covariates)
    for name in sorted(e.symbols & set(specification.covariates) - covariates.keys()):
        raise InputError(f"it depends on {name}: say at which, as in quantile(0.1, {name} = 20)")
    return substitute(e, {symbol(name): value for name, value in covariates.items()})
