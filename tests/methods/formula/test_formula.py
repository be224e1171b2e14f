"""Estimators written as formulas, against the same formulas in NumPy and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from methods.harness import WEIBULL, argmax, cdf, drawn, log_pdf, observed, study, weibull_mle
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mcstudy
from mcstudy.errors import InputError

CORRECTED = {"shape": "mle(shape) * (n - 2) / (n - 0.68)", "scale": "mle(scale)"}


def replicates(tmp_path, methods, model=WEIBULL, sample=None, **settings):
    """By label, the estimates with a column for each estimand."""
    table = {"model": model, "sample": sample or {"n": 12}, "method": methods, "replicates": 6}
    rows = mcstudy.run(table | settings, tmp_path, 1, quiet=True).replicates()
    return {
        label: own.pivot(index="replicate", columns="estimand", values="estimate")
        for label, own in rows.groupby("method", observed=True)
    }


def test_a_correction_of_another_method_and_what_follows_from_it():
    data = drawn("complete")
    found = data.fit("formula", ["shape", "scale", "sf(1)"], estimates=CORRECTED)
    for sample, estimate in zip(data, found.estimate, strict=True):
        shape, scale = weibull_mle(sample) * [23 / 24.32, 1]
        assert_allclose(estimate, [shape, scale, 1 - cdf(1, shape, scale)], 1e-6)


@pytest.mark.parametrize("design", ["progressive", "random", "type1"])
def test_what_a_formula_sees(design):
    data = drawn(design)

    def value(text):
        return data.fit("formula", ["mu"], family="normal", estimates={"mu": text}).estimate[:, 0]

    wanted = {}
    for x, withdrawn, _ in data:
        i, every = np.arange(1, len(x) + 1), np.r_[x, withdrawn]
        for text, number in {
            "sum(i * x) + n/m": i @ x + len(every) / len(x),
            "max(x / i) - min(i - x) + max(1, 2, m)": max(x / i) - min(i - x) + len(x),
            "mean((x - mean(x))^2)": x.var(),
            "x(2) - x(m) + last_time": x[1] - x[-1] + every.max(),
            "sum(removed * x) + sum_censored(x^2)": withdrawn[np.isin(withdrawn, x)].sum()
            + withdrawn @ withdrawn,
            "sum(at_risk * x(m + 1 - i))": (every >= x[:, None]).sum(axis=1) @ x[::-1],
        }.items():
            wanted.setdefault(text, []).append(number)
    for text, numbers in wanted.items():
        assert_allclose(value(text), numbers, 1e-11, err_msg=text)


def test_one_formula_may_use_another_and_an_estimand_may_have_its_own():
    data = observed([0.5, 0.5, 1.4, 2, 3.1])
    formulas = {"scale": "mean(x^shape)^(1/shape)", "shape": 2, "sf(1)": "mean(x > 1)"}
    found = data.fit("formula", ["scale", "sf(1)", "cdf(1)"], estimates=formulas)
    scale = np.sqrt(np.mean(next(iter(data))[0] ** 2))
    assert_allclose(found.estimate[0], [scale, 0.6, cdf(1, 2, scale)])


@pytest.mark.parametrize("text", ["x(m + 1)", "-mean(x)", "log(x(1) - x(2))", "1/(x(1) - min(x))"])
def test_a_value_that_is_none_or_out_of_range_is_undefined(text):
    found = drawn("complete").fit("formula", ["scale"], estimates={"scale": text})
    assert found.status == ["undefined"] * 2 and np.isnan(found.estimate).all()


@pytest.mark.parametrize(
    ("name", "design", "text"),
    [
        ("rad", "complete", "-2*sum(F) - sum((2*(n - i) + 1) * log(S)) / n"),
        ("ad", "complete", "-n - mean((2*i - 1) * (log(F) + log(1 - F(x(n + 1 - i)))))"),
        ("cvm", "complete", "1e-12 * sum((F - (2*i - 1)/(2*n))^2)"),
        ("wls", "complete", "sum((n+1)^2 * (n+2) / (i*(n-i+1)) * (F - i/(n+1))^2)"),
        ("ls", "random", "sqrt(mean((F - mean_rank)^2))"),
        ("mps", "progressive", "-sum(log(F - F(x(i-1))) + removed*log(S)) - log(S(x(m)))"),
        ("mle", "random", "-sum(log(f)) - sum_censored(log(S))"),
        ("mle", "complete", "sum(x^shape)/scale^shape - n*log(shape) - shape*sum(log(x/scale))"),
        ("percentile", "complete", "sum((x - Q(i/(n + 1)))^2)"),
        ("kolmogorov", "complete", "1/(2*n) + max(abs(F - (i - 0.5)/n))"),
    ],
)
def test_a_papers_formula_is_the_built_in_in_any_unit(name, design, text):
    data = drawn(design, count=5)
    for unit in (1, 1e-7, 1e9):
        found = data.scaled(unit).fit("formula", minimise=text)
        assert found.status == ["ok"] * 5
        assert_allclose(found.estimate / [1, unit], data.fit(name).estimate, 2e-6)


def test_a_function_of_several_sums_and_a_sum_within_a_sum():
    data = drawn("complete")
    found = data.fit("formula", minimise="mean((F - mean(F))^2 - 1/12)^2 + log(2*mean(S))^2")
    ratio = data.fit("formula", minimise="mean(f^2)/mean(f)^2 - mean(log(f))")
    for row, (x, *_) in enumerate(data):
        z = cdf(x, *found.estimate[row])
        assert_allclose([z.mean(), z.var()], [1 / 2, 1 / 12], 1e-6)

        def negative(*values, x=x):
            f = np.exp(log_pdf(x, *values))
            return np.log(f).mean() - (f**2).mean() / f.mean() ** 2

        assert_allclose(ratio.estimate[row], argmax(negative), 1e-5)


def test_a_formula_with_no_single_minimum_is_not_ok():
    data = drawn("complete", count=4)
    for text in ("max(F)", "sum(F)", "abs(mean(F) - 1/2)", "min(log(S))", "sum(F > 0.5)"):
        assert "ok" not in data.fit("formula", minimise=text).status, text


def test_other_methods_true_values_and_factors_in_a_study(tmp_path):
    methods = [
        {"name": "formula", "label": "mixed", "estimates": {"shape": "(b(shape) + mle(shape))/2"}},
        {"name": "formula", "label": "twice", "estimates": {"B10": "2*mixed(shape) + b(B10)"}},
        {"name": "formula", "label": "cheat", "estimates": {"scale": "true(B10) + failures"}},
        {"name": "bayes", "label": "b", "sampler": "metropolis", "draws": 60, "min_ess": 1},
        {"name": "mle", "interval": ["wald", "log-wald"], "known": {"scale": 3}},
    ]
    found = replicates(
        tmp_path,
        methods,
        sample={"censoring": "type2", "n": 12, "failures": 9},
        estimands=["shape", "scale", {"B10": "quantile(0.1)"}],
    )
    assert list(found["mixed"]) == ["shape"]
    assert_allclose(found["mixed"]["shape"], (found["b"]["shape"] + found["mle wald"]["shape"]) / 2)
    assert_allclose(found["twice"].B10, 2 * found["mixed"]["shape"] + found["b"].B10)
    assert_allclose(found["cheat"].scale, 2 * (-np.log(0.9)) ** (1 / 1.5) + 9)


def test_the_key_follows_the_method_that_is_read():
    def key(text="other(shape)", **other):
        methods = [{"name": "formula", "estimates": {"shape": text}}, {"label": "other"} | other]
        return study(WEIBULL, {"n": 9}, methods).design.cells[0].methods[0]

    assert key(name="mle").key == key(" other( shape )", name="mle", interval="profile").key
    assert len({key(name=name).key for name in ("mle", "mps", "ls")}) == 3
    assert key(name="mle", known={"scale": 1}).key != key(name="mle", known={"scale": 2}).key
    assert key(name="ls").corrections == key("ls(shape)", name="mle").corrections != ()


def test_the_bootstrap_runs_the_formula_again():
    """The estimator is a multiple of an exponential mean, so its bootstrap law is a gamma."""
    data = drawn({"n": 8}, "exponential", (2,))
    formulas = {"scale": "mle(scale) / 2", "median": "mean(x)"}
    found = data.fit(
        "formula", ["scale", "median"], estimates=formulas, interval="bootstrap", resamples=4000
    )
    for limits, share in ((found.lower, 0.025), (found.upper, 0.975)):
        reached = stats.gamma.cdf(8 * limits / found.estimate[:, :1] * [2, 1], 8)
        assert np.abs(reached - share).max() < 4 * np.sqrt(0.025 * 0.975 / 4000)


def test_a_failure_of_the_other_method_is_passed_on():
    data = drawn({"n": 6}, "lomax", (50, 1), count=12)
    status = data.fit("mle").status
    assert "no_maximum" in status
    assert data.fit("formula", ["shape"], estimates={"shape": "mle(shape)"}).status == status


def test_other_methods_can_be_read_under_any_scheme():
    data = drawn({"censoring": "interval", "n": 40, "times": [1, 2, 3]})
    assert_allclose(
        data.fit("formula", estimates=CORRECTED).estimate, data.fit().estimate * [38 / 39.32, 1]
    )
    with pytest.raises(InputError, match="cannot serve"):
        data.fit("formula", minimise="sum(F)")


def test_real_data():
    times = [0.5, 0.5, 0.9, 1.4, 2, 2.7, 3.1]
    found = mcstudy.fit(times, "weibull", method="formula", estimates=CORRECTED).best
    assert_allclose(
        found.estimates["shape"], weibull_mle(next(iter(observed(times))))[0] * 5 / 6.32, 1e-6
    )
    partly = mcstudy.fit(times, "weibull", method="formula", estimates={"scale": "x(4)"})
    assert partly["weibull"].estimates["scale"] == 1.4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "give either estimates"),
        ({"estimates": "mean(x)"}, "must give a formula for each name"),
        ({"estimates": {"shap": "1"}}, "did you mean 'shape'"),
        ({"estimates": {"shape": "scale"}}, r"true\(scale\) for the true value"),
        ({"estimates": {"shape": "2*shape"}}, r"true\(shape\) for the true value"),
        ({"estimates": {"shape": "scale", "scale": "shape"}}, "need each other"),
        ({"estimates": {"shape": "x"}}, "estimates.shape: x here changes"),
        ({"estimates": {"shape": "x(1.5)"}}, "give a whole number"),
        ({"estimates": {"shape": "mle()"}}, "brackets are empty"),
        ({"estimates": {"shape": "mle(shape"}}, r"expected '\)'"),
        ({"estimates": {"shape": "mle(rate)"}}, "unknown name 'rate'"),
        ({"estimates": {"shape": "formula(shape)"}}, "would need its own estimate"),
        ({"estimates": {"shape": "1"}, "known": ["shape"]}, "known or given already"),
        ({"estimates": {"shape": "1"}, "interval": "bootstrap"}, "add a formula for scale"),
        ({"minimise": "F - i/n"}, "put it inside sum"),
        ({"minimise": "sum((x - scale)^2)"}, "does not depend on shape"),
        ({"minimise": "sum(F)", "interval": "wald"}, "needs standard errors"),
        ({"minimise": True}, "expected a formula in quotes"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        study(WEIBULL, {"n": 9}, {"name": "formula"} | keys)


def test_a_row_does_not_depend_on_its_block():
    data = drawn("random", count=9)
    alone = replace(data, samples=data.samples.take(slice(8, 9)))
    for name, keys in {
        "kolmogorov": {},
        "rry": {},
        "formula": {"minimise": "sum((x - Q(mean_rank))^2)"},
    }.items():
        assert_array_equal(data.fit(name, **keys).estimate[8:], alone.fit(name, **keys).estimate)
