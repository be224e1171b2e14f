"""Points of a profile likelihood, by the quadratic penalty method.

Let h be an estimand (its log, if it is positive), in units from an origin. Whatever maximises

    l - WEIGHT (h - target)^2 / 2

lies on the profile of h, and WEIGHT (target - h) is minus the profile's slope there, the Lagrange
multiplier. So the unconstrained optimiser traces a profile, with nuisance parameters on their
boundaries too. Nocedal and Wright (2006), Numerical Optimization, 2nd edition, section 17.1.

Points are (p, rows), in the search's variables. An `aim` is (3, rows): origin, unit and target.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.likelihood.objective import Objective, likelihood
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.intervals.local_approximation import local_approximation
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise import newton
from mcstudy.numerics.optimise.rounding import is_noisy
from mcstudy.numerics.optimise.steps import JET
from mcstudy.numerics.optimise.tolerances import CONVERGENCE
from mcstudy.sampling.sections import Sections
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import ZERO, Expr, symbol, total

WEIGHT = 25.0  # with a standard error as the unit, h falls short of its target by about 4%
MODERATE = 5.0  # within it, a variable is far enough from its boundary to have a slope
_ON_BOUNDARY = 8.0  # beyond it a variable may have none
_REACH = 300.0  # of a nuisance variable along a level ridge: the square of e^300 is still a double
_SAFE_REACH = 14.0  # where a formula loses its digits further out: 1 + e^-14 keeps ten
_OVERFLOWING = 100.0  # a variable beyond it is a parameter near the end of the doubles
_NEARLY = 0.5  # of its reach, which a variable passes only on a ridge
_TRIES, _ITERATIONS = 4, 300
# Of the outer iteration for an estimand with no formula. The gain is in log-likelihood, and the
# damping is such that no move is left.
_ROUNDS, _NEGLIGIBLE_GAIN, _MOST_DAMPING = 40, 1e-6, 1e7
# Keeps a mixture's like components in order, to about 1e-4: a limit often lies where two coincide,
# and a search would else escape its target by exchanging their labels.
_ORDER = 1e5
_ORIGIN, _UNIT, _TARGET, _DAMPING = map(symbol, ("#origin", "#unit", "#target", "#damping"))


class ProfilePoint(NamedTuple):
    point: np.ndarray
    h: np.ndarray
    log_likelihood: np.ndarray
    converged: np.ndarray  # False where the search gave up, as it does far along a ridge
    overflowed: np.ndarray  # it gave up because a parameter overflows or the formula loses digits


@cache
def _objective(
    space: Coordinates, sections: Sections, level: Expr, distance: Expr, names: tuple[Expr, ...]
) -> Objective:
    miss = fn.hold((space.express(level) - _ORIGIN) / _UNIT - _TARGET)
    penalty = -0.5 * (WEIGHT * miss * miss + _DAMPING * space.express(distance))
    if space.relabels:
        penalty -= _ORDER * space.express(space.model.family.disorder)
    return likelihood(space, sections, penalty, (_ORIGIN, _UNIT, _TARGET, _DAMPING, *names))


class PenalisedSearch:
    """For h as a formula `level`, in the parameters, the variables and the symbols `names`."""

    def __init__(
        self,
        mle: Maximiser,
        sections: Sections,
        level: Expr,
        names: Sequence[Expr],
        distance: Expr = ZERO,
    ) -> None:
        """`distance` is a squared one, which the damping multiplies."""
        space, self._plain = mle.space, mle.plan(1)
        self._objective = _objective(space, sections, level, distance, tuple(names))
        self.reach = np.maximum(space.limits, _REACH)
        of_time = (space.scale, space.location and space.location.name)
        self._safe_reach = np.where([n in of_time for n in space.free], self.reach, _SAFE_REACH)

    def log_likelihood(self, rows: Rows, point: np.ndarray) -> np.ndarray:
        return newton.evaluate(self._plain.value, 1, rows, point)[:, 0]

    def __call__(
        self, rows: Rows, starts: np.ndarray, constants: Sequence[np.ndarray], tries: int = _TRIES
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `point`, `converged` and `overflowed` of a ProfilePoint, from the best `tries` of
        (rows, candidates, p) starts. `constants` are the aim, the damping and the `names`."""
        penalised = rows._replace(constants=np.vstack([rows.constants, *constants]))
        value, jet = self._objective.value.address, self._objective.jet.address
        search = self._plain._replace(value=value, jet=jet, tries=tries, iterations=_ITERATIONS)
        starts = np.ascontiguousarray(starts)
        found = newton.maximise(search, penalised, starts, self.reach)
        overflowed = (np.abs(found.point) > _OVERFLOWING).any(axis=0)
        far = (np.abs(found.point.T) > self._safe_reach).any(axis=1)
        if len(at := np.flatnonzero(far & ~overflowed)):
            at = at[is_noisy(self._plain, rows.take(at), found.point[:, at])]
            safe = newton.maximise(search, penalised.take(at), starts[at], self._safe_reach)
            found.replace(at, safe, np.ones(len(at), bool))
            overflowed[at] = True
        point = np.where(found.outcome == newton.INFEASIBLE, np.nan, found.point)
        converged = found.outcome <= newton.LEVELLED
        return point, converged, overflowed & ~converged


def starts_at(point: np.ndarray) -> np.ndarray:
    """And one drawn inside, since from deep on a boundary a search cannot find its way back."""
    starts = np.stack([point.T, np.maximum(point.T, -MODERATE)], axis=1)
    starts[(point > -_ON_BOUNDARY).all(axis=0), 1] = np.nan
    return starts


class PenalisedLikelihood:
    """For an estimand."""

    def __init__(self, mle: Maximiser, sections: Sections, estimand: Estimand) -> None:
        space, e = mle.space, estimand.expression
        self._space, self._estimand = space, estimand
        self.logged, self.ends = e.low >= 0, (e.low, e.high)
        parts = estimand.numerical_parts().items()
        self._parts = [local_approximation(space, estimand, *part) for part in parts]
        self.exact = not self._parts
        e = substitute(e, {part.replaces: part.expression for part in self._parts})
        names = [*map(symbol, estimand.constants), *(s for x in self._parts for s in x.symbols)]
        if 2 * len(space.free) + len(space.constants) + 4 + len(names) > JET:
            raise InputError(
                f"the estimand '{estimand.name}' has too many parts for a profile interval: "
                "simplify it, or use a bootstrap interval"
            )
        distance = total((1.0, part.distance) for part in self._parts)
        level = fn.log(e) if self.logged else e
        self._search = PenalisedSearch(mle, sections, level, names, distance)

    def level(self, rows: Rows, point: np.ndarray) -> np.ndarray:
        """The estimand or its log, at (p, rows, ...)."""
        value = self._estimand(self._space.values(point, rows.constants))
        return np.log(value) if self.logged else value

    def trusted(self, rows: Rows, point: np.ndarray) -> np.ndarray:
        """Whether `level` holds at (p, rows, ...). The search's variables go on where a parameter
        has left the doubles, but an estimand's formula in the parameters does not."""
        values = self._space.values(point, rows.constants)
        inside = [
            (d.low < values[n]) & (values[n] < d.high)
            for n, d in self._space.domains.items()
            if n in self._estimand.depends_on
        ]
        return np.asarray(np.all(inside, axis=0) & np.isfinite(self.level(rows, point)))

    def at_reach(self, point: np.ndarray) -> np.ndarray:
        """Whether some variable has gone as far as a search lets it."""
        sizes = np.abs(point.T)
        stopped = np.abs(sizes - _SAFE_REACH) < CONVERGENCE.at_limit  # where digits are lost
        return np.asarray(((sizes > _NEARLY * self._search.reach) | stopped).any(axis=1))

    def maximise(
        self, rows: Rows, start: np.ndarray, aim: np.ndarray, floor: np.ndarray
    ) -> ProfilePoint:
        """Local approximations hold only near where they were fitted, so they are fitted again
        until the true objective stops rising, with Levenberg and Marquardt's damping of the moves
        that lower it. A point where h is infinite is taken if it is above `floor`."""
        if self.exact:
            return self.once(rows, start, aim)

        def objective(found: ProfilePoint, target: np.ndarray) -> np.ndarray:
            return found.log_likelihood - 0.5 * WEIGHT * (found.h - target) ** 2

        unknown = np.zeros((2, len(floor)), bool)
        best = ProfilePoint(start.copy(), *self._heights(rows, start, aim), *unknown)
        damping, at = np.zeros(len(floor)), np.arange(len(floor))
        for _ in range(_ROUNDS):
            tried = self.once(rows.take(at), best.point[:, at], aim[:, at], damping=damping[at])
            gain = objective(tried, aim[2, at]) - objective(best, aim[2])[at]
            endless = (tried.h == np.inf) & (tried.log_likelihood > floor[at])
            ended = endless | (np.abs(gain) < _NEGLIGIBLE_GAIN)
            taken = ended | (gain > 0)
            for kept, new in zip(best, tried, strict=True):
                kept[..., at[taken]] = new[..., taken]
            damping[at] = np.where(taken, damping[at] / 2, 6 * damping[at] + 1)
            if not len(at := at[~ended & (damping[at] < _MOST_DAMPING)]):
                break
        best.converged[at] = False
        return best

    def once(
        self,
        rows: Rows,
        near: np.ndarray,
        aim: np.ndarray,
        starts: np.ndarray | None = None,
        tries: int = _TRIES,
        damping: np.ndarray | float = 0.0,
    ) -> ProfilePoint:
        """One search from `starts`, or else from `near`, where the approximations are fitted."""
        given = [np.full(len(aim[0]), v) for v in (damping, *self._estimand.constants.values())]
        fitted = [part.fitted(near, rows.constants) for part in self._parts]
        starts = starts_at(near) if starts is None else starts
        point, converged, overflowed = self._search(rows, starts, [aim, *given, *fitted], tries)
        return ProfilePoint(point, *self._heights(rows, point, aim), converged, overflowed)

    def _heights(
        self, rows: Rows, point: np.ndarray, aim: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return (self.level(rows, point) - aim[0]) / aim[1], self._search.log_likelihood(rows, point)
