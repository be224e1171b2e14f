"""The expected course of a life test, on the scale h of the cumulative hazard.

There every unit fails at the rate 1, so the expected units at risk are the density of failures.

For progressive Type-II censoring, let the removed units go on failing unseen. If j of all the n
have failed, i of them on test, the next is on test with the chance g_i / (n - j), where g_i units
are then at risk. This chain gives each expectation given j, and j is binomial(n, 1 - exp(-h)). All
terms are positive, whereas those of the closed form alternate and lose every digit by m = 30.
Guilbaud (2001), Exact non-parametric confidence intervals for quantiles with progressive type-II
censoring, Scandinavian Journal of Statistics 28.

With removals at fixed times, the law of the number of survivors is carried from each to the next.
Hazards are (rows, points), and `limits`, the hazards at a course's `stops`, are (rows, stops).
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mcstudy.compiler.jit import kernel
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.hybrid import BinomialRemovals, Hybrid
from mcstudy.sampling.schemes.inspection import ROUNDING, ProgressiveTypeI
from mcstudy.sampling.schemes.progressive import Progressive

STEP = 0.2  # of the quadrature: its error for a single exponential is below the rounding error
FAILING, WITHDRAWN, UNSEEN, RUNNING = range(4)  # what the chain gives
_IMPOSSIBLE = 1e-30  # a chance that is dropped
_REACH, _MARGIN = 10, 40  # a binomial has under 1e-20 beyond so many deviations and counts
# Past these a chain takes over a second, and simulation is quicker.
_MOST_FAILURES, _MOST_UNITS_VISITED = 50_000, 100_000


@kernel
def _binomial(n: int, hazard: float, chance: np.ndarray) -> tuple[int, int]:
    """Fills chance[low:high] with the law of the failures among n, outwards from its mode."""
    share, odds = -math.expm1(-hazard), math.expm1(min(hazard, 700.0))
    mode = min(n, int((n + 1) * share))
    reach = int(_REACH * math.sqrt(n * share * (1 - share))) + _MARGIN
    low, high = max(0, mode - reach), min(n, mode + reach) + 1
    chance[mode] = total = 1.0
    for j in range(mode + 1, high):
        chance[j] = chance[j - 1] * odds * (n - j + 1) / j
        total += chance[j]
    for j in range(mode - 1, low - 1, -1):
        chance[j] = chance[j + 1] / odds * (j + 1) / (n - j)
        total += chance[j]
    for j in range(low, high):
        chance[j] /= total
    return low, high


@kernel
def _mixed(given: np.ndarray, hazard: np.ndarray, chance: np.ndarray, out: np.ndarray) -> None:
    """From expectations (kinds, n) given j, to `out` (kinds, points) at these hazards."""
    n = given.shape[1]
    for point in range(len(hazard)):
        if hazard[point] >= 0 and hazard[point] < np.inf:
            low, high = _binomial(n, hazard[point], chance)
            for kind in range(len(given)):
                total = 0.0
                for j in range(low, min(high, n)):
                    total += chance[j] * given[kind, j]
                out[kind, point] = total


@kernel
def _chain(plans: np.ndarray, skipped: int, chance: np.ndarray, out: np.ndarray) -> None:
    """`out` is (plans, 4, n), and `chance` has room for the law of i."""
    n, m = out.shape[2], plans.shape[1]
    for row in range(len(plans)):
        chance[:] = 0
        chance[0], low, high, most = 1.0, 0, 0, float(n)
        for j in range(n):
            at_risk, arriving = most, 0.0
            for i in range(low, min(high + 2, m)):
                failing = chance[i] * at_risk
                out[row, RUNNING, j] += chance[i]
                if i >= skipped:
                    out[row, FAILING, j] += failing
                    out[row, WITHDRAWN, j] += failing * plans[row, i]
                if i == skipped:
                    out[row, UNSEEN, j] = failing * skipped
                chance[i] = chance[i] * max(0.0, n - j - at_risk) / (n - j) + arriving
                arriving = failing / (n - j)
                at_risk -= plans[row, i] + 1
            if chance[high + 1] > _IMPOSSIBLE:
                high += 1
            while low < high and chance[low] < _IMPOSSIBLE:
                most -= plans[row, low] + 1
                low += 1


@kernel
def _thinned(before: np.ndarray, hazard: float, chance: np.ndarray, after: np.ndarray) -> None:
    """The law of the number of survivors, when they have met so much more hazard."""
    for units in range(len(before)):
        if before[units] > _IMPOSSIBLE:
            low, high = _binomial(units, hazard, chance)
            for j in range(low, high):
                after[units - j] += before[units] * chance[j]


def given_failures(plans: np.ndarray, skipped: int = 0) -> np.ndarray:
    """(plans, 4, n) for removals (plans, m) of one n: the rates of failures, of removals and of
    unseen failures, and the chance that the test is running, given that j of the n have failed."""
    plans = np.ascontiguousarray(plans, dtype=float)
    out = np.zeros((len(plans), 4, int(plans[0].sum()) + plans.shape[1]))
    _chain(plans, skipped, np.empty(plans.shape[1] + 1), out)
    return out


@dataclass(frozen=True, eq=False)
class AtFailures:
    """Removals at failures, and perhaps an end at a fixed time. All is linear in `given`."""

    given: np.ndarray  # (plans, 4, n); several plans go with one row of hazards
    step: float
    stops: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def units(self) -> int:
        return int(self.given.shape[2])

    def _mean(self, kinds: slice, hazard: np.ndarray) -> np.ndarray:
        own = self.given[:, kinds].swapaxes(0, 1)
        flat = np.ascontiguousarray(own).reshape(-1, self.units)
        out = np.zeros((len(flat), hazard.size))
        _mixed(flat, hazard.flatten(), np.empty(self.units + 1), out)
        return out.reshape(len(own), -1, hazard.shape[1])

    def rates(self, hazard: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """(3, rows, points): of failures, removals and unseen failures."""
        return self._mean(slice(RUNNING), hazard)

    def withdrawn(self, limits: np.ndarray) -> np.ndarray:
        return np.asarray(self._mean(slice(WITHDRAWN), limits)[0])

    def running(self, hazard: np.ndarray, limits: np.ndarray) -> np.ndarray:
        return np.asarray(self._mean(slice(RUNNING, None), hazard)[0])


@dataclass(frozen=True, eq=False)
class AtTimes:
    """Removals at fixed times, the last of which ends the test. With none, it is complete."""

    units: int
    stops: np.ndarray = field(default_factory=lambda: np.empty(0))
    removals: np.ndarray = field(default_factory=lambda: np.empty(0))
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))
    step: float = STEP

    def _survivors(self, limits: np.ndarray) -> list[np.ndarray]:
        """For one row: the law of the units left after each stop but the last."""
        counts = np.arange(self.units + 1)
        laws, gaps = [1.0 * (counts == self.units)], np.diff(limits, prepend=0)
        for gap, removed, share in zip(gaps, self.removals, self.shares, strict=False):
            after = np.zeros(len(counts))
            _thinned(laws[-1], gap if gap >= 0 else np.inf, np.empty(len(counts)), after)
            left = np.maximum(counts - removed - np.floor(share * counts + ROUNDING), 0)
            laws.append(np.bincount(left.astype(int), after, len(counts)))
        return laws[1:]

    def _stages(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(rows, stages): the hazard at which each starts, and the expected units then."""
        starts = np.c_[np.zeros(len(limits)), limits[:, :-1]]
        units = np.full(starts.shape, float(self.units))
        for row in range(len(limits) if len(self.removals) else 0):
            units[row, 1:] = [law @ np.arange(len(law)) for law in self._survivors(limits[row])]
        return starts, units

    def rates(self, hazard: np.ndarray, limits: np.ndarray) -> np.ndarray:
        stage = (hazard[:, :, None] > limits[:, None, :-1]).sum(axis=2)
        start, units = (np.take_along_axis(own, stage, axis=1) for own in self._stages(limits))
        return np.asarray(units * np.exp(start - hazard) * np.array([1, 0, 0])[:, None, None])

    def withdrawn(self, limits: np.ndarray) -> np.ndarray:
        starts, units = self._stages(limits)
        return np.asarray(units * np.exp(starts - limits) - np.c_[units[:, 1:], 0 * units[:, 0]])

    def running(self, hazard: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """For one row."""
        found = -np.expm1(self.units * _log_failed(hazard[0]))
        laws = self._survivors(limits[0]) if len(self.removals) else []
        for start, law in zip(limits[0], laws, strict=False):
            later, units = hazard[0] >= start, np.flatnonzero(law[1:] > _IMPOSSIBLE) + 1
            found[later] = (
                -np.expm1(_log_failed(hazard[0, later, None] - start) * units) @ law[units]
            )
        return np.asarray(np.nan_to_num(found)[None])


Course = AtFailures | AtTimes


def _log_failed(hazard: np.ndarray) -> np.ndarray:
    return np.asarray(np.log1p(-np.exp(-hazard)))


def type1_time(scheme: Scheme) -> float | None:
    """The end of a plain Type-I test; None for any other scheme."""
    if type(scheme) is Hybrid and scheme.removals is None and len(scheme.rule.deadlines) == 1:
        return scheme.rule.deadline(0)
    return None


def removals_and_end(scheme: Scheme) -> tuple[np.ndarray, float] | None:
    """Of a test that ends at a failure, or at a time if that comes first."""
    if type(scheme) is Progressive:
        return scheme.removals, math.inf
    if type(scheme) is not Hybrid or isinstance(scheme.removals, BinomialRemovals):
        return None
    m = scheme.rule.most_failures
    if not m or len(scheme.rule.deadlines) != 2 or scheme.removals_until < math.inf:
        return None
    plan, early = np.zeros(m), np.empty(0) if scheme.removals is None else scheme.removals[: m - 1]
    plan[: len(early)] = early
    plan[-1] = scheme.units - m - plan.sum()
    return plan, scheme.rule.deadline(0)


@lru_cache(16)
def course_of(scheme: Scheme) -> Course | None:
    """None for a scheme that has to be simulated."""
    if type(scheme) is Progressive and scheme.complete:
        return AtTimes(scheme.units)
    if (end := type1_time(scheme)) is not None:
        return AtTimes(scheme.units, np.array([end]))
    if isinstance(scheme, ProgressiveTypeI):
        some = np.flatnonzero(scheme.removals + scheme.shares)
        if len(some) and scheme.units > _MOST_UNITS_VISITED:
            return None
        stops = scheme.times[np.r_[some, -1]]
        return AtTimes(scheme.units, stops, scheme.removals[some], scheme.shares[some])
    if not (found := removals_and_end(scheme)) or len(found[0]) > _MOST_FAILURES:
        return None
    plan, end = found
    at_risk = np.cumsum(plan[::-1] + 1)[::-1]
    # The log of the m-th failure's hazard has a standard deviation above 1 / sqrt(m).
    spread = np.sqrt((1 / at_risk**2).sum()) / (1 / at_risk).sum()
    step = min(STEP, 0.7 * spread, 0.8 / np.sqrt(len(plan)))
    given = given_failures(plan[None], getattr(scheme, "skipped", 0))
    return AtFailures(given, step, np.array([end] if end < math.inf else []))
