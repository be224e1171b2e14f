"""Estimators that match quantiles or moments, by least squares."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.families.integrals import DIVERGENT, near_nodes, nodes
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed
from mcstudy.methods.estimators.distances import mean_ranks
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.estimators.starts import NEAR, Starts, grid
from mcstudy.numerics.optimise.least_squares import Problem, descend
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import ZERO, symbol

_X, _LAST, _BEFORE = symbol("quantile"), symbol("last quantile"), symbol("the one before")
_FAR = 12.0  # a variable beyond this is running away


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
        constants = rows.constants.copy()
        # Matching may put a threshold inside the data, so let it pass the first or last time.
        first, last = rows.constants[2:4]
        for name, end in space.ends.items():
            if end.always:
                constants[2 if end.lower else 3] = last if end.lower else first
                found.point[space.free.index(name)] = 0.1
            else:  # a shape would be badly scaled against a time so far inside
                values = space.values(found.point, constants)
                constants[2 if end.lower else 3] = (first + last) / 2
                found.point = space.point(np.array([values[n] for n in space.free]), constants)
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
                    again, self._best_of(problem, again, part[:: 1 + len(part) // 20]), -1e-6
                )
        leaving = (u < -_FAR) & self._has_edge
        if len(again := np.flatnonzero(enough & leaving.any(axis=1))):
            look_again(again, np.where(leaving, -np.inf, u)[again], 1e-9)
        solved = self._solved(u, cost, moving)
        lost = moving & (np.abs(u).max(axis=1) < _FAR / 2)
        status = np.select(
            [~enough, solved & np.isinf(u).any(axis=1), solved, lost],
            [Status.UNDEFINED, Status.BOUNDARY, Status.OK, Status.NOT_CONVERGED],
            Status.UNDEFINED if self.solves_equations else Status.NO_MAXIMUM,
        )
        ended = space.values(u.T, constants)  # an infinite variable gives the end of a range
        free = {name: blank_failed(ended[name], status) for name in space.free}
        return Fit(self._setting.known | free, status.astype(np.int8))

    def _solved(self, u: np.ndarray, cost: np.ndarray, moving: np.ndarray) -> np.ndarray:
        if self.solves_equations:
            return ~moving & (cost < 1e-16)
        inside = (np.abs(u) < _FAR) | np.isinf(u) | self._of_any_size
        return ~moving & np.isfinite(cost) & inside.all(axis=1)

    def _best_start(self, problem: Problem, samples: Samples, chosen: np.ndarray) -> np.ndarray:
        p = len(self._space.free)
        own = Starts(self._space, self._setting.known, samples).candidates()
        candidates = [*np.moveaxis(own, 1, 0)[:49], *grid(p, NEAR[:5])[:125, None]]
        return self._best_of(problem, chosen, candidates)

    def _best_of(
        self, problem: Problem, chosen: np.ndarray, candidates: Iterable[np.ndarray]
    ) -> np.ndarray:
        shape = len(chosen), len(self._space.free)
        points = np.array([np.broadcast_to(u, shape) for u in candidates])
        costs = np.array([descend(problem, chosen, u, self._space.limits, 0)[1] for u in points])
        return points[costs.argmin(axis=0), np.arange(len(chosen))]


@cache
def _gaps() -> Map:
    time, weight = symbol("time"), symbol("weight")
    gap = fn.where_below(ZERO, weight, weight * (_X - time), 0)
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
    """Least squares between the failure times and the quantiles at their mean ranks."""

    solves_equations = False

    def problem(self, samples: Samples, constants: np.ndarray) -> Problem:
        weights = (samples.failures > 0) / np.abs(samples.time).max(axis=1, keepdims=True)
        none, columns = np.empty((len(samples), 0)), np.stack([samples.time, weights], axis=1)
        return self._posed(_gaps(), constants, -np.log1p(-mean_ranks(samples)), none, columns, none)


class Moments(_Matching):
    """As many moments as there are free parameters, each with divisor n."""

    linear = False

    def __init__(self, setting: Setting) -> None:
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
