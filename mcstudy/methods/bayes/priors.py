"""Priors, one for each parameter: "gamma(2, 1)", "flat" and so on."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from mcstudy.errors import InputError, located
from mcstudy.families.domains import POSITIVE, REAL, Domain
from mcstudy.formulas.keys import Keys, find_choice, finite_number, shown, spelt
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import ZERO, Expr

KINDS = {
    "gamma": "shape, rate",
    "inverse_gamma": "shape, scale",
    "normal": "mean, sd",
    "beta": "a, b",
    "uniform": "low, high",
    "flat": "",
}


@dataclass(frozen=True)
class Prior:
    kind: str
    a: float = 0.0
    b: float = 0.0

    def domain(self, own: Domain) -> Domain:
        if self.kind in ("gamma", "inverse_gamma"):
            return own & POSITIVE
        if self.kind == "beta":
            return own & Domain(0.0, 1.0)
        return own & (Domain(self.a, self.b) if self.kind == "uniform" else REAL)


def log_density(kind: str, value: Expr, a: Expr, b: Expr) -> Expr:
    """Up to a constant."""
    if kind == "gamma":
        return (a - 1) * fn.log(value) - b * value
    if kind == "inverse_gamma":
        return -(a + 1) * fn.log(value) - b / value
    if kind == "normal":
        z = fn.hold(value - a) / b
        return -0.5 * z * z
    return (a - 1) * fn.log(value) + (b - 1) * fn.log(1 - value) if kind == "beta" else ZERO


def _arguments(text: str) -> list[str]:
    """Split at the commas outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _parse(text: object, own: Domain, factors: Mapping[str, float]) -> Prior:
    match = (
        re.fullmatch(r"([^()]*)(?:\((.*)\))?", text.strip(), re.DOTALL)
        if isinstance(text, str)
        else None
    )
    if not match:
        raise InputError(f'cannot read {shown(text)}: write, say, "gamma(2, 1)" or "flat"')
    kind = find_choice("prior", match[1], KINDS)
    given = _arguments(match[2]) if match[2] else []
    if any("=" in argument for argument in given):
        raise InputError(f"write the numbers without names, in the order {kind}({KINDS[kind]})")
    if len(given) != (2 if KINDS[kind] else 0):
        raise InputError(
            f'write "{kind}({KINDS[kind]})"' if KINDS[kind] else 'write "flat", with no numbers'
        )
    prior = Prior(kind, *(finite_number(argument, factors) for argument in given))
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
    if not prior.domain(own).low < prior.domain(own).high:
        raise InputError(f"this prior has no weight where the parameter is, which is {own}")
    return prior


def read_priors(keys: Keys, domains: Mapping[str, Domain]) -> dict[str, Prior]:
    """A parameter without one gets 1 / value if it is positive, and otherwise a flat prior."""
    given = keys.raw("prior", {})
    with located(".prior"):
        texts = dict.fromkeys(domains, given) if isinstance(given, str) else spelt(given, domains)
        priors = {}
        for name, domain in domains.items():
            vague = domain.low == 0 and domain.high == math.inf
            with located(f".{name}"):
                priors[name] = _parse(
                    texts.get(name, "gamma(0, 0)" if vague else "flat"), domain, keys.factors
                )
    keys.note("prior", {name: [prior.kind, prior.a, prior.b] for name, prior in priors.items()})
    return priors
