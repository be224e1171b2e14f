"""Profile-likelihood intervals for any estimand of any model.

The interval is the shortest that holds every value g for which some parameters with that g have a
log-likelihood within z^2 / 2 of the estimate's: Meeker and Escobar (1998), Statistical Methods for
Reliability Data, section 8.3. So where the region has several parts, it spans them all.

A limit is first followed out from the estimate (crossing.py). It is then checked against points all
over the region (survey.py), and by searches from many starts at the limit itself. Any point of the
region beyond it is followed in turn. A limit that still fails the check is NaN.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.methods import revisions
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.estimators.starts import Starts
from mcstudy.methods.intervals.crossing import follow
from mcstudy.methods.intervals.penalty import WEIGHT, PenalisedLikelihood
from mcstudy.methods.intervals.survey import Points, RegionSurvey
from mcstudy.methods.intervals.wald import Limits, normal_limit
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise import newton
from mcstudy.numerics.optimise.tolerances import CONVERGENCE
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import Kind

# Their log-likelihood is concave in some parameters, so its region is one convex piece: Burridge
# (1981), JRSS B 43.
_CONCAVE = ("exponential", "rayleigh", "weibull", "inverse_weibull", "lognormal", "loglogistic")
_CONCAVE_KINDS = (Kind.EXACT, Kind.RIGHT, Kind.UNSEEN, Kind.LEFT, Kind.INTERVAL)
_LARGEST_LOG_UNIT = 0.5  # near a boundary, a standard error says little of the profile's scale
_CHECKS = 5  # each failure moves a limit to a further branch, and few profiles have three
_TRIES = 4  # searches at a limit, from the best surveyed points that lie apart
# A limit so many times the estimate, found where the variables end, is made by that end alone.
_RUN_AWAY = 50.0
_NEAR = 1.0  # a trace this little below the region may pass beside a part of it
_SHORTFALL = 2e-3  # of log-likelihood, or of a unit: less is the error of an unconverged search
# On the branch that was followed, the tangent overstates the profile by up to so much.
_SAME_BRANCH, _TANGENT_ERROR = 0.5, 0.02


class _Region(NamedTuple):
    """Of each sample of a block."""

    rows: Rows
    top: np.ndarray  # (p, rows): the estimate
    peak: np.ndarray  # its log-likelihood
    surveyed: Points


def _is_singular(space: Coordinates, point: np.ndarray) -> np.ndarray:
    """Whether an end of the support has met the data at (p, rows), as the generalised Pareto's
    does below a shape of -1. The likelihood is infinite there, and only rounding ends the way."""
    ends = [j for j, name in enumerate(space.free) if name in space.ends]
    return np.asarray((point[ends] < -CONVERGENCE.far).any(axis=0))


class Profile:
    def __init__(self, setting: Setting, estimands: Sequence[Estimand]) -> None:
        self._mle: Maximiser = newton_mle(setting)
        self._radius = normal_limit(setting.level)
        if thresholds := self._mle.space.thresholds:
            raise InputError(
                f"{' and '.join(thresholds)} is an end of the support, so the "
                'likelihood ratio is not chi-square: use "exact" or "bootstrap-t", or make it known'
            )
        sections = setting.scheme.sections
        self._penalised = [
            None if e.pointwise else PenalisedLikelihood(self._mle, sections, e) for e in estimands
        ]
        concave = setting.model.identity in _CONCAVE and setting.observes_only(_CONCAVE_KINDS)
        self._survey = None if concave else RegionSurvey(self._mle, sections)
        self.corrections = () if concave else (revisions.PROFILE,)
        # These take thousands of short calls, at which threads queue for the GIL.
        self.in_python = not concave or any(one and not one.exact for one in self._penalised)

    def limits(self, samples: Samples, se: np.ndarray) -> Limits:
        """Each as `se` is, (estimands, rows). A limit may be an end of the estimand's range."""
        rows, found = self._mle.search(samples)
        out = np.full((2, *se.shape), np.nan)
        if not len(inside := np.flatnonzero(found.outcome <= newton.LEVELLED)):
            return out[0], out[1]
        rows, top, peak = rows.take(inside), found.point[:, inside], found.value[inside]
        region = None
        if self._survey:
            starts = Starts(self._mle.space, self._mle.known, samples.take(inside)).far_and_wide()
            starts = np.broadcast_to(starts, (len(inside), *starts.shape[1:]))
            surveyed = self._survey(rows, top, peak - self._radius**2 / 2, starts)
            region = _Region(rows, top, peak, surveyed)
        for k, penalised in enumerate(self._penalised):
            if penalised is None:
                continue
            origin = penalised.level(rows, top)
            unit = (
                np.fmin(se[k, inside] / np.exp(origin), _LARGEST_LOG_UNIT)
                if penalised.logged
                else np.fmin(se[k, inside], 1 + np.abs(origin))
            )
            far = np.log(_RUN_AWAY) if penalised.logged else _RUN_AWAY * (unit + np.abs(origin))
            for side, sign in enumerate((-1, 1)):
                end, last = follow(penalised, rows, top, peak, sign * unit, self._radius)
                own_piece = np.where(_is_singular(self._mle.space, last), sign * np.inf, end)
                if region:
                    end = self._checked(penalised, region, sign * unit, end, last)
                    end[penalised.at_reach(last) & (sign * (end - origin) > far)] = sign * np.inf
                # A singularity counts only where the estimate's own piece of the region holds it.
                end = np.where(_is_singular(self._mle.space, last), own_piece, end)
                end = np.exp(end) if penalised.logged else end
                out[side, k, inside] = np.clip(end, *penalised.ends)
        return out[0], out[1]

    def _checked(
        self,
        penalised: PenalisedLikelihood,
        region: _Region,
        unit: np.ndarray,
        end: np.ndarray,
        last: np.ndarray,
    ) -> np.ndarray:
        """The limit `end`, reached by way of `last`: both move out to the furthest branch."""
        rows, _, peak, (points, heights) = region
        floor, each = peak - self._radius**2 / 2, np.arange(len(peak))
        near = heights > floor[:, None] - _NEAR
        chosen = np.where(near, points, region.top[:, :, None])
        levels, near = penalised.level(rows, chosen), near & penalised.trusted(rows, chosen)
        within = near & (heights > floor[:, None] + _SHORTFALL)
        reach = np.where(within, levels / unit[:, None], -np.inf)
        furthest, ridges = reach.argmax(axis=1), region.surveyed.outermost(near)

        def advance(at: np.ndarray, start: np.ndarray) -> None:
            further, way = follow(penalised, rows.take(at), start, peak[at], unit[at], self._radius)
            moved = ~((further - end[at]) / unit[at] < 0)
            end[at[moved]], last[:, at[moved]] = further[moved], way[:, moved]

        # A limit that was not found at all gets a second chance here too.
        passed = ~(reach[each, furthest] <= end / unit + _SHORTFALL)
        if len(at := np.flatnonzero(passed & within.any(axis=1))):
            advance(at, points[:, at, furthest[at]])
        at = each
        for _ in range(_CHECKS):
            if not len(at := at[np.isfinite(end[at])]):
                return end
            own, aim = rows.take(at), np.array([end[at], unit[at], np.zeros(len(at))])
            best, beyond = floor[at] + _SHORTFALL, np.full_like(last[:, at], np.nan)
            for candidates, tries in (
                (np.moveaxis(points[:, at], 0, -1), _TRIES),
                (ridges[at], ridges.shape[1]),
            ):
                found = penalised.once(own, last[:, at], aim, candidates, tries)
                if not penalised.exact:
                    found = penalised.maximise(own, found.point, aim, floor[at])
                # At the limit itself, along the branch's tangent.
                height = found.log_likelihood - WEIGHT * found.h**2 * (found.h < 0)
                known = np.abs(found.point - last[:, at]).max(axis=0) < _SAME_BRANCH
                higher = height > best + known * _TANGENT_ERROR
                higher &= penalised.trusted(own, found.point)
                best[higher], beyond[:, higher] = height[higher], found.point[:, higher]
            short = ~np.isnan(beyond[0])
            if len(at := at[short]):
                before = end[at]
                advance(at, beyond[:, short])
                at = at[(end[at] - before) / unit[at] > _SHORTFALL]
        end[at[np.isfinite(end[at])]] = np.nan
        return end
