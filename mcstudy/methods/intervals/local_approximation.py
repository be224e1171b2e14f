"""A formula that stands in, near a point, for a mean or a quantile that has none.

It is linear in the log cumulative hazard at a few times, with the true value and gradient. A plane
in the parameters would not do: along a ridge they go far while the distribution hardly changes.
"""

import numpy as np

from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.models.estimands import Estimand
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import symbol, total

_STEP = 1e-5


class LocalApproximation:
    def __init__(self, space: Coordinates, estimand: Estimand, name: str, fixed: bool) -> None:
        """A quantile at a `fixed` probability needs only the hazard at its own value."""
        self._space, self._estimand, self._name, law = space, estimand, name, space.model.family.law
        self.replaces = estimand.part_symbol(name)
        self._logged = self.replaces.low >= 0
        self._hazards = None if fixed else np.geomspace(0.1, 5, len(space.free) + 2)
        places = range(1 if self._hazards is None else len(self._hazards))
        times = [symbol(f"{name} time{j}", law.x.low, law.x.high) for j in places]
        there = [symbol(f"{name} there{j}") for j in places]
        slopes = [symbol(f"{name} slope{j}") for j in places]
        value = symbol(f"{name} value")
        moves = [
            fn.hold(substitute(fn.log(law.cumulative_hazard), {law.x: time}) - z)
            for time, z in zip(times, there, strict=True)
        ]
        line = value + total((1.0, b * move) for b, move in zip(slopes, moves, strict=True))
        self.expression = fn.exp(line) if self._logged else line
        self.strayed = total((1 / len(moves), move * move) for move in moves)
        self.symbols = [*times, *there, *slopes, value]

    def fitted(self, point: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """The values of `symbols`, for (p, rows) and (constants, rows)."""
        family, values = self._space.model.family, self._space.values(point, constants)
        part = self._estimand.part(self._name, values)
        if self._hazards is None:
            times = part[:, None]
        else:
            times = family.time_at(family.matrix(values), np.tile(self._hazards, (len(part), 1)))

        def log_hazards(points: np.ndarray) -> np.ndarray:
            """(variables, rows, k) to (rows, k, times)."""
            params = family.matrix(self._space.values(points, constants))
            hazard = family.cumulative_hazard(params, np.repeat(times, points.shape[2], axis=0))
            return np.log(hazard).reshape(*points.shape[1:], -1)

        def levels(points: np.ndarray) -> np.ndarray:
            return self._level(
                self._estimand.part(self._name, self._space.values(points, constants))
            )

        here, each = point[:, :, None], np.eye(len(point))[:, None]
        ahead, behind = here + _STEP * each, here - _STEP * each
        hazards_behind = log_hazards(behind)
        # Deep on a boundary a small step changes nothing, so step back inside instead.
        numb = np.abs(log_hazards(ahead) - hazards_behind).max(axis=2) < 1e-10
        ahead = np.where(numb & (each > 0), np.clip(ahead, -7, 7), ahead)
        moves, rises = log_hazards(ahead) - hazards_behind, levels(ahead) - levels(behind)
        size = np.abs(moves).max(axis=2)
        usable = (size > 1e-13) & np.isfinite(size + rises)
        moves = np.where(usable[:, :, None], moves / size[:, :, None], 0)
        rises = np.where(usable, rises / size, 0)
        slopes = (np.linalg.pinv(moves, rcond=1e-6) * rises[:, None]).sum(axis=2)
        return np.vstack([times.T, log_hazards(here)[:, 0].T, slopes.T, self._level(part)])

    def _level(self, part: np.ndarray) -> np.ndarray:
        return np.log(part) if self._logged else part
