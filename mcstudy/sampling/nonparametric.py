"""What lifetimes say with no family assumed: the product-limit estimate and what follows from it.

    S(t) = prod over times t_j <= t of (1 - failures_j / at_risk_j)

Kaplan and Meier (1958), Nonparametric estimation from incomplete observations, JASA 53, 457-481.
"""

from dataclasses import dataclass, field

import numpy as np

from mcstudy.sampling.samples import Samples


def product_limit(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """The survival just after each time, along the last axis."""
    return np.cumprod(1 - events / np.maximum(at_risk, 1), axis=-1)


def survival_steps(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The Kaplan-Meier curve just before and just after each time, as (rows or 1, width)."""
    at_risk = samples.at_risk
    seen = np.maximum(at_risk[:, :1], 1)
    start = seen / (seen + samples.unseen)
    after = start * product_limit(samples.failures, at_risk)
    return np.hstack([start, after[:, :-1]]), after


@dataclass(frozen=True, eq=False)
class SurvivalCurve:
    """It falls within each (lower, time], by `before - survival`; arrays have one value for each.

    Where lower < time the data do not say how it falls in between, and it is taken as straight.
    """

    lower: np.ndarray
    time: np.ndarray
    survival: np.ndarray
    name: str
    settled: bool = True  # false if an iteration was cut short
    # The failures at each time, and the total time at risk by each of some times, if known.
    exposure: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    start: float = 0.0  # it is conditional on survival to this age
    censored: np.ndarray = field(default_factory=lambda: np.empty(0))  # times, to mark

    @property
    def before(self) -> np.ndarray:
        return np.r_[1.0, self.survival][:-1]

    @property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and heights of the curve as a broken line."""
        time, height = np.c_[self.lower, self.time], np.c_[self.before, self.survival]
        return np.r_[self.start, time.ravel()], np.r_[1.0, height.ravel()]

    def at(self, times: np.ndarray) -> np.ndarray:
        """Just after each time."""
        return np.interp(times, *self.corners)

    def area(self, times: np.ndarray) -> np.ndarray:
        """Under the curve, from its start to each time."""
        grid = np.union1d(self.corners[0], times)
        areas = np.cumsum(np.diff(grid) * self.at(grid[:-1] + np.diff(grid) / 2))
        return np.interp(times, grid, np.r_[0, areas])

    def total_time_on_test(self) -> tuple[np.ndarray, np.ndarray]:
        """The cdf and the area under the curve at each fall, as shares of their last values.

        For a complete sample these are i/n and the scaled total time on test.
        """
        cdf, area = 1 - self.survival, self.area(self.time)
        return cdf / cdf[-1], area / area[-1]

    def masses(self, edges: np.ndarray) -> np.ndarray:
        """The share that fails between edges. As in a histogram, a bar holds its left edge."""
        return -np.diff(self.at(np.r_[np.nextafter(edges[:-1], -np.inf), edges[-1]]))

    def failure_rates(self, edges: np.ndarray) -> np.ndarray:
        """Failures per unit of time at risk, between edges that lie within the data's range."""
        if self.exposure is None:
            return self.masses(edges) / np.diff(self.area(edges))
        failures, times, exposure = self.exposure
        at_risk = np.diff(np.interp(edges, times, exposure))
        return np.histogram(self.time, edges, weights=failures)[0] / at_risk


def kaplan_meier(
    time: np.ndarray, failures: np.ndarray, withdrawn: np.ndarray, entry: np.ndarray
) -> SurvivalCurve:
    """A unit is at risk in (entry, time]. One that fails on entry was at risk just then."""
    entry = np.where((entry == time) & (failures > 0), np.nextafter(entry, -np.inf), entry)
    times, index = np.unique(np.r_[time, entry], return_inverse=True)
    units = failures + withdrawn
    at_risk = np.cumsum(np.bincount(index, np.r_[units, -units])[::-1])[::-1]
    failed = np.bincount(index[: len(time)], failures, len(times))
    ages, falls = np.maximum(times, 0), failed > 0
    exposure = failed[falls], ages, np.cumsum(at_risk * np.diff(ages, prepend=0))
    survival = product_limit(failed[falls], at_risk[falls])
    return SurvivalCurve(times[falls], times[falls], survival, "Kaplan-Meier", exposure=exposure)


def aalen_johansen(
    time: np.ndarray, by_cause: np.ndarray, withdrawn: np.ndarray, entry: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The failure times, and the (causes, times) cumulative incidence just after each, from
    (causes, rows) failures. Each fall of the Kaplan-Meier curve is shared among its causes.

    Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141-150.
    """
    failures = by_cause.sum(axis=0)
    curve, failed = kaplan_meier(time, failures, withdrawn, entry), failures > 0
    places = np.searchsorted(curve.time, time[failed])
    each = np.array([np.bincount(places, own[failed], len(curve.time)) for own in by_cause])
    return curve.time, np.cumsum(each / each.sum(axis=0) * (curve.before - curve.survival), axis=1)
