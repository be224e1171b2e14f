"""Tests of hypotheses: likelihood ratio, Wald, and goodness of fit. Each gives (rows,) p-values.

For k parameters under test, 2 (sup l - sup l under the null) and d' V^-1 d, with d the estimates'
distance from the null and V their covariance, are chi-square(k). With one of them at the end of its
range, the first is an equal mixture of chi-square(k) and chi-square(k - 1): Self and Liang (1987),
JASA 82.
"""

from dataclasses import replace

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys, find_choice, finite_number, spelt
from mcstudy.likelihood.coordinates import coordinates
from mcstudy.methods.base import Fit, Method, Setting, Work, estimates_of, status_where
from mcstudy.methods.estimators.strata import is_complete
from mcstudy.methods.intervals import bootstrap
from mcstudy.methods.testing import goodness
from mcstudy.methods.testing.supremum import SharedFit
from mcstudy.models.specification import StructuredModel, structured_model
from mcstudy.records import FIRST_FAILURE, Estimates, Status, Target
from mcstudy.sampling.sections import RANKED_KINDS, Kind

_SAME_HEIGHT = 1e-6  # log-likelihoods this close are equal, as far as a search can tell


class Test(Method):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        self._kind = keys.choice("kind", ("lr", "wald", *goodness.STATISTICS), "lr")
        self._full = SharedFit(setting)
        if self._kind in goodness.STATISTICS:
            plain = setting.model.is_family
            # Unseen failures of several groups have no common rank among the residuals.
            setting.require(RANKED_KINDS if plain else RANKED_KINDS - {Kind.UNSEEN})
            if self._kind != "ks" and not is_complete(setting):
                raise InputError(
                    f'{self._kind} needs complete samples: under censoring use kind = "ks"'
                )
            if setting.scheme.units < 3:
                raise InputError("a test of fit needs n of at least 3")
            keys.refuse("null", "has no place in a test of fit")
            self._resamples = self.width = keys.whole(
                "resamples", bootstrap.RESAMPLES, 20, limits.DRAWS
            )
            self.targets = (Target(f"{setting.family.name if plain else 'model'} fits", np.nan),)
            self.corrections = bootstrap.corrections(setting, "mle")
            return
        keys.refuse("resamples", "goes only with a test of fit")
        self._tied = _read_equal(setting, keys)
        self._null = {} if self._tied else _read_null(setting, keys)
        self._degrees = len(self._tied or self._null)
        domains = setting.model.parameters
        self._on_edge = any(value == domains[name].low for name, value in self._null.items())
        if self._on_edge and self._kind == "wald":
            raise InputError(
                '.null: at the end of a range the Wald statistic is not chi-square: use kind = "lr"'
            )
        restricted = replace(setting, known=setting.known | self._null)
        if self._tied and isinstance(model := setting.model, StructuredModel):
            tied = structured_model(model.specification.tied(self._tied), model.arms)
            restricted = replace(setting, model=tied)
        self._restricted = SharedFit(restricted)
        equations = [f"{name} = {value:g}" for name, value in self._null.items()]
        equations += [f"{first} = {name}" for name, first in self._tied.items()]
        self.targets = (Target(", ".join(equations), np.nan),)

    def run(self, work: Work) -> Estimates:
        fit = self._full.fit(work)
        if self._kind == "lr":
            p_value, status = self._likelihood_ratio(work)
        elif self._kind == "wald":
            p_value, status = _chi_square_tail(self._degrees, self._wald(fit)), fit.status
        else:
            p_value, status = self._tests_of_fit(work, fit)[self._kind], fit.status
        lost = np.isnan(p_value) & (status < FIRST_FAILURE)
        return estimates_of(status_where(lost, Status.UNDEFINED, status), p_value=[p_value])

    def _tests_of_fit(self, work: Work, fit: Fit) -> dict[str, np.ndarray]:
        full, count = self._full, self._resamples
        streams = work.streams.named(full.name)
        return work.once(
            (full.name, "fit test", count),
            lambda: goodness.p_values(
                full.setting, full.estimator, fit, work.samples, streams, count
            ),
        )

    def _likelihood_ratio(self, work: Work) -> tuple[np.ndarray, np.ndarray]:
        (above, one), (below, other) = self._full.supremum(work), self._restricted.supremum(work)
        statistic, degrees = np.maximum(2 * (above - below), 0), self._degrees
        p_value = _chi_square_tail(degrees, statistic)
        if self._on_edge:
            # Half the estimates fall on the edge, where one degree of freedom is lost.
            fewer = _chi_square_tail(degrees - 1, statistic) if degrees > 1 else 0.0
            p_value = np.where(statistic < _SAME_HEIGHT, 1.0, (p_value + fewer) / 2)
        missed = above < below - _SAME_HEIGHT
        return p_value, status_where(missed, Status.NOT_CONVERGED, np.maximum(one, other))

    def _wald(self, fit: Fit) -> np.ndarray:
        """By Gram-Schmidt on the covariance's factors."""
        assert fit.factors
        statistic = np.zeros(len(fit.status))
        earlier: list[tuple[np.ndarray, np.ndarray]] = []
        values, factors = fit.values, fit.factors
        gaps = [(values[name] - value, factors[name]) for name, value in self._null.items()]
        gaps += [(values[a] - values[b], factors[a] - factors[b]) for a, b in self._tied.items()]
        for gap, factor in gaps:
            for other_gap, other in earlier:
                overlap = sum(factor * other)
                gap, factor = gap - overlap * other_gap, factor - overlap * other
            length = np.sqrt(sum(factor * factor))
            earlier.append((gap / length, factor / length))
            statistic += (gap / length) ** 2
        return statistic


def _chi_square_tail(degrees: int, statistic: np.ndarray) -> np.ndarray:
    from scipy.special import chdtrc

    return np.asarray(chdtrc(degrees, statistic))


def _read_equal(setting: Setting, keys: Keys) -> dict[str, str]:
    """Each parameter that the hypothesis sets equal to another. It is all that the groups or the
    causes have of their own, unless `equal` names some, or there is a `null`."""
    model = setting.model
    if not isinstance(model, StructuredModel) or len(model.specification.components) < 2:
        keys.refuse("equal", "compares groups or causes, and the model has none")
        return {}
    if "null" in keys:
        keys.refuse("equal", "cannot go with null")
        return {}
    alike = model.specification.counterparts()
    alike = {name: own for name, own in alike.items() if setting.known.keys().isdisjoint(own)}
    chosen = list(alike) if keys.raw("equal", True) is True else keys.texts("equal")
    with located(".equal"):
        chosen = [find_choice("parameter that each has of its own", n, alike) for n in chosen]
        if not chosen or ("equal" not in keys and len(model.families) > 1):
            raise InputError(
                "they have no parameter of their own in one family to compare: "
                'name some, as in equal = ["scale"], or give a null'
            )
        tied = {name: alike[short][0] for short in sorted(chosen) for name in alike[short][1:]}
        if tied.keys() & coordinates(model, setting.free).thresholds.keys():
            raise InputError("the statistic is not chi-square for an end of the support")
    return dict(keys.note("equal", tied))


def _read_null(setting: Setting, keys: Keys) -> dict[str, float]:
    given = keys.raw("null")
    with located(".null"):
        values = {
            name: finite_number(value, keys.factors)
            for name, value in spelt(given, setting.free).items()
        }
        if not values:
            raise InputError("give the values under test, as in { shape = 1 }")
        if values.keys() & coordinates(setting.model, setting.free).thresholds.keys():
            raise InputError(
                "the statistic is not chi-square for an end of the support: use an exact interval"
            )
        if setting.model.is_family:
            return dict(keys.note("null", setting.model.checked(values)))
        for name, value in values.items():
            if not (domain := setting.model.parameters[name]).low < value < domain.high:
                raise InputError(f".{name} is {value:g} but must be {domain}")
        return dict(keys.note("null", values))
