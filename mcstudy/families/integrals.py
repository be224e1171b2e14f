"""Moments, by a fixed rule that is fast where the law is smooth, and entropy.

With h the cumulative hazard and x(h) its inverse, E X^k is the integral of x(h)^k e^-h over h > 0.
The rule is the trapezoidal one after the double-exponential substitution h = exp(t - e^-t) of
Takahasi and Mori (1974). Its nodes do not depend on the parameters, so kernels can use it too.
Where every second node does not give the same sum, the adaptive rule of improper.py takes over.
"""

from functools import cache

import numpy as np

from mcstudy.families.family import Family
from mcstudy.families.improper import Integral, has_cure, reach
from mcstudy.families.population import Population
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import const, symbol

_REACH = 300.0  # beyond it, log x is continued as a line in h, which is exact for a power tail
DIVERGENT = 1 - 1e-7  # a moment is infinite if its order times the slope of that line is more
# Between the sums of all nodes and of half of them. Halving the step about squares the error.
_AGREEMENT = 1e-6
_CLEARLY_DIVERGENT = 1.01  # nearer 1 than this, the adaptive rule looks farther out
_FIRST_TERM = 1e-6  # a first term with a larger share is a lower tail too heavy for the rule
_NO_CURE = 200.0  # a cumulative hazard that gets this far has a cured share of 0, moved just inside
_START = symbol("#start")


@cache
def nodes(fine: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cumulative hazards, and the logs of their weights, by a double-exponential rule."""
    step = 1 / 64 if fine else 1 / 8
    t = np.arange(-3.75, 20, step)
    hazard = np.exp(t - np.exp(-t))
    return hazard, np.log(step * hazard * (1 + np.exp(-t))) - hazard


def near_nodes(family: Family, fine: bool) -> np.ndarray:
    """Those at which the quantile is computed, and not continued as a line."""
    hazard = nodes(fine)[0]
    return hazard[hazard < min(reach(family), _REACH)]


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
    """E[X^order] for each row of `params`, given a cumulative hazard above `beyond`.

    It is inf where it diverges, as it does for any positive order if some units never fail.
    """
    signs, logs, slope = log_quantiles(family, params, fine, beyond)
    with np.errstate(all="ignore"):
        terms = signs**order * np.exp(order * logs + nodes(fine)[1])
        found, size = terms.sum(axis=1), np.abs(terms).sum(axis=1)
        settled = np.abs(2 * terms[:, ::2].sum(axis=1) - found) <= _AGREEMENT * size
        settled &= (np.abs(terms[:, 0]) <= _FIRST_TERM * size) & (order * slope <= DIVERGENT)
        # A quantile that overflows has an infinite slope, though a low moment may yet be finite.
        diverges = (order * slope > _CLEARLY_DIVERGENT) & ((order >= 1) | (slope < np.inf))
        diverges &= (signs[:, 0] >= 0) & (not has_cure(family))
        found[diverges], settled[diverges] = np.inf, True
        params = np.broadcast_to(params, (len(found), params.shape[1]))
        if len(rest := np.flatnonzero(~settled)):
            hazard = np.broadcast_to(beyond, found.shape)[rest]
            values = dict(zip(family.parameters, params[rest].T, strict=True))
            start = family.time_at(params[rest], hazard[:, None])[:, 0]
            values[_START.data] = np.where(hazard > 0, start, family.support(params[rest])[0])
            found[rest] = _power_integral(family, order)(values) * np.exp(hazard)
        if order > 0 and has_cure(family):
            limit = family.cumulative_hazard(params, np.full((len(params), 1), 1e300))[:, 0]
            found[limit < _NO_CURE] = np.inf
        return found


@cache
def _power_integral(family: Family, order: float) -> Integral:
    law = family.law.guarded(always=True)
    integrand = fn.power(law.x, const(order)) * fn.exp(law.log_pdf)
    return Integral(integrand, law.x, [Population(family)], _START)


def entropy(family: Family, params: np.ndarray) -> np.ndarray:
    """Shannon's, in nats, for each row of `params`. NaN if some units never fail."""
    if has_cure(family):
        return np.full(len(params), np.nan)
    return _entropy_integral(family)(dict(zip(family.parameters, params.T, strict=True)))


@cache
def _entropy_integral(family: Family) -> Integral:
    law = family.law.guarded(always=True)
    return Integral(-law.log_pdf * fn.exp(law.log_pdf), law.x, [Population(family)])
