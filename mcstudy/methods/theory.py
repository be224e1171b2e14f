"""Exact means, MSEs and risks of estimators that depend on the total time on test alone.

With m failures, the rate times the total time T is gamma(m) (Epstein and Sobel 1953, Life testing,
JASA 48), so each is an integral over that law. The rule is trapezoidal in s, where
log T = log m + sinh(s) / sqrt(m), which makes both tails fall double-exponentially.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from mcstudy.methods.base import Setting
from mcstudy.methods.rates import RateModel
from mcstudy.models.estimands import Estimand

# The estimate from T and, for an estimand at the sample's own points, from such a point.
Rule = Callable[[Estimand, np.ndarray, np.ndarray | None], np.ndarray | None]

_NEAR_ZERO = np.array([1e-12, 1e-14])  # values of T, in mean lives, at which a power of it shows
_ROUNDING = 1e-6  # of that power

_SPAN = -5.2, 3.0  # of s: with m = 1 the ends are at T = e^-90, and far past the last double weight
_NODES, _NODES_A_SIDE = 1601, 121  # in one dimension and in two; odd, so that half make a rule too
# An integral is reported if its outer terms, and its change with half the nodes, are so small a
# share of its size. The error is then about the square of that change.
_END_SHARE, _HALVING_SHARE = 1e-8, 1e-4
_LAST_WEIGHT = 1e-250  # below it weights are about to underflow, and would hide a divergence
_ROUNDING = 1e-12  # a bias this small, relatively, is that of an unbiased estimator


@lru_cache(256)
def _gamma_rule(shape: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the trapezoidal rule, in a variable that stretches both tails."""
    s = np.linspace(*_SPAN, count)
    log = math.log(shape) + np.sinh(s) / math.sqrt(shape)
    weight = np.exp(shape * log - np.exp(log) - math.lgamma(shape)) * np.cosh(s)
    return np.exp(log), weight / weight.sum()


def _integral(values: np.ndarray, weights: np.ndarray) -> float:
    """NaN unless the terms die out at the ends and half the nodes give the same answer."""
    terms = np.where(weights > 0, values * weights, 0)
    size = np.abs(terms).sum()
    ends = max(np.abs(terms.take([0, -1], axis)).max() for axis in range(terms.ndim))
    last = np.abs(terms[weights < _LAST_WEIGHT]).max(initial=0)
    coarse = terms[(slice(None, None, 2),) * terms.ndim].sum() * 2**terms.ndim
    dies_out = max(ends, last) <= _END_SHARE * size < math.inf
    trusted = dies_out and abs(coarse - terms.sum()) <= _HALVING_SHARE * size
    return float(terms.sum()) if trusted else math.nan


def exact_values(
    setting: Setting, model: RateModel | None, estimands: Sequence[Estimand], rule: Rule
) -> list[dict[str, float]]:
    """By measure, for each estimand. A bias or MSE that diverges is inf; a risk is left out."""
    m = setting.scheme.pivotal_failures
    if model is None or m is None or not setting.well_specified:
        return [{} for _ in estimands]
    assert setting.truth
    with np.errstate(all="ignore"):
        rate = np.float64(setting.truth.values[model.name]) ** model.power
        found = [
            (_at_own_points if e.pointwise else _at_fixed)(setting, model, m, rate, e, rule)
            for e in estimands
        ]
    return [{name: value for name, value in one.items() if not math.isnan(value)} for one in found]


def _at_fixed(
    setting: Setting, _: RateModel, m: int, rate: float, estimand: Estimand, rule: Rule
) -> dict[str, float]:
    nodes, weights = _gamma_rule(m, _NODES)
    if (estimate := rule(estimand, nodes / rate, None)) is None:
        return {}
    truth = float(estimand.true_value())
    bias = _integral(estimate - truth, weights)
    mse = _integral((estimate - truth) ** 2, weights)
    if math.isnan(mse) and (near_zero := rule(estimand, _NEAR_ZERO / rate, None)) is not None:
        # The density of T goes as T^(m - 1), so an estimate T^-p has no moment of order m / p.
        power = np.diff(np.log(np.abs(near_zero)))[0] / -np.diff(np.log(_NEAR_ZERO))[0]
        power = math.inf if np.isinf(near_zero[1]) and np.isfinite(estimate).any() else power
        mse = math.inf if 2 * power > m - _ROUNDING else mse
        bias = math.copysign(math.inf, near_zero[1]) if power > m - _ROUNDING else bias
    return {
        "bias": 0.0 if abs(bias) < _ROUNDING * abs(truth) else bias,
        "mse": mse,
        **{f"risk:{loss}": _integral(loss(estimate, truth), weights) for loss in setting.losses},
    }


def _at_own_points(
    setting: Setting, model: RateModel, m: int, rate: float, estimand: Estimand, rule: Rule
) -> dict[str, float]:
    """In a complete sample, one unit's share of T is beta(1, m - 1) and independent of T."""
    if not setting.scheme.complete or m < 2:
        return {}
    nodes, weights = _gamma_rule(m, _NODES_A_SIDE)
    gaps, gap_weights = _gamma_rule(1, _NODES_A_SIDE)
    hazard = nodes[:, None] * -np.expm1(-gaps / (m - 1))
    x = model.family.time_at(model.family.matrix(model.values(rate)), hazard)
    if (estimate := rule(estimand, nodes[:, None] / rate, x)) is None:
        return {}
    return {
        "mse": _integral((estimate - estimand.true_value(x)) ** 2, weights[:, None] * gap_weights)
    }
