import numpy as np
import pytest

from mcstudy.numerics.tails import tails


@pytest.mark.parametrize(
    "count, size", [(50, 3), (50, 40), (1000, 51), (5003, 251), (20_000, 1001)]
)
def test_tails_are_those_of_a_full_sort(count, size):
    rng = np.random.default_rng(count + size)
    draws = np.array([
        rng.normal(size=count),
        rng.standard_cauchy(count) ** 5,
        np.repeat(rng.normal(size=count), rng.geometric(0.05, count))[:count],
        rng.integers(0, 3, count),
        np.arange(count),
        np.full(count, 2.5),
        np.r_[rng.normal(size=count - 2), np.inf, -np.inf],
    ])  # fmt: skip
    low, high = tails(draws, size)
    ordered = np.sort(draws, axis=1)
    np.testing.assert_array_equal(low, ordered[:, :size])
    np.testing.assert_array_equal(high, ordered[:, ::-1][:, :size])


def test_one_nan_spoils_its_own_row_only():
    draws = np.random.default_rng(1).normal(size=(3, 1000))
    draws[1, 317] = np.nan
    assert np.isnan(tails(draws, 26)).all(axis=(0, 2)).tolist() == [False, True, False]
