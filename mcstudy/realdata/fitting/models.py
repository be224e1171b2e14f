"""What is said of the data once the parameters have values: a likelihood, a fit, resamples."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.families.family import Family
from mcstudy.likelihood.objective import log_likelihood
from mcstudy.methods.base import Setting
from mcstudy.methods.exponential.joint import recorded
from mcstudy.methods.testing import goodness
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.progressive import Progressive
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.sections import RANKED_KINDS

Values = dict[str, Any]
_CURVES = {"F": "distribution function", "S": "survival function", "H": "cumulative hazard"}


def in_words(family: Family) -> str:
    """Its parametrisation."""
    text = re.sub(r"\b([FSH])\(x\) =", lambda m: f"{_CURVES[m[1]]} {m[0]}", family.description)
    return f"{text}; {', '.join(f'{name} {domain}' for name, domain in family.parameters.items())}"


@dataclass(frozen=True)
class LifetimeModel:
    """A law for the lifetimes alone. Censoring is taken as it came."""

    setting: Setting
    design: dict[str, Any]  # the [[sample]] entry nearest to the data; empty if none is near
    parametrisation: str = ""

    @property
    def free(self) -> tuple[str, ...]:
        return self.setting.free

    @property
    def words(self) -> str:
        return self.parametrisation

    @property
    def has_statistics(self) -> bool:
        """The statistics of fit need every failure's time and rank."""
        return self.setting.model.is_family and self.setting.observes_only(RANKED_KINDS)

    def log_likelihood(self, values: Values, samples: Samples) -> np.ndarray:
        return log_likelihood(self.setting.model, values, samples)

    def statistics(self, values: Values, samples: Samples) -> dict[str, np.ndarray]:
        if samples.failed[0] <= limits.SAMPLE_SIZE:
            return _statistics(self.setting, values, samples)
        # Counts this large cannot be spread out into a column for each failure.
        family = self.setting.family
        survival = np.exp(-family.cumulative_hazard(family.matrix(values), samples.time))
        return {"ks": goodness.kolmogorov_smirnov(survival, samples)}

    def scheme(self, values: Values) -> Scheme:
        return self.setting.scheme

    def sample_entry(self, values: Values) -> dict[str, Any]:
        return self.design


class JointModel(LifetimeModel):
    """Lifetimes and censoring times are both exponential, from one location."""

    @property
    def free(self) -> tuple[str, ...]:
        return (*self.setting.free, "censor_scale")

    @property
    def words(self) -> str:
        return f"{super().words}; censoring times follow the same law, with censor_scale for scale"

    def _censoring(self, values: Values) -> Values:
        law = values | {"scale": values["censor_scale"]}
        return {name: law[name] for name in self.setting.family.parameters}

    def log_likelihood(self, values: Values, samples: Samples) -> np.ndarray:
        own = super().log_likelihood(values, samples)
        theirs = super().log_likelihood(self._censoring(values), samples.flipped())
        # With nothing censored, the censoring law's factor tends to 1 as its scale grows.
        return own + np.where(_uncensored(values, samples), 0, theirs)

    def statistics(self, values: Values, samples: Samples) -> dict[str, np.ndarray]:
        """Of all the recorded times, which are exponential with the sum of the two rates."""
        other = np.where(_uncensored(values, samples), 0, 1 / np.float64(values["censor_scale"]))
        law = values | {"scale": 1 / (1 / np.float64(values["scale"]) + other)}
        complete = replace(self.setting, scheme=Progressive(np.zeros(1)))
        return _statistics(complete, law, recorded(samples))

    def scheme(self, values: Values) -> Scheme:
        units = self.setting.scheme.units
        if np.isnan(values["censor_scale"]):
            return Progressive(np.zeros(units))
        return RandomCensoring(units, self.setting.family, self._censoring(values))

    def sample_entry(self, values: Values) -> dict[str, Any]:
        censor = {"family": self.setting.family.name} | self._censoring(values)
        return {"n": self.setting.scheme.units, "censoring": "random", "censor": censor}


def _statistics(setting: Setting, values: Values, samples: Samples) -> dict[str, np.ndarray]:
    found = goodness.statistics(setting, values, samples)
    return found | goodness.quadratic(setting, values, samples)


def _uncensored(values: Values, samples: Samples) -> np.ndarray:
    return np.isnan(values["censor_scale"]) & (samples.failed == samples.units)
