"""The covariates of one group of a [[sample]]: constant, in steps, or drawn for each unit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, located, unknown
from mcstudy.families.family import Family
from mcstudy.families.validity import check_distribution, parameter_values
from mcstudy.formulas.keys import finite_number, spelt
from mcstudy.models.specification import Arm, Levels
from mcstudy.study.vocabulary import Vocabulary

_CENTRAL = 0.1, 0.9  # the quantiles of a drawn covariate between which its working points lie
_CANDIDATE_POINTS = 32


@dataclass
class Stresses:
    levels: dict[str, float] = field(default_factory=dict)
    drawn: dict[str, tuple[Family, dict[str, float]]] = field(default_factory=dict)
    steps: tuple[Levels, ...] = ((),)
    times: tuple[float, ...] = ()  # of the changes,
    failures: tuple[int, ...] = ()  # or the failures that bring them

    def arm(self, group: str) -> Arm:
        columns = self.typical(_CANDIDATE_POINTS, *_CENTRAL)
        points = zip(*np.broadcast_arrays(*(c[0].tolist() for c in columns.values())), strict=True)
        found = tuple(tuple(zip(columns, map(float, point), strict=True)) for point in points)
        return Arm(group, self.steps, found or ((),))

    def typical(self, count: int, low: float = 0.0, high: float = 1.0) -> dict[str, np.ndarray]:
        """(1, count or 1) for each: evenly spread quantiles, paired by a Kronecker sequence."""
        columns = {name: np.array([[level]]) for name, level in self.levels.items()}
        primes = [k for k in range(2, 400) if all(k % j for j in range(2, k))]
        for (name, (family, values)), prime in zip(self.drawn.items(), primes, strict=False):
            rank = np.argsort(np.argsort(np.arange(count) * np.sqrt(prime) % 1))
            p = low + (high - low) * (rank[None] + 0.5) / count
            columns[name] = family.time_at(family.matrix(values), -np.log1p(-p))
        return columns

    def factors(self) -> dict[str, Any]:
        found: dict[str, Any] = dict(self.levels)
        for name, (family, values) in self.drawn.items():
            found |= {name: family.name} | {f"{name}_{k}": v for k, v in values.items()}
        for place, (name, _) in enumerate(self.steps[0]):
            found[name] = _listed([step[place][1] for step in self.steps])
        for key, changes in (("change_times", self.times), ("change_failures", self.failures)):
            if changes:
                found[key] = changes[0] if len(changes) == 1 else _listed(changes)
        return found

    def identity(self) -> list[Any]:
        drawn = {name: [family.identity, values] for name, (family, values) in self.drawn.items()}
        return [self.levels, drawn, self.steps, self.times, self.failures]


def _listed(values: Any) -> str:
    return ", ".join(repr(value).removesuffix(".0") for value in values)


def read_stresses(
    given: dict[str, Any], names: tuple[str, ...], values: dict[str, Any], vocabulary: Vocabulary
) -> Stresses:
    """Takes its keys out of `given`. Each of the covariates `names` must get a value."""
    found = Stresses()
    if "steps" in given:
        with located(".steps"):
            _read_steps(found, given.pop("steps"), names, values)
    with located(".covariates"):
        each = spelt(given.pop("covariates", {}), names)
    stepped = dict(found.steps[0])
    for name in names:
        if (ways := (name in given) + (name in each) + (name in stepped)) > 1:
            raise InputError(f".{name} is given in two ways: keep one")
        if not ways:
            raise InputError(
                f"the model's formulas use {name}, which is no coefficient or parameter: "
                f"if it is a covariate, give it here, as in {name} = 2"
            )
        if name not in stepped:
            with located(f".covariates.{name}" if name in each else f".{name}"):
                if isinstance(value := each.get(name, given.pop(name, None)), dict):
                    found.drawn[name] = _law(value, values, vocabulary)
                else:
                    found.levels[name] = finite_number(value, values)
    return found


def _law(
    table: dict[str, Any], values: dict[str, Any], vocabulary: Vocabulary
) -> tuple[Family, dict[str, float]]:
    given = spelt(table, ["family", "parameters"], others=True)
    if "family" not in given:
        raise InputError('name its family, as in { family = "lognormal", mu = 3, sigma = 0.1 }')
    family = vocabulary.family(given.pop("family"))
    given |= spelt(given.pop("parameters", {}), [], others=True)
    own = parameter_values(family, {k: finite_number(v, values) for k, v in given.items()})
    check_distribution(family, own)
    return family, own


def _read_steps(
    found: Stresses, table: object, names: tuple[str, ...], values: dict[str, Any]
) -> None:
    lists = {}
    for key, given in spelt(table, ("times", "failures", *names), others=True).items():
        if key not in ("times", "failures", *names):
            raise unknown("covariate", key, names)
        with located(f".{key}"):
            lists[key] = [
                finite_number(v, values) for v in (given if type(given) is list else [given])
            ]
    if ("times" in lists) == ("failures" in lists) or len(lists) < 2:
        raise InputError(
            "give the times of the changes, or else the failures that bring them, and each step's "
            f"stress, as in {{ times = [5, 8], {names[0] if names else 'volts'} = [26, 30, 36] }}"
        )
    changes = lists.pop(key := "times" if "times" in lists else "failures")
    whole = key == "times" or all(count.is_integer() for count in changes)
    if not (changes and whole and (np.diff([0, *changes]) > 0).all()):
        wanted = "times" if key == "times" else "counts from the start of the test"
        raise InputError(f".{key} must be positive {wanted}, in ascending order, as in [5, 8]")
    if len(changes) >= limits.STEPS:
        raise InputError(f".{key} makes {len(changes) + 1:,} steps: the limit is {limits.STEPS}")
    for name, levels in lists.items():
        if len(levels) != len(changes) + 1:
            raise InputError(
                f".{name} has {len(levels)} levels but the {key} make {len(changes) + 1} steps: "
                f"give one for each. To vary the {key} between cells, write [[4], [5]]"
            )
    steps = zip(*(lists[name] for name in sorted(lists)), strict=True)
    found.steps = tuple(tuple(zip(sorted(lists), step, strict=True)) for step in steps)
    found.times = tuple(changes) if key == "times" else ()
    found.failures = () if key == "times" else tuple(map(int, changes))
