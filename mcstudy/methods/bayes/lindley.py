"""Lindley's (1980) approximation to Bayes estimates, in the family's own parameters.

Along the columns c of a root of the MLE's covariance, with log-likelihood l and log prior r,

    E[g] = g + sum over c of (g_cc / 2 + g_c (r_c + sum over d of l_cdd / 2)).
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.formulas.keys import Keys
from mcstudy.likelihood.coordinates import coordinates
from mcstudy.likelihood.objective import log_likelihood
from mcstudy.methods.base import Fit, Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.bayes.method import read_loss
from mcstudy.methods.bayes.posteriors import finite_or_nan
from mcstudy.methods.bayes.priors import log_density, read_priors
from mcstudy.methods.estimators.mle import mle
from mcstudy.models.estimands import Estimand, Values
from mcstudy.records import Estimates, Status
from mcstudy.symbolic.calculus import Derivative
from mcstudy.symbolic.expr import symbol

_STEP = 2e-3  # in standard errors


@cache
def _prior_slope(kind: str) -> Map:
    value, a, b = symbol("value"), symbol("a"), symbol("b")
    return Map([Derivative(value)(log_density(kind, value, a, b))], [a, b], [value])


def _moved(fit: Fit, *steps: tuple[int, int]) -> dict[str, np.ndarray]:
    assert fit.factors
    return fit.values | {
        name: fit.values[name] + _STEP * sum(times * factor[c] for c, times in steps)
        for name, factor in fit.factors.items()
    }


class Lindley(Method):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        if coordinates(setting.model, setting.free).thresholds:
            raise InputError(
                "it needs a regular likelihood, not a parameter at an end of the support: use bayes"
            )
        self._setting, self._loss, self._mle = setting, read_loss(keys), mle(setting)
        if self._loss.kind == "absolute":
            raise InputError(".loss: it gives expectations, not the median: use bayes")
        self._priors = read_priors(
            keys, {name: setting.model.parameters[name] for name in setting.free}
        )
        self._estimands = setting.estimable(pointwise=False)
        self.targets = setting.targets(self._estimands)

    def run(self, work: Work) -> Estimates:
        name = self._setting.stream_name("mle")
        fit = work.once(name, lambda: self._mle(work.samples))
        assert fit.factors
        pull = work.once((name, "skewness"), lambda: self._skewness(fit, work))
        outside = fit.status == Status.BOUNDARY
        for parameter, prior in self._priors.items():
            value = fit.values[parameter]
            domain = prior.domain(self._setting.model.parameters[parameter])
            slope = _prior_slope(prior.kind)(np.array([[prior.a, prior.b]]), value[None, None])
            pull = pull + slope[0, 0] * fit.factors[parameter]
            outside |= (value <= domain.low) | (value >= domain.high)
        estimates = [
            finite_or_nan(self._estimate(estimand, fit, pull)) for estimand in self._estimands
        ]
        return estimates_of(status_where(outside, Status.UNDEFINED, fit.status), estimate=estimates)

    def _skewness(self, fit: Fit, work: Work) -> np.ndarray:
        """For each column c, half the sum over d of l_cdd."""

        def height(*steps: tuple[int, int]) -> np.ndarray:
            return log_likelihood(self._setting.model, _moved(fit, *steps), work.samples)

        out = np.zeros((len(self._priors), len(fit.status)))
        for c, d, side in product(range(len(out)), range(len(out)), (1, -1)):
            at = c, side
            out[c] += side * (height(at, (d, 1)) - 2 * height(at) + height(at, (d, -1)))
        return out / (4 * _STEP**3)

    def _estimate(self, estimand: Estimand, fit: Fit, pull: np.ndarray) -> np.ndarray:
        def change(g: Callable[[Values], np.ndarray]) -> np.ndarray:
            """E[g] - g, for a g that is 0 at the MLE."""
            out = np.zeros(len(fit.status))
            for c, drift in enumerate(pull):
                up, down = g(_moved(fit, (c, 1))), g(_moved(fit, (c, -1)))
                out += (up + down) / (2 * _STEP**2) + (up - down) / (2 * _STEP) * drift
            return out

        here, a = estimand(fit.values), self._loss.parameter
        if self._loss.kind == "squared":
            return here + change(lambda values: estimand(values) - here)
        if self._loss.kind == "linex":
            return (
                here - np.log1p(change(lambda values: np.expm1(-a * (estimand(values) - here)))) / a
            )
        relative = change(lambda values: np.expm1(-a * np.log(estimand(values) / here)))
        return np.where(here > 0, here * np.exp(-np.log1p(relative) / a), np.nan)
