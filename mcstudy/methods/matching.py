"""Estimators that match quantiles or moments, by Levenberg-Marquardt steps on a whole block."""

import math
from collections.abc import Callable

import numpy as np

from mcstudy.censoring.samples import Samples
from mcstudy.errors import InputError
from mcstudy.families.integrals import diverges, log_quantiles, nodes
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed, status_where
from mcstudy.methods.distances import mean_ranks
from mcstudy.methods.likelihood import newton_mle
from mcstudy.methods.starts import NEAR, Landmarks, grid
from mcstudy.records import Status

# From the parameters (rows, P) of some of the block's rows, given second, to (rows, residuals).
Residuals = Callable[[np.ndarray, np.ndarray], np.ndarray]
_STEP, _ITERATIONS, _ROWS_AT_ONCE = 1e-5, 150, 512
_FAR = 12.0  # a variable beyond this is running away


class _Matching(Estimator):
    solves_equations = True  # so a least-squares compromise is no estimate

    def __init__(self, setting: Setting) -> None:
        self._setting, self._mle = setting, newton_mle(setting)
        space = self._space = self._mle.space
        shifter = space.shifter.name if space.shifter else ""
        alone = space.absolute and len(space.free) == 1
        # The variable that carries the unit of time.
        self._of_any_size = np.array([alone or name == shifter for name in space.free])
        others = {shifter, space.stretcher, *space.thresholds}
        self._has_edge = np.array(
            [name not in others and math.isfinite(d.low) for name, d in space.domains.items()]
        ) & (not alone and not self.solves_equations)

    def residuals(self, samples: Samples) -> Residuals:
        raise NotImplementedError

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        samples = samples.one_by_one()
        parts = [
            self._fit(samples.take(slice(at, at + _ROWS_AT_ONCE)))
            for at in range(0, len(samples), _ROWS_AT_ONCE)
        ]
        values, status = (np.concatenate(group, axis=-1) for group in zip(*parts, strict=True))
        free = dict(zip(self._space.free, blank_failed(values, status), strict=True))
        return Fit(self._setting.known | free, status)

    def _fit(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        space, family, residuals = self._space, self._setting.family, self.residuals(samples)
        rows, found = self._mle.search(samples)
        constants = rows.constants.copy()
        # Matching may put a threshold inside the data, so let it pass the first or last time.
        for name in space.thresholds:
            is_lower = family.symbols[name] == family.law.lower
            constants[2 if is_lower else 3] = rows.constants[3 if is_lower else 2]
            found.point[space.free.index(name)] = 0.1

        def values(u: np.ndarray, chosen: np.ndarray) -> dict[str, np.ndarray]:
            """An infinite variable puts its parameter at the end of its range."""
            return space.values(u.T, constants[:, chosen])

        def misfit(u: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            return residuals(family.matrix(values(u, chosen)), chosen)

        def look_again(chosen: np.ndarray, start: np.ndarray, slack: float) -> None:
            second = _descend(misfit, start, chosen, space.limits)
            better = second[1] < cost[chosen] * (1 + slack)
            for whole, part in zip((u, cost, moving), second, strict=True):
                whole[chosen[better]] = part[better]

        every, enough = np.arange(len(samples)), samples.distinct_failures >= len(space.free)
        u, cost, moving = _descend(misfit, np.clip(found.point.T, -_FAR, _FAR), every, space.limits)
        if len(again := np.flatnonzero(enough & ~self._solved(u, cost, moving))):
            look_again(again, self._best_start(misfit, samples.take(again), again), 0)
        leaving = (u < -_FAR) & self._has_edge
        if len(again := np.flatnonzero(enough & leaving.any(axis=1))):
            look_again(again, np.where(leaving, -np.inf, u)[again], 1e-9)
        solved = self._solved(u, cost, moving)
        lost = moving & (np.abs(u).max(axis=1) < _FAR / 2)
        status = np.select(
            [~enough, solved & np.isinf(u).any(axis=1), solved, lost],
            [Status.UNDEFINED, Status.BOUNDARY, Status.OK, Status.NOT_CONVERGED],
            Status.UNDEFINED if self.solves_equations else Status.NO_MAXIMUM,
        )
        ended = values(u, every)
        return np.array([ended[name] for name in space.free]), status.astype(np.int8)

    def _solved(self, u: np.ndarray, cost: np.ndarray, moving: np.ndarray) -> np.ndarray:
        if self.solves_equations:
            return ~moving & (cost < 1e-16)
        inside = (np.abs(u) < _FAR) | np.isinf(u) | self._of_any_size
        return ~moving & np.isfinite(cost) & inside.all(axis=1)

    def _best_start(self, misfit: Residuals, samples: Samples, chosen: np.ndarray) -> np.ndarray:
        p = len(self._space.free)
        own = Landmarks(self._space, self._setting.known, samples).starts()
        candidates = [*np.moveaxis(own, 1, 0)[:49], *grid(p, NEAR[:5])[:125, None]]
        points = np.array([np.broadcast_to(u, (len(chosen), p)) for u in candidates])
        costs = np.array([_cost(misfit(u, chosen)) for u in points])
        return points[costs.argmin(axis=0), np.arange(len(chosen))]


def _cost(residuals: np.ndarray) -> np.ndarray:
    return np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf, posinf=np.inf)


def _damped_step(slopes: np.ndarray, residuals: np.ndarray, damping: np.ndarray) -> np.ndarray:
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0).clip(-1e100, 1e100)
    normal = (slopes[:, :, None] * slopes[:, None]).sum(axis=3)
    floor = 1e-13 * normal.max(axis=(1, 2), keepdims=True) + 1e-300
    normal += np.eye(slopes.shape[1]) * (damping[:, None, None] * normal + floor)
    gradient = (slopes * residuals[:, None]).sum(axis=2, keepdims=True)
    return -np.linalg.solve(normal, gradient)[:, :, 0]


def _descend(
    misfit: Residuals, u: np.ndarray, rows: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The points reached, their sums of squares, and which were still moving at the end."""
    u, eye = u.copy(), np.eye(u.shape[1])
    residuals = misfit(u, rows)
    cost, damping = _cost(residuals), np.full(len(u), 1e-4)
    moving = np.isfinite(cost)
    for _ in range(_ITERATIONS):
        if not len(at := np.flatnonzero(moving)):
            break
        ahead, behind = (
            np.stack([misfit(u[at] + h * e, rows[at]) for e in eye], axis=1)
            for h in (_STEP, -_STEP)
        )
        step = _damped_step((ahead - behind) / (2 * _STEP), residuals[at], damping[at])
        length = np.abs(step).max(axis=1)
        trial = np.clip(u[at] + step / np.maximum(1, length / 2)[:, None], -limits, limits)
        trial = np.where(np.isinf(u[at]), u[at], trial)
        reached = misfit(trial, rows[at])
        better = _cost(reached) < cost[at]
        for whole, part in ((u, trial), (residuals, reached), (cost, _cost(reached))):
            whole[at[better]] = part[better]
        damping[at] *= np.where(better, 0.1, 20)
        moving[at] = length > 1e-9
    return u, cost, moving


class Percentiles(_Matching):
    """Least squares between the failure times and the quantiles at their mean ranks."""

    solves_equations = False

    def residuals(self, samples: Samples) -> Residuals:
        hazard = np.broadcast_to(-np.log1p(-mean_ranks(samples)), samples.time.shape)
        failed = np.broadcast_to(samples.failures > 0, samples.time.shape)
        unit = np.abs(samples.time).max(axis=1, keepdims=True)

        def gaps(params: np.ndarray, rows: np.ndarray) -> np.ndarray:
            quantiles = self._setting.family.time_at(params, hazard[rows])
            return np.where(failed[rows], quantiles - samples.time[rows], 0) / unit[rows]

        return gaps


class Moments(_Matching):
    """As many moments as there are free parameters, each with divisor n."""

    def __init__(self, setting: Setting) -> None:
        if not setting.scheme.complete:
            raise InputError(
                "it needs complete samples: under censoring use mle, mps, ls or percentile"
            )
        super().__init__(setting)

    def residuals(self, samples: Samples) -> Residuals:
        x, orders = samples.time, range(1, len(self._space.free) + 1)
        centre, unit = x.mean(axis=1, keepdims=True), x.std(axis=1, keepdims=True)
        unit = np.where(unit > 0, unit, np.abs(centre) if len(orders) == 1 else np.nan)
        wanted = np.arcsinh(self.of_sample((x - centre) / unit, orders))

        def gaps(params: np.ndarray, rows: np.ndarray) -> np.ndarray:
            signs, logs, slope = log_quantiles(self._setting.family, params, fine=False)
            # Far nodes overflow as numbers, so they stay logs until they are weighted.
            z = (signs * np.exp(np.minimum(logs, 500)) - centre[rows]) / unit[rows]
            log_z = np.log(np.abs(z)) + np.maximum(logs - 500, 0)
            return np.arcsinh(self.of_family(np.sign(z), log_z, slope, orders)) - wanted[rows]

        return gaps

    def of_sample(self, z: np.ndarray, orders: range) -> np.ndarray:
        return np.stack([(z**k).mean(axis=1) for k in orders], axis=1)

    def of_family(
        self, signs: np.ndarray, logs: np.ndarray, slope: np.ndarray, orders: range
    ) -> np.ndarray:
        found = [
            ((signs if k % 2 else 1) * np.exp(k * logs + nodes(False)[1])).sum(axis=1)
            for k in orders
        ]
        return np.where(diverges(orders[-1], slope)[:, None], np.inf, np.stack(found, axis=1))


def _legendre(order: int) -> list[int]:
    """The coefficients of the shifted Legendre polynomial of an L-moment."""
    r = order - 1
    return [(-1) ** (r - k) * math.comb(r, k) * math.comb(r + k, k) for k in range(order)]


def sample_l_moment(x: np.ndarray, order: int) -> np.ndarray:
    """The unbiased estimate, from each sorted row."""
    n = x.shape[1]
    ranks, factor, weights = np.arange(n), np.ones(n), np.zeros(n)
    for k, coefficient in enumerate(_legendre(order)):
        weights += coefficient * factor
        factor = factor * (ranks - k) / max(n - 1 - k, 1)
    return (x * weights).mean(axis=1)


class LMoments(Moments):
    def of_sample(self, z: np.ndarray, orders: range) -> np.ndarray:
        return np.stack([sample_l_moment(z, k) for k in orders], axis=1)

    def of_family(
        self, signs: np.ndarray, logs: np.ndarray, slope: np.ndarray, orders: range
    ) -> np.ndarray:
        hazard, log_weight = nodes(False)
        terms = signs * np.exp(logs + log_weight)
        found = [
            (terms * np.polyval(_legendre(k)[::-1], -np.expm1(-hazard))).sum(axis=1) for k in orders
        ]
        return np.where(diverges(1, slope)[:, None], np.inf, np.stack(found, axis=1))


class Menon(Estimator):
    """Weibull parameters from the mean and variance (divisor n - 1) of the log times."""

    def __init__(self, setting: Setting) -> None:
        if setting.family.identity != "weibull" or setting.known or not setting.scheme.complete:
            raise InputError("it needs complete samples and the weibull family, with nothing known")

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        logs = samples.one_by_one().log_time
        centre = logs.mean(axis=1)
        variance = ((logs - centre[:, None]) ** 2).sum(axis=1) / (logs.shape[1] - 1.0)
        shape = math.pi / np.sqrt(6 * variance)
        status = status_where(~np.isfinite(shape) | (logs[:, 0] == logs[:, -1]), Status.UNDEFINED)
        shape, scale = blank_failed(
            np.array([shape, np.exp(centre + np.euler_gamma / shape)]), status
        )
        return Fit({"shape": shape, "scale": scale}, status)
