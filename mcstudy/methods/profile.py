"""Profile-likelihood intervals: the extremes of an estimand over the likelihood region.

Sequential quadratic steps follow the region's surface, for a whole block at once, in variables
scaled by the covariance at the maximum. So any estimand will do, not only a parameter.
"""

from collections.abc import Sequence

import numpy as np

from mcstudy.censoring.samples import Samples
from mcstudy.errors import InputError
from mcstudy.methods.base import Setting
from mcstudy.methods.estimands import Estimand
from mcstudy.methods.likelihood import newton_mle
from mcstudy.methods.maximiser import hessians, jet_size
from mcstudy.methods.wald import Limits, normal_limit
from mcstudy.numerics import newton
from mcstudy.numerics.packing import Rows

_ITERATIONS, _STEP = 200, 1e-4


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix * vector[:, None]).sum(axis=2)


def _sandwich(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """outer' inner outer."""
    half = (inner[:, :, :, None] * outer[:, None]).sum(axis=2)
    return (outer[:, :, :, None] * half[:, :, None]).sum(axis=1)


def _norm(vector: np.ndarray) -> np.ndarray:
    return np.sqrt((vector * vector).sum(axis=1, keepdims=True))


class Profile:
    def __init__(self, setting: Setting) -> None:
        self._mle, self._radius = newton_mle(setting), normal_limit(setting.level)
        self._space = self._mle.space
        if self._space.thresholds:
            raise InputError(
                f"the likelihood ratio is not chi-square when {' and '.join(self._space.thresholds)} "
                'is an end of the support: use interval = "exact" or "bootstrap-t", or make it known'
            )

    def limits(self, samples: Samples, estimands: Sequence[Estimand]) -> Limits:
        rows, found = self._mle.search(samples)
        inside = np.flatnonzero(found.outcome == newton.CONVERGED)
        out = np.full((2, len(estimands), len(samples)), np.nan)
        top = (
            found.point.T[inside],
            np.moveaxis(found.root, -1, 0)[inside].copy(),
            found.value[inside],
        )
        for k, estimand in enumerate(estimands):
            for side, sign in enumerate((-1, 1)):
                if len(inside) and not estimand.pointwise:
                    out[side, k, inside] = sign * self._greatest(
                        estimand, sign, rows.take(inside), *top
                    )
        return out[0], out[1]

    def _local(
        self, estimand: Estimand, sign: int, rows: Rows, u: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The signed estimand, its gradient and its Hessian, by differences."""
        p = u.shape[1]
        eye = _STEP * np.eye(p)
        both = (eye[:, None] + eye).reshape(-1, p)
        points = u.T[:, :, None] + np.vstack([np.zeros(p), eye, -eye, both, -both]).T[:, None]
        values = sign * estimand(self._space.values(points, rows.constants))
        here, ahead, behind, pairs = np.split(values, [1, 1 + p, 1 + 2 * p], axis=1)
        straight = ahead + behind - 2 * here
        diagonal = (pairs[:, : p * p] + pairs[:, p * p :] - 2 * here).reshape(-1, p, p)
        curvature = (diagonal - straight[:, None] - straight[:, :, None]) / (2 * _STEP**2)
        return here[:, 0], (ahead - behind) / (2 * _STEP), curvature

    def _greatest(
        self,
        estimand: Estimand,
        sign: int,
        rows: Rows,
        top: np.ndarray,
        root: np.ndarray,
        peak: np.ndarray,
    ) -> np.ndarray:
        count, p = top.shape
        turned = root.transpose(0, 2, 1).copy()
        last, slope, _ = self._local(estimand, sign, rows, top)
        slope = _times(turned, slope)
        se = _norm(slope)[:, 0]
        base, step = top.copy(), _times(root, self._radius * slope / se[:, None])
        reach, miss = np.full(count, 2.0), np.full(count, self._radius)
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 2)
        result, at = np.full(count, np.nan), np.flatnonzero(se > 0)
        bounds = np.minimum(self._space.limits, 300)
        for _ in range(_ITERATIONS):
            if not len(at):
                break
            u, own = np.clip(base[at] + step[at], -bounds, bounds), rows.take(at)
            jets = newton.evaluate(self._mle.objective.jet.address, jet_size(p), own, u.T)
            value, slope, curvature = self._local(estimand, sign, own, u)
            excess = np.sqrt(2 * np.maximum(peak[at] - jets[:, 0], 1e-12)) - self._radius
            sound = np.isfinite(jets).all(axis=1) & np.isfinite(curvature).all(axis=(1, 2))
            sound &= excess < np.maximum(miss[at], 0) + 0.5
            # Still inside the region, with the estimand at its limit or growing without one.
            level = sound & (np.abs(value - last[at]) < 1e-9 * se[at]) & (excess < 1e-6)
            far = np.abs(u).max(axis=1) > 8
            done = level & ((excess > -1e-6) | far)
            away = (np.abs(u) >= bounds).any(axis=1) | (value > 1e150)
            endless = (
                ~done
                & away
                & (excess < 0.5)
                & (value > last[at] + 1e-3 * se[at])
                & (np.abs(value) > np.abs(last[at]))
            )
            result[at[done]], result[at[endless]] = value[done], np.inf
            step[at[~sound]] *= 0.3
            reach[at] = np.where(sound, np.minimum(1.5 * reach[at], 4), 0.3 * reach[at])
            go = sound & ~done & ~endless
            moved = at[go]
            base[moved], last[moved], miss[moved] = u[go], value[go], excess[go]
            likelihood = (
                _times(turned[moved], jets[go, 1 : 1 + p]),
                _sandwich(root[moved], hessians(jets[go], p)),
            )
            aim = _times(turned[moved], slope[go]), _sandwich(root[moved], curvature[go])
            proposed = _times(
                root[moved], _along_surface(excess[go], self._radius, *likelihood, *aim)
            )
            step[moved] = (
                proposed / np.maximum(1, np.abs(proposed).max(axis=1) / reach[moved])[:, None]
            )
            at = at[~done & ~endless & (reach[at] > 1e-9)]
        return result


def _along_surface(
    excess: np.ndarray,
    radius: float,
    gradient: np.ndarray,
    hessian: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> np.ndarray:
    """Newton's step to the surface, in the root of the deviance, plus one along it."""
    steepness, speed = _norm(gradient) + 1e-150, _norm(slope) + 1e-300
    normal = gradient / steepness
    to_surface = normal * (excess * (excess + radius))[:, None] / steepness
    lagrangian = curvature / speed[:, :, None] + hessian / steepness[:, :, None]
    outer = normal[:, :, None] * normal[:, None]
    tangent = np.eye(gradient.shape[1]) - outer
    # Far from the surface the normal step is long, and no guide to the one along it.
    nearby = to_surface / np.maximum(1, _norm(to_surface))
    pull = _times(tangent, slope / speed + _times(lagrangian, nearby))
    sizes, directions = np.linalg.eigh(np.nan_to_num(outer - _sandwich(tangent, lagrangian)))
    along = _times(
        directions, _times(directions.transpose(0, 2, 1).copy(), pull) / (np.abs(sizes) + 1e-9)
    )
    return to_surface + along
