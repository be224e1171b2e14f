"""An estimator that maximises a sum over the sample, and says how that ended.

`strategy` searches and `verdicts` judges. A maximum with a higher ridge elsewhere keeps its
estimates, as a `local_maximum`. The covariance is the inverse of minus the Hessian, carried from
the search's variables to the parameters by the delta method.
"""

from functools import cache

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.compiler.sums import HEADER
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.likelihood.objective import Objective
from mcstudy.methods import revisions
from mcstudy.methods.base import Estimator, Fit, blank_failed
from mcstudy.methods.estimators.starts import Starts
from mcstudy.methods.estimators.strategy import Survey
from mcstudy.methods.estimators.verdicts import SIGNS, judge
from mcstudy.numerics.optimise import newton
from mcstudy.numerics.optimise.newton import CONVERGED, LEVELLED, Optimum, Search, hessians
from mcstudy.numerics.optimise.outcomes import CORNER
from mcstudy.numerics.optimise.steps import MOST_VARIABLES
from mcstudy.records import FIRST_FAILURE, Status
from mcstudy.sampling.samples import Samples

# In a shift, a squared gap has the curvature 2 f^2, which averages about 0.2 of the information.
_UNIT_OF_SQUARES = 0.2


@cache
def _clearance(space: Coordinates) -> Objective | None:
    return Objective(space, [], space.clearance) if space.clearance else None


class Maximiser(Estimator):
    has_se = True
    least_failures = 1
    iterations = 300  # a climb to a maximum takes under 30; one along a curved ridge, hundreds

    def __init__(
        self, objective: Objective, known: dict[str, float], squares: bool = False
    ) -> None:
        """`squares` says that the objective is a sum of squared gaps between probabilities. Each
        gap is bounded, so that a fit to any cluster of failures can be a local maximum."""
        if len(objective.space.free) > MOST_VARIABLES or len(objective.terms) >= HEADER:
            raise InputError(
                f"a search takes at most {MOST_VARIABLES} unknowns and {HEADER - 1} kinds of "
                "observation over all groups: give some parameters as known, or merge groups"
            )
        self._squares = squares and len(objective.space.free) > 1  # else the starts suffice
        self.space, self.known, self.objective = objective.space, known, objective
        # Sections that the scheme leaves empty. Their terms would hide sufficient statistics.
        self.empty: tuple[int, ...] = ()
        self.more_constants: list[float] = []  # the values of the objective's own
        if self.space.model.is_family and (self._squares or not self.space.simple):
            self.corrections = (revisions.SUPPORT if self.space.clearance else revisions.SEARCH,)

    def weigh(self, samples: Samples) -> Samples:
        """The same times, with the sections and the columns that the objective reads."""
        return samples

    def approximate(self, samples: Samples) -> Samples | None:
        """As `weigh`, but quicker to evaluate and with nearly the same peak; if there is such."""
        return None

    def rows(self, samples: Samples, starts: Starts) -> Rows:
        constants = starts.constants
        if self.more_constants:
            constants = np.vstack(
                [constants, np.tile(np.array(self.more_constants)[:, None], len(samples))]
            )
        return self.objective.rows(self.weigh(samples), constants)

    def plan(self, tries: int) -> Search:
        objective, clearance = self.objective, _clearance(self.space)
        return Search(
            objective.value.address,
            objective.jet.address,
            objective.surrogate.address if objective.surrogate else 0,
            tries,
            self.iterations,
            clearance=clearance.value.address if clearance else 0,
            unit=_UNIT_OF_SQUARES if self._squares else 1.0,
        )

    def search(self, samples: Samples, near: np.ndarray | None = None) -> tuple[Rows, Optimum]:
        """The objective's data, and the point of the estimates or else where the search ended."""
        return self._judged(samples, near)[:2]

    def _judged(
        self, samples: Samples, near: np.ndarray | None
    ) -> tuple[Rows, Optimum, np.ndarray, np.ndarray, np.ndarray | None]:
        """Also the status, (p, rows) what is at an edge, and the height of any higher ridge."""
        starts = Starts(self.space, self.known, samples)
        rows, enough = self.rows(samples, starts), samples.failed >= self.least_failures
        empty = tuple(s for s in self.empty if not rows.weights[:, s].any())
        survey = Survey(self.objective, self.plan(1), starts, rows, enough, empty)

        def rough() -> Rows | None:
            few = self.approximate(samples)
            return None if few is None else self.objective.rows(few, rows.constants)

        survey.run(samples, near, self._squares, rough)
        found, status = survey.highest, np.zeros(len(samples), np.int8)
        at_edge, ridge = np.zeros(found.point.shape, bool), None
        if len(odd := np.flatnonzero(found.outcome)):
            status[odd], at_edge[:, odd] = judge(self.space, found.take(odd), samples.take(odd))
            if len(edged := np.flatnonzero(status == Status.BOUNDARY)):
                false = self._falls_at_edge(rows.take(edged), found.take(edged), at_edge[:, edged])
                status[edged[false]], at_edge[:, edged[false]] = Status.NO_MAXIMUM, False
            local = (status >= FIRST_FAILURE) & (survey.peak.outcome == CONVERGED)
            ridge = np.where(local, found.value, np.nan)
            found.replace(np.arange(len(samples)), survey.peak, local)
            status[local] = Status.LOCAL_MAXIMUM
        return rows, found, status, at_edge, ridge

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        space = self.space
        rows, found, status, at_edge, ridge = self._judged(samples, near)
        constants = rows.constants[: len(space.constants)]
        if len(odd := np.flatnonzero(found.outcome)):
            found.root[:, :, odd] = np.nan
            held = at_edge | (found.curvature == CORNER)
            if len(regular := odd[status[odd] == Status.OK]):
                self._root_without_thresholds(rows, found, regular, held[:, regular])
        values, factors = space.values_and_factors(found.point, found.root, constants)
        if len(odd):
            self._snap(values, found.point, constants, at_edge)
        # An estimate that has left the doubles is no estimate.
        status[~np.isfinite(values).all(axis=0) & (status < FIRST_FAILURE)] = Status.NOT_CONVERGED
        status[samples.failed < self.least_failures] = Status.UNDEFINED
        settled = found.outcome <= LEVELLED
        if status.any():
            # With every failure at the last time, the density there can grow without bound.
            lost = np.flatnonzero(status == Status.NOT_CONVERGED)
            status[lost[constants[2, lost] == constants[3, lost]]] = Status.NO_MAXIMUM
            settled &= (status <= Status.NO_MAXIMUM) | (status == Status.NOT_IDENTIFIABLE)
        return Fit(
            self.known | dict(zip(space.free, blank_failed(values, status), strict=True)),
            status,
            dict(zip(space.free, factors, strict=True)) if self.has_se else None,
            np.where(settled, found.value, np.nan),
            found.point,
            dict(zip(space.free, values, strict=True)),
            ridge,
        )

    def _falls_at_edge(self, rows: Rows, found: Optimum, at_edge: np.ndarray) -> np.ndarray:
        """Whether the objective is lower much nearer the edge. With a tiny b, a^b is level in log a
        and yet is not at its limit, so the point lies on a ridge and its edge is no estimate."""
        bounded = np.array([[name not in self.space.ends] for name in self.space.free])
        nearer = found.point + SIGNS.nearer * np.sign(found.point) * (at_edge & bounded)
        value = newton.evaluate(self.objective.value.address, 1, rows, nearer)[:, 0]
        return np.asarray(np.isfinite(value) & (value < found.value - SIGNS.fall))

    def _snap(
        self, values: np.ndarray, point: np.ndarray, constants: np.ndarray, at_edge: np.ndarray
    ) -> None:
        """Put parameters that are at an edge exactly on it."""
        for j, (name, domain) in enumerate(self.space.domains.items()):
            if not len(rows := np.flatnonzero(at_edge[j])):
                continue
            falling: np.ndarray | float = domain.low
            rising = domain.high
            if end := self.space.ends.get(name):
                edge = self.space.edge(name, constants[:, rows])
                # A formula's rounding could put the end inside the data, so it stays a hair off.
                falling = values[j, rows] if edge is None else edge
                rising = domain.high if end.side > 0 else domain.low
            values[j, rows] = np.where(point[j, rows] < 0, falling, rising)

    def _root_without_thresholds(
        self, rows: Rows, found: Optimum, chosen: np.ndarray, held: np.ndarray
    ) -> None:
        """A threshold at the data's edge converges faster than the rest, so it counts as known
        (Smith 1985, Biometrika 72, 67-90)."""
        p, jet = len(held), self.objective.jet.address
        jets = newton.evaluate(jet, newton.jet_size(p), rows.take(chosen), found.point[:, chosen])
        moving = ~held.T
        both = moving[:, :, None] & moving[:, None]
        information = np.where(both, -hessians(jets, p), np.eye(p))
        sizes, directions = np.linalg.eigh(np.nan_to_num(information))
        root = (
            directions / np.sqrt(np.where(sizes > 0, sizes, np.nan))[:, None] * moving[:, :, None]
        )
        found.root[:, :, chosen] = np.moveaxis(root, 0, -1)
