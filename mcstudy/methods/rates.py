"""Models whose one free parameter only scales the cumulative hazard: H(x) = rate * H1(x).

The exponential, the Rayleigh and the Weibull of known shape are such. The total time on test,
T = sum of H1 over all units, is sufficient; with m failures fixed, rate * T is gamma(m).
So it is for m upper k-records, with T = k H1 at the last.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.families.family import Family
from mcstudy.families.structure import hazard_power
from mcstudy.methods.base import Setting
from mcstudy.models.estimands import Estimand
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import RIGHT_CENSORED, UPPER_RECORDS

_WHOLE = 1e-12  # a power this near a whole number is one, but for rounding
_PROBES = np.array([0.0, 1.0, -7.0, 9.0])  # log rates, far enough apart to show any curvature
_STRAIGHT = 1e-9  # logs that stay this near a line over them are a power; numerical parts err less


def _tidied(power: float) -> float:
    return float(round(power)) if abs(power - round(power)) < _WHOLE else power


@dataclass(frozen=True)
class RateModel:
    family: Family
    known: dict[str, float]
    name: str
    power: float  # rate = parameter ** power

    def values(self, rate: Any) -> dict[str, Any]:
        return self.known | {
            self.name: np.exp(np.log(rate) / self.power)
            if abs(self.power) != 1
            else rate**self.power
        }

    def unit_hazard(self, x: np.ndarray) -> np.ndarray:
        return self.family.cumulative_hazard(
            self.family.matrix(self.values(1.0)), x.reshape(1, -1)
        ).reshape(x.shape)

    def total(self, samples: Samples) -> np.ndarray:
        """T; NaN for a sample with a failure below the support."""
        lower = self.family.support(self.family.matrix(self.values(1.0)))[0, 0]
        total = (self.unit_hazard(samples.time) * (samples.failures + samples.withdrawn)).sum(
            axis=1
        )
        if (samples.time[:, 0] < lower).any():
            total[((samples.time < lower) * samples.failing).any(axis=1)] = np.nan
        return total

    def power_of(self, estimand: Estimand) -> tuple[float, float] | None:
        """(c, q) if the estimand is c * rate^q."""
        if estimand.pointwise:
            return None
        values = estimand(self.values(np.exp(_PROBES))) + np.zeros(len(_PROBES))
        with np.errstate(all="ignore"):
            logs = np.log(values / values[0])
        is_power = np.abs(logs - logs[1] * _PROBES).max() < _STRAIGHT < abs(logs[1])
        return (float(values[0]), _tidied(float(logs[1]))) if is_power else None


@lru_cache(1024)
def _find(family: Family, known: tuple[tuple[str, float], ...]) -> RateModel | None:
    free = [name for name in family.parameters if name not in dict(known)]
    if len(free) != 1 or not hazard_power(family, free[0]):
        return None
    one, two = (family.matrix({**dict(known), free[0]: value}) for value in (1.0, 2.0))
    x = family.time_at(one, np.ones((1, 1)))
    power = float(
        np.log2(family.cumulative_hazard(two, x) / family.cumulative_hazard(one, x))[0, 0]
    )
    return (
        RateModel(family, dict(known), free[0], _tidied(power))
        if np.isfinite(power) and power
        else None
    )


def rate_model(setting: Setting) -> RateModel | None:
    if not setting.model.is_family or setting.scheme.sections not in (
        RIGHT_CENSORED,
        UPPER_RECORDS,
    ):
        return None
    return _find(setting.family, tuple(setting.known.items()))


def require_rate_model(setting: Setting) -> RateModel:
    if not setting.model.is_family:
        raise InputError("its formula is for one population with no covariates: use mle or bayes")
    if (model := rate_model(setting)) is None:
        raise InputError(
            "it needs a family whose one unknown parameter scales the cumulative hazard, such as "
            'exponential, or weibull with known = ["shape"], and right-censored samples or '
            "upper records"
        )
    return model


def require_pivot(setting: Setting, least: int = 1) -> int:
    """The fixed number of failures."""
    if (failures := setting.scheme.pivotal_failures) is None:
        raise InputError(
            "it needs a fixed number of failures: use complete, type2, progressive, "
            "adaptive_progressive or first_failure samples, or upper records"
        )
    if failures < least:
        raise InputError(f"it needs at least {least} failures, but there are {failures}")
    return failures
