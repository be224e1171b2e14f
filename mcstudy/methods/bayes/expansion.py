"""What the approximations of Lindley and of Tierney and Kadane share: from expectations to
estimates, and a flag for an estimate that no posterior could give."""

from collections.abc import Callable

import numpy as np

from mcstudy.errors import InputError
from mcstudy.formulas.keys import Keys
from mcstudy.likelihood.coordinates import coordinates
from mcstudy.methods.base import Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.bayes.balance import Balance
from mcstudy.methods.bayes.posterior import finite_or_nan, from_moments, read_loss
from mcstudy.methods.bayes.priors import joint_prior
from mcstudy.models.estimands import Estimand, Values
from mcstudy.records import Estimates, Status

KEYS = ("prior", "loss")
Function = Callable[[Values], np.ndarray]  # of the parameters


class Expanded:
    """A block's posteriors, expanded around `centre`."""

    status: np.ndarray
    centre: Values

    def mean(self, estimand: Estimand) -> np.ndarray:
        raise NotImplementedError

    def log_mean_exp(self, f: Function) -> np.ndarray:
        """log E[exp f], for an f that is 0 at the centre."""
        raise NotImplementedError


class Expansion(Method):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        if coordinates(setting.model, setting.free).thresholds:
            raise InputError(
                "it needs a regular likelihood, not a parameter at an end of the support: use bayes"
            )
        self._setting, self._loss = setting, read_loss(keys)
        if self._loss.kind in ("absolute", "formula"):
            what = "the median" if self._loss.kind == "absolute" else "the least risk of a formula"
            raise InputError(f".loss: it gives expectations, not {what}: use bayes")
        self.prior, self._balance = joint_prior(setting, keys), Balance(setting, self._loss)
        self._estimands = setting.estimable(pointwise=False)
        self.targets = setting.targets(self._estimands)

    def expand(self, work: Work) -> Expanded:
        raise NotImplementedError

    def run(self, work: Work) -> Estimates:
        posterior = self.expand(work)
        estimates = np.array([self._estimate(posterior, e) for e in self._estimands])
        impossible = np.zeros(len(work.samples), bool)
        for estimand, estimate in zip(self._estimands, estimates, strict=True):
            low, high = self._range(estimand)
            # A power of a negative estimand is no fault of the approximation.
            defined = (estimand(posterior.centre) > 0) | (self._loss.powers in (None, (1, 0)))
            impossible |= defined & ~((low <= estimate) & (estimate <= high))
        flagged = impossible & (posterior.status < Status.UNSTABLE)
        status = status_where(flagged, Status.UNSTABLE, posterior.status)
        status, estimates = self._balance(work, self._estimands, status, estimates)
        found = estimates_of(status, estimate=estimates)
        if self._setting.truth is None and len(status) == 1 and flagged[0]:
            found.messages[0] = (
                "the approximation breaks down for these data, and an estimate is missing or "
                "outside its range: use bayes"
            )
        return found

    def _range(self, estimand: Estimand) -> tuple[float, float]:
        if domain := self.prior.domains.get(estimand.parameter or ""):
            return domain.low, domain.high
        if estimand.curve() in ("cdf", "sf"):
            return 0.0, 1.0
        return estimand.expression.low, estimand.expression.high

    def _estimate(self, posterior: Expanded, estimand: Estimand) -> np.ndarray:
        here, loss = estimand(posterior.centre), self._loss
        if loss.powers == (1, 0):
            return finite_or_nan(posterior.mean(estimand))
        if not loss.powers:
            log = posterior.log_mean_exp(lambda values: -loss.parameter * (estimand(values) - here))
            return finite_or_nan(here - log / loss.parameter)

        def log_moment(k: float) -> np.ndarray:
            if not k:
                return np.zeros(len(posterior.status))
            return posterior.log_mean_exp(lambda values: k * np.log(estimand(values) / here))

        relative = from_moments(loss.powers, *map(log_moment, loss.powers))
        return finite_or_nan(np.where(here > 0, here * relative, np.nan))
