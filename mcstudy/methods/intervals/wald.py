"""Standard errors by the delta method, and the intervals that follow from them."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from mcstudy.families.domains import REAL, Domain
from mcstudy.methods.base import Fit
from mcstudy.models.estimands import Estimand

Limits = tuple[np.ndarray, np.ndarray]
_STEP = 1e-5  # of a standard error, or of the way to the edge of the range if that is less


def normal_limit(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def _length(factor: Any) -> np.ndarray:
    # Python's sum adds in one order for any number of samples; NumPy's does not.
    return np.sqrt(sum(factor * factor))


def standard_error(estimand: Estimand, fit: Fit, domains: Mapping[str, Domain]) -> np.ndarray:
    """NaN for an estimand that varies only with a threshold, to which the theory does not apply."""
    assert fit.factors is not None
    if estimand.pointwise:
        return np.full(len(fit.status), np.nan)
    if estimand.parameter:
        se = _length(fit.factors[estimand.parameter])
    else:
        names = sorted(estimand.depends_on & fit.factors.keys())
        se = _length(
            sum(
                _slope(estimand, fit, name, domains.get(name, REAL)) * fit.factors[name]
                for name in names
            )
        )
    se[se == 0] = np.nan
    return se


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
