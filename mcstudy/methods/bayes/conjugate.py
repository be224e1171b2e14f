"""The exact posterior of a rate model with a conjugate prior.

The rate is gamma(shape + failures) / (scale + total time on test). An estimand c * rate^q has its
moments, quantiles and some LINEX estimates in closed form. Quadrature gives all the rest.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mcstudy.losses import Loss
from mcstudy.methods.base import Work, status_where
from mcstudy.methods.bayes.posterior import Posterior, Request, Summary, from_moments
from mcstudy.methods.bayes.priors import Prior
from mcstudy.methods.bayes.quadrature import Quadrature
from mcstudy.methods.rates import RateModel
from mcstudy.models.estimands import Estimand
from mcstudy.records import Status


def log_gamma_ratio(shape: np.ndarray | float, power: float) -> np.ndarray:
    """log E[G^power] for G gamma with this shape; inf where that diverges."""
    from scipy.special import gammaln, poch

    log = np.log(poch(shape, power))
    log = np.where(np.isfinite(log), log, gammaln(shape + power) - gammaln(shape))
    return np.where(shape + power <= 0, np.inf, log)


def spread_from(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The standard deviation, from the logs of the first two moments."""
    return np.where(second == np.inf, np.inf, np.exp(first) * np.sqrt(np.expm1(second - 2 * first)))


def conjugate_numbers(model: RateModel, prior: Prior) -> tuple[float, float] | None:
    """The prior as the shape and the scale above, if it is conjugate."""
    if prior.kind in ("flat", "jeffreys"):
        return (prior.kind == "flat") / model.power, 0.0
    sign = {"gamma": 1, "inverse_gamma": -1}.get(prior.kind)
    if sign and (not prior.b or sign == model.power):
        return sign * prior.a / model.power, prior.b
    return None


class Conjugate(Posterior):
    def __init__(
        self, model: RateModel, shape: float, scale: float, otherwise: Callable[[], Quadrature]
    ) -> None:
        self.model, self._shape, self._scale, self._otherwise = model, shape, scale, otherwise
        self._powers: dict[Estimand, tuple[float, float] | None] = {}

    @cached_property
    def _quadrature(self) -> Quadrature:
        return self._otherwise()

    def summarise(
        self, work: Work, estimands: Sequence[Estimand], request: Request
    ) -> tuple[np.ndarray, list[Summary]]:
        failed, total = work.samples.failed, self.model.total(work.samples)
        improper = (self._shape + failed <= 0) | (self._scale + total <= 0)
        status = status_where(improper, Status.IMPROPER)
        status = status_where(~(total < math.inf), Status.UNDEFINED, status)
        known = [self.closed_forms(e, request, failed, total) for e in estimands]
        if all(len(summary) == len(request.columns) for summary in known):
            return status, known
        numerical, summaries = self._quadrature.summarise(work, estimands, request, known)
        # The total time on test can leave the doubles where the fitting variables do not.
        return np.where(status == Status.OK, numerical, status), summaries

    def draws(self, work: Work, estimands: Sequence[Estimand], count: int) -> list[np.ndarray]:
        shape, total = self._shape + work.samples.failed, self.model.total(work.samples)
        rates = work.streams.named("conjugate").gamma(shape, count)[0] / (self._scale + total)
        return [e(self.model.values(rates)) + np.zeros(count) for e in estimands]

    def power_of(self, estimand: Estimand) -> tuple[float, float] | None:
        if estimand not in self._powers:
            self._powers[estimand] = self.model.power_of(estimand)
        return self._powers[estimand]

    def estimate(
        self, estimand: Estimand, loss: Loss, failed: np.ndarray | float, total: np.ndarray
    ) -> np.ndarray | None:
        """In closed form, if there is one."""
        from scipy.special import gammaincinv

        if (found := self.power_of(estimand)) is None:
            return None
        (c, q), shape, scale = found, self._shape + failed, self._scale + total
        if loss.kind == "absolute":
            return c * (gammaincinv(shape, 0.5) / scale) ** q
        if loss.kind == "linex":
            a = loss.parameter
            if q == 1:
                return shape * np.log1p(np.maximum(a * c / scale, -1)) / a
            return np.full(np.shape(scale), -a * np.inf) if a * c < 0 and not 0 < q < 1 else None
        if not loss.powers:
            return None
        logs = (log_gamma_ratio(shape, k * q) - k * q * np.log(scale) for k in loss.powers)
        return (c if c > 0 or loss.powers == (1, 0) else np.nan) * from_moments(loss.powers, *logs)

    def closed_forms(
        self, estimand: Estimand, request: Request, failed: np.ndarray, total: np.ndarray
    ) -> Summary:
        from scipy.special import gammaincinv

        if (power := self.power_of(estimand)) is None:
            return {}
        estimate = self.estimate(estimand, request.loss, failed, total)
        found = {} if estimate is None else {"estimate": estimate}
        (c, q), shape, scale = power, self._shape + failed, self._scale + total
        if request.se:
            spread = spread_from(*(log_gamma_ratio(shape, k * q) for k in (1, 2)))
            found["se"] = abs(c) * spread * scale**-q
        if request.interval == "equal-tailed":
            shapes, which = np.unique(shape, return_inverse=True)
            ends = [
                c * (gammaincinv(shapes, (1 + side * request.level) / 2)[which] / scale) ** q
                for side in (-1, 1)
            ]
            found["lower"], found["upper"] = np.minimum(*ends), np.maximum(*ends)
        return found
