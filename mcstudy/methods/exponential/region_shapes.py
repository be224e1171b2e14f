"""Joint confidence regions for the two-parameter exponential, as sets of two pivots.

With n units, m failures, the first at x1, and S the total time on test after it,
v = n (x1 - location) / scale is standard exponential and w = S / scale is gamma(m - 1),
independently. A region's area is S^2 / n times the integral of w^-3 over its set.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammainc, gammainccinv, gammaincinv

_OUTLINE_POINTS = 2001


class Shape:
    @property
    def unit_area(self) -> float:
        raise NotImplementedError

    def contains(self, v: np.ndarray, w: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """v and w around the edge."""
        raise NotImplementedError


def _polygon(*corners: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    sides = [
        np.linspace(a, b, _OUTLINE_POINTS)
        for a, b in zip(corners, [*corners[1:], corners[0]], strict=True)
    ]
    v, w = np.vstack(sides).T
    return v, w


@dataclass(frozen=True)
class Box(Shape):
    """The (Q, W) pivots: v < reach and low < w < high."""

    reach: float
    low: float
    high: float

    @property
    def unit_area(self) -> float:
        return self.reach * (self.low**-2 - self.high**-2) / 2

    def contains(self, v: np.ndarray, w: np.ndarray) -> np.ndarray:
        return (v >= 0) & (v < self.reach) & (w > self.low) & (w < self.high)

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        return _polygon(
            (0, self.low), (self.reach, self.low), (self.reach, self.high), (0, self.high)
        )


@dataclass(frozen=True)
class Wedge(Shape):
    """The (T1, T2) pivots: v / w < reach and low < v + w < high."""

    reach: float
    low: float
    high: float

    @property
    def unit_area(self) -> float:
        return (self.reach + self.reach**2 / 2) * (1 / self.low - 1 / self.high)

    def contains(self, v: np.ndarray, w: np.ndarray) -> np.ndarray:
        return (v >= 0) & (v < self.reach * w) & (v + w > self.low) & (v + w < self.high)

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = (end / (1 + self.reach) for end in (self.low, self.high))
        return _polygon(
            (0, self.low), (self.reach * low, low), (self.reach * high, high), (0, self.high)
        )


@dataclass(frozen=True)
class Contour(Shape):
    """(m + 1) log w - w - v is within `depth` of its peak: the smallest equivariant region."""

    m: int
    depth: float

    def height(self, w: np.ndarray | float) -> np.ndarray:
        k = self.m + 1
        return self.depth + k * np.log(w / k) - (w - k)

    @cached_property
    def ends(self) -> tuple[float, float]:
        k = self.m + 1
        drop = self.depth / k
        low, high = (
            brentq(lambda t: drop + t - math.expm1(t), 0, side * (2 + drop), xtol=1e-15)
            for side in (-1, 1)
        )
        return k * math.exp(low), k * math.exp(high)

    @property
    def probability(self) -> float:
        (low, high), k = self.ends, self.m + 1
        beyond = (
            math.exp(k * math.log(k) - k - self.depth - math.lgamma(self.m - 1))
            * (low**-2 - high**-2)
            / 2
        )
        return float(gammainc(self.m - 1, high) - gammainc(self.m - 1, low) - beyond)

    @cached_property
    def unit_area(self) -> float:
        return float(
            quad(
                lambda t: self.height(math.exp(t)) * math.exp(-2 * t), *np.log(self.ends), epsabs=0
            )[0]
        )

    def contains(self, v: np.ndarray, w: np.ndarray) -> np.ndarray:
        return (v >= 0) & (v < self.height(w))

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        w = np.geomspace(*self.ends, 2 * _OUTLINE_POINTS)
        return np.r_[np.maximum(self.height(w), 0), 0 * w], np.r_[w, w[::-1]]


def _gamma_limits(shape: float, probability: float, power: int | None) -> tuple[float, float]:
    """With equal tails; or, given `power`, those that make low^-power - high^-power least."""

    def ends(log_odds: float) -> tuple[float, float]:
        below, above = ((1 - probability) / (1 + math.exp(sign * log_odds)) for sign in (-1, 1))
        return float(gammaincinv(shape, below)), float(gammainccinv(shape, above))

    def imbalance(log_odds: float) -> float:
        low, high = ends(log_odds)
        return (shape + (power or 0)) * math.log(high / low) - (high - low)

    return ends(0.0 if power is None else brentq(imbalance, -5, 200, xtol=1e-13))


def _box(m: int, first: float, second: float, power: int | None) -> Shape:
    return Box(-math.log1p(-first), *_gamma_limits(m - 1, second, power))


def _wedge(m: int, first: float, second: float, power: int | None) -> Shape:
    return Wedge(math.expm1(-math.log1p(-first) / (m - 1)), *_gamma_limits(m, second, power))


def _optimal(build: Callable[..., Shape], m: int, level: float, power: int) -> Shape:
    def shared(share: float) -> Shape:
        return build(m, level**share, level ** (1 - share), power)

    best = minimize_scalar(
        lambda s: math.log(shared(s).unit_area), bounds=(1e-6, 1 - 1e-6), options={"xatol": 1e-11}
    )
    return shared(best.x)


@lru_cache(1024)
def shape_of(kind: str, m: int, level: float) -> Shape:
    if kind == "minimum-area":
        return Contour(
            m, brentq(lambda depth: Contour(m, depth).probability - level, 1e-4, 200, xtol=1e-13)
        )
    pivots, split = kind.split("-")
    build = _box if pivots == "qw" else _wedge
    if split == "optimal":
        return _optimal(build, m, level, 2 if pivots == "qw" else 1)
    return build(m, math.sqrt(level), math.sqrt(level), 1 if split == "partial" else None)
