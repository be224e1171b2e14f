"""Maximum likelihood: in closed form where there is one, else by Newton's method.

With m failures (Lawless 2003, Statistical Models and Methods for Lifetime Data, chapters 4 and 5):

- a parameter that scales the cumulative hazard has the rate m / T, for the total time on test T;
- the shifted exponential has its location at the first failure, and the scale T / m from there;
- the complete lognormal has the mean and the standard deviation (divisor n) of the log times.

These hold for exact and right-censored times, the first also for upper records.
"""

from dataclasses import replace

import numpy as np

from mcstudy.families import structure
from mcstudy.likelihood.coordinates import coordinates
from mcstudy.likelihood.objective import likelihood, log_likelihood
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed, status_where
from mcstudy.methods.estimators.components import by_components
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.rates import RateModel, rate_model
from mcstudy.models.specification import StructuredModel
from mcstudy.records import FIRST_FAILURE, Status
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import RIGHT_CENSORED, Kind, Section

_EXTREME = 1e290  # a total beyond this, or below its inverse, has terms that left the doubles


def empty_sections(setting: Setting) -> tuple[int, ...]:
    return (RIGHT_CENSORED.index(Section(Kind.RIGHT)),) if setting.scheme.complete else ()


def newton_mle(setting: Setting) -> Maximiser:
    space = coordinates(setting.model, setting.free)
    estimator = Maximiser(likelihood(space, setting.scheme.sections), setting.known)
    estimator.empty = empty_sections(setting)
    return estimator


def mle(setting: Setting) -> Estimator:
    if not setting.free:
        return _Given(setting.known)
    if isinstance(setting.model, StructuredModel):
        return by_components(setting, mle, newton_mle)
    if not setting.model.is_family:
        return newton_mle(setting)
    if structure.confounded(setting.family, setting.free):
        return _Confounded(setting)
    if model := rate_model(setting):
        return _Rate(setting, model)
    if (
        setting.family.identity == "exponential2"
        and not setting.known
        and setting.scheme.sections == RIGHT_CENSORED
    ):
        return _ShiftedExponential()
    if setting.family.identity == "lognormal" and not setting.known and setting.scheme.complete:
        return _Lognormal()
    return newton_mle(setting)


def maximised_log_likelihood(setting: Setting, fit: Fit, samples: Samples) -> np.ndarray:
    """Of a fit by `mle`; the supremum where it is approached but not reached."""
    if fit.objective is None:
        return log_likelihood(setting.model, fit.values, samples)
    return fit.objective if fit.ridge is None else np.fmax(fit.objective, fit.ridge)


class _Given(Estimator):
    def __init__(self, known: dict[str, float]) -> None:
        self._known = known

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        return Fit(dict(self._known), np.zeros(len(samples), np.int8))


class _Confounded(Estimator):
    """The likelihood has a maximum, but many values of some parameters reach it."""

    has_se = True

    def __init__(self, setting: Setting) -> None:
        family = setting.family
        self._confounded = structure.confounded(family, setting.free)
        while lost := structure.confounded(family, setting.free):
            setting = replace(
                setting, known=setting.known | {lost[-1]: family.parameters[lost[-1]].at(0)}
            )
        self._setting, self._pinned = setting, mle(setting)
        self.corrections = self._pinned.corrections

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        fit = self._pinned(samples)
        fit.objective = maximised_log_likelihood(self._setting, fit, samples)
        fit.ended_at = fit.values
        fit.values = fit.values | dict.fromkeys(self._confounded, np.full(len(samples), np.nan))
        fit.status = status_where(fit.status < FIRST_FAILURE, Status.NOT_IDENTIFIABLE, fit.status)
        return fit


class _Rate(Estimator):
    has_se = True

    def __init__(self, setting: Setting, model: RateModel) -> None:
        self._setting, self._model = setting, model

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        model, failed, total = self._model, samples.failed, self._model.total(samples)
        status = status_where((failed == 0) | np.isnan(total), Status.UNDEFINED)
        value = blank_failed(model.values(failed / total)[model.name], status)
        factor = value / (abs(model.power) * np.sqrt(failed))
        # T is 0, or has left the doubles, which the search's own coordinates avoid.
        ordinary = (total > 1 / _EXTREME) & (total < _EXTREME)
        if len(hard := np.flatnonzero(~ordinary & (status == Status.OK))):
            fit = newton_mle(self._setting)(samples.take(hard))
            assert fit.factors
            value[hard], factor[hard], status[hard] = (
                fit.values[model.name],
                fit.factors[model.name][0],
                fit.status,
            )
        return Fit(model.known | {model.name: value}, status, {model.name: factor[None]})


def first_and_excess(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The first failure, and the total time on test after it."""
    first = np.where(samples.failures > 0, samples.time, np.inf).min(axis=1)
    beyond = np.maximum(samples.time - first[:, None], 0)
    return first, (beyond * (samples.failures + samples.withdrawn)).sum(axis=1)


class _ShiftedExponential(Estimator):
    """The location is at the first failure. That is no stationary point, so it has no se."""

    has_se = True

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        first, excess = first_and_excess(samples)
        status = status_where(excess == 0, Status.NO_MAXIMUM)
        status = status_where(
            (samples.failed == 0) | ~np.isfinite(excess), Status.UNDEFINED, status
        )
        location, scale = blank_failed(np.array([first, excess / samples.failed]), status)
        factors = {
            "location": np.zeros((1, len(scale))),
            "scale": (scale / np.sqrt(samples.failed))[None],
        }
        return Fit({"location": location, "scale": scale}, status, factors)


class _Lognormal(Estimator):
    has_se = True

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        logs, n = samples.log_time - samples.log_time[:, :1], samples.failed
        counts = np.broadcast_to(samples.failures, logs.shape)
        mu = np.einsum("ij,ij->i", logs, counts) / n
        logs -= mu[:, None]
        sigma = np.sqrt(np.einsum("ij,ij->i", np.square(logs, out=logs), counts) / n)
        status = status_where(
            ~np.isfinite(sigma), Status.UNDEFINED, status_where(sigma == 0, Status.NO_MAXIMUM)
        )
        mu, sigma = blank_failed(np.array([mu + samples.log_time[:, 0], sigma]), status)
        se = sigma / np.sqrt(n)
        return Fit(
            {"mu": mu, "sigma": sigma},
            status,
            {"mu": np.array([se, 0 * se]), "sigma": np.array([0 * se, se / np.sqrt(2)])},
        )
