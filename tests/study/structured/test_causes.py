import numpy as np
import pytest
from scipy import integrate, stats
from structured import assert_mean, draw, maximise, results, study_of, truths, units, weibull_terms

from mcstudy.errors import InputError

MIXED = """
[model]
cause.early = { family = "lognormal", mu = 1, sigma = 1.2 }
cause.wear = { family = "weibull", shape = 3, scale = 2.5 }
[sample]
n = 80
censoring = "type1"
time = 2.8
"""


def test_the_counts_of_exponential_causes_are_binomial():
    study = study_of("""
    estimands = ["prob(a)", "incidence(a, 1)", "mean", "a_mean"]
    [model]
    family = "exponential"
    cause = { a.scale = 1, b.scale = 3 }
    [sample]
    censoring = "progressive"
    removals = "5, 0*8, 5"
    """)
    assert list(truths(study).values()) == pytest.approx([0.75, 0.75 * -np.expm1(-4 / 3), 0.75, 1])
    samples, found = draw(study, 4000), results(study, 4000)
    counts = samples.counts[:, 2].sum(axis=1)
    seen = np.bincount(np.maximum(counts, 4).astype(int), minlength=11)[4:]
    expected = 4000 * np.diff([0, *stats.binom(10, 0.75).cdf(range(4, 11))])
    assert stats.chisquare(seen, expected).pvalue > 1e-3
    both = counts < 10
    np.testing.assert_allclose(found["estimate"]["prob(a)"][both], counts[both] / 10)
    assert set(found["status"][both]) == {"ok"} and set(found["status"][~both]) == {"no_failures"}
    exposure = (samples.time * (samples.failures + samples.withdrawn)).sum(axis=1)
    np.testing.assert_allclose(found["estimate"]["a_mean"], exposure / counts)


def test_the_bootstrap_counts_a_cause_with_no_failure_at_its_limit():
    study = study_of("""
    estimands = ["prob(a)", "b_scale"]
    model = { family = "exponential", cause = { a.scale = 1, b.scale = 5 } }
    sample.n = 12
    method = { name = "mle", interval = "bootstrap", resamples = 2000 }
    """)
    found = results(study, 20)
    row = np.flatnonzero(np.isclose(found["estimate"]["prob(a)"], 10 / 12))[0]
    assert list(found["upper"].iloc[row]) == [1, np.inf]
    assert found["lower"]["prob(a)"][row] == pytest.approx(
        stats.binom(12, 10 / 12).ppf(0.025) / 12, abs=1 / 12
    )


def test_incidence_is_the_integral_and_the_share_simulated():
    study = study_of(
        'estimands = ["prob(early)", "incidence(wear, 2.8)", "sf(2)", "median"]' + MIXED
    )
    early, wear = stats.lognorm(1.2, 0, np.e), stats.weibull_min(3, 0, 2.5)
    ever, by_then, survival, median = truths(study).values()
    assert ever == pytest.approx(integrate.quad(lambda x: early.pdf(x) * wear.sf(x), 0, 20)[0])
    assert by_then == pytest.approx(integrate.quad(lambda x: wear.pdf(x) * early.sf(x), 0, 2.8)[0])
    assert survival == pytest.approx(early.sf(2) * wear.sf(2))
    assert early.sf(median) * wear.sf(median) == pytest.approx(0.5)
    assert_mean(draw(study, 1000).counts[:, 3].sum(axis=1) / 80, by_then)


@pytest.mark.parametrize("masked", [0, 0.3])
def test_causes_are_fitted_as_scipy_fits_them(masked):
    study = study_of(MIXED + f"masked = {masked}")
    samples, found = draw(study, 300), results(study, 300)
    assert set(found["status"]) == {"ok"}
    if masked:
        assert_mean(samples.counts[:, 0].sum(axis=1) / samples.failed, masked)
    data = units(study, samples, 0)
    time, failed, cause = data.time.values, (data.kind == "exact").values, data.cause.values

    def log_likelihood(mu, *logs):
        sigma, shape, scale = np.exp(logs)
        z = (np.log(time) - mu) / sigma
        early = stats.norm.pdf(z) / stats.norm.sf(z) / sigma / time
        wear = shape / scale * (time / scale) ** (shape - 1)
        hazard = early * (cause != "wear") + wear * (cause != "early")
        survival = stats.norm.logsf(z) - (time / scale) ** shape
        return data["count"].values @ (failed * np.log(hazard) + survival)

    mu, *logs = maximise(log_likelihood, [1, 0, 1, 1])[0]
    np.testing.assert_allclose(found["estimate"].iloc[0], [mu, *np.exp(logs)], rtol=1e-5)


def test_with_a_shared_shape_a_cause_with_no_failure_is_left_out():
    study = study_of("""
    [model]
    family = "weibull"
    shape = 2
    cause = { common.scale = 1, rare.scale = 4 }
    [sample]
    n = 12
    """)
    samples, found = draw(study, 40), results(study, 40)
    empty = samples.counts[:, 3].sum(axis=1) == 0
    assert list(found["status"]) == ["no_failures" if e else "ok" for e in empty]
    time = samples.time[row := np.flatnonzero(empty)[0]]
    logs, _ = maximise(lambda *logs: weibull_terms(time, 1, *np.exp(logs)).sum(), [0, 0])
    np.testing.assert_allclose(found["estimate"].iloc[row], [*np.exp(logs), np.nan], rtol=1e-5)
    assert list(np.isfinite(found["se"].iloc[row])) == [True, True, False]


def test_causes_found_at_inspections_are_fitted_as_scipy_fits_them():
    sample = 'n = 300\ncensoring = "interval"\ntimes = [0.7, 1.5, 2.2, 3]\nmasked = 0.1'
    study = study_of(MIXED[: MIXED.index("n = 80")] + sample)
    samples, found = draw(study, 3), results(study, 3)
    assert set(found["status"]) == {"ok"} and (samples.units == 300).all()
    data, (nodes, weights) = units(study, samples, 0), np.polynomial.legendre.leggauss(60)
    failed, running = data[data.kind != "right"], data[data.kind == "right"]
    lower = np.where(failed.kind == "left", 0, failed["#lower"])[:, None]
    half = (failed.time.values[:, None] - lower) / 2
    x, cause = lower + half * (1 + nodes), failed.cause.to_numpy(str)[:, None]

    def log_likelihood(mu, *logs):
        sigma, shape, scale = np.exp(logs)
        early, wear = stats.lognorm(sigma, 0, np.exp(mu)), stats.weibull_min(shape, 0, scale)
        density = (cause != "wear") * early.pdf(x) * wear.sf(x)
        density += (cause != "early") * wear.pdf(x) * early.sf(x)
        survival = early.logsf(running.time) + wear.logsf(running.time)
        return failed["count"] @ np.log(half * density @ weights) + running["count"] @ survival

    mu, *logs = maximise(log_likelihood, [1, 0, 1, 1])[0]
    np.testing.assert_allclose(found["estimate"].iloc[0], [mu, *np.exp(logs)], rtol=1e-4)


def test_causes_that_cannot_be_seen_are_refused():
    with pytest.raises(InputError, match="go with a life test"):
        study_of(MIXED.replace('"type1"\ntime = 2.8', '"records"'))
