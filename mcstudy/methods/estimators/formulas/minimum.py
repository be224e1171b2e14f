"""Estimators that minimise a formula. A smooth sum gets Newton's method, as a likelihood does."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import Coordinates, coordinates
from mcstudy.likelihood.objective import Objective
from mcstudy.methods import revisions
from mcstudy.methods.base import Estimator, Fit, Setting, status_where
from mcstudy.methods.estimators.formulas.criterion import Criterion, Posed
from mcstudy.methods.estimators.formulas.direct_search import DirectSearch
from mcstudy.methods.estimators.formulas.quantities import Quantities, counts_for
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.estimators.starts import Starts
from mcstudy.methods.estimators.strata import distinct_failures, require_strata, strata
from mcstudy.numerics.optimise import newton
from mcstudy.records import Status
from mcstudy.sampling.marginal import side_by_side
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.progressive import Progressive
from mcstudy.sampling.sections import Kind, Section, Sections
from mcstudy.symbolic.expr import ZERO, symbol

_SIZE = symbol("#size", 0)
_TYPICAL = 0.37  # of a parameter's usual range; no family has a special case there
# Names for a stratum's sections: its failures, its censored units, and what is added once.
_KINDS = (Kind.EXACT, Kind.RIGHT, Kind.UNSEEN)


def minimiser(criterion: Criterion, setting: Setting, sized: bool = False) -> Estimator:
    """`sized` says that the formula has the size of a log-likelihood already."""
    require_strata(setting)
    space = coordinates(setting.model, setting.free)
    posed, objective = _prepared(criterion, space, sized)
    for name in space.free:
        if not any(name in one.parameters for one in posed):
            raise InputError(
                f"it does not depend on {name}: write it in the fitted F, S or f, "
                f'or hold that parameter, as in known = ["{name}"]'
            )
    if objective:
        return _Sum(criterion, posed, objective, setting, sized)
    return DirectSearch(criterion, posed, setting)


@lru_cache(256)
def _prepared(
    criterion: Criterion, space: Coordinates, sized: bool
) -> tuple[list[Posed], Objective | None]:
    """For each population; and the objective, if it is a smooth sum. With several strata each has
    constants of its own, so those are columns, and what is added once is a section."""
    posed = [Posed(criterion, space, place) for place in range(len(space.model.populations))]
    sums = [found for one in posed if criterion.is_smooth(space.free) and (found := one.as_sum())]
    if len(sums) < len(posed):
        return posed, None
    sign = -1 if sized else -1 / _SIZE
    if not space.model.is_family:
        terms = [e * sign for own, once in sums for e in (*own, once)]
        return posed, Objective(space, terms, ZERO, [_SIZE])
    (terms, once), constants = sums[0], [*map(symbol, posed[0].constants), _SIZE]
    return posed, Objective(space, [e * sign for e in terms], once * sign, constants)


def _curvature(objective: Objective, rows: Rows, point: np.ndarray) -> np.ndarray:
    p = len(point)
    jets = newton.evaluate(objective.jet.address, newton.jet_size(p), rows, point)
    return np.asarray(np.abs(jets[:, 1 + p :]).max(axis=1))


class _Sum(Maximiser):
    """The search's tolerances suit a log-likelihood, and a formula can have any size. So it is
    divided by the ratio of their curvatures at the MLE: in each sample if it has a unit of time,
    and otherwise in one ideal sample."""

    has_se = False

    def __init__(
        self,
        criterion: Criterion,
        posed: list[Posed],
        objective: Objective,
        setting: Setting,
        sized: bool,
    ) -> None:
        super().__init__(objective, setting.known, criterion.is_rugged(setting.free))
        if self.space.absolute and not self.corrections:  # it failed in extreme units of time
            self.corrections = (revisions.SEARCH,)
        self._posed, self._setting, self._sized = posed, setting, sized
        self._numbers, self.least_failures = {**criterion.numbers, **self.known}, len(setting.free)
        self._each_sized = criterion.has_unit() or not setting.model.is_family

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        fit = super().__call__(samples, near)
        # A curve through fewer points than it has parameters can be any of many.
        if (few := distinct_failures(self.space.model, samples) < self.least_failures).any():
            fit.status = status_where(few, Status.UNDEFINED, fit.status)
            fit.values |= {n: np.where(few, np.nan, fit.values[n]) for n in self.space.free}
        return fit

    def rows(self, samples: Samples, starts: Starts) -> Rows:
        rows = self._unsized(samples, starts.constants)
        if not self._sized:
            size = self._size(samples, rows, self._setting) if self._each_sized else self._ideal
            rows.constants[-1] = size
        return rows

    def _unsized(self, samples: Samples, constants: np.ndarray) -> Rows:
        parts = strata(self.space.model, samples)
        own = np.ones((len(self.objective.constants), len(samples)))
        if self.space.model.is_family:
            weighed, quantities = self._weighed(*parts[0])
            for row, name in zip(own, self._posed[0].constants, strict=False):
                row[:] = quantities[name][:, 0]
        else:
            sections = tuple(s for place in range(len(self._posed)) for s in self._sections(place))
            weighed = side_by_side([self._weighed(*part)[0] for part in parts], sections)
        return self.objective.rows(weighed, np.vstack([constants, own]))

    def _sections(self, place: int) -> Sections:
        kinds = _KINDS[: len(self._posed[place].sections)]
        once = () if self.space.model.is_family else _KINDS[-1:]
        return tuple(Section(kind, place) for kind in (*kinds, *once))

    def _weighed(self, place: int, samples: Samples) -> tuple[Samples, Quantities]:
        """One stratum, with the sections and the columns that its terms read."""
        posed = self._posed[place]
        quantities, names = Quantities(samples, posed.in_law, self._numbers), posed.columns
        counts = [counts_for(kind, samples) for kind in posed.sections]
        if not self.space.model.is_family:
            names = [*names, *posed.constants]
            counts.append(
                (np.arange(counts[0].shape[1]) == 0) * np.any(counts[0], axis=1, keepdims=True)
            )
        columns = {name: quantities[name] for name in names}
        sections, stacked = self._sections(place), np.stack(counts, axis=1, dtype=float)
        return Samples(samples.time, stacked, sections, columns, samples.log_time), quantities

    def _size(self, samples: Samples, rows: Rows, setting: Setting) -> np.ndarray:
        mle = newton_mle(setting)
        theirs, found = mle.search(samples)
        size = _curvature(self.objective, rows, found.point) / self.plan(1).unit
        size /= _curvature(mle.objective, theirs, found.point)
        return np.where((size > 0) & (size < np.inf), size, 1)

    @cached_property
    def _ideal(self) -> float:
        """In a complete sample of the quantiles at i / (n + 1)."""
        family, n = self._setting.family, self._setting.scheme.units
        typical = {name: domain.typical(_TYPICAL) for name, domain in family.parameters.items()}
        params, hazard = family.matrix(typical | self.known), np.log((n + 1) / np.arange(n, 0, -1))
        time = family.time_at(params, family.among_failures(params, hazard[None]))
        samples = Samples.single(time[0], np.ones(n), np.zeros(n))
        rows = self._unsized(samples, Starts(self.space, self.known, samples).constants)
        complete = replace(self._setting, scheme=Progressive(np.zeros(1)))
        return float(self._size(samples, rows, complete)[0])
