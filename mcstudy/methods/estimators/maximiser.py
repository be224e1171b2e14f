"""An estimator that maximises a sum over the sample, and says honestly how that ended."""

import math

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.likelihood.objective import Objective
from mcstudy.methods.base import Estimator, Fit, blank_failed, status_where
from mcstudy.methods.estimators.starts import Starts
from mcstudy.numerics.optimise import batched, newton
from mcstudy.numerics.optimise.newton import (
    CONVERGED,
    ESCAPED,
    INFEASIBLE,
    LEVELLED,
    STUCK,
    Optimum,
    Search,
)
from mcstudy.numerics.optimise.rounding import are_false, far_maxima
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples

_FAR, _FLAT = 8.0, 1e-4  # a variable this far out, with this little curvature, is at its edge


class Maximiser(Estimator):
    has_se = True
    least_failures = 1
    iterations = 300

    def __init__(self, objective: Objective, known: dict[str, float]) -> None:
        self.space, self.known, self.objective = objective.space, known, objective
        self.more_constants: list[float] = []  # the values of the objective's own

    def weigh(self, samples: Samples) -> Samples:
        """The same times, with the sections and the columns that the objective reads."""
        return samples

    def rows(self, samples: Samples, starts: Starts) -> Rows:
        constants = starts.constants
        if self.more_constants:
            constants = np.vstack(
                [constants, np.tile(np.array(self.more_constants)[:, None], len(samples))]
            )
        return self.objective.rows(self.weigh(samples), constants)

    def search(self, samples: Samples, near: np.ndarray | None = None) -> tuple[Rows, Optimum]:
        """Each way of searching takes the samples that a quicker one before it leaves in doubt."""
        space, objective, p = self.space, self.objective, len(self.space.free)
        starts = Starts(space, self.known, samples)
        rows = self.rows(samples, starts)
        compound = space.model.is_family and space.model.family.law.compound
        many_peaks = space.thresholds or (compound and compound.theta.data in space.free)
        tries = 4 * p if p > 3 else 4 if p == 3 or many_peaks else 1

        def look_again(doubtful: np.ndarray, wide: bool) -> None:
            if not len(again := np.flatnonzero(doubtful & (samples.failed >= self.least_failures))):
                return
            own = Starts(space, self.known, samples.take(again))
            points = own.far_and_wide() if wide else own.candidates()
            second = newton.maximise(
                self.plan(tries + 2 * wide), rows.take(again), points, space.limits
            )
            margin = np.where(second.outcome == STUCK, 1e-4, 1e-7)
            margin[second.outcome < found.outcome[again]] *= -1
            local = bool(space.thresholds) & (second.outcome == CONVERGED)
            found.replace(again, second, local | (second.value >= found.value[again] + margin))

        if rows.short and tries == 1 and not objective.surrogate:
            hinted = near is not None and space.absolute
            points = (
                np.ascontiguousarray(near.T[:, None])
                if hinted and near is not None
                else starts.candidates()
            )
            found = batched.maximise(objective.value, objective.jet, rows, points, space.limits)
            found.value[found.outcome != CONVERGED] = -np.inf
            look_again(found.outcome != CONVERGED, wide=False)
        elif rows.short and p == 3 and space.scale:
            points = starts.with_stated(starts.peaks(objective.value, rows))
            found = newton.maximise(self.plan(tries), rows, points, space.limits)
            look_again((found.outcome == LEVELLED) & (found.point.max(axis=0) > _FAR), wide=False)
        else:
            found = newton.maximise(self.plan(tries), rows, starts.candidates(), space.limits)
        look_again(found.outcome >= ESCAPED, wide=True)
        if len(far := far_maxima(found)):
            found.outcome[far[are_false(self.plan(1), rows, found, far)]] = STUCK
        return rows, found

    def plan(self, tries: int) -> Search:
        value, jet, surrogate = self.objective.value, self.objective.jet, self.objective.surrogate
        local = bool(self.space.thresholds)
        return Search(
            value.address,
            jet.address,
            surrogate.address if surrogate else 0,
            tries,
            self.iterations,
            local,
        )

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        space = self.space
        rows, found = self.search(samples, near)
        constants = rows.constants[: len(space.constants)]
        status, at_edge = np.zeros(len(samples), np.int8), None
        if len(odd := np.flatnonzero(found.outcome)):
            status[odd], at_edge = self._judge(found, odd)
            found.root[:, :, odd] = np.nan
            if len(regular := odd[status[odd] == Status.OK]):
                self._root_without_thresholds(
                    rows, found, regular, at_edge[:, status[odd] == Status.OK]
                )
        values, factors = space.values_and_factors(found.point, found.root, constants)
        if at_edge is not None:
            self._snap(values, found.point, constants, odd, at_edge)
        # An estimate that has left the doubles is no estimate.
        status = status_where(
            ~np.isfinite(values).all(axis=0) & (status <= Status.BOUNDARY),
            Status.NOT_CONVERGED,
            status,
        )
        status = status_where(samples.failed < self.least_failures, Status.UNDEFINED, status)
        # With every failure at the last time, the density there can grow without bound.
        if len(lost := np.flatnonzero(status == Status.NOT_CONVERGED)):
            status[lost[constants[2, lost] == constants[3, lost]]] = Status.NO_MAXIMUM
        settled = (found.outcome <= LEVELLED) & (status <= Status.NO_MAXIMUM)
        return Fit(
            self.known | dict(zip(space.free, blank_failed(values, status), strict=True)),
            status,
            dict(zip(space.free, factors, strict=True)) if self.has_se else None,
            np.where(settled, found.value, np.nan),
            found.point,
            dict(zip(space.free, values, strict=True)),
        )

    def _judge(self, found: Optimum, odd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The status of searches that did not converge, and which variables are at an edge.

        The maximum is on the boundary when the objective is flat in variables that run to finite
        ends of their ranges while all others stay put. A run along a ridge has no maximum.
        """
        space, outcome = self.space, found.outcome[odd]
        u, step = found.point[:, odd], np.abs(found.step[:, odd])
        flat = (np.abs(u) > _FAR) & (np.abs(found.curvature[:, odd]) < _FLAT)
        finite_end, is_threshold = np.zeros_like(flat), np.zeros_like(flat)
        for j, (name, domain) in enumerate(space.domains.items()):
            if name in space.thresholds:
                is_threshold[j] = u[j] < 0
                finite_end[j] = (
                    is_threshold[j] | math.isfinite(domain.high - domain.low) | (domain.low == 0)
                )
            elif name not in (space.scale, space.location and space.location.name):
                finite_end[j] = np.where(
                    u[j] < 0, math.isfinite(domain.low), math.isfinite(domain.high)
                )
        at_edge = flat & finite_end
        at_rest = (at_edge | (~flat & (step < 0.02))).all(axis=0)
        edged = (outcome == LEVELLED) & at_edge.any(axis=0) & at_rest
        lost = (outcome == STUCK) & (np.abs(u).max(axis=0) < 12)
        status = np.select(
            [edged & (at_edge <= is_threshold).all(axis=0), edged, outcome == INFEASIBLE, lost],
            [Status.OK, Status.BOUNDARY, Status.UNDEFINED, Status.NOT_CONVERGED],
            Status.NO_MAXIMUM,
        )
        return status, at_edge & edged

    def _snap(
        self,
        values: np.ndarray,
        point: np.ndarray,
        constants: np.ndarray,
        odd: np.ndarray,
        at_edge: np.ndarray,
    ) -> None:
        for j, (name, domain) in enumerate(self.space.domains.items()):
            if not len(rows := odd[at_edge[j]]):
                continue
            if name in self.space.ends:
                if (edge := self.space.edge(name, constants[:, rows])) is not None:
                    values[j, rows] = np.where(point[j, rows] < 0, edge, values[j, rows])
            else:
                values[j, rows] = np.where(point[j, rows] < 0, domain.low, domain.high)

    def _root_without_thresholds(
        self, rows: Rows, found: Optimum, chosen: np.ndarray, held: np.ndarray
    ) -> None:
        """A threshold at the data's edge converges faster than the rest, so it counts as known."""
        p = len(held)
        information = -hessians(
            newton.evaluate(
                self.objective.jet.address,
                newton.jet_size(p),
                rows.take(chosen),
                found.point[:, chosen],
            ),
            p,
        )
        moving = ~held.T
        information = np.where(moving[:, :, None] & moving[:, None], information, np.eye(p))
        sizes, directions = np.linalg.eigh(np.nan_to_num(information))
        root = (
            directions / np.sqrt(np.where(sizes > 0, sizes, np.nan))[:, None] * moving[:, :, None]
        )
        found.root[:, :, chosen] = np.moveaxis(root, 0, -1)


def hessians(jets: np.ndarray, p: int) -> np.ndarray:
    """(rows, p, p) from a jet in each row."""
    i, j = np.indices((p, p))
    high = np.maximum(i, j)
    return jets[:, 1 + p + high * (high + 1) // 2 + np.minimum(i, j)]
