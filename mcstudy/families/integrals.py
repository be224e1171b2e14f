"""Expectations, as integrals of the quantile function against e^-h, h the cumulative hazard."""

from functools import cache

import numpy as np

from mcstudy.families.family import Family
from mcstudy.families.structure import typical_params
from mcstudy.symbolic.expr import INF, const

_REACH = 300.0  # beyond it, log x is continued as a line in h, which is exact for a power tail
DIVERGENT = 1 - 1e-7  # a moment is infinite if its order times the slope of that line is more


@cache
def nodes(fine: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cumulative hazards, and the logs of their weights, by a double-exponential rule."""
    step = 1 / 64 if fine else 1 / 8
    t = np.arange(-3.75, 20, step)
    hazard = np.exp(t - np.exp(-t))
    return hazard, np.log(step * hazard * (1 + np.exp(-t))) - hazard


@cache
def _reach(family: Family) -> float:
    """Short of _REACH for a formula such as atan(x), whose upper tail is lost to rounding."""
    if family.law.upper != const(INF):
        return _REACH
    params, hazard = typical_params(family)[:1], np.arange(8, 40, 0.25)[None]
    lost = np.abs(family.cumulative_hazard(params, family.time_at(params, hazard)) - hazard) > 1e-9
    return float(hazard[lost][0]) if lost.any() else _REACH


def near_nodes(family: Family, fine: bool) -> np.ndarray:
    """Those at which the quantile is computed, and not continued as a line."""
    hazard = nodes(fine)[0]
    return hazard[hazard < _reach(family)]


def log_quantiles(
    family: Family, params: np.ndarray, fine: bool, beyond: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At the nodes past the hazard `beyond`: the signs of x, log |x|, and its final slope in h."""
    hazard = nodes(fine)[0]
    near = near_nodes(family, fine)
    rows = max(len(params), np.size(beyond))
    x = family.time_at(params, near + np.broadcast_to(beyond, rows)[:, None])
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(x))
        slope = (logs[:, -1:] - logs[:, -2:-1]) / (near[-1] - near[-2])
        slope = np.where(x[:, -1:] == np.inf, np.inf, np.maximum(slope, 0))
        far = logs[:, -1:] + slope * (hazard[len(near) :] - near[-1])
    return np.hstack([np.sign(x), np.ones_like(far)]), np.hstack([logs, far]), slope[:, 0]


def moment(
    family: Family,
    params: np.ndarray,
    order: float,
    fine: bool = False,
    beyond: np.ndarray | float = 0.0,
) -> np.ndarray:
    """E[X^order], given a cumulative hazard above `beyond`; inf where it diverges."""
    signs, logs, slope = log_quantiles(family, params, fine, beyond)
    with np.errstate(all="ignore"):
        terms = signs**order * np.exp(order * logs + nodes(fine)[1])
        # A first term that matters is a lower tail too heavy for the rule.
        heavy = np.abs(terms[:, 0]) > 1e-6 * np.abs(terms).sum(axis=1)
        return np.select([heavy, order * slope > DIVERGENT], [np.nan, np.inf], terms.sum(axis=1))


def entropy(family: Family, params: np.ndarray) -> np.ndarray:
    hazard, log_weight = nodes(True)
    near = hazard < 45
    x = family.time_at(params, np.tile(hazard[near], (len(params), 1)))
    weight, log_pdf = np.exp(log_weight[near]), family.curves(params, x)[2]
    # The outermost nodes can round to an end of the support.
    return -(np.where(np.isfinite(log_pdf) | (weight > 1e-9), log_pdf, 0) * weight).sum(axis=1)
