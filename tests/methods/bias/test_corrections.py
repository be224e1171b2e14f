"""Bias corrections, against known terms, direct calculation and simulation."""

import numpy as np
import pandas as pd
import pytest
from methods.harness import WEIBULL, drawn, observed, study, weibull_mle
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import mcstudy
from mcstudy.errors import InputError

KINDS = ["cox-snell", "firth", "bootstrap", "jackknife"]


def bias(data, kind="cox-snell", estimands=(), **options):
    plain = data.fit("mle", estimands).estimate
    return plain, plain - data.fit("mle", estimands, bias_correction=kind, **options).estimate


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_cox_snell_has_the_weibulls_terms(unit):
    plain, found = bias(drawn("complete").scaled(unit))
    shape, scale = plain.T
    assert_allclose(
        found[:, 0], 18 * (np.pi**2 - 2 * special.zeta(3)) / np.pi**4 * shape / 25, 1e-6
    )
    assert_allclose(
        found[:, 1],
        scale * (0.5543324495 - 0.3698145397 * shape) / (25 * shape**2),
        1e-5,
        1e-8 * unit,
    )


@pytest.mark.parametrize("shape", [0.2, 3, 200])
def test_cox_snell_has_the_gammas_terms(shape):
    plain, found = bias(drawn("complete", "gamma", (shape, 2)))
    k, scale = plain.T
    first, second = special.polygamma(1, k), special.polygamma(2, k)
    below = 2 * 25 * (k * first - 1) ** 2
    assert_allclose(found[:, 0], (k * (first - k * second) - 2) / below, rtol=1e-4)
    assert_allclose(found[:, 1], scale * (k * second + first) / below, rtol=1e-3)


def test_cox_snell_corrects_each_estimand():
    data = drawn("progressive", "exponential", (2,))
    plain, found = bias(data, estimands=["scale", "1/scale", "log(scale)"])
    assert_allclose(found, np.c_[[0, 0], plain[:, 1], [-0.5, -0.5]] / 15, rtol=1e-4, atol=1e-7)


def test_cox_snell_under_type1_has_the_exponentials_term():
    """The estimate is a ratio of means, with the bias T q / (n (1 - q)^2), where q = S(T)."""
    plain, found = bias(drawn("type1", "exponential", (2,)))
    q = np.exp(-2 / plain)
    assert_allclose(found, 2 * q / (1 - q) ** 2 / 25, rtol=1e-6)


def test_firth_solves_its_equation():
    """For the lognormal, whose sigma has the bias -3 sigma / 4n, the divisor is n - 3/2."""
    data = drawn({"n": 6}, "lognormal", (0, 1))
    logs = np.log(data.samples.time)
    expected = np.c_[logs.mean(axis=1), np.sqrt(6 * logs.var(axis=1) / 4.5)]
    assert_allclose(data.fit(bias_correction="firth").estimate, expected, rtol=1e-6)

    data = drawn({"n": 6}).scaled(1e9)
    euler, found = np.euler_gamma, data.fit(bias_correction="firth").estimate
    for x, (shape, scale) in zip(data.samples.time, found, strict=True):

        def adjusted(v, x=x):
            k, z = v[0], np.log(x) - v[1]
            score = [6 / k + (z * (1 - np.exp(k * z))).sum(), k * (np.exp(k * z) - 1).sum()]
            information = [[((1 - euler) ** 2 + np.pi**2 / 6) / k**2, euler - 1], [euler - 1, k**2]]
            return score - np.dot(
                information, [1.379530692 * k, (0.55433245 - 0.36981454 * k) / k**2]
            )

        root = optimize.fsolve(adjusted, [1.1 * shape, np.log(scale) + 0.1], xtol=1e-12)
        assert_allclose([shape, scale], [root[0], np.exp(root[1])], rtol=1e-5)


@pytest.mark.parametrize("design", ["complete", "type1", "random"])
def test_the_jackknife_leaves_out_each_unit(design):
    data = drawn(design, count=1)
    failed, withdrawn, none = sample = next(iter(data))
    fits = [weibull_mle((np.delete(failed, i), withdrawn, none)) for i in range(len(failed))]
    fits += [weibull_mle((failed, np.delete(withdrawn, i), none)) for i in range(len(withdrawn))]
    expected = (len(fits) - 1) * (np.mean(fits, axis=0) - weibull_mle(sample))
    assert_allclose(bias(data, "jackknife")[1][0], expected, atol=2e-5)


@pytest.mark.parametrize("name", ["mle", "moments", "lmoments", "ls", "mps", "percentile"])
def test_the_jackknife_refits_tied_data_as_if_they_were_new(name):
    times = np.array([0.4, 1, 1, 1.5, 2.2, 3, 3, 4.1])
    fits = [observed(np.delete(times, i)).fit(name).estimate[0] for i in range(8)]
    expected = 8 * observed(times).fit(name).estimate[0] - 7 * np.mean(fits, axis=0)
    found = observed(times).fit(name, bias_correction="jackknife").estimate[0]
    assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_does_not_depend_on_its_block(kind):
    few, more = (
        drawn("random", count=count).fit(bias_correction=kind, resamples=50).estimate
        for count in (1, 7)
    )
    assert_array_equal(few, more[:1])


@pytest.mark.parametrize("kind", ["cox-snell", "bootstrap"])
def test_a_correction_out_of_range_has_no_estimate(kind):
    found = drawn({"n": 2}, "gamma", (2, 1), count=20).fit(bias_correction=kind, resamples=99)
    assert set(found.status) == {"undefined"} and np.isnan(found.estimate).all()


@pytest.mark.parametrize(
    ("model", "sample", "method", "words"),
    [
        (WEIBULL, {"censoring": "type2", "n": 9, "failures": 5}, ("mle", "jackknife"), "indepen"),
        (WEIBULL, {"n": 9}, ("mps", "cox_snell"), "cox-snell corrects mle"),
        (WEIBULL, {"n": 9}, ("mle", "frith"), "firth"),
        ({"family": "exponential2", "location": 1, "scale": 1}, {"n": 9}, ("mle", "firth"), "supp"),
    ],
)
def test_refusals(model, sample, method, words):
    with pytest.raises(InputError, match=f"(?s)bias_correction.*{words}"):
        study(model, sample, {"name": method[0], "bias_correction": method[1]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "kinds"),
    [
        ("complete", KINDS),
        ("type1", KINDS),
        ("random", KINDS),
        ("progressive", KINDS[:3]),
        ("double", KINDS[:2]),
        ({"censoring": "hybrid1", "n": 30, "failures": 20, "time": 2}, KINDS[:1]),
        ({"censoring": "records", "n": 25}, KINDS[:1]),
    ],
)
def test_most_of_the_bias_goes(design, kinds):
    plain = drawn(design, count=100_000).fit("mle", ["shape"]).estimate
    data = drawn(design, count=300)
    for kind in kinds:
        removed = bias(data, kind, ["shape"], resamples=100)[1]
        error = np.hypot(np.nanstd(removed) / np.sqrt(300), plain.std() / np.sqrt(len(plain)))
        # What is left is of order 1 / n^2.
        assert abs(np.nanmean(removed) - (plain.mean() - 1.5)) < 4 * error + 0.15 * (
            plain.mean() - 1.5
        )
        assert np.isnan(removed).mean() < 0.01


@pytest.mark.parametrize("kind", ["cox-snell", "jackknife"])
def test_an_estimand_corrected_out_of_range_is_missing_and_the_others_stay(kind):
    found = drawn({"n": 10}, "exponential", (1,)).fit(
        "mle", ["scale", "sf(20)"], bias_correction=kind
    )
    assert found.status == ["ok"] * 2
    assert np.isfinite(found.estimate[:, 0]).all() and np.isnan(found.estimate[:, 1]).all()


def test_the_jackknife_of_real_intervals_leaves_out_each_unit():
    table = pd.DataFrame({"a": [0, 1, 1, 2, 2, 2, 3, 4], "b": [1, 2, 2, 3, 3, 4, 5, np.inf]})

    def shape(rows, **options):
        return mcstudy.fit(rows, "weibull", lower="a", upper="b", **options).best.estimates["shape"]

    expected = 8 * shape(table) - 7 * np.mean([shape(table.drop(i)) for i in range(8)])
    assert_allclose(shape(table, bias_correction="jackknife"), expected, rtol=1e-5)
    with pytest.raises(InputError, match="which a file does not show"):
        shape(table, bias_correction="firth")
