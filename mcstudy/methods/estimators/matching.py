"""Estimators that match quantiles or moments, by Levenberg-Marquardt steps from the MLE.

    percentile   minimises sum (x_i - Q(p_i))^2          Kao (1958), IRE Trans. Reliab. 13, 15-22
    moments      solves E X^k = mean of x^k              for k up to the number of unknowns
    lmoments     solves lambda_k = l_k likewise          Hosking (1990), JRSS B 52, 105-124

A moment is the integral of a power of the quantile function, by the fixed rule of
families/integrals.py. Points are (rows, p), in the variables of the MLE's coordinates.
"""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.families.integrals import DIVERGENT, near_nodes, nodes
from mcstudy.likelihood.coordinates import FIRST, LAST
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.estimators.positions import plotting_positions
from mcstudy.methods.estimators.starts import NEAR, Starts, grid
from mcstudy.numerics.optimise.least_squares import Problem, descend
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import ZERO, symbol

_X, _LAST, _BEFORE = symbol("quantile"), symbol("last quantile"), symbol("the one before")
_FAR = 12.0  # a variable beyond this, a factor of 160,000, is running away
_SOLVED = 1e-16  # a sum of squares: each equation holds to 1e-8, a hundred times the rule's error
_OTHER_MINIMUM = 1e-6  # a sum lower by this share is no rounding of the same minimum
_AS_GOOD = 1e-9  # the end of a range is preferred to a point whose sum is lower by only this share
_SMALLEST = 1e-300  # near the least double that has all its digits
_THRESHOLD_START = 0.1  # as a variable: a tenth of the data's range outside them
# Candidates that are tried for a second start: the family's own, those of a plain grid, and, where
# there are shapes, as many from each quarter of the own. Each costs a pass over the quantiles.
_OWN_STARTS, _GRID_STARTS, _STARTS_A_QUARTER = 49, 125, 20


class _Matching(Estimator):
    solves_equations = True  # so a least-squares compromise is no estimate

    def __init__(self, setting: Setting) -> None:
        self._setting, self._mle = setting, newton_mle(setting)
        space = self._space = self._mle.space
        location = space.location.name if space.location else ""
        alone = space.absolute and len(space.free) == 1
        # The variable that carries the unit of time.
        self._of_any_size = np.array([alone or name == location for name in space.free])
        others = {location, space.scale, *space.ends}
        self._has_edge = np.array(
            [name not in others and math.isfinite(d.low) for name, d in space.domains.items()]
        ) & (not alone and not self.solves_equations)

    def problem(self, samples: Samples, constants: np.ndarray) -> Problem:
        raise NotImplementedError

    def _posed(
        self, terms: Map, constants: np.ndarray, hazard: np.ndarray, *data: np.ndarray
    ) -> Problem:
        curve, quantiles, levels = self._setting.family.inversion(hazard)
        arrays = [np.ascontiguousarray(a) for a in (constants.T, levels, *data)]
        return Problem(self._space.all_values.address, curve, quantiles, terms.address, *arrays)

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        space, samples = self._space, samples.one_by_one()
        rows, found = self._mle.search(samples)
        constants = self._loosened(rows.constants, found.point)
        problem = self.problem(samples, constants)

        def look_again(chosen: np.ndarray, start: np.ndarray, slack: float) -> None:
            second = descend(problem, chosen, start, space.limits)
            better = second[1] < cost[chosen] * (1 + slack)
            for whole, part in zip((u, cost, moving), second, strict=True):
                whole[chosen[better]] = part[better]

        every, enough = np.arange(len(samples)), samples.distinct_failures >= len(space.free)
        u, cost, moving = descend(problem, every, np.clip(found.point.T, -_FAR, _FAR), space.limits)
        if len(again := np.flatnonzero(enough & ~self._solved(u, cost, moving))):
            look_again(again, self._best_start(problem, samples.take(again), again), 0)
        if len(space.free) > 2 and not self.solves_equations and enough.any():
            # The sum of squares often has a second minimum, at a very different shape.
            again = np.flatnonzero(enough)
            own = Starts(space, self._setting.known, samples.take(again)).candidates()
            for part in np.array_split(np.moveaxis(own, 1, 0), 4):
                look_again(
                    again,
                    self._best_of(problem, again, part[:: 1 + len(part) // _STARTS_A_QUARTER]),
                    -_OTHER_MINIMUM,
                )
        leaving = (u < -_FAR) & self._has_edge
        if len(again := np.flatnonzero(enough & leaving.any(axis=1))):
            look_again(again, np.where(leaving, -np.inf, u)[again], _AS_GOOD)
        ended = space.values(u.T, constants)  # an infinite variable gives the end of a range
        solved = self._solved(u, cost, moving)
        for name in space.free:  # a ridge has ended only because a parameter underflows
            solved &= (ended[name] == 0) | (np.abs(ended[name]) > _SMALLEST)
        lost = moving & (np.abs(u).max(axis=1) < _FAR / 2)
        status = np.select(
            [~enough, solved & np.isinf(u).any(axis=1), solved, lost],
            [Status.UNDEFINED, Status.BOUNDARY, Status.OK, Status.NOT_CONVERGED],
            Status.UNDEFINED if self.solves_equations else Status.NO_MAXIMUM,
        )
        free = {name: blank_failed(ended[name], status) for name in space.free}
        ended = {name: ended[name] for name in space.free}
        return Fit(self._setting.known | free, status.astype(np.int8), ended_at=ended)

    def _loosened(self, given: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Constants that let an end of the support lie inside the data, as matching may put it.

        `point` is moved to mean a start under them.
        """
        space, constants = self._space, given.copy()
        first, last = (space.constants.index(e) for e in (FIRST, LAST))
        for end in space.ends.values():
            own, other = (first, last) if end.lower else (last, first)
            constants[own] = given[other] if end.always else (given[first] + given[last]) / 2
        if space.ends.keys() - space.thresholds.keys():
            values = space.values(point, given)
            point[:] = space.point(np.array([values[name] for name in space.free]), constants)
        for name in space.thresholds:
            point[space.free.index(name)] = _THRESHOLD_START
        return constants

    def _solved(self, u: np.ndarray, cost: np.ndarray, moving: np.ndarray) -> np.ndarray:
        if self.solves_equations:
            return ~moving & (cost < _SOLVED)
        inside = (np.abs(u) < _FAR) | np.isinf(u) | self._of_any_size
        return ~moving & np.isfinite(cost) & inside.all(axis=1)

    def _best_start(self, problem: Problem, samples: Samples, chosen: np.ndarray) -> np.ndarray:
        p = len(self._space.free)
        own = Starts(self._space, self._setting.known, samples).candidates()
        candidates = [
            *np.moveaxis(own, 1, 0)[:_OWN_STARTS],
            *grid(p, NEAR[:5])[:_GRID_STARTS, None],
        ]
        return self._best_of(problem, chosen, candidates)

    def _best_of(
        self, problem: Problem, chosen: np.ndarray, candidates: Iterable[np.ndarray]
    ) -> np.ndarray:
        shape = len(chosen), len(self._space.free)
        points = np.array([np.broadcast_to(u, shape) for u in candidates])
        costs = np.array([descend(problem, chosen, u, self._space.limits, 0)[1] for u in points])
        return points[costs.argmin(axis=0), np.arange(len(chosen))]


@cache
def _gaps(logs: bool) -> Map:
    time, weight = symbol("time"), symbol("weight")
    gap = fn.where_below(ZERO, weight, weight * (fn.log(_X / time) if logs else _X - time), 0)
    return Map([gap], [], [_X, time, weight])


@cache
def _moment_terms(count: int, linear: bool) -> Map:
    """Each node's part in the first moments or L-moments of (X - centre) / unit."""
    centre, unit, step, beyond, log_weight, p = map(
        symbol, ["centre", "unit", "step", "beyond", "log weight", "p"]
    )
    slope = fn.hold(fn.log(fn.absolute(_LAST)) - fn.log(fn.absolute(_BEFORE))) / step
    slope = fn.where_below(slope, 0, 0, slope)
    z = fn.hold(_X - centre) / unit
    # Far nodes overflow as numbers, so they stay logs until they are weighted.
    log_size = fn.log(fn.absolute(z)) + slope * beyond
    terms = []
    for k in range(1, count + 1):
        power = 1 if linear else k
        term = fn.exp(power * log_size + log_weight) * fn.where_below(z, 0, (-1) ** power, 1)
        term = term * fn.polynomial(p, [*map(float, _legendre(k))]) if linear else term
        terms.append(fn.where_below(power * slope, DIVERGENT, term, math.inf))
    return Map(terms, [_LAST, _BEFORE, centre, unit, step], [_X, beyond, log_weight, p])


class Percentiles(_Matching):
    """Least squares between the failure times and the quantiles at their plotting positions, or
    between their `logs`."""

    solves_equations = False

    def __init__(self, setting: Setting, positions: str = "mean", logs: bool = False) -> None:
        super().__init__(setting)
        self._positions, self._logs = positions, logs

    def problem(self, samples: Samples, constants: np.ndarray) -> Problem:
        largest = np.abs(samples.time).max(axis=1, keepdims=True)
        weights = (samples.failures > 0) / (np.ones(largest.shape) if self._logs else largest)
        none, columns = np.empty((len(samples), 0)), np.stack([samples.time, weights], axis=1)
        hazard = -np.log1p(-plotting_positions(samples, self._positions))
        return self._posed(_gaps(self._logs), constants, hazard, none, columns, none)


class Moments(_Matching):
    """As many moments as there are free parameters, each with divisor n."""

    linear = False

    def __init__(self, setting: Setting) -> None:
        if not setting.model.is_family:
            raise InputError(
                "it fits groups one at a time, so they can share no parameter and have no "
                "covariates: use mle, mps, ls or percentile"
            )
        if not setting.scheme.complete:
            raise InputError(
                "it needs complete samples: under censoring use mle, mps, ls or percentile"
            )
        super().__init__(setting)

    def problem(self, samples: Samples, constants: np.ndarray) -> Problem:
        x, count = samples.time, len(self._space.free)
        centre, unit = x.mean(axis=1, keepdims=True), x.std(axis=1, keepdims=True)
        unit = np.where(unit > 0, unit, np.abs(centre) if count == 1 else np.nan)
        z = (x - centre) / unit
        wanted = [
            sample_l_moment(z, k) if self.linear else (z**k).mean(axis=1)
            for k in range(1, count + 1)
        ]
        (hazard, log_weight), near = nodes(False), near_nodes(self._setting.family, False)
        numbers = np.hstack([centre, unit, np.full(unit.shape, near[-1] - near[-2])])
        columns = np.array([[np.maximum(hazard - near[-1], 0), log_weight, -np.expm1(-hazard)]])
        terms = _moment_terms(count, self.linear)
        return self._posed(terms, constants, near[None], numbers, columns, np.arcsinh(wanted).T)


class LMoments(Moments):
    linear = True


def _legendre(order: int) -> list[int]:
    """The coefficients of the shifted Legendre polynomial of an L-moment."""
    r = order - 1
    return [(-1) ** (r - k) * math.comb(r, k) * math.comb(r + k, k) for k in range(order)]


def sample_l_moment(x: np.ndarray, order: int) -> np.ndarray:
    """The unbiased estimate, from each sorted row."""
    n = x.shape[1]
    ranks, factor, weights = np.arange(n), np.ones(n), np.zeros(n)
    for k, coefficient in enumerate(_legendre(order)):
        weights += coefficient * factor
        factor = factor * (ranks - k) / max(n - 1 - k, 1)
    return (x * weights).mean(axis=1)
