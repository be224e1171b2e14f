"""The Kullback-Leibler divergence of one distribution from another, of any two families.

    D(f || g) = integral of f log(f / g)  +  c log(c / d)

where c and d are the shares that never fail: an atom at infinity. Kullback and Leibler (1951), On
information and sufficiency, Annals of Mathematical Statistics 22. The quadrature is improper.py's.
"""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from mcstudy.families.family import Family
from mcstudy.families.improper import Integral, has_cure
from mcstudy.families.population import Population
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import symbol

_NEVER = 1e300  # a time by which every unit that will ever fail has failed
# Added to log(f / g) and taken off the integral. Where the two laws are alike that logarithm is
# rounding error alone, of which no quadrature could find a relative accuracy.
_OFFSET = 1e-5


def divergence(
    first: Family, values: Mapping[str, float], second: Family, others: Mapping[str, float]
) -> float:
    """D(first || second) in nats: inf where it diverges, NaN where the quadrature fails."""
    if first is second and values == others:
        return 0.0
    params, other_params = first.matrix(values), second.matrix(others)
    (low, high), (lowest, highest) = first.support(params)[:, 0], second.support(other_params)[:, 0]
    cured, other_cured = _log_cured(first, params), _log_cured(second, other_params)
    if low < lowest or high > highest or cured > other_cured == -math.inf:
        return math.inf
    inputs = {f"#f {n}": v for n, v in values.items()} | {f"#g {n}": v for n, v in others.items()}
    found = float(_integral(first, second)(inputs | {"#low": low, "#high": high}))
    found += _OFFSET * math.expm1(cured)
    if cured > -math.inf:
        found += math.exp(cured) * (cured - other_cured)
    return float(np.maximum(found, 0))  # rounding may leave it just below


def _log_cured(family: Family, params: np.ndarray) -> float:
    if not has_cure(family):
        return -math.inf
    return -float(family.cumulative_hazard(params, np.array([[_NEVER]]))[0, 0])


@cache
def _integral(first: Family, second: Family) -> Integral:
    x = first.law.x
    laws = [
        Population(one, {n: symbol(f"#{side} {n}", s.low, s.high) for n, s in one.symbols.items()})
        for side, one in (("f", first), ("g", second))
    ]
    log_f, log_g = (law.express(law.family.law.guarded(always=True).log_pdf, x) for law in laws)
    integrand = fn.exp(log_f) * (log_f - log_g + _OFFSET)
    return Integral(integrand, x, laws, symbol("#low"), symbol("#high"))
