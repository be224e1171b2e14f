"""What the user asked for with --group, --shared, --cause, --formula and --steps."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.families.family import Family
from mcstudy.formulas.keys import shown
from mcstudy.models.declaration import names_in
from mcstudy.realdata.reading.profiles import Profiles, read_profiles
from mcstudy.realdata.reading.request import several
from mcstudy.symbolic.parser import find_name

ACCELERATION_KEY = "acceleration"
_EXAMPLE = '"scale=exp(a + b*log(volts))"'


@dataclass(frozen=True)
class Structure:
    group: str | None
    shared: tuple[str, ...]
    formulas: dict[str, str]  # by PARAMETER or FAMILY.PARAMETER, as typed
    profiles: Profiles | None

    @property
    def names(self) -> list[str]:
        """Those in the formulas that the steps do not give."""
        given = self.profiles.covariates if self.profiles else {}
        return [name for name in _names(self.formulas) if name not in given]

    @property
    def carried(self) -> list[str]:
        return [c for c in (self.group, self.profiles and self.profiles.selector) if c]

    def formulas_of(self, family: Family) -> dict[str, str]:
        """By its parameters' own spelling. One for FAMILY.PARAMETER comes before one for all."""
        found = {}
        for target in sorted(self.formulas, key=lambda target: "." in target):
            owner, _, name = target.rpartition(".")
            own = find_name(name, family.parameters) or find_name(name, [ACCELERATION_KEY])
            if own and owner.lower() in ("", family.name.lower()):
                found[own] = self.formulas[target]
        return found

    def check(self, families: Collection[Family]) -> None:
        """Each formula must be for a parameter of some family."""
        for target, text in self.formulas.items():
            alone = Structure(None, (), {target: text}, None)
            if not any(map(alone.formulas_of, families)):
                names = dict.fromkeys(name for family in families for name in family.parameters)
                error = unknown("parameter", target, [*names, ACCELERATION_KEY])
                raise InputError(f"--formula: {error}")


def read_structure(
    group: Any, shared: Any, cause: Any, formula: Any, steps: Any, **of_files: Any
) -> Structure | None:
    """None for one plain population. `of_files` has the encoding and the decimal mark."""
    if not isinstance(group, str | int | None):
        raise InputError("group names one column: join several into one, or use a formula")
    formulas = _formulas(formula)
    held = tuple(name.strip() for item in several(shared) for name in str(item).split(","))
    if held and group is None and cause is None:
        raise InputError("--shared says what groups or causes have in common: add --group COLUMN")
    if steps is not None and not formulas:
        raise InputError(f"--steps needs to know what the stress does: add --formula {_EXAMPLE}")
    if group is None and cause is None and not formulas:
        return None
    if group is not None and group == cause:
        raise InputError("--group and --cause name the same column: keep one")
    profiles = None if steps is None else read_profiles(steps, _names(formulas), **of_files)
    return Structure(None if group is None else str(group), held, formulas, profiles)


def _names(formulas: Mapping[str, str]) -> list[str]:
    return list(dict.fromkeys(name for text in formulas.values() for name in names_in(text)))


def _formulas(given: Any) -> dict[str, str]:
    texts = [f"{k}={v}" for k, v in given.items()] if isinstance(given, Mapping) else several(given)
    formulas: dict[str, str] = {}
    for text in texts:
        if not (found := re.fullmatch(r"\s*([\w.]+)\s*=\s*(\S.*?)\s*", str(text), re.DOTALL)):
            raise InputError(f"--formula {shown(text)}: write PARAMETER=FORMULA, as in {_EXAMPLE}")
        if found[1].lower() in map(str.lower, formulas):
            raise InputError(f"--formula gives {found[1]} twice: remove one")
        if re.search(r"(?<![\w.])e(?!\w|\s*(\^|\*\*))", found[2]):
            raise InputError(
                f"--formula {shown(text)}: e is Euler's number, so give a coefficient or a column "
                "another name; for the number itself, write exp(1)"
            )
        formulas[found[1]] = found[2]
    return formulas
