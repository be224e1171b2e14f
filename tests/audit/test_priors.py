"""Each way to write a prior, the rarer losses, and the approximations under a loss."""

from dataclasses import replace

import numpy as np
import pytest
from audit import judges
from audit.cases import Run, each
from audit.test_posteriors import (
    PILOTS,
    USUAL,
    WITHIN,
    audit_posterior,
    laplace,
    log_prior,
    losses,
    prior_table,
    priors,
    summaries,
    summed,
)
from scipy import special as sp
from scipy import stats

pytestmark = pytest.mark.slow
log = np.log
AREA, APPROXIMATE = "Bayes, other priors and losses", "Bayes, approximations"
FAILING = ("none", "type2", "progressive", "double", "first_failure")  # these fix the failures


def _trigamma(a):
    return sp.polygamma(1, a)


# The determinant of one lifetime's information, up to a constant, worked out by hand.
DETERMINANTS = {
    "weibull": lambda k, s: s**-2,
    "lognormal": lambda mu, sigma: sigma**-4,
    "gumbel": lambda a, s: s**-4,
    "gamma": lambda k, s: (k * _trigamma(k) - 1) / s**2,
    "inverse_gaussian": lambda mu, shape: 1 / (mu**3 * shape),
    "lindley": lambda t: 2 / t**2 - 1 / (1 + t) ** 2,
    "lomax": lambda k, s: 1 / (k * (k + 1) ** 2 * (k + 2) * s**2),
    "loglogistic": lambda k, s: s**-2,
}


@each("jeffreys", 2, DETERMINANTS, schemes=FAILING, sizes=(8, 12, 20, 50))
def test_jeffreys(ledger, case):
    """The prior is improper, so a mean may be infinite. The median and the limits exist."""
    prior = "jeffreys", lambda *values: log(DETERMINANTS[case.law.name](*values)) / 2
    case = replace(case, share=min(case.share, 0.5))
    audit_posterior(ledger, AREA, case, 2, prior, ["absolute"])


def formulas(shape, scale):
    """A joint density, and a table in which the scale's prior depends on the shape."""
    return [
        (
            "shape * scale^3 * exp(-shape^2/true(shape) - 4*scale/true(scale))"
            " / (1 + shape*scale/true(scale))",
            lambda k, s: log(k * s**3 / (1 + k * s / scale)) - k**2 / shape - 4 * s / scale,
        ),
        (
            {
                "shape": "exp(-2*log(shape/true(shape))^2)",
                "scale": "scale^2 * exp(-(2 + shape)*scale/true(scale))",
            },
            lambda k, s: -2 * log(k / shape) ** 2 + 2 * log(s) - (2 + k) * s / scale,
        ),
    ]


@pytest.mark.parametrize("form", [0, 1], ids=["joint", "table"])
@each("formula priors", 3, ["weibull"], sizes=(5, 8, 20))
def test_priors_as_formulas(ledger, case, form):
    prior = formulas(*case.truth)[form]
    audit_posterior(ledger, AREA, case, 2, prior, ["squared", "absolute", "linex"])


def with_moments(name, mean, variance):
    sd, ratio = np.sqrt(variance), mean**2 / variance
    size = mean * (1 - mean) / variance - 1
    law = {
        "gamma": lambda: stats.gamma(ratio, scale=mean / ratio),
        "inverse_gamma": lambda: stats.invgamma(ratio + 2, scale=mean * (ratio + 1)),
        "normal": lambda: stats.norm(mean, sd),
        "beta": lambda: stats.beta(mean * size, (1 - mean) * size),
        "uniform": lambda: stats.uniform(mean - 3**0.5 * sd, 2 * 3**0.5 * sd),
    }[name]()
    assert law.stats() == pytest.approx((mean, variance), 1e-9, 0)
    return law


@pytest.mark.parametrize("names", [("gamma", "inverse_gamma"), ("uniform", "normal")], ids=str)
@each("moments", 3, ["weibull"], sizes=(5, 8, 20))
def test_priors_from_a_mean_and_a_variance(ledger, case, names):
    shape, scale = case.truth
    typed = {
        "shape": f"{names[0]}(mean = 1.2*shape, variance = 1/n)",
        "scale": f"{names[1]}(mean = scale, sd = 0.3*scale)",
    }
    if "set_size" in case.study["sample"] or case.scheme == "first_failure":
        typed["shape"] = typed["shape"].replace("/n", f"/{case.n}")  # n counts other things there
    one = with_moments(names[0], 1.2 * shape, 1 / case.n)
    other = with_moments(names[1], scale, (0.3 * scale) ** 2)
    prior = typed, lambda k, s: one.logpdf(k) + other.logpdf(s)
    audit_posterior(ledger, AREA, case, 2, prior, ["squared", "absolute"])


@each("share", 1, ["typed_cure"], schemes=("type1", "random"), sizes=(8, 20))
def test_a_beta_prior_from_a_mean_and_a_variance(ledger, case):
    (shape, one), (scale, other), _ = priors(case).values()
    law = with_moments("beta", 0.3, 0.01)
    typed = {"shape": shape, "scale": scale, "cured": "beta(mean = 0.3, variance = 0.01)"}
    prior = typed, lambda k, s, cured: one(k) + other(s) + law.logpdf(cured)
    audit_posterior(ledger, AREA, case, 1, prior, ["squared"])


@each("rarer losses", 2, ["exponential", "weibull", "gamma"], sizes=(8, 20, 50))
def test_rarer_losses(ledger, case):
    audit_posterior(ledger, AREA, case, 2, only=losses(1.0).keys() - set(USUAL))


@pytest.mark.parametrize("alike", [False, True], ids=["own priors", "one prior"])
@each("mixture", 2, ["typed_mixture"], schemes=("none", "type2"), sizes=(12, 20))
def test_a_mixture_of_like_components(ledger, case, alike):
    """Under one prior for both, only their order tells the posterior from its mirror image."""
    typed = dict.fromkeys(case.roles, f"gamma(2, {1 / case.unit!r})")
    prior = (
        typed | {"early_weight": "beta(2, 2)"},
        lambda w, a, b: log(w * (1 - w) * a * b) - (a + b) / case.unit,
    )
    audit_posterior(ledger, AREA, case, 1, prior if alike else None, ["squared", "absolute"])


HYPERPRIORS = {  # densities on (0, 1), up to a constant
    "uniform": lambda u: 1 + 0 * u,
    "decreasing": lambda u: 1 - u,
    "increasing": lambda u: u,
}


@pytest.mark.parametrize("hyperprior", HYPERPRIORS)
@each("e-bayes losses", 1, ["exponential", "weibull"], schemes=FAILING, sizes=(8, 20))
def test_e_bayes_under_a_loss(ledger, case, hyperprior):
    """The posterior at each hyperparameter is one lattice's, weighted afresh."""
    true, chosen = case.truth[-1], ("squared", "linex", "entropy")
    typed = {"squared": "squared"} | losses(true)
    common = {
        "name": "e-bayes",
        "estimands": ["scale"],
        "prior": prior_table(case) | {"scale": "gamma(3 + 2*a, b)"},
        "hyperprior": {"a": "beta(2, 3)", "b": f"{hyperprior}({2 / true!r}, {5 / true!r})"},
    }
    nodes, shares = np.polynomial.legendre.leggauss(6)
    u = (1 + nodes) / 2
    a, b = (own.ravel() for own in np.meshgrid(u, 2 + 3 * u, indexing="ij"))
    shares = np.outer(shares * u * (1 - u) ** 2, shares * HYPERPRIORS[hyperprior](u)).ravel()
    for data, *results in Run(case, [common | {"loss": typed[loss]} for loss in chosen], 1):
        (*_, g), weights = summed(case, data, PILOTS)
        tilts = np.outer(2 * a, log(g)) - np.outer(b - 3, g / true)
        posteriors = sp.softmax(log(weights) + tilts, axis=1)
        for loss, result in zip(chosen, results, strict=True):
            own = [summaries(g, one, loss, true)["estimate"] for one in posteriors]
            expected = {"scale": np.average(own, weights=shares)}
            judges.values(ledger, APPROXIMATE, result, WITHIN, estimate=expected)


@each("laplace losses", 2, ["weibull", "gamma", "gumbel"], schemes=FAILING, sizes=(20, 50))
def test_tierney_kadane_under_a_loss(ledger, case):
    true, prior = case.truth[-1], log_prior(case)
    # The log of the function whose mean is needed, and the estimate from the log of that mean.
    forms = {
        "linex": (lambda g: -g / true, lambda mean: -true * mean),
        "entropy": (lambda g: -0.5 * log(g), lambda mean: np.exp(-2 * mean)),
        "precautionary": (lambda g: 2 * log(g), lambda mean: np.exp(mean / 2)),
    }
    common = {"name": "tierney-kadane", "prior": prior_table(case), "estimands": ["scale"]}
    for data, *results in Run(case, [common | {"loss": losses(true)[loss]} for loss in forms], 2):

        def integral(tilt, data=data):
            likelihood = case.likelihood(data)
            return laplace(
                lambda *v: likelihood(*v) + prior(*v) + tilt(v[-1]), case.space(data), case.truth
            )

        whole = integral(np.zeros_like)
        for (tilt, back), result in zip(forms.values(), results, strict=True):
            expected = {"scale": back(integral(tilt) - whole)}
            judges.values(ledger, APPROXIMATE, result, WITHIN, estimate=expected)
