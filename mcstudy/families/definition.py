"""From a [family.NAME] table to a Family. Built-in families take the same path."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mcstudy import limits
from mcstudy.errors import InputError, located, unknown
from mcstudy.families.domains import POSITIVE, UNIT, Domain
from mcstudy.families.family import Family, parameter_symbols
from mcstudy.families.formulas import KINDS, flag_of, from_formulas, spelling, text_of
from mcstudy.families.law import Compound
from mcstudy.families.names import plain_name, unknown_name
from mcstudy.families.transforms.compounding import SERIES, compound_law, series_from
from mcstudy.families.transforms.generators import GENERATORS, with_cure
from mcstudy.families.transforms.mixtures import mixture
from mcstudy.symbolic.expr import ZERO, symbol
from mcstudy.symbolic.parser import NAME, parse

Find = Callable[[str], Family]
_SHARED_KEYS = ("cure", "start", "description")
_FORMULA_KEYS = (*KINDS, "normalise", "support", "fixed", "baseline", "parameters")
# By the key that marks each other way of defining a family.
_OTHER_KEYS = {
    "series": ("baseline", "series", "extreme", "parameters"),
    "generator": ("baseline", "generator", "parameters"),
    "mixture": ("mixture",),
}
_SPELLINGS = {"normalize": "normalise", "density": "pdf", "survival": "sf"}
START_NAMES = ("mean", "median", "sd", "min", "max")  # of the recorded times


def define(name: str, table: Mapping[str, Any], find: Find) -> Family:
    """`find` gives the families that the table names as its baseline or components."""
    table = {
        key if _SPELLINGS.get(key) in table else _SPELLINGS.get(key, key): value
        for key, value in table.items()
    }
    way = next((key for key in _OTHER_KEYS if key in table), "series" * ("extreme" in table))
    allowed = (*_OTHER_KEYS.get(way, _FORMULA_KEYS), *_SHARED_KEYS)
    for key in table:
        if key not in allowed and key in (*_FORMULA_KEYS, *_OTHER_KEYS):
            raise InputError(f".{key} does not go with {way}: remove one of the two")
        if key not in allowed:
            raise unknown("key", key, [*allowed, *(() if way else _OTHER_KEYS)])
    family = _mixture(name, table, find) if way == "mixture" else _single(name, table, way, find)
    if flag_of(table, "cure"):
        family = _cured(family)
    if len(family.parameters) > limits.PARAMETERS:
        raise InputError(f"a family has at most {limits.PARAMETERS} parameters")
    return replace(
        family,
        start=family.start | _start(table.get("start", {}), family),
        description=str(table.get("description", family.description)),
    )


def _single(name: str, table: Mapping[str, Any], way: str, find: Find) -> Family:
    own = _parameters(table.get("parameters", {}))
    if not way and "baseline" not in table:
        return from_formulas(name, table, own, None)
    baseline_name = text_of(table, "baseline", "weibull")
    with located(".baseline"):
        baseline = _part(baseline_name, find)
    if way == "series":
        family = _compound(name, table, own, baseline)
    elif way == "generator":
        family = _generated(name, text_of(table, "generator", "kumaraswamy"), own, baseline)
    elif table.keys() & set(KINDS):
        _refuse_clashes(own, baseline)
        family = from_formulas(name, table, own, baseline)
    elif table.get("cure") and table.keys() <= {"baseline", *_SHARED_KEYS}:
        family = replace(baseline, name=name, identity=[name, baseline.identity])
    else:
        raise InputError(
            'say what to do with the baseline: a formula in its cdf G, as in cdf = "G^a", '
            "or a generator, a series or cure = true"
        )
    if way != "series" and family.law is not baseline.law:
        text = f"{family.description}, where G is the cdf with {baseline.description}"
        family = replace(family, description=text, start=baseline.start)
    return replace(
        family,
        fixed=tuple(dict.fromkeys((*baseline.fixed, *family.fixed))),
        parts=(("", baseline),),
        shares=baseline.shares,
        in_order=baseline.in_order,
        disorder=baseline.disorder,
        rewritten=baseline.rewritten,
    )


def _part(name: str, find: Find) -> Family:
    if (family := find(name)).law.cured != ZERO:
        raise InputError(f"{name} has a cure fraction: build on its baseline, and add cure = true")
    return family


def _refuse_clashes(own: dict[str, Domain], baseline: Family) -> None:
    for clash in own.keys() & baseline.parameters.keys():
        raise InputError(
            f"the baseline has a parameter '{clash}' too, which comes along with it: "
            "under parameters, list only the new ones, by other names"
        )


def _generated(name: str, text: str, own: dict[str, Domain], baseline: Family) -> Family:
    if (key := plain_name(text)) not in GENERATORS:
        with located(".generator"):
            raise unknown_name("generator", text, GENERATORS)
    generator = GENERATORS[key]
    own = own or generator.parameters
    if len(own) != len(generator.parameters):
        wanted = " and ".join(generator.parameters) or "nothing"
        raise InputError(f".parameters renames the generator's own, in order: {wanted}")
    for (parameter, domain), widest in zip(own.items(), generator.parameters.values(), strict=True):
        if domain & widest != domain:
            raise InputError(f".parameters.{parameter} must be {widest} in this generator")
    _refuse_clashes(own, baseline)
    cdf = generator.cdf.format(*own)
    if generator.build:
        law = generator.build(baseline.law, *parameter_symbols(own).values())
    else:
        law = from_formulas(name, {"cdf": cdf}, own, baseline).law
    identity = [name, key, {p: [d.low, d.high] for p, d in own.items()}, baseline.identity]
    return Family(name, baseline.parameters | own, law, f"F(x) = {cdf}", identity)


def _mixture(name: str, table: Mapping[str, Any], find: Find) -> Family:
    given = table["mixture"]
    if not isinstance(given, Mapping) or not 1 < len(given) <= limits.PARAMETERS:
        raise InputError(
            '.mixture must name two or more components, as in { early = "weibull", late = "gamma" }'
        )
    components = {}
    with located(".mixture"):
        for label in given:
            if not NAME.fullmatch(str(label)):
                raise InputError(f".{label}: a component is named by letters, digits and _")
            text = text_of(given, label, "weibull")
            with located(f".{label}"):
                components[label] = _part(text, find)
        return mixture(name, components)


def _cured(family: Family) -> Family:
    if "cured" in family.parameters:
        raise InputError(".cure adds the parameter 'cured', which the family has: rename that")
    added = {"cured": UNIT}
    return replace(
        family,
        parameters=family.parameters | added,
        law=with_cure(family.law, parameter_symbols(added)["cured"]),
        description=f"a share (cured) never fails, and the rest have {family.description}",
        identity=[family.identity, "cure"],
        mean=None,
        claims={},
        parts=(("", family),),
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


def _compound(
    name: str, table: Mapping[str, Any], own: dict[str, Domain], baseline: Family
) -> Family:
    text, extreme = text_of(table, "series", "geometric"), text_of(table, "extreme", "max").lower()
    if extreme not in ("max", "min", "maximum", "minimum"):
        raise unknown("extreme", extreme, ["max", "min"])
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
    spelt = "".join(count.split()), extreme[:3]
    return Family(
        name,
        baseline.parameters | added,
        law,
        f"the {extreme[:3]}imum of a {count} number (parameter {theta_name}) of lifetimes with "
        + baseline.description,
        [name, baseline.identity, *spelt, theta_name, domain.low, domain.high],
        ("m",) if len(added) > 1 else (),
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
    return {name: spelling(value) for name, value in table.items()}
