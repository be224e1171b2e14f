"""Profile-likelihood intervals for any estimand.

Let h be the estimand (its log, if it is positive) in standard errors from its estimate. Whatever
maximises the log-likelihood less a spring, STIFFNESS (h - anchor)^2 / 2, lies on the profile, and
the spring's pull is the profile's slope there. So the compiled optimiser traces the profile,
nuisance parameters on their boundaries included, while Newton's method moves the anchor.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from mcstudy.censoring.samples import Samples
from mcstudy.errors import InputError
from mcstudy.families.domains import POSITIVE
from mcstudy.methods.base import Setting
from mcstudy.methods.coordinates import Coordinates
from mcstudy.methods.estimands import Estimand
from mcstudy.methods.likelihood import likelihood_terms, newton_mle
from mcstudy.methods.maximiser import Maximiser
from mcstudy.methods.wald import Limits, normal_limit
from mcstudy.numerics import functions as fn
from mcstudy.numerics import newton
from mcstudy.numerics.expr import ONE, Expr, symbol, total
from mcstudy.numerics.packing import Rows
from mcstudy.numerics.sums import Sum

_STIFFNESS, _ITERATIONS = 25.0, 80
_ORIGIN, _UNIT, _ANCHOR = symbol("#origin"), symbol("#unit"), symbol("#anchor")


@cache
def _programs(space: Coordinates, unseen: bool, level: Expr, names: tuple[str, ...]) -> list[Sum]:
    stretch = fn.hold((space.express(level) - _ORIGIN) / _UNIT - _ANCHOR)
    more, terms = [_ORIGIN, _UNIT, _ANCHOR, *map(symbol, names)], likelihood_terms(space, unseen)
    return [
        space.program(terms, jet, -0.5 * _STIFFNESS * stretch * stretch, more)
        for jet in (False, True)
    ]


class _Gauge:
    """An estimand as the spring sees it. Without a closed form, its tangent plane stands in."""

    def __init__(self, space: Coordinates, unseen: bool, estimand: Estimand) -> None:
        self._space, self._estimand, e = space, estimand, estimand.expression
        self.logged, self.ends, self.exact = e.low >= 0, (e.low, e.high), estimand.closed
        self._in_logs = [domain == POSITIVE for domain in space.domains.values()]
        level, names = fn.log(e) if self.logged else e, tuple(estimand.constants)
        if not estimand.closed:
            names = tuple(f"#slope{j}" for j in range(len(space.free) + 1))
            own = [space.family.symbols[name] for name in space.free]
            features = [
                fn.log(s) if logged else s for s, logged in zip(own, self._in_logs, strict=True)
            ]
            level = total(
                (1.0, symbol(n) * f) for n, f in zip(names, [*features, ONE], strict=True)
            )
        self.programs = _programs(space, unseen, level, names)

    def level(self, values: dict[str, np.ndarray]) -> np.ndarray:
        return np.log(self._estimand(values)) if self.logged else self._estimand(values)

    def constants(self, values: dict[str, np.ndarray]) -> list[np.ndarray]:
        here = self.level(values)
        if self._estimand.closed:
            return [np.full(len(here), value) for value in self._estimand.constants.values()]
        slopes = []
        for (name, domain), logged in zip(self._space.domains.items(), self._in_logs, strict=True):
            value = values[name]
            step = 1e-5 * np.minimum(
                np.minimum(value - domain.low, domain.high - value), np.abs(value) + 1e-3
            )
            rise = self.level(values | {name: value + step}) - self.level(
                values | {name: value - step}
            )
            slopes.append(rise / (2 * step) * (value if logged else 1))
            here = here - slopes[-1] * (np.log(value) if logged else value)
        return [*slopes, here]


class Profile:
    def __init__(self, setting: Setting, estimands: Sequence[Estimand]) -> None:
        self._mle: Maximiser = newton_mle(setting)
        self._space, self._radius = self._mle.space, normal_limit(setting.level)
        if self._space.thresholds:
            raise InputError(
                f"{' and '.join(self._space.thresholds)} is an end of the support, so the "
                'likelihood ratio is not chi-square: use "exact" or "bootstrap-t", or make it known'
            )
        unseen = setting.scheme.has_unseen
        self._gauges = [None if e.pointwise else _Gauge(self._space, unseen, e) for e in estimands]

    def limits(self, samples: Samples, se: np.ndarray) -> Limits:
        """The stretch around the estimate that the ratio does not reject; it may reach an edge."""
        rows, found = self._mle.search(samples)
        out = np.full((2, *se.shape), np.nan)
        if not len(inside := np.flatnonzero(found.outcome <= newton.LEVELLED)):
            return out[0], out[1]
        rows, top, peak = rows.take(inside), found.point[:, inside], found.value[inside]
        for k, gauge in enumerate(self._gauges):
            if gauge is None:
                continue
            origin = gauge.level(self._space.values(top, rows.constants))
            unit = (
                np.fmin(se[k, inside] / np.exp(origin), 0.5)
                if gauge.logged
                else np.fmin(se[k, inside], 1 + np.abs(origin))
            )
            for side, sign in enumerate((-1, 1)):
                end = origin + sign * unit * self._reach(
                    gauge, rows, top, peak, origin, sign * unit
                )
                out[side, k, inside] = np.clip(np.exp(end) if gauge.logged else end, *gauge.ends)
        return out[0], out[1]

    def _pulled(
        self, gauge: _Gauge, rows: Rows, start: np.ndarray, spring: list[np.ndarray]
    ) -> np.ndarray:
        """The point where the spring comes to rest."""
        more = [*spring, *gauge.constants(self._space.values(start, rows.constants))]
        value, jet = (program.address for program in gauge.programs)
        search = newton.Search(value, jet, 0, tries=2, iterations=300, prefer_local=False)
        # From deep on a boundary, where nothing slopes, a search cannot find its way back.
        starts = np.stack([start.T, np.maximum(start.T, -5)], axis=1)
        starts[(start > -8).all(axis=0), 1] = np.nan
        sprung = rows._replace(constants=np.vstack([rows.constants, *more]))
        room = np.maximum(self._space.limits, 300)  # nuisance variables drift along level ridges
        found = newton.maximise(search, sprung, np.ascontiguousarray(starts), room)
        return np.where(found.outcome == newton.INFEASIBLE, np.nan, found.point)

    def _reach(
        self,
        gauge: _Gauge,
        rows: Rows,
        top: np.ndarray,
        peak: np.ndarray,
        origin: np.ndarray,
        unit: np.ndarray,
    ) -> np.ndarray:
        """The h at which the root of the deviance is the normal quantile; inf if it never is."""
        count, radius = len(peak), self._radius
        result, anchor = np.full(count, np.nan), np.full(count, radius)
        within, beyond, last = np.zeros(count), np.full(count, math.inf), np.zeros(count)
        start, at = top.copy(), np.flatnonzero(np.isfinite(origin))
        for _ in range(_ITERATIONS):
            if not len(at):
                break
            own, t = rows.take(at), anchor[at]
            point = self._pulled(gauge, own, start[:, at], [origin[at], unit[at], t])
            for _ in range(0 if gauge.exact else 4):
                point = self._pulled(gauge, own, point, [origin[at], unit[at], t])
            h = (gauge.level(self._space.values(point, own.constants)) - origin[at]) / unit[at]
            height = newton.evaluate(self._mle.objective.value.address, 1, own, point)[:, 0]
            root, pull = np.sqrt(2 * np.maximum(peak[at] - height, 0)), _STIFFNESS * (t - h)
            aim, inner = h + (radius - root) * root / pull, root < radius
            crossed = (np.abs(root - radius) < 1e-5) & (pull > 0)
            # Still inside, and either held at an end of its range or far beyond any scale.
            held = inner & (t - h > 1) & (np.abs(h - last[at]) < 1e-6) & (beyond[at] == math.inf)
            endless = inner & (h * np.abs(unit[at]) > 20 if gauge.logged else h > 1e7)
            result[at] = np.select([crossed, endless, held], [aim, math.inf, h + 1e-6], np.nan)
            within[at], beyond[at] = np.where(inner, t, within[at]), np.where(inner, beyond[at], t)
            start[:, at[inner]], last[at] = point[:, inner], h
            low, high = within[at], np.minimum(beyond[at], 1.6 * within[at] + 2)
            proposed = aim + pull * radius / root / _STIFFNESS
            otherwise = np.where(beyond[at] < math.inf, (low + high) / 2, high)
            anchor[at] = np.where((proposed > low) & (proposed < high), proposed, otherwise)
            at = at[~(crossed | endless | held) & (high - low > 1e-9)]
        return result
