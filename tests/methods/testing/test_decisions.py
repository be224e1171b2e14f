"""Tests of hypotheses and of fit, and the choice among families."""

from functools import partial

import numpy as np
import pytest
from methods.harness import (
    argmax,
    assert_share,
    cdf,
    covariance,
    drawn,
    log_likelihood,
    observed,
    weibull_mle,
)
from numpy.testing import assert_allclose
from scipy import stats

from mcstudy.methods.base import Setting
from mcstudy.methods.testing import goodness
from mcstudy.models.model import Model


@pytest.mark.parametrize("design", ["random", "double"])
def test_likelihood_ratio_and_wald_tests(design):
    data = drawn(design, count=1)
    (sample,) = data
    height, best = partial(log_likelihood, sample), weibull_mle(sample)
    sigma, gap = covariance(height, best), best - [1, 2.5]
    for null, restricted, wald in (
        ({"shape": 1}, [1, *argmax(partial(height, 1), [2])], gap[0] ** 2 / sigma[0, 0]),
        ({"shape": 1, "scale": 2.5}, [1, 2.5], gap @ np.linalg.solve(sigma, gap)),
    ):
        expected = stats.chi2.sf([2 * (height(*best) - height(*restricted)), wald], len(null))
        found = [data.fit("test", kind=kind, null=null).p_value[0, 0] for kind in ("lr", "wald")]
        assert_allclose(found, expected, rtol=1e-4)


def test_the_baseline_is_tested_against_its_compound_by_a_mixture_of_chi_squares():
    data = drawn({"n": 400}, "iw_geometric", (1, 2, 0), count=1000)
    found = data.fit("test", null={"theta": 0}).p_value
    assert_share(found < 0.1, 0.1)
    assert_share(found == 1, 0.5)


def statistics(data):
    setting = Setting(Model.of(data.family), {}, data.scheme, 0.95, (), None)
    return goodness.statistics(setting, {"shape": 1.2, "scale": 2.5}, data.samples)


def test_statistics_of_fit_for_a_complete_sample_with_ties():
    x = np.sort(np.round(drawn("complete").samples.time[0], 1) + 0.1)
    found, u, n = statistics(observed(x)), cdf(x, 1.2, 2.5), len(x)
    scores = stats.zscore(stats.norm.ppf(u), ddof=1)
    z = stats.norm.cdf(scores)
    anderson = -n - np.mean((2 * np.arange(n) + 1) * np.log(z * (1 - z[::-1])))
    assert_allclose(found["ks"], stats.kstest(u, "uniform").statistic)
    assert_allclose(found["w_star"], stats.cramervonmises(scores, "norm").statistic * (1 + 0.5 / n))
    assert_allclose(found["a_star"], anderson * (1 + 0.75 / n + 2.25 / n**2))


def test_under_censoring_the_distance_is_from_kaplan_meier():
    data = drawn("random", count=1)
    ((failed, withdrawn, _),), times = data, data.samples.time[0]
    curve = stats.ecdf(stats.CensoredData(failed, right=withdrawn)).cdf
    points = np.r_[times, times - 1e-12]
    gap = np.abs(curve.evaluate(points) - cdf(points, 1.2, 2.5)).max()
    assert statistics(data) == {"ks": pytest.approx([gap])}


@pytest.mark.parametrize(
    ("kind", "design"), [("ks", "progressive"), ("w_star", "complete"), ("a_star", "complete")]
)
def test_a_test_of_fit_has_its_size_and_some_power(kind, design):
    def p_values(data):
        return data.fit("test", family="weibull", kind=kind, resamples=24).p_value

    assert_share(p_values(drawn(design, count=1000)) <= 0.2, 0.2)
    assert (p_values(drawn(design, "inverse_weibull", count=200)) <= 0.2).mean() > 0.4


@pytest.mark.parametrize(
    ("criterion", "penalty"),
    [
        ("aic", lambda k: 2 * k),
        ("aicc", lambda k: 2 * k * 25 / (24 - k)),
        ("bic", lambda k: k * np.log(25)),
    ],
)
def test_selection_picks_the_least_criterion(criterion, penalty):
    data, scores = drawn("type2", count=200), []
    laws = {
        "exponential": lambda scale: stats.expon(0, scale),
        "weibull": lambda shape, scale: stats.weibull_min(shape, 0, scale),
        "lognormal": lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu)),
    }
    for family, law in laws.items():
        values, x = data.fit(family=family).estimate.T, data.samples.time.T
        height = law(*values).logpdf(x).sum(axis=0) + 9 * law(*values).logsf(x[-1])
        scores.append(penalty(len(values)) - 2 * height)
    found = data.fit("select", families=list(laws), criterion=criterion).selected
    assert (found == np.eye(3)[np.argmin(scores, axis=0)]).all() and found.any(axis=0).all()


def test_without_a_fit_nothing_is_decided():
    data = observed([], [1, 2, 3])
    assert data.fit("test", null={"shape": 1}).status == ["undefined"]
    assert data.fit("select", families=["weibull", "gamma"]).status == ["undefined"]
