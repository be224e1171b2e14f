"""Profile, exact and bootstrap intervals, and the bootstrap's bias correction."""

from functools import partial

import numpy as np
import pytest
from methods.harness import (
    DESIGNS,
    assert_share,
    drawn,
    log_likelihood,
    weibull_mle,
)
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

TAILS = np.array([0.025, 0.975])
# For each estimand, the Weibull's parameters from its value and one free positive number.
PROFILED = {
    "shape": lambda value, free: (value, free),
    "scale": lambda value, free: (free, value),
    "mean": lambda value, free: (free, value / special.gamma(1 + 1 / free)),
    "sf(1)": lambda value, free: (free, (-np.log(value)) ** (-1 / free)),
}


def limits(found):
    return np.stack([found.lower, found.upper], axis=-1)


@pytest.mark.parametrize("design", ["progressive", "double", "random"])
def test_at_profile_limits_the_deviance_is_the_chi_square_quantile(design):
    data = drawn(design)
    found = data.fit("mle", list(PROFILED), level=0.9, interval="profile")
    assert (found.lower < found.estimate).all() and (found.estimate < found.upper).all()
    for sample, ends in zip(data, limits(found), strict=True):
        height = partial(log_likelihood, sample)
        top = height(*weibull_mle(sample))
        for values, pair in zip(PROFILED.values(), ends, strict=True):
            for end in pair:
                best = optimize.minimize_scalar(
                    lambda free: -height(*values(end, free)),  # noqa: B023
                    bounds=(0.3, 9),
                    options={"xatol": 1e-8},
                )
                assert_allclose(2 * (top + best.fun), stats.chi2.ppf(0.9, 1), rtol=1e-5)


def test_profile_limits_where_the_region_meets_a_boundary():
    data = drawn({"n": 40}, "iw_geometric", (1, 2, 0.5), count=8)
    found = data.fit("mle", ["beta"], interval="profile")
    assert {"ok", "boundary"} <= set(found.status)

    def height(x, beta):
        """The most over alpha and theta, on a grid of theta that includes both its ends."""
        theta = np.r_[0, special.expit(np.linspace(-5, 16, 120))][:, None]
        low, high = np.log(1 - theta) - 12, np.full_like(theta, 8)

        def at(log_alpha):
            z = np.exp(log_alpha) * x**-beta
            return np.log(beta * z / x * (1 - theta) / (1 - theta * np.exp(-z)) ** 2) - z

        for _ in range(45):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            rises = (at(left) - at(right)).sum(axis=1, keepdims=True) < 0
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        return at(low).sum(axis=1).max()

    for row in np.flatnonzero(np.isfinite(found.estimate[:, 0])):
        x, points = data.samples.time[row], [found.estimate[row, 0], *limits(found)[row, 0]]
        top, *ends = (height(x, beta) for beta in points)
        assert_allclose(2 * (top - np.array(ends)), stats.chi2.ppf(0.95, 1), atol=0.02)


@pytest.fixture(scope="module")
def ridged():
    """Marshall-Olkin Weibull: no quantile formula is found, and the likelihood has long ridges."""
    design = {"censoring": "type2", "n": 50, "failures": 40}
    return drawn(design, "marshall_olkin", (2, 1.5, 1), count=24)


def test_a_numerical_quantile_has_the_profile_of_its_formula(ridged):
    found = ridged.fit("mle", ["median", "s * log(1 + a)^(1/k)", "k", "s"], interval="profile")
    ends = limits(found)[np.isin(found.status, ["ok", "local_maximum"])]
    assert len(ends) > 20 and not np.isnan(ends).any()
    assert_allclose(ends[:, 0], ends[:, 1], rtol=2e-3)
    assert (ends[:, 2, 0] == 0).any()  # the profile stays level as k falls, until a overflows


def test_a_numerical_mean_has_its_profile():
    """The mean is that of a geometric maximum, and is infinite for beta up to 1."""
    data = drawn({"n": 30}, "iw_geometric", (1, 3, 0.5), count=4)
    found = data.fit("mle", ["mean", "alpha", "beta", "theta"], interval="profile")
    counts = np.arange(1, 20_000)

    def height(x, mean, beta, theta):
        weights = (1 - theta) * theta ** (counts - 1.0)
        alpha = (mean / special.gamma(1 - 1 / beta) / (weights @ counts ** (1 / beta))) ** beta
        z = alpha * x**-beta
        return (np.log(beta * z / x * (1 - theta) / (1 - theta * np.exp(-z)) ** 2) - z).sum()

    def most(x, mean):
        searches = (
            optimize.minimize(
                lambda v: -height(x, mean, *v), start, bounds=[(1.05, 20), (0, 0.999)]
            )
            for start in ((3, 0.1), (5, 0.95))
        )
        return -min(search.fun for search in searches)

    for row, x in enumerate(data.samples.time):
        top = height(x, found.estimate[row, 0], *found.estimate[row, 2:])
        deviances = [2 * (top - most(x, end)) for end in limits(found)[row, 0]]
        assert_allclose(deviances, stats.chi2.ppf(0.95, 1), atol=0.02)


def test_an_estimate_on_the_boundary_has_a_finite_upper_limit():
    data = drawn({"n": 30}, "modified_weibull", (0.5, 0.8, 0.05), count=100)
    found = data.fit("mle", ["c"], interval="profile")
    on_boundary = np.flatnonzero(np.array(found.status) == "boundary")
    assert len(on_boundary) > 5 and (found.lower[on_boundary] == 0).all()

    def most(x, c):
        def height(b):
            a = len(x) / (x**b * np.exp(c * x)).sum()
            return (np.log(a * (b + c * x)) + (b - 1) * np.log(x) + c * x).sum()

        return -optimize.minimize_scalar(lambda b: -height(b), bounds=(0.01, 9)).fun

    for row in on_boundary:
        x = data.samples.time[row]
        deviance = 2 * (most(x, 0) - most(x, found.upper[row, 0]))
        assert_allclose(deviance, stats.chi2.ppf(0.95, 1), rtol=1e-3)


def test_a_rounding_error_on_a_level_ridge_is_no_estimate():
    """Under censoring the likelihood often levels off as shape grows, with power * shape fixed."""
    design = {"censoring": "type2", "n": 30, "failures": 20}
    found = drawn(design, "exponentiated_weibull", (2, 1.5, 1), count=100).fit()
    ok = np.array(found.status) == "ok"
    assert ok.sum() > 40 and found.status.count("no_maximum") > 20
    assert found.estimate[ok, 1].max() < 100


def test_exact_limits_of_a_scale_carry_over_to_monotone_estimands():
    data = drawn("progressive", "exponential", (2,))
    found = data.fit("mle", ["scale", "hazard(1)", "sf(1)", "pdf(1)"], interval="exact")
    for sample, ends in zip(data, limits(found), strict=True):
        scale = 2 * np.concatenate(sample).sum() / stats.chi2.isf(TAILS, 2 * 15)
        assert_allclose(ends, [scale, 1 / scale[::-1], np.exp(-1 / scale), [np.nan] * 2])


def test_exact_lognormal_limits_are_students_and_the_chi_squares():
    data = drawn("complete", "lognormal", (0.3, 0.8), count=1)
    logs = np.log(data.samples.time[0])
    mu = stats.ttest_1samp(logs, 0).confidence_interval()
    sigma = np.sqrt(25 * logs.var() / stats.chi2.isf(TAILS, 24))
    assert_allclose(limits(data.fit(interval="exact"))[0], [mu, sigma])


@pytest.mark.parametrize(
    "design",
    [
        {"n": 3},
        {"censoring": "progressive", "removals": "4, 0, 2"},
        {"censoring": "progressive", "n": 9, "failures": 3, "removal_probability": 0.4},
        {"censoring": "adaptive_progressive", "removals": "2, 2, 2", "time": 1.5},
        {"censoring": "first_failure", "removals": "2, 0, 1", "group_size": 4},
    ],
    ids=lambda design: design.get("censoring"),
)
def test_exact_intervals_miss_as_often_as_they_say_on_each_side(design):
    for family, values, known, truth in (
        ("exponential2", (1, 2), {}, [1, 2]),
        ("weibull", (1.5, 2), {"shape": 1.5}, [2]),
    ):
        found = drawn(design, family, values, 20_000).fit(known=known, interval="exact")
        assert_share(np.c_[found.lower > truth, found.upper < truth], 0.025)


def test_bootstraps_tend_to_their_known_limits_for_the_exponential():
    """A resample's estimate is the sample's times a gamma variate of mean 1."""
    data, count = drawn("progressive", "exponential", (2,)), 20_000
    law, estimate = stats.gamma(15, scale=1 / 15), data.fit().estimate

    def ratios(interval):
        return limits(data.fit(interval=interval, resamples=count))[:, 0] / estimate

    shifted = stats.norm.cdf(2 * stats.norm.ppf(law.cdf(1)) + stats.norm.ppf(TAILS))
    error = np.sqrt(0.025 * 0.975 / count)
    assert_allclose(law.cdf(ratios("bootstrap")), [TAILS] * 2, atol=4 * error)
    assert_allclose(law.sf(1 / ratios("bootstrap-t")), [TAILS] * 2, atol=4 * error)
    # The error of the median bias about doubles that of the quantile.
    assert_allclose(law.cdf(ratios("bootstrap-bc")), [shifted] * 2, atol=8 * error)
    corrected = data.fit("mle", ["1/scale"], bias_correction=True, resamples=count).estimate
    inverse = stats.invgamma(15, scale=15)
    assert_allclose(corrected * estimate, 2 - inverse.mean(), atol=4 * inverse.std() / count**0.5)


def test_the_bootstrap_t_is_exact_for_the_weibull_shape():
    """Its statistic is a pivot, provided that resamples follow the sample's own scheme."""
    data = drawn({"censoring": "type2", "n": 20, "failures": 5}, count=1500)
    found = data.fit("mle", ["shape"], level=0.8, interval="bootstrap-t", resamples=39)
    assert_share(np.c_[found.lower > 1.5, found.upper < 1.5], 0.1)


@pytest.mark.parametrize("name", ["mle", "ls"])
def test_a_percentile_interval_spans_the_estimates_from_the_fitted_model(name):
    data = drawn("type1", count=1)
    found = data.fit(name, interval="bootstrap", level=0.8, resamples=8000)
    again = drawn(DESIGNS["type1"], values=found.estimate[0], count=800).fit(name).estimate
    assert_share(np.c_[again < found.lower, again > found.upper], 0.1)
