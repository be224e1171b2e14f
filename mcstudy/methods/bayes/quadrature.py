"""Posterior summaries by adaptive quadrature, for up to three unknowns.

A sample's grid is made finer, in the variables that need it, until each summary passes its tests
of error. An expectation whose integrand has not died out at the grid's edge is then taken to a
deeper grid. If it is still not falling at the edge of the deepest, it is infinite.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcstudy.families.domains import REAL
from mcstudy.methods.base import Work
from mcstudy.methods.bayes.density import PosteriorDensity
from mcstudy.methods.bayes.on_grid import Found, OnGrid, is_cut_short
from mcstudy.methods.bayes.posterior import Posterior, Request, Summary
from mcstudy.methods.bayes.sampling import draw_points
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.quadrature.grid import MOST_NODES, MOST_VARIABLES, Density, Grid, lay
from mcstudy.numerics.quadrature.integrals import Integral, integrate_mass
from mcstudy.numerics.quadrature.lines import NO_LINES
from mcstudy.records import Status

NEGLIGIBLE = 1e-20  # of the greatest weight: the first grid ends there
FARTHEST = 1e-300  # and no grid goes below this, but for LINEX, which is summed in logs
_STEP = 0.5  # in standard deviations: fine enough at once for most samples of 20 or more
# A location and a scale have no ridge to hide, and with this many failures their tails fall so
# fast that a grid of half the size shows all. An integrand that says otherwise goes deeper.
_MANY_FAILURES, _SHALLOW, _SHALLOW_LEVEL = 30, 19.0, 0.995
_LONG_SAMPLE = 16  # times: a pass over fewer costs as little as a point of a line
_DEEPER = 5  # the second grid's depth, as a multiple of the first's
_UNDERFLOW = -math.log(FARTHEST)
_DEEPEST = 1e7  # for LINEX, whose finite integrand can peak a thousand standard deviations out
_ROUNDS = 14  # of refinement: a jump in the integrand needs about ten
_LAST_RESORT = 2.5  # tolerances: what passes when the grid can be no finer, and is still in 0.5%
_INNER_DEPTH = 16.0  # in logs: how heavy a rise at an inner variable's limit must be to count
_COLUMNS = {"estimate": ("estimate",), "se": ("se",), "limits": ("lower", "upper")}


@dataclass
class _Task:
    """One summary of one estimand, and how far it has come in each sample."""

    estimand: int
    kind: str  # of _COLUMNS
    value: np.ndarray  # (columns, rows)
    waiting: np.ndarray  # for a grid of the next depth
    doubtful: np.ndarray


class Quadrature(Posterior):
    width = 1000  # a sample's work is a hundred fits', so blocks are small

    def __init__(self, density: PosteriorDensity, negligible: float = NEGLIGIBLE) -> None:
        self.density, self.depth = density, -math.log(negligible)
        space = density.space
        # Innermost goes what is surest to have one mode when the others are held.
        ranks = [
            4 if name in space.thresholds
            else 0 if space.location and name == space.location.name
            else 2 if name == space.scale
            else 1 if space.domains[name] == REAL or name.endswith("scale")
            else 3
            for name in space.free
        ]  # fmt: skip
        self._order = np.argsort(ranks, kind="stable")

    def summarise(
        self,
        work: Work,
        estimands: Sequence[Estimand],
        request: Request,
        known: Sequence[Summary] = (),
        rounds: int = _ROUNDS,
    ) -> tuple[np.ndarray, list[Summary]]:
        """`known` has for each estimand the columns that need no quadrature."""
        count, summaries = len(work.samples), [dict(one) for one in known or [{}] * len(estimands)]
        tasks = [
            _Task(k, kind, np.full((len(names), count), np.nan), *np.ones((2, count), bool))
            for k, summary in enumerate(summaries)
            for kind, names in _COLUMNS.items()
            if names[0] in request.columns and names[0] not in summary
        ]
        status = np.zeros(count, np.int8)
        if self.density.space.thresholds:  # they are measured from the nearest failure
            status[work.samples.failed == 0] = Status.UNDEFINED
        block = _Block(self, work, self._integrand(work), status, rounds)
        is_usual = self.depth <= -math.log(NEGLIGIBLE) and request.level <= _SHALLOW_LEVEL
        if self.density.space.simple and is_usual:
            block.refine(_SHALLOW, tasks, estimands, request, work.samples.failed >= _MANY_FAILURES)
        for depth in sorted({self.depth, min(_DEEPER * self.depth, _UNDERFLOW)}):
            block.refine(depth, tasks, estimands, request)
        if request.loss.kind == "linex":
            block.refine(_DEEPEST, [t for t in tasks if t.kind == "estimate"], estimands, request)
        for task in tasks:
            if task.kind == "se":  # the estimate is no worse for it
                task.value[:, task.doubtful] = np.nan
            else:
                status[task.doubtful & (status == Status.OK)] = Status.UNSTABLE
            summaries[task.estimand] |= dict(zip(_COLUMNS[task.kind], task.value, strict=True))
        return status, summaries

    def draws(self, work: Work, estimands: Sequence[Estimand], count: int) -> list[np.ndarray]:
        own, streams = self.density, work.streams.named("quadrature")
        (rows, mode), program = own.mode(work), own.objective.value
        points = draw_points(self._integrand(work), program, mode, self.depth, streams, count)
        return [own.values_of(e, points, rows.constants, np.array([count]))[0] for e in estimands]

    def _integrand(self, work: Work) -> Density:
        (rows, mode), own = self.density.mode(work), self.density
        start = np.clip(np.nan_to_num(mode.point), *own.limits[:, :, None])
        program = own.objective.value.address
        lines = NO_LINES
        if rows.time.shape[1] >= _LONG_SAMPLE:
            empty = tuple(s for s in own.empty if not rows.weights[:, s].any())
            lines = own.objective.lines(int(self._order[0]), empty)
        return Density(program, rows, start, self._order, own.limits, own.plateaus, lines)


@dataclass
class _Block:
    posterior: Quadrature
    work: Work
    density: Density
    status: np.ndarray
    rounds: int

    def refine(
        self,
        depth: float,
        tasks: list[_Task],
        estimands: Sequence[Estimand],
        request: Request,
        among: np.ndarray | bool = True,
    ) -> None:
        """Settles at this depth each waiting task, or leaves it waiting."""
        usable = among & (self.status <= Status.UNSTABLE)
        active = np.array([task.waiting & usable for task in tasks]).reshape(-1, len(usable))
        step = np.full((len(usable), len(self.density.order)), _STEP)
        for round_ in range(self.rounds):
            if not len(rows := np.flatnonzero(active.any(axis=0))):
                return
            first = round_ == 0 and depth <= self.posterior.depth
            if first:
                self.status[rows] = Status.UNDEFINED  # until a grid is laid
            for grid in self._grids(rows, step[rows], depth, first):
                active[:, grid.rows[grid.sizes == 0]] = False
                if not grid.starts[-1]:
                    continue
                mass = integrate_mass(grid)
                if first:
                    self.status[grid.rows] = self._status(grid, mass)
                    active[:, grid.rows] &= self.status[grid.rows] <= Status.UNSTABLE
                error = np.zeros(grid.step.T.shape)
                wanted = active[:, grid.rows]
                for k, found in self._found(grid, mass, tasks, wanted, estimands, request):
                    going = wanted[k] & self._record(tasks[k], grid.rows, wanted[k], found)
                    active[k, grid.rows] = going
                    error = np.maximum(error, np.where(going, found.error, 0))
                # Errors fall as step^6 at best. Mending the worst level often mends the others.
                error[error < error.max(axis=0) / 6] = 0
                finer = np.select([error.T > 8, error.T > 1], [0.5, 0.68], 1.0)
                room = np.log(0.8 * MOST_NODES / grid.sizes) / -np.log(finer).sum(axis=1)
                step[grid.rows] *= finer ** np.clip(np.nan_to_num(room), 0, 1)[:, None]
                # A posterior that is cut short is not made right by finer steps.
                spent = (room < 0.3) | ((self.status[grid.rows] != Status.OK) & (round_ > 1))
                active[:, grid.rows[spent]] = False

    def _grids(
        self, rows: np.ndarray, step: np.ndarray, depth: float, first: bool
    ) -> Iterable[Grid]:
        """Methods that differ in loss or interval share the first grids, if those are small."""
        grids = lay(self.density, rows, step, depth)
        if not (first and self.work.shared) or len(self.density.order) == MOST_VARIABLES:
            return grids
        key = self.posterior.density.name, depth, rows.tobytes()
        return self.work.once(key, lambda: [grid.copy() for grid in grids])

    def _found(
        self,
        grid: Grid,
        mass: Integral,
        tasks: list[_Task],
        wanted: np.ndarray,
        estimands: Sequence[Estimand],
        request: Request,
    ) -> Iterable[tuple[int, Found]]:
        constants, last = self.density.rows.constants[:, grid.rows], -1
        for k in np.flatnonzero(wanted.any(axis=1)):
            if tasks[k].estimand != last:
                last = tasks[k].estimand
                values = self.posterior.density.values_of(
                    estimands[last], grid.point, constants, grid.sizes
                )
                on_grid = OnGrid(grid, mass, *values)
            # Only the estimate depends on the loss.
            asked = request if tasks[k].kind == "estimate" else (request.interval, request.level)
            place = grid.depth, grid.rows.tobytes(), grid.step.tobytes(), wanted[k].tobytes()
            key = self.posterior.density.name, estimands[last].text, tasks[k].kind, asked, place
            summary = partial(getattr(on_grid, tasks[k].kind), request, wanted[k])
            yield int(k), self.work.once(key, summary)

    @staticmethod
    def _record(task: _Task, rows: np.ndarray, wanted: np.ndarray, found: Found) -> np.ndarray:
        """Keeps the values. Returns where a finer grid is needed."""
        error, own = found.error.max(axis=0), rows[wanted]
        task.value[:, own], task.waiting[own] = found.value[:, wanted], found.unfinished[wanted]
        doubtful = np.where(found.unfinished, ~found.divergent, error > _LAST_RESORT)
        task.doubtful[own] = doubtful[wanted]
        return (error > 1) & ~found.unfinished

    def _status(self, grid: Grid, mass: Integral) -> np.ndarray:
        """Improper where the weights still rise at a limit towards which the prior is improper."""
        # A ridge may leave by an inner variable's limit while it is still falling.
        depths = np.r_[[_INNER_DEPTH] * (len(self.density.order) - 1), grid.depth]
        open_ends = self.posterior.density.open_ends[:, self.density.order]
        improper = ((grid.rising > -depths) & open_ends).any(axis=(1, 2))
        return np.select(
            [improper, grid.sizes == 0, is_cut_short(grid, mass)],
            [Status.IMPROPER, Status.UNDEFINED, Status.UNSTABLE],
            Status.OK,
        )
