"""Bayes estimates, standard deviations and limits on one grid, each with its signs of error."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcstudy.losses import Loss
from mcstudy.methods.bayes.decision import least_risk
from mcstudy.methods.bayes.posterior import Request, from_moments
from mcstudy.numerics.quadrature import quantiles
from mcstudy.numerics.quadrature.grid import Grid
from mcstudy.numerics.quadrature.integrals import (
    Integral,
    integrate,
    integrate_exp,
    integrate_square,
)

# Estimates and limits are promised to 0.5%. The ripple bounds the error even across a jump.
RIPPLE = 2e-3
_MOST_RIPPLE = 0.2  # with more, a peak may be falling between the nodes
_SD_RIPPLE = 1e-2  # of a variance, so half that of its root
_QUANTILE_ERROR = 1.5e-3  # of the value
_REFINED = 0.3  # a step
_SPREAD_ERROR = 5e-3  # of the interval's width, which binds in a large sample
_NEAR_ZERO = 0.02  # a limit nearer to 0 than this share of the width is judged as if it were there
_NEAR_END = 1e-3  # the same for the HPD limits of a positive estimand, which may be its end
_ABSURD = 92.0  # past 1e40 or 1e-40, it is the log of a quantile that must be right
_AT_EDGE = 1e-5  # an integrand with a greater share at the grid's depth is followed further
_AT_LIMIT = 1e-3  # and with a greater share where a line was cut short, it is in doubt
_MATTERS = 11.0  # in logs: weights that rise at a limit from lower than this stay negligible
_DIVERGENT = 0.1  # an integrand that has stopped falling has a share of 1/3 or more at the end
_LARGE = 40.0  # the log of a number beside which 1 is lost
_UNDEFINED = 1e-5  # of the posterior, where an estimand may be NaN, as a log is below 0


@dataclass
class Found:
    value: np.ndarray  # (columns, rows)
    error: np.ndarray  # (levels, rows), in units of its tolerance
    unfinished: np.ndarray  # the integrand has not died out where the grid ends
    divergent: np.ndarray  # nor is it falling there


def is_cut_short(grid: Grid, mass: Integral) -> np.ndarray:
    """Whether the posterior may have weight where the likelihood cannot be computed."""
    return (mass.at_limit > _AT_LIMIT) | (grid.rising > -_MATTERS).any(axis=(1, 2))


class OnGrid:
    """An estimand's values `g` at the nodes."""

    def __init__(self, grid: Grid, mass: Integral, g: np.ndarray, log_g: np.ndarray) -> None:
        self._grid, self._mass, self._g, self._log_g = grid, mass, g, log_g
        self._centre = np.nan_to_num(g[grid.heaviest], posinf=0.0, neginf=0.0)

    def estimate(self, request: Request, wanted: np.ndarray) -> Found:
        loss = request.loss
        if loss.powers == (1, 0):
            return self.mean
        if loss.powers:
            a, b = (self._log_moment(power) for power in loss.powers)
            return Found(
                from_moments(loss.powers, a.value, b.value),
                np.maximum(a.error, b.error),
                a.unfinished | b.unfinished,
                a.divergent | b.divergent,
            )
        if loss.kind == "absolute":
            value, error = quantiles.quantiles(
                self._grid, self._g, self._log_g, wanted, [0.16, 0.84, 0.5]
            )
            return self._quantiles(value[2:], error[2:], 2 * (value[1] - value[0]), 0.0, 0.5)
        return self._linex(loss.parameter) if loss.kind == "linex" else self._by_formula(loss)

    @cached_property
    def mean(self) -> Found:
        found, sign = self._expectation(integrate(self._grid, self._g))
        return replace(found, value=sign * np.exp(found.value))

    def se(self, request: Request, wanted: np.ndarray) -> Found:
        mean = self.mean.value[0]
        centre = np.where(np.isfinite(mean), mean, self._centre)
        unit = np.where(centre == 0, 1, np.abs(centre))  # so that the square stays in the doubles
        square = integrate_square(self._grid, self._g, centre, unit)
        found, _ = self._expectation(square, _SD_RIPPLE)
        return replace(found, value=unit * np.exp(found.value / 2))

    def limits(self, request: Request, wanted: np.ndarray) -> Found:
        given, tail = (self._grid, self._g, self._log_g, wanted), (1 - request.level) / 2
        if request.interval == "hpd":
            value, error = quantiles.shortest(*given, request.level)
        else:
            value, error = quantiles.quantiles(*given, [tail, 1 - tail])
        floor = _NEAR_END if request.interval == "hpd" else 0.0
        return self._quantiles(value, error, value[1] - value[0], floor, tail)

    def _quantiles(
        self, value: np.ndarray, error: np.ndarray, width: np.ndarray, floor: float, tail: float
    ) -> Found:
        grid = self._grid
        signed = self._anywhere(self._g < 0)
        finite = np.where(np.isfinite(width), width, 0)
        least = np.where(signed, _NEAR_ZERO * finite, floor * np.minimum(finite, abs(self._centre)))
        size = np.abs(np.log(np.abs(value)))
        slack = np.where(size > _ABSURD, size, 1)
        # A grid that needed refining has a long tail, where the error falls slowly.
        tolerance = _QUANTILE_ERROR * np.where(grid.step.max(axis=1) < _REFINED, 0.6, 1)
        allowed = tolerance * np.maximum(np.abs(value), least) * slack
        allowed = np.fmin(allowed, _SPREAD_ERROR * width * slack)
        # Limits that agree to rounding, as a reliability of 1 - 1e-15 does, are settled.
        excess = np.where(error > 1e-12 * np.abs(value), error / allowed, 0).max(axis=0)
        # The error in a tail's probability is about the ripple^1.5. A long tail magnifies it.
        reach = np.where(signed | (floor > 0), 0, np.abs(np.log(value / self._centre)) / slack)
        gain = np.minimum(np.where(np.isfinite(reach), reach, 0).max(axis=0), _ABSURD) / tail
        rough = gain * self._mass.ripple**1.5 / (4 * _QUANTILE_ERROR)
        errors = np.maximum(np.maximum(excess, rough), self._mass.ripple / RIPPLE)
        no = np.zeros(len(grid.rows), bool)
        return Found(value, errors, no, no)

    def _expectation(self, found: Integral, ripple: float = RIPPLE) -> tuple[Found, np.ndarray]:
        """log E|f|, which is inf if it diverges, and E[f] / E|f|."""
        mass = self._mass
        # Where the posterior itself is cut short, so is every integrand, and the status says so.
        at_limit = np.where(is_cut_short(self._grid, mass), 0, found.at_limit)
        piled_up = at_limit > np.clip(10 * mass.at_limit, _AT_EDGE, _AT_LIMIT)
        defined = found.undefined <= _UNDEFINED * np.exp(mass.log_size)
        divergent = (found.at_edge + at_limit > _DIVERGENT) | (found.log_size == np.inf)
        log = np.where(divergent, np.inf, found.log_size - mass.log_size)
        one_way = np.where(np.abs(found.outer_sign) > 0.999, np.sign(found.outer_sign), np.nan)
        return Found(
            np.where(defined, log, np.nan)[None],
            np.maximum(found.ripple / ripple, mass.ripple / RIPPLE) * defined,
            ((found.at_edge > _AT_EDGE * (ripple / RIPPLE) ** 2) | piled_up | divergent) & defined,
            divergent,
        ), np.where(divergent, one_way, found.sign)

    def _anywhere(self, holds: np.ndarray) -> np.ndarray:
        """For each sample, whether it holds at some node."""
        return np.logical_or.reduceat(np.append(holds, False), self._grid.starts[:-1])

    def _log_moment(self, power: float) -> Found:
        found = integrate_exp(self._grid, power * self._log_g) if power else self._mass
        return self._expectation(found)[0]

    def _linex(self, a: float) -> Found:
        """Through E[exp(-a gap) - 1], which keeps its digits in any unit."""
        x = -a * (self._g - self._grid.spread_out(self._centre))
        log_size = np.where(x > _LARGE, x, np.log(np.abs(np.expm1(x))))
        found, sign = self._expectation(integrate_exp(self._grid, log_size, x))
        log = np.where(found.value > _LARGE, found.value, np.log1p(sign * np.exp(found.value)))
        value = self._centre - log / a
        # The error of the log counts against a * estimate, which in a large unit is large.
        slack = np.clip(np.nan_to_num(np.abs(a * value[0])) / 2, 1, _MOST_RIPPLE / RIPPLE)
        error = np.maximum(found.error / slack, self._mass.ripple / RIPPLE)
        # A bounded integrand that has not died out is out of reach, not infinite.
        lost = found.divergent & ~self._anywhere(a * self._g < 0)
        value = np.where(lost, np.nan, value)
        return Found(value, error, found.unfinished, found.divergent & ~lost)

    def _by_formula(self, loss: Loss) -> Found:
        grid = self._grid
        estimate, is_root = least_risk(loss, self._g, grid.weight, grid.sizes, self._centre)
        slope = loss.slope(grid.spread_out(estimate), self._g)
        found, sign = self._expectation(integrate(grid, slope))
        value = np.where(is_root & (found.value < np.inf), estimate, np.nan)
        # A tail that pulls the estimate up without end makes it infinite, as for the mean.
        return replace(found, value=np.where(found.divergent & (sign < 0), np.inf, value))
