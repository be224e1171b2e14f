"""What the user asked of a fit, checked before any data are read."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mcstudy import limits
from mcstudy.data.inputs import user_path
from mcstudy.errors import InputError, located, unknown
from mcstudy.families.catalogue import BUILT_IN
from mcstudy.families.family import Family
from mcstudy.formulas.keys import Keys, find_choice, shown, spelt
from mcstudy.realdata.fitting.method import Choice
from mcstudy.realdata.fitting.structured.request import Structure
from mcstudy.study.estimands import read_formulas
from mcstudy.study.reading import plain, read_study
from mcstudy.study.vocabulary import Vocabulary
from mcstudy.symbolic.parser import find_name

_USUAL_FAMILIES = ("exponential", "weibull", "gamma", "lognormal", "loglogistic")


def read_definitions(define: object) -> tuple[dict[str, Any], Vocabulary]:
    """The [family.NAME] tables of a TOML file or a dict, and the families then on offer."""
    if define is None:
        return {}, Vocabulary({}, {})
    if isinstance(define, str | os.PathLike):
        place = os.fspath(define)
        tables = spelt(read_study(user_path(define))[0], ["family"], others=True)
        if "family" not in tables:
            raise InputError(f"{place} defines no family: add a [family.NAME] table")
    elif isinstance(define, Mapping):
        place, tables = "define", plain(define)
    else:
        raise InputError("define is the path of a TOML file, or a dict of families by name")
    tables = tables.get("family", tables)
    with located(place):
        return tables, Vocabulary(tables, {})


@dataclass(frozen=True)
class Request:
    families: tuple[Family, ...]
    definitions: dict[str, Any]
    vocabulary: Vocabulary
    method: Choice
    known: dict[str, dict[str, Any]]  # by family, then by parameter
    formulas: dict[str, str]  # the estimands beyond the parameters
    level: float
    seed: int
    resamples: int  # for the p-values of the tests of fit; 0 for none
    structure: Structure | None
    own_families: dict[str, Family]  # of some groups or causes


def read_request(
    family: object,
    method: Choice,
    define: object,
    known: object,
    estimands: object,
    numbers: Mapping[str, Any],
    structure: Structure | None,
) -> Request:
    """`numbers` has level, seed and p_values."""
    definitions, vocabulary = read_definitions(define)
    family, own = _without_own(plain(family) if family is not None else None)
    if own and not structure:
        raise InputError("--family VALUE=FAMILY is for a group or a cause: add --group or --cause")
    own_families = {label: _family(name, definitions, vocabulary) for label, name in own.items()}
    named = family if family is not None else list(definitions or _usual_families(method))
    families = _families(named, definitions, vocabulary)
    if family is None and method.assumes_no_family:  # any family that starts at 0 reads the data
        families = (replace(vocabulary.family("exponential"), name=method.name),)
    if structure:
        structure.check([*families, *own_families.values()])
    with located("known"):
        held = _known(plain(known or {}), families, any_name=bool(structure))
    with located("estimands"):
        formulas = read_formulas(plain(estimands or []))
    try:
        keys = Keys(plain(numbers), numbers)
        level, seed = keys.number("level", 0.95, 0, 1), keys.whole("seed", 0, low=0)
        asked = keys.raw("p_values", 0)
        resamples = 1000 if asked is True else asked and keys.whole("p_values", 0, 20, limits.DRAWS)
    except InputError as error:
        raise InputError(str(error).removeprefix(".")) from None
    return Request(
        families,
        definitions,
        vocabulary,
        method,
        held,
        formulas,
        level,
        seed,
        resamples,
        structure,
        own_families,
    )


def _without_own(given: object) -> tuple[object, dict[str, object]]:
    """The families for all; and by its value, the family of a group or a cause."""
    rest: list[object] = []
    own: dict[str, object] = {}
    for item in given if isinstance(given, list) else [given]:
        for part in item.split(",") if isinstance(item, str) else [item]:
            if isinstance(part, dict):
                own |= part
            elif isinstance(part, str) and "=" in part:
                label, _, name = part.rpartition("=")
                own[label.strip()] = name.strip()
            else:
                rest.append(part)
    return (rest or None) if own else given, own


def _usual_families(method: Choice) -> tuple[str, ...]:
    if method.among("region"):
        return ("exponential2",)
    return ("exponential", "exponential2") if method.is_joint else _USUAL_FAMILIES


def _families(
    given: object, definitions: dict[str, Any], vocabulary: Vocabulary
) -> tuple[Family, ...]:
    found: list[Family] = []
    for item in given if isinstance(given, list) else [given]:
        for name in item.split(",") if isinstance(item, str) else [item]:
            if str(name).strip().lower() == "all" and not find_name("all", definitions):
                times = [key for key, table in BUILT_IN.items() if table.get("support") != [0, 1]]
                every = map(vocabulary.family, [*definitions, *times])
                found += [family for family in every if not family.fixed]
            else:
                found.append(_family(name, definitions, vocabulary))
    if not found:
        raise InputError('name at least one family, such as "weibull"')
    return tuple({family.name: family for family in found}.values())


def _family(name: object, definitions: dict[str, Any], vocabulary: Vocabulary) -> Family:
    try:
        return vocabulary.family(name)
    except InputError as error:
        if definitions:
            raise
        raise InputError(
            f"{error}\nFor a family of your own, give its file with --define"
        ) from None


def _known(
    given: object, families: tuple[Family, ...], any_name: bool
) -> dict[str, dict[str, Any]]:
    """A value holds for every family with that parameter; FAMILY.PARAMETER, for one. With
    `any_name`, the data will decide what the parameters are called."""
    if not isinstance(given, dict):
        raise InputError(f"found {shown(given)}: give each with its value, as in {{'shape': 2}}")
    held: dict[str, dict[str, Any]] = {family.name: {} for family in families}
    for key in sorted(given, key=lambda key: "." in key):
        owner, _, name = key.strip().rpartition(".")
        chosen = find_choice("family", owner, held) if owner else None
        among = [family for family in families if chosen in (None, family.name)]
        spellings = {f.name: name if any_name else find_name(name, f.parameters) for f in among}
        if not any(spellings.values()):
            raise unknown("parameter", name, dict.fromkeys(p for f in among for p in f.parameters))
        for family_name, spelling in spellings.items():
            if spelling:
                held[family_name][spelling] = given[key]
    return held
