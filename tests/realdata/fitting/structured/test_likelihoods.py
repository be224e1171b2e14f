"""Fits of several populations, against likelihoods written out for SciPy and against theory."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats
from structured import maximise, weibull_terms

import mcstudy
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.resampling import ResampledUnits
from mcstudy.sampling.samples import Samples

ARRHENIUS = "scale=exp(a + b/kelvin)"


def agrees(fit, log_likelihood):
    """SciPy, started nearby, climbs to the same point and the same height."""
    found = np.array([fit.estimates[name] for name in fit.covariance])
    point, height = maximise(log_likelihood, found * 1.01)
    assert fit.status == "ok"
    assert fit.loglik == approx(height, abs=1e-6)
    assert found == approx(point, rel=2e-3)


def test_a_regression_has_the_errors_of_lifelines(arrhenius):
    """The figures are those of WeibullAFTFitter in lifelines 0.30.3, on 1000 / kelvin."""
    fit = mcstudy.fit(arrhenius, "weibull", formula=ARRHENIUS)[0]
    assert fit.loglik == approx(-217.872576, abs=1e-4)
    assert fit.aic == approx(6 - 2 * fit.loglik)
    assert fit.se == approx({"shape": 1.789381 * 0.149182, "a": 4.453567, "b": 1828.179}, rel=1e-3)
    assert fit.covariance["a"]["b"] == approx(-8139.593, rel=1e-3)


def test_covariates_on_two_parameters_with_entry_intervals_and_counts():
    rng = np.random.default_rng(1)
    u, w, count = rng.normal(size=90), rng.integers(0, 2, 90), rng.integers(1, 4, 90)
    life = np.exp(1 + 0.5 * u) * rng.weibull(np.exp(0.5 + 0.4 * w))
    entry = np.where(rng.random(90) < 0.4, life / 4, 0)
    kind = rng.integers(0, 4, 90)  # exact, right, interval, left
    lower = np.choose(kind, [life, life * 0.8, life * 0.7, entry])
    upper = np.choose(kind, [life, np.inf, life * 1.2, life * 1.5])
    data = {"lower": lower, "upper": upper, "in": entry, "count": count, "u": u, "w": w}
    formula = {"scale": "exp(a + b*u)", "shape": "exp(c + d*w)"}
    fit = mcstudy.fit(data, "weibull", entry="in", formula=formula)[0]

    def log_likelihood(a, b, c, d):
        law = stats.weibull_min(np.exp(c + d * w), scale=np.exp(a + b * u))
        terms = np.where(kind == 0, law.logpdf(life), np.log(law.sf(lower) - law.sf(upper)))
        return count @ (terms - law.logsf(entry))

    agrees(fit, log_likelihood)


def test_masked_causes_in_groups_under_steps():
    rng = np.random.default_rng(2)
    lot = np.repeat(["p", "q"], 60)
    ages = np.array([9, 7])[:, None] * rng.weibull([[1.2], [2.5]], (2, 120))
    age = ages.min(axis=0) * np.where(lot == "p", 1, 1.5)
    time = np.minimum(np.where(age < 3, age, 3 + (age - 3) / 2), 6)
    cause = np.where(rng.random(120) < 0.2, "?", np.array(["arc", "wear"])[ages.argmin(axis=0)])
    cause = np.where(time < 6, cause, "")
    fit = mcstudy.fit(
        {"time": time, "lot": lot, "mode": cause},
        "weibull",
        group="lot",
        cause="mode",
        formula="acceleration=k^z",
        steps={"start": [0, 3], "z": [0, 1]},
        shared=["k", "shape"],
    )[0]

    def log_likelihood(*point):
        v = dict(zip(fit.covariance, point, strict=True))
        aged, speed = (
            np.where(time < 3, time, 3 + (time - 3) * v["k"]),
            np.where(time < 3, 1, v["k"]),
        )
        total, rate = 0, 0
        for own in ("arc", "wear"):
            scale = np.where(lot == "p", v[f"p_{own}_scale"], v[f"q_{own}_scale"])
            total += (hazard := (aged / scale) ** v["shape"])
            rate += np.isin(cause, [own, "?"]) * v["shape"] * hazard / aged * speed
        return np.log(rate[cause != ""]).sum() - total.sum()

    agrees(fit, log_likelihood)


@pytest.mark.slow
def test_causes_found_at_inspections():
    """Exponential causes have a likelihood with no integral."""
    rows = [(0, 2, "a", 9), (0, 2, "b", 4), (2, 5, "a", 7), (2, 5, "b", 5), (5, None, "", 11)]
    data = pd.DataFrame(rows, columns=["lower", "upper", "mode", "count"])
    fit = mcstudy.fit(data, "exponential", cause="mode")[0]

    def log_likelihood(a, b):
        rate = 1 / a + 1 / b
        shares = np.array([1 / a, 1 / b, 1 / a, 1 / b, rate]) / rate
        mass = np.exp(-rate * data["lower"]) - np.exp(-rate * data["upper"].fillna(np.inf))
        return data["count"] @ np.log(shares * mass)

    agrees(fit, log_likelihood)


def test_units_follow_their_own_profiles():
    rng = np.random.default_rng(3)
    plan, change = np.repeat(["slow", "fast"], 30), np.repeat([4.0, 1.5], 30)
    age = 6 * rng.weibull(1.5, 60)
    time = np.where(age < change, age, change + (age - change) / 3)
    profiles = {"plan": ["slow", "slow", "fast", "fast"], "start": [0, 4, 0, 1.5], "v": [1, 2] * 2}
    data = {"time": time, "plan": plan}
    fit = mcstudy.fit(data, "weibull", formula="scale=exp(a + b*v)", steps=profiles)[0]

    def log_likelihood(shape, a, b):
        first, second = np.exp(a + b), np.exp(a + 2 * b)
        aged = np.minimum(time, change) / first + np.maximum(time - change, 0) / second
        return (
            weibull_terms(aged, 1, shape, 1) - np.log(np.where(time < change, first, second))
        ).sum()

    agrees(fit, log_likelihood)


def test_exponential_groups_have_their_closed_forms(groups):
    fit = mcstudy.fit(
        groups, "exponential", group="side", estimands={"R": "prob(stress < strength)"}
    )[0]
    means, sizes = (groups.groupby("side", sort=False)["time"].agg(f) for f in ("mean", "size"))
    share = means["strength"] / means.sum()
    assert fit.estimates["R"] == approx(share)
    assert fit.se["R"] == approx(share * (1 - share) * np.sqrt((1 / sizes).sum()))
    statistic = 2 * sizes @ np.log(groups["time"].mean() / means)
    assert fit.p_values == approx({"equal groups": stats.chi2.sf(statistic, 1)})
    assert fit.at("stress").mean() == approx(means["stress"])


def test_the_posterior_of_exponential_groups_is_conjugate(groups):
    fit = mcstudy.fit(
        groups, "exponential", "bayes", group="side", prior={"scale": "inverse_gamma(3, 2)"}
    )[0]
    for side, times in groups.groupby("side")["time"]:
        exact = stats.invgamma(3 + len(times), scale=2 + times.sum())
        assert fit.estimates[f"{side}_scale"] == approx(exact.mean(), abs=0.15 * exact.std())
        assert fit.se[f"{side}_scale"] == approx(exact.std(), rel=0.15)


def test_incidence_and_own_families(causes):
    family = {"early": "exponential", "wear": "weibull"}
    (fit,) = mcstudy.fit(causes, family, cause="cause", estimands={"I": "incidence(wear, 20)"})
    assert fit.estimates["early_scale"] == approx(causes["time"].sum() / 24)
    early = stats.expon(scale=fit.estimates["early_scale"])
    wear = stats.weibull_min(fit.estimates["wear_shape"], scale=fit.estimates["wear_scale"])
    assert fit.estimates["I"] == approx(
        integrate.quad(lambda t: wear.pdf(t) * early.sf(t), 0, 20)[0]
    )
    assert fit.at().sf(20) == approx(early.sf(20) * wear.sf(20))


def test_a_profile_limit_is_where_the_likelihood_has_fallen(arrhenius):
    fit = mcstudy.fit(arrhenius, "weibull", formula=ARRHENIUS, interval="profile")[0]
    for limit in fit.intervals["b"]:
        held = mcstudy.fit(arrhenius, "weibull", formula=ARRHENIUS, known={"b": limit})[0]
        assert 2 * (fit.loglik - held.loglik) == approx(stats.chi2.ppf(0.95, 1), rel=1e-3)


def test_families_are_ranked_each_with_its_own_formula(arrhenius):
    formulas = [ARRHENIUS, "mu=a + b/kelvin"]
    fits = mcstudy.fit(
        arrhenius, "lognormal, weibull, gompertz", formula=formulas[1:] + formulas[:1]
    )
    assert fits["lognormal"].at(kelvin=400).median() == approx(
        np.exp(fits["lognormal"].estimates["a"] + fits["lognormal"].estimates["b"] / 400)
    )
    assert fits["weibull"].aic < fits["lognormal"].aic
    assert fits["weibull"].rank < fits["lognormal"].rank
    lacking = mcstudy.fit(arrhenius, "lognormal, weibull", formula=ARRHENIUS)["lognormal"]
    assert (lacking.status, lacking.rank) == ("error", None)
    assert "add a --formula for mu" in lacking.message


def test_a_cause_with_no_failure_leaves_the_others_usable(causes):
    data = causes.assign(count=(causes["cause"] != "wear").astype(int))
    fit = mcstudy.fit(data, "weibull", cause="cause")[0]
    rest = causes[causes["cause"] != "wear"]
    alone = mcstudy.fit(rest, "weibull", event="cause", failure="early")[0]
    assert fit.status == "no_failures"
    assert "wear_shape or wear_scale" in fit.message
    assert np.isnan(fit.estimates["wear_scale"])
    assert (fit.estimates["early_scale"], fit.se["early_scale"], fit.loglik) == approx(
        (alone.estimates["scale"], alone.se["scale"], alone.loglik)
    )


def test_a_resample_keeps_the_size_of_each_cell():
    sizes, cells = np.array([1.0, 2, 3, 4, 5]), np.array([7, 2, 7, 2, 2])
    numbered = Samples.single(np.arange(1.0, 6), np.arange(1.0, 6), np.zeros(5))
    drawn = ResampledUnits(numbered, sizes, cells).simulate(None, None, Streams.of("cells", 0, 400))
    assert (drawn.failures[:, cells == 7].sum(axis=1) == 4).all()
    assert (drawn.failures[:, cells == 2].sum(axis=1) == 11).all()
    assert (abs(drawn.failures.mean(axis=0) - sizes) < 4 * drawn.failures.std(axis=0) / 20).all()


def test_the_bootstrap_of_a_group_s_mean_has_the_plug_in_spread(groups):
    fit = mcstudy.fit(groups, "exponential", group="side", interval="bootstrap")[0]
    times = groups["time"][groups["side"] == "stress"]
    width = 2 * 1.96 * times.std(ddof=0) / np.sqrt(len(times))
    assert np.ptp(fit.intervals["stress_scale"]) == approx(width, rel=0.12)


@pytest.mark.slow
def test_wald_intervals_of_a_slope_cover():
    rng, runs, covered = np.random.default_rng(4), 300, 0
    volts = np.repeat([20.0, 30, 40], 30)
    for _ in range(runs):
        life = np.exp(12 - 3 * np.log(volts)) * rng.weibull(1.5, 90)
        data = {"time": np.minimum(life, 20), "failed": life < 20, "volts": volts}
        low, high = mcstudy.fit(data, "weibull", formula="scale=exp(a + b*log(volts))")[
            0
        ].intervals["b"]
        covered += low < -3 < high
    assert abs(covered / runs - 0.95) < 4 * np.sqrt(0.95 * 0.05 / runs)
