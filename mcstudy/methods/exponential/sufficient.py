"""Estimators that are formulas in the total time on test: the UMVUE and the shrinkage family.

With m failures, rate * T is gamma(m) and T is complete and sufficient, so an unbiased function of T
is the UMVUE (Lehmann and Scheffe 1950). Of rate^q that is Gamma(m) / Gamma(m - q) T^-q, and of S(x)
it is (1 - H1(x) / T)^(m - 1) for H1(x) < T. A `total` is (rows,), or (rows, 1) beside times x.
"""

import math

import numpy as np

from mcstudy.errors import InputError
from mcstudy.formulas.keys import Keys
from mcstudy.methods.base import Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.bayes.posterior import finite_or_nan, read_loss
from mcstudy.methods.bayes.priors import read_priors
from mcstudy.methods.point import squared_errors
from mcstudy.methods.rates import require_pivot, require_rate_model
from mcstudy.methods.theory import exact_values
from mcstudy.models.estimands import Estimand
from mcstudy.records import Estimates, Status


class _OfTotal(Method):
    def __init__(self, setting: Setting) -> None:
        self._setting, self._model, self._m = (
            setting,
            require_rate_model(setting),
            require_pivot(setting),
        )

    def rule(self, estimand: Estimand, total: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        raise NotImplementedError

    def _aim_at(self, estimands: tuple[Estimand, ...]) -> None:
        self._estimands = estimands
        self.targets = self._setting.targets(
            estimands, exact_values(self._setting, self._model, estimands, self.rule)
        )

    def run(self, work: Work) -> Estimates:
        total, time = self._model.total(work.samples), work.samples.time
        estimates = [
            np.nan * total if e.pointwise else finite_or_nan(self.rule(e, total, None))
            for e in self._estimands
        ]
        curves = squared_errors(
            self._estimands, work.samples, lambda e: self.rule(e, total[:, None], time)
        )
        return estimates_of(
            status_where(~((total > 0) & (total < math.inf)), Status.UNDEFINED),
            estimate=estimates,
            **curves,
        )


class Umvue(_OfTotal):
    """Of any power of the parameter, and of the density, the cdf and the survival function."""

    def __init__(self, setting: Setting, keys: Keys) -> None:
        super().__init__(setting)
        estimands = setting.estimable()
        self._powers = {e.name: self._model.power_of(e) for e in estimands}
        for estimand in estimands:
            power = self._powers[estimand.name]
            if not power and estimand.curve() not in ("pdf", "cdf", "sf"):
                raise InputError(
                    f"it has no formula for '{estimand.text}', only for pdf, cdf, sf and powers "
                    f"of {self._model.name}: list only those in this method's estimands"
                )
            if self._m <= (power[1] if power else estimand.curve() == "pdf"):
                raise InputError(
                    f"'{estimand.text}' has no unbiased estimator from {self._m} failures: use more"
                )
        self._aim_at(estimands)

    def rule(self, estimand: Estimand, total: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        m, model = self._m, self._model
        if power := self._powers[estimand.name]:
            return power[0] * np.exp(
                math.lgamma(m) - math.lgamma(m - power[1]) - power[1] * np.log(total)
            )
        time = np.atleast_1d(estimand.curve_time({} if x is None else {"x": x}))
        hazard = model.unit_hazard(time)
        within, log_rest = hazard < total, np.log1p(-hazard / total)
        if estimand.curve() == "cdf":
            return np.where(within, -np.expm1((m - 1) * log_rest), 1.0)
        if estimand.curve() == "sf":
            return np.where(within, np.exp((m - 1) * log_rest), 0.0)
        at_unit_rate = model.family.matrix(model.values(1.0))
        log_pdf = model.family.curves(at_unit_rate, time.reshape(1, -1))[2].reshape(time.shape)
        density = (m - 1) / total * np.exp(log_pdf + hazard + (m - 2) * log_rest)
        return np.where(within, density, 0.0)


class Shrinkage(_OfTotal):
    """offset + slope * T for an exponential scale, under general entropy loss."""

    def __init__(self, setting: Setting, keys: Keys, kind: str) -> None:
        super().__init__(setting)
        if self._model.power != -1:
            raise InputError(
                "it estimates an exponential scale: use exponential, "
                'or exponential2 with known = ["location"]'
            )
        loss, m = read_loss(keys, "entropy(1)"), self._m
        if loss.kind != "entropy" or loss.balance:
            raise InputError('.loss must be general entropy, as in "entropy(2)"')
        if kind == "shrinkage":
            (prior,) = read_priors(
                keys, {self._model.name: setting.family.parameters[self._model.name]}
            ).values()
            if prior.kind != "inverse_gamma" and (prior.kind, prior.a, prior.b) != ("gamma", 0, 0):
                raise InputError('.prior must be inverse gamma, as in "inverse_gamma(2, 0)"')
            self._slope = _entropy_factor(m + prior.a, loss.parameter)
            self._offset = (1 - self._slope * m) * keys.number("guess", above=0)
        else:
            e = 2 * _entropy_factor(2 * m - 1, loss.parameter)
            self._offset, self._slope = 0.0, e if kind == "empirical-bayes" else 2 * e - m * e * e
        self._aim_at(setting.estimable())

    def rule(self, estimand: Estimand, total: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        scale = self._offset + self._slope * total
        values = self._model.known | {self._model.name: np.where(scale > 0, scale, np.nan)}
        return estimand(values if x is None else values | {"x": x})


def _entropy_factor(shape: float, p: float) -> float:
    if shape + p <= 0:
        raise InputError(f".loss: entropy({p:g}) has no finite posterior risk with so few failures")
    return math.exp((math.lgamma(shape) - math.lgamma(shape + p)) / p)
