"""Exact equal-tailed intervals, where a pivot is known. Limits are (estimands, rows).

With m failures, rate T is gamma(m) for the total time on test T. For the two-parameter exponential
it is gamma(m - 1), and the location has an F pivot. The lognormal has Student's and the chi-square.
Lawless (2003), Statistical Models and Methods for Lifetime Data, 2nd edition, chapters 4 and 5.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.base import Fit, Setting
from mcstudy.methods.intervals.wald import Limits
from mcstudy.methods.rates import rate_model, require_pivot
from mcstudy.models.estimands import Estimand

# From a maximum-likelihood fit, a parameter's two limits.
Pivot = Callable[[Fit], Limits]
# An estimand is tried at these values of a parameter's log or log odds, 17 decades either way.
_SWEEP = np.linspace(-40, 40, 801)
_ROUNDING = 1e-9  # a relative change that is no rise or fall


def location_limits(
    first: np.ndarray, excess: np.ndarray, units: float, failures: float, level: float
) -> Limits:
    """With n units and m failures, n (m - 1) (first - location) / excess is F(2, 2m - 2)."""
    far, near = (
        np.expm1(-np.log(tail) / (failures - 1)) for tail in ((1 - level) / 2, (1 + level) / 2)
    )
    return first - excess * far / units, first - excess * near / units


def _pivots(setting: Setting) -> dict[str, Pivot]:
    from scipy.special import gammaincinv, stdtrit

    level, n, identity = setting.level, setting.scheme.units, setting.family.identity
    tails = np.array([[1 + level], [1 - level]]) / 2

    def scaled(name: str, factors: np.ndarray) -> Pivot:
        return lambda fit: tuple(fit.values[name] * factors)

    if model := rate_model(setting):
        m = require_pivot(setting)
        return {model.name: scaled(model.name, (gammaincinv(m, tails) / m) ** (1 / model.power))}
    if identity == "exponential2" and not setting.known:
        m = require_pivot(setting, least=2)
        return {
            "location": lambda fit: location_limits(
                fit.values["location"], m * fit.values["scale"], n, m, level
            ),
            "scale": scaled("scale", m / gammaincinv(m - 1, tails)),
        }
    if identity == "lognormal" and not setting.known and setting.scheme.complete and n > 1:
        return {
            "mu": lambda fit: tuple(
                fit.values["mu"] - fit.values["sigma"] * stdtrit(n - 1, tails) / np.sqrt(n - 1)
            ),
            "sigma": scaled("sigma", np.sqrt(n / (2 * gammaincinv((n - 1) / 2, tails)))),
        }
    raise InputError(
        "no exact pivot is known here: there are ones for exponential2, the complete lognormal, "
        "and families whose one unknown scales the hazard. "
        'Use interval = "profile" or "bootstrap-t"'
    )


class ExactIntervals:
    """An estimand gets one if it is a monotone function of a single parameter."""

    def __init__(self, setting: Setting, estimands: Sequence[Estimand]) -> None:
        self._pivots, self._estimands = _pivots(setting), estimands
        self._through = [self._parameter_of(setting, estimand) for estimand in estimands]

    def covers(self, position: int) -> bool:
        return bool(self._through[position])

    def _parameter_of(self, setting: Setting, estimand: Estimand) -> str:
        names = estimand.depends_on - setting.known.keys()
        if estimand.pointwise or len(names) != 1:
            return ""
        (name,) = names
        sweep = np.array([setting.family.parameters[name].at(u) for u in _SWEEP])
        with np.errstate(all="ignore"):
            values = estimand(setting.known | {name: sweep})
            rises, noise = np.diff(values), _ROUNDING * np.abs(values[1:])
        return "" if (rises > noise).any() and (rises < -noise).any() else name

    def limits(self, fit: Fit) -> Limits:
        out = np.full((2, len(self._estimands), len(fit.status)), np.nan)
        for k, (estimand, name) in enumerate(zip(self._estimands, self._through, strict=True)):
            if name:
                ends = [estimand(fit.values | {name: end}) for end in self._pivots[name](fit)]
                out[:, k] = np.minimum(*ends), np.maximum(*ends)
        return out[0], out[1]
