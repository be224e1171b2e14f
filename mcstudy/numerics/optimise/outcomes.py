"""How a search ends, and where. A lower outcome is more conclusive."""

from dataclasses import dataclass

import numpy as np

CONVERGED = 0  # at a strict local maximum
LEVELLED = 1  # the value has stopped rising, but the point keeps moving
ESCAPED = 2  # the value was still rising at a variable's limit, or where the formula overflows
STUCK = 3  # out of iterations, or no step helps
INFEASIBLE = 4  # no start has a finite value
SINGULAR = 5  # the value grows without bound, with a density infinite at an observation
DUPLICATE, UNFINISHED = 6, 7  # within the kernels only

SINGULAR_VALUE = -1e300  # recorded for such an end, so that any other outranks it
CORNER = -np.inf  # the curvature of a variable in which a LEVELLED maximum has a kink


@dataclass
class Optimum:
    """The last axis of every array is the row."""

    point: np.ndarray  # (p, rows)
    value: np.ndarray
    outcome: np.ndarray
    root: np.ndarray  # (p, p, rows); root root' is the inverse of -Hessian, where CONVERGED
    step: np.ndarray  # where not CONVERGED: the direction in which the point was going
    curvature: np.ndarray  # there too: the Hessian's diagonal

    @classmethod
    def blank(cls, p: int, count: int) -> "Optimum":
        point, step, curvature = np.zeros((3, p, count))
        value, outcome = np.full(count, -np.inf), np.full(count, INFEASIBLE, np.int8)
        return cls(point, value, outcome, np.zeros((p, p, count)), step, curvature)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.point, self.value, self.outcome, self.root, self.step, self.curvature

    def take(self, rows: np.ndarray) -> "Optimum":
        return Optimum(*(np.ascontiguousarray(part[..., rows]) for part in self.arrays))

    def replace(self, rows: np.ndarray, other: "Optimum", chosen: np.ndarray) -> None:
        """Where `chosen`, take `other`, which is a second search of these `rows`."""
        places, picks = rows[chosen], np.flatnonzero(chosen)
        for own, others in zip(self.arrays, other.arrays, strict=True):
            own[..., places] = others.take(picks, axis=-1)
