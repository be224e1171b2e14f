"""Profile-likelihood intervals for any estimand: Newton's method moves a spring's anchor."""

import math
from collections.abc import Sequence

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.errors import InputError
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.estimators.starts import Starts
from mcstudy.methods.intervals.penalty import STIFFNESS, PenalisedLikelihood
from mcstudy.methods.intervals.wald import Limits, normal_limit
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise import newton
from mcstudy.sampling.samples import Samples

_ITERATIONS, _STIFFENINGS = 60, 5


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
        self._springs = [
            None if e.pointwise else PenalisedLikelihood(self._mle, sections, e) for e in estimands
        ]
        # Ridges and stand-ins take thousands of short calls, at which threads queue for the GIL.
        numerical = any(spring and not spring.exact for spring in self._springs)
        self.in_python = numerical or len(self._mle.space.free) > 2

    def limits(self, samples: Samples, se: np.ndarray) -> Limits:
        """The stretch around the estimate that the ratio does not reject; it may reach an edge."""
        rows, found = self._mle.search(samples)
        out = np.full((2, *se.shape), np.nan)
        if not len(inside := np.flatnonzero(found.outcome <= newton.LEVELLED)):
            return out[0], out[1]
        rows, top, peak = rows.take(inside), found.point[:, inside], found.value[inside]
        others = self._other_starts(samples.take(inside)) if len(top) > 2 else None
        for k, spring in enumerate(self._springs):
            if spring is None:
                continue
            origin = spring.level(rows, top)
            unit = (
                np.fmin(se[k, inside] / np.exp(origin), 0.5)
                if spring.logged
                else np.fmin(se[k, inside], 1 + np.abs(origin))
            )
            for side, sign in enumerate((-1, 1)):
                end = self._end(spring, rows, top, peak, sign * unit, others)
                out[side, k, inside] = np.clip(np.exp(end) if spring.logged else end, *spring.ends)
        return out[0], out[1]

    def _other_starts(self, samples: Samples) -> np.ndarray:
        starts = Starts(self._mle.space, self._mle.known, samples).far_and_wide()
        return np.broadcast_to(starts, (len(samples), *starts.shape[1:]))

    def _end(
        self,
        spring: PenalisedLikelihood,
        rows: Rows,
        top: np.ndarray,
        peak: np.ndarray,
        unit: np.ndarray,
        others: np.ndarray | None,
    ) -> np.ndarray:
        """One limit. The nuisance parameters may have a higher maximum there than the one that
        was followed from the `top`; if a search from the `others` finds it, that is followed."""
        end, last = self._follow(spring, rows, top, peak, unit)
        if others is None or not len(at := np.flatnonzero(np.isfinite(end))):
            return end
        own, setting = rows.take(at), np.array([end[at], unit[at], np.zeros(len(at))])
        point = spring.look_elsewhere(own, last[:, at], setting, others[at])
        floor = peak[at] - self._radius**2 / 2
        rest = spring.pull(own, point, setting, floor)
        at_limit = rest.height + STIFFNESS * (setting[2] - rest.h) * rest.h  # along the tangent
        if (better := (rest.height > floor) & (at_limit > floor + 2e-3)).any():
            at, point = at[better], rest.point[:, better]
            further = self._follow(spring, rows.take(at), point, peak[at], unit[at])[0]
            end[at] = np.where((further - end[at]) / unit[at] < 0, end[at], further)
        return end

    def _follow(
        self,
        spring: PenalisedLikelihood,
        rows: Rows,
        start: np.ndarray,
        peak: np.ndarray,
        unit: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The limit, and the last point short of it. A spring jumps over a stretch where the
        profile is convex; a stiffer one then goes on from before the jump."""
        start, unit, origin = start.copy(), unit.copy(), spring.level(rows, start)
        end, at = np.full(len(peak), np.nan), np.flatnonzero(np.isfinite(origin))
        for turn in range(_STIFFENINGS):
            if not len(at):
                break
            own = rows.take(at)
            if turn:
                origin[at], unit[at] = spring.level(own, start[:, at]), unit[at] / 10
            h, start[:, at] = self._reach(
                spring, own, start[:, at], peak[at], origin[at], unit[at], in_errors=turn == 0
            )
            end[at] = origin[at] + unit[at] * h
            at = at[np.isnan(h)]
        return end, start

    def _reach(
        self,
        spring: PenalisedLikelihood,
        rows: Rows,
        start: np.ndarray,
        peak: np.ndarray,
        origin: np.ndarray,
        unit: np.ndarray,
        in_errors: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The h at which the root of the deviance is the normal quantile (inf if it never is, NaN
        if it was not found), and the last point short of it. `in_errors`: a unit is about one
        standard error."""
        count, radius = len(peak), self._radius
        result, anchor = np.full(count, np.nan), np.full(count, radius)
        within, beyond, last = np.zeros(count), np.full(count, math.inf), np.zeros(count)
        stride, levelled, at = np.full(count, math.inf), np.zeros(count, bool), np.arange(count)
        # An estimate on a boundary has a long level way to go before the profile begins.
        inland = (spring.level(rows, np.clip(start, -5, 5)) - origin) * np.sign(unit)
        far = 20 + np.fmin(np.fmax(inland, 0), 200)
        for _ in range(_ITERATIONS):
            t, setting = anchor[at], np.array([origin[at], unit[at], anchor[at]])
            point, h, height, settled, walled = spring.pull(
                rows.take(at), start[:, at], setting, peak[at] - radius**2 / 2
            )
            root, pull = np.sqrt(2 * np.maximum(peak[at] - height, 0)), STIFFNESS * (t - h)
            aim, inner = h + (radius - root) * root / pull, root < radius
            tolerance = np.where(settled, 1e-5 if spring.exact else 3e-4, 2e-3)
            crossed = (np.abs(root - radius) < tolerance) & (pull > 0)
            # Still inside, and either held at an end of its range or far beyond any scale.
            held = inner & (t - h > 1) & (np.abs(h - last[at]) < 1e-6) & (beyond[at] == math.inf)
            endless = inner & (h * np.abs(unit[at]) > far[at] if spring.logged else h > 1e7)
            # A level profile that rises only at a wall has no limit.
            endless |= (
                in_errors & levelled[at] & walled & (inner | crossed | (t < within[at] + 0.5))
            )
            result[at] = np.select([endless, crossed, held], [math.inf, aim, h + 1e-6], np.nan)
            levelled[at] = np.where(inner & settled, (h > 3) & (pull < 0.15), levelled[at])
            within[at], beyond[at] = np.where(inner, t, within[at]), np.where(inner, beyond[at], t)
            start[:, at[inner]], last[at] = point[:, inner], h
            low, high = within[at], np.minimum(beyond[at], 1.6 * within[at] + 2)
            proposed, bracketed = aim + pull * radius / root / STIFFNESS, beyond[at] < math.inf
            trusted = (proposed > low) & (proposed < high)
            trusted &= ~bracketed | (np.abs(proposed - t) < 0.7 * stride[at])
            anchor[at] = np.select([trusted, bracketed], [proposed, (low + high) / 2], high)
            stride[at] = np.where(bracketed, np.abs(anchor[at] - t), math.inf)
            if not len(at := at[np.isnan(result[at]) & (high - low > 1e-5 * high)]):
                break
        return result, start
