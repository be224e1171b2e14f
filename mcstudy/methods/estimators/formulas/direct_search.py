"""Minimises a formula that has corners or is no plain sum, and says how that ended.

Such a formula can have several minima. So it is first evaluated around the MLE, in units of that
estimate's standard errors; simplex searches start from the lowest points that lie apart, and the
two best are finished. Points are (rows, p), in the variables of the criterion's coordinates.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.compiler.sums import LOG_TIME
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed
from mcstudy.methods.estimators.formulas.criterion import Criterion, Posed, Reduction
from mcstudy.methods.estimators.formulas.language import X
from mcstudy.methods.estimators.formulas.quantities import Quantities, counts_for
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.estimators.starts import Starts, grid
from mcstudy.methods.estimators.strata import distinct_failures, strata
from mcstudy.numerics.optimise import simplex
from mcstudy.numerics.optimise.newton import CONVERGED
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import ZERO, Expr, symbol, total
from mcstudy.symbolic.functions import where_below


class Tolerances(NamedTuple):
    """Lengths are in standard errors of the MLE, unless they are of the variables themselves."""

    # An inefficient estimator, such as one from single spacings, lies up to about 5 from the MLE.
    levels: tuple[float, ...] = (0.0, -0.7, 0.7, -1.5, 1.5, -2.5, 2.5, -4.0, 4.0, -7.0, 7.0)
    apart: float = 1.0  # starts nearer than this mostly end at the same minimum
    rough: float = 1e-3  # enough to tell which minimum is lowest
    fine: float = 1e-9  # past the digits that a table shows, and above the rounding at a corner
    distinct: float = 0.02  # twenty times `rough`, so not the same minimum found twice
    equal: float = 1e-9  # of the function's rise over one standard error: rounding, and no more
    level: float = 1e-6  # of that rise too: a search along a ridge with corners can miss by this
    rounding: float = 1e-13  # of the value, as in a sum of a thousand terms
    at_rest: float = 0.02  # of a variable: along a ridge, the others move about as far as it does
    far: float = 8.0  # of a variable: a factor of 3,000 from an ordinary value
    longest_edge: float = 1.0  # of a variable: the MLE's errors are vast where it is ill defined


TOLERANCES = Tolerances()
_KINDS = {"sum": simplex.SUM, "min": simplex.LEAST, "max": simplex.GREATEST}
_FAILURES = "#m"


def _constants(posed: Posed, several: bool) -> list[str]:
    return list(dict.fromkeys([*posed.constants, *[_FAILURES] * several]))


def _columns(layout: tuple[Posed, ...]) -> list[str]:
    return list(dict.fromkeys([X.data, LOG_TIME.data, *(n for p in layout for n in p.columns)]))


@lru_cache(256)
def _programs(
    layout: tuple[Posed, ...], space: Coordinates
) -> tuple[list[tuple[Map, int]], np.ndarray, Map]:
    """A program for each depth of reductions, what to do with their terms, and the whole: the sum
    over the strata that have a failure. Each has constants, reductions and sections of its own."""
    constants: list[Expr] = []
    reductions: dict[str, Reduction] = {}
    bodies, sections, several = [], 0, len(layout) > 1
    for k, posed in enumerate(layout):
        given = _constants(posed, several)
        own = {n: f"{n} in {k}" if several else n for n in (*given, *posed.reductions)}
        swaps = {e: symbol(own[e.data], e.low, e.high) for e in _leaves(posed) if e.data in own}
        constants += [symbol(own[name]) for name in given]
        for name, (kind, section, term) in posed.reductions.items():
            reductions[own[name]] = Reduction(kind, sections + section, substitute(term, swaps))
        body, sections = substitute(posed.body, swaps), sections + len(posed.sections)
        bodies.append(where_below(ZERO, symbol(own[_FAILURES]), body, 0) if several else body)
    depths: dict[str, int] = {}
    for name, reduction in reductions.items():
        depths[name] = 1 + max((depths.get(n, 0) for n in reduction.term.symbols), default=0)
    names = sorted(depths, key=depths.__getitem__)
    params = [*space.u, *space.constants, *constants, *map(symbol, names)]
    columns, stages = [X, LOG_TIME, *map(symbol, _columns(layout)[2:])], []
    for depth in sorted(set(depths.values())):
        terms = [reductions[name].term for name in names if depths[name] == depth]
        stages.append((Map(terms, params, columns), len(terms)))
    uses = [(_KINDS[r.kind], r.section) for r in map(reductions.__getitem__, names)]
    whole = total((1.0, body) for body in bodies) if several else bodies[0]
    return stages, np.array(uses, np.int64).reshape(-1, 2), Map([whole], params, [X])


def _leaves(posed: Posed) -> set[Expr]:
    """Its symbols, with the ranges that they carry."""
    seen, waiting = set(), [posed.body, *(r.term for r in posed.reductions.values())]
    while waiting:
        if (e := waiting.pop()) not in seen:
            seen.add(e)
            waiting += e.args
    return {e for e in seen if e.op == "symbol"}


class DirectSearch(Estimator):
    def __init__(self, criterion: Criterion, posed: list[Posed], setting: Setting) -> None:
        """`posed` has the criterion for each population."""
        self._posed, self._known, self._mle = posed, setting.known, newton_mle(setting)
        self._space, self._numbers = self._mle.space, {**criterion.numbers, **setting.known}

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        space, p = self._space, len(self._space.free)
        samples = samples if samples.strata else samples.one_by_one()
        starts = Starts(space, self._known, samples)
        problem = self._problem(samples, starts.constants)
        point, status = (
            np.zeros((len(samples), p)),
            np.full(len(samples), Status.UNDEFINED, np.int8),
        )
        at_edge = np.zeros(point.shape, bool)
        # A curve through fewer points than it has parameters can be any of many.
        if len(rows := np.flatnonzero(distinct_failures(space.model, samples) >= p)):
            point[rows], status[rows], at_edge[rows] = self._search(
                problem, rows, samples.take(rows)
            )
        ended = space.values(point.T, starts.constants)
        for j, (name, domain) in enumerate(space.domains.items()):
            end = np.where(point[:, j] < 0, domain.low, domain.high)
            ended[name] = np.where(at_edge[:, j], end, ended[name])
            status[~np.isfinite(ended[name]) & (status < Status.NO_MAXIMUM)] = Status.NOT_CONVERGED
        free = {name: blank_failed(ended[name], status) for name in space.free}
        return Fit(self._known | free, status, ended_at={name: ended[name] for name in free})

    def _problem(self, samples: Samples, constants: np.ndarray) -> simplex.Problem:
        """The strata lie side by side."""
        parts, rows = strata(self._space.model, samples), len(samples)
        layout = tuple(self._posed[place] for place, _ in parts)
        stages, reductions, whole = _programs(layout, self._space)
        own, columns, weights = [], [], []
        stops = np.cumsum([part.time.shape[1] for _, part in parts])
        for posed, (_, part), stop in zip(layout, parts, stops, strict=True):
            quantities = Quantities(part, posed.in_law, self._numbers)
            for name in _constants(posed, len(layout) > 1):
                own.append(np.broadcast_to(quantities[name][:, 0], rows))
            read = _columns((posed,))
            each = (quantities[name] if name in read else part.time for name in _columns(layout))
            columns.append(np.stack(np.broadcast_arrays(*each), axis=1))
            around = (0, 0), (stop - part.time.shape[1], stops[-1] - stop)
            weights += [np.pad(counts_for(kind, part), around) for kind in posed.sections]
        return simplex.Problem(
            np.array([(one.address, count) for one, count in stages], np.int64).reshape(-1, 2),
            reductions,
            whole.address,
            np.column_stack([*constants, *own]),
            np.ascontiguousarray(np.concatenate(columns, axis=2)),
            np.stack(weights, axis=1),
        )

    def _candidates(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """(rows, candidates, p), the MLE first; and (rows, p, p), its standard errors as edges."""
        found, p, longest = (
            self._mle.search(samples)[1],
            len(self._space.u),
            TOLERANCES.longest_edge,
        )
        root = np.moveaxis(found.root, -1, 0)
        regular = (found.outcome == CONVERGED) & np.isfinite(root).all(axis=(1, 2))
        edges = np.where(regular[:, None, None], root, 0.5 * longest * np.eye(p))
        edges = edges / np.maximum(np.abs(edges).max(axis=1, keepdims=True) / longest, 1)
        near = np.clip(np.nan_to_num(found.point.T), -TOLERANCES.far / 2, TOLERANCES.far / 2)
        centre = np.where(regular[:, None], found.point.T, near)
        steps = grid(p, TOLERANCES.levels[: 11 if p < 3 else 7])
        steps = np.vstack([np.zeros(p), steps])
        around = centre[:, None] + sum(edges[:, None, :, j] * steps[:, j, None] for j in range(p))
        own = Starts(self._space, self._known, samples).candidates()
        points = np.hstack([around, np.broadcast_to(own, (len(samples), *own.shape[1:]))])
        return np.clip(points, -self._space.limits, self._space.limits), edges

    def _search(
        self, problem: simplex.Problem, rows: np.ndarray, samples: Samples
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point, the status, and which variables are at an end of their range."""
        (candidates, edges), limits = self._candidates(samples), self._space.limits
        inverse, each = np.linalg.pinv(edges), np.arange(len(rows))

        def distance(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
            gaps = points - origin[:, None]
            along = sum(inverse[:, None, :, j] * gaps[:, :, j, None] for j in range(len(limits)))
            return np.asarray(np.abs(along).max(axis=2))

        def lowest(points: np.ndarray, values: np.ndarray, count: int, apart: float) -> np.ndarray:
            chosen: list[np.ndarray] = []
            for _ in range(count):
                point = points[each, values.argmin(axis=1)]
                chosen.append(np.where(values.min(axis=1)[:, None] < np.inf, point, np.nan))
                values = np.where(distance(points, point) < apart, np.inf, values)
            return np.stack(chosen, axis=1)

        def descend(starts: np.ndarray, shrinkage: float, calm: int) -> list[np.ndarray]:
            rows_, edges_ = (np.repeat(a, starts.shape[1], axis=0) for a in (rows, edges))
            # The finishing simplex is small, so that it stays at the minimum that it is given.
            size = 1.0 if calm == 0 else TOLERANCES.distinct
            flat = starts.reshape(len(rows_), -1)
            found = simplex.minimise(
                problem, rows_, flat, size * edges_, limits, shrinkage / size, calm
            )
            return [a.reshape(*starts.shape[:2], *a.shape[1:]) for a in found]

        heights = simplex.heights(problem, rows, candidates)
        starts = lowest(candidates, heights, 3 * len(limits), TOLERANCES.apart)
        points, values, _ = descend(starts, TOLERANCES.rough, 0)
        finalists = lowest(points, values, 2, TOLERANCES.distinct)
        points, values, rested = descend(finalists, TOLERANCES.fine, len(limits) + 2)
        best = values.argmin(axis=1)
        point, value = points[each, best], values[each, best]

        sides = np.hstack([np.moveaxis(edges, 2, 1), -np.moveaxis(edges, 2, 1)])
        rises = simplex.heights(problem, rows, point[:, None] + sides) - value[:, None]
        rise = np.where(rises < np.inf, np.abs(rises), 0).max(axis=1)
        slack = TOLERANCES.equal * rise + TOLERANCES.rounding * np.abs(value)
        runs, at_edge = self._running(problem, rows, point, value + slack + TOLERANCES.level * rise)
        # Next to where the formula overflows or has no value, it was still falling.
        beside = simplex.heights(problem, rows, point[:, None] + TOLERANCES.rough * sides)
        rival = (values <= (value + slack)[:, None]) & (
            distance(points, point) > TOLERANCES.distinct
        )
        verdicts = {
            Status.UNDEFINED: ~np.isfinite(value),
            Status.NO_MAXIMUM: (runs & ~at_edge).any(axis=1) | np.isinf(beside).any(axis=1),
            Status.BOUNDARY: (at_edge & ~self._meets_data(point)).any(axis=1),
            Status.OK: at_edge.any(axis=1),
            Status.NOT_CONVERGED: ~rested[each, best],
            Status.NOT_IDENTIFIABLE: (rises <= slack[:, None]).any(axis=1),
            Status.UNSTABLE: rival.any(axis=1),
        }
        status = np.select(list(verdicts.values()), list(verdicts), Status.OK)
        return point, status, at_edge & ~self._meets_data(point)

    def _meets_data(self, point: np.ndarray) -> np.ndarray:
        """Where a variable falls towards where an end of the support meets the data."""
        return np.array([name in self._space.ends for name in self._space.free]) & (point < 0)

    def _running(
        self,
        problem: simplex.Problem,
        rows: np.ndarray,
        point: np.ndarray,
        ceiling: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which variables run away, and which of those run to a finite end with the others at rest.

        A far variable is held one further out. It runs if the others can still keep the function
        below `ceiling`, and is at an edge if they need not move for that.
        """
        space, p = self._space, point.shape[1]
        runs, at_edge = np.zeros((2, *point.shape), bool)
        at, j = np.nonzero(np.abs(point) > TOLERANCES.far)
        if not len(at):
            return runs, at_edge
        held, own = np.eye(p)[j], point[at, j]
        further = point[at] + held * np.sign(own)[:, None]
        steps = TOLERANCES.longest_edge / 2 * np.eye(p) * (1 - held[:, :, None])
        limits = space.limits + 1
        found = simplex.minimise(problem, rows[at], further, steps, limits, TOLERANCES.fine, p)
        runs[at, j] = (found[1] <= ceiling[at]) | (np.abs(own) > space.limits[j] - 1)
        ends = np.array([space.finite_ends[name] for name in space.free])
        alone = np.abs(found[0] - further).max(axis=1) < TOLERANCES.at_rest
        at_edge[at, j] = runs[at, j] & alone & ends[j, (own > 0).astype(int)]
        return runs, at_edge
