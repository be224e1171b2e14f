"""The lifetime of a unit taken at random from unlike ones: S(x) is the mean of their S(x).

It gives a meaning to keys such as `censored` on a joint test, or with drawn covariates.
"""

from dataclasses import dataclass, field

import numpy as np

from mcstudy.families.family import Family

_LATEST = 1e300  # stands for never
_FINEST = 1e-30  # of the median: times nearer to 0 are not told apart
_BISECTIONS = 64  # of asinh(x / finest), which spans under 1,600: then x has 16 digits


@dataclass(frozen=True, eq=False)
class PooledLaw:
    """A LifetimeLaw whose parameters are its own, so it ignores any that it is given."""

    parts: list[tuple[Family, np.ndarray, float]]  # with rows of params, and their share together
    _times: dict[bytes, np.ndarray] = field(default_factory=dict)

    def cumulative_hazard(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        sf, cdf = np.zeros((2, x.size))
        for family, own, share in self.parts:
            hazard = family.cumulative_hazard(own, np.tile(x.ravel(), (len(own), 1)))
            sf += share * np.exp(-hazard).mean(axis=0)
            cdf -= share * np.expm1(-hazard).mean(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(cdf < 0.5, -np.log1p(-cdf), -np.log(sf)).reshape(x.shape)

    def time_at(self, params: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """By bisection. A search for a censoring law asks for the same times again and again."""
        if (key := hazard.tobytes()) not in self._times:
            family, own, _ = self.parts[0]
            finest = _FINEST * (abs(family.time_at(own[:1], np.array([[1e-3]]))[0, 0]) or 1.0)
            reach = np.log(_LATEST) - max(np.log(finest), 0.0)
            low, high = np.full(hazard.shape, -reach), np.full(hazard.shape, reach)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                early = self.cumulative_hazard(params, finest * np.sinh(middle)) < hazard
                low, high = np.where(early, middle, low), np.where(early, high, middle)
            self._times[key] = np.where(high < reach, finest * np.sinh(high), np.inf)
        return self._times[key].reshape(hazard.shape)

    def time_and_log_at(
        self, params: np.ndarray, hazard: np.ndarray, room: np.ndarray | None = None
    ) -> tuple[np.ndarray, None]:
        return self.time_at(params, hazard), None

    def support(self, params: np.ndarray) -> np.ndarray:
        ends = np.hstack([family.support(own) for family, own, _ in self.parts])
        return np.array([[ends[0].min()], [ends[1].max()]])
