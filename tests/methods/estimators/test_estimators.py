"""The other point estimators, against their definitions written plainly."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
from methods.harness import (
    DESIGNS,
    argmax,
    cdf,
    covariance,
    drawn,
    hazard,
    log_pdf,
    observed,
)
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from mcstudy.methods.estimators.positions import mean_ranks

TIED = observed([0.5, 0.5, 0.9, 1.4, 1.4, 1.4, 2, 2.7, 3.1, 3.1], [0.2, 1.4, 2.5, 4])


def log_spacings(sample, *values):
    failed, withdrawn, unseen = sample
    spacings = np.diff(np.r_[0, cdf(failed, *values), 1])
    tied = np.r_[False, np.diff(failed) == 0, False]
    return (
        np.log(spacings[~tied]).sum()
        + log_pdf(failed[tied[:-1]], *values).sum()
        - hazard(withdrawn, *values).sum()
        + np.log(cdf(unseen, *values)).sum()
    )


def positions(sample):
    """At each failure: the mean and variance of its uniform order statistic, and its mid-rank."""
    failed, withdrawn, unseen = sample
    mean = square = curve = 1.0
    found = []
    for i, t in enumerate(np.r_[unseen, failed]):
        at_risk = len(unseen) + len(failed) - i + (withdrawn >= t).sum()
        mean, square = mean * at_risk / (at_risk + 1), square * at_risk / (at_risk + 2)
        found.append((1 - mean, square - mean**2, 1 - curve * (1 - 0.5 / at_risk)))
        curve *= 1 - 1 / at_risk
    return np.array(found[len(unseen) :]).T


def objective_of(name, sample):
    x, (mean, variance, middle) = sample[0], positions(sample)
    return {
        "mps": partial(log_spacings, sample),
        "ls": lambda *v: -((cdf(x, *v) - mean) ** 2).sum(),
        "wls": lambda *v: -((cdf(x, *v) - mean) ** 2 / variance).sum(),
        "cvm": lambda *v: -((cdf(x, *v) - middle) ** 2).sum(),
        "ad": lambda *v: (middle * np.log(cdf(x, *v)) - (1 - middle) * hazard(x, *v)).sum(),
        "percentile": lambda k, scale: -((x - scale * (-np.log1p(-mean)) ** (1 / k)) ** 2).sum(),
    }[name]


@pytest.mark.parametrize("name", ["mps", "ls", "wls", "cvm", "ad", "percentile"])
@pytest.mark.parametrize("design", [*DESIGNS, "tied"])
def test_each_objective_is_maximised_under_each_scheme(name, design):
    data = TIED if design == "tied" else drawn(design)
    expected = [argmax(objective_of(name, sample)) for sample in data]
    assert_allclose(data.fit(name).estimate, expected, rtol=2e-6)


def test_in_a_complete_sample_the_objectives_are_the_textbooks():
    data = drawn("complete", count=1)
    x, n, i = data.samples.time[0], 25, np.arange(1, 26)
    weights = (n + 1) ** 2 * (n + 2) / (i * (n - i + 1))
    objectives = {
        "wls": lambda *v: -weights @ (cdf(x, *v) - i / (n + 1)) ** 2,
        "cvm": lambda *v: -((cdf(x, *v) - (2 * i - 1) / (2 * n)) ** 2).sum(),
        "ad": lambda *v: (2 * i - 1) @ np.log(cdf(x, *v) * (1 - cdf(x[::-1], *v))),
    }
    for name, objective in objectives.items():
        assert_allclose(data.fit(name).estimate[0], argmax(objective), rtol=1e-6)
    shape, _, scale = stats.fit(
        stats.weibull_min,
        x,
        {"c": (0.1, 9), "loc": (0, 0), "scale": (0.1, 9)},
        guess={"c": 1.5, "loc": 0, "scale": 2},
        method="mse",
        optimizer=lambda f, bounds, x0, **_: optimize.minimize(f, x0, bounds=bounds),
    ).params
    assert_allclose(data.fit("mps").estimate[0], [shape, scale], rtol=1e-4)


@pytest.mark.parametrize("design", ["progressive", "double"])
def test_mean_ranks_are_the_means_of_the_order_statistics(design):
    samples = drawn(design, count=4000).samples
    uniform = cdf(samples.time, 1.5, 2)
    assert (np.abs(uniform.mean(axis=0) - mean_ranks(samples)) < 4 * stats.sem(uniform)).all()


@pytest.mark.parametrize("ties", [[], [0], [9, 19]], ids=["none", "first", "middle and last"])
def test_mps_with_a_slow_cdf_is_not_left_at_its_approximation(ties):
    distinct = np.sort(np.random.default_rng(1).gamma(2, 1.5, 20))

    def objective(shape, scale):
        law = stats.gamma(shape, scale=scale)
        spacings = np.diff(np.r_[0, law.cdf(distinct), 1])
        return np.log(spacings).sum() + law.logpdf(distinct[ties]).sum()

    found = observed(np.sort(np.r_[distinct, distinct[ties]]), family="gamma").fit("mps")
    assert_allclose(found.estimate[0], argmax(objective), rtol=2e-6)


def test_mps_errors_come_from_its_own_curvature():
    (sample,), found = TIED, TIED.fit("mps")
    expected = covariance(partial(log_spacings, sample), found.estimate[0])
    assert_allclose(found.se[0], np.sqrt(np.diag(expected)), rtol=1e-5)


@pytest.mark.parametrize("name", ["mps", "ls", "ad"])
def test_a_threshold_is_fitted_below_the_data(name):
    data = drawn("complete", "exponential2", (5, 2), count=6)
    for sample, estimate in zip(data, data.fit(name).estimate, strict=True):
        first = sample[0][0]

        def objective(gap, scale, x=sample[0] - first):
            return objective_of(name, (x + gap, x[:0], x[:0]))(1, scale)

        gap, scale = argmax(objective, (0.1, 2))
        assert_allclose(estimate, [first - gap, scale], rtol=1e-5)


def test_moments_in_closed_form():
    gamma, shifted = drawn("complete", "gamma"), drawn("complete", "exponential2")
    mean, variance = gamma.samples.time.mean(axis=1), gamma.samples.time.var(axis=1)
    assert_allclose(gamma.fit("moments").estimate.T, [mean**2 / variance, variance / mean], 1e-7)
    assert_allclose(gamma.fit("moments", family="exponential").estimate[:, 0], mean, 1e-7)
    mean, sd = shifted.samples.time.mean(axis=1), shifted.samples.time.std(axis=1)
    assert_allclose(shifted.fit("moments").estimate.T, [mean - sd, sd], 1e-7)


def test_moments_with_a_power_tail_and_with_three_parameters():
    for family, values, law in (
        ("inverse_weibull", (3, 2), lambda c, scale: stats.invweibull(c, 0, scale)),
        ("burr12", (3, 2, 2), lambda c, d, scale: stats.burr12(c, d, 0, scale)),
    ):
        data = drawn({"n": 200}, family, values)
        for (x, *_), estimate in zip(data, data.fit("moments").estimate, strict=True):
            orders = range(1, len(values) + 1)
            fitted = [law(*estimate).moment(k) for k in orders]
            assert_allclose(fitted, [np.mean(x**k) for k in orders], rtol=1e-6)


def test_l_moments_in_closed_form():
    data = drawn("complete")
    for row, (x, *_) in enumerate(data):
        ratio = np.mean([b - a for a, b in combinations(x, 2)]) / 2 / x.mean()
        shape = -np.log(2) / np.log1p(-ratio)
        expected = {
            "weibull": [shape, x.mean() / special.gamma(1 + 1 / shape)],
            "loglogistic": [1 / ratio, x.mean() * np.sinc(ratio)],
            "exponential2": [x.mean() * (1 - 2 * ratio), 2 * ratio * x.mean()],
        }
        for family, values in expected.items():
            assert_allclose(data.fit("lmoments", family=family).estimate[row], values, rtol=1e-6)


def test_three_l_moments():
    data = drawn({"n": 30}, "exponentiated_weibull", (0.6, 1.5, 2), count=1)
    x, (power, shape, scale) = data.samples.time[0], data.fit("lmoments").estimate[0]
    low, middle, high = np.transpose(list(combinations(x, 3)))
    expected = [x.mean(), np.mean(high - low) / 3, np.mean(high - 2 * middle + low) / 3]

    def integrand(p):
        quantile = scale * (-np.log1p(-(p ** (1 / power)))) ** (1 / shape)
        return quantile * special.eval_sh_legendre([0, 1, 2], p)

    assert_allclose(integrate.quad_vec(integrand, 0, 1 - 1e-13)[0], expected, rtol=1e-6)


def test_moment_equations_without_a_solution_give_no_estimate():
    # Every Lomax law has a coefficient of variation above 1.
    data = observed([1, 1.2, 1.5, 2, 2.2], family="lomax")
    for name in ("moments", "lmoments"):
        found = data.fit(name)
        assert found.status == ["undefined"] and np.isnan(found.estimate).all()


@pytest.mark.parametrize("name", ["moments", "lmoments"])
def test_an_infinite_mean_matches_nothing(name):
    assert observed([1, 2, 6], family="half_cauchy").fit(name).status == ["undefined"]


@pytest.mark.parametrize("name", ["percentile", "mps"])
def test_on_the_boundary_a_compounds_fit_is_its_baselines(name):
    data = drawn({"n": 30}, "iw_geometric", (1, 3, 0.1), count=8)
    found = data.fit(name)
    edge = np.array(found.status) == "boundary"
    shape, scale = data.fit(name, family="inverse_weibull").estimate[edge].T
    assert edge.any()
    assert_allclose(found.estimate[edge].T, [scale**shape, shape, 0 * shape], rtol=1e-5)


def test_percentiles_find_the_lower_of_two_minima():
    data = drawn({"n": 30}, "alpha_power", (3, 1.5, 1), count=40)
    found, p = data.fit("percentile"), np.arange(1, 31) / 31

    def squares(x, a, k):
        """At the best scale."""
        q = (-np.log1p(-np.log1p(p * (a - 1)) / np.log(a))) ** (1 / k)
        return x @ x - (q @ x) ** 2 / (q * q).sum(axis=-1)

    a, k = np.exp(np.linspace(-6, 11, 60))[:, None, None], np.geomspace(0.4, 5, 200)[:, None]
    ok = np.flatnonzero(np.array(found.status) == "ok")
    assert len(ok) > 30
    for x, estimate in zip(data.samples.time[ok], found.estimate[ok], strict=True):
        assert squares(x, *estimate[:2]) < squares(x, a, k).min() + 1e-9


def test_menon():
    data = drawn("complete")
    logs = np.log(data.samples.time)
    shape = (6 * logs.var(axis=1, ddof=1) / np.pi**2) ** -0.5
    scale = np.exp(logs.mean(axis=1) + np.euler_gamma / shape)
    assert_allclose(data.fit("menon").estimate.T, [shape, scale])


ESTIMATORS = ["mps", "ls", "wls", "cvm", "ad", "percentile", "moments", "lmoments", "menon"]


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("failed", [[2], [2, 2, 2, 2]])
def test_two_parameters_are_not_estimated_from_one_distinct_time(name, failed):
    found = observed(failed).fit(name)
    assert found.status[0] in ("undefined", "no_maximum") and np.isnan(found.estimate).all()


SCALED = [
    *(("weibull", (1.5, 2), "complete", name, {}) for name in [*ESTIMATORS, "lindley"]),
    *(
        ("weibull", (1.5, 2), "random", "mle", {"interval": interval, "resamples": 40})
        for interval in ("log-wald", "profile")
    ),
    ("weibull", (1.5, 2), "type2", "mle", {"interval": "bootstrap-t", "resamples": 40}),
    ("weibull", (1.5, 2), "progressive", "bayes", {"draws": 200, "min_ess": 1}),
    ("weibull", (40, 2), "type2", "mle", {}),
    *(("exponential2", (1, 2), "complete", name, {}) for name in ("mle", "mps", "moments")),
    ("exponential", (2,), "type2", "mle", {"interval": "exact"}),
    ("gamma", (2.5, 3), "random", "mle", {}),
    ("lognormal", (0.3, 0.8), "random", "mle", {}),
    ("gompertz", (0.4, 2), "progressive", "mle", {}),
    ("burr12", (3, 1.5, 2), "random", "mle", {}),
    ("gumbel", (-1, 2), "type2", "mle", {}),
    ("linear_hazard", (0.5, 0.3), "type2", "mle", {}),
    ("iw_geometric", (1, 2, 0.5), "random", "mle", {}),
    ("iw_geometric", (1, 2, 0.5), "random", "em", {}),
]


@pytest.mark.parametrize(
    ("family", "values", "design", "name", "options"),
    SCALED,
    ids=["-".join([c[0], c[3], c[4].get("interval", "")]) for c in SCALED],
)
def test_the_unit_of_time_changes_nothing(family, values, design, name, options):
    data = drawn(design, family, values, count=12)
    plain = data.fit(name, ["quantile(0.3)"], **options)
    assert plain.status.count("ok") >= 4
    for factor in (1e-9, 1e9):
        scaled = data.scaled(factor).fit(name, ["quantile(0.3)"], **options)
        assert scaled.status == plain.status
        for column in vars(plain).keys() - {"status", "ess"}:
            assert_allclose(getattr(scaled, column) / factor, getattr(plain, column), rtol=2e-5)
