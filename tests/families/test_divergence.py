"""`mcstudy.kl_divergence`, against closed forms and SciPy's quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import mcstudy
from mcstudy import distribution, kl_divergence


def by_scipy(f, g):
    """The mean of log(f / g) over the quantiles of f."""
    return integrate.quad(lambda p: f.logpdf(x := f.ppf(p)) - g.logpdf(x), 0, 1, limit=200)[0]


def test_two_weibulls_in_any_unit_of_time():
    rng = np.random.default_rng(1)
    for unit in (1e-9, 1, 1e12):
        for k, m, a, b in np.exp(rng.uniform(-1.5, 2, (15, 4))):
            exact = math.log(k / m) + m * math.log(b / a) - (1 - m / k) * np.euler_gamma
            exact += (a / b) ** m * special.gamma(1 + m / k) - 1
            f = distribution("weibull", shape=k, scale=a * unit)
            g = distribution("weibull", shape=m, scale=b * unit)
            assert kl_divergence(f, g) == pytest.approx(exact, rel=1e-6)
            assert kl_divergence(f, f) == 0


def test_two_normals_near_together_and_far_apart():
    f = distribution("normal", mu=0, sigma=1)
    for mu, sigma in ((1e-3, 1), (-3, 0.01), (1e4, 50)):
        exact = math.log(sigma) + (1 + mu**2) / (2 * sigma**2) - 0.5
        g = distribution("normal", mu=mu, sigma=sigma)
        assert kl_divergence(f, g) == pytest.approx(exact, rel=1e-5)


def test_different_families_and_supports():
    lognormal = distribution("lognormal", mu=0.2, sigma=0.5), stats.lognorm(0.5, 0, math.exp(0.2))
    weibull = distribution("weibull", shape=3, scale=2), stats.weibull_min(3, 0, 2)
    normal = distribution("normal", mu=1, sigma=2), stats.norm(1, 2)
    shifted = distribution("exponential2", location=1, scale=2), stats.expon(1, 2)
    for f, g in ((lognormal, weibull), (weibull, normal), (shifted, weibull)):
        assert kl_divergence(f[0], g[0]) == pytest.approx(by_scipy(f[1], g[1]), rel=1e-6)
    assert kl_divergence(normal[0], weibull[0]) == kl_divergence(weibull[0], shifted[0]) == math.inf


def test_one_law_under_two_names():
    f, g = distribution("weibull", shape=1, scale=3), distribution("exponential", scale=3)
    assert kl_divergence(f, g) == pytest.approx(0, abs=1e-12)
    near = distribution("weibull", shape=1, scale=3.00003)
    assert kl_divergence(near, g) == pytest.approx(1e-10 / 2, rel=1e-3)


def test_a_tail_too_heavy_gives_infinity():
    exponential = distribution("exponential", scale=1)
    assert kl_divergence(distribution("lomax", shape=0.9, scale=1), exponential) == math.inf
    assert kl_divergence(distribution("lomax", shape=3, scale=2), exponential) == pytest.approx(
        math.log(1.5) - 4 / 3 + 1
    )


def test_units_that_never_fail_count_as_an_outcome():
    define = {"some": {"baseline": "exponential", "cure": True}}
    f, g = (distribution("some", scale=1, cured=c, define=define) for c in (0.2, 0.5))
    exponential = distribution("exponential", scale=1)
    assert kl_divergence(f, g) == pytest.approx(stats.entropy([0.2, 0.8], [0.5, 0.5]))
    assert kl_divergence(exponential, g) == pytest.approx(math.log(2))
    assert kl_divergence(g, exponential) == math.inf


def test_anything_else_is_refused():
    with pytest.raises(mcstudy.InputError, match="two distributions"):
        kl_divergence(distribution("exponential", scale=1), "weibull")
