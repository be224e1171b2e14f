"""From what a user declares of groups, causes and coefficients, to a Specification.

A parameter declared above some groups or causes is shared by them. One declared inside is their
own, and its name begins with theirs. A formula is read in each group or cause below it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.domains import POSITIVE, REAL, Domain
from mcstudy.families.family import Family, parameter_symbols
from mcstudy.families.transforms.exposure import ACCELERATION
from mcstudy.models.specification import Component, Specification
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, const, symbol
from mcstudy.symbolic.parser import NAME, find_name, parse
from mcstudy.symbolic.vocabulary import CONSTANTS


@dataclass
class Scope:
    """The whole model, a group or a cause."""

    name: str = ""
    kind: str = ""  # "group" or "cause", unless it is the whole model
    family: Family | None = None  # else that of the scope above
    estimated: list[str] = field(default_factory=list)  # parameters of families
    formulas: dict[str, str] = field(default_factory=dict)  # for others, and for ACCELERATION
    coefficients: list[str] = field(default_factory=list)
    inner: list["Scope"] = field(default_factory=list)


Path = tuple[Scope, ...]  # from the whole model inwards


def full_name(path: Path, name: str) -> str:
    return "_".join([*(scope.name for scope in path[1:]), name])


def place(path: Path) -> str:
    return "".join(f".{scope.kind}.{scope.name}" for scope in path[1:])


def paths(path: Path) -> Iterator[Path]:
    """To this scope and all within it."""
    yield path
    for scope in path[-1].inner:
        yield from paths((*path, scope))


def family_at(path: Path) -> Family | None:
    return next((scope.family for scope in reversed(path) if scope.family), None)


def names_in(text: str) -> list[str]:
    """Those of a formula's names that it does not call, and that are no constants."""
    return [
        m[0]
        for m in NAME.finditer(text)
        if not text[m.end() :].lstrip().startswith("(")
        and not text[: m.start()][-1:].isdigit()  # the exponent of 1e5
        and text[: m.start()][-1:] != "."
        and m[0] not in CONSTANTS
    ]


def specify(
    whole: Scope, factors: Mapping[str, float], signed: frozenset[str] = frozenset()
) -> Specification:
    """Any name in a formula that is nothing else is a covariate.

    A coefficient whose logarithm a formula takes, as in s / b^z, is positive, unless `signed`.
    """
    leaves = [path for path in paths((whole,)) if not path[-1].inner]
    domains = _family_parameters(leaves)
    coefficients = [full_name(p, name) for p in paths((whole,)) for name in p[-1].coefficients]
    for name in coefficients:
        if name in domains or coefficients.count(name) > 1 or name == "x":
            raise InputError(f"the name {name} is taken: give the coefficient another")
    trial = domains | dict.fromkeys(coefficients, POSITIVE)
    logged = {
        name for path in leaves for name in _logged(_component(path, trial, factors)) - signed
    }
    domains |= {name: POSITIVE if name in logged else REAL for name in coefficients}
    components = tuple(_component(path, domains, factors) for path in leaves)
    for name in coefficients:
        if not any(name in component.symbols for component in components):
            raise InputError(f"no formula uses the coefficient {name}: use it, or remove it")
    positive = [name for name in coefficients if name in logged]
    used = {name for p in paths((whole,)) for t in p[-1].formulas.values() for name in names_in(t)}
    identity = [_identity(whole), positive, {k: v for k, v in factors.items() if k in used}]
    return Specification(tuple(domains.items()), components, identity)


def _identity(scope: Scope) -> Any:
    return [
        scope.kind,
        scope.name,
        scope.family and scope.family.identity,
        sorted(scope.estimated),
        {name: "".join(text.split()) for name, text in scope.formulas.items()},
        sorted(scope.coefficients),
        [_identity(inner) for inner in scope.inner],
    ]


def _declaring(path: Path, name: str) -> Path | None:
    """The innermost scope that declares a family's parameter."""
    for depth in range(len(path), 0, -1):
        if name in path[depth - 1].estimated or name in path[depth - 1].formulas:
            return path[:depth]
    return None


def _family_parameters(leaves: list[Path]) -> dict[str, Domain]:
    """Those that are estimated: the shared first."""
    found: dict[str, tuple[Path, Domain]] = {}
    used = set()
    for path in leaves:
        if (family := family_at(path)) is None:
            raise InputError(f'{place(path)}.family is missing: write, say, family = "weibull"')
        for name, domain in family.parameters.items():
            if (at := _declaring(path, name)) is None:
                owner = f"{path[-1].kind} {path[-1].name}" if path[1:] else family.name
                raise InputError(f"{owner} needs a value for {name}")
            used.add((id(at[-1]), name))
            if name in at[-1].estimated:
                earlier, other = found.get(full := full_name(at, name), (at, domain))
                if earlier[-1] is not at[-1]:
                    raise InputError(f"two parameters would be named {full}: rename a group")
                found[full] = at, domain & other
    for path in paths(leaves[0][:1]):
        for name in (*path[-1].estimated, *path[-1].formulas):
            if name != ACCELERATION and (id(path[-1]), name) not in used:
                raise InputError(f"{place(path)}.{name} is given again below it: remove it")
    return {name: found[name][1] for name in sorted(found, key=lambda name: len(found[name][0]))}


def _component(path: Path, domains: dict[str, Domain], factors: Mapping[str, float]) -> Component:
    family, symbols = family_at(path), parameter_symbols(domains)
    assert family
    names = {name: const(value) for name, value in factors.items()} | symbols
    for depth, scope in enumerate(path, 1):
        names |= {name: symbols[full_name(path[:depth], name)] for name in scope.coefficients}
    declared = {name: _declaring(path, name) for name in (*family.parameters, ACCELERATION)}
    formulas = {
        name: symbols[full_name(at, name)]
        for name, at in declared.items()
        if at and name in at[-1].estimated
    }
    for name, at in declared.items():
        if at and name not in formulas:
            with located(f"{place(at)}.{name.lstrip('#')}"):
                formulas[name] = _formula(at[-1].formulas[name], names | formulas, family)
    group, cause = (
        next((scope.name for scope in path if scope.kind == kind), "")
        for kind in ("group", "cause")
    )
    return Component(group, cause, family, tuple((n, formulas[n]) for n in declared if declared[n]))


def _formula(text: str, names: dict[str, Expr], family: Family) -> Expr:
    # Letter case tells names apart here, since a coefficient a may stand beside a covariate A.
    covariates = [name for name in names_in(text) if name not in names]
    for name in covariates:
        if name == "x":
            raise InputError(
                "x is the time, on which no parameter may depend: rename the covariate"
            )
        if find_name(name, family.parameters) == name:
            raise unknown("name", name, names)
    return parse(text, names | {name: symbol(name) for name in covariates})


def _logged(component: Component) -> set[str]:
    """The symbols whose logarithm is in a formula, on the scale where its value is unbounded."""
    found = set()
    for name, e in component.formulas:
        if component.family.parameters.get(name, POSITIVE) == POSITIVE:
            e = fn.log(e)
        for other in e.symbols:
            logarithm = fn.log(symbol(other, 0))
            if substitute(e, {logarithm: symbol("#log")}) != e:
                found.add(other)
    return found
