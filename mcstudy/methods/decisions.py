"""Methods that decide rather than estimate: tests, and the choice among families."""

from dataclasses import replace

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.families.validity import parameter_values
from mcstudy.formulas.keys import Keys, finite_number, spelt
from mcstudy.methods import bootstrap, goodness
from mcstudy.methods.base import Fit, Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.coordinates import coordinates
from mcstudy.methods.likelihood import maximised_log_likelihood, mle
from mcstudy.records import FIRST_FAILURE, Estimates, Status, Target

CRITERIA = ("aic", "aicc", "bic")


def criterion(
    kind: str, log_likelihood: np.ndarray, parameters: int, units: np.ndarray
) -> np.ndarray:
    if kind == "bic":
        return parameters * np.log(units) - 2 * log_likelihood
    spare = np.where(units > parameters + 1, units - parameters - 1, np.nan)
    return (
        2 * parameters
        - 2 * log_likelihood
        + (2 * parameters * (parameters + 1) / spare if kind == "aicc" else 0)
    )


class _Likelihood:
    """A maximum-likelihood fit that the methods of a cell share."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.estimator, self.name = setting, mle(setting), setting.stream_name("mle")

    def fit(self, work: Work) -> Fit:
        return work.once(self.name, lambda: self.estimator(work.samples))

    def supremum(self, work: Work) -> tuple[np.ndarray, np.ndarray]:
        """And a status: it is enough here that the likelihood approaches a limit."""
        fit = self.fit(work)
        value = maximised_log_likelihood(self.setting, fit, work.samples)
        failure = np.where(fit.status >= FIRST_FAILURE, fit.status, Status.UNDEFINED)
        return value, status_where(~np.isnan(value), Status.OK, failure)


class Test(Method):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        self._kind = keys.choice("kind", ("lr", "wald", *goodness.STATISTICS), "lr")
        self._full = _Likelihood(setting)
        if self._kind in goodness.STATISTICS:
            if self._kind != "ks" and not setting.scheme.complete:
                raise InputError(
                    f'{self._kind} needs complete samples: under censoring use kind = "ks"'
                )
            keys.refuse("null", "has no place in a test of fit")
            self._resamples = self.width = keys.whole(
                "resamples", bootstrap.RESAMPLES, 20, limits.DRAWS
            )
            self.targets = (Target(f"{setting.family.name} fits", np.nan),)
            return
        self._null = _read_null(setting, keys)
        self._restricted = _Likelihood(replace(setting, known=setting.known | self._null))
        self.targets = (
            Target(", ".join(f"{name} = {value:g}" for name, value in self._null.items()), np.nan),
        )

    def run(self, work: Work) -> Estimates:
        from scipy.special import chdtrc

        full, fit = self._full, self._full.fit(work)
        if self._kind in goodness.STATISTICS:
            arguments = (
                full.setting,
                full.estimator,
                fit,
                work.samples,
                work.streams.named(full.name),
                self._resamples,
            )
            found = work.once(
                (full.name, "fit test", self._resamples), lambda: goodness.p_values(*arguments)
            )
            p_value, status = found[self._kind], fit.status
        elif self._kind == "wald":
            p_value, status = chdtrc(len(self._null), self._wald(fit)), fit.status
        else:
            (above, one), (below, other) = full.supremum(work), self._restricted.supremum(work)
            p_value, status = (
                chdtrc(len(self._null), np.maximum(2 * (above - below), 0)),
                np.maximum(one, other),
            )
            status = status_where(above < below - 1e-6, Status.NOT_CONVERGED, status)
        status = status_where(
            np.isnan(p_value) & (status < FIRST_FAILURE), Status.UNDEFINED, status
        )
        return estimates_of(status, p_value=[p_value])

    def _wald(self, fit: Fit) -> np.ndarray:
        """By Gram-Schmidt on the covariance's factors."""
        assert fit.factors
        statistic, earlier = np.zeros(len(fit.status)), []
        for name, value in self._null.items():
            gap, factor = fit.values[name] - value, fit.factors[name]
            for other_gap, other in earlier:
                overlap = sum(factor * other)
                gap, factor = gap - overlap * other_gap, factor - overlap * other
            length = np.sqrt(sum(factor * factor))
            earlier.append((gap / length, factor / length))
            statistic += (gap / length) ** 2
        return statistic


def _read_null(setting: Setting, keys: Keys) -> dict[str, float]:
    given = keys.raw("null")
    with located(".null"):
        values = {
            name: finite_number(value, keys.factors)
            for name, value in spelt(given, setting.free).items()
        }
        if not values:
            raise InputError("give the values under test, as in { shape = 1 }")
        if values.keys() & coordinates(setting.family, setting.free).thresholds.keys():
            raise InputError(
                "the statistic is not chi-square for an end of the support: use an exact interval"
            )
        return dict(keys.note("null", parameter_values(setting.family, values, complete=False)))


class Selection(Method):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        names = keys.texts("families")
        with located(".families"):
            families = list(dict.fromkeys(map(setting.find, names)))
            if len(families) < 2:
                raise InputError("name at least two to choose from")
            self._candidates = [
                _Likelihood(replace(setting, family=family, known=fixed_values(family.fixed, keys)))
                for family in families
            ]
        keys.note(
            "families", [[c.setting.family.identity, c.setting.known] for c in self._candidates]
        )
        self._criterion = keys.choice("criterion", CRITERIA, "aic")
        self.targets = tuple(Target(family.name, np.nan) for family in families)

    def run(self, work: Work) -> Estimates:
        scores, status = [], np.zeros(len(work.samples), np.int8)
        for candidate in self._candidates:
            value, own = candidate.supremum(work)
            scores.append(
                criterion(self._criterion, value, len(candidate.setting.free), work.samples.units)
            )
            status = np.maximum(status, own)
        status = status_where(
            np.isnan(scores).any(axis=0) & (status == Status.OK), Status.UNDEFINED, status
        )
        return estimates_of(
            status, selected=np.argmin(scores, axis=0) == np.arange(len(scores))[:, None]
        )


def fixed_values(names: tuple[str, ...], keys: Keys) -> dict[str, float]:
    for name in names:
        if name not in keys.factors:
            raise InputError(
                f"{name} is never estimated: give it in the model, as factors = {{ {name} = 3 }}"
            )
    return {name: keys.factors[name] for name in names}
