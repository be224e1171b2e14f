"""Priors: a named law for each parameter, a formula, or Jeffreys' prior."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError, located
from mcstudy.families.domains import POSITIVE, REAL, Domain
from mcstudy.formulas.keys import Keys, find_choice, finite_number, shown, spelt
from mcstudy.methods.base import Setting
from mcstudy.methods.bayes.jeffreys import log_jeffreys
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import ZERO, Expr, symbol, total
from mcstudy.symbolic.parser import NAME, find_name, parse

KINDS = {
    "gamma": "shape, rate",
    "inverse_gamma": "shape, scale",
    "normal": "mean, sd",
    "beta": "a, b",
    "uniform": "low, high",
    "flat": "",
    "jeffreys": "",
}


@dataclass(frozen=True)
class Prior:
    kind: str  # one of KINDS, or "formula"
    a: float = 0.0
    b: float = 0.0
    # Of a formula or Jeffreys' prior: the log density, in the parameters and in `numbers`.
    log_density: Expr = ZERO
    numbers: Mapping[Expr, float] = field(default_factory=dict)
    text: str = ""

    def domain(self, own: Domain) -> Domain:
        if self.kind in ("gamma", "inverse_gamma"):
            return own & POSITIVE
        if self.kind == "beta":
            return own & Domain(0.0, 1.0)
        return own & (Domain(self.a, self.b) if self.kind == "uniform" else REAL)

    @property
    def identity(self) -> list[Any]:
        """What decides its numbers, for the keys of stored results."""
        if self.kind == "formula":
            return [self.kind, self.text, sorted((s.data, v) for s, v in self.numbers.items())]
        return [self.kind, self.a, self.b]

    def named_density(self, value: Expr, a: Expr, b: Expr) -> Expr:
        """In logs, up to a constant. A rate of 0 is left out, as 0 times an overflow is NaN."""
        if self.kind == "gamma":
            return (a - 1) * fn.log(value) - (b * value if self.b else ZERO)
        if self.kind == "inverse_gamma":
            return -(a + 1) * fn.log(value) - (b / value if self.b else ZERO)
        if self.kind == "normal":
            z = fn.hold(value - a) / b
            return -0.5 * z * z
        if self.kind == "beta":
            return (a - 1) * fn.log(value) + (b - 1) * fn.log(1 - value)
        return ZERO


class JointPrior:
    """The product of the priors. Its numbers are symbols, so that cells share compiled code."""

    def __init__(self, setting: Setting, each: dict[str, Prior]) -> None:
        self.each, self._symbols = each, [setting.model.symbols[name] for name in each]
        self.domains = {n: p.domain(setting.model.parameters[n]) for n, p in each.items()}
        self.numbers: dict[Expr, float] = {}
        terms = []
        for j, (value, prior) in enumerate(zip(self._symbols, each.values(), strict=True)):
            a, b = symbol(f"#prior{2 * j}"), symbol(f"#prior{2 * j + 1}")
            self.numbers |= {a: prior.a, b: prior.b, **prior.numbers}
            terms += [prior.named_density(value, a, b), prior.log_density]
        self.log_density = total((1.0, term) for term in terms)

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """The log density at arrays by name; -inf outside the ranges."""
        columns = np.array(np.broadcast_arrays(*(values[name] for name in self.each)))
        numbers = np.array([[*self.numbers.values()]])
        found = self._map(numbers, columns.reshape(len(columns), 1, -1)).reshape(columns.shape[1:])
        for value, domain in zip(columns, self.domains.values(), strict=True):
            found[(value <= domain.low) | (value >= domain.high)] = -np.inf
        return found

    @cached_property
    def _map(self) -> Map:
        return Map([self.log_density], [*self.numbers], self._symbols)


def arguments(text: str) -> list[str]:
    """Split at the commas outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _is_one_call(inside: str) -> bool:
    """Whether the bracket before it closes only after it, unlike in gamma(a) / gamma(b)."""
    return min(np.cumsum([0] + [(c == "(") - (c == ")") for c in inside])) >= 0


def _from_moments(kind: str, given: list[str], factors: Mapping[str, float]) -> Prior:
    pairs = [argument.partition("=") for argument in given]
    values = {name.strip().lower(): value for name, _, value in pairs}
    spread = next(iter(values.keys() - {"mean"}), "")
    if len(given) != 2 or "mean" not in values or spread not in ("variance", "var", "sd"):
        raise InputError(
            f"write the numbers without names, in the order {kind}({KINDS[kind]}), "
            f"or write {kind}(mean = ..., variance = ...)"
        )
    mean, variance = (finite_number(values[name], factors) for name in ("mean", spread))
    if variance <= 0:
        raise InputError(f"its {spread} is {variance:g} but must be above 0")
    variance *= variance if spread == "sd" else 1
    if kind == "normal":
        return Prior(kind, mean, math.sqrt(variance))
    if kind == "uniform":
        return Prior(kind, mean - math.sqrt(3 * variance), mean + math.sqrt(3 * variance))
    if mean <= 0 or (kind == "beta" and variance >= mean * (1 - mean)):
        wanted = "between 0 and 1, and a variance below mean * (1 - mean)"
        raise InputError(f"a {kind} prior needs a mean {wanted if kind == 'beta' else 'above 0'}")
    ratio, size = mean * mean / variance, mean * (1 - mean) / variance - 1
    numbers = {
        "gamma": (ratio, mean / variance),
        "inverse_gamma": (ratio + 2, mean * (ratio + 1)),
        "beta": (mean * size, (1 - mean) * size),
    }[kind]
    return Prior(kind, finite_number(numbers[0], {}), finite_number(numbers[1], {}))


def _named(kind: str, given: list[str], factors: Mapping[str, float]) -> Prior:
    if KINDS[kind] and any("=" in argument for argument in given):
        return _from_moments(kind, given, factors)
    if len(given) != (2 if KINDS[kind] else 0):
        raise InputError(
            f'write "{kind}({KINDS[kind]})"' if KINDS[kind] else f'write "{kind}", with no numbers'
        )
    a, b = [finite_number(argument, factors) for argument in given] or (0.0, 0.0)
    prior = Prior(kind, a, b)
    valid = {"normal": prior.b > 0, "uniform": prior.a < prior.b}.get(
        kind, min(prior.a, prior.b) >= 0
    )
    if not valid:
        wanted = {"normal": "sd above 0", "uniform": "low below high"}.get(
            kind, "no negative number"
        )
        raise InputError(
            f"{kind}({KINDS[kind]}) needs {wanted}, but has {prior.a:g} and {prior.b:g}"
        )
    return prior


def _formula(text: str, setting: Setting, factors: Mapping[str, float]) -> Prior:
    """A free parameter's name is the variable, so its true value needs true()."""

    def number(name: str, value: float) -> Expr:
        stand_in = symbol(f"#factor {name}", 0 if value > 0 else -math.inf)
        numbers[stand_in] = value
        return stand_in

    def true(e: Expr) -> Expr:
        if not e.symbols & free.keys() <= factors.keys():
            raise InputError("true() has no value here: write a number in its place")
        return substitute(e, {s: number(n, factors[n]) for n, s in free.items() if n in factors})

    numbers: dict[Expr, float] = {}
    free = {name: setting.model.symbols[name] for name in setting.free}
    given = {**factors, **setting.known}
    names = {name: number(name, value) for name, value in given.items() if name not in free}
    density = fn.log(parse(text, names | free, {"true": (1, true)}))
    numbers = {s: value for s, value in numbers.items() if s.data in density.symbols}
    # From e^-20 to e^20 of each positive parameter, together and apart.
    lines = np.sinh(3.7 * np.sin(np.outer(np.sqrt(np.arange(2, len(free) + 2)), np.arange(400))))
    points = [
        [[setting.model.parameters[name].at(u) for u in line]]
        for name, line in zip(free, lines, strict=True)
    ]
    values = np.array([[*numbers.values()]])
    if not np.isfinite(
        Map([density], [*numbers], [*free.values()])(values, np.array(points))
    ).any():
        raise InputError("the formula is nowhere above 0: write the density itself, not its log")
    return Prior("formula", log_density=density, numbers=numbers, text="".join(text.split()))


def _parse(text: object, setting: Setting | None, factors: Mapping[str, float]) -> Prior:
    unreadable = InputError(f'cannot read {shown(text)}: write, say, "gamma(2, 1)" or "flat"')
    if not isinstance(text, str):
        raise unreadable
    match = re.fullmatch(r"([^\W\d][\w '-]*)(?:\((.*)\))?", text.strip(), re.DOTALL)
    name = match[1].strip().replace("'", "") if match and _is_one_call(match[2] or "") else ""
    is_named = find_name(re.sub("[ -]", "_", name), KINDS)
    if setting and not is_named:
        mentions = any(find_name(word, setting.free) for word in NAME.findall(text))
        if not name or (mentions and len(arguments(match[2] or "" if match else "")) == 1):
            return _formula(text, setting, factors)
    if not (match and name):
        raise unreadable
    kind = find_choice("prior", name, KINDS)
    return _named(kind, arguments(match[2]) if match[2] else [], factors)


def read_priors(
    keys: Keys, domains: Mapping[str, Domain], setting: Setting | None = None
) -> dict[str, Prior]:
    """A parameter without one gets 1 / value if it is positive, and otherwise a flat prior.

    A joint prior stands under the first name. It, and any formula, needs the `setting`.
    """
    given, priors = keys.raw("prior", {}), {}
    with located(".prior"):
        whole = _parse(given, setting, keys.factors) if isinstance(given, str) else None
        texts = {} if whole else spelt(given, domains)
        if whole and whole.kind == "jeffreys" and setting:
            whole = Prior("jeffreys", log_density=log_jeffreys(setting))
        for name, domain in domains.items():
            vague = "gamma(0, 0)" if domain.low == 0 and domain.high == math.inf else "flat"
            with located(f".{name}"):
                prior = whole or _parse(texts.get(name, vague), setting, keys.factors)
                if prior.kind == "jeffreys" and not whole:
                    if len(domains) > 1 or not setting:
                        raise InputError('Jeffreys\' prior is joint: write prior = "jeffreys"')
                    prior = Prior("jeffreys", log_density=log_jeffreys(setting))
                if not prior.domain(domain).low < prior.domain(domain).high:
                    raise InputError(
                        f"this prior has no weight where the parameter is, which is {domain}"
                    )
            priors[name] = prior
            whole = Prior("flat") if whole and whole.kind in ("formula", "jeffreys") else whole
    keys.note("prior", {name: prior.identity for name, prior in priors.items()})
    return priors


def joint_prior(setting: Setting, keys: Keys) -> JointPrior:
    domains = {name: setting.model.parameters[name] for name in setting.free}
    return JointPrior(setting, read_priors(keys, domains, setting))
