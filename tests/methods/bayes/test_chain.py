"""Metropolis against a plain grid, and the checks that say when a chain has not settled."""

import numpy as np
import pytest
from methods.bayes.samples import VAGUE_LOMAX
from methods.harness import (
    Data,
    drawn,
    log_likelihood,
    observed,
)
from numpy.testing import assert_allclose
from scipy import stats

from mcstudy.errors import InputError
from mcstudy.methods.bayes import method
from mcstudy.numerics.metropolis import mixing

LOSSES = {  # a Bayes estimate, from the posterior expectation
    "squared": lambda mean: mean(lambda g: g),
    "linex(1.5)": lambda mean: -np.log(mean(lambda g: np.exp(-1.5 * g))) / 1.5,
    "entropy(2)": lambda mean: mean(lambda g: g**-2.0) ** -0.5,
}
COPIES, CHAIN = 24, {"sampler": "metropolis"}


def copies(data):
    """One sample many times, so that the spread of the results is their Monte Carlo error."""
    return Data(data.family, data.scheme, data.samples.take(np.zeros(COPIES, int)))


def assert_centred(results, expected, allowance=1e-7):
    gap = np.abs(results.mean(axis=0) - expected)
    assert (gap <= 4.5 * results.std(axis=0) / np.sqrt(COPIES) + allowance).all()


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
        found = data.fit("bayes", names, prior=prior, loss=loss, draws=3000, **CHAIN)
        assert_centred(found.estimate, expected, 1e-4)
    assert set(found.status) == {"ok"}
    ends = np.interp([0.025, 0.975], weight.sum(axis=0).cumsum(), shape[0] + 0.0025)
    assert_centred(np.c_[found.lower[:, 0], found.upper[:, 0]], ends, 1e-3)


def test_the_effective_size_predicts_the_spread_of_chain_means():
    one = drawn("type2", count=1)
    data = Data(one.family, one.scheme, one.samples.take(np.zeros(400, int)))
    found = data.fit("bayes", ["log(shape)", "log(scale)"], sampler="metropolis", draws=2000)
    actual = (found.se.mean(axis=0) ** 2 / found.estimate.var(axis=0)).min()
    assert_allclose(found.ess.mean(), actual, rtol=4 * np.sqrt(2 / 400))


def test_a_short_chain_is_flagged_and_kept():
    found = drawn("type2").fit("bayes", draws=100, **CHAIN)
    assert found.status == ["unstable"] * 2 and np.isfinite(found.estimate[:, 0]).all()
    assert drawn("type2").fit("bayes", min_ess=4000, **CHAIN).status == ["poor_chain"] * 2


def test_split_r_hat_sees_a_drift():
    chains = np.random.default_rng(0).normal(size=(1, 2, 4000))
    chains[0, 1] += np.repeat([-1.5, -0.5, 0.5, 1.5], 1000)
    assert_allclose(mixing(chains)[1], [1, np.sqrt(1 + 5 / 3)], rtol=0.03)


def test_a_chain_that_misses_a_long_ridge_is_not_ok():
    data = copies(observed(VAGUE_LOMAX, family="lomax"))
    found = data.fit("bayes", ["shape"], prior="gamma(0.001, 0.001)", **CHAIN)
    far_off = np.abs(found.estimate[:, 0] / 7.711291 - 1) > 0.25
    assert far_off.any() and set(np.array(found.status)[far_off]) == {"unstable"}


def test_a_chain_reports_what_does_not_exist():
    found = observed([3, 7, 9], [12] * 3).fit("bayes", **CHAIN)
    assert found.estimate[0, 1] == found.se[0, 1] == np.inf and 0.9 < found.estimate[0, 0] < 1.4
    assert observed(VAGUE_LOMAX, family="lomax").fit("bayes", **CHAIN).status == ["improper"]


def test_with_more_unknowns_a_second_chain_examines_the_tails(monkeypatch):
    """With the limit lowered, so that quadrature has told the right verdicts."""
    monkeypatch.setattr(method, "MOST_VARIABLES", 1)
    assert set(copies(drawn({"n": 40}, count=1)).fit("bayes", prior="gamma(2, 1)").status) == {"ok"}
    statuses = copies(observed(VAGUE_LOMAX, family="lomax")).fit("bayes").status
    assert "ok" not in statuses and statuses.count("improper") > COPIES / 2
    heavy = copies(observed([3, 4, 7, 9, 11]))
    assert set(heavy.fit("bayes", ["scale"]).status) == {"unstable"}
    assert heavy.fit("bayes", ["shape"]).status.count("ok") > 20
    with pytest.raises(InputError, match="at most 1 unknowns"):
        heavy.fit("bayes", sampler="quadrature")
