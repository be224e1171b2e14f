import math

import numpy as np
from pytest import approx
from scipy import integrate, stats

import mcstudy


def test_statistics_of_a_complete_sample_with_ties(complete):
    x = np.sort(np.ceil(complete))
    times, counts = np.unique(x, return_counts=True)
    fit = mcstudy.fit({"time": times, "count": counts}, "weibull").best
    law = stats.weibull_min(fit.estimates["shape"], scale=fit.estimates["scale"])
    scores = stats.zscore(stats.norm.ppf(law.cdf(x)), ddof=1)
    u, ranks = stats.norm.cdf(scores), np.arange(1, 41)
    anderson = -40 - np.mean((2 * ranks - 1) * np.log(u * (1 - u[::-1])))
    assert fit.ks == approx(stats.kstest(x, law.cdf).statistic)
    assert fit.w_star == approx(stats.cramervonmises(scores, "norm").statistic * (1 + 0.5 / 40))
    assert fit.a_star == approx(anderson * (1 + 0.75 / 40 + 2.25 / 1600))
    assert fit.p_values == {}


def test_under_censoring_the_gap_is_from_kaplan_meier(censored):
    fit = mcstudy.fit(censored, "weibull").best
    data = stats.CensoredData.right_censored(censored["time"], censored["event"] == 0)
    times = np.r_[censored["time"], censored["time"] - 1e-9]
    gaps = stats.ecdf(data).sf.evaluate(times) - fit.distribution.sf(times)
    assert fit.ks == approx(np.abs(gaps).max())
    assert math.isnan(fit.w_star) and math.isnan(fit.a_star)


def test_cramer_von_mises_and_anderson_darling_with_their_p_values(complete):
    x, count = np.ceil(complete), 1000
    fit = mcstudy.fit(x, "exponential", p_values=count).best
    for name in ("cvm", "ad"):
        options = {"statistic": name, "n_mc_samples": count, "rng": 1}
        theirs = stats.goodness_of_fit(stats.expon, x, known_params={"loc": 0}, **options)
        assert getattr(fit, name) == approx(theirs.statistic)
    fit = mcstudy.fit(complete, "lognormal", p_values=count).best
    theirs = stats.goodness_of_fit(stats.norm, np.log(complete), n_mc_samples=count, rng=1)
    p = theirs.pvalue  # SciPy divides by n - 1, which moves it far less than the margin
    assert fit.p_values["ad"] == approx(p, abs=4 * math.sqrt(2 * p * (1 - p) / count) + 0.002)


def test_quadratic_statistics_under_censoring_are_their_integrals(censored):
    data = {"time": np.minimum(censored["time"], 14), "event": censored["event"].copy()}
    data["event"][censored["time"] > 14] = 0
    fit = mcstudy.fit(data, "weibull").best
    law = stats.weibull_min(fit.estimates["shape"], scale=fit.estimates["scale"])
    curve = stats.ecdf(stats.CensoredData.right_censored(data["time"], data["event"] == 0)).cdf
    knots = law.cdf(np.r_[0, np.unique(data["time"])])
    for found, power in ((fit.cvm, 0), (fit.ad, 1)):
        pieces = (
            integrate.quad(lambda u, c, k: (c - u) ** 2 / (u * (1 - u)) ** k, a, b, (level, power))
            for a, b, level in zip(knots, knots[1:], np.r_[0, curve.probabilities], strict=False)
        )
        assert found == approx(60 * sum(value for value, _ in pieces))


def test_there_is_no_anderson_darling_with_a_failure_at_the_threshold(complete):
    fits = mcstudy.fit(complete, "exponential2", p_values=50)
    assert math.isnan(fits.best.ad) and math.isnan(fits.best.p_values["ad"])
    assert fits.best.cvm > 0 and "There is no AD" in repr(fits)


def test_kaplan_meier_has_no_comparison(censored):
    text = repr(mcstudy.fit(censored, method="kaplan-meier", estimands=["sf(5)", "sf(500)"]))
    assert "sf(5)" in text and "AIC" not in text


def test_p_values_allow_for_the_estimated_scale():
    x, count = np.random.default_rng(3).weibull(1.2, 30), 4000
    fit = mcstudy.fit(x, "exponential", p_values=count).best
    drawn = np.random.default_rng(4).exponential(size=(count, 30))
    null = stats.kstest(
        drawn / drawn.mean(axis=1, keepdims=True), stats.expon.cdf, axis=1, method="asymp"
    )
    p = np.mean(null.statistic >= fit.ks)
    margin = 4 * math.sqrt(2 * p * (1 - p) / count)
    assert fit.p_values["ks"] == approx(p, abs=margin)
    assert stats.kstwo(30).sf(fit.ks) > p + 2 * margin


def test_p_values_under_random_censoring_are_about_uniform():
    rng, count = np.random.default_rng(5), 100
    found = {"mle": [], "joint-mle": []}
    for seed in range(count):
        life, stop = rng.exponential(1, 40), rng.exponential(2, 40)
        data = {"time": np.minimum(life, stop), "event": life <= stop}
        for method, values in found.items():
            fit = mcstudy.fit(data, "exponential", method, p_values=99, seed=seed).best
            values.append([fit.p_values[name] for name in ("ks", "cvm", "ad")])
    for values in found.values():
        assert np.mean(values, axis=0) == approx(0.505, abs=4 * math.sqrt(1 / 12 / count))


def test_a_wrong_family_is_rejected():
    x = np.random.default_rng(6).weibull(4, 50)
    assert mcstudy.fit(x, "exponential", "bayes", p_values=99).best.p_values["ks"] == approx(0.01)
