"""Fits one model to real data, through the method that a study would use."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.families.family import Family
from mcstudy.families.structure import confounded
from mcstudy.families.validity import parameter_values
from mcstudy.formulas.keys import finite_number, spelt
from mcstudy.methods.base import Fit, Method, Setting, Work
from mcstudy.methods.estimators.mle import mle
from mcstudy.methods.exponential.regions import RegionMethod
from mcstudy.methods.intervals import bootstrap, percentiles
from mcstudy.methods.point import PointMethod
from mcstudy.methods.testing import goodness
from mcstudy.methods.testing.selection import CRITERIA, criterion
from mcstudy.models.estimands import Estimand
from mcstudy.models.specification import Specification
from mcstudy.numerics.streams import Streams
from mcstudy.realdata.fitting import covariance
from mcstudy.realdata.fitting.candidates import Candidate
from mcstudy.realdata.fitting.distribution import Distribution
from mcstudy.realdata.fitting.inference import Inference
from mcstudy.realdata.fitting.method import Choice
from mcstudy.realdata.fitting.models import JointModel, LifetimeModel, Values
from mcstudy.realdata.fitting.reasons import doubt, reason
from mcstudy.realdata.fitting.region import Region
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.fitting.structured.identifiability import check_identifiable
from mcstudy.realdata.fitting.structured.populations import Populations
from mcstudy.records import FIRST_FAILURE, STATUS_NAMES, Status

# These read counts as weights. The others spread them out, to a column for each failure.
_OF_ANY_SIZE = ("mle", "em", "bayes", "lindley", "e-bayes", "tierney-kadane")


EQUAL_GROUPS = "equal groups"


class Fitter:
    """Raises InputError where the model cannot be used with these data, method or options."""

    def __init__(
        self, request: Request, family: Family, candidate: Candidate, names: Collection[str]
    ) -> None:
        """`names` are those of the parameters in all the models that are compared."""
        self._request, self._candidate, self._law = request, candidate, candidate.law
        self._method = method = request.method.for_model(candidate.aliases, names)
        data = candidate.data
        self._units = float((data.failures + data.withdrawn).sum())
        if self._units > limits.SAMPLE_SIZE and not method.among(*_OF_ANY_SIZE):
            raise InputError(
                f"{method.name} takes at most {limits.SAMPLE_SIZE:,} units: use mle or bayes"
            )
        with located("known"):
            known = self._known(candidate.spread(request.known[family.name]))
        model, self._samples, scheme, design = candidate.sample(known)
        setting = Setting(model, known, scheme, request.level, (), request.vocabulary.family)
        if candidate.layout and candidate.layout.structure.formulas:
            check_identifiable(setting, self._samples, candidate.layout)
        kind = JointModel if request.method.is_joint else LifetimeModel
        self._model = kind(setting, design, candidate.words)
        self._parameters = tuple(self._estimand(name, name) for name in self._model.free)
        self._setting = replace(setting, estimands=(*self._parameters, *self._extra_estimands()))
        self._streams = Streams.of(f"fit {request.seed}", 0, 1)
        self._work = Work(self._samples, self._streams)

    def _known(self, given: dict[str, Any]) -> dict[str, float]:
        law = self._law
        for name in self._candidate.fixed:
            if name not in given:
                raise InputError(f"{law.name} never estimates {name}: give it, as in {name}=3")
        values = {}
        for name, value in given.items():
            with located(f".{name}"):
                values[name] = finite_number(value, {"n": self._units})
        if len(values) == len(law.parameters):
            raise InputError(f"it leaves no parameter of {law.name} to estimate: give fewer")
        if isinstance(law, Family):
            return parameter_values(law, values, complete=False)
        return law.checked(values)

    def _estimand(self, name: str, text: str) -> Estimand:
        return self._candidate.estimand(name, text, self._request, self._units)

    def _extra_estimands(self) -> list[Estimand]:
        """One that names another family's parameter is left to that family."""
        found = []
        for name, text in self._request.formulas.items():
            try:
                estimand = self._estimand(name, text)
            except InputError:
                continue
            if name not in self._law.parameters and name not in self._model.free:
                found.append(estimand)
        return found

    def fit(self) -> FamilyFit:
        request, setting = self._request, self._setting
        lost = setting.model.is_family and confounded(setting.family, setting.free)
        if lost and not self._method.among("bayes"):
            return self._confounded()
        estimating = self._method.estimating
        beside = None if estimating is self._method else self._method.build(setting)
        method = estimating.build(setting)
        found = method.run(self._work)
        status = Status(int(found.status[0]))
        estimates, se, lower, upper = (
            {
                target.name: float(found.columns[column][k, 0])
                if column in found.columns
                else math.nan
                for k, target in enumerate(method.targets)
            }
            for column in ("estimate", "se", "lower", "upper")
        )
        values = setting.known | {name: estimates.get(name, math.nan) for name in self._model.free}
        search = method.fit(self._work) if isinstance(method, PointMethod) else None
        result = replace(
            self._assessed(status, values, search),
            estimates=estimates,
            se=se,
            covariance=self._covariance({n: se[n] for n in self._model.free if n in se}, search),
            intervals={name: (lower[name], upper[name]) for name in estimates},
        )
        if status < FIRST_FAILURE:
            inference = Inference(setting, self._samples, self._method, self._streams)
            result = replace(result, _inference=inference)
        if status == Status.OK and all(map(math.isnan, estimates.values())):
            result = replace(result, status=STATUS_NAMES[Status.UNDEFINED])
        if lacking := [name for name in self._model.free if name not in estimates]:
            result = self._without_family(result, lacking)
        if found.messages:  # the method's own words, or a plug-in's exception
            result = replace(result, message=found.messages[0])
        if request.resamples and result.distribution and self._model.has_statistics:
            result = replace(result, p_values=self._p_values(values))
        if len(result.groups) > 1 and result._has_law and self._method.maximises and not beside:
            result = replace(result, p_values=self._equal_groups())
        return self._with(beside, result) if beside else result

    def _equal_groups(self) -> dict[str, float]:
        """By the likelihood ratio, where the groups have parameters to compare."""
        try:
            test = Choice("test", {}).build(self._setting)
            return {EQUAL_GROUPS: float(test.run(self._work).columns["p_value"][0, 0])}
        except InputError:
            return {}

    def _without_family(self, result: FamilyFit, lacking: list[str]) -> FamilyFit:
        """The method does not estimate these parameters, so no distribution is fitted."""
        if self._method.assumes_no_family:
            found = {name for name, value in result.estimates.items() if not math.isnan(value)}
            missing = " or ".join(name for name in self._request.formulas if name not in found)
            message = f"the curve does not give {missing}" if missing else ""
            return replace(result, message=message, parametrisation="no family is assumed")
        if result.status != STATUS_NAMES[Status.OK]:
            return result
        return replace(result, message=f"no distribution is fitted without {' and '.join(lacking)}")

    def _covariance(self, se: dict[str, float], search: Fit | None) -> covariance.Covariance:
        def spreads(formulas: Sequence[str]) -> list[float]:
            """The work holds the posterior already."""
            estimands = tuple(self._estimand(text, text) for text in formulas)
            method = self._method.build(replace(self._setting, estimands=estimands))
            return method.run(self._work).columns["se"][:, 0].tolist()

        if search and search.factors:
            return covariance.from_errors(se, covariance.of_factors(search.factors))
        if self._method.among("bayes", "joint-bayes"):
            return covariance.from_errors(se, covariance.of_posterior(se, spreads))
        return covariance.from_errors(se)

    def _confounded(self) -> FamilyFit:
        """The distribution has a maximum-likelihood estimate, though some parameters have none."""
        setting, nothing = self._setting, (math.nan, math.nan)
        estimates = dict.fromkeys((e.name for e in setting.estimands), math.nan)
        status, values, search = Status.NOT_IDENTIFIABLE, dict(estimates), None
        if self._method.among("mle"):
            search = mle(setting)(self._samples)
            status, values = Status(int(search.status[0])), _numbers(search.ended_at or {})
            identified = _numbers(search.values)
            values = values if status == Status.NOT_IDENTIFIABLE else identified
            estimates = {
                e.name: np.asarray(e(identified if e.named else values)).item()
                for e in setting.estimands
            }
        return replace(
            self._assessed(status, setting.known | values, search),
            estimates=estimates,
            se=dict.fromkeys(estimates, math.nan),
            covariance=covariance.from_errors(dict.fromkeys(setting.free, math.nan)),
            intervals=dict.fromkeys(estimates, nothing),
        )

    def _assessed(self, status: Status, values: Values, search: Fit | None) -> FamilyFit:
        model, samples, law = self._model, self._samples, self._law
        layout, lost = self._candidate.layout, status == Status.NO_FAILURES
        has_law = (status < FIRST_FAILURE or status == Status.NOT_IDENTIFIABLE) and all(
            domain.low <= values[name] <= domain.high and math.isfinite(values[name])
            for name, domain in law.parameters.items()
            if not (lost and math.isnan(values[name]))
        )
        loglik = model.log_likelihood(values, samples) if has_law else np.array([np.nan])
        if self._method.maximises and search and search.objective is not None:
            loglik = search.objective
        figures: dict[str, Any] = {
            kind: criterion(kind, loglik, len(model.free), np.array([self._units]))
            for kind in CRITERIA
        }
        if has_law and samples.failed[0] and model.has_statistics:
            figures |= model.statistics(values, samples)
        ended_at = _numbers(search.ended_at or {}) if search else {}
        ended_at = values if lost else ended_at
        if status == Status.OK:
            message = doubt(self._setting, values, float(loglik[0]))
        else:
            limit = float(loglik[0])
            if status == Status.LOCAL_MAXIMUM:
                ridge = search.ridge if search and self._method.maximises else None
                limit = math.nan if ridge is None else float(ridge[0])
            message = reason(status, self._setting, samples, ended_at, limit)
        return FamilyFit(
            law.name,
            self._method.name,
            STATUS_NAMES[status],
            message,
            model.words,
            self._request.level,
            self._setting.known,
            distribution=Distribution(law, values) if has_law and isinstance(law, Family) else None,
            groups=layout.groups if layout else {},
            causes=layout.causes if layout else {},
            _populations=Populations.of(law, values)
            if has_law and isinstance(law, Specification)
            else None,
            _sample=model.sample_entry(values),
            **_numbers(figures | {"loglik": loglik}),  # type: ignore[arg-type]
        )

    def _p_values(self, values: Values) -> dict[str, float]:
        """By the parametric bootstrap: each resample is fitted again, by the same method."""
        model, count = self._model, self._request.resamples
        bare = self._method.estimating.without_interval()
        method = bare.build(replace(self._setting, estimands=self._parameters))
        seen = _numbers(model.statistics(values, self._samples))
        drawn = {statistic: np.full(count, np.nan) for statistic in seen}
        setting = replace(self._setting, scheme=model.scheme(values))
        streams, fit = self._streams.named("tests of fit"), Fit(values, np.zeros(1, np.int8))
        step = max(1, limits.DRAWS // 10 // max(1, method.width))
        for places, _, block in bootstrap.resamples(setting, fit, streams, count):
            for start in range(0, len(block), step):
                again, at = block.take(slice(start, start + step)), places[start : start + step]
                own = Streams.of(f"refit {self._request.seed}", int(at[0]), int(at[-1]) + 1)
                work = Work(again, own)
                estimates = method.run(work).columns["estimate"]
                refitted = setting.known | dict(zip(model.free, estimates, strict=True))
                if isinstance(method, PointMethod):
                    refitted = bootstrap.with_runaways(refitted, method.fit(work))
                for statistic, found in model.statistics(refitted, again).items():
                    if statistic in drawn:
                        drawn[statistic][at] = goodness.fitted_exactly(found, again)
        return {
            statistic: float(percentiles.p_value(np.array(value), drawn[statistic]))
            for statistic, value in seen.items()
        }

    def _with(self, method: Method, result: FamilyFit) -> FamilyFit:
        """The maximum-likelihood fit, with a region's intervals or a test's p-value."""
        if not isinstance(method, RegionMethod):
            p_value = float(method.run(self._work).columns["p_value"][0, 0])
            return replace(result, p_values=result.p_values | {method.targets[0].name: p_value})
        if not result.distribution:
            return result
        region = Region(method.regions(self._samples), lambda text: self._estimand(text, text))
        intervals = {e.name: region.interval(e.text) for e in self._setting.estimands}
        return replace(result, region=region, intervals=intervals, rejected=self._tested(region))

    def _tested(self, region: Region) -> dict[str, bool]:
        if "null" not in self._method.options:
            return {}
        with located("method region.null"):
            given = spelt(self._method.options["null"], self._law.parameters)
            point = parameter_values(
                self._setting.family,
                {name: finite_number(value, {}) for name, value in given.items()},
            )
        name = ", ".join(f"{name} = {value:g}" for name, value in point.items())
        return {name: not region.contains(**point)}


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    return {name: float(np.ravel(value)[0]) for name, value in values.items()}
