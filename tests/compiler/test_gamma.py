import mpmath
import numpy as np
import pytest

from mcstudy.compiler.programs import Map
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.functions import lgamma, log_gamma_tail

A, X = symbol("a", 0), symbol("x", 0)
JETS = Map(
    [log_gamma_tail(A, X, upper, k) for upper in (False, True) for k in range(3)], [], [A, X]
)
VALUES = Map([log_gamma_tail(A, X, upper) for upper in (False, True)], [], [A, X])


def exact(a, x):
    def below(a):
        return mpmath.log(mpmath.gammainc(a, 0, x, regularized=True))

    def above(a):
        return mpmath.log(mpmath.gammainc(a, x, mpmath.inf, regularized=True))

    with mpmath.workdps(40):
        step = mpmath.mpf(10) ** -10
        thirds = [[f(a + k * step) for k in (-1, 0, 1)] for f in (below, above)]
        jets = [[b, (c - a) / (2 * step), (a - 2 * b + c) / step**2] for a, b, c in thirds]
    return np.array(jets, dtype=float).ravel()


@pytest.mark.parametrize("a", [0.01, 0.5, 1, 2, 7.3, 150.5])
def test_both_tails_and_their_derivatives_in_the_shape_match_mpmath(a):
    switch = a + min(a, 3) + 1
    x = np.array([1e-30, 0.3 * a, a, switch - 1e-3, switch, a + 3 * a**0.5, 2 * a + 30, 1e4])
    expected, given = np.array([exact(a, v) for v in x]).T, np.array([a + 0 * x, x])
    # The terms that cancel are of the size of a log(x), and in a derivative of 1 / a^2.
    tolerance = {"rtol": 2e-13 * max(a, 5), "atol": 1e-18}
    np.testing.assert_allclose(VALUES.elementwise(given), expected[::3], **tolerance)
    tolerance["rtol"] += 1e-14 / a**2
    np.testing.assert_allclose(JETS.elementwise(given), expected, **tolerance)


def test_a_lane_does_not_depend_on_its_neighbours():
    given = np.random.default_rng(1).lognormal(1, 2, (2, 21))
    given[:, 3], given[1, 10] = np.nan, np.inf
    alone = np.hstack([JETS.elementwise(given[:, k : k + 1]) for k in range(21)])
    np.testing.assert_array_equal(JETS.elementwise(given), alone)


def test_the_ends_are_exact_and_a_sum_that_does_not_settle_is_nan():
    found = VALUES.elementwise(np.array([[2, 2, 1e14], [0, np.inf, 1e14]]))
    np.testing.assert_array_equal(found, [[-np.inf, 0, np.nan], [0, -np.inf, np.nan]])


def test_the_log_of_the_gamma_function_keeps_its_digits_even_near_its_zeros():
    rng, anything = np.random.default_rng(2), symbol("a")
    tiny = rng.choice([-1, 1], 100) * 10 ** rng.uniform(-15, -1, 100)
    wide, halves = 10 ** rng.uniform(-320, 305, 300), np.arange(1, 24) / 2
    a = np.r_[rng.uniform(0, 12, 1500), 1 + tiny, 2 + tiny, wide, halves]
    with mpmath.workdps(40):
        expected = [float(mpmath.loggamma(value)) for value in a]
    program = Map([lgamma(anything)], [], [anything])
    np.testing.assert_allclose(program.elementwise(a[None])[0], expected, rtol=2e-15)
    ends = program.elementwise(np.array([[np.inf, 1e308, 0, -0.5, np.nan]]))[0]
    np.testing.assert_array_equal(ends, [np.inf, np.inf, np.nan, np.nan, np.nan])


def test_the_last_values_are_used_again_only_where_every_lane_repeats():
    a, x = np.full((6, 8), 2.5), np.tile(np.arange(1.0, 9), (6, 1))
    x[2, 7], a[4, 0] = 3, 4
    alone = np.stack([JETS.elementwise(np.array(pair)) for pair in zip(a, x, strict=True)], axis=1)
    np.testing.assert_array_equal(JETS.elementwise(np.array([a, x])), alone)
