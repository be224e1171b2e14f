"""A family from the formulas of its table, with or without a baseline."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mcstudy.errors import InputError, located
from mcstudy.families import derivation
from mcstudy.families.derivation import LEVEL
from mcstudy.families.domains import Domain
from mcstudy.families.family import Family, parameter_symbols
from mcstudy.families.law import Law
from mcstudy.families.support import read_support, time_symbol
from mcstudy.families.transforms.compounding import probability
from mcstudy.families.transforms.generators import H, composed
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import cuts, substitute
from mcstudy.symbolic.expr import INF, ZERO, Expr, const, symbol
from mcstudy.symbolic.parser import find_name, parse
from mcstudy.symbolic.stable import stabilise
from mcstudy.symbolic.vocabulary import Function

_TAILS = ("cdf", "sf", "cumulative_hazard")
# The first of these that is given defines the family, and the others are checked against it.
KINDS = (*_TAILS, "pdf", "hazard", "quantile")
_LEFT_SIDES = dict(zip(KINDS, ("F(x)", "S(x)", "H(x)", "f(x)", "h(x)", "Q(p)"), strict=True))
_EXAMPLES = {
    "pdf": "rate * exp(-rate * x)",
    "hazard": "a + b * x",
    "quantile": "-log(1 - p) / rate",
}
_LOG_DENSITY = symbol("#log_baseline_density")


def text_of(table: Mapping[str, Any], key: str, example: str) -> str:
    if not isinstance(table.get(key), str):
        raise InputError(f'.{key} must be given as text, such as "{example}"')
    return str(table[key])


def flag_of(table: Mapping[str, Any], key: str) -> bool:
    if not isinstance(value := table.get(key, False), bool):
        raise InputError(f".{key} must be true or false")
    return value


def spelling(end: str | float) -> str | float:
    return "".join(end.split()) if isinstance(end, str) else float(end)


def from_formulas(
    name: str, table: Mapping[str, Any], own: dict[str, Domain], baseline: Family | None
) -> Family:
    texts = {
        k: text_of(table, k, _EXAMPLES.get(k, "1 - exp(-rate * x)")) for k in KINDS if k in table
    }
    if not texts:
        raise InputError(f"give a formula: one of {', '.join(KINDS)}")
    if len(texts.keys() & _TAILS) > 1:
        raise InputError("give exactly one of cdf, sf and cumulative_hazard")
    if not own and not baseline:
        raise InputError('.parameters is missing: write, say, parameters = { rate = "positive" }')
    kind, normalise = next(iter(texts)), flag_of(table, "normalise")
    if normalise and kind != "pdf":
        raise InputError(".normalise goes only with a family that its pdf defines: remove it")
    parameters = (baseline.parameters if baseline else {}) | own
    reader = _Reader(parameter_symbols(parameters), baseline.law if baseline else None)
    with located(".quantile"):
        quantile = reader.quantile(texts["quantile"]) if "quantile" in texts else None
    with located(".support"):
        if "support" in table or not (baseline or kind == "quantile"):
            lower, upper = read_support(table.get("support", [0, INF]), reader.symbols)
        elif baseline and kind != "quantile":
            lower, upper = baseline.law.lower, baseline.law.upper
        else:
            lower, upper = derivation.ends_of_quantile(quantile or ZERO)
    x, claims, rewritten = time_symbol(lower, upper), {}, False
    with located(f".{kind}"):
        formula = quantile if kind == "quantile" and quantile else reader.curve(texts[kind], x)
        whole = reader.in_time(formula, x)
        if baseline and not whole.symbols >= baseline.parameters.keys():
            raise InputError("it does not use the baseline: write its cdf as G")
        if kind == "quantile":
            law = derivation.from_quantile(formula, x, lower, upper)
        elif kind == "hazard":
            law = derivation.from_hazard(whole, x, lower, upper)
        elif kind == "pdf":
            law, log_total = derivation.from_density(whole, x, lower, upper, normalise)
            claims["total"] = ZERO if normalise else log_total
        elif baseline and "support" not in table and formula.symbols <= {*parameters, H.data}:
            outer = derivation.from_tail(kind, formula, H, ZERO, const(INF))[0]
            law = composed(outer, baseline.law)
        else:
            law, rewritten = derivation.from_tail(kind, whole, x, lower, upper)
            rewritten |= bool(cuts(whole, x))
        # The ends of a density's support are part of its formula.
        used = whole.symbols | (lower.symbols | upper.symbols if kind not in _TAILS else set())
        for unused in parameters.keys() - used:
            raise InputError(f"it does not depend on '{unused}': use that parameter or remove it")
    for other in texts.keys() & {"pdf", "hazard"}:
        with located(f".{other}"):
            claims[other] = stabilise(
                fn.log(reader.in_time(reader.curve(texts[other], law.x), law.x))
            )
    if quantile:
        law = replace(law, inverse=derivation.inverse_from(quantile))
    fixed = table.get("fixed", [])
    if not isinstance(fixed, list) or not all(
        isinstance(f, str) and f in parameters for f in fixed
    ):
        raise InputError(f".fixed must be a list of some of {', '.join(parameters)}")
    description = f"{_LEFT_SIDES[kind]} {'is proportional to' if normalise else '='} {texts[kind]}"
    identity = _identity(name, table, parameters, kind, baseline)
    return Family(
        name,
        parameters,
        law,
        description,
        identity,
        tuple(fixed),
        kind=kind,
        claims=claims,
        rewritten=rewritten,
    )


def _identity(
    name: str,
    table: Mapping[str, Any],
    parameters: dict[str, Domain],
    kind: str,
    baseline: Family | None,
) -> list[Any]:
    """Stored results are found by it, so its first five entries must stay as they are."""
    identity: list[Any] = [
        name,
        {p: [d.low, d.high] for p, d in parameters.items()},
        [spelling(table.get(key, "")) for key in (*_TAILS, "quantile")],
        [spelling(end) for end in table.get("support", [0, INF])],
        sorted(table.get("fixed", [])),
    ]
    if kind not in _TAILS or baseline:
        how = spelling(table[kind]), table.get("normalise", False), "support" in table
        identity.append([kind, *how, baseline and baseline.identity])
    return identity


class _Reader:
    """Parses a table's formulas. A baseline's G, S and g stand for themselves until `in_time`."""

    def __init__(self, symbols: dict[str, Expr], base: Law | None) -> None:
        self.symbols, self._base = symbols, base

    def quantile(self, text: str) -> Expr:
        levels = ["u"] if "p" in self.symbols else ["p"]
        levels += ["u"] * (not find_name("u", self.symbols))
        formula = parse(text, dict.fromkeys(levels, LEVEL) | self.symbols)
        if LEVEL.data not in formula.symbols:
            raise InputError(f"it does not depend on the probability: write that as {levels[0]}")
        return formula

    def curve(self, text: str, x: Expr) -> Expr:
        if not self._base:
            return parse(text, self.symbols | {"x": x})
        own = {"G": -fn.expm1(-H), "S": fn.exp(-H), "g": fn.exp(_LOG_DENSITY)}
        own = {name: e for name, e in own.items() if name not in self.symbols}
        functions: dict[str, Function] = {
            name: (1, lambda at, e=e: e if at == x else self.in_time(e, at))
            for name, e in own.items()
        }
        return parse(text, own | self.symbols | {"x": x}, functions)

    def in_time(self, e: Expr, x: Expr) -> Expr:
        if not (base := self._base):
            return e
        curves = {
            H: base.cumulative_hazard,
            fn.expm1(-H): -probability(base.log_cdf),
            fn.log1mexp(-H): base.log_cdf,
            _LOG_DENSITY: base.log_pdf,
        }
        return substitute(e, {k: substitute(curve, {base.x: x}) for k, curve in curves.items()})
