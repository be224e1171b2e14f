"""Posterior summaries against closed forms, one-dimensional integrals and dense quadrature."""

from collections import Counter

import numpy as np
import pytest
from families.references import CATALOGUE
from methods.bayes.dense import dense, gamma_prior, log_sf, posterior_of
from methods.bayes.samples import VAGUE_GOMPERTZ, VAGUE_LOMAX
from methods.harness import Data, assert_share, drawn, observed
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mcstudy
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.study.loading import load_study

PROMISE, VAGUE = 0.005, "gamma(0.001, 0.001)"


def shortest(quantile, level=0.95):
    def ends(x):
        below = (1 - level) * special.expit(x)
        return np.array([quantile(below), quantile(below + level)])

    return ends(optimize.minimize_scalar(lambda x: np.ptp(ends(x)), bounds=(-14, 14)).x)


@pytest.mark.parametrize(
    ("prior", "a", "b"),
    [("inverse_gamma(3, 4)", 3, 4), ("flat", -1, 0), ("scale^-4 * exp(-4/scale)", 3, 4)],
)
def test_an_exponential_scale_in_closed_form_and_by_quadrature(prior, a, b):
    data = observed([0.3, 1, 2.2, 2.5, 4], [4, 4], "exponential")
    shape, total = a + 5, b + 18
    laws, names = (
        [stats.invgamma(shape, 0, total), stats.gamma(shape, 0, 1 / total)],
        ["scale", "1/scale"],
    )
    found = data.fit("bayes", names, prior=prior, loss="absolute")
    expected = [[law.median(), law.std(), *law.interval(0.95)] for law in laws]
    columns = np.c_[found.estimate[0], found.se[0], found.lower[0], found.upper[0]]
    assert_allclose(columns, expected, rtol=2e-3 if "^" in prior else 1e-9)
    found = data.fit("bayes", [*names, "sf(1)"], prior=prior, interval="hpd")
    means = [law.mean() for law in laws]
    assert_allclose(found.estimate[0], [*means, (total / (total + 1)) ** shape], rtol=1e-4)
    quantiles = [*(law.ppf for law in laws), lambda p: np.exp(-laws[1].isf(p))]
    assert_allclose(
        np.c_[found.lower[0], found.upper[0]], [*map(shortest, quantiles)], rtol=PROMISE
    )


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("failures", [[3, 7, 9], [3, 7], [2, 3, 3.5, 5, 7, 8, 9, 11]])
def test_weibull_quantiles_in_long_tails(failures, unit):
    """Under 1 / value, the sum of (x / scale)^shape is gamma(m) given the shape."""
    x, m = np.log(np.r_[failures, [12] * 18] * unit), len(failures)
    k = np.exp(np.linspace(-16, 4, 20_001))
    log_total = special.logsumexp(k[:, None] * x, axis=1)
    weight = special.softmax((m - 1) * np.log(k) + k * x[:m].sum() - m * log_total)

    def scale_below(log):
        return weight @ special.gammaincc(m, np.exp(np.minimum(log_total - k * log, 700)))

    def log_scale(p):
        return optimize.brentq(lambda log: scale_below(log) - p, -1e4, 1e4)

    def shape(p):
        return np.interp(p, weight.cumsum() - weight / 2, k)

    data = observed(np.multiply(failures, unit), [12 * unit] * 18)
    found, median = data.fit("bayes"), data.fit("bayes", loss="absolute", interval="hpd")
    assert found.status == median.status == ["ok"]
    assert_allclose(found.estimate[0], [weight @ k, np.inf], rtol=1e-4)
    quantiles = np.c_[found.lower[0], median.estimate[0], found.upper[0]]
    assert_allclose(quantiles[0], shape([0.025, 0.5, 0.975]), rtol=PROMISE)
    logs = np.array([log_scale(p) for p in (0.025, 0.5, 0.975)])
    assert (np.abs(np.log(quantiles[1]) - logs) < PROMISE * np.where(logs > 92, logs, 1)).all()
    ends = shortest(shape)
    assert_allclose([median.lower[0, 0], median.upper[0, 0]], ends, PROMISE, 1e-5 * ends[1])


@pytest.mark.parametrize(
    ("family", "times", "mean"),
    [("lomax", VAGUE_LOMAX, 7.711291), ("gompertz", VAGUE_GOMPERTZ, 7.132583)],
)
def test_a_long_ridge_has_a_mean_under_a_vague_prior_and_no_posterior_under_none(
    family, times, mean
):
    data = observed(times, family=family)
    found = data.fit("bayes", prior=VAGUE)
    assert found.status == ["ok"]
    assert_allclose(found.estimate[0, 0], mean, rtol=1e-3)
    found = data.fit("bayes")
    assert found.status == ["improper"] and np.isnan(found.estimate).all()


def test_three_unknowns_with_a_thin_ridge():
    """Burr's d is gamma given the others, so the reference needs only two variables."""
    data = drawn({"censoring": "type2", "n": 20, "failures": 12}, "burr12", (2, 1.5, 1), 1)
    ((failures, withdrawn, _),) = data
    y, prior = np.log(np.r_[failures, withdrawn])[:, None], gamma_prior(0.001, 0.001)

    def parts(c, scale):
        z = np.exp(c) * (y - scale)
        rate = 0.001 + np.logaddexp(0, z).sum(axis=0)
        return 12 * c - np.logaddexp(0, -z[:12]).sum(axis=0) - 12.001 * np.log(rate), rate

    reference = dense(
        lambda c, z: parts(c, y[0] + z)[0] + prior(c) + prior(y[0] + z),
        lambda c, z: {"c": c, "d": np.log(12.001 / parts(c, y[0] + z)[1]), "scale": y[0] + z},
        2,
    )
    found = data.fit("bayes", prior=VAGUE, interval="none")
    assert found.status == ["ok"]
    assert_allclose(found.estimate[0], [*map(reference.mean, reference.logs.values())], PROMISE)


def test_a_threshold():
    """n (first - location) / excess is Lomax(m - 1), and the scale is inverse gamma."""
    data, excess = observed([2, 2.5, 4, 7], [7] * 6, "exponential2"), 37.5
    gap, scale = stats.lomax(3, 0, excess / 10), stats.invgamma(3, 0, excess)
    found, hpd = data.fit("bayes"), data.fit("bayes", interval="hpd")
    assert_allclose(found.estimate[0], [2 - gap.mean(), scale.mean()], rtol=1e-3)
    assert_allclose(found.se[0], [gap.std(), scale.std()], rtol=PROMISE)
    expected = [2 - gap.isf([0.025, 0.975]), scale.interval(0.95)]
    assert_allclose(np.c_[found.lower[0], found.upper[0]], expected, rtol=PROMISE)
    assert_allclose([hpd.lower[0, 0], hpd.upper[0, 0]], [2 - gap.isf(0.05), 2], rtol=PROMISE)


def test_a_prior_with_half_its_weight_below_the_doubles():
    """With no failures, the likelihood is level as the scale grows."""
    data = observed([], [2] * 5, "exponential")
    found = data.fit("bayes", ["sf(30)"], prior="inverse_gamma(0.001, 0.001)", interval="none")
    assert found.status == ["ok"]
    assert_allclose(1 - found.estimate[0, 0], 1 - (10.001 / 40.001) ** 0.001, rtol=PROMISE)


def test_weight_where_the_likelihood_cannot_be_computed_is_flagged():
    assert observed([], [0.5] * 10).fit("bayes", prior=VAGUE).status == ["unstable"]


def test_interval_censoring_and_late_entry():
    lower, upper = np.array([0, 1, 1, 2, 2.5, 3]), np.array([1, 2, 2, 3, 2.5, np.inf])
    entry = np.array([0, 0.5, 0, 1, 0, 2])
    samples = Samples.from_bounds(lower, upper, entry=entry, origin=0)

    def log_density(shape, scale):
        law = stats.weibull_min(np.exp(shape)[:, None], 0, np.exp(scale)[:, None])
        seen = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
        return np.log(seen / law.sf(entry)).sum(axis=1) + sum(
            map(gamma_prior(2, 1), (shape, scale))
        )

    reference = dense(log_density, lambda *logs: dict(enumerate(logs)), 2, reach=3.5)
    scheme = Scheme()
    scheme.sections = samples.sections
    data = Data(CATALOGUE.find("weibull"), scheme, samples)
    found = data.fit("bayes", prior="gamma(2, 1)")
    assert_allclose(found.estimate[0], [*map(reference.mean, reference.logs.values())], PROMISE)


@pytest.mark.parametrize("prior", ["gamma(0, 0)", "1/scale"], ids=["closed", "quadrature"])
def test_an_expectation_is_infinite_from_the_very_order_at_which_it_diverges(prior):
    """The scale is inverse gamma(2), with a total time of 5."""
    data, names = (
        observed([2, 3], family="exponential"),
        ["scale", "scale^2", "-scale^3", "1/scale"],
    )
    found = data.fit("bayes", names, prior=prior)
    assert found.status == ["ok"] and np.isfinite([found.lower, found.upper]).all()
    assert_allclose(found.estimate[0], [5, np.inf, -np.inf, 0.4], rtol=1e-3)
    assert_allclose(found.se[0], [np.inf, np.inf, np.inf, 0.08**0.5], rtol=1e-3)
    for loss, expected in {
        "linex(-0.01)": [np.inf, 200 * -np.log1p(-0.002)],
        "linex(-6)": [np.inf, np.inf],
        "entropy(2)": [5 / 6**0.5, np.nan],
        "precautionary": [np.inf, 6**0.5 / 5],
    }.items():
        found = data.fit("bayes", ["scale", "1/scale"], prior=prior, loss=loss)
        assert_allclose(found.estimate[0], expected, rtol=1e-3)


def test_a_mean_that_diverges_both_ways_is_none():
    found = observed([1, 3], family="lognormal").fit("bayes", ["mu"])  # Cauchy
    assert np.isnan(found.estimate[0, 0]) and found.se[0, 0] == np.inf
    expected = stats.cauchy(np.log(3) / 2, np.log(3) / 2).interval(0.95)
    assert_allclose([found.lower[0, 0], found.upper[0, 0]], expected, rtol=PROMISE)


@pytest.mark.parametrize("unit", [1e-9, 1e4])
def test_linex_in_any_unit(unit):
    """E[exp(-scale)] is a Bessel function for an inverse gamma."""
    data, total = observed(np.arange(1, 9) * unit, family="exponential"), 36 * unit
    z = 2 * np.sqrt(total)
    log = np.log(2 * special.kve(8, z)) - z + 4 * np.log(total) - special.gammaln(8)
    found = data.fit("bayes", loss="linex(1)")
    assert_allclose(found.estimate[0, 0], -log if unit > 1 else total / 7, rtol=1e-3)


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_without_failures_only_a_proper_prior_gives_a_posterior(family):
    data = observed([], [1, 2, 3], family)
    assert data.fit("bayes").status == ["improper"]
    assert data.fit("bayes", prior="inverse_gamma(8, 8)").status == ["ok"]


def test_a_fit_says_what_is_infinite_and_what_is_so_only_in_a_negligible_tail():
    fit = mcstudy.fit("3, 7, 9, 12+, 12+, 12+", "weibull", "bayes")[0]
    assert fit.estimates["scale"] == np.inf and "mean of scale is infinite" in fit.message
    times = stats.weibull_min(2).ppf(np.arange(1, 31) / 31)
    fit = mcstudy.fit(times, "weibull", "bayes")[0]
    assert fit.estimates["scale"] < 2 and "with them the posterior mean of scale is" in fit.message
    assert mcstudy.fit(times, "weibull", "bayes", negligible=1e-300)[0].estimates["scale"] == np.inf
    assert mcstudy.fit(times, "weibull", "bayes", prior="gamma(2, 1)")[0].message == ""


@pytest.mark.slow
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
    rng, count = np.random.default_rng(1), 100 if len(priors) == 3 else 600
    truth = np.transpose([laws[text[0]].rvs(count, random_state=rng) for text in priors.values()])
    data = drawn({"censoring": "progressive", "removals": "2, 0, 0, 0, 2"}, family, truth, count)
    for level in (0.4, 0.9):
        found = data.fit("bayes", prior=priors, level=level)
        assert set(found.status) == {"ok"}
        assert_share(np.c_[truth < found.lower, truth > found.upper], (1 - level) / 2)


@pytest.mark.slow
def test_no_result_is_ok_and_wrong(ledger):
    """Vague priors, few failures and odd units. A miss is checked on three finer lattices."""
    rng, count = np.random.default_rng(12), Counter()
    shapes = {"weibull": 1.5, "loglogistic": 2, "lomax": 2, "gompertz": 0.5}
    shapes["exponentiated_exponential"] = 2
    for name, shape in [*shapes.items()] * 3:
        n, m = rng.choice([(3, 3), (5, 5), (10, 1), (20, 2), (30, 3), (12, 12), (40, 20)])
        unit, family = rng.choice([1e-6, 1, 1e5]), CATALOGUE.find(name)
        times = family.time_at(np.array([[shape, unit]]), np.sort(rng.exponential(size=(1, n))))[0]
        sample = times[:m], np.full(n - m, 1.2 * times[m - 1])
        data, names = observed(*sample, name), ["shape", "scale", f"sf({unit / 2})"]
        fits = [
            data.fit("bayes", names, prior=VAGUE),
            data.fit("bayes", names, prior=VAGUE, loss="absolute", interval="hpd"),
            data.fit("bayes", names, prior=VAGUE, loss="entropy(-0.5)", interval="none"),
            data.fit("bayes", names, prior=VAGUE, loss="linex(1)", interval="none"),
        ]
        count["not ok"] += sum(fit.status != ["ok"] for fit in fits)
        found = np.transpose(
            [fit.estimate[0] for fit in fits] + [e[0] for f in fits[:2] for e in (f.lower, f.upper)]
        )
        is_ok = np.array([fits[k].status == ["ok"] for k in (0, 1, 2, 3, 0, 0, 1, 1)])
        for fine, shifts in ((False, [0.5]), (True, [0.5, 0.21, 0.77])):
            every = np.array([_reference(name, sample, unit / 2, shift, fine) for shift in shifts])
            right, own_error = every.mean(axis=0), np.ptp(every, axis=0)
            # The lattice's own HPD limits are good only to a share of the interval's width.
            size = np.c_[right[:, :6], right[:, [7, 7]]]
            wrong = is_ok & ~(np.abs(found - right) <= PROMISE * size + own_error + 1e-40)
            if not wrong.any():
                break
        for k, columns in enumerate(([0, 4, 5], [1, 6, 7], [2], [3])):
            where, off = f"{name}, {m} of {n}, unit {unit}, entry {k}", wrong[:, columns]
            if fits[k].status != ["ok"]:
                ledger.failed("Bayes, vague priors", where, "the prior is proper")
            else:
                fault = f"{found[:, columns][off]} is not {right[:, columns][off]}"
                ledger.kept("Bayes, vague priors", where, fault if off.any() else "")
    assert count["not ok"] <= 12  # of 120 fits, so that flagging everything cannot pass


def _summaries(posterior, log):
    lower, median, upper = posterior.quantiles(log, [0.025, 0.5, 0.975])
    estimates = posterior.mean(log), median, posterior.mean(log, 0.5), posterior.linex(log, 1)
    return [*estimates, lower, upper, *posterior.hpd(log)]


def _reference(family, sample, time, shift, fine):
    posterior = posterior_of(family, *sample, gamma_prior(0.001, 0.001), shift, fine)
    logs = [posterior.logs["shape"], posterior.logs["scale"], log_sf(family, posterior, time)]
    found = [_summaries(posterior, log) for log in logs]
    if found[1][3] > 20:  # exp(-scale) then peaks where the lattice has no points
        prior = gamma_prior(0.001, 0.001)
        tilted = posterior_of(family, *sample, prior, shift, tilt=lambda at: -np.exp(at["scale"]))
        found[1][3] = posterior.log_integral - tilted.log_integral
    return found


@pytest.mark.parametrize(
    ("family", "values", "prior"),
    [("weibull", (1.5, 2e6), None), ("weibull", (300, 1), VAGUE)],
)
def test_one_pass_for_a_line_gives_what_a_pass_for_each_node_does(
    monkeypatch, family, values, prior
):
    data = drawn({"censoring": "type2", "n": 40, "failures": 25}, family, values, 3)
    options = {"prior": prior} if prior else {}
    found = data.fit("bayes", **options)
    monkeypatch.setattr("mcstudy.methods.bayes.quadrature._LONG_SAMPLE", 100)
    plain = data.fit("bayes", **options)
    assert found.status == plain.status == ["ok"] * 3
    for column in ("estimate", "se", "lower", "upper"):
        assert_allclose(getattr(found, column), getattr(plain, column), rtol=1e-6)


@pytest.mark.slow
def test_a_mixture_has_its_like_components_in_order():
    study = {
        "family": {"two": {"mixture": {"early": "exponential", "late": "exponential"}}},
        "model": {"family": "two", "early_weight": 0.3, "early_scale": 0.2, "late_scale": 6},
        "sample": {"n": 30},
        "method": {
            "name": "bayes",
            "interval": "none",
            "prior": dict.fromkeys(("early_scale", "late_scale"), "gamma(1, 0.2)")
            | {"early_weight": "beta(1, 1)"},
        },
    }
    samples, (found,) = load_study(study).replay(0, [0], 0)
    weight, logs = (np.arange(60) + 0.5) / 60, np.linspace(-9, 5, 150)
    w, a, b = np.meshgrid(weight, np.exp(logs), np.exp(logs), indexing="ij", sparse=True)
    with np.errstate(divide="ignore"):
        terms = (w / a * np.exp(-x / a) + (1 - w) / b * np.exp(-x / b) for x in samples.time[0])
        log = sum(map(np.log, terms)) + np.log(a * b) - 0.2 * (a + b)
    mass = special.softmax(log) * (1 + np.sign(b - a))
    means = [(mass * value).sum() for value in (w, a, b)]
    assert_allclose(found.columns["estimate"][:, 0], means, rtol=PROMISE)
