import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import mcstudy
from mcstudy import InputError

WITH_A_SHAPE = ["weibull", "gamma", "lognormal", "loglogistic", "exponential2"]


def weibull_mle(time, failures, units):
    """By the profile equation for the shape."""
    logs = np.log(time)

    def score(shape):
        weights = units * time**shape
        return 1 / shape + failures @ logs / failures.sum() - weights @ logs / weights.sum()

    shape = brentq(score, 0.05, 5, xtol=1e-13)
    return {"shape": shape, "scale": (units @ time**shape / failures.sum()) ** (1 / shape)}


@pytest.mark.parametrize(
    ("data", "status", "reason"),
    [
        ("1+, 2+, 3+", "undefined", "nothing failed"),
        ("1+, 2+, 3+, 4", "no_maximum", "the one failure is at 4"),
        ("5, 5, 5, 5", "no_maximum", "every failure is at 5"),
    ],
)
def test_no_estimate_comes_with_a_reason(data, status, reason):
    fits = mcstudy.fit(data, WITH_A_SHAPE)
    for fit in fits:
        assert (fit.status, fit.rank, fit.distribution) == (status, None, None)
        assert reason in fit.message
        assert all(map(math.isnan, [*fit.estimates.values(), *fit.se.values(), fit.aic, fit.ks]))
    with pytest.raises(InputError, match=reason):
        _ = fits.best


@pytest.mark.parametrize(("data", "scale"), [("1+, 2+, 3+, 4", 10), ("5, 5, 5", 5), ("0, 3", 1.5)])
def test_the_exponential_needs_no_spread(data, scale):
    assert mcstudy.fit(data, "exponential").best.estimates == approx({"scale": scale})


def test_a_posterior_without_a_mean_gives_an_infinite_estimate():
    fits = mcstudy.fit("1+, 2+, 4", "exponential", "bayes")
    assert "infinite" in fits[0].message and fits[0].distribution is None
    assert json.loads(fits.json())[0]["estimates"] == {"scale": "Infinity"}


def test_a_few_failures_among_thousands():
    time, event = np.array([6, 40, 500, 4000, 9000, 1e4]), np.array([1, 1, 1, 1, 1, 0])
    count = np.array([1, 1, 1, 1, 1, 6000])
    expected = weibull_mle(time, event * count, count)
    assert 1e13 < expected["scale"] < 1e15
    counted = {"time": time, "event": event, "count": count}
    for data in (counted, {"time": time.repeat(count), "event": event.repeat(count)}):
        assert mcstudy.fit(data, "weibull").best.estimates == approx(expected, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_time_changes_nothing_else(unit, censored):
    families = [*WITH_A_SHAPE, "inverse_weibull"]
    plain = mcstudy.fit(censored, families, estimands="median")
    scaled = mcstudy.fit(censored | {"time": censored["time"] * unit}, families, estimands="median")
    for one, other in zip(plain, scaled, strict=True):
        assert other.estimates["median"] / unit == approx(one.estimates["median"])
        assert other.se["median"] / unit == approx(one.se["median"], rel=1e-4)
        assert other.loglik + censored["event"].sum() * math.log(unit) == approx(one.loglik)


def test_a_million_rows():
    rng = np.random.default_rng(7)
    life, stop = rng.weibull(1.5, 10**6), rng.exponential(3, 10**6)
    time, event = np.minimum(life, stop), life <= stop
    fit = mcstudy.fit({"time": time, "event": event}, "weibull").best
    assert fit.estimates == approx(weibull_mle(time, event, np.ones(10**6)))


def test_counts_too_large_to_spell_out():
    time, count = np.array([1.0, 2, 3, 4]), np.array([1e12, 3e12, 2e12, 1e11])
    fit = mcstudy.fit({"time": time, "count": count}, "weibull").best
    assert fit.estimates == approx(weibull_mle(time, count, count))
    with pytest.raises(InputError, match="use mle"):
        mcstudy.fit({"time": time, "count": count}, "weibull", "ls")


def test_a_failure_at_zero_is_refused_only_by_families_that_exclude_it(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("time\n3\n0\n6\n")
    with pytest.raises(InputError, match=r"line 3: the time is 0, but weibull"):
        mcstudy.fit(path, "weibull")
    exponential, lognormal = mcstudy.fit(path, ["exponential", "lognormal"])
    assert exponential.estimates == approx({"scale": 3})
    assert lognormal.status == "error" and "line 3" in lognormal.message


def test_a_unit_censored_at_zero_adds_nothing():
    with_it, without = (mcstudy.fit(text, "weibull").best for text in ("0+, 1, 2, 5", "1, 2, 5"))
    assert with_it.estimates == without.estimates


def test_times_outside_a_fixed_support_are_refused():
    with pytest.raises(InputError, match="the time is 1, but exponential2 starts at 2"):
        mcstudy.fit([3, 1, 4], "exponential2", known={"location": 2})
    define = {"power": {"parameters": {"a": "positive"}, "cdf": "x^a", "support": [0, 1]}}
    with pytest.raises(InputError, match="row 2: the time is 3"):
        mcstudy.fit([0.5, 3], define=define)
