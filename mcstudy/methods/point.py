"""A method made of an estimator of the parameters, a bias correction and an interval."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys
from mcstudy.methods.base import Estimator, Fit, Method, Setting, Work, estimates_of
from mcstudy.methods.bias import correction
from mcstudy.methods.estimators.mle import mle
from mcstudy.methods.intervals import bootstrap, wald
from mcstudy.methods.intervals.pivots import ExactIntervals
from mcstudy.methods.intervals.profile import Profile
from mcstudy.methods.rates import rate_model
from mcstudy.methods.theory import exact_values
from mcstudy.models.estimands import Estimand
from mcstudy.records import Estimates, Status
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.sections import RANKED_KINDS
from mcstudy.symbolic.expr import ZERO

KEYS = ("interval", "resamples", "bias_correction")
INTERVALS = ("wald", "log-wald", "profile", "exact", *bootstrap.INTERVALS, "none")
# With fewer, even the bootstrap's correction of a Weibull or gamma shape can be negative.
_FAILURES_TO_CORRECT = 12


def _read_interval(keys: Keys, default: str) -> str:
    if str(keys.raw("interval", "")).strip().lower() == "bca":
        return str(keys.note("interval", "bootstrap-bca"))
    return keys.choice("interval", INTERVALS, default)


def plug_in_estimates(estimands: Sequence[Estimand], fit: Fit) -> np.ndarray:
    out = np.empty((len(estimands), len(fit.status)))
    for row, estimand in zip(out, estimands, strict=True):
        row[:] = np.nan if estimand.pointwise else estimand(fit.values)
    return out


def squared_errors(
    estimands: Sequence[Estimand], samples: Samples, curve: Callable[[Estimand], np.ndarray]
) -> dict[str, np.ndarray]:
    """The column for curves at the sample's own failures, if any estimand is one."""
    if not any(estimand.pointwise for estimand in estimands):
        return {}
    out = np.full((len(estimands), len(samples)), np.nan)
    for row, estimand in zip(out, estimands, strict=True):
        if estimand.pointwise:
            squares = (curve(estimand) - estimand.true_value(samples.time)) ** 2
            row[:] = (
                np.where(samples.failures > 0, squares * samples.failures, 0).sum(axis=1)
                / samples.failed
            )
    return {"squared_error": out}


class _WithCensoringLaw(Estimator):
    """Under random censoring the likelihood has a factor for each law, so they are fitted apart."""

    has_se = True

    def __init__(self, lifetimes: Estimator, setting: Setting, scheme: RandomCensoring) -> None:
        self._lifetimes = lifetimes
        self._censoring = mle(
            setting.fitting(scheme.censor, {n: scheme.values[n] for n in scheme.censor.fixed})
        )
        self.corrections = lifetimes.corrections + self._censoring.corrections

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        fit, other = self._lifetimes(samples), self._censoring(samples.flipped())
        assert fit.factors and other.factors
        own, theirs = (
            len(next(iter(factors.values()))) for factors in (fit.factors, other.factors)
        )
        fit.values = fit.values | {f"censor_{name}": value for name, value in other.values.items()}
        fit.factors = {name: np.pad(f, ((0, theirs), (0, 0))) for name, f in fit.factors.items()}
        fit.factors |= {
            f"censor_{name}": np.pad(f, ((own, 0), (0, 0))) for name, f in other.factors.items()
        }
        return fit


def _require_tests_that_end(setting: Setting) -> None:
    """A fitted family may have a cure fraction where the simulated one has none."""
    cure = setting.model.is_family and setting.family.law.cured != ZERO
    if cure and setting.truth and setting.scheme.waits_for_failures:
        raise InputError(
            "a test resampled from a fitted cure fraction might never end under this scheme: "
            "use wald or profile intervals with no bias_correction"
        )


class PointMethod(Method):
    def __init__(self, name: str, estimator: Estimator, setting: Setting, keys: Keys) -> None:
        self._setting, self.estimator = setting, estimator
        self._interval = _read_interval(keys, "wald" if estimator.has_se else "none")
        self._corrected = correction.read_kind(keys)
        resampled = self._interval in bootstrap.INTERVALS or self._corrected == "bootstrap"
        resamples = 0
        if resampled or self._corrected in correction.FIRST_ORDER:
            resamples = keys.whole("resamples", bootstrap.RESAMPLES, 20, limits.DRAWS)
            _require_tests_that_end(setting)
        self._domains = dict(setting.model.parameters)
        scheme, censor_names = setting.scheme, []
        if (
            name == "mle"
            and isinstance(scheme, RandomCensoring)
            and not self._corrected
            and self._interval in ("wald", "log-wald", "none")
        ):
            self._domains |= {
                f"censor_{n}": domain for n, domain in scheme.censor.parameters.items()
            }
            censor_names = [n for n in self._domains if n not in setting.model.parameters]
        self._estimands = setting.estimable(
            censor_names, pointwise=not self._corrected and setting.observes_only(RANKED_KINDS)
        )
        if isinstance(scheme, RandomCensoring) and any(
            e.depends_on & set(censor_names) for e in self._estimands
        ):
            self.estimator, name = (
                _WithCensoringLaw(estimator, setting, scheme),
                "mle with censoring law",
            )
        self._name = setting.stream_name(name)
        self.corrections = self.estimator.corrections
        if resampled:
            least = _FAILURES_TO_CORRECT if self._corrected else 2
            self.corrections += bootstrap.corrections(setting, name, least)
        self._bootstrap = bootstrap.Bootstrap(
            setting, self.estimator, self._name, self._estimands, resamples
        )
        is_mle, self._correction = name in ("mle", "em"), None
        with located(".interval"):
            self._prepare_interval(is_mle)
        if self._corrected:
            with located(".bias_correction"):
                self._correction = correction.BiasCorrection(
                    self._corrected, setting, estimator, is_mle, self._estimands, self._bootstrap
                )
        self.targets = setting.targets(
            self._estimands, self._exact_values() if name == "mle" else ()
        )
        self.width = resamples * (len(self._estimands) + len(setting.free) ** 2)
        self.width = max(self.width, estimator.width)

    def _prepare_interval(self, is_mle: bool) -> None:
        interval = self._interval
        if interval in ("wald", "log-wald", "bootstrap-t") and not self.estimator.has_se:
            raise InputError(
                f"{interval} needs standard errors, which this method lacks: "
                "use bootstrap or bootstrap-bc"
            )
        if interval in ("profile", "exact") and not is_mle:
            raise InputError(f"{interval} intervals go with mle: use that, or a bootstrap interval")
        self._bootstrap.require(interval)
        self._profile = Profile(self._setting, self._estimands) if interval == "profile" else None
        self.in_python = self._profile is not None and self._profile.in_python
        self._exact = (
            ExactIntervals(self._setting, self._estimands) if interval == "exact" else None
        )

    def _exact_values(self) -> list[dict[str, float]]:
        setting, model = self._setting, rate_model(self._setting)
        m = setting.scheme.pivotal_failures

        def rule(estimand: Estimand, total: np.ndarray, x: np.ndarray | None) -> np.ndarray | None:
            assert model and m
            return (
                None
                if self._corrected
                else estimand(model.values(m / total) | ({} if x is None else {"x": x}))
            )

        found = exact_values(setting, model, self._estimands, rule)
        if not (setting.truth and setting.well_specified and m):
            return found
        for k, (estimand, values) in enumerate(zip(self._estimands, found, strict=True)):
            if self._exact and self._exact.covers(k):
                values["coverage"] = setting.level
            if (
                setting.model.identity == "exponential2"
                and not setting.known
                and m > 1
                and not self._corrected
            ):
                scale, n = setting.truth.values["scale"], setting.scheme.units
                values |= {
                    "location": {"bias": scale / n, "mse": 2 * (scale / n) ** 2},
                    "scale": {"bias": -scale / m, "mse": scale**2 / m},
                }.get(estimand.parameter or "", {})
        return found

    def fit(self, work: Work) -> Fit:
        return work.once(self._name, lambda: self.estimator(work.samples))

    def parameters(self, work: Work) -> dict[str, Any] | None:
        return None if self._corrected else self.fit(work).values

    def run(self, work: Work) -> Estimates:
        fit, estimands = self.fit(work), self._estimands
        estimate = plug_in_estimates(estimands, fit)
        columns, status = {"estimate": estimate}, fit.status
        if self._correction:
            columns["estimate"], status = self._correction(work, fit, estimate)
        if self.estimator.has_se:
            columns["se"] = wald.standard_errors(estimands, fit, self._domains)
        if self._interval != "none":
            columns["lower"], columns["upper"] = self._limits(work, estimate, columns)
        by_row = {name: np.reshape(value, (-1, 1)) for name, value in fit.values.items()}
        columns |= squared_errors(
            estimands, work.samples, lambda e: e(by_row | {"x": work.samples.time})
        )
        found = estimates_of(status, **columns)
        is_one_fit = self._setting.truth is None and len(status) == 1
        if is_one_fit and (text := self._remark(work, fit, found)):
            found.messages[0] = text
        return found

    def _remark(self, work: Work, fit: Fit, found: Estimates) -> str:
        """For a fit of real data, what its figures do not show."""
        parts, status = [], fit.status[0]
        if found.status[0] != status:
            parts.append(
                "the corrected estimate does not exist, or is out of its parameter's range: "
                "fit with no bias_correction"
            )
        elif status != Status.OK:  # it has a reason of its own
            return ""
        elif self._profile and np.isnan([found.columns["lower"], found.columns["upper"]]).any():
            parts.append("a profile limit could not be confirmed, so it is left out")
        if self._interval in bootstrap.INTERVALS or self._corrected == "bootstrap":
            parts += self._bootstrap.remarks(work, fit)
        return "; ".join(parts)

    def _limits(
        self, work: Work, estimate: np.ndarray, columns: dict[str, np.ndarray]
    ) -> wald.Limits:
        level, interval = self._setting.level, self._interval
        if interval in ("wald", "log-wald"):
            return (wald.wald if interval == "wald" else wald.log_wald)(
                columns["estimate"], columns["se"], level
            )
        if self._profile:
            return self._profile.limits(work.samples, columns["se"], self.estimator, self.fit(work))
        if self._exact:
            return self._exact.limits(self.fit(work))
        return self._bootstrap.limits(interval, work, self.fit(work), estimate, columns.get("se"))
