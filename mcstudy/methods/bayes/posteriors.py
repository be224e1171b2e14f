"""Posterior draws of the parameters: exact where the prior is conjugate, else by Metropolis."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from mcstudy.likelihood.coordinates import Coordinates, coordinates
from mcstudy.likelihood.objective import Objective, likelihood
from mcstudy.losses import Loss
from mcstudy.methods.base import Fit, Setting, status_where
from mcstudy.methods.bayes.priors import Prior, log_density
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.rates import RateModel
from mcstudy.models.estimands import Estimand
from mcstudy.numerics import metropolis
from mcstudy.numerics.optimise.newton import CONVERGED, STUCK
from mcstudy.numerics.streams import Streams
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import Sections
from mcstudy.symbolic.expr import symbol, total

Summary = dict[str, np.ndarray]  # some of estimate, se, lower and upper


@dataclass
class Draws:
    fit: Fit  # each free parameter as (rows, draws)
    ess: np.ndarray | None = None  # the least over the parameters; None for independent draws


class Posterior:
    also: tuple[str, ...] = ()  # parameters beyond the family's

    def status(self, samples: Samples) -> np.ndarray:
        """Needed only of those with `closed_forms`."""
        raise NotImplementedError

    def draw(self, samples: Samples, streams: Streams, count: int) -> Draws:
        raise NotImplementedError

    def closed_forms(
        self, estimand: Estimand, samples: Samples, loss: Loss, level: float | None
    ) -> Summary:
        """What needs no draws. With `level`, the limits are those of the equal-tailed interval."""
        return {}


def log_gamma_ratio(shape: np.ndarray | float, power: float) -> np.ndarray:
    """log E[G^power] for G gamma with this shape; inf where that diverges."""
    from scipy.special import poch

    return np.where(shape + power > 0, np.log(poch(shape, power)), np.inf)


def finite_or_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


class Conjugate(Posterior):
    """The rate is gamma(shape + failures) / (scale + total time on test)."""

    def __init__(self, model: RateModel, shape: float, scale: float) -> None:
        self.model, self._shape, self._scale = model, shape, scale
        self._powers: dict[Estimand, tuple[float, float] | None] = {}

    @classmethod
    def find(cls, model: RateModel | None, priors: dict[str, Prior]) -> "Conjugate | None":
        if model is None:
            return None
        prior = priors[model.name]
        sign = {"gamma": 1, "inverse_gamma": -1}.get(prior.kind)
        if prior.kind == "flat":
            return cls(model, 1 / model.power, 0.0)
        return (
            cls(model, sign * prior.a / model.power, prior.b)
            if sign and (not prior.b or sign == model.power)
            else None
        )

    def _updated(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        shape, scale = self._shape + samples.failed, self._scale + self.model.total(samples)
        return np.where((shape > 0) & (scale > 0) & (scale < math.inf), shape, np.nan), scale

    def status(self, samples: Samples) -> np.ndarray:
        return status_where(np.isnan(self._updated(samples)[0]), Status.UNDEFINED)

    def draw(self, samples: Samples, streams: Streams, count: int) -> Draws:
        shape, scale = self._updated(samples)
        return Draws(
            Fit(
                self.model.values(streams.gamma(shape, count) / scale[:, None]),
                self.status(samples),
            )
        )

    def estimate(
        self, estimand: Estimand, loss: Loss, failed: np.ndarray | float, total: np.ndarray
    ) -> np.ndarray | None:
        """In closed form, if there is one. NaN where the posterior expectation diverges."""
        from scipy.special import gammaincinv

        if estimand not in self._powers:
            self._powers[estimand] = self.model.power_of(estimand)
        if (found := self._powers[estimand]) is None:
            return None
        (c, q), shape, scale = found, self._shape + failed, self._scale + total
        if loss.kind == "absolute":
            return c * (gammaincinv(shape, 0.5) / scale) ** q
        if loss.kind == "linex":
            if q == 1:
                return finite_or_nan(shape * np.log1p(loss.parameter * c / scale) / loss.parameter)
            diverges = loss.parameter * c < 0 and not 0 < q < 1
            return np.full(np.shape(scale), np.nan) if diverges else None
        order = 1.0 if loss.kind == "squared" else -loss.parameter
        log = finite_or_nan(log_gamma_ratio(shape, order * q)) / order - q * np.log(scale)
        return (c if c > 0 or order == 1 else np.nan) * np.exp(log)

    def closed_forms(
        self, estimand: Estimand, samples: Samples, loss: Loss, level: float | None
    ) -> Summary:
        from scipy.special import gammaincinv

        estimate = self.estimate(estimand, loss, samples.failed, self.model.total(samples))
        found = {} if estimate is None else {"estimate": estimate}
        if (power := self._powers[estimand]) is None:
            return found
        (c, q), (shape, scale) = power, self._updated(samples)
        first, second = (log_gamma_ratio(shape, k * q) for k in (1, 2))
        found["se"] = finite_or_nan(
            abs(c) * np.exp(first - q * np.log(scale)) * np.sqrt(np.expm1(second - 2 * first))
        )
        if level:
            shapes, which = np.unique(shape, return_inverse=True)
            ends = [
                c * (gammaincinv(shapes, (1 + side * level) / 2)[which] / scale) ** q
                for side in (-1, 1)
            ]
            found["lower"], found["upper"] = np.minimum(*ends), np.maximum(*ends)
        return found


@cache
def _objective(space: Coordinates, sections: Sections, kinds: tuple[str, ...]) -> Objective:
    numbers = [symbol(f"#prior{k}") for k in range(2 * len(kinds))]
    densities = (
        (1.0, log_density(kind, space.natural[name], *numbers[2 * j : 2 * j + 2]))
        for j, (name, kind) in enumerate(zip(space.free, kinds, strict=True))
    )
    return likelihood(space, sections, total(densities) + space.log_jacobian, tuple(numbers))


class Chain(Posterior):
    """Each chain starts at the mode in the fitting variables, shaped by the curvature there."""

    def __init__(self, setting: Setting, priors: dict[str, Prior], burn_in: int) -> None:
        domains = {
            name: prior.domain(setting.model.parameters[name]) for name, prior in priors.items()
        }
        space = coordinates(setting.model, setting.free, domains)
        kinds = tuple(priors[name].kind for name in space.free)
        self._mode = Maximiser(_objective(space, setting.scheme.sections, kinds), setting.known)
        self._mode.more_constants = [
            number for name in space.free for number in (priors[name].a, priors[name].b)
        ]
        self._mode.least_failures = 0
        self._burn_in = burn_in

    def draw(self, samples: Samples, streams: Streams, count: int) -> Draws:
        space = self._mode.space
        rows, mode = self._mode.search(samples)
        # Without a mode the posterior has no finite mass in some direction.
        status = status_where(
            (mode.outcome == STUCK) & (np.abs(mode.point).max(axis=0) < 12) & (samples.failed > 0),
            Status.NOT_CONVERGED,
            status_where(mode.outcome != CONVERGED, Status.UNDEFINED),
        )
        status = status_where(
            (samples.failed == 0) & bool(space.thresholds), Status.UNDEFINED, status
        )
        program = self._mode.objective.value
        chains = metropolis.sample(
            program, rows, mode.point, mode.root, streams, self._burn_in, count
        )
        # A chain that leaves even the search's range has found such a direction too.
        strayed = (np.abs(chains[:, :, -1]) > 2 * space.limits[:, None]).any(axis=0)
        status = status_where(strayed, Status.UNDEFINED, status)
        ess = (
            metropolis.effective_size(chains.reshape(-1, count))
            .reshape(chains.shape[:2])
            .min(axis=0)
        )
        values = space.values(chains, rows.constants[: len(space.constants)])
        return Draws(Fit(values, status), ess)
