"""Which searches a sample gets. Each takes only the samples that a quicker one leaves in doubt.

1. The first search: plain Newton steps where there are few unknowns; for a shift, a stretch and
   one shape, a scan of the shape's profile and climbs from its peaks; else several climbs.
2. Climbs from a wide grid, where that did not settle; one still under way goes on.
3. Climbs from ordinary values, where only a ridge was found: a local maximum may lie there.
4. From a maximum with a large standard error, a walk along the profiles, for higher ground.

The last two are spared where the coordinates say that the model is `simple`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.compiler.separated import SeparatedSum
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.likelihood.objective import Objective
from mcstudy.methods.estimators.starts import ORDINARY, Starts
from mcstudy.methods.estimators.verdicts import SIGNS, is_grouped, too_few_inspections
from mcstudy.numerics.optimise import batched, newton
from mcstudy.numerics.optimise.newton import Search
from mcstudy.numerics.optimise.outcomes import (
    CONVERGED,
    CORNER,
    ESCAPED,
    INFEASIBLE,
    LEVELLED,
    SINGULAR,
    STUCK,
    Optimum,
)
from mcstudy.numerics.optimise.profiles import only_falls
from mcstudy.numerics.optimise.rounding import false_maxima
from mcstudy.numerics.optimise.tolerances import BATCHED, RANKING, WALK
from mcstudy.sampling.samples import Samples


class _Effort(NamedTuple):
    climbs: int = 4  # for three unknowns; with more, as many for each
    more_when_wide: int = 2
    batched: int = 12  # unknowns of a simple model; the vector code grows as their cube
    ordinary: float = 4.5  # a peak of the scan beyond this is mostly the start of a ridge
    few_failures: int = 20  # with fewer, a profile has peaks between the points of the scan
    variance: float = 1.0  # with two unknowns and more failures, a smaller one hid no second peak


class _Kink(NamedTuple):
    step: float = 1e-4  # far beyond the error of a search that is stuck there
    fall: float = 1e-7  # over that step, a slope of 0.001, and a hundred times a climb's error


Rough = Callable[[], Rows | None]  # makes cheaper data with nearly the same peak, if there are any
_ON_THE_DATA = 300.0  # minus a threshold's variable, at which its gap has rounded to 0
_EFFORT, _KINK = _Effort(), _Kink()


def following_edges(plan: Search, space: Coordinates) -> Search:
    """The same search, told of the shift and the stretch of log time if there are both."""
    if not (space.model.is_family and space.location and space.scale and not space.whole_line):
        return plan
    shift, stretch = map(space.free.index, (space.location.name, space.scale))
    return plan._replace(shift=shift, stretch=stretch)


class Survey:
    """The searches of one block. `highest` is the best end of any kind, `peak` the best maximum."""

    highest: Optimum
    _separated: SeparatedSum | None = None  # the objective, if the first search was batched

    def __init__(
        self,
        objective: Objective,
        plan: Search,
        starts: Starts,
        rows: Rows,
        wanted: np.ndarray,
        empty: tuple[int, ...] = (),
    ) -> None:
        """`wanted` marks the samples that have failures enough to be worth a second search. No
        sample has anything in the `empty` sections."""
        space = objective.space
        plan = following_edges(plan, space)
        self._objective, self._plan, self._starts, self._wanted = objective, plan, starts, wanted
        self.rows, self._space, self._empty = rows, space, empty

    @cached_property
    def peak(self) -> Optimum:
        return Optimum.blank(len(self._space.free), len(self._wanted))

    def run(self, samples: Samples, near: np.ndarray | None, rugged: bool, rough: Rough) -> None:
        """A `rugged` objective has several peaks in small samples, whatever the model."""
        space, tries = self._space, self._tries()
        unscanned = self._search_first(samples, near, tries, rough)
        doubtful = self.highest.outcome >= ESCAPED
        if space.absolute:  # far from the data's unit, a distance is level at every near start
            doubtful |= self.highest.outcome == LEVELLED
        if rugged:
            doubtful |= samples.failed < _EFFORT.few_failures
            tries = max(tries, _EFFORT.climbs)
        self._climb_again(doubtful, "wide", tries + _EFFORT.more_when_wide)
        self._examine_corners()
        self._examine_thresholds()
        if rugged or not space.simple:
            if len(stuck := np.flatnonzero((self.highest.outcome == STUCK) & self._wanted)):
                self._merge(stuck, self._plan, self.highest.point.T[stuck, None])
            ridge = self.highest.outcome != CONVERGED
            ridge &= unscanned | ((np.abs(self.highest.point) > SIGNS.far).sum(axis=0) > 1)
            self._climb_again(ridge & (self.peak.outcome != CONVERGED), "ordinary", 2)
            self._follow_profiles(unscanned | rugged)
        if space.relabels:
            self._put_in_order()
        # With grouped data or covariates, a likelihood can be level among ordinary values.
        if (suspect := is_grouped(samples) | (not space.model.is_family)).any():
            few = too_few_inspections(space, samples)
            for found in (self.highest, self.peak):
                level = few | ~((found.root**2).sum(axis=1).max(axis=0) < SIGNS.level)
                level &= suspect & (found.outcome == CONVERGED)
                found.outcome[level], found.curvature[:, level] = LEVELLED, np.inf
        # Many shapes can combine moderate values into extreme ones.
        anywhere = len(space.free) > 3 and not space.simple
        self.highest.outcome[false_maxima(self._plan, self.rows, self.highest, anywhere)] = STUCK
        if self.highest.outcome.any():
            self.peak.outcome[self.highest.outcome == CONVERGED] = INFEASIBLE
            self.peak.outcome[false_maxima(self._plan, self.rows, self.peak, anywhere)] = STUCK

    def _tries(self) -> int:
        space, p = self._space, len(self._space.free)
        if self._starts.own is not None:
            return _EFFORT.climbs
        compound = space.model.is_family and space.model.family.law.compound
        many_peaks = space.clearance or (compound and compound.theta.data in space.free)
        return _EFFORT.climbs * p if p > 3 else _EFFORT.climbs if p == 3 or many_peaks else 1

    def _search_first(
        self, samples: Samples, near: np.ndarray | None, tries: int, rough: Rough
    ) -> np.ndarray:
        """Returns the samples whose profiles may hold more than this has shown."""
        space, objective, rows, starts = self._space, self._objective, self.rows, self._starts
        p, own, unscanned = len(space.free), starts.own, np.ones(len(samples), bool)
        plain = tries == 1 or (own is not None and space.simple and p <= _EFFORT.batched)
        if rows.short and plain and not objective.surrogate:
            if near is not None and space.absolute:
                own = np.ascontiguousarray(near.T[:, None])
            self._separated = objective.separated(self._empty)
            solved = self._separated.closed_form[0] if self._separated.closed_form else None
            points = starts.candidates(solved=solved) if own is None else own
            if few := rough():  # where this does not settle, the careful search takes over
                end = batched.climb(
                    self._separated, few, np.moveaxis(points, 0, 2), BATCHED.binned_gain
                )
                points = np.where(end.settled, end.point, np.nan).T[:, None]
            found = batched.maximise(self._separated, rows, points, space.limits)
            found.value[found.outcome != CONVERGED] = -np.inf
            self.highest = found
            if space.model.is_family and not space.simple:
                variance = (found.root**2).sum(axis=1).max(axis=0)
                unscanned = ~(variance < _EFFORT.variance) | (found.outcome != CONVERGED)
                unscanned |= samples.failed < _EFFORT.few_failures
            self._climb_again(found.outcome != CONVERGED, "near", tries)
        elif rows.short and p == 3 and space.scale:
            separated = objective.separated(self._empty)
            self._separated = None if objective.surrogate else separated
            points, unscanned = starts.peaks(separated, rows)
            self._climb_from_peaks(points, tries)
            far = (self.highest.outcome == LEVELLED) & (self.highest.point.max(axis=0) > SIGNS.far)
            self._climb_again(far, "near", tries)
            # Rounding errors make peaks on a plateau, which may have a true one beside it.
            on_plateau = np.zeros(len(samples), bool)
            on_plateau[false_maxima(self._plan, rows, self.highest, anywhere=False)] = True
            self._climb_again(on_plateau, "ordinary", 2)
            unscanned |= samples.failed < _EFFORT.few_failures
        else:
            if own is not None and (space.simple or own.shape[1] > tries):
                self._explore(own, own.shape[1])
            else:
                self._explore(starts.candidates(), tries)
        return unscanned

    def _climb_from_peaks(self, points: np.ndarray, tries: int) -> None:
        """A sample with one peak, at an ordinary shape, gets the batched search first."""
        stated = self._starts.with_stated(points)
        if self._separated is None or stated is not points:
            self._explore(stated, tries)
            return
        ordinary = np.abs(points[:, 0, self._shapes[0]]) < _EFFORT.ordinary
        lone, limits = ordinary & np.isnan(points[:, 1, 0]), self._space.limits
        if self._space.model.family.law.compound:
            # Many samples have no lone peak, and the scan was exact, so bins would add nothing.
            self.highest = Optimum.blank(len(limits), len(lone))
            if len(at := np.flatnonzero(lone)):
                found = batched.maximise(
                    self._separated, self.rows.take(at), points[at, :1], limits
                )
                self.highest.replace(at, found, np.ones(len(at), bool))
        else:
            first = np.where(lone[:, None, None], points[:, :1], np.nan)
            self.highest = batched.maximise(self._separated, self.rows, first, limits, True)
        if len(rest := np.flatnonzero(self.highest.outcome != CONVERGED)):
            blank = Optimum.blank(len(self._space.free), len(rest))
            self.highest.replace(rest, blank, np.ones(len(rest), bool))
            self._merge(rest, self._plan._replace(tries=tries), points[rest])

    def _explore(self, points: np.ndarray, tries: int) -> None:
        plan = self._plan._replace(tries=tries)
        self.highest, self.peak = newton.explore(plan, self.rows, points, self._space.limits)

    def _climb_again(self, doubtful: np.ndarray, where: str, tries: int) -> None:
        if not len(again := np.flatnonzero(doubtful & self._wanted)):
            return
        starts = self._starts.take(again)
        if where == "wide":
            points = starts.far_and_wide()
        else:
            points = starts.candidates(ORDINARY) if where == "ordinary" else starts.candidates()
        self._merge(again, self._plan._replace(tries=tries), points)

    @property
    def _shapes(self) -> list[int]:
        """Given these variables, the shift and the stretch have one best value."""
        space = self._space
        of_time = (space.scale, space.location and space.location.name)
        shapes = [j for j, name in enumerate(space.free) if name not in of_time]
        return shapes or list(range(len(space.free)))

    def _follow_profiles(self, unscanned: np.ndarray) -> None:
        space, highest, peak, shapes = self._space, self.highest, self.peak, self._shapes
        on_top = highest.outcome == CONVERGED
        suspect = ~on_top | (self._separated is None)
        point = np.where(on_top, highest.point, peak.point)
        variance = (np.where(on_top, highest.root, peak.root)[shapes] ** 2).sum(axis=1).max(axis=0)
        doubtful = (on_top | (peak.outcome == CONVERGED)) & (
            variance * self._plan.unit > WALK.variance
        )
        doubtful &= unscanned & self._wanted
        # A compound's profile can leave a plateau at any distance, as can a component's.
        may_rise = not space.model.is_family or bool(space.model.family.law.compound)
        for j in shapes:
            if self._separated and len(rows := np.flatnonzero(doubtful & ~suspect)):
                given = self._separated, self.rows.take(rows), highest.take(rows)
                suspect[rows] = ~only_falls(*given, j, space.limits[j], self._plan.unit, may_rise)
        if len(again := np.flatnonzero(doubtful & suspect)):
            plan = self._plan._replace(surrogate=0, profiled=sum(1 << j for j in shapes))
            self._merge(again, plan, point.T[again, None])

    def _examine_corners(self) -> None:
        """Newton's method sticks at a kink, as where a threshold passes an inspection time. It is
        a maximum if some variable's profile falls on both sides of it."""
        for j in range(len(self._space.free)):
            if not len(stuck := np.flatnonzero((self.highest.outcome == STUCK) & self._wanted)):
                return
            plan, rows = self._plan._replace(surrogate=0, held=j + 1), self.rows.take(stuck)
            point, move = self.highest.point.T[stuck, None], np.eye(len(self._space.free))[j]
            here, behind, ahead = (
                newton.maximise(plan, rows, point + step * move, self._space.limits)
                for step in (0.0, -_KINK.step, _KINK.step)
            )
            corner = np.maximum(behind.value, ahead.value) < here.value - _KINK.fall
            for found in (here, behind, ahead):
                corner &= found.outcome == LEVELLED
            here.curvature[j] = CORNER
            self.highest.replace(
                stuck, here, corner & (np.abs(point[:, 0]) < SIGNS.far).all(axis=1)
            )

    def _examine_thresholds(self) -> None:
        """Times that crowd against a threshold, as lower records do, leave a slope at the end of
        its reach, like a singularity's. It is a maximum if the value on the data is finite."""
        space = self._space
        for name in (name for name, end in space.thresholds.items() if end.meets.op == "symbol"):
            if not len(at := np.flatnonzero((self.highest.outcome == SINGULAR) & self._wanted)):
                return
            j, point, limits = (
                space.free.index(name),
                self.highest.point[:, at],
                space.limits.copy(),
            )
            point[j], limits[j] = -_ON_THE_DATA, _ON_THE_DATA
            plan = self._plan._replace(surrogate=0, clearance=0, held=j + 1)
            starts = np.ascontiguousarray(point.T[:, None])
            found = newton.maximise(plan, self.rows.take(at), starts, limits)
            found.point[j], found.curvature[j] = -space.limits[j], 0
            self.highest.replace(at, found, (found.outcome == LEVELLED) & np.isfinite(found.value))

    def _put_in_order(self) -> None:
        """Of the points that differ only in a mixture's labels, take the one that is reported."""
        space, constants = self._space, self.rows.constants[: len(self._space.constants)]
        for found in (self.highest, self.peak):
            values = space.values(found.point, constants)
            point = space.point(np.array([values[name] for name in space.free]), constants)
            moved = ~np.isclose(point, found.point).all(axis=0) & (found.outcome <= LEVELLED)
            if len(rows := np.flatnonzero(moved)):
                starts = point.T[rows, None]
                again = newton.maximise(self._plan, self.rows.take(rows), starts, space.limits)
                found.replace(rows, again, again.outcome <= found.outcome[rows])

    def _merge(self, again: np.ndarray, plan: Search, points: np.ndarray) -> None:
        """Search these rows from `points`, and keep what beats the ends so far."""
        before = self.highest.take(again)
        self.peak.replace(again, before, before.outcome == CONVERGED)
        highest, peak = newton.explore(plan, self.rows.take(again), points, self._space.limits)
        unsettled = (highest.outcome > LEVELLED) != (before.outcome > LEVELLED)
        margin = np.where(unsettled, RANKING.stuck_tie, RANKING.tie)
        margin[highest.outcome < before.outcome] *= -1
        self.highest.replace(again, highest, highest.value >= before.value + margin)
        self.peak.replace(again, peak, peak.value > self.peak.value[again] + RANKING.tie)
