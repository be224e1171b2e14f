import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from mcstudy.sampling.nonparametric import kaplan_meier
from mcstudy.sampling.turnbull import turnbull


def inspected(seed, n, late):
    """Some exact times, and the rest between two inspections; rounded, so that ends tie."""
    rng = np.random.default_rng(seed)
    entry = np.where(rng.random(n) < late, rng.integers(1, 6, n), -np.inf)
    life = np.maximum(entry, 0) + rng.gamma(2, 3, n)
    first = np.maximum(entry, 0) + rng.integers(1, 7, n)
    second = first + rng.integers(1, 7, n)
    lower = np.select([life <= first, life <= second], [np.maximum(entry, 0), first], second)
    upper = np.select([life <= first, life <= second], [first, second], np.inf)
    exact = rng.random(n) < 0.15
    lower[exact] = upper[exact] = np.ceil(life[exact])
    return lower, upper, rng.integers(1, 4, n).astype(float), entry


@pytest.mark.parametrize(("seed", "late"), [(1, 0), (2, 0.5), (3, 0.8), (4, 0.3)])
def test_no_distribution_on_a_fine_grid_is_likelier(seed, late):
    lower, upper, units, entry = inspected(seed, 40, late)
    grid = np.arange(0.5, 40, 0.5)
    lower_open = np.where(lower == upper, lower - 0.25, lower)

    def height(hazard):
        total = np.r_[0, np.cumsum(hazard)]
        at_entry, low, high = (
            total[np.searchsorted(grid, t, side="right")] for t in (entry, lower_open, upper)
        )
        failing = np.log(-np.expm1(np.minimum(low - high, -1e-300)))
        return units @ (at_entry - low + np.where(upper < np.inf, failing, 0))

    start, box = np.full(len(grid), 0.1), [(1e-10, 30)] * len(grid)
    best = optimize.minimize(lambda h: -height(h), start, bounds=box, method="SLSQP", tol=1e-10)
    curve = turnbull(lower, upper, units, entry)
    steps = np.r_[1, curve.survival][np.searchsorted(curve.time, grid, side="right")]
    ours = height(np.diff(-np.log(np.maximum(steps, 1e-200)), prepend=0))
    assert curve.settled and -1e-6 < ours + best.fun < 1e-3


def test_current_status_data_give_isotonic_regression():
    rng = np.random.default_rng(6)
    seen = np.sort(rng.uniform(0, 2, 3000))
    failed = rng.exponential(1, 3000) < seen
    lower, upper = np.where(failed, 0, seen), np.where(failed, seen, np.inf)
    curve = turnbull(lower, upper, np.ones(3000), np.full(3000, -np.inf))
    assert 1 - curve.at(seen) == approx(optimize.isotonic_regression(1.0 * failed).x, abs=1e-6)


def test_exact_times_give_kaplan_meier_with_late_entry():
    rng = np.random.default_rng(7)
    entry = np.where(np.arange(80) < 20, -np.inf, rng.integers(1, 6, 80))
    time = np.maximum(entry, 0) + rng.integers(1, 12, 80)
    failed = rng.random(80) < 0.7
    falls = np.unique(time[failed])
    by_hand = np.cumprod(
        [1 - (failed & (time == t)).sum() / ((entry < t) & (t <= time)).sum() for t in falls]
    )
    assert kaplan_meier(time, 1.0 * failed, 1.0 * ~failed, entry).at(falls) == approx(by_hand)
    curve = turnbull(time, np.where(failed, time, np.inf), np.ones(80), entry)
    assert curve.at(falls) == approx(by_hand)
    plain = stats.ecdf(stats.CensoredData.right_censored(time, ~failed)).sf.evaluate(falls)
    assert kaplan_meier(time, 1.0 * failed, 1.0 * ~failed, 0 * time).at(falls) == approx(plain)
