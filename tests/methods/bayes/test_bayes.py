"""Posterior summaries against conjugate laws and quadrature, and chains by calibration."""

import numpy as np
import pytest
from methods.harness import (
    Data,
    assert_share,
    covariance,
    drawn,
    log_likelihood,
    observed,
    slopes,
    weibull_mle,
)
from numpy.testing import assert_allclose
from scipy import optimize, stats

LOSSES = {  # a Bayes estimate, from the posterior expectation
    "squared": lambda mean: mean(lambda g: g),
    "linex(1.5)": lambda mean: -np.log(mean(lambda g: np.exp(-1.5 * g))) / 1.5,
    "entropy(2)": lambda mean: mean(lambda g: g**-2.0) ** -0.5,
}
COPIES = 24


def copies(data):
    """One sample many times, so that the spread of the results is their Monte Carlo error."""
    return Data(data.family, data.scheme, data.samples.take(np.zeros(COPIES, int)))


def assert_centred(results, expected, allowance=1e-7):
    gap = np.abs(results.mean(axis=0) - expected)
    assert (gap <= 4.5 * results.std(axis=0) / np.sqrt(COPIES) + allowance).all()


@pytest.mark.parametrize(
    ("prior", "a", "b"), [("inverse_gamma(3, 4)", 3, 4), ("gamma(0, 0)", 0, 0), ("flat", -1, 0)]
)
def test_conjugate_posteriors(prior, a, b):
    data = drawn("type1", "exponential", (2,), count=1)
    (sample,), data = data, copies(data)
    shape, total = a + len(sample[0]), b + np.concatenate(sample).sum()
    laws, names = (
        [stats.invgamma(shape, 0, total), stats.gamma(shape, 0, 1 / total)],
        ["scale", "1/scale"],
    )
    nodes = [np.linspace(1e-9, law.isf(1e-13), 4000) for law in laws]
    for loss, rule in LOSSES.items():
        expected = [
            rule(lambda f, x=x, law=law: np.average(f(x), weights=law.pdf(x)))
            for law, x in zip(laws, nodes, strict=True)
        ]
        assert_centred(data.fit("bayes", names, prior=prior, loss=loss).estimate, expected)
    found = data.fit("bayes", names, prior=prior, loss="absolute")
    expected = [[law.median(), law.std(), *law.interval(0.95)] for law in laws]
    assert_allclose(np.c_[found.estimate[0], found.se[0], found.lower[0], found.upper[0]], expected)
    found = data.fit("bayes", ["sf(1)"], prior=prior)
    assert_centred(found.estimate, (total / (total + 1)) ** shape)


def test_the_hpd_interval_is_the_shortest():
    data = observed([0.3, 1, 2.2, 4], family="exponential")
    law, found = stats.invgamma(4, 0, 7.5), copies(data).fit("bayes", interval="hpd", draws=20_000)
    below = optimize.minimize_scalar(lambda p: law.ppf(p + 0.95) - law.ppf(p), bounds=(0, 0.05)).x
    assert_centred(np.c_[found.lower, found.upper], law.ppf([below, below + 0.95]), 0.003)


@pytest.mark.parametrize(
    ("design", "prior", "laws"),
    [
        (
            "double",
            ("gamma(3, 2)", "inverse_gamma(3, 4)"),
            (stats.gamma(3, 0, 0.5), stats.invgamma(3, 0, 4)),
        ),
        ("random", ("normal(1, 0.2)", "uniform(2, 4)"), (stats.norm(1, 0.2), stats.uniform(2, 2))),
        ("type2", ("beta(2, 3)", "gamma(9, 3)"), (stats.beta(2, 3), stats.gamma(9, 0, 1 / 3))),
    ],
    ids=["gamma", "normal-uniform", "beta"],
)
def test_chains_agree_with_quadrature(design, prior, laws):
    data, prior = drawn(design, count=1), dict(zip(("shape", "scale"), prior, strict=True))
    (sample,), data = data, copies(data)
    shape, scale = np.meshgrid(np.arange(0.0025, 4, 0.005), np.arange(0.51, 9, 0.02), sparse=True)
    with np.errstate(all="ignore"):
        weight = (
            np.exp(log_likelihood(sample, shape, scale)) * laws[0].pdf(shape) * laws[1].pdf(scale)
        )
    weight /= weight.sum()
    names, grids = ["shape", "scale", "sf(1)"], [shape, scale, np.exp(-(scale**-shape))]
    for loss, rule in LOSSES.items():
        expected = [rule(lambda f, g=g: (f(g) * weight).sum()) for g in grids]
        found = data.fit("bayes", names, prior=prior, loss=loss, draws=3000)
        assert_centred(found.estimate, expected, 1e-4)
    assert set(found.status) == {"ok"}
    ends = np.interp([0.025, 0.975], weight.sum(axis=0).cumsum(), shape[0] + 0.0025)
    assert_centred(np.c_[found.lower[:, 0], found.upper[:, 0]], ends, 1e-3)


@pytest.mark.parametrize(
    ("family", "priors"),
    [
        ("weibull", {"shape": "gamma(6, 4)", "scale": "gamma(6, 4)"}),
        ("exponential2", {"location": "normal(0, 1)", "scale": "gamma(6, 4)"}),
        ("iw_geometric", {"alpha": "gamma(6, 4)", "beta": "gamma(6, 4)", "theta": "beta(2, 2)"}),
    ],
    ids=["weibull", "exponential2", "iw_geometric"],
)
def test_simulation_based_calibration(family, priors):
    """With the truth drawn from the prior, it falls below a posterior quantile that often."""
    laws = {"g": stats.gamma(6, 0, 0.25), "n": stats.norm(), "b": stats.beta(2, 2)}
    rng, count = np.random.default_rng(1), 200
    truth = np.transpose([laws[text[0]].rvs(count, random_state=rng) for text in priors.values()])
    data = drawn({"censoring": "progressive", "removals": "2, 0, 0, 0, 2"}, family, truth, count)
    for level in (0.4, 0.9):
        found = data.fit("bayes", prior=priors, level=level, draws=1000, min_ess=1)
        assert set(found.status) == {"ok"}
        assert_share(np.c_[truth < found.lower, truth > found.upper], (1 - level) / 2)


def test_the_effective_size_predicts_the_spread_of_chain_means():
    one = drawn("type2", count=1)
    data = Data(one.family, one.scheme, one.samples.take(np.zeros(400, int)))
    found = data.fit("bayes", ["log(shape)", "log(scale)"], sampler="metropolis", draws=2000)
    actual = (found.se.mean(axis=0) ** 2 / found.estimate.var(axis=0)).min()
    assert_allclose(found.ess.mean(), actual, rtol=4 * np.sqrt(2 / 400))


def test_a_short_chain_is_flagged_and_kept():
    found = drawn("type2").fit("bayes", sampler="metropolis", draws=100)
    assert found.status == ["unstable"] * 2 and np.isfinite(found.estimate).all()


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_without_failures_only_a_proper_prior_gives_a_posterior(family):
    data = observed([], [1, 2, 3], family)
    assert data.fit("bayes").status == ["improper"]
    assert data.fit("bayes", prior="inverse_gamma(8, 8)").status == ["ok"]


def test_an_infinite_posterior_mean_is_no_estimate():
    found = observed([2], family="exponential").fit("bayes", ["scale", "1/scale"])
    assert_allclose(found.estimate, [[np.inf, 0.5]])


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

    aims = {"shape": lambda v: v[0], "sf(1)": lambda v: np.exp(-(v[1] ** -v[0]))}
    expected = [LOSSES[loss](lambda f, g=g: mean(lambda v: f(g(v)))) for g in aims.values()]
    found = data.fit("lindley", list(aims), prior="gamma(3, 2)", loss=loss)
    assert_allclose(found.estimate[0], expected, rtol=1e-5)
