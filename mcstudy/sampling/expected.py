"""Expected samples: quadrature nodes as times, and the expected units at each as counts.

Any sum over a sample, such as the log-likelihood or a derivative of it, then has its expectation as
its value. The rule is trapezoidal in s, where the cumulative hazard is exp(s - exp(-s)) / n, which
converges geometrically for smooth integrands: Takahasi and Mori (1974), Double exponential formulas
for numerical integration, Publications of the RIMS 9. It starts afresh at each inspection and each
change of stress, where the integrand jumps.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcstudy.families.family import Family
from mcstudy.families.transforms.exposure import change
from mcstudy.models.model import Model
from mcstudy.models.specification import StructuredModel
from mcstudy.sampling.at_risk import Course, course_of
from mcstudy.sampling.marginal import side_by_side
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme, hazards_at
from mcstudy.sampling.schemes.inspection import IntervalCensoring
from mcstudy.sampling.schemes.stratified import (
    Columns,
    Group,
    Stratified,
    cause_shares,
    family_params,
    inspected,
)
from mcstudy.sampling.sections import DOUBLY_CENSORED, Kind, Section

_FIRST, _LAST_HAZARD = -3.6, 45.0  # beyond these ends lies less than exp(-40) of the probability
_NEGLIGIBLE = (
    1e-15  # share of the failures at a node that is left out: a formula may overflow there
)
# A duration may have a heavy tail, so it is followed as far as exp(-h) is a double. It is infinite
# if the last of its panels still adds this share. Each panel has a Gauss-Legendre rule.
_FAR_HAZARD, _DIVERGENT, _PANEL = 600.0, 1e-6, np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class _Test:
    """Units of one law, on a test of their own."""

    scheme: Scheme
    course: Course
    family: Family
    params: np.ndarray
    columns: Columns
    group: Group | None = None

    @property
    def inspections(self) -> np.ndarray:
        return self.scheme.times if isinstance(self.scheme, IntervalCensoring) else np.empty(0)

    @property
    def breaks(self) -> np.ndarray:
        """The times at which something changes, and last the end, which may be infinite."""
        stops, changes = self.course.stops, self.group.change_times if self.group else ()
        end = stops[-1] if len(stops) else np.inf
        times = np.unique(np.concatenate([stops, self.inspections, changes, [end]]))
        return np.asarray(times[times <= end])

    def hazards(self, times: np.ndarray) -> np.ndarray:
        return hazards_at(self.family, self.params, times)


def has_expected_sample(model: Model, scheme: Scheme) -> bool:
    if isinstance(scheme, Stratified):
        return all(
            g.scheme and g.alike and not g.change_failures and course_of(g.scheme)
            for g in scheme.groups
        )
    return model.is_family and course_of(scheme) is not None


def _tests(model: Model, scheme: Scheme, params: np.ndarray, course: Course | None) -> list[_Test]:
    def test(own: Scheme | None, *rest: Any) -> _Test:
        its = course or course_of(own)
        assert own and its
        return _Test(own, its, *rest)

    if not isinstance(scheme, Stratified):
        return [test(scheme, model.family, params, {})]
    assert isinstance(model, StructuredModel)
    tests = []
    for group in scheme.groups:
        levels = {**group.levels, **{change(k): t for k, t in enumerate(group.change_times, 1)}}
        columns = {name: np.reshape(level, (1, 1)) for name, level in levels.items()}
        place = model.places[group.arm, ""]
        own = np.ascontiguousarray(family_params(model, place, params, columns)[:, 0])
        tests.append(test(group.scheme, model.populations[place].family, own, columns, group))
    return tests


def expected_sample(
    model: Model, scheme: Scheme, params: np.ndarray, course: Course | None = None
) -> Samples:
    """A row for each row of `params`; or for each plan of a `course` in place of the scheme's."""
    parts = []
    with np.errstate(all="ignore"):
        for test in _tests(model, scheme, params, course):
            part = _timed(test)
            if test.group:
                assert isinstance(model, StructuredModel)
                part = _by_cause(model, test.group.arm, part, params, scheme.masked)
            parts.append(inspected(part, test.inspections, True) if len(test.inspections) else part)
    return side_by_side(parts)


def _nodes(units: float, step: float, last: float = _LAST_HAZARD) -> tuple[np.ndarray, np.ndarray]:
    """Cumulative hazards, and the lengths that they stand for."""
    s = np.arange(_FIRST, np.log(last * units), step)
    hazard = np.exp(s - np.exp(-s)) / units
    return hazard, step * hazard * (1 + np.exp(-s))


def _timed(test: _Test) -> Samples:
    course, breaks = test.course, test.breaks
    ends = test.hazards(breaks) if breaks[0] < np.inf else np.full((1, 1), np.inf)
    limits = ends[:, np.searchsorted(breaks, course.stops)]
    starts = np.c_[np.zeros(len(ends)), ends[:, :-1]][:, :, None]
    # In each piece, the node u stands for the hazard of a lifetime given that it ends there.
    u, length = _nodes(course.units, course.step)
    span = ends[:, :, None] - starts
    failing = -np.expm1(-span)
    far = -np.logaddexp(-span, np.log(failing) - u)
    beyond = np.where(u < 1, -np.log1p(failing * np.expm1(-u)), far)
    hazard = (starts + beyond).reshape(len(ends), -1)
    weight = (length * failing * np.exp(beyond - u)).reshape(hazard.shape)
    counts = np.nan_to_num(course.rates(hazard, limits) * weight).swapaxes(0, 1)
    size = counts.sum(axis=1, keepdims=True)
    counts = np.where(size > _NEGLIGIBLE * size.sum(axis=2, keepdims=True), counts, 0)
    hazard = np.broadcast_to(hazard, (len(test.params), hazard.shape[1]))
    time = test.family.time_at(test.params, np.where(np.isnan(hazard), 1, hazard))
    # Rounding must not carry a node into the next piece.
    after = np.nextafter(np.r_[-np.inf, breaks[:-1]], np.inf)
    time = np.clip(time, np.repeat(after, len(u)), np.repeat(breaks, len(u)))
    if len(course.stops):
        withdrawn = np.nan_to_num(course.withdrawn(limits))[:, None] * [[0], [1], [0]]
        counts = np.concatenate([counts, withdrawn], axis=2)
        time = np.c_[time, np.tile(course.stops, (len(time), 1))]
    sections = DOUBLY_CENSORED[: 3 if Section(Kind.UNSEEN) in test.scheme.sections else 2]
    time = np.broadcast_to(time, (max(len(time), len(counts)), time.shape[1]))
    columns = {name: np.broadcast_to(c, (1, time.shape[1])) for name, c in test.columns.items()}
    return Samples(time, counts[:, : len(sections)], sections, columns)


def _by_cause(
    model: StructuredModel, arm: int, part: Samples, params: np.ndarray, masked: float
) -> Samples:
    whole, *causes = (place for (own, _), place in model.places.items() if own == arm)
    sections = tuple(Section(section.kind, whole) for section in part.sections)
    if not causes:
        return replace(part, sections=sections)
    covariates = (part.columns.get(c.data, np.nan) for c in model.covariates)
    shares = cause_shares(model, arm)(params, np.array(np.broadcast_arrays(part.time, *covariates)))
    shares = np.nan_to_num([*shares, 1 - shares.sum(axis=0)]).clip(0, 1)
    failures, *others = part.counts.swapaxes(0, 1)
    each = np.broadcast_arrays(masked * failures, *others, *((1 - masked) * shares * failures))
    by_cause = (Section(Kind.EXACT, place) for place in causes)
    return replace(part, counts=np.stack(each, axis=1), sections=(*sections, *by_cause))


def expected_duration(
    model: Model, scheme: Scheme, params: np.ndarray, course: Course | None = None
) -> tuple[float, np.ndarray]:
    """Until the last unit of all the groups has failed or been withdrawn, for one row of `params`.

    It is a time before which the test is surely running, plus, for each plan, the integral from
    there of the chance that it still is.
    """
    with np.errstate(all="ignore"):
        tests, edges = _tests(model, scheme, params, course), []
        for test in tests:
            hazard = _nodes(test.course.units, test.course.step, _FAR_HAZARD)[0]
            edges += [test.breaks, test.family.time_at(test.params, hazard[None])[0]]
        end, edge = max(test.breaks[-1] for test in tests), np.unique(np.concatenate(edges))
        edge = edge[np.isfinite(edge) & (edge <= end)]
        if len(edge) < 2:
            return float(end), np.zeros(1)
        # A panel that spans a wide ratio of times is integrated over their log.
        low, high = edge[:-1, None], edge[1:, None]
        place, weight = (_PANEL[0] + 1) / 2, _PANEL[1] / 2
        wide, ratio = (low > 0) & (high > 2 * low), np.log(high) - np.log(low)
        time = np.where(wide, low * np.exp(ratio * place), low + (high - low) * place)
        length = weight * np.where(wide, time * ratio, high - low)
        log_ended = sum(np.log1p(-_running(test, time.ravel())) for test in tests)
        panels = (-np.expm1(log_ended).reshape(-1, *time.shape) * length).sum(axis=2)
        total = panels.sum(axis=1)
        endless = (panels[:, -1] > _DIVERGENT * total) & (end == np.inf)
        return float(edge[0]), np.where(endless, np.inf, total)


def _running(test: _Test, time: np.ndarray) -> np.ndarray:
    """(plans, times). An inspected test is not seen to be over until the next inspection."""
    seen = np.r_[-np.inf, test.inspections][np.searchsorted(test.inspections, time)]
    hazard = np.maximum(test.hazards(seen if len(test.inspections) else time), 0)
    chance = test.course.running(hazard, test.hazards(test.course.stops))
    return np.asarray(np.minimum(chance, 1) * (time < test.breaks[-1]))
