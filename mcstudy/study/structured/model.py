"""A [[model]] with groups, causes, coefficients or an acceleration."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.family import Family
from mcstudy.families.transforms.exposure import ACCELERATION
from mcstudy.formulas.keys import finite_number, shown, spelt
from mcstudy.models.declaration import Path, Scope, family_at, full_name, names_in, specify
from mcstudy.models.specification import Specification
from mcstudy.study.placing import placed
from mcstudy.study.vocabulary import Vocabulary
from mcstudy.symbolic.parser import NAME, find_name

KEYS = ("group", "cause", "coefficients", "acceleration")


class Declared(NamedTuple):
    specification: Specification
    values: dict[str, float]  # of its parameters
    formulas: dict[str, str]  # as written, by the full name of what each gives


def is_structured(table: Mapping[str, Any], family: Family | None) -> bool:
    """A family's own parameter may have one of these names."""
    own = family.parameters if family else {}
    return any(key.lower() in KEYS and not find_name(key, own) for key in table)


def read_structured(
    table: dict[str, Any], factors: dict[str, float], vocabulary: Vocabulary
) -> Declared:
    reader = _Reader(factors, vocabulary)
    reader.read((whole := Scope(),), table, {})
    signed = frozenset(name for name, value in reader.values.items() if value <= 0)
    specification = specify(whole, factors, signed)
    for name in factors.keys() & specification.parameters.keys():
        raise InputError(f".factors.{name} is a parameter of the model: rename the factor")
    return Declared(specification, specification.checked(reader.values), reader.formulas)


def checked_name(name: str, kind: str) -> str:
    if not NAME.fullmatch(name):
        raise InputError(
            f"a {kind} is named by letters, digits and _, with a letter first: rename {shown(name)}"
        )
    return name


class _Reader:
    def __init__(self, factors: dict[str, float], vocabulary: Vocabulary) -> None:
        self._factors, self._vocabulary = factors, vocabulary
        self.values: dict[str, float] = {}
        self.formulas: dict[str, str] = {}

    def read(self, path: Path, table: object, above: dict[str, float]) -> list[Family]:
        """Fills in the last scope, and returns the families at or below it. `above` has the
        parameters of the scopes above, which a number may be a formula in."""
        scope, given = path[-1], spelt(table, ("family", *KEYS), others=True)
        if "family" in given:
            with located(".family"):
                scope.family = self._vocabulary.family(given.pop("family"))
        with located(".coefficients"):
            for name, value in spelt(given.pop("coefficients", {}), (), others=True).items():
                scope.coefficients.append(checked_name(name, "coefficient"))
                with located(f".{name}"):
                    self.values[full_name(path, name)] = finite_number(value, self._factors)
        inner = self._inner(path, {k: given.pop(k) for k in ("group", "cause") if k in given})
        families = self._families(path, inner)
        names = dict.fromkeys(name for family in families for name in family.parameters)
        numbers = dict(above)
        for name, value in placed(given, [*names, "acceleration"], others=True).items():
            if name not in names and name != "acceleration":
                owners = " or ".join(dict.fromkeys(family.name for family in families))
                raise unknown(f"parameter of {owners}", name, names)
            with located(f".{name}"):
                self._declare(path, name if name in names else ACCELERATION, value, numbers)
        for child, own in inner:
            with located(f".{child.kind}.{child.name}"):
                self.read((*path, child), own, numbers)
        return families

    def _inner(self, path: Path, tables: dict[str, Any]) -> list[tuple[Scope, dict[str, Any]]]:
        if len(tables) > 1:
            raise InputError(
                ".cause stands beside group: put the causes inside each group, "
                "as in group.a.cause.wear = { scale = 2 }"
            )
        found = []
        for kind, table in tables.items():
            if path[-1].kind in (kind, "cause"):
                raise InputError(f".{kind} cannot stand inside a {path[-1].kind}: move it out")
            with located(f".{kind}"):
                members = spelt(table, (), others=True)
                if len(members) < 2:
                    raise InputError(f"name at least two, as in {kind}.first and {kind}.second")
                for name, own in members.items():
                    if find_name(name.swapcase(), members) not in (name, None):
                        raise InputError(f".{name} differs from another only in letter case")
                    with located(f".{name}"):
                        own = spelt(own, ("family", *KEYS), others=True)
                    found.append((Scope(checked_name(name, kind), kind), own))
        path[-1].inner = [scope for scope, _ in found]
        return found

    def _families(self, path: Path, inner: list[tuple[Scope, dict[str, Any]]]) -> list[Family]:
        def below(table: Any, family: Family | None, place: str) -> list[Family]:
            own = spelt(table, ("family", *KEYS), others=True) if isinstance(table, dict) else {}
            if "family" in own:
                with located(f"{place}.family"):
                    family = self._vocabulary.family(own["family"])
            causes = own.get("cause")
            if isinstance(causes, dict) and causes:
                return [
                    f for n, t in causes.items() for f in below(t, family, f"{place}.cause.{n}")
                ]
            if family is None:
                raise InputError(f'{place}.family is missing: write, say, family = "weibull"')
            return [family]

        each = [(own, f".{scope.kind}.{scope.name}") for scope, own in inner] or [({}, "")]
        return [family for own, place in each for family in below(own, family_at(path), place)]

    def _declare(self, path: Path, name: str, value: object, numbers: dict[str, float]) -> None:
        """A formula in numbers alone gives a true value. Any other is part of the model."""
        scope, known = path[-1], self._factors | self.values | numbers
        coefficients = {c for outer in path for c in outer.coefficients}
        if isinstance(value, str) and any(
            n in coefficients or not find_name(n, known) for n in names_in(value)
        ):
            scope.formulas[name] = self.formulas[full_name(path, name.lstrip("#"))] = value
        elif name == ACCELERATION:
            scope.formulas[name] = repr(finite_number(value, known))
            self.formulas[full_name(path, "acceleration")] = scope.formulas[name]
        else:
            scope.estimated.append(name)
            numbers[name] = self.values[full_name(path, name)] = finite_number(value, known)
