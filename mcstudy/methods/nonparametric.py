"""Kaplan-Meier and Nelson-Aalen, as methods for the reliability and the quantiles.

With d failures among r units at risk at each time, and sums and products over the times up to t,

    Kaplan-Meier   S = prod (1 - d/r)     var log S = sum d / (r (r - d))   (Greenwood)
    Nelson-Aalen   S = exp(-sum d/r)      var log S = sum d / r^2           (Aalen)

Klein and Moeschberger (2003), Survival Analysis, 2nd edition, sections 4.2 to 4.6. A quantile's
interval holds the times whose own interval holds its probability: Brookmeyer and Crowley (1982),
Biometrics 38, 29-41. A curve is (rows or 1, 1 + width): before the first time, then after each.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from mcstudy.errors import InputError
from mcstudy.formulas.keys import Keys
from mcstudy.methods.base import Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.intervals.wald import Limits, normal_limit
from mcstudy.models.specification import StructuredModel
from mcstudy.models.subjects import component_named
from mcstudy.records import Estimates, Status
from mcstudy.sampling.marginal import marginal, pooled
from mcstudy.sampling.nonparametric import product_limit
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import Kind

KINDS = frozenset({Kind.EXACT, Kind.RIGHT, Kind.ENTRY})
INTERVALS = ("log-log", "wald", "log-wald", "none")
_ROUNDING = 1e-10  # a product of a million steps is within this of the fraction that it equals
# The density at a quantile is the curve's slope over this much probability on either side:
# Collett (2015), Modelling Survival Data in Medical Research, 3rd edition, section 2.5.
_SLOPE_WINDOW = 0.05


class _Curve(NamedTuple):
    time: np.ndarray  # (rows, width)
    survival: np.ndarray  # NaN from where no unit is at risk, if more enter later
    variance: np.ndarray  # of its log
    start: np.ndarray  # (rows,): the first age at which a unit is at risk

    @classmethod
    def of(cls, samples: Samples, product: bool) -> "_Curve":
        time, failures, at_risk = samples.time, samples.failures, samples.at_risk
        later = np.diff(time, axis=1, prepend=-np.inf) > 0
        if product:
            survival, terms = product_limit(failures, at_risk), 1 / at_risk / (at_risk - failures)
        else:
            if (~later & (failures > 0)).any():  # tied failures share one set at risk
                first = np.maximum.accumulate(later * np.arange(time.shape[1]), axis=1)
                at_risk = np.take_along_axis(at_risk, first, axis=1)
            hazard = np.cumsum(failures / np.maximum(at_risk, 1), axis=1)
            survival, terms = np.exp(-hazard), 1 / at_risk**2
        variance = np.cumsum(np.where(failures > 0, failures * terms, 0), axis=1)
        start, entering = np.full(len(time), -np.inf), samples.count(Kind.ENTRY) > 0
        if entering.any():
            begun = np.maximum.accumulate(samples.at_risk > 0, axis=1)
            start = np.where(begun, -np.inf, time).max(axis=1)
            empty = begun & (samples.at_risk == 0) & entering & (later | (survival == 0))
            lost = np.maximum.accumulate(empty[:, 1:], axis=1)
            survival = np.where(np.pad(lost, ((0, 0), (0, 1)), mode="edge"), np.nan, survival)
        before = ((0, 0), (1, 0))
        survival = np.pad(survival, before, constant_values=1.0)
        return cls(time, survival, np.where(survival == 0, 0, np.pad(variance, before)), start)

    def at(self, values: np.ndarray, t: float) -> np.ndarray:
        """NaN before any unit is at risk, and past the last time unless the curve is 0 by then."""
        place = (self.time <= t).sum(axis=1, keepdims=True)
        reached = (t >= self.start) & ((t <= self.time[:, -1]) | (self.survival[:, -1] == 0))
        return np.where(reached, np.take_along_axis(values, place, axis=1)[:, 0], np.nan)

    def first_below(self, values: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The first time after which `values` is at most `level`, or NaN; and its place."""
        below = values[:, 1:] <= level + _ROUNDING
        place = below.argmax(axis=1, keepdims=True)
        time = np.take_along_axis(self.time, place, axis=1)[:, 0]
        return np.where(below.any(axis=1), time, np.nan), place + 1

    def density(self, level: float) -> np.ndarray:
        """Between the last failure that leaves the curve well above `level`, and the first that
        takes it well below."""
        falls = np.diff(self.survival, axis=1) < 0
        above = falls & (self.survival[:, 1:] >= level + _SLOPE_WINDOW - _ROUNDING)
        early = np.where(above, self.time, -np.inf).max(axis=1)
        high = np.where(above, self.survival[:, 1:], np.inf).min(axis=1)
        late, place = self.first_below(self.survival, level - _SLOPE_WINDOW)
        low = np.take_along_axis(self.survival, place, axis=1)[:, 0]
        return np.asarray((high - low) / (late - early))


def _lifetimes(model: StructuredModel, samples: Samples, subject: str) -> Samples:
    """Those of a group, or of a cause, to which the others' failures are censoring times."""
    component = component_named(model.specification, subject)
    group = component.group if component else subject
    strata = [s for s in samples.strata if model.arms[s.arm].group == group]
    if component:
        return pooled([marginal(model, samples, s, component.cause) for s in strata])
    return pooled([marginal(model, samples, s, None) for s in strata])


def _require_one_law(setting: Setting, subject: str) -> None:
    if not isinstance(setting.model, StructuredModel):
        return
    specification = setting.model.specification
    component = component_named(specification, subject)
    if specification.covariates:
        raise InputError("one curve cannot describe units under different stresses: use mle")
    if component and component.cause and setting.scheme.masked:
        raise InputError(f"it cannot tell which masked failures are from {subject}: use mle")


class ProductLimit(Method):
    def __init__(self, setting: Setting, keys: Keys, product: bool) -> None:
        """Kaplan-Meier if `product`, else Nelson-Aalen."""
        _require_one_law(setting, "")
        self._model = setting.model
        self._product, self._interval = product, keys.choice("interval", INTERVALS, "log-log")
        self._z = normal_limit(setting.level)
        found = [(e, e.single_call()) for e in setting.estimands]
        found = [(e, own) for e, own in found if own[0] in ("sf", "cdf", "quantile")]
        if not found:
            raise InputError(
                "it fits no parameters, so it needs an estimand such as "
                '"sf(1.5)", "cdf(1.5)", "quantile(0.1)" or "median"'
            )
        for estimand, _ in found:
            _require_one_law(setting, estimand.subject)
        self._aims = [(e.subject, *own) for e, own in found]
        self.targets = setting.targets([e for e, _ in found])

    def _curve(self, samples: Samples, subject: str) -> _Curve:
        if isinstance(self._model, StructuredModel):
            samples = _lifetimes(self._model, samples, subject)
        return _Curve.of(samples, self._product)

    def run(self, work: Work) -> Estimates:
        rows = []
        for subject, kind, at in self._aims:
            key = "product limit", self._product, subject
            curve = work.once(key, partial(self._curve, work.samples, subject))
            quantile = kind == "quantile"
            rows.append(self._quantile(curve, 1 - at) if quantile else self._share(curve, kind, at))
        names = ("estimate", "se", "lower", "upper")[: 2 if self._interval == "none" else 4]
        columns = {name: np.array([row[k] for row in rows]) for k, name in enumerate(names)}
        lost = np.isnan(columns["estimate"]).all(axis=0)
        return estimates_of(status_where(lost, Status.UNDEFINED), **columns)

    def _limits(self, survival: np.ndarray, variance: np.ndarray) -> Limits:
        """Where the curve is 0 or 1 its standard error is 0, and both limits are the curve."""
        margin = self._z * np.sqrt(variance)
        if self._interval == "wald":
            return survival * (1 - margin), survival * (1 + margin)
        if self._interval == "log-wald":
            return survival * np.exp(-margin), np.minimum(survival * np.exp(margin), 1)
        power = np.exp(np.where(margin > 0, -margin / np.log(survival), 0))
        return survival**power, survival ** (1 / power)

    def _share(self, curve: _Curve, kind: str, t: float) -> tuple[np.ndarray, ...]:
        survival, variance = curve.at(curve.survival, t), curve.at(curve.variance, t)
        se, (lower, upper) = survival * np.sqrt(variance), self._limits(survival, variance)
        return (
            (survival, se, lower, upper)
            if kind == "sf"
            else (1 - survival, se, 1 - upper, 1 - lower)
        )

    def _quantile(self, curve: _Curve, level: float) -> tuple[np.ndarray, ...]:
        time, place = curve.first_below(curve.survival, level)
        se = np.take_along_axis(curve.survival * np.sqrt(curve.variance), place, axis=1)[:, 0]
        lower, upper = self._limits(curve.survival, curve.variance)
        # The last failure takes the curve to 0 with no error, which bounds nothing.
        upper = np.where(curve.survival > 0, upper, np.nan)
        early, late = (curve.first_below(limit, level)[0] for limit in (lower, upper))
        late = np.where(np.isnan(late), np.inf, late)
        return time, *(v + 0 * time for v in (se / curve.density(level), early, late))
