"""Maximises the log-likelihood less a spring that pulls an estimand towards an anchor.

Let h be the estimand (its log, if it is positive), in units from an origin. Whatever maximises the
log-likelihood less STIFFNESS (h - anchor)^2 / 2 lies on h's profile, and the spring's pull is the
profile's slope there. So the compiled optimiser traces a profile, nuisance parameters on their
boundaries included.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.likelihood.objective import Objective, likelihood
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.intervals.local_approximation import LocalApproximation
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise import newton
from mcstudy.numerics.optimise.rounding import is_noisy
from mcstudy.numerics.optimise.steps import JET
from mcstudy.sampling.sections import Sections
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, symbol, total

STIFFNESS = 25.0
_WALL = 100  # a variable beyond this is a parameter near the end of the doubles
_ROUNDS, _NEGLIGIBLE_GAIN, _MOST_DRAG = 40, 1e-6, 1e7
_ORIGIN, _UNIT, _ANCHOR, _DRAG = map(symbol, ("#origin", "#unit", "#anchor", "#drag"))


class PenalisedMaximum(NamedTuple):
    """Where the spring came to rest, for each row."""

    point: np.ndarray
    h: np.ndarray
    height: np.ndarray  # the log-likelihood
    settled: np.ndarray  # False where the search gave up, as it does far along a ridge
    walled: np.ndarray  # it gave up because a parameter overflows or the formula loses its digits


@cache
def _objective(
    space: Coordinates, sections: Sections, level: Expr, strayed: Expr, names: tuple[Expr, ...]
) -> Objective:
    stretch = fn.hold((space.express(level) - _ORIGIN) / _UNIT - _ANCHOR)
    penalty = -0.5 * (STIFFNESS * stretch * stretch + _DRAG * space.express(strayed))
    return likelihood(space, sections, penalty, (_ORIGIN, _UNIT, _ANCHOR, _DRAG, *names))


class PenalisedLikelihood:
    def __init__(self, mle: Maximiser, sections: Sections, estimand: Estimand) -> None:
        space, e = mle.space, estimand.expression
        self._space, self._estimand, self._plain = space, estimand, mle.plan(1)
        self.logged, self.ends = e.low >= 0, (e.low, e.high)
        self._stand_ins = [
            LocalApproximation(space, estimand, *part)
            for part in estimand.numerical_parts().items()
        ]
        self.exact = not self._stand_ins
        e = substitute(e, {one.replaces: one.expression for one in self._stand_ins})
        names = [*map(symbol, estimand.constants), *(s for x in self._stand_ins for s in x.symbols)]
        if 2 * len(space.free) + len(space.constants) + 4 + len(names) > JET:
            raise InputError(
                f"the estimand '{estimand.name}' has too many parts for a profile interval: "
                "simplify it, or use a bootstrap interval"
            )
        strayed = total((1.0, one.strayed) for one in self._stand_ins)
        level = fn.log(e) if self.logged else e
        self._objective = _objective(space, sections, level, strayed, tuple(names))
        # Nuisance variables drift far along level ridges, unless the formula loses its digits.
        self._room = np.maximum(space.limits, 300)
        of_time = (space.scale, space.location and space.location.name)
        self._safe_room = np.where([name in of_time for name in space.free], self._room, 14.0)

    def level(self, rows: Rows, point: np.ndarray) -> np.ndarray:
        value = self._estimand(self._space.values(point, rows.constants))
        return np.log(value) if self.logged else value

    def pull(
        self, rows: Rows, start: np.ndarray, setting: np.ndarray, floor: np.ndarray
    ) -> PenalisedMaximum:
        """`setting` has the origin, the unit and the anchor of each row.

        Stand-ins hold only near where they were fitted, so they are fitted again until the true
        objective stops rising. A drag shortens the moves that lower it. A point where h is
        infinite is taken if its log-likelihood is above `floor`.
        """
        if self.exact:
            return self._climb(rows, start, setting, np.zeros(len(floor)))

        def objective(rest: PenalisedMaximum, anchor: np.ndarray) -> np.ndarray:
            return rest.height - 0.5 * STIFFNESS * (rest.h - anchor) ** 2

        unknown = np.zeros((2, len(floor)), bool)
        best = PenalisedMaximum(start.copy(), *self._h_and_height(rows, start, setting), *unknown)
        drag, at = np.zeros(len(floor)), np.arange(len(floor))
        for _ in range(_ROUNDS):
            tried = self._climb(rows.take(at), best.point[:, at], setting[:, at], drag[at])
            gain = objective(tried, setting[2, at]) - objective(best, setting[2])[at]
            endless = (tried.h == np.inf) & (tried.height > floor[at])
            ended = endless | (np.abs(gain) < _NEGLIGIBLE_GAIN)
            taken = ended | (gain > 0)
            for kept, new in zip(best, tried, strict=True):
                kept[..., at[taken]] = new[..., taken]
            drag[at] = np.where(taken, drag[at] / 2, 6 * drag[at] + 1)
            if not len(at := at[~ended & (drag[at] < _MOST_DRAG)]):
                break
        best.settled[at] = False
        return best

    def look_elsewhere(
        self, rows: Rows, point: np.ndarray, setting: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        """Where the spring rests from the best of other `starts`, (rows, candidates, p)."""
        return self._climb(rows, point, setting, np.zeros(point.shape[1]), starts).point

    def _climb(
        self,
        rows: Rows,
        start: np.ndarray,
        setting: np.ndarray,
        drag: np.ndarray,
        starts: np.ndarray | None = None,
    ) -> PenalisedMaximum:
        given = [np.full(len(drag), value) for value in self._estimand.constants.values()]
        fitted = [one.fitted(start, rows.constants) for one in self._stand_ins]
        sprung = rows._replace(
            constants=np.vstack([rows.constants, setting, drag, *given, *fitted])
        )
        value, jet = self._objective.value.address, self._objective.jet.address
        search = newton.Search(value, jet, 0, tries=4, iterations=300, prefer_local=False)
        if starts is None:
            # From deep on a boundary, where nothing slopes, a search cannot find its way back.
            starts = np.stack([start.T, np.maximum(start.T, -5)], axis=1)
            starts[(start > -8).all(axis=0), 1] = np.nan
        found = newton.maximise(search, sprung, np.ascontiguousarray(starts), self._room)
        far = np.flatnonzero((np.abs(found.point.T) > self._safe_room).any(axis=1))
        walled = (np.abs(found.point) > _WALL).any(axis=0)
        if len(far := far[~walled[far]]):
            again = far[is_noisy(self._plain, rows.take(far), found.point[:, far])]
            safe = newton.maximise(search, sprung.take(again), starts[again], self._safe_room)
            found.replace(again, safe, np.ones(len(again), bool))
            walled[again] = True
        point = np.where(found.outcome == newton.INFEASIBLE, np.nan, found.point)
        settled = found.outcome <= newton.LEVELLED
        return PenalisedMaximum(
            point, *self._h_and_height(rows, point, setting), settled, walled & ~settled
        )

    def _h_and_height(
        self, rows: Rows, point: np.ndarray, setting: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        h = (self.level(rows, point) - setting[0]) / setting[1]
        return h, newton.evaluate(self._plain.value, 1, rows, point)[:, 0]
