"""The parametric bootstrap: samples from each fitted model, under the same scheme, fitted again.

Efron and Tibshirani (1993), An Introduction to the Bootstrap, section 6.5. No resample is dropped:
one whose fit runs away counts at the value that it runs to (runaway.py), and any other failure
counts as unknown (percentiles.py).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.likelihood.information import inverse_root, require_regular, times, transposed
from mcstudy.likelihood.objective import log_likelihood_jet
from mcstudy.methods import revisions
from mcstudy.methods.base import Estimator, Fit, Setting, Work
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.intervals import percentiles, runaway, wald
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.streams import Streams
from mcstudy.records import FIRST_FAILURE, Status
from mcstudy.sampling.repeated import Runs, simulated_runs
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import RIGHT_CENSORED

RESAMPLES = 1000
_REFITTED_AT_ONCE = 4  # runs: any more, and their memory is mapped afresh each time
INTERVALS = ("bootstrap", "bootstrap-t", "bootstrap-bc", "bootstrap-bca")
# With two failures or more, these have an estimate, and finite moments, in every sample.
_ALWAYS_FITTED = ("exponential", "exponential2", "rayleigh", "weibull", "lognormal", "gamma")
_MAY_HAVE_NO_SOLUTION = ("percentile", "moments", "lmoments")


def corrections(
    setting: Setting, estimator: str, least: int = 2
) -> tuple[revisions.Correction, ...]:
    """Counting the resamples that fail changed nothing where, with `least` failures, none can."""
    scheme = setting.scheme
    enough = scheme.sections == RIGHT_CENSORED and (scheme.pivotal_failures or 0) >= least
    safe = enough and setting.model.identity in _ALWAYS_FITTED
    return () if safe and estimator not in _MAY_HAVE_NO_SOLUTION else (revisions.BOOTSTRAP,)


def resamples(setting: Setting, fit: Fit, streams: Streams, count: int, size: int = 1) -> Runs:
    return simulated_runs(setting.model, setting.scheme, fit.values, streams, count, size)


def with_runaways(values: dict[str, Any], fit: Fit) -> dict[str, Any]:
    """`values` or, where `fit` ran away, the parameters at which the search ended: its
    distribution is then close to the limit, though its parameters are not."""
    away = fit.status == Status.NO_MAXIMUM
    return values | {n: np.where(away, v, values[n]) for n, v in (fit.ended_at or {}).items()}


@dataclass
class Refits:
    """The fits of the resamples of a block, one sample's after another's."""

    fit: Fit
    unbounded: np.ndarray  # the places of those that ran away or had no failure
    paths: runaway.Paths  # of those


class Bootstrap:
    def __init__(
        self,
        setting: Setting,
        estimator: Estimator,
        name: str,
        estimands: Sequence[Estimand],
        count: int,
    ) -> None:
        """Methods with the same `name` and `count` share their resamples."""
        self._setting, self._estimator, self.name = setting, estimator, name
        self._estimands, self.count = estimands, count
        self._is_mle = name == setting.stream_name("mle")

    def require(self, interval: str) -> None:
        if interval == "bootstrap-bca":
            try:
                require_regular(self._setting.model, self._setting.free)
            except InputError as error:
                raise InputError(f"{interval} {error}: use bootstrap-bc") from None

    def estimates(self, work: Work, fit: Fit, estimate: np.ndarray) -> np.ndarray:
        """(estimands, rows, resamples), given the data's `estimate`; NaN where unknown."""
        again = self._refits(work, fit)
        out = np.full((len(estimate), len(again.fit.status)), np.nan)
        for row, estimand, original in zip(out, self._estimands, estimate, strict=True):
            if estimand.pointwise:
                continue
            row[:] = estimand(again.fit.values)
            if len(again.unbounded):
                row[again.unbounded] = runaway.limit_along(
                    self._setting, estimand, again.paths, original[again.unbounded // self.count]
                )
        return out.reshape(*estimate.shape, self.count)

    def limits(
        self, interval: str, work: Work, fit: Fit, estimate: np.ndarray, se: np.ndarray | None
    ) -> wald.Limits:
        """(estimands, rows) each. A limit that nothing bounds is the end of the range."""
        draws, level = self.estimates(work, fit, estimate), self._setting.level
        low, high = np.array([runaway.ends(e) for e in self._estimands]).T[:, :, None]
        if interval == "bootstrap-t":
            assert se is not None
            again = self._refits(work, fit)
            errors = wald.standard_errors(
                self._estimands, again.fit, self._setting.model.parameters
            )
            errors[:, again.unbounded] = np.nan
            errors = errors.reshape(draws.shape)
            # On a boundary or a ridge there is no se*, and the data's own serves. At the end of a
            # run to infinity or to 0 the statistic has no limit that the fit shows.
            pivots = (draws - estimate[..., None]) / np.where(errors > 0, errors, se[..., None])
            failed = again.fit.status.reshape(draws.shape[1:]) >= FIRST_FAILURE
            pivots[failed & ((draws == low[..., None]) | (draws == high[..., None]))] = np.nan
            lower, upper = percentiles.studentised(estimate, se, pivots, level)
        elif interval == "bootstrap":
            lower, upper = percentiles.percentile(draws, level)
        else:
            acceleration = self._acceleration(work, fit) if interval == "bootstrap-bca" else 0.0
            lower, upper = percentiles.bias_corrected(estimate, draws, level, acceleration)
        return np.where(lower == -np.inf, low, lower), np.where(upper == np.inf, high, upper)

    def remarks(self, work: Work, fit: Fit) -> list[str]:
        """How the resamples of a single sample failed, if any did."""
        again = self._refits(work, fit)
        empty, failed = again.paths.empty.sum(), (again.fit.status >= FIRST_FAILURE).sum()
        counts = {
            "have no maximum, and count at the values that they run to": len(again.unbounded)
            - empty,
            "have no failure, and count as endless lifetimes": empty,
            "could not be fitted, and count against each limit": failed - len(again.unbounded),
        }
        return [f"{n:,} of {self.count:,} resamples {what}" for what, n in counts.items() if n]

    def _resamples(self, work: Work, fit: Fit, size: int = 1) -> Runs:
        return resamples(self._setting, fit, work.streams.named(self.name), self.count, size)

    def _refits(self, work: Work, fit: Fit) -> Refits:
        return work.once((self.name, self.count), lambda: self._refit(work, fit))

    def _refit(self, work: Work, fit: Fit) -> Refits:
        setting, estimator, size = self._setting, self._estimator, len(fit.status) * self.count
        values = {name: np.full(size, np.nan) for name in fit.values if name not in setting.known}
        factors = {name: np.full((len(f), size), np.nan) for name, f in (fit.factors or {}).items()}
        status, empty = np.full(size, Status.UNDEFINED, np.int8), np.zeros(size, bool)
        unbounded, paths = [np.empty(0, int)], [np.empty((len(setting.free), 4, 0))]
        for places, rows, samples in self._resamples(work, fit, _REFITTED_AT_ONCE):
            again = estimator(samples, None if fit.point is None else fit.point.take(rows, axis=1))
            unbroken = places[-1] - places[0] < len(places)  # then a slice is far quicker
            to = slice(places[0], places[-1] + 1) if unbroken else places
            status[to], empty[to] = again.status, samples.failed == 0
            for name in values:
                values[name][to] = again.values[name]
            for name, factor in (again.factors or {}).items():
                factors[name][:, to] = factor
            away = (again.status == Status.NO_MAXIMUM) | (again.status == Status.NO_FAILURES)
            at = np.flatnonzero(away & ~empty[to])
            if len(at) and again.ended_at:
                unbounded.append(places[at])
                paths.append(self._ridge_paths(samples, again, at))
        if len(places := np.flatnonzero(empty & (status >= FIRST_FAILURE))):
            rows, which = np.unique(places // self.count, return_inverse=True)
            unbounded.append(places)
            paths.append(
                runaway.delayed_paths(setting, estimator, work.samples.take(rows))[:, :, which]
            )
        places = np.concatenate(unbounded)
        return Refits(
            Fit(setting.known | values, status, factors),
            places,
            runaway.Paths(np.concatenate(paths, axis=2), empty[places]),
        )

    def _ridge_paths(self, samples: Samples, again: Fit, at: np.ndarray) -> np.ndarray:
        """A likelihood that was fitted by components is searched whole, which shows its ridge."""
        setting = self._setting
        paths = runaway.ridge_paths(setting, self._estimator, samples, again, at)
        if again.point is None and not setting.model.is_family and self._is_mle:
            joint, samples = newton_mle(setting), samples.take(at)
            fit = joint(samples)
            if len(
                away := np.flatnonzero(
                    np.minimum(fit.status, again.status[at]) == Status.NO_MAXIMUM
                )
            ):
                paths[:, :, away] = runaway.ridge_paths(setting, joint, samples, fit, away)
        return paths

    def _acceleration(self, work: Work, fit: Fit) -> np.ndarray:
        """(estimands, rows): a sixth of the skewness, over the resamples, of the score at the
        estimate in the least favourable direction, which is I^-1 times the estimand's gradient.

        Efron (1987), Better bootstrap confidence intervals, JASA 82, sections 4 and 6. The
        information I is the score's covariance. A parameter on its boundary counts as known.
        """
        model, free, count = self._setting.model, self._setting.free, self.count
        scores = np.full((len(free), len(fit.status) * count), np.nan)
        for places, rows, samples in self._resamples(work, fit):
            values = self._setting.known | {name: fit.values[name][rows] for name in free}
            scores[:, places] = log_likelihood_jet(model, values, samples, free)[1 : 1 + len(free)]
        held = np.array(
            [
                np.isin(fit.values[n], (model.parameters[n].low, model.parameters[n].high))
                for n in free
            ]
        )
        scores = np.where(held[:, :, None], 0, scores.reshape(len(free), -1, count))
        scores -= scores.mean(axis=-1, keepdims=True)
        information = np.array([(one * scores).mean(axis=-1) for one in scores])
        root = inverse_root(information + np.eye(len(free))[:, :, None] * held) * ~held[:, None]
        standard = times(transposed(root)[..., None], scores)
        rooted = Fit(fit.values, fit.status, dict(zip(free, root, strict=True)))
        out = np.zeros((len(self._estimands), len(fit.status)))
        for row, estimand in zip(out, self._estimands, strict=True):
            if not estimand.pointwise:
                along = times(
                    wald.factor(estimand, rooted, model.parameters)[None, ..., None], standard
                )[0]
                variance = (along**2).mean(axis=-1)
                row[:] = np.where(variance == 0, 0, (along**3).mean(axis=-1) / variance**1.5 / 6)
        return out
