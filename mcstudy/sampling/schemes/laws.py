"""Reads the laws of censoring times and of ages of entry, and solves for a censored fraction."""

import math
from collections.abc import Callable

from mcstudy.errors import InputError, located
from mcstudy.families.catalogue import built_in
from mcstudy.families.domains import Domain
from mcstudy.families.family import Family
from mcstudy.families.validity import check_distribution, parameter_values
from mcstudy.formulas.keys import Keys, finite_number, spelt
from mcstudy.sampling.schemes.base import never_failing
from mcstudy.sampling.schemes.keys import TrueLaw
from mcstudy.sampling.schemes.late_entry import LateEntry
from mcstudy.sampling.schemes.random import RandomCensoring

Stated = tuple[Family, dict[str, float]]

# Half-widths of the brackets tried, on the line to which a parameter's range is mapped.
_REACHES = (4, 16, 64, 256)
_ROOT_TOLERANCE = 1e-13  # the solution fixes the samples, so it is found nearly to the last digit


def _stated_law(keys: Keys, key: str, population: TrueLaw) -> Stated:
    given = spelt(keys.raw(key), ["family", "parameters"], others=True)
    if not isinstance(name := given.pop("family", None), str):
        raise InputError('name its family, as in { family = "exponential", scale = 3 }')
    family = population.find(name)
    given |= spelt(given.pop("parameters", {}), [], others=True)
    for parameter, value in given.items():
        with located(f".{parameter}"):
            given[parameter] = finite_number(value, keys.factors)
    values = parameter_values(family, given, complete=False)
    keys.note(key, family.name)
    keys.read |= {f"{key}_{parameter}": value for parameter, value in values.items()}
    return family, values


def _checked(family: Family, values: dict[str, float]) -> dict[str, float]:
    values = parameter_values(family, values)
    check_distribution(family, values)
    return values


def read_entry(keys: Keys, n: int, population: TrueLaw) -> LateEntry:
    """With units followed until they fail."""
    with located(".entry"):
        family, values = _stated_law(keys, "entry", population)
        params = family.matrix(values := _checked(family, values))
        youngest = family.support(params)[0, 0]
        if youngest < 0 <= population.least:
            raise InputError(f"{family.name} gives negative ages: take a family of positive times")
        if youngest >= population.family.support(population.params)[1, 0]:
            raise InputError("no unit lives to any of these ages: take earlier ones")
        if never_failing(family, params):
            raise InputError(f"{family.name} gives infinite ages: take a family with no cure")
    return LateEntry(n, family, values)


def read_censor(keys: Keys, population: TrueLaw, start: float) -> Stated:
    """By default, exponential censoring times from `start`."""
    if "censor" in keys:
        with located(".censor"):
            return _stated_law(keys, "censor", population)
    if "censored" not in keys:
        raise InputError(
            'give censored (the expected fraction), or censor = { family = "...", ... }'
        )
    if start == -math.inf:
        raise InputError(".censor is needed for a family on the whole line: name its family")
    return (
        (built_in("exponential2"), {"location": start}) if start else (built_in("exponential"), {})
    )


def read_censored(keys: Keys, population: TrueLaw) -> float:
    censored, cured = keys.share("censored"), never_failing(population.family, population.params)
    if cured and censored <= cured:
        raise InputError(
            f".censored is {censored:g}, but a share of {cured:g} never fail: ask for more"
        )
    return censored


def solve_for_fraction(
    fraction: Callable[[float], float], domain: Domain, censored: float, what: str
) -> None:
    """Brent's method. `fraction` takes up the value that it is given, and is left at the root."""
    from scipy.optimize import brentq

    def excess(u: float) -> float:
        return fraction(domain.at(u)) - censored

    for reach in _REACHES:
        if excess(-reach) * excess(reach) < 0:
            excess(brentq(excess, -reach, reach, xtol=_ROOT_TOLERANCE))
            return
    raise InputError(f".censored is {censored:g}, which no value of {what} gives")


def complete_censor(
    scheme: RandomCensoring | LateEntry, population: TrueLaw, censored: float | None
) -> None:
    """Solves for the parameter that was left out, if a fraction is given, and checks the law."""
    censor = scheme.censor
    assert censor
    if censored:
        missing = [name for name in censor.parameters if name not in scheme.values]
        if len(missing) != 1:
            raise InputError(
                "with censored, leave out exactly one parameter of censor: it is solved for"
            )

        def fraction(value: float) -> float:
            scheme.values[missing[0]] = value
            return scheme.censored_fraction(population.family, population.params)

        what = f"the censor's {missing[0]}"
        solve_for_fraction(fraction, censor.parameters[missing[0]], censored, what)
    with located(".censor"):
        scheme.values = _checked(censor, scheme.values)
        params = censor.matrix(scheme.values)
        if isinstance(scheme, LateEntry) and censor.support(params)[0, 0] < 0:
            raise InputError("its times count from entry: take a family of positive times")
        if never_failing(censor, params) and never_failing(population.family, population.params):
            raise InputError("some units would neither fail nor be censored: take one with no cure")
