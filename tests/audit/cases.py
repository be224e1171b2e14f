"""The covering design, and what mcstudy makes of each of its cases.

A case is a family with its parameters, a scheme, a size, a censored share and a unit of time. Each
factor is dealt from its own shuffled deck, so all its levels come up equally often.
"""

import os
import zlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pytest
from audit import curves
from audit.laws import LAWS, Law
from audit.spaces import Space

from mcstudy.records import FIRST_FAILURE, STATUS_NAMES
from mcstudy.study.loading import load_study

SEED = int(os.environ.get("AUDIT_SEED", "1"))  # another seed gives another design and other samples
SIZES = (5, 8, 12, 20, 30, 50, 100, 200)
SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
UNITS = (1e-6, 1e-3, 1.0, 1e3, 1e6, 1e9)


def _entry(case):
    return {"family": "exponential", "scale": float(abs(case.time(0.4)))}


def _random(case):
    table = {"n": case.n, "censored": max(case.share, case.cured + 0.1)}
    whole_line = {"censor": {"family": "normal", "sigma": 2 * case.unit}}
    return table | (whole_line if case.law.support == "real" else {})


def _times(case, count):
    return [case.time((1 - case.share) * (i + 1) / count) for i in range(count)]


def _planned(case):
    return {"n": case.n, "failures": case.m, "removals": "even"}


def _records(case, kind):
    """Larger samples are k-records, which stay within what 16 digits can tell apart."""
    return {"n": case.n, "kind": kind, "k": -(-case.n // 10)}


# By name: the scheme's own name comes before any space.
SCHEMES = {
    "none": lambda c: {"n": c.n},
    "type1": lambda c: {"n": c.n, "time": c.stop},
    "type2": lambda c: {"n": c.n, "failures": c.m},
    "double": lambda c: {
        "n": c.n,
        "skipped": 1 + c.n // 10,
        "failures": min(c.n, c.m + 1 + c.n // 10),
    },
    "random": _random,
    "hybrid": lambda c: {"n": c.n, "stop": f"max(x(2), min(x({c.m}), {c.stop!r}))"},
    "hybrid1": lambda c: {"n": c.n, "failures": c.m, "time": c.stop},
    "hybrid2": lambda c: {"n": c.n, "failures": c.m, "time": c.stop},
    "progressive": _planned,
    "progressive binomial": lambda c: {"n": c.n, "failures": c.m, "removal_probability": 0.2},
    "progressive stopped": lambda c: _planned(c) | {"stop": f"max(x({c.m}), {c.stop!r})"},
    "progressive_type1": lambda c: {"n": c.n, "times": _times(c, 3), "removals": [c.n // 8] * 2},
    "progressive_hybrid": lambda c: _planned(c) | {"time": c.stop},
    "adaptive_progressive": lambda c: _planned(c) | {"time": c.time((1 - c.share) / 2)},
    "first_failure": lambda c: _planned(c) | {"group_size": 3},
    "interval": lambda c: {"n": c.n, "times": _times(c, 5)},
    "interval progressive": lambda c: {"n": c.n, "times": _times(c, 8), "removed_share": 0.1},
    "records upper": lambda c: _records(c, "upper"),
    "records lower": lambda c: _records(c, "lower"),
    "ranked_set": lambda c: {"set_size": 5 - c.n % 5 // 2, "cycles": max(c.n // 5, 1)},
    "none entry": lambda c: {"n": c.n, "entry": _entry(c)},
    "random entry": lambda c: _random(c) | {"entry": _entry(c)},
}
UNRANKED = ("interval", "records", "ranked_set", "entry")
RANKED = tuple(name for name in SCHEMES if not set(name.split()) & set(UNRANKED))
_ENDING = ("type1", "random", "hybrid1", "progressive_type1", "progressive_hybrid", "interval")


def serves(law, scheme):
    if "cured" in law.parameters:
        return scheme.split()[0] in _ENDING
    return law.support != "real" or "entry" not in scheme


@dataclass(frozen=True)
class Observed:
    """One sample: its times, and by kind of observation the units at each."""

    time: np.ndarray
    units: dict
    lower: np.ndarray | None = None
    columns: dict = field(default_factory=dict)

    @classmethod
    def of(cls, samples, row):
        counts, units = samples.counts[row % len(samples.counts)], {}
        used = counts.any(axis=0)
        for section, own in zip(samples.sections, counts, strict=True):
            kind = section.kind.name.lower()
            units[kind] = units.get(kind, 0) + own[used]
        columns = {name: own[row % len(own)][used] for name, own in samples.columns.items()}
        if sizes := [part.stop - part.start for part in samples.strata]:
            columns["stratum"] = np.repeat(range(len(sizes)), sizes)[used]
        return cls(samples.time[row][used], units, columns.pop("#lower", None), columns)

    def select(self, chosen):
        """The units at some of the times, of a sample with no intervals."""
        return Observed(self.time[chosen], {kind: own[chosen] for kind, own in self.units.items()})

    def count(self, *kinds):
        return sum((self.units.get(kind, 0) for kind in kinds), np.zeros(len(self.time)))

    @cached_property
    def failing(self):
        return self.count("exact", "left", "interval", "record", "lower_record")

    @cached_property
    def weights(self):
        """Of log f, log S and log F, as the textbooks have them."""
        return (
            self.count("exact", "record", "lower_record"),
            self.count("right", "larger") - self.count("entry", "record"),
            self.count("left", "unseen", "smaller") - self.count("lower_record"),
        )

    def log_likelihood(self, law):
        """`law` gives the three curves at given times, along a last axis."""
        found, total = law(self.time), 0
        for curve, weight in zip(found, self.weights, strict=True):
            if weight.any():
                total = total + curve[..., weight != 0] @ weight[weight != 0]
        if (within := self.count("interval")).any():
            s0, c0, s1, c1 = (curve[..., within > 0] for curve in law(self.lower)[1:] + found[1:])
            gap = np.where(c1 < s0, c1 + curves.other(c0 - c1), s0 + curves.other(s1 - s0))
            total = total + gap @ within[within > 0]
        return total


@dataclass(frozen=True)
class Result:
    where: str
    status: str
    columns: dict  # by column and estimand

    @property
    def kept(self):
        return STATUS_NAMES.index(self.status) < FIRST_FAILURE

    def __getitem__(self, column):
        return self.columns[column]


class Run:
    """A study of one cell, computed."""

    def __init__(self, case, methods, rows, estimands=None):
        estimands = {name: name for name in case.roles} | (estimands or {})
        table = case.study | {"method": methods, "estimands": estimands, "seed": SEED}
        self.case, self.study, self.rows = case, load_study(table), rows
        self.found = self.study.compute(0, range(len(methods)), 0, rows)
        self.samples = self.study.work(0, 0, rows).samples

    def result(self, row, method=0):
        found, names = self.found[method], [t.name for t in self.study.methods[0][method].targets]
        columns = {k: dict(zip(names, v[:, row], strict=True)) for k, v in found.columns.items()}
        status, label = (
            STATUS_NAMES[found.status[row]],
            self.study.design.cells[0].methods[method].label,
        )
        return Result(f"{self.case}, {label}, replicate {row + 1}, {status}", status, columns)

    def __iter__(self):
        """Each sample, with each method's result."""
        for row in range(self.rows):
            results = [self.result(row, method) for method in range(len(self.found))]
            yield self.case.observed(self.samples, row), *results


@dataclass(frozen=True)
class Case:
    law: Law
    scheme: str
    n: int
    share: float
    unit: float
    truth: tuple

    def __str__(self):
        values = ", ".join(f"{value:.3g}" for value in self.truth)
        return f"{self.law}({values}), {self.scheme}, n = {self.n}, share {self.share}"

    observed = staticmethod(Observed.of)

    @property
    def roles(self):
        return self.law.roles

    @property
    def spike(self):
        return self.law.spike

    @property
    def m(self):
        return max(round(self.n * (1 - self.share)), len(self.truth), 2)

    @property
    def cured(self):
        return dict(zip(self.roles, self.truth, strict=True)).get("cured", 0)

    def time(self, p):
        """The quantile of the units that fail, to four digits."""
        return float(f"{self.law.quantile(p * (1 - self.cured), *self.truth):.4g}")

    @property
    def stop(self):
        return self.time(1 - self.share)

    @property
    def study(self):
        model = {"family": self.law.name} | dict(zip(self.roles, self.truth, strict=True))
        sample = {"censoring": self.scheme.split()[0]} | SCHEMES[self.scheme](self)
        own = {"family": {self.law.name: self.law.table}} if self.law.table else {}
        return own | {"model": model | self.law.given, "sample": sample}

    def at(self, *values):
        """The law at arrays of parameters."""
        return lambda x: self.law.curves(x, *(np.asarray(v)[..., None] for v in values))

    def survival(self, time):
        """As a function of the parameters."""
        return lambda *values: np.exp(self.at(*values)(np.array([time]))[1][..., 0])

    def likelihood(self, data):
        return lambda *values: data.log_likelihood(self.at(*values))

    def space(self, data):
        first = np.min(data.time, where=data.failing > 0, initial=data.time[-1])
        alive = data.time[data.count("exact", "right", "record", "lower_record") > 0]
        if data.lower is not None:
            alive = np.r_[alive, data.lower[data.count("interval") > 0]]
        return Space(self.roles, self.unit, first, alive.max(initial=1e-3 * first))


def generator(*name):
    return np.random.default_rng([SEED, zlib.crc32(repr(name).encode())])


class Decks:
    def __init__(self, name):
        self.rng, self._left = generator(name), {}

    def deal(self, levels, allowed=lambda _: True):
        left = self._left.setdefault(tuple(levels), [])
        if not any(map(allowed, left)):
            left += [levels[i] for i in self.rng.permutation(len(levels))]
        return left.pop(next(i for i, level in enumerate(left) if allowed(level)))

    def truth(self, law, unit):
        """Each parameter's typical value, moved by about a third, to three digits."""
        point = Space(law.roles, 1.0, 3.0, 3.0).point([v for _, v in law.parameters.values()])
        sizes = [0.1 if role == "tail" else 0.35 for role in law.roles.values()]
        values = Space(law.roles, unit, 3 * unit, 3 * unit).values(
            point + self.rng.normal(0, sizes)
        )
        return tuple(float(f"{value:.3g}") for value in values)


def design(name, each, laws=None, schemes=tuple(SCHEMES), sizes=SIZES):
    """By family, `each` cases."""
    decks, cases = Decks(name), {}
    for law in LAWS.values() if laws is None else (LAWS[name] for name in laws):
        for _ in range(each):
            scheme = decks.deal(schemes, lambda scheme, law=law: serves(law, scheme))
            unit = decks.deal(UNITS) if law.has_unit else 1.0
            case = Case(
                law, scheme, decks.deal(sizes), decks.deal(SHARES), unit, decks.truth(law, unit)
            )
            cases.setdefault(law.name, []).append(case)
    return cases


def each(name, count, laws, **levels):
    """A test for each case of a design."""
    cases = [case for own in design(name, count, laws, **levels).values() for case in own]
    return pytest.mark.parametrize("case", cases, ids=str)
