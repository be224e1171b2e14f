"""The built-in families, declared as a study file would declare them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.definition import define
from mcstudy.families.family import Family
from mcstudy.families.transforms.compounding import SERIES
from mcstudy.symbolic.parser import find_name, parse


def _positive(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "positive")


_SHAPE_SCALE = _positive("shape", "scale")

# `mean` is optional: without it the mean is integrated numerically.
BUILT_IN: dict[str, dict[str, Any]] = {
    "exponential": {"parameters": _positive("scale"), "sf": "exp(-x/scale)", "mean": "scale"},
    "exponential2": {
        "parameters": {"location": "real", "scale": "positive"},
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
    mean = table.pop("mean", None)
    family = define(name, table, built_in)
    return replace(family, identity=name, mean=parse(mean, family.symbols) if mean else None)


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
        if spelling.lower() not in BUILT_IN:
            raise unknown("family", name, [*self._tables, *BUILT_IN])
        return built_in(spelling.lower())

    def _define(self, name: str) -> Family:
        if name in self._defining or len(self._defining) > 5:
            raise InputError(
                f"'{name}' is built on itself, or on too many others: name another baseline"
            )
        self._defining.append(name)
        with located(f"family.{name}"):
            self._families[name] = define(name, self._tables[name], self.find)
        self._defining.pop()
        return self._families[name]
