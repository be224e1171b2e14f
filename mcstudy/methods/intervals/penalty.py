"""Points of a profile likelihood, by the quadratic penalty method.

Let h be an estimand (its log, if it is positive), in units from an origin. Whatever maximises

    l - WEIGHT (h - target)^2 / 2

lies on the profile of h, and WEIGHT (target - h) is minus the profile's slope there, the Lagrange
multiplier. So the unconstrained optimiser traces a profile, with nuisance parameters on their
boundaries too. Nocedal and Wright (2006), Numerical Optimization, 2nd edition, section 17.1.

Points are (p, rows), in the search's variables. An `aim` is (3, rows): origin, unit and target.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.likelihood.objective import Objective, likelihood
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.strategy import following_edges
from mcstudy.methods.intervals import climbs
from mcstudy.methods.intervals.climbs import WEIGHT, Penalty
from mcstudy.methods.intervals.local_approximation import local_approximation
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise import newton
from mcstudy.numerics.optimise.multistart import Ends, Task
from mcstudy.numerics.optimise.outcomes import Optimum
from mcstudy.numerics.optimise.steps import JET, WORKSPACE
from mcstudy.numerics.optimise.tolerances import CONVERGENCE
from mcstudy.sampling.sections import Sections
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import ZERO, Expr, symbol, total

_REACH = 300.0  # of a nuisance variable along a level ridge: the square of e^300 is still a double
_SAFE_REACH = 14.0  # where a formula loses its digits further out: 1 + e^-14 keeps ten
_SMALLEST = 1e-290  # a parameter nearer 0 has lost digits, or its reciprocal overflows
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
    at_reach: np.ndarray  # some variable has gone as far as a search lets it
    pull: np.ndarray  # the slope of the objective in the log of that reach

    @classmethod
    def of(cls, ends: np.ndarray) -> "ProfilePoint":
        """From a kernel's (rows, columns)."""
        h, height, converged, overflowed, at_reach, pull = ends.T[: climbs.POINT]
        return cls(
            ends.T[climbs.POINT :], h, height, converged > 0, overflowed > 0, at_reach > 0, pull
        )

    def columns(self) -> np.ndarray:
        return np.vstack([*self[1:], self.point]).T.copy()


@cache
def _objective(
    space: Coordinates, sections: Sections, level: Expr, distance: Expr, names: tuple[Expr, ...]
) -> Objective:
    miss = fn.hold((space.express(level) - _ORIGIN) / _UNIT - _TARGET)
    penalty = -0.5 * (WEIGHT * miss * miss + _DAMPING * space.express(distance))
    if space.relabels:
        penalty -= _ORDER * space.express(space.model.family.disorder)
    return likelihood(space, sections, penalty, (_ORIGIN, _UNIT, _TARGET, _DAMPING, *names))


@cache
def _level(space: Coordinates, level: Expr, names: tuple[Expr, ...]) -> Objective:
    constants = _ORIGIN, _UNIT, _TARGET, _DAMPING, *names
    return Objective(space, [], space.express(level), constants)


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
        space, self._plain = mle.space, following_edges(mle.plan(1), mle.space)
        self._objective = _objective(space, sections, level, distance, tuple(names))
        self._level = _level(space, level, tuple(names))
        self.reach = np.maximum(space.limits, _REACH)
        of_time = (space.scale, space.location and space.location.name)
        self.of_time = np.array([name in of_time for name in space.free])
        self.safe_reach = np.where(self.of_time, self.reach, _SAFE_REACH)

    def log_likelihood(self, rows: Rows, point: np.ndarray) -> np.ndarray:
        return newton.evaluate(self._plain.value, 1, rows, point)[:, 0]

    def prepared(
        self, rows: Rows, constants: Sequence[np.ndarray], candidates: int = 0
    ) -> tuple[Penalty, Rows]:
        """For a kernel of `climbs`. `constants` are the aim, the damping and the `names`."""
        p, plain, objective = len(self.reach), self._plain, self._objective
        search = plain._replace(value=objective.value.address, jet=objective.jet.address)
        w, (data, picks) = np.zeros(WORKSPACE), rows.buffers()
        ends = (Ends(*Optimum.blank(p, 1).arrays) for _ in range(2))
        penalty = Penalty(
            Task(search, self.reach.copy(), w, data, picks.shape[1], *ends),
            picks,
            plain.value,
            plain.jet,
            self._level.value.address,
            np.array([self.reach, self.safe_reach]),
            w[2 * p + len(rows.constants) :],
            np.zeros((4, p)),
            np.empty((3, max(candidates, 4))),
        )
        return penalty, rows._replace(constants=np.vstack([rows.constants, *constants]))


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
        self.log_likelihood, self.safe_reach = self._search.log_likelihood, self._search.safe_reach

    def level(self, rows: Rows, point: np.ndarray) -> np.ndarray:
        """The estimand or its log."""
        return self._level(self._space.values(point, rows.constants))

    def trusted_level(self, constants: np.ndarray, point: np.ndarray) -> np.ndarray:
        """NaN where it does not hold. The search's variables go on where a parameter has left the
        doubles, but an estimand's formula in the parameters does not."""
        values = self._space.values(point, constants)
        inside = [
            (d.low + _SMALLEST < values[n]) & (values[n] < d.high)
            for n, d in self._space.domains.items()
            if n in self._estimand.depends_on
        ]
        level = self._level(values)
        return np.where(np.all(inside, axis=0) & np.isfinite(level), level, np.nan)

    def _level(self, values: dict[str, np.ndarray]) -> np.ndarray:
        return np.log(self._estimand(values)) if self.logged else self._estimand(values)

    def overflowing(self, point: np.ndarray) -> np.ndarray:
        """Whether a parameter is near the end of the doubles."""
        logs = point[self._search.reach < CONVERGENCE.linear]
        return np.asarray((np.abs(logs) > _REACH / 2).any(axis=0))

    def maximise(
        self, rows: Rows, start: np.ndarray, aim: np.ndarray, floor: np.ndarray
    ) -> ProfilePoint:
        """Local approximations hold only near where they were fitted, so they are fitted again
        until the true objective stops rising, with Levenberg and Marquardt's damping of the moves
        that lower it. A point where h is infinite is taken if it is above `floor`."""

        def objective(found: ProfilePoint, target: np.ndarray) -> np.ndarray:
            return found.log_likelihood - 0.5 * WEIGHT * (found.h - target) ** 2

        ends = np.zeros((len(floor), climbs.POINT + len(start)))
        best = ProfilePoint.of(ends)._replace(
            point=start.copy(),
            h=self._h(rows, start, aim),
            log_likelihood=self.log_likelihood(rows, start),
        )
        damping, at = np.zeros(len(floor)), np.arange(len(floor))
        for _ in range(_ROUNDS):
            tried = self._once(rows.take(at), best.point[:, at], aim[:, at], damping[at])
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

    def prepared(
        self,
        rows: Rows,
        near: np.ndarray,
        aim: np.ndarray,
        damping: np.ndarray | float = 0.0,
        candidates: int = 0,
    ) -> tuple[Penalty, Rows]:
        """For a kernel of `climbs`, with the approximations fitted at `near`."""
        given = [np.full(len(aim[0]), v) for v in (damping, *self._estimand.constants.values())]
        fitted = [part.fitted(near, rows.constants) for part in self._parts]
        return self._search.prepared(rows, [aim, *given, *fitted], candidates)

    def rivals(
        self,
        rows: Rows,
        near: np.ndarray,
        aim: np.ndarray,
        floor: np.ndarray,
        points: np.ndarray,
        heights: np.ndarray,
        ridges: np.ndarray,
        in_doubt: np.ndarray,
    ) -> Iterator[ProfilePoint]:
        """The best branch at a target of 0 that is reached from `near` or the likeliest `points`
        (rows, points, p), whose log-likelihoods are `heights`; then from those on `ridges`."""
        prepared = self.prepared(rows, near, aim, candidates=points.shape[1])
        ends = np.full((2, len(floor), climbs.POINT + len(near)), np.nan)
        given = near.T.copy(), points, heights, ridges, floor, in_doubt
        climbs.rival_rows(*prepared, *given, np.empty(ends.shape[2]), ends)
        for found in map(ProfilePoint.of, ends):
            if not self.exact and len(at := np.flatnonzero(~np.isnan(found.point[0]))):
                better = self.maximise(rows.take(at), found.point[:, at], aim[:, at], floor[at])
                for kept, new in zip(found, better, strict=True):
                    kept[..., at] = new
            yield found

    def _once(
        self, rows: Rows, near: np.ndarray, aim: np.ndarray, damping: np.ndarray
    ) -> ProfilePoint:
        ends = np.empty((len(damping), climbs.POINT + len(near)))
        prepared = self.prepared(rows, near, aim, damping)
        climbs.search_rows(*prepared, near.T.copy(), ends)
        found = ProfilePoint.of(ends)
        return found._replace(h=self._h(rows, found.point, aim))

    def _h(self, rows: Rows, point: np.ndarray, aim: np.ndarray) -> np.ndarray:
        return np.asarray((self.level(rows, point) - aim[0]) / aim[1])
