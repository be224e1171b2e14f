"""One distribution of a family, with SciPy's names."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.families import integrals
from mcstudy.families.family import Family

_ROWS_AT_ONCE = 256
_quietly = np.errstate(all="ignore")


def _numbers(values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("expected a number, or an array of numbers") from None


class Distribution:
    """Functions of a time or a probability take a number or an array, and keep its shape."""

    def __init__(self, family: Family, values: Mapping[str, float]) -> None:
        self.family = family.name
        self.parameters = {name: float(values[name]) for name in family.parameters}
        self._family, self._params = family, family.matrix(self.parameters)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        return f"{self.family}({values})"

    @_quietly
    def _logs(self, x: ArrayLike) -> np.ndarray:
        """The log cdf, log sf and log pdf."""
        x = _numbers(x)
        flat = x.ravel()
        if not flat.size:
            return np.empty((3, *x.shape))
        logs = self._family.curves(self._params, flat[None])[:, 0]
        lower = self.support()[0]
        # At an end the formula may be 0 * inf: its limit is found just inside.
        if math.isfinite(lower) and (unsettled := (flat == lower) & np.isnan(logs[2])).any():
            logs[2, unsettled] = self._log_density_towards(lower)
        logs[:, flat == -np.inf] = np.array([[-np.inf], [0], [-np.inf]])
        logs[:, np.isnan(flat)] = np.nan
        return logs.reshape(3, *x.shape)

    def _log_density_towards(self, lower: float) -> float:
        span = self.median() - lower
        gaps = np.maximum(
            span * np.array([1e-30, 1e-60]), np.spacing(abs(lower)) * np.array([1e3, 1])
        )
        far, near = self._family.curves(self._params, lower + gaps[None])[2, 0]
        if abs(near - far) < 1e-6:
            return float(near)
        return math.inf if near > far else -math.inf

    def logcdf(self, x: ArrayLike) -> Any:
        return self._logs(x)[0]

    def logsf(self, x: ArrayLike) -> Any:
        return self._logs(x)[1]

    def logpdf(self, x: ArrayLike) -> Any:
        return self._logs(x)[2]

    def cdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logcdf(x))

    def sf(self, x: ArrayLike) -> Any:
        return np.exp(self.logsf(x))

    @_quietly
    def pdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logpdf(x))

    @_quietly
    def hazard(self, x: ArrayLike) -> Any:
        x = _numbers(x)
        _, log_sf, log_pdf = self._logs(x)
        hazard = np.array(np.exp(log_pdf - log_sf))
        # That far out the two logarithms cancel, so the slope of one is taken instead.
        if (far := np.asarray((log_sf < -1e6) & (log_sf > -np.inf))).any():
            step = 1e-6 * (x[far] - self.median())
            above, below = x[far] + step, x[far] - step
            hazard[far] = (self.logsf(below) - self.logsf(above)) / (above - below)
        return hazard[()]

    @_quietly
    def cumulative_hazard(self, x: ArrayLike) -> Any:
        log_cdf, log_sf, _ = self._logs(x)
        return np.where(log_cdf < -1, -np.log1p(-np.exp(log_cdf)), -log_sf)[()]

    @_quietly
    def _time_at(self, hazard: np.ndarray) -> Any:
        flat = np.ravel(hazard)
        x, inside = np.full(flat.shape, np.nan), (flat > 0) & (flat < np.inf)
        if inside.any():
            x[inside] = self._family.time_at(self._params, flat[None, inside])[0]
        x[flat == 0], x[flat == np.inf] = self.support()
        return x.reshape(np.shape(hazard))[()]

    @_quietly
    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function."""
        return self._time_at(-np.log1p(-_numbers(q)))

    @_quietly
    def isf(self, q: ArrayLike) -> Any:
        return self._time_at(-np.log(_numbers(q)))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """`random_state` is a seed, or a NumPy Generator or RandomState."""
        is_legacy = isinstance(random_state, np.random.RandomState)
        rng = random_state if is_legacy else np.random.default_rng(random_state)
        return self._time_at(np.asarray(rng.standard_exponential(size)))

    def support(self) -> tuple[float, float]:
        lower, upper = self._family.support(self._params)[:, 0]
        return float(lower), float(upper)

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The central range that holds this much of the distribution."""
        tail = (1 - _numbers(confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    @_quietly
    def moment(self, order: float) -> float:
        """E[X^order]; inf where it diverges."""
        if order == 0:
            return 1.0
        if order < 0 and self.support()[0] == 0:
            # Near 0 a quantile is about p^power, whose integral diverges from power * order = -1.
            power = np.log10(self.ppf(1e-20) / self.ppf(1e-30)) / 10
            if power * order < -1 + 1e-7:
                return math.inf
        return float(integrals.moment(self._family, self._params, order, fine=True)[0])

    def mean(self) -> float:
        return self.moment(1)

    @_quietly
    def var(self) -> float:
        if not math.isfinite(second := self.moment(2)):
            return second
        mean = self.mean()
        if (variance := second - mean * mean) > 1e-3 * second:
            return variance
        # The difference has cancelled, so the squares are summed about the mean.
        signs, logs, _ = integrals.log_quantiles(self._family, self._params, fine=True)
        weights = np.exp(integrals.nodes(True)[1])
        squares = (signs[0] * np.exp(logs[0]) - mean) ** 2
        return float(squares[weights > 1e-100] @ weights[weights > 1e-100])

    def std(self) -> float:
        return math.sqrt(self.var())

    @_quietly
    def entropy(self) -> float:
        """Shannon's, in nats."""
        return float(integrals.entropy(self._family, self._params)[0])

    @_quietly
    def mean_residual_life(self, x: ArrayLike) -> Any:
        """E[X - x | X > x]."""
        x = _numbers(x)
        hazard = np.ravel(self.cumulative_hazard(x))
        means, alive = np.full(x.size, np.nan), np.flatnonzero(hazard < np.inf)
        for start in range(0, len(alive), _ROWS_AT_ONCE):
            rows = alive[start : start + _ROWS_AT_ONCE]
            means[rows] = integrals.moment(self._family, self._params, 1, True, hazard[rows])
        return means.reshape(x.shape) - x

    @_quietly
    def order_statistic_pdf(self, x: ArrayLike, r: int, n: int) -> Any:
        """The density of the r-th smallest of n lifetimes."""
        if not (1 <= r <= n and r % 1 == 0 and n % 1 == 0):
            raise InputError(f"r is {r} and n is {n}: give whole numbers with 1 <= r <= n")
        log_cdf, log_sf, log = self._logs(x)
        log = log + math.lgamma(n + 1) - math.lgamma(r) - math.lgamma(n - r + 1)
        return np.exp(log + (r > 1 and (r - 1) * log_cdf) + (r < n and (n - r) * log_sf))
