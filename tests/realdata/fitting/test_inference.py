import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import mcstudy
from mcstudy import InputError


def test_the_profile_of_the_weibull_shape_has_the_scale_in_closed_form(censored):
    fit = mcstudy.fit(censored, "weibull", interval="profile").best
    curve, x, failed = fit.profile("shape"), censored["time"], censored["event"] == 1
    for shape, loglik in curve.to_numpy():
        law = stats.weibull_min(shape, scale=((x**shape).sum() / failed.sum()) ** (1 / shape))
        assert loglik == approx(law.logpdf(x[failed]).sum() + law.logsf(x[~failed]).sum())
    assert curve["loglik"].max() == approx(fit.loglik)
    at_limits = np.interp(fit.intervals["shape"], curve["shape"], curve["loglik"])
    assert at_limits == approx(fit.loglik - stats.chi2(1).ppf(0.95) / 2, abs=5e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_points_of_a_contour_surround_the_region(complete, unit):
    fit = mcstudy.fit(complete * unit, "lognormal").best
    mu, sigma, loglik = fit.profile("mu", "sigma").to_numpy().T
    law = stats.lognorm(sigma[:, None], scale=np.exp(mu[:, None]))
    assert loglik == approx(law.logpdf(complete * unit).sum(axis=1))
    inside = (loglik > fit.loglik - stats.chi2(2).ppf(0.95) / 2).reshape(len(set(mu)), -1)
    assert inside.mean() > 0.4 and not inside[[0, -1]].any() and not inside[:, [0, -1]].any()


@pytest.mark.slow
def test_a_contour_of_a_regression_follows_its_ridge_and_estimates_the_rest():
    volts = np.repeat([100.0, 101.0, 102.0], 6)
    logs = 30 - 0.3 * volts + np.random.default_rng(1).normal(0, 0.2, 18)
    data = {"time": np.exp(logs), "volts": volts}
    fit = mcstudy.fit(data, "lognormal", formula="mu=a + b*volts").best
    a, b, loglik = fit.profile("a", "b").to_numpy().T
    residuals = logs - a[:, None] - b[:, None] * volts
    sigma = np.sqrt((residuals**2).mean(axis=1, keepdims=True))
    assert loglik == approx(stats.norm(0, sigma).logpdf(residuals).sum(axis=1) - logs.sum())
    assert np.mean(loglik > fit.loglik - 3) > 0.4


def test_a_profile_stops_at_a_threshold_and_claims_no_interval(complete):
    fits = mcstudy.fit(complete, "exponential2")
    location, loglik = fits.best.profile("location").to_numpy().T
    assert location[-1] == complete.min()
    assert loglik == approx(-40 * (1 + np.log(complete.mean() - location)))
    assert [text.get_text() for text in fits.plot("profile").legends[0].texts] == [
        "profile",
        "maximum",
    ]


def test_draws_of_a_conjugate_posterior(complete):
    fit = mcstudy.fit(complete, "exponential", "bayes", prior="inverse_gamma(3, 20)").best
    exact = stats.invgamma(43, scale=20 + complete.sum())
    assert stats.kstest(fit.draws()["scale"], exact.cdf).pvalue > 1e-3


def test_draws_by_quadrature_follow_the_exact_posterior_and_the_seed(complete):
    def drawn(seed):
        options = {"prior": "1/sigma", "estimands": "median", "seed": seed, "draws": 20_000}
        return mcstudy.fit(complete[:6], "lognormal", "bayes", **options).best.draws()

    draws, logs = drawn(1), np.log(complete[:6])
    mu = stats.t(5, logs.mean(), stats.sem(logs))
    assert stats.kstest(draws["mu"], mu.cdf).pvalue > 1e-3
    assert stats.kstest(6 * logs.var() / draws["sigma"] ** 2, stats.chi2(5).cdf).pvalue > 1e-3
    scores = (draws["mu"] - logs.mean()) / draws["sigma"] * math.sqrt(6)
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    assert draws["median"].to_numpy() == approx(np.exp(draws["mu"]))
    assert draws["sigma"].nunique() > 19_900 and abs(draws["mu"].autocorr()) < 4 / 20_000**0.5
    assert draws.equals(drawn(1)) and not draws.equals(drawn(2))


def test_a_chain_gives_the_draws_behind_its_estimates(complete):
    fits = mcstudy.fit(complete, "lognormal", "bayes", prior="1/sigma", sampler="metropolis")
    draws = pickle.loads(pickle.dumps(fits.best)).draws()
    assert draws.mean().to_dict() == approx(fits.best.estimates)
    assert fits.plot("trace").axes[1].lines[0].get_ydata() == approx(draws["sigma"].to_numpy())


def test_the_joint_posterior_has_draws_too(censored):
    fit = mcstudy.fit(censored, "exponential2", "joint-bayes").best
    for name, draws in fit.draws().items():
        assert draws.mean() == approx(fit.estimates[name], abs=4 * stats.sem(draws))


def test_the_drawn_density_is_the_posteriors(complete):
    fits = mcstudy.fit(complete, "exponential", "bayes", prior="inverse_gamma(3, 20)")
    at, density = fits.plot("posterior").axes[0].lines[0].get_data()
    exact = stats.invgamma(43, scale=20 + complete.sum()).pdf(at)
    assert density == approx(exact, abs=0.04 * exact.max())


def test_a_family_that_cannot_be_drawn_is_named(complete):
    fits = mcstudy.fit(complete, ["exponential", "lognormal"])
    with pytest.warns(UserWarning, match="exponential is left out"):
        (axes,) = fits.plot("contour").axes
    logs, fit = np.log(complete), fits["lognormal"]
    outer = axes.collections[0].get_paths()[0].vertices

    def fall(sigma):
        return fit.loglik - stats.lognorm(sigma, scale=np.exp(logs.mean())).logpdf(complete).sum()

    top = optimize.brentq(lambda sigma: fall(sigma) - stats.chi2(2).ppf(0.95) / 2, logs.std(), 9)
    assert outer[:, 1].max() == approx(top, rel=5e-3)


@pytest.mark.parametrize(
    ("data", "family", "method", "kind", "message"),
    [
        ("1, 2, 4", "exponential", "mle", "posterior", "use the method bayes"),
        ("1, 2, 4", "exponential", "bayes", "trace", "sampler=metropolis"),
        ("1, 2, 4", "exponential", "mle", "contour", "two unknown"),
        ("5, 5", "weibull", "mle", "profile", "no_maximum"),
        ("1+, 2+", "exponential", "bayes", "posterior", "improper"),
    ],
)
def test_what_cannot_be_drawn_says_why(data, family, method, kind, message):
    with pytest.raises(InputError, match=message):
        mcstudy.fit(data, family, method).plot(kind)
