"""Standard errors by the delta method, and the Wald intervals that follow from them.

With R R' the covariance of the parameters, the standard error of an estimand g is the length of
R' grad g, whose gradient is by central differences. Meeker and Escobar (1998), Statistical Methods
for Reliability Data, appendix B.2 and section 8.4. Arrays have a last axis for the sample.
"""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from mcstudy.families.domains import REAL, Domain
from mcstudy.methods.base import Fit
from mcstudy.models.estimands import Estimand

Limits = tuple[np.ndarray, np.ndarray]
# Of a standard error, or of the way to the edge of the range if that is less. It is near the cube
# root of the rounding error, where a central difference is best.
_STEP = 1e-5


def normal_limit(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def _length(factor: Any) -> np.ndarray:
    # Python's sum adds in one order for any number of samples; NumPy's does not.
    first, *others = factor * factor
    return np.sqrt(sum(others, first))


def factor(estimand: Estimand, fit: Fit, domains: Mapping[str, Domain]) -> np.ndarray:
    """R' grad g, as (k, rows): what Fit.factors is for a parameter."""
    assert fit.factors is not None
    if estimand.parameter:
        return fit.factors[estimand.parameter]
    names = sorted(estimand.depends_on & fit.factors.keys())
    return np.asarray(
        sum(_slope(estimand, fit, n, domains.get(n, REAL)) * fit.factors[n] for n in names)
    )


def standard_error(estimand: Estimand, fit: Fit, domains: Mapping[str, Domain]) -> np.ndarray:
    """NaN for an estimand that varies only with a threshold, to which the theory does not apply."""
    if estimand.pointwise:
        return np.full(len(fit.status), np.nan)
    se = _length(factor(estimand, fit, domains))
    se[se == 0] = np.nan
    return se


def standard_errors(
    estimands: Sequence[Estimand], fit: Fit, domains: Mapping[str, Domain]
) -> np.ndarray:
    return np.array([standard_error(estimand, fit, domains) for estimand in estimands])


def _slope(estimand: Estimand, fit: Fit, name: str, domain: Domain) -> np.ndarray:
    assert fit.factors is not None
    value = fit.values[name]
    step = _STEP * np.minimum(
        _length(fit.factors[name]), np.minimum(value - domain.low, domain.high - value)
    )
    above, below = value + step, value - step
    rise = estimand(fit.values | {name: above}) - estimand(fit.values | {name: below})
    return np.where(above == below, 0, rise / (above - below))


def wald(estimate: np.ndarray, se: np.ndarray, level: float) -> Limits:
    margin = normal_limit(level) * se
    return estimate - margin, estimate + margin


def log_wald(estimate: np.ndarray, se: np.ndarray, level: float) -> Limits:
    factor = np.exp(normal_limit(level) * se / np.where(estimate > 0, estimate, np.nan))
    return estimate / factor, estimate * factor
