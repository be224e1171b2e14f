"""Resamples that fail, and the BCa interval."""

import re

import numpy as np
import pytest
from methods.harness import assert_share, drawn, observed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import mcstudy
from mcstudy.errors import InputError
from mcstudy.methods.intervals import percentiles

LOMAX = [0.1, 0.2, 0.3, 0.5, 0.6, 0.9, 1.2, 1.6, 2.5, 3.9, 6.5, 14]


def lomax_median(x):
    """Of the fit or, where that runs away, of the exponential law that it tends to."""

    def depth(log_scale):
        total = np.log1p(x / np.exp(log_scale)).sum()
        return len(x) * (log_scale + np.log(total)) + total

    scale = np.exp(optimize.minimize_scalar(depth, bounds=(-6, 16)).x)
    return scale * np.expm1(np.log(2) * np.log1p(x / scale).mean())


@pytest.mark.parametrize("interval", ["bootstrap", "bootstrap-bc", "bca", "bootstrap-t"])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_parameter_runs_away_while_a_quantile_converges(interval, unit):
    data = observed(LOMAX, family="lomax").scaled(unit)
    found = data.fit(
        "mle", ["shape", "scale", "log(shape)", "1/shape", "median"], interval=interval
    )
    assert_array_equal(found.upper[0, :3], np.inf)
    assert found.lower[0, 3] <= 0 and found.estimate[0, 4] < found.upper[0, 4] < 5 * unit
    assert interval == "bootstrap-t" or (found.lower[0, :2] > 0).all()


def test_a_converging_estimand_counts_at_its_limit():
    found = observed(LOMAX, family="lomax").fit(
        "mle", ["shape", "scale", "median"], interval="bootstrap", level=0.6, resamples=4000
    )
    shape, scale, _ = found.estimate[0]
    samples = stats.lomax.rvs(shape, scale=scale, size=(1000, 12), random_state=1)
    medians = np.array([lomax_median(x) for x in samples])
    shares = [(medians < found.lower[0, 2]).mean(), (medians > found.upper[0, 2]).mean()]
    assert_allclose(shares, 0.2, atol=4 * np.sqrt(0.16 / 1000 + 0.16 / 4000))


def test_a_correction_by_resamples_that_run_away_has_no_value():
    data = observed(LOMAX, family="lomax")
    assert data.fit(bias_correction=True).status == ["undefined"]
    median = data.fit("mle", ["median"], bias_correction=True)
    assert median.status == ["ok"] and 0.5 < median.estimate[0, 0] < 1.5


def test_a_resample_with_no_failure_has_endless_lifetimes():
    # One resample in three has none.
    data = observed([0.5], [1] * 9, "exponential")
    found = data.fit("mle", ["scale", "hazard(1)", "sf(2)"], interval="bootstrap", resamples=4000)
    assert (found.upper[0, 0], found.lower[0, 1], found.upper[0, 2]) == (np.inf, 0, 1)
    times = np.minimum(np.random.default_rng(1).exponential(9.5, (20_000, 10)), 1)
    beyond = (times < 1).sum(axis=1) / times.sum(axis=1) > found.upper[0, 1]
    assert abs(beyond.mean() - 0.025) < 4 * np.sqrt(0.025 / 4000 + 0.025 / 20_000)


@pytest.mark.parametrize(("family", "spread"), [("weibull", "shape"), ("lognormal", "sigma")])
def test_no_failure_says_nothing_of_a_shape(family, spread):
    data = observed([0.3, 0.7], [1] * 18, family)
    found = data.fit("mle", [spread, "median"], interval="bootstrap")
    assert (found.lower[0, 0], *found.upper[0]) == (0, np.inf, np.inf)
    assert 0.5 < found.lower[0, 1] < found.estimate[0, 1]


def test_unknown_draws_never_shorten_an_interval():
    rng = np.random.default_rng(1)
    whole, centre = rng.normal(size=(300, 199)), rng.normal(0, 0.2, 300)
    some = np.where(rng.random(whole.shape) < rng.uniform(0, 0.06, (300, 1)), np.nan, whole)
    exact = np.quantile(whole, [0.05, 0.95], axis=1, method="weibull")
    assert_allclose(percentiles.percentile(whole, 0.9), exact)
    with np.errstate(invalid="ignore"):
        lower, upper = percentiles.percentile(some, 0.9)
        assert (lower <= exact[0] + 1e-12).all() and (upper >= exact[1] - 1e-12).all()
        assert (percentiles.p_value(centre, some) >= percentiles.p_value(centre, whole)).all()
        some[:, :100] = np.nan
        assert np.isnan(percentiles.percentile(some, 0.9)).all()
        assert np.isnan(percentiles.bias_corrected(centre, some, 0.9)).all()


def test_bca_is_nearly_exact_for_the_exponential():
    """Efron's own example. The BC interval misses these tails by a factor near 2."""
    data = drawn({"censoring": "progressive", "removals": "3, 0*3, 4"}, "exponential", (2,), 4)
    found = data.fit("mle", ["scale", "1/scale"], interval="bca", level=0.9, resamples=40_000)
    law, estimate = stats.gamma(5, scale=1 / 5), found.estimate[:, 0]
    assert_allclose(law.sf(estimate / found.lower[:, 0]), 0.05, atol=0.006)
    assert_allclose(law.cdf(estimate / found.upper[:, 0]), 0.05, atol=0.006)
    assert_allclose(found.lower[:, 1], 1 / found.upper[:, 0], rtol=1e-4)


def test_bca_has_the_acceleration_of_the_lognormal_sigma():
    """Its score is a chi-square(n) variate, so the limits follow from that law alone."""
    found = drawn({"n": 20}, "lognormal", (0, 1), 1).fit(
        "mle", ["sigma"], interval="bca", level=0.8, resamples=40_000
    )
    law, a = stats.chi2(19, scale=1 / 20), np.sqrt(8 / 20) / 6
    bias = stats.norm.ppf(law.cdf(1))
    w = bias + stats.norm.ppf([0.1, 0.9])
    shares = law.cdf((np.r_[found.lower[0], found.upper[0]] / found.estimate[0]) ** 2)
    assert_allclose(stats.norm.ppf(shares), bias + w / (1 - a * w), atol=0.1)


def test_bca_refuses_a_threshold():
    with pytest.raises(InputError, match="support depends on location: use bootstrap-bc"):
        drawn("complete", "exponential2", (1, 2)).fit(interval="bca")


def test_a_fit_says_how_many_resamples_ran_away():
    fit = mcstudy.fit(LOMAX, "lomax", interval="bootstrap").best
    count = int(re.match(r"(\d+) of 1,000 resamples have no maximum", fit.message)[1])
    assert fit.intervals["shape"][1] == np.inf and 150 < count < 350


def test_a_test_of_fit_counts_resamples_that_run_away():
    """Many do here, and each p-value still has all 99 behind it."""
    found = drawn({"n": 15}, "lomax", (8, 1), count=150).fit("test", kind="ks", resamples=99)
    p_values = found.p_value[np.array(found.status) == "ok", 0]
    assert "undefined" not in found.status and len(p_values) > 30
    assert np.allclose(100 * p_values, np.round(100 * p_values))
    assert (p_values <= 0.1).mean() < 0.1 + 4 * np.sqrt(0.09 / len(p_values))


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"censoring": "interval", "n": 60, "times": [0.5, 1, 2, 3], "removed_share": 0.1},
        {"censoring": "records", "n": 30},
        {"censoring": "ranked_set", "set_size": 3, "cycles": 12},
        {"n": 40, "entry": {"family": "exponential", "scale": 1}},
        {"censoring": "hybrid", "n": 50, "stop": "max(x(25), min(x(35), 2))"},
    ],
    ids=lambda design: design.get("censoring", "entry"),
)
def test_every_kind_of_interval_covers_under_every_kind_of_scheme(design):
    data = drawn(design, count=250)
    for interval in ("wald", "profile", "bootstrap-t", "bca"):
        found = data.fit("mle", ["shape"], level=0.8, interval=interval, resamples=199)
        assert_share((found.lower < 1.5) & (found.upper > 1.5), 0.8)
