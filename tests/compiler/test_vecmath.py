import math

import mpmath
import numpy as np
import pytest

from mcstudy.compiler import avx512, native
from mcstudy.compiler.programs import Map
from mcstudy.symbolic.expr import function, symbol

X, Y = symbol("x"), symbol("y")
TINY = 5e-324


@pytest.fixture(params=["native", "portable"])
def compiled(request, monkeypatch):
    """The portable code is what a CPU without AVX-512 runs."""
    if request.param == "portable":
        monkeypatch.setattr(avx512, "available", lambda: False)

    def evaluate(name, x, as_parameter=False):
        program = Map([function(name, X)], *([[X], [Y]] if as_parameter else [[], [X]]))
        identity = f"{request.param} {name} {as_parameter}".encode()
        program.address = native.load(identity, program.source)
        x = np.array(x, dtype=float)
        if as_parameter:
            return program(x[:, None], np.ones((1, len(x), 1)))[0, :, 0]
        return program.elementwise(x[None])[0]

    return evaluate


def arguments(name):
    rng = np.random.default_rng(1)
    small = rng.choice([-1, 1], 1500) * 10 ** rng.uniform(-323, 0, 1500)
    if name.startswith("exp"):
        edges = [709.782712893384, -745.13, -708.4, 700.0, 36.7, -37.4, math.log(2) / 2]
        near = rng.normal(0, 1, 4000) * np.tile([1, 0.05], 2000)
        return np.r_[rng.uniform(-745, 709.78, 2000), near, small, edges]
    wide = np.r_[10 ** rng.uniform(-323, 308, 2000), TINY, 2.0**-1022, np.finfo(float).max]
    near = np.r_[rng.uniform(0, 3, 2000), rng.uniform(0.9, 1.1, 2000)]
    if name == "log":
        return np.r_[wide, near, 1 + small[np.abs(small) > 1e-15]]
    return np.r_[wide, near - 1, small, -1 + 10 ** rng.uniform(-15, 0, 500)]


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_within_two_ulp_of_mpmath(name, compiled):
    x = arguments(name)
    with mpmath.workdps(40):
        exact = [getattr(mpmath, name)(float(value)) for value in x]
        errors = [
            abs(mpmath.mpf(float(ours)) - true) / math.ulp(float(true))
            for ours, true in zip(compiled(name, x), exact, strict=True)
        ]
    assert max(errors) <= 2


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_special_values_match_the_c_library(name, compiled):
    x = np.array(
        [np.nan, np.inf, -np.inf, 0.0, -0.0, TINY, -TINY, -1.0, 1.0, -800.0, 710.0, -1e300]
    )
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    ours = compiled(name, x)
    np.testing.assert_allclose(ours, expected, rtol=4e-16, atol=0)
    numbers = ~np.isnan(expected)
    assert (np.signbit(ours) == np.signbit(expected))[numbers].all()


def test_a_value_does_not_depend_on_its_place_in_the_array(compiled):
    x = np.random.default_rng(2).normal(size=37)
    alone = [compiled("exp", [value])[0] for value in x]
    assert compiled("exp", x).tolist() == alone


def test_the_log_of_the_normal_cdf_is_as_accurate_as_its_argument(compiled):
    rng = np.random.default_rng(3)
    z = np.r_[rng.normal(0, 2, 1000), rng.uniform(-40, 37, 300), -(10 ** rng.uniform(-20, 7, 200))]
    with mpmath.workdps(40):
        exact = [mpmath.log(mpmath.ncdf(v)) if v < 0 else mpmath.log1p(-mpmath.ncdf(-v)) for v in z]
    errors = np.abs(compiled("log_ndtr", z) / np.array(exact, dtype=float) - 1)
    assert (errors < 1.5e-15 + 2e-16 * np.maximum(z, 0) ** 2).all()
    ends = compiled("log_ndtr", [-np.inf, -1e200, -1e150, 50, 1e200, np.inf, np.nan])
    np.testing.assert_allclose(ends, [-np.inf, -np.inf, -5e299, 0, 0, 0, np.nan], rtol=1e-15)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_a_parameter_gives_the_same_bits_as_a_time(name, compiled):
    """Or log(x) - log(threshold) would not be 0 at the threshold."""
    x = arguments(name)
    np.testing.assert_array_equal(compiled(name, x, as_parameter=True), compiled(name, x))


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("softplus", lambda a: mpmath.log1p(mpmath.exp(a))),
        ("sigmoid", lambda a: 1 / (1 + mpmath.exp(-a))),
        ("log1mexp", lambda a: mpmath.log1p(-mpmath.exp(a))),
    ],
)
def test_functions_of_an_exp_keep_their_digits_in_both_tails(name, exact, compiled):
    rng = np.random.default_rng(4)
    x = -np.r_[rng.uniform(0, 3, 1500), rng.uniform(0, 40, 1000), 10 ** rng.uniform(-20, 2.8, 500)]
    x = x if name == "log1mexp" else np.r_[x, -x]
    with mpmath.workdps(60):
        true = [float(exact(mpmath.mpf(value))) for value in x]
    np.testing.assert_allclose(compiled(name, x), true, rtol=7e-16)
    ends = {"softplus": [0, np.inf], "sigmoid": [0, 1], "log1mexp": [0, np.nan]}[name]
    np.testing.assert_array_equal(compiled(name, [-np.inf, np.inf, np.nan]), [*ends, np.nan])
