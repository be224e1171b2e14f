"""From the keys of a [[sample]] to its scheme: a function for each value of `censoring`."""

import math

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError
from mcstudy.families.domains import POSITIVE
from mcstudy.formulas.keys import Keys
from mcstudy.sampling.schemes import laws
from mcstudy.sampling.schemes.base import Scheme, never_failing
from mcstudy.sampling.schemes.hybrid import BinomialRemovals, Hybrid
from mcstudy.sampling.schemes.inspection import IntervalCensoring, ProgressiveTypeI
from mcstudy.sampling.schemes.keys import (
    TrueLaw,
    read_failures,
    read_removals,
    read_removals_at_times,
    read_shares,
    read_stop,
    read_time,
    read_times,
    sample_size,
)
from mcstudy.sampling.schemes.late_entry import LateEntry
from mcstudy.sampling.schemes.progressive import Progressive
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.schemes.ranked_sets import RankedSets
from mcstudy.sampling.schemes.records import Records
from mcstudy.sampling.stopping import StoppingRule

at_failure, at_time = StoppingRule.at_failure, StoppingRule.at_time


def _stopping_at(failures: int, n: int) -> np.ndarray:
    removals = np.zeros(failures)
    removals[-1] = n - failures
    return removals


def complete(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    return laws.read_entry(keys, n, population) if "entry" in keys else Progressive(np.zeros(n))


def type1(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    if ("time" in keys) == ("censored" in keys):
        raise InputError("give either time, or censored (the expected fraction)")
    censored = laws.read_censored(keys, population) if "censored" in keys else None
    if censored == 0:
        return complete(keys, population)
    if "entry" not in keys:
        time = population.time_at(-math.log(censored)) if censored else read_time(keys, population)
        return Hybrid(n, at_time(time))
    scheme = laws.read_entry(keys, n, population)

    def fraction(time: float) -> float:
        scheme.time = time
        return scheme.censored_fraction(population.family, population.params)

    if censored:
        laws.solve_for_fraction(fraction, POSITIVE, censored, "time")
    else:
        scheme.time = read_time(keys, population, positive=True)
    return scheme


def type2(keys: Keys, _: TrueLaw) -> Scheme:
    n = sample_size(keys)
    return Progressive(_stopping_at(read_failures(keys, n), n))


def double(keys: Keys, _: TrueLaw) -> Scheme:
    n = sample_size(keys)
    skipped, failures = keys.whole("skipped", low=0), read_failures(keys, n)
    if skipped >= failures:
        raise InputError(
            f".skipped is {skipped} but the test stops at failure {failures}: none is seen"
        )
    return Progressive(_stopping_at(failures, n), skipped)


def random(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    scheme: RandomCensoring | LateEntry
    if "entry" in keys:
        scheme = laws.read_entry(keys, n, population)
        scheme.censor, scheme.values = laws.read_censor(keys, population, 0.0)
    else:
        scheme = RandomCensoring(n, *laws.read_censor(keys, population, population.least))
    censored = laws.read_censored(keys, population) if "censored" in keys else None
    if censored == 0:
        return complete(keys, population)
    laws.complete_censor(scheme, population, censored)
    return scheme


def hybrid(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    if "failures" in keys:
        read_failures(keys, n)
    return Hybrid(n, read_stop(keys, population, n))


def hybrid1(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    rule = at_failure(read_failures(keys, n))
    return Hybrid(n, rule.earlier(at_time(read_time(keys, population))))


def hybrid2(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    rule = at_failure(read_failures(keys, n))
    return Hybrid(n, rule.later(at_time(read_time(keys, population))))


def _planned(
    keys: Keys, population: TrueLaw, removals: np.ndarray, until: float = math.inf
) -> Scheme:
    """A progressive plan, which ends at its last failure unless there is a `stop`."""
    m = len(removals)
    rule = read_stop(keys, population, m + int(removals[-1])) if "stop" in keys else at_failure(m)
    return Hybrid(keys.read["n"], rule, removals[:-1], until)


def progressive(keys: Keys, population: TrueLaw) -> Scheme:
    if "removal_probability" not in keys:
        removals = read_removals(keys)
        return _planned(keys, population, removals) if "stop" in keys else Progressive(removals)
    keys.refuse("removals", "cannot go with removal_probability")
    n = sample_size(keys)
    m = read_failures(keys, n)
    binomial = BinomialRemovals(m, keys.share("removal_probability", whole=True))
    return Hybrid(n, read_stop(keys, population, m) if "stop" in keys else at_failure(m), binomial)


def progressive_hybrid(keys: Keys, population: TrueLaw) -> Scheme:
    removals = read_removals(keys)
    rule = at_failure(len(removals)).earlier(at_time(read_time(keys, population)))
    return Hybrid(keys.read["n"], rule, removals[:-1])


def adaptive_progressive(keys: Keys, population: TrueLaw) -> Scheme:
    return _planned(keys, population, read_removals(keys), read_time(keys, population))


def first_failure(keys: Keys, _: TrueLaw) -> Scheme:
    groups = read_removals(keys) + 1
    size = keys.whole("group_size", high=limits.SAMPLE_SIZE)
    return Progressive(size * groups - 1, group_size=size)


def progressive_type1(keys: Keys, population: TrueLaw) -> Scheme:
    n, times = sample_size(keys), read_times(keys, population)
    removals = read_removals_at_times(keys, n, len(times))
    return ProgressiveTypeI(n, times, removals, np.zeros(len(removals)))


def interval(keys: Keys, population: TrueLaw) -> Scheme:
    n, times = sample_size(keys), read_times(keys, population)
    removals = shares = np.zeros(len(times) - 1)
    if "removals" in keys:
        keys.refuse("removed_share", "cannot go with removals")
        removals = read_removals_at_times(keys, n, len(times))
    elif "removed_share" in keys:
        shares = read_shares(keys, len(times))
    return IntervalCensoring(n, times, removals, shares)


def records(keys: Keys, population: TrueLaw) -> Scheme:
    n = sample_size(keys)
    kind = keys.note("kind", keys.choice("kind", ("upper", "lower"), "upper"))
    scheme = Records(
        n, keys.note("k", keys.whole("k", 1, high=limits.SAMPLE_SIZE)), kind == "lower"
    )
    law, params = population.family, population.params
    if not never_failing(law, params) and not scheme.fit_in_doubles(law, params):
        raise InputError(
            f".n is {n}, but so many {kind} records go further into the tail than 16 digits can "
            "follow: take fewer records or a larger k, or type the family by that tail's formula"
        )
    return scheme


def ranked_set(keys: Keys, _: TrueLaw) -> Scheme:
    size, cycles = keys.whole("set_size"), keys.note("cycles", keys.whole("cycles", 1))
    if (ranked := size * size * cycles) > limits.SAMPLE_SIZE:
        raise InputError(
            f"these sets have {ranked:,} units in all and the limit is {limits.SAMPLE_SIZE:,}: "
            "lower set_size or cycles"
        )
    if "n" in keys and (n := keys.whole("n")) != size * cycles:
        raise InputError(f".n is {n} but set_size times cycles is {size * cycles}: remove it")
    keys.note("n", size * cycles)
    return RankedSets(size, cycles)
