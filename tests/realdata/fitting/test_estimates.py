import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import mcstudy
from mcstudy import InputError

SCIPY = {
    "weibull": stats.weibull_min,
    "gamma": stats.gamma,
    "lognormal": stats.lognorm,
    "loglogistic": stats.fisk,
    "inverse_weibull": stats.invweibull,
}


def log_likelihood(law, data):
    time = data["time"]
    return np.where(data["event"], law.logpdf(time), law.logsf(time)).sum()


def tight(function, start, args, disp):
    return optimize.fmin(function, start, args, xtol=1e-8, ftol=1e-11, disp=disp)


@pytest.mark.parametrize("family", SCIPY)
def test_censored_fits_agree_with_scipy(family, censored):
    data = stats.CensoredData.right_censored(censored["time"], censored["event"] == 0)
    shape, _, scale = SCIPY[family].fit(data, 1, floc=0, scale=8, optimizer=tight)
    fit = mcstudy.fit(censored, family).best
    expected = [math.log(scale), shape] if family == "lognormal" else [shape, scale]
    assert fit.status == "ok"
    assert list(fit.estimates.values()) == approx(expected, rel=1e-5)
    loglik = log_likelihood(SCIPY[family](shape, scale=scale), censored)
    assert fit.loglik == approx(loglik, abs=1e-7)
    assert fit.aic == approx(4 - 2 * loglik)
    assert fit.aicc == approx(4 - 2 * loglik + 12 / 57)
    assert fit.bic == approx(2 * math.log(60) - 2 * loglik)


def test_errors_and_intervals_follow_from_the_observed_information(censored):
    fit = mcstudy.fit(censored, "weibull", level=0.9, estimands={"rate": "1/scale"}).best
    best, steps = np.array([fit.estimates["shape"], fit.estimates["scale"]]), 1e-3 * np.eye(2)

    def at(shift):
        shape, scale = best + shift
        return log_likelihood(stats.weibull_min(shape, scale=scale), censored)

    hessian = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    se = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-6)))
    assert list(fit.se.values()) == approx([*se, se[1] / best[1] ** 2], rel=1e-4)
    assert fit.intervals["shape"] == approx(stats.norm(best[0], se[0]).interval(0.9), rel=1e-4)


def test_progressive_data_get_the_exact_interval():
    data = {"time": [1.0, 2.5, 4, 7], "removed": [2, 0, 1, 3]}
    total = 3 * 1 + 2.5 + 2 * 4 + 4 * 7
    fit = mcstudy.fit(data, "exponential", interval="exact").best
    assert fit.estimates == approx({"scale": total / 4})
    assert fit.intervals["scale"] == approx(2 * total / stats.chi2(8).ppf([0.975, 0.025]))


def test_a_prior_goes_to_the_family_that_has_its_parameter(censored):
    prior = {"scale": "inverse_gamma(3, 20)", "mu": "normal(2, 1)"}
    fits = mcstudy.fit(censored, ["exponential", "lognormal"], "bayes", prior=prior)
    posterior = stats.invgamma(3 + censored["event"].sum(), scale=20 + censored["time"].sum())
    assert [fit.status for fit in fits] == ["ok", "ok"]
    assert fits[0].estimates["scale"] == approx(posterior.mean())
    assert fits[0].intervals["scale"] == approx(posterior.interval(0.95))
    assert fits[0].loglik == approx(log_likelihood(stats.expon(scale=posterior.mean()), censored))


def test_a_known_parameter_is_held_and_not_counted(complete):
    fits = mcstudy.fit(complete, ["weibull", "gamma"], known={"shape": 3, "weibull.shape": 2})
    assert fits["weibull"].estimates == approx({"scale": np.mean(complete**2) ** 0.5})
    assert fits["gamma"].estimates == approx({"scale": complete.mean() / 3})
    assert fits["gamma"].aic == approx(2 - 2 * fits["gamma"].loglik)


def test_the_seed_decides_the_resamples(censored):
    def interval(seed):
        options = {"interval": "bootstrap", "resamples": 50, "seed": seed}
        return mcstudy.fit(censored, "weibull", **options).best.intervals["shape"]

    assert interval(1) == interval(1) != interval(2)


def test_a_family_of_ones_own(chen, complete):
    x = complete / 10

    def minus_loglik(logs):
        rate, beta = np.exp(logs)
        return -np.sum(np.log(rate * beta * x ** (beta - 1)) + x**beta - rate * np.expm1(x**beta))

    found = optimize.minimize(minus_loglik, [0, 0])
    fit = mcstudy.fit(x, define=chen).best
    assert list(fit.estimates.values()) == approx(np.exp(found.x), rel=1e-4)
    assert fit.loglik == approx(-found.fun)


def test_a_family_that_is_not_identifiable_keeps_what_is(complete):
    parameters = dict.fromkeys(["alpha", "beta", "lambda"], "positive")
    define = {"giw": {"parameters": parameters, "cdf": "exp(-lambda * (alpha/x)^beta)"}}
    giw, plain = mcstudy.fit(
        complete, ["giw", "inverse_weibull"], define=define, estimands="median"
    )
    assert giw.status == "not_identifiable" and "alpha and lambda" in giw.message
    assert math.isnan(giw.estimates["alpha"]) and math.isnan(giw.estimates["lambda"])
    assert giw.estimates["beta"] == approx(plain.estimates["shape"])
    assert giw.estimates["median"] == approx(plain.estimates["median"])
    assert (giw.loglik, giw.w_star) == approx((plain.loglik, plain.w_star))


def test_joint_methods_model_the_censoring_times_too(censored):
    time, failed = censored["time"], censored["event"].sum()
    excess = (time - time.min()).sum()
    scale, censor_scale = excess / failed, excess / (60 - failed)
    fit = mcstudy.fit(censored, "exponential2", "joint-mle").best
    expected = {"location": time.min(), "scale": scale, "censor_scale": censor_scale}
    assert fit.estimates == approx(expected)
    loglik = -failed * math.log(scale) - (60 - failed) * math.log(censor_scale) - 60
    assert (fit.loglik, fit.aic) == approx((loglik, 6 - 2 * loglik))
    assert fit.ks == approx(stats.kstest(time, stats.expon(time.min(), excess / 60).cdf).statistic)


def test_a_test_of_a_parameter(censored):
    plain, fit = (
        mcstudy.fit(censored, "exponential").best,
        mcstudy.fit(censored, "weibull", "test", null={"shape": 1}).best,
    )
    assert fit.p_values == approx({"shape = 1": stats.chi2(1).sf(2 * (fit.loglik - plain.loglik))})


def test_a_plug_in_method(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "import mcstudy\n@mcstudy.method\n"
        "def last(sample, times=1):\n    return {'scale': times * sample.failure_times[-1]}\n"
    )
    fit = mcstudy.fit([1, 2], "exponential", "last", plugins=[path], times=3, estimands="sf(6)")[0]
    assert fit.estimates == approx({"scale": 6, "sf(6)": math.exp(-1)})
    broken = mcstudy.fit("1+, 2+", "exponential", "last", plugins=[path])[0]
    assert broken.status == "error" and "IndexError" in broken.message


def test_families_are_ranked_and_a_failure_stops_no_other(complete):
    fits = mcstudy.fit(complete, ["exponential", "iw_binomial", "lomax", "weibull"])
    assert [(fit.status, fit.rank) for fit in fits] == [
        ("ok", 2), ("error", None), ("no_maximum", None), ("ok", 1),
    ]  # fmt: skip
    assert fits.best.family == "weibull" and "never estimates m" in fits[1].message
    # The Lomax law tends to the exponential, whose likelihood it never reaches.
    assert fits["lomax"].loglik == approx(fits["exponential"].loglik, abs=1e-5)
    assert all(map(math.isnan, fits["lomax"].estimates.values()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "weibul"}, "did you mean 'weibull'"),
        ({"family": []}, "at least one family"),
        ({"method": "select"}, "is for studies"),
        ({"intervall": "wald"}, "did you mean 'interval'"),
        ({"interval": "exact"}, "method mle.interval"),
        ({"known": {"shap": 1}}, "did you mean 'shape'"),
        ({"known": ["shape"]}, "with its value"),
        ({"known": {"shape": -1}}, "must be positive"),
        ({"known": {"shape": 1, "scale": 1}}, "no parameter"),
        ({"estimands": ["sigma"]}, "estimand 'sigma'"),
        ({"estimands": ["pdf(x)"]}, "x has no value"),
        ({"estimands": {"scale": "1/scale"}}, "another name"),
        ({"level": 95}, "^level is 95"),
        ({"p_values": 3}, "at least 20"),
        ({"define": 3}, "path of a TOML file"),
    ],
)
def test_bad_requests_are_refused(arguments, message, censored):
    with pytest.raises(InputError, match=message):
        mcstudy.fit(censored, **{"family": "weibull"} | arguments)
