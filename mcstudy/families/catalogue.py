"""The built-in families, declared as a study file would declare them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from mcstudy.errors import InputError, located
from mcstudy.families.definition import define
from mcstudy.families.family import Family
from mcstudy.families.names import MISLEADING, plain_name, unknown_name
from mcstudy.families.transforms.compounding import SERIES
from mcstudy.families.transforms.generators import GENERATORS
from mcstudy.families.validity import check_claims
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.parser import find_name, parse


def _positive(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "positive")


_SHAPE_SCALE = _positive("shape", "scale")
_LOCATION_SCALE = {"location": "real", "scale": "positive"}
_WHOLE_LINE = ["-inf", "inf"]

# `mean` is optional: without it the mean is integrated numerically. So is `density`, which replaces
# a derivative of the cdf that is slower.
BUILT_IN: dict[str, dict[str, Any]] = {
    "exponential": {"parameters": _positive("scale"), "sf": "exp(-x/scale)", "mean": "scale"},
    "exponential2": {
        "parameters": _LOCATION_SCALE,
        "sf": "exp(-(x - location)/scale)",
        "support": ["location", "inf"],
        "mean": "location + scale",
    },
    "weibull": {
        "parameters": _SHAPE_SCALE,
        "sf": "exp(-(x/scale)^shape)",
        "mean": "scale * gamma(1 + 1/shape)",
    },
    "inverse_weibull": {"parameters": _SHAPE_SCALE, "cdf": "exp(-(x/scale)^-shape)"},
    "lognormal": {
        "parameters": {"mu": "real", "sigma": "positive"},
        "cdf": "Phi((log(x) - mu)/sigma)",
        "mean": "exp(mu + sigma^2/2)",
    },
    "gamma": {
        "parameters": _SHAPE_SCALE,
        "cdf": "gammainc(shape, x/scale)",
        "mean": "shape * scale",
    },
    "loglogistic": {"parameters": _SHAPE_SCALE, "sf": "1/(1 + (x/scale)^shape)"},
    "rayleigh": {
        "parameters": _positive("scale"),
        "sf": "exp(-(x/scale)^2/2)",
        "mean": "scale * sqrt(pi/2)",
    },
    "gompertz": {"parameters": _SHAPE_SCALE, "sf": "exp(-shape * (exp(x/scale) - 1))"},
    "lomax": {"parameters": _SHAPE_SCALE, "sf": "(1 + x/scale)^-shape"},
    "burr12": {"parameters": _positive("c", "d", "scale"), "sf": "(1 + (x/scale)^c)^-d"},
    "exponentiated_exponential": {"parameters": _SHAPE_SCALE, "cdf": "(1 - exp(-x/scale))^shape"},
    "exponentiated_weibull": {
        "parameters": _positive("power", "shape", "scale"),
        "cdf": "(1 - exp(-(x/scale)^shape))^power",
    },
    "lindley": {
        "parameters": _positive("theta"),
        "sf": "(1 + theta * x/(1 + theta)) * exp(-theta * x)",
        "mean": "(theta + 2)/(theta * (theta + 1))",
    },
    "weibull3": {
        "parameters": {"location": "real"} | _SHAPE_SCALE,
        "sf": "exp(-((x - location)/scale)^shape)",
        "support": ["location", "inf"],
        "mean": "location + scale * gamma(1 + 1/shape)",
    },
    "inverse_gaussian": {
        "parameters": _positive("mu", "lambda"),
        "cdf": "Phi(sqrt(lambda/x)*(x/mu - 1)) + exp(2*lambda/mu)*Phi(-sqrt(lambda/x)*(x/mu + 1))",
        "mean": "mu",
        "density": "sqrt(lambda/(2*pi*x^3)) * exp(-lambda*(x/mu - 1)^2/(2*x))",
    },
    "birnbaum_saunders": {
        "parameters": _SHAPE_SCALE,
        "cdf": "Phi((sqrt(x/scale) - sqrt(scale/x))/shape)",
        "quantile": "scale * exp(2 * asinh(shape * normal_quantile(p)/2))",
        "mean": "scale * (1 + shape^2/2)",
    },
    "generalised_gamma": {
        "parameters": _positive("shape", "power", "scale"),
        "cdf": "gammainc(shape, (x/scale)^power)",
        "mean": "scale * exp(lgamma(shape + 1/power) - lgamma(shape))",
    },
    "generalised_pareto": {
        "parameters": {"shape": "real", "scale": "positive"},
        "sf": "(1 + shape * x/scale)^(-1/shape)",
        "support": [0, "-scale/shape"],
    },
    "chen": {"parameters": _positive("lambda", "beta"), "sf": "exp(-lambda * (exp(x^beta) - 1))"},
    "half_logistic": {
        "parameters": _positive("scale"),
        "sf": "2/(1 + exp(x/scale))",
        "quantile": "2 * scale * atanh(p)",
        "mean": "scale * log(4)",
    },
    "kumaraswamy": {
        "parameters": _positive("a", "b"),
        "sf": "(1 - x^a)^b",
        "support": [0, 1],
        "mean": "b * beta(1 + 1/a, b)",
    },
    "beta": {
        "parameters": _positive("a", "b"),
        "cdf": "betainc(a, b, x)",
        "support": [0, 1],
        "mean": "a/(a + b)",
        "density": "x^(a - 1) * (1 - x)^(b - 1)/beta(a, b)",
    },
    "normal": {
        "parameters": {"mu": "real", "sigma": "positive"},
        "cdf": "Phi((x - mu)/sigma)",
        "support": _WHOLE_LINE,
        "mean": "mu",
    },
    "logistic": {
        "parameters": _LOCATION_SCALE,
        "sf": "1/(1 + exp((x - location)/scale))",
        "support": _WHOLE_LINE,
        "mean": "location",
    },
    "gumbel": {
        "parameters": _LOCATION_SCALE,
        "cdf": "exp(-exp(-(x - location)/scale))",
        "support": _WHOLE_LINE,
        "mean": "location - digamma(1) * scale",
    },
}
_BASELINES: dict[str, dict[str, Any]] = {
    "_iw": {"parameters": _positive("alpha", "beta"), "cdf": "exp(-alpha * x^-beta)"},
    "_weibull": {"parameters": _positive("alpha", "beta"), "sf": "exp(-alpha * x^beta)"},
}
BUILT_IN |= {
    f"{baseline[1:]}_{series}": {"baseline": baseline, "series": series, "extreme": extreme}
    for baseline, extreme in (("_iw", "max"), ("_weibull", "min"))
    for series in SERIES
}


@cache
def built_in(name: str) -> Family:
    table = dict((BUILT_IN | _BASELINES)[name])
    mean, density = table.pop("mean", None), table.pop("density", None)
    family = define(name, table, built_in)
    law, mean = family.law, mean and parse(mean, family.symbols)
    if density:
        law = replace(law, log_pdf=fn.log(parse(density, family.symbols | {"x": law.x})))
    return replace(family, identity=name, law=law, mean=mean, rewritten=False)


class Catalogue:
    """A study's own families, which hide built-in ones of the same name."""

    def __init__(self, tables: Mapping[str, Mapping[str, Any]] | None = None) -> None:
        self._tables = dict(tables or {})
        self._families: dict[str, Family] = {}
        self._defining: list[str] = []
        for name in self._tables:
            if name not in self._families:
                self._define(name)

    def find(self, name: str) -> Family:
        spelling = name.strip().replace("-", "_").replace(" ", "_")
        if own := find_name(name, self._tables) or find_name(spelling, self._tables):
            return self._families.get(own) or self._define(own)
        if (plain := plain_name(name)) in BUILT_IN:
            return built_in(plain)
        if found := self._generated(plain):
            return found
        raise unknown_name("family", name, [*self._tables, *BUILT_IN], GENERATORS)

    def _generated(self, name: str) -> Family | None:
        """A name such as kumaraswamy_weibull: a generator's, and then a baseline's."""
        for generator in GENERATORS if name not in MISLEADING else ():
            rest = name.removeprefix(f"{generator}_")
            if rest != name and (rest in BUILT_IN or find_name(rest, self._tables)):
                if name not in self._families:
                    with located(f"{name}, which needs a [family.NAME] table of its own"):
                        table = {"baseline": rest, "generator": generator}
                        self._families[name] = define(name, table, self.find)
                return self._families[name]
        return None

    def _define(self, name: str) -> Family:
        if name in self._defining or len(self._defining) > 5:
            raise InputError(
                f"'{name}' is built on itself, or on too many others: name another baseline"
            )
        self._defining.append(name)
        with located(f"family.{name}"):
            self._families[name] = define(name, self._tables[name], self.find)
            check_claims(self._families[name])
        self._defining.pop()
        return self._families[name]
