"""From a [family.NAME] table to a Family. Built-in families take the same path."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mcstudy import limits
from mcstudy.errors import InputError, located, unknown
from mcstudy.families.domains import POSITIVE, Domain
from mcstudy.families.family import Family, parameter_symbols
from mcstudy.families.law import HAZARD, Compound, Law, derive
from mcstudy.families.transforms.compounding import SERIES, compound_law, series_from
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import INF, Expr, const, symbol
from mcstudy.symbolic.parser import NAME, parse

_KINDS = ("cdf", "sf", "cumulative_hazard")
_SHARED_KEYS = ("parameters", "start", "description")
_FORMULA_KEYS = (*_KINDS, "quantile", "support", "fixed", *_SHARED_KEYS)
_COMPOUND_KEYS = ("baseline", "series", "extreme", *_SHARED_KEYS)
START_NAMES = ("mean", "median", "sd", "min", "max")  # of the recorded times


def define(name: str, table: Mapping[str, Any], find: Callable[[str], Family]) -> Family:
    """`find` gives the family that a compound names as its baseline."""
    compound = "baseline" in table or "series" in table
    for key in table:
        if key not in (allowed := _COMPOUND_KEYS if compound else _FORMULA_KEYS):
            raise unknown("key", key, allowed)
    parameters = _parameters(table.get("parameters", {}))
    family = (_compound if compound else _from_formula)(name, table, parameters, find)
    if len(family.parameters) > limits.PARAMETERS:
        raise InputError(f"a family has at most {limits.PARAMETERS} parameters")
    return replace(
        family,
        start=_start(table.get("start", {}), family),
        description=str(table.get("description", family.description)),
    )


def _parameters(table: object) -> dict[str, Domain]:
    if not isinstance(table, Mapping):
        raise InputError('.parameters must be a table such as { shape = "positive" }')
    domains = {}
    for name, value in table.items():
        with located(f".parameters.{name}"):
            if not NAME.fullmatch(str(name)) or name == "x":
                raise InputError("a parameter is named by letters, digits and _, and not x")
            domains[name] = Domain.parse(value)
    return domains


def _text(table: Mapping[str, Any], key: str, example: str) -> str:
    if not isinstance(table.get(key), str):
        raise InputError(f'.{key} must be given as text, such as "{example}"')
    return str(table[key])


def _from_formula(
    name: str, table: Mapping[str, Any], parameters: dict[str, Domain], _: object
) -> Family:
    kinds = [kind for kind in _KINDS if kind in table]
    if len(kinds) != 1:
        raise InputError("give exactly one of cdf, sf and cumulative_hazard")
    if not parameters:
        raise InputError('.parameters is missing: write, say, parameters = { rate = "positive" }')
    symbols, text = parameter_symbols(parameters), _text(table, kinds[0], "1 - exp(-rate * x)")
    with located(".support"):
        lower, upper = _support(table.get("support", [0, INF]), symbols)
    x = symbol("x", 0.0 if lower.low >= 0 else -INF, upper.high)
    with located(f".{kinds[0]}"):
        formula = parse(text, symbols | {"x": x})
        law = derive(kinds[0], formula, x, lower, upper)
        for unused in parameters.keys() - formula.symbols:
            raise InputError(f"it does not depend on '{unused}': use that parameter or remove it")
    if "quantile" in table:
        law = _with_quantile(law, _text(table, "quantile", "-log(1 - p) / rate"), symbols)
    fixed = table.get("fixed", [])
    if not isinstance(fixed, list) or not all(
        isinstance(f, str) and f in parameters for f in fixed
    ):
        raise InputError(f".fixed must be a list of some of {', '.join(parameters)}")
    formulas = ["".join(table.get(key, "").split()) for key in (*_KINDS, "quantile")]
    ends = [_spelling(end) for end in table.get("support", [0, INF])]
    identity = [
        name,
        {p: [d.low, d.high] for p, d in parameters.items()},
        formulas,
        ends,
        sorted(fixed),
    ]
    letter = {"cdf": "F", "sf": "S", "cumulative_hazard": "H"}[kinds[0]]
    return Family(name, parameters, law, f"{letter}(x) = {text}", identity, tuple(fixed))


def _spelling(end: str | float) -> str | float:
    return "".join(end.split()) if isinstance(end, str) else float(end)


def _support(ends: object, symbols: dict[str, Expr]) -> tuple[Expr, Expr]:
    def end(value: object) -> Expr:
        if isinstance(value, str) and value.strip().lstrip("+-").lower() != "inf":
            return parse(value, symbols)
        if isinstance(value, str):
            return const(-INF if "-" in value else INF)
        if not isinstance(value, int | float) or math.isnan(value):
            raise InputError("each end is a number, inf or a formula in the parameters")
        return const(value)

    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError('write two ends, such as [0, 1] or ["location", inf]')
    lower, upper = end(ends[0]), end(ends[1])
    if lower.low >= upper.high:
        raise InputError("it is empty: put the lower end first")
    return lower, upper


def _with_quantile(law: Law, text: str, symbols: dict[str, Expr]) -> Law:
    level = "u" if "p" in symbols else "p"
    with located(".quantile"):
        return replace(law, inverse=parse(text, {level: -fn.expm1(-HAZARD)} | symbols))


def _compound(
    name: str, table: Mapping[str, Any], own: dict[str, Domain], find: Callable[[str], Family]
) -> Family:
    text, extreme = _text(table, "series", "geometric"), _text(table, "extreme", "max").lower()
    if extreme not in ("max", "min", "maximum", "minimum"):
        raise unknown("extreme", extreme, ["max", "min"])
    baseline_name = _text(table, "baseline", "weibull")
    with located(".baseline"):
        baseline = find(baseline_name)
    if len(own) > 1:
        raise InputError(".parameters names only the series' own parameter, such as theta")
    named = SERIES.get(text.strip().lower())
    widest = named[1] if named else POSITIVE
    theta_name, domain = next(iter(own.items()), ("theta", widest))
    if domain & widest != domain:
        raise InputError(f".parameters.{theta_name} must be {widest} in this series")
    added = {theta_name: domain} | ({"m": POSITIVE} if named is SERIES["binomial"] else {})
    for clash in added.keys() & baseline.parameters.keys():
        raise InputError(
            f"the baseline has a parameter '{clash}' too: rename it, or name the series' "
            'parameter, as in parameters = { omega = "unit" }'
        )
    theta = parameter_symbols(added)[theta_name]
    with located(".series"):
        if not named and NAME.fullmatch(text.strip()) and text.strip() != theta_name:
            raise unknown("series", text, [*SERIES, f"a formula in {theta_name}"])
        series = named[0] if named else series_from(parse(text, {theta_name: theta}), theta)
        law = compound_law(Compound(baseline.law, series, theta, extreme.startswith("max")))
    count = text.strip().lower() if named else f"power-series (C = {text})"
    spelling = "".join(count.split()), extreme[:3]
    return Family(
        name,
        baseline.parameters | added,
        law,
        f"the {extreme[:3]}imum of a {count} number (parameter {theta_name}) of lifetimes with "
        + baseline.description,
        [name, baseline.identity, *spelling, theta_name, domain.low, domain.high],
        (*baseline.fixed, *(["m"] if len(added) > 1 else [])),
    )


def _start(table: object, family: Family) -> dict[str, str | float]:
    if not isinstance(table, Mapping):
        raise InputError('.start must be a table such as { shape = 1, scale = "median" }')
    for name, value in table.items():
        with located(f".start.{name}"):
            if name not in family.parameters:
                raise unknown("parameter", name, family.parameters)
            if type(value) not in (str, int, float):
                raise InputError("give a number, or a formula in quotes")
            parse(str(value), {statistic: symbol(statistic) for statistic in START_NAMES})
    return {name: _spelling(value) for name, value in table.items()}
