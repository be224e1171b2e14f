import math

import mpmath
import numpy as np
import pytest

from mcstudy.compiler.programs import Map
from mcstudy.symbolic.expr import function, symbol

X = symbol("x")
TINY = 5e-324


def compiled(name, x):
    return Map([function(name, X)], [], [X]).elementwise(np.array([x], dtype=float))[0]


def arguments(name):
    rng = np.random.default_rng(1)
    small = rng.choice([-1, 1], 1500) * 10 ** rng.uniform(-323, 0, 1500)
    if name.startswith("exp"):
        edges = [709.782712893384, -745.13, -708.4, 700.0, 36.7, -37.4, math.log(2) / 2]
        return np.r_[rng.uniform(-745, 709.78, 2000), rng.normal(0, 1, 4000), small, edges]
    wide = np.r_[10 ** rng.uniform(-323, 308, 2000), TINY, 2.0**-1022, np.finfo(float).max]
    near = rng.uniform(0, 3, 4000)
    if name == "log":
        return np.r_[wide, near, 1 + small[np.abs(small) > 1e-15]]
    return np.r_[wide, near - 1, small, -1 + 10 ** rng.uniform(-15, 0, 500)]


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_within_two_ulp_of_mpmath(name):
    x = arguments(name)
    with mpmath.workdps(40):
        exact = [getattr(mpmath, name)(float(value)) for value in x]
        errors = [
            abs(mpmath.mpf(float(ours)) - true) / math.ulp(float(true))
            for ours, true in zip(compiled(name, x), exact, strict=True)
        ]
    assert max(errors) <= 2


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_special_values_match_the_c_library(name):
    x = np.array(
        [np.nan, np.inf, -np.inf, 0.0, -0.0, TINY, -TINY, -1.0, 1.0, -800.0, 710.0, -1e300]
    )
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    ours = compiled(name, x)
    np.testing.assert_allclose(ours, expected, rtol=4e-16, atol=0)
    numbers = ~np.isnan(expected)
    assert (np.signbit(ours) == np.signbit(expected))[numbers].all()


def test_a_value_does_not_depend_on_its_place_in_the_array():
    x = np.random.default_rng(2).normal(size=37)
    alone = [compiled("exp", [value])[0] for value in x]
    assert compiled("exp", x).tolist() == alone


def test_the_log_of_the_normal_cdf_is_as_accurate_as_its_argument():
    rng = np.random.default_rng(3)
    z = np.r_[rng.normal(0, 2, 1000), rng.uniform(-40, 37, 300), -(10 ** rng.uniform(-20, 7, 200))]
    with mpmath.workdps(40):
        exact = [mpmath.log(mpmath.ncdf(v)) if v < 0 else mpmath.log1p(-mpmath.ncdf(-v)) for v in z]
    errors = np.abs(compiled("log_ndtr", z) / np.array(exact, dtype=float) - 1)
    assert (errors < 1.5e-15 + 2e-16 * np.maximum(z, 0) ** 2).all()
    ends = compiled("log_ndtr", [-np.inf, -1e200, -1e150, 50, 1e200, np.inf, np.nan])
    np.testing.assert_allclose(ends, [-np.inf, -np.inf, -5e299, 0, 0, 0, np.nan], rtol=1e-15)
