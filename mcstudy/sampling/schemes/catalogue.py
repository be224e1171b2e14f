"""The schemes by name. To add one, write its builder and give it a line in SCHEMES."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.families.catalogue import built_in
from mcstudy.families.family import Family
from mcstudy.families.validity import check_distribution, parameter_values
from mcstudy.formulas.keys import Keys, finite_number, spelt
from mcstudy.sampling.removals import format_removals, parse_removals
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.hybrid import BinomialRemovals, Hybrid
from mcstudy.sampling.schemes.inspection import ProgressiveTypeI
from mcstudy.sampling.schemes.progressive import Progressive
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.stopping import StoppingRule


@dataclass(frozen=True)
class TrueLaw:
    """What is put on test. Some keys, such as `censored`, mean nothing without it."""

    family: Family
    params: np.ndarray  # one row
    find: Callable[[str], Family]


def sample_size(keys: Keys) -> int:
    n = keys.factors["n"] = keys.whole("n", high=limits.SAMPLE_SIZE)
    return n


def _failures(keys: Keys, n: int) -> int:
    if (failures := keys.whole("failures")) > n:
        raise InputError(f".failures is {failures} but n is {n}")
    return failures


def _stopping_at(failures: int, n: int) -> np.ndarray:
    removals = np.zeros(failures)
    removals[-1] = n - failures
    return removals


def _removals(keys: Keys) -> np.ndarray:
    """Also notes the n and the failures that follow, which the study may state as a check."""
    given = keys.raw("removals")
    with located(".removals"):
        removals = parse_removals(given)
    for key, implied in (("n", int(removals.sum()) + len(removals)), ("failures", len(removals))):
        if key in keys and (stated := keys.whole(key)) != implied:
            raise InputError(f".{key} is {stated} but the removals make it {implied}")
        keys.note(key, implied)
    keys.note("removals", format_removals(removals))
    return removals


def _time(keys: Keys, population: TrueLaw) -> float:
    return keys.number("time", above=0 if population.family.law.lower.low >= 0 else -math.inf)


def _complete(keys: Keys, _: TrueLaw) -> Scheme:
    return Progressive(np.zeros(sample_size(keys)))


def _type1(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    if ("time" in keys) == ("censored" in keys):
        raise InputError("give either time, or censored (the expected fraction)")
    if "time" in keys:
        return Hybrid(n, StoppingRule.at_time(_time(keys, population)))
    if not (censored := keys.share("censored")):
        return Progressive(np.zeros(n))
    time = population.family.time_at(population.params, np.array([[-math.log(censored)]]))
    return Hybrid(n, StoppingRule.at_time(float(time[0, 0])))


def _type2(keys: Keys, _: TrueLaw) -> Scheme:
    n = sample_size(keys)
    return Progressive(_stopping_at(_failures(keys, n), n))


def _double(keys: Keys, _: TrueLaw) -> Scheme:
    n = sample_size(keys)
    skipped, failures = keys.whole("skipped", low=0), _failures(keys, n)
    if skipped >= failures:
        raise InputError(
            f".skipped is {skipped} but the test stops at failure {failures}: none is seen"
        )
    return Progressive(_stopping_at(failures, n), skipped)


def _hybrid1(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    return Hybrid(
        n,
        StoppingRule.at_failure(_failures(keys, n)).earlier(
            StoppingRule.at_time(_time(keys, population))
        ),
    )


def _hybrid2(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    failures = _failures(keys, n)
    return Hybrid(
        n, StoppingRule.at_failure(failures).later(StoppingRule.at_time(_time(keys, population)))
    )


def _progressive(keys: Keys, _: TrueLaw) -> Scheme:
    if "removal_probability" not in keys:
        return Progressive(_removals(keys))
    keys.refuse("removals", "cannot go with removal_probability")
    n = sample_size(keys)
    m = _failures(keys, n)
    return Hybrid(
        n,
        StoppingRule.at_failure(m),
        BinomialRemovals(m, keys.share("removal_probability", whole=True)),
    )


def _progressive_type1(keys: Keys, population: TrueLaw) -> Scheme:
    n, given, planned = sample_size(keys), keys.raw("times"), keys.raw("removals")
    with located(".times"):
        times = np.array(
            [
                finite_number(t, keys.factors)
                for t in (given if isinstance(given, list) else [given])
            ]
        )
        if (
            not len(times)
            or (np.diff(times) <= 0).any()
            or times[0] <= 0 <= population.family.law.lower.low
        ):
            raise InputError("give positive times in ascending order, as in [0.5, 1, 2]")
    with located(".removals"):
        removals = parse_removals(planned)
        if len(removals) not in (len(times), len(times) - 1):
            raise InputError(
                f"there are {len(removals)} for {len(times)} times: give one for each but the last"
            )
        if removals.sum() > n:
            raise InputError(f"they add up to {removals.sum():.0f} but n is {n}")
    keys.note("times", ", ".join(repr(t).removesuffix(".0") for t in times.tolist()))
    keys.note("removals", format_removals(removals))
    return ProgressiveTypeI(n, times, removals[: len(times) - 1], np.zeros(len(times) - 1))


def _progressive_hybrid(keys: Keys, population: TrueLaw) -> Scheme:
    removals, time = _removals(keys), StoppingRule.at_time(_time(keys, population))
    return Hybrid(
        keys.read["n"], StoppingRule.at_failure(len(removals)).earlier(time), removals[:-1]
    )


def _adaptive(keys: Keys, population: TrueLaw) -> Scheme:
    removals, time = _removals(keys), _time(keys, population)
    return Hybrid(keys.read["n"], StoppingRule.at_failure(len(removals)), removals[:-1], time)


def factors_of(keys: Keys) -> dict[str, Any]:
    """What was read, as tables show it: with a pattern's name, and a rule as it was written."""
    factors: dict[str, Any] = {}
    for key, value in keys.read.items():
        if key in NAMED_KEYS and isinstance(named := keys.raw(key), dict):
            factors["scheme"] = next(iter(named))
        factors[key] = " ".join(str(keys.raw(key)).split()) if key == "stop" else value
    return factors


def _first_failure(keys: Keys, _: TrueLaw) -> Scheme:
    groups = _removals(keys) + 1
    size = keys.whole("group_size", high=limits.SAMPLE_SIZE)
    return Progressive(size * groups - 1)


def _random(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    if "censor" not in keys and "censored" not in keys:
        raise InputError(
            'give censored (the expected fraction), or censor = { family = "...", ... }'
        )
    if "censor" in keys:
        with located(".censor"):
            censor, values = _stated_law(keys, population)
    else:
        censor, values = _default_law(population)
    scheme = RandomCensoring(n, censor, values)
    if "censored" in keys:
        if not (censored := keys.share("censored")):
            return Progressive(np.zeros(n))
        _solve_for_fraction(scheme, population, censored)
    with located(".censor"):
        scheme.values = parameter_values(censor, scheme.values)
        check_distribution(censor, scheme.values)
    return scheme


def _stated_law(keys: Keys, population: TrueLaw) -> tuple[Family, dict[str, float]]:
    given = spelt(keys.raw("censor"), ["family", "parameters"], others=True)
    if not isinstance(name := given.pop("family", None), str):
        raise InputError('name its family, as in { family = "exponential", scale = 3 }')
    censor = population.find(name)
    given |= spelt(given.pop("parameters", {}), [], others=True)
    for key, value in given.items():
        with located(f".{key}"):
            given[key] = finite_number(value, keys.factors)
    values = parameter_values(censor, given, complete=False)
    keys.note("censor", censor.name)
    keys.read |= {f"censor_{key}": value for key, value in values.items()}
    return censor, values


def _default_law(population: TrueLaw) -> tuple[Family, dict[str, float]]:
    """Exponential censoring times, from the lower end of the lifetimes."""
    lower = float(population.family.support(population.params)[0, 0])
    if lower == -math.inf:
        raise InputError(".censor is needed for a family on the whole line: name its family")
    return (
        (built_in("exponential2"), {"location": lower}) if lower else (built_in("exponential"), {})
    )


def _solve_for_fraction(scheme: RandomCensoring, population: TrueLaw, censored: float) -> None:
    from scipy.optimize import brentq

    missing = [name for name in scheme.censor.parameters if name not in scheme.values]
    if len(missing) != 1:
        raise InputError(
            "with censored, leave out exactly one parameter of censor: it is solved for"
        )
    domain = scheme.censor.parameters[missing[0]]

    def excess(u: float) -> float:
        scheme.values[missing[0]] = domain.at(u)
        return scheme.censored_fraction(population.family, population.params) - censored

    for reach in (4, 16, 64, 256):
        if excess(-reach) * excess(reach) < 0:
            excess(brentq(excess, -reach, reach, xtol=1e-13))
            return
    raise InputError(
        f".censored is {censored:g}, which no value of the censor's {missing[0]} gives"
    )


class Entry(NamedTuple):
    description: str
    keys: tuple[str, ...]
    build: Callable[[Keys, TrueLaw], Scheme]


NAMED_KEYS = ("removals", "removed_share")  # a table of these is an axis: the factor `scheme`
_REMOVALS = ("removals", "n", "failures")

SCHEMES = {
    "none": Entry("complete samples", ("n",), _complete),
    "type1": Entry("Type-I: the test stops at a fixed time", ("n", "time", "censored"), _type1),
    "type2": Entry(
        "Type-II: the test stops at a fixed number of failures", ("n", "failures"), _type2
    ),
    "double": Entry(
        "doubly Type-II: the first failures are also unseen", ("n", "skipped", "failures"), _double
    ),
    "random": Entry(
        "random: each unit has an independent censoring time", ("n", "censor", "censored"), _random
    ),
    "hybrid1": Entry(
        "Type-I hybrid: stops at the earlier of a number of failures and a time",
        ("n", "failures", "time"),
        _hybrid1,
    ),
    "hybrid2": Entry(
        "Type-II hybrid: stops at the later of a number of failures and a time",
        ("n", "failures", "time"),
        _hybrid2,
    ),
    "progressive": Entry(
        "progressive Type-II: survivors are removed at each failure",
        (*_REMOVALS, "removal_probability"),
        _progressive,
    ),
    "progressive_type1": Entry(
        "progressive Type-I: survivors are removed at fixed times",
        ("n", "times", "removals"),
        _progressive_type1,
    ),
    "progressive_hybrid": Entry(
        "progressive hybrid: progressive Type-II, stopped early at a fixed time",
        (*_REMOVALS, "time"),
        _progressive_hybrid,
    ),
    "adaptive_progressive": Entry(
        "adaptive progressive: after a fixed time, no removals until the last failure",
        (*_REMOVALS, "time"),
        _adaptive,
    ),
    "first_failure": Entry(
        "progressive first-failure: only the first failure of each group is seen",
        (*_REMOVALS, "group_size"),
        _first_failure,
    ),
}
