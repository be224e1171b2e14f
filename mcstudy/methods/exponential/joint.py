"""Exponential lifetimes and exponential censoring times with one location, estimated together.

The recorded time is then exponential with the sum of the two rates, whatever ended it, and the
number of failures is binomial. Each estimator fits the first and splits its rate by the second.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from mcstudy.errors import InputError
from mcstudy.families.catalogue import built_in
from mcstudy.families.definition import define
from mcstudy.families.domains import POSITIVE
from mcstudy.families.family import Family
from mcstudy.formulas.keys import Keys
from mcstudy.methods.base import (
    Fit,
    Method,
    Setting,
    Work,
    blank_failed,
    estimates_of,
    status_where,
)
from mcstudy.methods.bayes.posterior import finite_or_nan
from mcstudy.methods.estimators.distances import distance
from mcstudy.methods.estimators.matching import sample_l_moment
from mcstudy.methods.intervals import wald
from mcstudy.methods.intervals.pivots import location_limits
from mcstudy.methods.point import plug_in_estimates
from mcstudy.records import Estimates, Status
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.progressive import Progressive
from mcstudy.sampling.schemes.random import RandomCensoring

SCALES = {"scale": POSITIVE, "censor_scale": POSITIVE}
CENSOR_NAMES = ("censor_location", "censor_scale")


def fixed_location(setting: Setting) -> float | None:
    """None where it is to be estimated. Raises unless the model applies."""
    identity, scheme, truth = setting.family.identity, setting.scheme, setting.truth
    if identity not in ("exponential", "exponential2") or "scale" in setting.known:
        raise InputError("it needs the exponential or exponential2 family, with an unknown scale")
    if truth and not (
        isinstance(scheme, RandomCensoring)
        and scheme.censor.identity in ("exponential", "exponential2")
        and scheme.values.get("location", 0) == truth.values.get("location", 0)
    ):
        raise InputError(
            'it needs censoring = "random" by an exponential law with the same location, as in '
            'censor = { family = "exponential2", location = "location", scale = 2 }'
        )
    location = 0.0 if identity == "exponential" else setting.known.get("location")
    if location is None and scheme.units < 3:
        raise InputError("it needs n of at least 3")
    return location


def recorded(samples: Samples) -> Samples:
    """The times as a complete sample."""
    ended = (samples.failures + samples.withdrawn)[:1]
    return Samples(samples.time, np.stack([ended, 0 * ended], axis=1)).one_by_one()


def joint_values(
    location: np.ndarray | float, scale: np.ndarray, censor_scale: np.ndarray
) -> dict[str, np.ndarray | float]:
    return {
        "location": location,
        "censor_location": location,
        "scale": scale,
        "censor_scale": censor_scale,
    }


@cache
def _unbounded_exponential() -> Family:
    """Least squares fits the curve itself, so the location may pass the first time."""
    table = {"parameters": {"location": "real", "scale": "positive"}, "support": ["-inf", "inf"]}
    return define("exponential curve", table | {"sf": "exp(-(x - location)/scale)"}, built_in)


class Joint(Method):
    """`kind` is "mle", "moments", "lmoments", "ls" or "wls"."""

    def __init__(self, setting: Setting, keys: Keys, kind: str) -> None:
        self._setting, self._kind, self._location = setting, kind, fixed_location(setting)
        if kind in ("ls", "wls"):
            known = {} if self._location is None else {"location": self._location}
            curve = replace(
                setting.fitting(_unbounded_exponential(), known), scheme=Progressive(np.zeros(1))
            )
            self._squares = distance(curve, kind)
        self._estimands = setting.estimable(CENSOR_NAMES, pointwise=False)
        self.targets = setting.targets(self._estimands)

    def _recorded_law(
        self, times: Samples
    ) -> tuple[np.ndarray | float, np.ndarray, np.ndarray | Status]:
        """Its location, its scale, and a status."""
        y = times.time
        if self._kind in ("ls", "wls"):
            fit = self._squares(times)
            return fit.values["location"], fit.values["scale"], fit.status
        if self._location is not None or self._kind == "mle":
            location = y[:, 0] if self._location is None else self._location
            return location, (y - np.reshape(location, (-1, 1))).mean(axis=1), Status.OK
        scale = y.std(axis=1) if self._kind == "moments" else 2 * sample_l_moment(y - y[:, :1], 2)
        return y.mean(axis=1) - scale, scale, Status.OK

    def fit(self, work: Work) -> Fit:
        samples = work.samples
        location, mean, status = self._recorded_law(recorded(samples))
        counts = np.array([samples.failed, samples.units - samples.failed])
        # With nothing censored, only the censoring scale is lost.
        status = status_where((counts[0] == 0) | (mean <= 0), Status.UNDEFINED, status)
        scales = blank_failed(finite_or_nan(mean * samples.units / counts), status)
        fit = Fit(joint_values(location, *scales), status)
        if self._kind == "mle":
            inflation = samples.units / (samples.units - 2) if self._location is None else 1.0
            se, zero = scales * np.sqrt(inflation / counts), np.zeros((2, len(samples)))
            fit.factors = {
                "scale": np.array([se[0], zero[0]]),
                "censor_scale": np.array([zero[0], se[1]]),
            }
            fit.factors |= (
                {"location": zero, "censor_location": zero} if self._location is None else {}
            )
        return fit

    def run(self, work: Work) -> Estimates:
        fit, level = self.fit(work), self._setting.level
        estimate = plug_in_estimates(self._estimands, fit)
        if fit.factors is None:
            return estimates_of(fit.status, estimate=estimate)
        se = np.array([wald.standard_error(estimand, fit, SCALES) for estimand in self._estimands])
        lower, upper = wald.wald(estimate, se, level)
        for k, estimand in enumerate(self._estimands):
            if estimand.parameter in ("location", "censor_location") and self._location is None:
                n, excess = self._setting.scheme.units, fit.values["scale"] * work.samples.failed
                lower[k], upper[k] = location_limits(fit.values["location"], excess, n, n, level)
        return estimates_of(fit.status, estimate=estimate, se=se, lower=lower, upper=upper)


class LongestTime(Method):
    """The last recorded time, as an estimate of the expected length of the test."""

    def __init__(self, setting: Setting, keys: Keys) -> None:
        if len(setting.estimands) != 1 or setting.estimands[0].pointwise:
            raise InputError(
                'name the one estimand that it estimates, as in estimands = ["test_time"]'
            )
        self.targets = setting.targets(setting.estimands)

    def run(self, work: Work) -> Estimates:
        return estimates_of(
            np.zeros(len(work.samples), np.int8), estimate=[work.samples.time[:, -1]]
        )
