"""The schemes by name. To add one, write its builder and give it a line in SCHEMES."""

from collections.abc import Callable
from typing import NamedTuple

from mcstudy.errors import InputError
from mcstudy.formulas.keys import Keys
from mcstudy.sampling.schemes import builders
from mcstudy.sampling.schemes.base import Scheme, never_failing
from mcstudy.sampling.schemes.keys import NAMED_KEYS, TrueLaw, factors_of, sample_size

__all__ = ["NAMED_KEYS", "SCHEMES", "TrueLaw", "factors_of", "sample_size"]


class Entry(NamedTuple):
    description: str
    keys: tuple[str, ...]
    make: Callable[[Keys, TrueLaw], Scheme]

    def build(self, keys: Keys, population: TrueLaw) -> Scheme:
        """Refuses a test that might never end."""
        scheme = self.make(keys, population)
        if scheme.waits_for_failures and (
            cured := never_failing(population.family, population.params)
        ):
            raise InputError(
                f"a share of {cured:g} of the units never fail, so this test might never end: "
                'use type1, random or interval censoring, or a stop such as "min(x(10), 2)"'
            )
        return scheme


_REMOVALS = ("removals", "n", "failures")

SCHEMES = {
    "none": Entry("complete samples", ("n", "entry"), builders.complete),
    "type1": Entry(
        "Type-I: the test stops at a fixed time", ("n", "time", "censored", "entry"), builders.type1
    ),
    "type2": Entry(
        "Type-II: the test stops at a fixed number of failures", ("n", "failures"), builders.type2
    ),
    "double": Entry(
        "doubly Type-II: the first failures are also unseen",
        ("n", "skipped", "failures"),
        builders.double,
    ),
    "random": Entry(
        "random: each unit has an independent censoring time",
        ("n", "censor", "censored", "entry"),
        builders.random,
    ),
    "hybrid": Entry(
        "hybrid: stops by any rule of min, max, times and failures",
        ("n", "stop", "failures"),
        builders.hybrid,
    ),
    "hybrid1": Entry(
        "Type-I hybrid: stops at the earlier of a number of failures and a time",
        ("n", "failures", "time"),
        builders.hybrid1,
    ),
    "hybrid2": Entry(
        "Type-II hybrid: stops at the later of a number of failures and a time",
        ("n", "failures", "time"),
        builders.hybrid2,
    ),
    "progressive": Entry(
        "progressive Type-II: survivors are removed at each failure",
        (*_REMOVALS, "removal_probability", "stop"),
        builders.progressive,
    ),
    "progressive_type1": Entry(
        "progressive Type-I: survivors are removed at fixed times",
        ("n", "times", "removals"),
        builders.progressive_type1,
    ),
    "progressive_hybrid": Entry(
        "progressive hybrid: progressive Type-II, stopped early at a fixed time",
        (*_REMOVALS, "time"),
        builders.progressive_hybrid,
    ),
    "adaptive_progressive": Entry(
        "adaptive progressive: after a fixed time, no removals until the last failure",
        (*_REMOVALS, "time", "stop"),
        builders.adaptive_progressive,
    ),
    "first_failure": Entry(
        "progressive first-failure: only the first failure of each group is seen",
        (*_REMOVALS, "group_size"),
        builders.first_failure,
    ),
    "interval": Entry(
        "interval: failures are counted between inspections",
        ("n", "times", "removals", "removed_share"),
        builders.interval,
    ),
    "records": Entry(
        "records: the first upper or lower k-records", ("n", "kind", "k"), builders.records
    ),
    "ranked_set": Entry(
        "ranked sets: the i-th smallest of the i-th set",
        ("set_size", "cycles", "n"),
        builders.ranked_set,
    ),
}
