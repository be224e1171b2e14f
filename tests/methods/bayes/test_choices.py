"""Priors, losses and E-Bayes, against closed forms and SciPy's integrals."""

import numpy as np
import pytest
from methods.harness import WEIBULL, drawn, observed, study
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from mcstudy.errors import InputError
from mcstudy.families.domains import POSITIVE
from mcstudy.formulas.keys import Keys
from mcstudy.losses import Loss
from mcstudy.methods.bayes.priors import read_priors

TIMES = np.array([0.3, 1, 2.2, 2.5, 4, 6])  # their total is 16
LAW = stats.invgamma(9, 0, 20)  # the posterior of their scale under inverse_gamma(3, 4)
PRIORS = {"closed": "inverse_gamma(3, 4)", "quadrature": "scale^-4 * exp(-4/scale)"}


def same(data, first, second, rtol=1e-9, **options):
    one, other = (data.fit("bayes", prior=prior, **options) for prior in (first, second))
    assert one.status == other.status == ["ok"] * len(one.status)
    assert_allclose([one.estimate, one.se], [other.estimate, other.se], rtol=rtol)


@pytest.mark.parametrize(
    "formula",
    [
        "shape^2 * scale^2 * exp(-2*(shape + scale))",
        {"shape": "shape^2 * exp(-2*shape)", "scale": "gamma(mean = 1.5, variance = 0.75)"},
        "gamma(mean = 3/2, sd = sqrt(3)/2)",
    ],
)
def test_one_prior_in_other_words(formula):
    same(drawn("type2"), formula, "gamma(3, 2)", 1e-5)


def test_a_joint_prior():
    """The normal-inverse-gamma prior, under which the mean of mu is a weighted average."""
    prior, y = "sigma^-6 * exp(-(2 + 3*(mu - 1)^2) / (2*sigma^2))", np.log(TIMES)
    found = observed(TIMES, family="lognormal").fit("bayes", ["mu", "sigma^2"], prior=prior)
    squares = 2 + 6 * y.var() + 2 * (y.mean() - 1) ** 2
    assert_allclose(found.estimate[0], [(3 + y.sum()) / 9, squares / 8], rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("gamma", lambda a, b: stats.gamma(a, 0, 1 / b)),
        ("inverse_gamma", lambda a, b: stats.invgamma(a, 0, b)),
        ("normal", stats.norm),
        ("beta", stats.beta),
        ("uniform", lambda a, b: stats.uniform(a, b - a)),
    ],
)
def test_hyperparameters_from_a_mean_and_a_variance(kind, law):
    text = f"{kind}(mean = shape/5, variance = 1/n)"
    keys = Keys({"prior": text}, ["prior"], {"shape": 1.5, "n": 50})
    (prior,) = read_priors(keys, {"shape": POSITIVE}).values()
    assert_allclose(law(prior.a, prior.b).stats(), [0.3, 0.02])


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("exponential", "1/scale"),
        ("weibull", "1/scale"),
        ("lognormal", "1/sigma^2"),
        ("lomax", "1/(scale * (shape + 1) * sqrt(shape * (shape + 2)))"),
    ],
)
def test_jeffreys_prior_is_the_textbooks(family, formula):
    same(observed(TIMES**2, family=family), "jeffreys", formula, 1e-3, estimands=["sf(1)"])


def test_jeffreys_prior_of_the_gamma():
    """sqrt(shape trigamma(shape) - 1) / scale, and the scale integrates out."""
    k, n = np.exp(np.linspace(-6, 6, 4001)), len(TIMES)
    log = special.gammaln(n * k) - n * special.gammaln(k) + k * np.log(TIMES / 16).sum()
    weight = special.softmax(log + np.log(k) + np.log(k * special.polygamma(1, k) - 1) / 2)
    found = observed(TIMES, family="gamma").fit("bayes", ["shape"], prior="jeffreys")
    assert_allclose(found.estimate[0, 0], weight @ k, rtol=1e-4)


LOSSES = {
    "precautionary": lambda d, g: (d - g) ** 2 / d,
    "weighted": lambda d, g: (d - g) ** 2 / g,
    "weighted(2)": lambda d, g: (d / g - 1) ** 2,
    "balanced(0.3)": lambda d, g: 0.3 * (d - 16 / 6) ** 2 + 0.7 * (d - g) ** 2,
    "balanced(0.4, linex(2))": lambda d, g: (
        0.4 * np.exp(2 * (d - 16 / 6)) + 0.6 * np.exp(2 * (d - g)) - 2 * d
    ),
    "balanced(0.4, entropy(1))": lambda d, g: 0.4 * d * 6 / 16 + 0.6 * d / g - np.log(d),
    "log(estimate/true)^2": lambda d, g: np.log(d / g) ** 2,
    "max(3*(true - estimate), estimate - true)": lambda d, g: np.maximum(3 * (g - d), d - g),
}


@pytest.mark.parametrize("way", PRIORS)
@pytest.mark.parametrize("loss", LOSSES)
def test_an_estimate_minimises_its_posterior_risk(loss, way):
    g = np.linspace(0.05, 80, 100_000)
    weight = LAW.pdf(g)
    best = optimize.minimize_scalar(lambda d: weight @ LOSSES[loss](d, g), bounds=(1, 5)).x
    found = observed(TIMES, family="exponential").fit("bayes", prior=PRIORS[way], loss=loss)
    assert found.status == ["ok"]
    assert_allclose(found.estimate[0, 0], best, rtol=3e-3 if "max" in loss else 1e-4)
    if "balanced" not in loss:
        assert_allclose(Loss.parse(loss)(g[:9], 2.0), LOSSES[loss](g[:9], 2.0))


def test_a_loss_as_a_formula_agrees_with_its_name_in_the_tails_and_in_a_chain():
    data, formula = observed([3, 7, 9], [12] * 3), "(estimate - true)^2"
    for sampler in ("quadrature", "metropolis"):
        named, typed = (data.fit("bayes", loss=x, sampler=sampler) for x in ("squared", formula))
        assert_allclose(typed.estimate, named.estimate, rtol=1e-5)
        assert typed.estimate[0, 1] == np.inf


@pytest.mark.parametrize(
    ("law", "density"),
    [
        ("uniform(0, 40)", lambda b: 1 / 40),
        ("decreasing(0, 40)", lambda b: 2 * (40 - b) / 1600),
        ("increasing(0, 40)", lambda b: 2 * b / 1600),
    ],
)
def test_e_bayes_of_an_exponential_rate(law, density):
    data, hyperprior = observed(TIMES, family="exponential"), {"a": "beta(2, 3)", "b": law}
    expected = (6 + 2 / 5) * integrate.quad(lambda b: density(b) / (b + 16), 0, 40)[0]
    for prior, rtol in {"inverse_gamma(a, b)": 1e-7, "scale^(-a-1) * exp(-b/scale)": 1e-4}.items():
        found = data.fit("e-bayes", ["1/scale"], prior=prior, hyperprior=hyperprior)
        assert_allclose(found.estimate[0, 0], expected, rtol=rtol)


def key_of(model=WEIBULL, **method):
    return study(model, {"n": 9}, {"name": "bayes"} | method).design.cells[0].methods[0].key


def test_what_changes_a_prior_changes_the_key():
    hyper = {"name": "e-bayes", "prior": "gamma(1, b)", "hyperprior": {"b": "uniform(0, 1)"}}
    keys = [
        key_of(),
        key_of(prior="jeffreys"),
        key_of(prior="1/scale"),
        key_of(prior="1/scale^2"),
        key_of(prior="exp(-scale/true(scale))"),
        key_of(WEIBULL | {"scale": 3}, prior="exp(-scale/true(scale))"),
        key_of(sampler="metropolis"),
        key_of(negligible=1e-50),
        key_of(loss="balanced(0.1)"),
        key_of(loss="balanced(0.2)"),
        key_of(**hyper),
        key_of(**hyper | {"prior": "gamma(2, b)"}),
        key_of(**hyper | {"hyperprior": {"b": "decreasing(0, 1)"}}),
    ]
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "gama(2, 1)"}, "gamma"),
        ({"prior": "gama(shape, 1)"}, "unknown prior"),
        ({"prior": "1/(shape*rate)"}, "rate"),
        ({"prior": "-scale - shape"}, "not its log"),
        ({"prior": {"shape": "jeffreys"}}, "is joint"),
        ({"prior": "gamma(mean = 1, variance = 0)"}, "above 0"),
        ({"prior": "beta(mean = 0.5, variance = 1)"}, "variance below"),
        ({"prior": "gamma(mean = 1)"}, "variance = "),
        ({"loss": "estimate^2"}, "both estimate and true"),
        ({"loss": "balanced(2)"}, "weight"),
        ({"loss": "balanced(0.5, absolute)"}, "only the squared"),
        ({"name": "tierney-kadane", "loss": "absolute"}, "use bayes"),
        ({"name": "e-bayes"}, "hyperprior needs laws"),
        ({"name": "e-bayes", "prior": "gamma(1, 1)", "hyperprior": {"b": "beta(1, 1)"}}, "no b"),
        ({"name": "e-bayes", "prior": "gamma(1, b)", "hyperprior": {"b": "uniform(-1, 1)"}}, "neg"),
    ],
)
def test_a_slip_is_refused_with_a_remedy(options, message):
    with pytest.raises(InputError, match=message):
        key_of(**options)


def test_joint_bayes_reports_an_infinite_mean_of_any_estimand():
    data = observed([1], [2, 3, 4, 5], "exponential")
    found = data.fit("joint-bayes", ["scale", "2*scale", "sqrt(scale)", "censor_scale"])
    assert np.isinf(found.estimate[0]).tolist() == [True, True, False, False]
    assert np.isinf(found.se[0]).tolist() == [True, True, True, False]
