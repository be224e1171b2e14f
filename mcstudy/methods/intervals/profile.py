"""Profile-likelihood intervals for any estimand of any model.

The interval is the shortest that holds every value g for which some parameters with that g have a
log-likelihood within z^2 / 2 of the estimate's: Meeker and Escobar (1998), Statistical Methods for
Reliability Data, section 8.3. So where the region has several parts, it spans them all.

The region is first surveyed (survey.py). A limit is followed out (crossing.py) from the furthest
point that was seen, and checked by searches from many starts at the limit itself. Any point of the
region beyond it is followed in turn. A limit that still fails the check is NaN.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.methods import revisions
from mcstudy.methods.base import Estimator, Fit, Setting
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.estimators.starts import Starts
from mcstudy.methods.intervals.climbs import WEIGHT
from mcstudy.methods.intervals.crossing import far_levels, follow
from mcstudy.methods.intervals.penalty import PenalisedLikelihood
from mcstudy.methods.intervals.survey import Points, RegionSurvey
from mcstudy.methods.intervals.wald import Limits, normal_limit
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise.tolerances import CONVERGENCE
from mcstudy.records import FIRST_FAILURE
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import Kind

# Their log-likelihood is concave in some parameters, so its region is one convex piece: Burridge
# (1981), JRSS B 43.
_CONCAVE = ("exponential", "rayleigh", "weibull", "inverse_weibull", "lognormal", "loglogistic")
_CONCAVE_KINDS = (Kind.EXACT, Kind.RIGHT, Kind.UNSEEN, Kind.LEFT, Kind.INTERVAL)
_LARGEST_LOG_UNIT = 0.5  # near a boundary, a standard error says little of the profile's scale
_CHECKS = 5  # each failure moves a limit to a further branch, and few profiles have three
_NEAR = 1.0  # a trace this little below the region may pass beside a part of it
_SHORTFALL = 2e-3  # of log-likelihood, or of a unit: less is the error of an unconverged search
# On the branch that was followed, the tangent overstates the profile by up to so much, and this
# share of its own fall.
_SAME_BRANCH, _TANGENT_ERROR, _TANGENT_SHARE = 0.5, 0.02, 0.2


class _Region(NamedTuple):
    """Of each sample of a block."""

    rows: Rows
    peak: np.ndarray  # the log-likelihood of the estimate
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
        # Local approximations take thousands of short calls, at which threads queue for the GIL.
        self.in_python = any(one and not one.exact for one in self._penalised)

    def limits(self, samples: Samples, se: np.ndarray, estimator: Estimator, fit: Fit) -> Limits:
        """Each as `se` is, (estimands, rows). A limit may be an end of the estimand's range.
        The `fit` by `estimator` is used if it is the search that would be made here."""
        mle, out = self._mle, np.full((2, *se.shape), np.nan)
        if not (isinstance(estimator, Maximiser) and estimator.objective is mle.objective):
            fit = mle(samples)
        assert fit.objective is not None and fit.point is not None
        inside = np.flatnonzero((fit.status < FIRST_FAILURE) & ~np.isnan(fit.objective))
        if not len(inside):
            return out[0], out[1]
        samples, top, peak = samples.take(inside), fit.point[:, inside], fit.objective[inside]
        starts = Starts(mle.space, mle.known, samples)
        rows = mle.rows(samples, starts)
        # Both limits are sought at once, as two copies of the block.
        sign, twice = np.repeat([-1.0, 1.0], len(inside)), np.tile(np.arange(len(inside)), 2)
        region = None
        if self._survey:
            surveyed = self._survey(rows, top, peak, self._radius**2 / 2, starts, samples.failed)
            region = _Region(rows, peak, surveyed)
        rows, top, peak = rows.take(twice), top[:, twice], peak[twice]
        for k, penalised in enumerate(self._penalised):
            if penalised is None:
                continue
            origin, error = penalised.level(rows, top), se[k, inside[twice]]
            unit = (
                np.fmin(error / np.exp(origin), _LARGEST_LOG_UNIT)
                if penalised.logged
                else np.fmin(error, 1 + np.abs(origin))
            )
            unit *= sign
            far = far_levels(penalised, rows, top, unit)
            if region:
                end = self._checked(penalised, region, twice, top, unit, far)
            else:
                end = follow(penalised, rows, top, peak, unit, self._radius, far)[0]
            end = np.exp(end) if penalised.logged else end
            out[:, k, inside] = np.clip(end, *penalised.ends).reshape(2, -1)
        return out[0], out[1]

    def _checked(
        self,
        penalised: PenalisedLikelihood,
        region: _Region,
        owner: np.ndarray,
        top: np.ndarray,
        unit: np.ndarray,
        far: np.ndarray,
    ) -> np.ndarray:
        """The limits, on the furthest branch. `owner` has each one's row of the region."""
        (points, heights, in_doubt, _), floor = region.surveyed, region.peak - self._radius**2 / 2
        near, levels = heights > floor[:, None] - _NEAR, np.full(heights.shape, np.nan)
        levels[near] = penalised.trusted_level(
            region.rows.constants[:, near.nonzero()[0]], points[near].T
        )
        near &= ~np.isnan(levels)
        within = (near & (heights > floor[:, None] + _SHORTFALL))[owner]
        reach = np.where(within, levels[owner] / unit[:, None], -np.inf)
        furthest, ridges = reach.argmax(axis=1), region.surveyed.outermost(near)
        rows, peak, floor = region.rows.take(owner), region.peak[owner], floor[owner]
        each, end, last = np.arange(len(owner)), np.full(len(owner), np.nan), top.copy()

        def advance(
            at: np.ndarray, *starts: np.ndarray, sure: bool = True, bounded: bool = False
        ) -> None:
            """To the furthest limit that any of the `starts` leads to. If they are `sure` to lie
            beyond the limit so far, and lead to none, it is lost. If `bounded`, an infinite one
            is not believed."""
            own, further = rows.take(at), np.full(len(at), np.nan)
            way = np.empty_like(starts[0])
            for start in starts:
                limit, point = follow(
                    penalised, own, start, peak[at], unit[at], self._radius, far[:, at]
                )
                better = np.isnan(further) | ((limit - further) / unit[at] > 0)
                further[better], way[:, better] = limit[better], point[:, better]
            moved = ~((further - end[at]) / unit[at] < 0) & (sure | ~np.isnan(further))
            moved &= np.isfinite(further) | (not bounded)
            end[at[moved]], last[:, at[moved]] = further[moved], way[:, moved]

        # Far out, a local approximation can go astray and a support's end can meet the data.
        space = self._mle.space
        outermost, seen = points[owner, furthest].T, reach[each, furthest]
        direct = (seen > penalised.level(rows, top) / unit) & (penalised.exact and not space.ends)
        advance(each, np.where(direct, outermost, top))
        own_piece = np.where(_is_singular(space, last), unit * np.inf, end)
        if len(at := np.flatnonzero(direct & ~np.isinf(end) & (in_doubt[owner] | np.isnan(end)))):
            advance(at, top[:, at], sure=False)
        passed = ~direct & (seen > -np.inf) & ~(seen <= end / unit + _SHORTFALL)
        if len(at := np.flatnonzero(passed)):
            advance(at, outermost[:, at])
        unpassed = ~direct & ~passed & (seen > -np.inf) & np.isfinite(end) & in_doubt[owner]
        if not space.ends and len(at := np.flatnonzero(unpassed)):
            advance(at, outermost[:, at], sure=False, bounded=True)
        at = each
        for _ in range(_CHECKS):
            if not len(at := at[np.isfinite(end[at])]):
                break
            own, aim = rows.take(at), np.array([end[at], unit[at], np.zeros(len(at))])
            beyond = []
            surveyed = (part[owner[at]] for part in (points, heights, ridges, in_doubt))
            for found in penalised.rivals(own, last[:, at], aim, floor[at], *surveyed):
                # At the limit itself, along the branch's tangent.
                fall = WEIGHT * found.h**2 * (found.h < 0)
                height, moved = found.log_likelihood - fall, np.arcsinh([found.point, last[:, at]])
                known = np.ptp(moved, axis=0).max(axis=0) < _SAME_BRANCH
                margin = _SHORTFALL + known * (_TANGENT_ERROR + _TANGENT_SHARE * fall)
                higher = height > floor[at] + margin
                if higher.any():
                    higher &= ~np.isnan(penalised.trusted_level(own.constants, found.point))
                beyond.append(np.where(higher, found.point, np.nan))
            short = ~np.isnan(beyond).all(axis=(0, 1))
            if len(at := at[short]):
                before = end[at]
                advance(at, *(start[:, short] for start in beyond))
                at = at[(end[at] - before) / unit[at] > _SHORTFALL]
        end[at[np.isfinite(end[at])]] = np.nan
        end[(end / unit + _SHORTFALL < seen) & ~_is_singular(space, outermost)] = np.nan
        # A singularity counts only where the estimate's own piece of the region holds it.
        return np.where(_is_singular(space, last), own_piece, end)
