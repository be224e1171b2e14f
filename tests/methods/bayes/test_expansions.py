"""The approximations of Lindley and of Tierney and Kadane, against their formulas written out."""

import numpy as np
import pytest
from methods.harness import argmax, covariance, drawn, log_likelihood, observed, slopes, weibull_mle
from numpy.testing import assert_allclose

LOSSES = {  # a Bayes estimate, from the posterior expectation
    "squared": lambda mean: mean(lambda g: g),
    "linex(1.5)": lambda mean: -np.log(mean(lambda g: np.exp(-1.5 * g))) / 1.5,
    "entropy(2)": lambda mean: mean(lambda g: g**-2.0) ** -0.5,
    "weighted(2)": lambda mean: mean(lambda g: 1 / g) / mean(lambda g: g**-2.0),
}
AIMS = {"shape": lambda v: v[0], "sf(1)": lambda v: np.exp(-(v[1] ** -v[0]))}


@pytest.mark.parametrize("loss", LOSSES)
def test_lindleys_formula(loss):
    data = drawn("progressive", count=1)
    (sample,) = data
    best = weibull_mle(sample)

    def height(values):
        return log_likelihood(sample, *values)

    sigma, prior_slope = covariance(lambda *v: height(v), best), (3 - 1) / best - 2
    third = slopes(lambda p: slopes(lambda q: slopes(height, q, 1e-3), p, 1e-3), best, 1e-3)

    def mean(g):
        first, second = slopes(g, best), slopes(lambda p: slopes(g, p), best)
        skew = np.einsum("ijk,ij,kl,l", third, sigma, sigma, first)
        return g(best) + (second * sigma).sum() / 2 + first @ sigma @ prior_slope + skew / 2

    expected = [LOSSES[loss](lambda f, g=g: mean(lambda v: f(g(v)))) for g in AIMS.values()]
    found = data.fit("lindley", list(AIMS), prior="gamma(3, 2)", loss=loss)
    assert_allclose(found.estimate[0], expected, rtol=1e-5)


@pytest.mark.parametrize("estimands", [["shape", "scale"], ["sf(1)"]])
def test_lindley_flags_an_estimate_outside_its_range(estimands):
    found = drawn({"n": 5}, count=200).fit("lindley", estimands, prior="gamma(2, 4)")
    high = 1 if estimands == ["sf(1)"] else np.inf
    outside = ((found.estimate < 0) | (found.estimate > high)).any(axis=1)
    assert 0 < outside.sum() < 200
    assert found.status == ["unstable" if one else "ok" for one in outside]


@pytest.mark.parametrize("loss", LOSSES)
def test_tierney_and_kadanes_formula(loss):
    data = drawn("progressive", count=1)
    (sample,) = data

    def laplace(f):
        def height(*v):
            return log_likelihood(sample, *v) + sum(2 * np.log(v) - 2 * np.array(v)) + np.log(f(v))

        best = argmax(height)
        return np.exp(height(*best)) * np.sqrt(np.linalg.det(covariance(height, best)))

    below = laplace(lambda v: 1.0)
    expected = [
        LOSSES[loss](lambda f, g=g: laplace(lambda v: f(g(v))) / below) for g in AIMS.values()
    ]
    found = data.fit("tierney-kadane", list(AIMS), prior="gamma(3, 2)", loss=loss)
    assert_allclose(found.estimate[0], expected, rtol=2e-5)


def test_tierney_kadane_gives_the_mean_of_an_estimand_that_may_be_negative():
    """For a gamma posterior, Stirling's formula gives E[log rate] in closed form."""
    found = observed([0.3, 1, 2.2, 4, 5], family="exponential").fit(
        "tierney-kadane", ["log(scale)"]
    )
    power = 6  # the posterior of the scale is scale^-6 exp(-12.5 / scale)
    assert_allclose(found.estimate[0, 0], np.log(12.5 / power) + 1.5 / power, rtol=1e-4)
