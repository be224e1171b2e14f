"""A formula that agrees to first order, at a point, with a part of an estimand that has none.

A mean or a quantile by quadrature cannot be compiled into a search. Its log (itself, if it may be
negative) is replaced by value + sum of slope_j (z_j - z_j at the point), with the slopes that give
the true gradient, as in sequential linearisation. For a family the z_j are the log cumulative
hazards at a few times. A plane in the parameters would not do there: along a ridge they go far
while the distribution hardly changes. For several populations they are the search's variables.
"""

from collections.abc import Sequence

import numpy as np

from mcstudy.families.improper import has_cure
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.models.estimands import Estimand
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, symbol, total

_STEP = 1e-5  # near the cube root of the rounding error, where a central difference is best
_HAZARDS = 0.1, 5.0  # the times span the distribution from its 10th to its 99th percentile
_NO_CHANGE = 1e-10  # of a z over a step, which is then mostly rounding error
_ROUNDING = 1e-13  # the same, over a long step
_INSIDE = 7.0  # a variable as large as this still moves the distribution
_RANK_TOLERANCE = 1e-6  # singular values below it, relatively, are the errors of the differences


class LocalApproximation:
    """In the variables. `expression` takes the place of the symbol `replaces`, and `distance` is
    the mean square move of the z."""

    def __init__(
        self,
        space: Coordinates,
        estimand: Estimand,
        name: str,
        features: Sequence[Expr],
        own: Sequence[Expr] = (),
    ) -> None:
        self._space, self._estimand, self._name = space, estimand, name
        self.replaces = estimand.part_symbol(name)
        self._logged = self.replaces.low >= 0
        there = [symbol(f"{name} there{j}") for j in range(len(features))]
        slopes = [symbol(f"{name} slope{j}") for j in range(len(features))]
        value = symbol(f"{name} value")
        moves = [fn.hold(z - start) for z, start in zip(features, there, strict=True)]
        line = value + total((1.0, b * move) for b, move in zip(slopes, moves, strict=True))
        self.expression = fn.exp(line) if self._logged else line
        self.distance = total((1 / len(moves), move * move) for move in moves)
        self.symbols = [*own, *there, *slopes, value]

    def fitted(self, point: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """The values of `symbols`, for (p, rows) and (constants, rows)."""
        values = self._space.values(point, constants)
        part = self._estimand.part(self._name, values)
        own = self._own(values, part)

        def features(points: np.ndarray) -> np.ndarray:
            return self._features(points, constants, own)

        def levels(points: np.ndarray) -> np.ndarray:
            return self._level(
                self._estimand.part(self._name, self._space.values(points, constants))
            )

        here, each = point[:, :, None], np.eye(len(point))[:, None]
        ahead, behind = here + _STEP * each, here - _STEP * each
        before = features(behind)
        # Deep on a boundary a small step changes nothing, so step back inside instead.
        flat = np.abs(features(ahead) - before).max(axis=2) < _NO_CHANGE
        ahead = np.where(flat & (each > 0), np.clip(ahead, -_INSIDE, _INSIDE), ahead)
        moves, rises = features(ahead) - before, levels(ahead) - levels(behind)
        size = np.abs(moves).max(axis=2)
        usable = (size > _ROUNDING) & np.isfinite(size + rises)
        moves = np.where(usable[:, :, None], moves / size[:, :, None], 0)
        rises = np.where(usable, rises / size, 0)
        slopes = (np.linalg.pinv(moves, rcond=_RANK_TOLERANCE) * rises[:, None]).sum(axis=2)
        return np.vstack([own.T, features(here)[:, 0].T, slopes.T, self._level(part)])

    def _own(self, values: dict[str, np.ndarray], part: np.ndarray) -> np.ndarray:
        """(rows, k): the values of the symbols that the z need."""
        return np.empty((len(part), 0))

    def _features(self, points: np.ndarray, constants: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The z, from (variables, rows, k) to (rows, k, features)."""
        return np.moveaxis(points, 0, -1)

    def _level(self, part: np.ndarray) -> np.ndarray:
        return np.log(part) if self._logged else part


class _InLogHazards(LocalApproximation):
    def __init__(self, space: Coordinates, estimand: Estimand, name: str, fixed: bool) -> None:
        law = space.model.family.law
        self._hazards = None if fixed else np.geomspace(*_HAZARDS, len(space.free) + 2)
        places = range(1 if self._hazards is None else len(self._hazards))
        times = [symbol(f"{name} time{j}", law.x.low, law.x.high) for j in places]
        features = [substitute(fn.log(law.cumulative_hazard), {law.x: time}) for time in times]
        super().__init__(space, estimand, name, features, times)

    def _own(self, values: dict[str, np.ndarray], part: np.ndarray) -> np.ndarray:
        if self._hazards is None:
            return part[:, None]
        family = self._space.model.family
        return family.time_at(family.matrix(values), np.tile(self._hazards, (len(part), 1)))

    def _features(self, points: np.ndarray, constants: np.ndarray, own: np.ndarray) -> np.ndarray:
        family = self._space.model.family
        params = family.matrix(self._space.values(points, constants))
        hazard = family.cumulative_hazard(params, np.repeat(own, points.shape[2], axis=0))
        return np.log(hazard).reshape(*points.shape[1:], -1)


def local_approximation(
    space: Coordinates, estimand: Estimand, name: str, fixed: bool
) -> LocalApproximation:
    """A quantile at a `fixed` probability needs only the hazard at its own value."""
    if space.model.is_family and (fixed or not has_cure(space.model.family)):
        return _InLogHazards(space, estimand, name, fixed)
    return LocalApproximation(space, estimand, name, space.u)
