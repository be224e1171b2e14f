"""Reads the keys that several schemes share: sizes, removals, times and stopping rules."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.families.family import Family
from mcstudy.formulas.keys import Keys, finite_number, shown
from mcstudy.formulas.numbers import number
from mcstudy.sampling.removals import even_removals, format_removals, parse_removals
from mcstudy.sampling.schemes.base import LifetimeLaw
from mcstudy.sampling.stopping import StoppingRule, parse_rule
from mcstudy.symbolic.parser import find_name

NAMED_KEYS = ("removals", "removed_share")  # a table of these is an axis: the factor `scheme`


@dataclass(frozen=True)
class TrueLaw:
    """What is put on test. Some keys, such as `censored`, mean nothing without it."""

    family: LifetimeLaw
    params: np.ndarray  # one row
    find: Callable[[str], Family]

    @property
    def least(self) -> float:
        return float(self.family.support(self.params)[0, 0])

    def time_at(self, hazard: float) -> float:
        return float(self.family.time_at(self.params, np.array([[hazard]]))[0, 0])

    def quantile(self, p: float) -> float:
        if not 0 < p < 1:
            raise InputError(f"quantile({p:g}) needs a probability between 0 and 1")
        if (time := self.time_at(-math.log1p(-p))) == math.inf:
            raise InputError(f"quantile({p:g}) is infinite: take a smaller probability")
        return time


def factors_of(keys: Keys) -> dict[str, Any]:
    """What was read, as tables show it: with a pattern's name, and a rule as it was written."""
    factors: dict[str, Any] = {}
    for key, value in keys.read.items():
        if key in NAMED_KEYS and isinstance(named := keys.raw(key), dict):
            factors["scheme"] = next(iter(named))
        factors[key] = " ".join(str(keys.raw(key)).split()) if key == "stop" else value
    return factors


def _offer(keys: Keys, **values: float) -> None:
    """To later formulas, under each name that the model has not taken."""
    keys.factors |= {k: v for k, v in values.items() if find_name(k, keys.factors) is None}


def _mentions(text: object, *names: str) -> bool:
    return isinstance(text, str) and bool(re.search(rf"\b({'|'.join(names)})\b", text, re.I))


def sample_size(keys: Keys) -> int:
    n = keys.factors["n"] = keys.whole("n", high=limits.SAMPLE_SIZE)
    return n


def read_failures(keys: Keys, n: int) -> int:
    if (failures := keys.whole("failures")) > n:
        raise InputError(f".failures is {failures} but n is {n}")
    _offer(keys, failures=failures, m=failures)
    return failures


def pattern_of(keys: Keys, key: str) -> Any:
    """The key's value, without the name that it may have."""
    if isinstance(given := keys.raw(key), dict) and len(given) == 1:
        return next(iter(given.values()))
    return given


def read_removals(keys: Keys) -> np.ndarray:
    """Also notes the n and the failures that follow, which the study may state as a check."""
    given, factors = pattern_of(keys, "removals"), dict(keys.factors)
    if "n" in keys:
        factors["n"] = keys.whole("n", high=limits.SAMPLE_SIZE)
        _offer(keys, n=factors["n"])
    if "failures" in keys:
        factors["failures"] = read_failures(keys, keys.read.get("n", limits.SAMPLE_SIZE))
        factors.setdefault("m", factors["failures"])
    even = isinstance(given, str) and given.strip().lower() == "even"
    for key, name in (("n", "n"), ("failures", "m")):
        if key not in keys and (even or (_mentions(given, name) and name not in factors)):
            raise InputError(f".{key} is missing, and the removals {shown(given)} need it: add it")
    with located(".removals"):
        removals = (
            even_removals(keys.read["n"], keys.read["failures"])
            if even
            else parse_removals(given, factors)
        )
    n, m = int(removals.sum()) + len(removals), len(removals)
    for key, implied in (("n", n), ("failures", m)):
        if (stated := keys.read.pop(key, implied)) != implied:
            raise InputError(
                f".{key} is {stated} but the removals make it {implied}: "
                f"they are {shown(format_removals(removals))}"
            )
        keys.note(key, implied)
    keys.note("removals", format_removals(removals))
    _offer(keys, n=n, failures=m, m=m)
    return removals


def _time(given: object, keys: Keys, population: TrueLaw) -> float:
    """A number, or a formula that may also use the lifetimes' quantile(p)."""
    if _mentions(given, "quantile"):
        given = number(str(given), keys.factors, {"quantile": population.quantile})
    return finite_number(given, keys.factors)


def read_time(keys: Keys, population: TrueLaw, positive: bool = False) -> float:
    given = keys.raw("time")
    if _mentions(given, "quantile"):
        with located(".time"):
            given = _time(given, keys, population)
    above = 0 if positive or population.least >= 0 else -math.inf
    time = Keys({"time": given}, ["time"], keys.factors).number("time", above=above)
    _offer(keys, time=keys.note("time", time))
    return time


def read_times(keys: Keys, population: TrueLaw) -> np.ndarray:
    given = keys.raw("times")
    with located(".times"):
        times = [_time(t, keys, population) for t in (given if type(given) is list else [given])]
        if not times or (np.diff(times) <= 0).any() or times[0] <= 0 <= population.least:
            raise InputError("give positive times in ascending order, as in [0.5, 1, 2]")
    keys.note("times", ", ".join(repr(t).removesuffix(".0") for t in times))
    return np.array(times)


def read_stop(keys: Keys, population: TrueLaw, sure_failures: int) -> StoppingRule:
    """`sure_failures` is how many every test would give, were it never stopped."""
    given = keys.raw("stop")

    def rank(formula: str) -> int:
        value = finite_number(formula, keys.factors)
        if not math.isclose(value, whole := round(value), abs_tol=1e-9) or whole < 1:
            raise InputError(
                f"x({formula}) is x({value:g}) but failures count 1, 2, 3: "
                "round a formula with floor() or ceil()"
            )
        if whole > sure_failures:
            raise InputError(
                f"x({whole}) may never come, since a test may have only {sure_failures} failures: "
                "name an earlier one"
            )
        return whole

    def time(formula: object) -> float:
        if (value := _time(formula, keys, population)) <= 0 <= population.least:
            raise InputError(f"the time {shown(formula)} is {value:g} but must be above 0")
        return value

    with located(".stop"):
        text = isinstance(given, str)
        rule = parse_rule(given, rank, time) if text else StoppingRule.at_time(time(given))
    if keys.read.keys() == {"n", "failures"} and not _mentions(given, "m", "failures"):
        raise InputError(".failures is not used by stop: write x(m) there, or remove it")
    keys.note("stop", str(rule))
    return rule


def _for_each_time(values: np.ndarray, times: int) -> np.ndarray:
    if len(values) not in (times, times - 1):
        raise InputError(
            f"there are {len(values)} for {times} times: give one for each but the last"
        )
    return values[: times - 1]


def read_removals_at_times(keys: Keys, n: int, times: int) -> np.ndarray:
    """In a pattern, m is the number of times."""
    given = pattern_of(keys, "removals")
    with located(".removals"):
        if isinstance(given, str) and given.strip().lower() == "even":
            raise InputError('"even" needs a fixed number of failures: write, say, "2*(m-1)"')
        removals = parse_removals(given, {"m": times} | keys.factors)
        used = _for_each_time(removals, times)
        if removals.sum() > n:
            raise InputError(f"they add up to {removals.sum():.0f} but n is {n}")
    keys.note("removals", format_removals(removals))
    return used


def read_shares(keys: Keys, times: int) -> np.ndarray:
    """One share stands for all the times."""
    given = pattern_of(keys, "removed_share")
    with located(".removed_share"):
        shares = [
            finite_number(s, keys.factors) for s in (given if type(given) is list else [given])
        ]
        if not all(0 <= share <= 1 for share in shares):
            raise InputError("give fractions from 0 to 1, as in 0.2 or [0.25, 0, 0.5]")
        single = len(shares) == 1
        used = np.repeat(shares, times - 1) if single else _for_each_time(np.array(shares), times)
    written = ", ".join(repr(share).removesuffix(".0") for share in shares)
    keys.note("removed_share", shares[0] if single else written)
    return used
