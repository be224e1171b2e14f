"""Posterior summaries by adaptive Metropolis, and the checks that a chain needs.

A chain that never visits a tail looks settled. So with up to three unknowns its summaries are
checked against quadrature. With more, a second chain on the posterior to the power 1 / 6 goes
far into the tails, and shows where the density levels off or an integrand fails to die out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcstudy.methods.base import Work, status_where
from mcstudy.methods.bayes.density import PosteriorDensity
from mcstudy.methods.bayes.draws import from_draws
from mcstudy.methods.bayes.posterior import Posterior, Request, Summary
from mcstudy.methods.bayes.sampling import first_proposal
from mcstudy.models.estimands import Estimand
from mcstudy.numerics import metropolis
from mcstudy.records import Status

LEAST_ESS = 100  # with fewer, a mean's Monte Carlo error is over a tenth of the posterior sd
_MOST_R_HAT = 1.05  # of four quarters: a settled chain with that ESS is beyond it 1 time in 200
_ERRORS = 5.0  # Monte Carlo errors by which a chain may miss quadrature
_MOST_MISS = 0.25  # and the share of a positive estimate, or of an interval's width
_TEMPERATURE, _SCOUT_DRAWS = 6.0, 2000
_MIDWAY, _FAR = (6.0, 14.0), 22.0  # from the mode: a density that is level between them is improper
_LEVEL = 3.0  # in logs, for the scatter of the best draw
_TAIL = 10.0  # in logs, below the usual draws: an integrand must have fallen there


@dataclass
class _Run:
    points: np.ndarray  # (p, rows, draws)
    log_density: np.ndarray  # (rows, draws)


@dataclass
class Chain(Posterior):
    """Each chain starts at the mode in the fitting variables, shaped by the curvature there."""

    density: PosteriorDensity
    check: Posterior | None  # quadrature or closed forms, where they are possible
    name: str  # of its random streams
    length: int  # the draws that are kept
    burn_in: int
    least_ess: float
    depth: float  # in logs below the mode: the posterior is negligible beyond it

    def __post_init__(self) -> None:
        self.width = 2 * self.length

    def summarise(
        self, work: Work, estimands: Sequence[Estimand], request: Request
    ) -> tuple[np.ndarray, list[Summary]]:
        run = self._kept(work)
        ess, r_hat = work.once((self.name, "mixing"), lambda: metropolis.mixing(run.points))
        summaries = [
            from_draws(work, (self.name, e.text), partial(self._at, work, e, run), request, {})
            for e in estimands
        ]
        if self.check:
            status, exact = self.check.summarise(work, estimands, request)
            missed = [_corrected(*pair, ess) for pair in zip(summaries, exact, strict=True)]
        else:
            status, missed = self._scouted(work, estimands, request, summaries)
        # A user who lowers min_ess accepts the greater scatter of R-hat that goes with it.
        least = min(LEAST_ESS, self.least_ess)
        settled = (ess >= least) & (r_hat - 1 <= (_MOST_R_HAT - 1) * LEAST_ESS / least)
        own = status_where(~(ess >= self.least_ess), Status.POOR_CHAIN)
        own = status_where(~settled | np.any(missed, axis=0), Status.UNSTABLE, own)
        own = status_where(~np.isfinite(run.log_density[:, -1]), Status.UNDEFINED, own)
        status = np.where(status == Status.IMPROPER, status, np.maximum(own, status))
        return status, [summary | {"ess": ess} for summary in summaries]

    def draws(self, work: Work, estimands: Sequence[Estimand], count: int) -> list[np.ndarray]:
        return [self._at(work, e, self._kept(work))[0] for e in estimands]

    def _kept(self, work: Work) -> _Run:
        return work.once(self.name, lambda: self._run(work, self.name, self.burn_in, self.length))

    def _run(self, work: Work, name: str, burn_in: int, draws: int, heat: float = 1.0) -> _Run:
        rows, mode = self.density.mode(work)
        root = first_proposal(mode) * np.sqrt(heat)
        program, streams = self.density.objective.value, work.streams.named(name)
        out = metropolis.sample(program, rows, mode.point, root, streams, burn_in, draws, heat)
        return _Run(out[:-1], out[-1])

    def _at(self, work: Work, estimand: Estimand, run: _Run, log: bool = False) -> np.ndarray:
        (p, count, draws), constants = run.points.shape, self.density.mode(work)[0].constants
        points, sizes = run.points.reshape(p, -1), np.full(count, draws)
        return self.density.values_of(estimand, points, constants, sizes)[log].reshape(count, draws)

    def _scouted(
        self, work: Work, estimands: Sequence[Estimand], request: Request, found: list[Summary]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The status, and where each estimate rests on a tail. Such an `se` is blanked."""
        name, mode = self.name + " tails", self.density.mode(work)[1]
        scout = work.once(
            name, lambda: self._run(work, name, _SCOUT_DRAWS, _SCOUT_DRAWS, _TEMPERATURE)
        )
        height = scout.log_density - np.fmax(mode.value, scout.log_density.max(axis=1))[:, None]
        height[~(height > -self.depth)] = -np.inf

        def best(where: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.where(where & (height > -np.inf), values, -np.inf).max(axis=-1)

        # (2, p, rows, draws): how far each variable has gone from the mode, down and up.
        gone = np.multiply.outer([-1.0, 1.0], scout.points - mode.point[:, :, None])
        midway = best((gone > _MIDWAY[0]) & (gone < _MIDWAY[1]), height)
        level = best(gone > _FAR, height) > midway - _LEVEL
        open_ends = self.density.open_ends[:, :, None]
        ran_off = (np.multiply.outer([-1.0, 1.0], mode.point) > _MIDWAY[1]) & (mode.outcome > 0)
        status = status_where(level.any(axis=(0, 1)) | (mode.outcome > 0), Status.UNSTABLE)
        improper = ((level | ran_off) & open_ends).any(axis=(0, 1))
        status = status_where(improper, Status.IMPROPER, status)
        tail = height < -_TAIL - len(mode.point) / 2

        def heavy(log_size: np.ndarray) -> np.ndarray:
            terms = height + np.nan_to_num(log_size, nan=-np.inf, posinf=np.inf)
            usual = np.maximum(best(~tail, terms), np.nanmedian(log_size, axis=1) - _TAIL / 2)
            return best(tail, terms) > usual

        missed, loss = [], request.loss
        for estimand, summary in zip(estimands, found, strict=True):
            g = self._at(work, estimand, scout)
            log = np.log(np.abs(g))
            # A mean is not troubled by the values near 0, where the log is far down.
            sizes = [k * log for k in loss.powers or [1] * (loss.kind == "formula") if k]
            sizes += [-loss.parameter * g] * (loss.kind == "linex")
            missed.append(np.any([np.zeros(len(g), bool), *map(heavy, sizes)], axis=0))
            if request.se:
                summary["se"] = np.where(heavy(2 * log), np.nan, summary["se"])
        return status, missed


def _corrected(drawn: Summary, exact: Summary, ess: np.ndarray) -> np.ndarray:
    """Puts in `drawn` the expectations that do not exist. Returns where it misses the others."""
    gap = {name: np.abs(drawn[name] - exact[name]) for name in exact}
    allowed = _ERRORS * drawn["se"] / np.sqrt(ess)
    # With a long tail, the draws' own standard deviation is no yardstick.
    long_tail = drawn["se"] > np.abs(exact["estimate"])
    positive = exact.get("lower", exact["estimate"]) > 0
    missed = gap["estimate"] > np.where(
        long_tail & positive, np.fmin(allowed, _MOST_MISS * exact["estimate"]), allowed
    )
    missed &= np.isfinite(exact["estimate"])
    if "lower" in exact:
        missed |= np.fmax(gap["lower"], gap["upper"]) > _MOST_MISS * (
            exact["upper"] - exact["lower"]
        )
    for name in ("estimate", "se"):
        drawn[name] = np.where(np.isfinite(exact[name]), drawn[name], exact[name])
    return missed
