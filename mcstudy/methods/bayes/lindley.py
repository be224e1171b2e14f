"""Lindley's approximation to Bayes estimates, in the model's own parameters.

Along the columns c of a root of the MLE's covariance, with log-likelihood l and log prior r,

    E[g] = g + sum over c of (g_cc / 2 + g_c (r_c + sum over d of l_cdd / 2)).

Lindley (1980), Approximate Bayesian methods, Trabajos de Estadistica 31.
"""

from itertools import product

import numpy as np

from mcstudy.formulas.keys import Keys
from mcstudy.likelihood.objective import log_likelihood
from mcstudy.methods import revisions
from mcstudy.methods.base import Fit, Setting, Work, status_where
from mcstudy.methods.bayes.expansion import Expanded, Expansion, Function
from mcstudy.methods.estimators.mle import mle
from mcstudy.models.estimands import Estimand
from mcstudy.records import FIRST_FAILURE, Status

_STEP = 2e-3  # in standard errors: a third difference then has 1e-6 of rounding, and as much bias
_PRIOR_STEP = 0.01  # in those steps: a first difference can afford less


def _moved(fit: Fit, *steps: tuple[int, float]) -> dict[str, np.ndarray]:
    assert fit.factors
    return fit.values | {
        name: fit.values[name] + _STEP * sum(times * factor[c] for c, times in steps)
        for name, factor in fit.factors.items()
    }


class _AtMle(Expanded):
    def __init__(self, fit: Fit, status: np.ndarray, drift: np.ndarray) -> None:
        """`drift` is (columns, rows): the bracket that multiplies g_c above."""
        self._fit, self.centre, self.status, self._drift = fit, fit.values, status, drift

    def mean(self, estimand: Estimand) -> np.ndarray:
        here = estimand(self.centre)
        return here + self._change(lambda values: estimand(values) - here)

    def log_mean_exp(self, f: Function) -> np.ndarray:
        return np.log1p(self._change(lambda values: np.expm1(f(values))))

    def _change(self, g: Function) -> np.ndarray:
        """E[g], for a g that is 0 at the MLE."""
        out = np.zeros(len(self.status))
        for c, drift in enumerate(self._drift):
            up, down = g(_moved(self._fit, (c, 1))), g(_moved(self._fit, (c, -1)))
            out += (up + down) / (2 * _STEP**2) + (up - down) / (2 * _STEP) * drift
        return out


class Lindley(Expansion):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        super().__init__(setting, keys)
        self._mle = mle(setting)
        self.corrections = (revisions.LINDLEY,)

    def expand(self, work: Work) -> Expanded:
        name = self._setting.stream_name("mle")
        fit = work.once(name, lambda: self._mle(work.samples))
        skewness = work.once((name, "skewness"), lambda: self._skewness(fit, work))
        slopes = [
            self.prior(_moved(fit, (c, _PRIOR_STEP))) - self.prior(_moved(fit, (c, -_PRIOR_STEP)))
            for c in range(len(skewness))
        ]
        outside = (fit.status < FIRST_FAILURE) & ~np.isfinite(self.prior(fit.values))
        status = status_where(
            outside | (fit.status == Status.BOUNDARY), Status.UNDEFINED, fit.status
        )
        return _AtMle(fit, status, skewness + np.array(slopes) / (2 * _PRIOR_STEP * _STEP))

    def _skewness(self, fit: Fit, work: Work) -> np.ndarray:
        """For each column c, half the sum over d of l_cdd."""

        def height(*steps: tuple[int, int]) -> np.ndarray:
            return log_likelihood(self._setting.model, _moved(fit, *steps), work.samples)

        out = np.zeros((len(self._setting.free), len(fit.status)))
        for c, d, side in product(range(len(out)), range(len(out)), (1, -1)):
            at = c, side
            out[c] += side * (height(at, (d, 1)) - 2 * height(at) + height(at, (d, -1)))
        return out / (4 * _STEP**3)
