"""Rank regression: a straight line through a probability plot, by least squares.

With t the time axis and z the standard quantile at each plotting position, the line is
t = mu + sigma z. On X the residuals are in t, and on Y they are in z, so sigma is S_tz / S_zz or
S_tt / S_tz. Abernethy (2006), The New Weibull Handbook, 5th edition, chapter 2.

A family with no such line gets the general form. On X that minimises sum (log x - log Q(p))^2, and
on Y the same distance along the other axis of Weibull paper, log(-log S).

Groups that share a parameter, or whose parameters follow a stress, get the sum of their sums of
squares. With a shared shape, their lines are parallel.
"""

import numpy as np

from mcstudy.likelihood.coordinates import coordinates
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed, status_where
from mcstudy.methods.estimators.distances import minimising
from mcstudy.methods.estimators.matching import Percentiles
from mcstudy.methods.estimators.positions import plotting_positions
from mcstudy.models.model import Model
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples

_ON_WEIBULL_PAPER = "sum((log(-log(S)) - log(-log(1 - position)))^2)"


def percentile(setting: Setting) -> Estimator:
    if setting.model.is_family:
        return Percentiles(setting)
    return minimising("sum((x - Q(position))^2)", setting, sized=False)


def rank_regression(setting: Setting, on: str, positions: str) -> Estimator:
    """`on` is "x" or "y"."""
    if not setting.model.is_family:
        return minimising(_over_strata(setting.model, on), setting, positions, sized=False)
    family = setting.family
    if family.identity in ("exponential", "exponential2") and "scale" in setting.free:
        return _ExponentialLine(setting, on, positions)
    if _has_line(setting.model, setting.free):
        return _Line(setting, on, positions)
    if on == "x":
        return Percentiles(setting, positions, logs=family.law.x.low >= 0)
    return minimising(_ON_WEIBULL_PAPER, setting, positions)


def _has_line(model: Model, free: tuple[str, ...]) -> bool:
    if len(free) > 2:
        return False
    space = coordinates(model, free)
    return bool(space.location) and len(free) == 1 + bool(space.scale)


def _over_strata(model: Model, on: str) -> str:
    """One stratum's sum of squares."""
    families = [population.family for population in model.populations]
    axis = "log" if all(family.law.x.low >= 0 for family in families) else ""
    gap = f"({axis}(x) - {axis}(Q(position)))"
    if on == "x":
        return f"sum({gap}^2)"
    if all(_has_line(Model.of(family), tuple(family.parameters)) for family in families):
        # A gap in z is that in t over sigma, to which the interquartile range is proportional.
        return f"sum(({gap} / ({axis}(Q(0.75)) - {axis}(Q(0.25))))^2)"
    return _ON_WEIBULL_PAPER


class _Regression(Estimator):
    def __init__(self, setting: Setting, on: str, positions: str) -> None:
        self._setting, self._on, self._positions = setting, on, positions

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        setting, samples = self._setting, samples.one_by_one()
        hazard = -np.log1p(-plotting_positions(samples, self._positions))
        values = self.through(samples, hazard)
        lost = samples.distinct_failures < len(setting.free)
        for name in setting.free:
            domain = setting.model.parameters[name]
            lost |= ~((domain.low < values[name]) & (values[name] < domain.high))
        status = status_where(lost, Status.UNDEFINED)
        return Fit(
            setting.known | {n: blank_failed(values[n], status) for n in setting.free}, status
        )

    def through(self, samples: Samples, hazard: np.ndarray) -> dict[str, np.ndarray]:
        """The free parameters, from the cumulative hazard at each plotting position."""
        raise NotImplementedError

    def line(
        self, samples: Samples, t: np.ndarray, z: np.ndarray, centred: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point (t, z) that the line passes through, and its slope dt / dz."""
        failed = samples.failures > 0

        def total(values: np.ndarray) -> np.ndarray:
            return (values if failed.all() else np.where(failed, values, 0)).sum(axis=1)

        mean_t, mean_z = (centred * total(v) / failed.sum(axis=1) for v in (t, z))
        t, z = t - mean_t[:, None], z - mean_z[:, None]
        size = np.abs(t[:, [0, -1]]).max(axis=1)  # so that no square leaves the doubles
        t = t / size[:, None]
        slope = total(t * z) / total(z * z) if self._on == "x" else total(t * t) / total(t * z)
        return mean_t, mean_z, slope * size


class _Line(_Regression):
    """For a family of location, or of location and scale, in the time or in its log."""

    def through(self, samples: Samples, hazard: np.ndarray) -> dict[str, np.ndarray]:
        setting, space = self._setting, coordinates(self._setting.model, self._setting.free)
        # With these constants the variables are mu / sigma and log sigma, and 0 is standard.
        standard = np.array([0.0, 1.0, 0.0, 1.0, *(setting.known[n] for n in space.known)])[:, None]
        params = setting.family.matrix(space.values(np.zeros((len(space.free), 1)), standard))
        z = setting.family.time_at(params, hazard)
        t, z = (samples.time, z) if space.whole_line else (samples.log_time, np.log(z))
        mean_t, mean_z, sigma = self.line(samples, t, z)
        constants, point = (
            np.tile(standard, len(samples)),
            np.zeros((len(space.free), len(samples))),
        )
        if space.scale:
            point[space.free.index(space.scale)] = np.log(sigma)
        constants[0] = mean_t - mean_z * (sigma if space.scale else 1)
        return space.values(point, constants)


class _ExponentialLine(_Regression):
    """Its paper has a linear time axis. With no free location the line is held at the origin."""

    def through(self, samples: Samples, hazard: np.ndarray) -> dict[str, np.ndarray]:
        time = samples.time - self._setting.known.get("location", 0.0)
        mean_t, mean_z, scale = self.line(samples, time, hazard, "location" in self._setting.free)
        return {"location": mean_t - scale * mean_z, "scale": scale}
