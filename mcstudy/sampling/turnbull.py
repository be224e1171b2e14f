"""Turnbull's estimate of survival, from interval-censored and left-truncated lifetimes.

Unit i is observed from age E_i and fails in (L_i, R_i]. With H the cumulative hazard, the estimate
maximises

    sum_i w_i [ H(E_i) - H(L_i) + log(1 - exp(H(L_i) - H(R_i))) ],

which is concave in H. H rises only on the innermost intervals: those from an L to the next R or E.
An EM step on the intervals' hazards alternates with a step of the iterative convex minorant
algorithm (ICM) on H. Both are running sums, so an iteration takes time linear in the data.

Turnbull (1976), JRSS B 38, 290-295, with Frydman's intervals for truncation (1994), JRSS B 56,
71-74. The hybrid is that of Wellner and Zhan (1997), JASA 92, 945-959.

All arrays are one-dimensional: by unit (n), by innermost interval (m), or by their ends (m + 1).
"""

from dataclasses import dataclass

import numpy as np

from mcstudy.sampling.nonparametric import SurvivalCurve

_SETTLED = 1e-8  # the largest change in survival in an iteration; far below what a plot shows
_MOST_ITERATIONS = 1000  # the hybrid usually takes some tens
_HALVINGS = 12  # of an ICM step, after which the EM step alone goes on
_LEAST_CURVATURE = 1e-8  # as a share of the mean: the objective is linear in some values of H


def turnbull(
    lower: np.ndarray, upper: np.ndarray, units: np.ndarray, entry: np.ndarray
) -> SurvivalCurve:
    """Equal bounds are an exact time. An open end is infinite, and no late entry is -inf."""
    exact, failed = lower == upper, upper < np.inf
    lower = np.maximum(lower, np.minimum(entry, upper))
    # Ends are compared by rank: 2k + 1 is the k-th distinct time, and 2k is just before it.
    times = np.unique(np.r_[lower, upper, entry])
    left, right, entered = (2 * np.searchsorted(times, t) + 1 for t in (lower, upper, entry))
    left -= exact
    entered = np.minimum(entered, left)
    starts, ends = _innermost(left, np.r_[right[failed], entered], left[failed], right[failed])

    def passed(ranks: np.ndarray) -> np.ndarray:
        return np.searchsorted(ends, ranks, side="right")

    m, first, stop = len(ends), passed(left), passed(right)
    survivors = _covering(passed(entered), first, units, m)
    # Nobody is seen to survive such an interval, so whoever may fail in it is sure to by its end.
    fatal = survivors < 0.5 * units.min()
    behind = np.r_[0, np.cumsum(~fatal)]
    free = failed & (behind[stop] - behind[first] == stop - first)
    spans, index = np.unique(
        behind[first[free]] * (m + 1) + behind[stop[free]], return_inverse=True
    )
    low, high = np.divmod(spans, m + 1)
    problem = _Problem(low, high, np.bincount(index, units[free]), survivors[~fatal])
    hazard = np.full(m, np.inf)
    hazard[~fatal], settled = problem.solve() if len(spans) else (0.0, True)
    return SurvivalCurve(
        times[starts // 2], times[ends // 2], np.exp(-np.cumsum(hazard)), "Turnbull", settled
    )


def _innermost(
    lefts: np.ndarray, rights: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The intervals (left, right] with no other end inside, that lie within some (low, high]."""
    lefts, rights = np.unique(lefts), np.unique(rights)
    below = np.searchsorted(lefts, rights) - 1  # the last left end before each right end
    own = (below >= 0) & (np.diff(below, prepend=-1) > 0)
    starts, ends = lefts[below[own]], rights[own]
    first, stop = (np.searchsorted(ends, ranks, side="right") for ranks in (low, high))
    used = _covering(first, stop, np.ones(len(low)), len(ends)) > 0
    return starts[used], ends[used]


def _covering(first: np.ndarray, stop: np.ndarray, weights: np.ndarray, m: int) -> np.ndarray:
    """For each interval j, the sum of the weights with first <= j < stop."""
    return np.cumsum(np.bincount(first, weights, m + 1) - np.bincount(stop, weights, m + 1))[:m]


@dataclass(frozen=True)
class _Problem:
    """Failures that span the intervals first <= j < stop, and the units seen to survive each."""

    first: np.ndarray
    stop: np.ndarray
    units: np.ndarray
    survivors: np.ndarray

    def solve(self) -> tuple[np.ndarray, bool]:
        """The rise of H on each interval, and whether it settled."""
        spread = self._sum(self.units / (self.stop - self.first))
        hazard, survival = np.log1p(spread / (self.survivors + self._sum(self.units) / 2)), 0.0
        for _ in range(_MOST_ITERATIONS):
            hazard = self._em(self._icm(hazard))
            earlier, survival = survival, np.exp(-np.cumsum(hazard))
            if np.abs(survival - earlier).max() < _SETTLED:
                return hazard, True
        return hazard, False

    def _sum(self, weights: np.ndarray) -> np.ndarray:
        return np.maximum(_covering(self.first, self.stop, weights, len(self.survivors)), 0)

    def _rises(self, hazard: np.ndarray) -> np.ndarray:
        total = np.r_[0, np.cumsum(hazard)]
        return total[self.stop] - total[self.first]

    def _log_likelihood(self, hazard: np.ndarray) -> float:
        with np.errstate(divide="ignore"):
            failing = np.log(-np.expm1(-self._rises(hazard)))
        return float((self.units * failing).sum() - (self.survivors * hazard).sum())

    def _em(self, hazard: np.ndarray) -> np.ndarray:
        """Expected failures over expected survivors. With exact times this is Kaplan-Meier."""
        survival, m = np.exp(-np.r_[0, np.cumsum(hazard)]), len(hazard)
        single = self.stop - self.first == 1
        chance = survival[self.first] * -np.expm1(-self._rises(hazard))
        weights = np.divide(self.units, chance, out=np.zeros(len(chance)), where=~single)
        covering = self._sum(weights)
        failures = survival[:-1] * -np.expm1(-hazard) * covering
        failures += np.bincount(self.first[single], self.units[single], m)
        later = survival[1:] * covering - self._sum(weights * survival[self.stop])
        return np.log1p(failures / (self.survivors + np.maximum(later, 0)))

    def _icm(self, hazard: np.ndarray) -> np.ndarray:
        """Newton's step for each value of H alone, made monotone by isotonic regression."""
        from scipy.optimize import isotonic_regression

        def by_end(ends: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.bincount(ends, values, len(hazard) + 1)[1:]

        slope = self.units / np.expm1(self._rises(hazard))
        bend = slope * (1 + slope / self.units)
        gradient = by_end(self.stop, slope) - by_end(self.first, slope)
        gradient += np.diff(self.survivors, append=0)
        curvature = by_end(self.stop, bend) + by_end(self.first, bend)
        curvature = np.maximum(curvature, _LEAST_CURVATURE * curvature.mean())
        target = isotonic_regression(np.cumsum(hazard) + gradient / curvature, weights=curvature).x
        step = np.diff(np.maximum(target, 0), prepend=0) - hazard
        height = self._log_likelihood(hazard)
        for halving in range(_HALVINGS):
            trial = np.maximum(hazard + step / 2**halving, 0)
            if self._log_likelihood(trial) > height:
                return trial
        return hazard
