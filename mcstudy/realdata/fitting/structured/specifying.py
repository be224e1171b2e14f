"""The model that the flags describe for one family: its Specification, and its words.

Every parameter and coefficient is each group's and each cause's own, unless it is shared.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from mcstudy.data.cells import shown
from mcstudy.errors import InputError, unknown
from mcstudy.families.family import Family
from mcstudy.families.transforms.exposure import ACCELERATION
from mcstudy.models.declaration import Scope, names_in, specify
from mcstudy.models.specification import Specification
from mcstudy.realdata.fitting.models import in_words
from mcstudy.realdata.fitting.structured.layout import X_AS_COVARIATE, Layout, X
from mcstudy.realdata.fitting.structured.request import ACCELERATION_KEY
from mcstudy.symbolic.parser import NAME, find_name


@dataclass(frozen=True)
class Declared:
    specification: Specification
    # By a name within a group or cause, such as shape: the model's parameters of that name.
    by_short_name: dict[str, list[str]]
    words: str


@dataclass(frozen=True)
class _Terms:
    """What one family brings to a model."""

    formulas: dict[str, str]
    estimated: list[str]
    coefficients: list[str]


def declare(layout: Layout, family: Family, own: Mapping[str, Family]) -> Declared:
    """`own` has other families for some groups or causes, by their names or values."""
    chosen = _by_name(layout, own)
    leaves = {
        (group, cause): chosen.get(cause) or chosen.get(group) or family
        for group in layout.groups or [""]
        for cause in layout.causes or [""]
    }
    terms = {each: _terms(layout, each) for each in dict.fromkeys(leaves.values())}
    if layout.structure.formulas and not any(each.formulas for each in terms.values()):
        first = next(iter(layout.structure.formulas))
        raise InputError(
            f"{family.name} has no parameter {first}: add a --formula for "
            f"{' or '.join(family.parameters)}, or give one for {ACCELERATION_KEY}, which suits "
            "every family"
        )
    has_inner = bool(layout.groups or layout.causes)
    names = [n for each in terms.values() for n in (*each.estimated, *each.coefficients)]
    shared = _shared(layout, terms) if has_inner else set(names)
    whole, by_short_name = Scope(), {name: [name] for name in names if name in shared}
    for (group, cause), each in leaves.items():
        scope = whole
        for name, kind in ((group, "group"), (cause, "cause")):
            if name:
                if not (scope.inner and scope.inner[-1].name == name):
                    scope.inner.append(Scope(name, kind))
                scope = scope.inner[-1]
        scope.family = each
        scope.formulas = {
            ACCELERATION if name not in each.parameters else name: _without_x(layout, text)
            for name, text in terms[each].formulas.items()
        }
        for field in ("estimated", "coefficients"):
            for name in getattr(terms[each], field):
                if name not in (held := getattr(whole if name in shared else scope, field)):
                    held.append(name)
                if name not in shared:
                    full = "_".join(filter(None, (group, cause, name)))
                    by_short_name.setdefault(name, []).append(full)
    try:
        specification = specify(whole, {})
    except InputError as error:
        # The place is that of a study file's key, of which only the last part is the user's.
        place, colon, problem = str(error).partition(": ")
        if place.startswith("."):
            raise InputError(f"--formula {place.rpartition('.')[2]}{colon}{problem}") from None
        raise
    return Declared(specification, by_short_name, _words(terms, shared if has_inner else set()))


def _by_name(layout: Layout, own: Mapping[str, Family]) -> dict[str, Family]:
    names, found = layout.groups | layout.causes, {}
    for label, family in own.items():
        named = [name for name, value in names.items() if label == value]
        if not (name := named[0] if named else find_name(label, names)):
            raise InputError(f"--family: {unknown('group or cause', label, names)}")
        found[name] = family
    return found


def _terms(layout: Layout, family: Family) -> _Terms:
    formulas = layout.structure.formulas_of(family)
    names = list(dict.fromkeys(name for text in formulas.values() for name in names_in(text)))
    for name in names:
        if name in family.parameters and name in layout.covariates:
            raise InputError(
                f"{name}, in a formula, is both a column and a parameter of {family.name}: "
                "rename the column"
            )
        if name in formulas:
            raise InputError(f"{name} has a formula, so it cannot stand in one: write it out")
        meant = find_name(name, family.parameters)
        if meant not in (None, name) and len(name) > 1 and name not in layout.covariates:
            raise InputError(f"{shown(name)} is the parameter {meant}: spell it so")
    coefficients = [n for n in names if n not in layout.covariates and n not in family.parameters]
    return _Terms(formulas, [n for n in family.parameters if n not in formulas], coefficients)


def _shared(layout: Layout, terms: Mapping[Family, _Terms]) -> set[str]:
    """To share a parameter that has a formula is to share that formula's coefficients."""
    shared: set[str] = set()
    for each in terms.values():
        names = [*each.estimated, *each.coefficients]
        for given in layout.structure.shared:
            if name := find_name(given, [*names, *each.formulas]):
                shared |= set(names_in(each.formulas.get(name, name))) & set(names) | {name}
            elif given.lower() == "all":
                shared |= set(names)
    return shared


def _without_x(layout: Layout, text: str) -> str:
    if X not in layout.covariates:
        return text
    return NAME.sub(lambda found: X_AS_COVARIATE if found[0] == X else found[0], text)


def _words(terms: Mapping[Family, _Terms], shared: set[str]) -> str:
    parts = [f"{family.name}: " * (len(terms) > 1) + in_words(family) for family in terms]
    formulas = (f"{n} = {text}" for each in terms.values() for n, text in each.formulas.items())
    parts += dict.fromkeys(formulas)
    return "; ".join(parts + [f"shared: {', '.join(sorted(shared))}"] * bool(shared))
