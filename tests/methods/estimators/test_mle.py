"""Maximum likelihood and EM: the estimates, their errors, and their statuses."""

from functools import partial

import numpy as np
import pytest
from families.references import CASES, CATALOGUE
from hypothesis import given, settings
from hypothesis import strategies as st
from methods.harness import (
    DESIGNS,
    WEIBULL,
    argmax,
    covariance,
    drawn,
    log_likelihood,
    observed,
    slopes,
    study,
    weibull_mle,
)
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from mcstudy.families.structure import on_whole_line
from mcstudy.likelihood import objective
from mcstudy.methods import base
from mcstudy.methods.estimators.em import em
from mcstudy.methods.estimators.mle import maximised_log_likelihood, mle
from mcstudy.models.model import Model
from mcstudy.numerics.optimise import newton

CENSORED = {"censoring": "random", "n": 300, "censored": 0.2}
# A few compounds stand for the rest here: test_em_* fits others.
REGULAR = [
    case
    for case in CASES
    if case.name not in ("exponential2", "pareto", "two_modes", "chen_poisson")
    and not case.name.startswith(("iw_", "weibull_"))
]
# Even in 300 units, these samples are fitted best on a ridge or an edge.
NOT_INTERIOR = {
    "kumaraswamy_weibull": "local_maximum",
    "beta_weibull": "no_maximum",
    "by_hazard": "boundary",
}


def own_likelihood(data, row, *values):
    """From the family's curves, which the battery checks."""
    named = dict(zip(data.family.parameters, values, strict=True))
    return objective.log_likelihood(
        Model.of(data.family), named, data.samples.take(slice(row, row + 1))
    )[0]


@pytest.mark.parametrize("case", REGULAR, ids=str)
def test_each_family_reaches_the_maximum_and_reports_its_curvature(case):
    whole_line = on_whole_line(CATALOGUE.find(case.name))
    design = DESIGNS["type2"] | {"n": 300, "failures": 250} if whole_line else CENSORED
    data = drawn(design, case.name, case.values, count=1)
    found = data.fit()
    objective = partial(own_likelihood, data, 0)
    if case.name in NOT_INTERIOR:
        setting = base.Setting(Model.of(data.family), {}, data.scheme, 0.95, (), None)
        fit = mle(setting)(data.samples)
        highest = np.fmax(
            maximised_log_likelihood(setting, fit, data.samples),
            mle(setting).search(data.samples)[1].value,
        )
        assert found.status == [NOT_INTERIOR[case.name]]
        assert highest > objective(*argmax(objective, case.values)) - 1e-4
        return
    # A compound's likelihood can have a higher mode than the one nearest to the truth.
    modes = [
        signs * argmax(lambda *values, signs=signs: objective(*signs * values), np.abs(start))
        for start in (case.values, found.estimate[0])
        for signs in [np.sign(start)]
    ]
    best = max(modes, key=lambda mode: objective(*mode))
    assert found.status == ["ok"]
    assert_allclose(found.estimate[0], best, rtol=1e-5)
    assert_allclose(found.se[0], np.sqrt(np.diag(covariance(objective, best))), rtol=1e-3)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_weibull_fit_is_scipys_under_each_scheme(design):
    data = drawn(design, count=1)
    ((failed, withdrawn, unseen),) = data
    censored = stats.CensoredData(failed, right=withdrawn, left=unseen)
    shape, _, scale = stats.weibull_min.fit(censored, floc=0)
    assert_allclose(data.fit().estimate[0], [shape, scale], rtol=2e-4)


@pytest.mark.parametrize("design", ["progressive", "double"])
def test_the_delta_method_and_wald_intervals(design):
    def estimands(values):
        shape, scale = values
        law = stats.weibull_min(shape, 0, scale)
        mean = scale * special.gamma(1 + 1 / shape)
        return np.array([shape, 1 / scale, law.sf(1), law.pdf(1) / law.sf(1), law.ppf(0.1), mean])

    data = drawn(design, count=1)
    names = ["shape", "1/scale", "sf(1)", "hazard(1)", "quantile(0.1)", "mean"]
    (sample,), z = data, stats.norm.ppf(0.95)
    best = weibull_mle(sample)
    value, gradient = estimands(best), slopes(estimands, best)
    se = np.sqrt(np.diag(gradient.T @ covariance(partial(log_likelihood, sample), best) @ gradient))
    plain, log = (data.fit("mle", names, level=0.9, interval=i) for i in ("wald", "log-wald"))
    assert_allclose([plain.estimate[0], plain.se[0]], [value, se], rtol=1e-5)
    assert_allclose([plain.lower[0], plain.upper[0]], [value - z * se, value + z * se], rtol=1e-4)
    factor = np.exp(z * se / value)
    assert_allclose([log.lower[0], log.upper[0]], [value / factor, value * factor], rtol=1e-5)


@pytest.mark.parametrize("design", ["type1", "double"])
def test_a_known_parameter_is_held(design):
    data = drawn(design)
    best = [argmax(partial(log_likelihood, sample, 1.2), [2]) for sample in data]
    assert_allclose(data.fit(known={"shape": 1.2}).estimate, best, rtol=1e-6)


def test_a_threshold_is_at_the_first_failure_and_has_no_wald_error():
    for name, scale in (("exponential2", lambda t, first: t - first), ("pareto", None)):
        data = drawn("progressive", name, (1, 3))
        found = data.fit()
        for (failed, withdrawn, _), (edge, other) in zip(data, found.estimate, strict=True):
            times = np.r_[failed, withdrawn]
            mean = (scale(times, edge) if scale else np.log(times / edge)).sum() / len(failed)
            assert_allclose([edge, other], [failed[0], mean if scale else 1 / mean], rtol=1e-8)
        assert found.status == ["ok"] * 2 and np.isnan(found.se[:, 0]).all()
        assert_allclose(found.se[:, 1], found.estimate[:, 1] / np.sqrt(15), rtol=1e-6)


def test_the_complete_lognormal_has_its_closed_form():
    data = drawn("complete", "lognormal", (0.3, 0.8))
    logs, found = np.log(data.samples.time), data.fit()
    assert_allclose(found.estimate.T, [logs.mean(axis=1), logs.std(axis=1)])
    assert_allclose(found.se, found.estimate[:, 1:] / np.sqrt([25, 50]))


def test_the_censoring_law_is_estimated_with_the_roles_exchanged():
    sample = {"censoring": "random", "n": 30, "censor": {"family": "exponential", "scale": 3}}
    loaded = study(WEIBULL, sample, {"name": "mle"}, estimands=["shape", "censor_scale"])
    samples, (found,) = loaded.replay(0, [0], 0)
    scale = samples.time.sum() / samples.withdrawn.sum()
    assert_allclose(found.columns["estimate"][1], scale)
    assert_allclose(found.columns["se"][1], scale / np.sqrt(samples.withdrawn.sum()))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.integers(-40, 40), min_size=2, max_size=12, unique=True),
    st.lists(st.integers(-40, 40), max_size=12),
    st.floats(0.002, 0.5),
)
def test_any_weibull_sample_solves_the_profile_equation(failed, withdrawn, spread):
    logs, every = spread * np.array(failed), spread * np.array(failed + withdrawn)
    shape = optimize.brentq(
        lambda k: special.softmax(k * every) @ every - 1 / k - logs.mean(), 1e-4, 1e5
    )
    scale = np.exp((special.logsumexp(shape * every) - np.log(len(logs))) / shape)
    found = observed(np.exp(logs), np.exp(spread * np.array(withdrawn))).fit()
    assert_allclose(found.estimate[0], [shape, scale], rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "failed", "withdrawn", "status"),
    [
        ("weibull", [], [1, 2, 3], "undefined"),
        ("exponential", [], [1, 2, 3], "undefined"),
        ("weibull", [3], [1, 2], "no_maximum"),
        ("weibull", [2, 2, 2], [], "no_maximum"),
        ("lognormal", [2, 2, 2], [], "no_maximum"),
        ("exponential2", [2, 2, 2], [], "no_maximum"),
        ("lomax", [1, 1.2, 1.5, 2, 2.2], [], "no_maximum"),  # lighter than any Lomax tail
        ("weibull", [-1, 1, 2], [], "undefined"),
        ("exponential", [-1, 1, 2], [], "undefined"),
        ("lomax", [-0.01, 0.1, 0.2, 1, 30], [], "undefined"),
        ("half_normal", [-1, 1, 2], [], "undefined"),
        ("kumaraswamy", [0.2, 0.5, 1.5], [], "undefined"),
    ],
)
def test_a_fit_without_an_estimate_says_why(family, failed, withdrawn, status):
    found = observed(failed, withdrawn, family).fit()
    assert found.status == [status]
    assert np.isnan([found.estimate, found.se, found.lower, found.upper]).all()


def test_a_maximum_at_the_baseline_is_a_boundary_with_the_baselines_estimates():
    data = drawn({"n": 30}, "iw_geometric", (1, 2, 0.5), count=60)
    found, plain = data.fit(), data.fit(family="inverse_weibull").estimate
    edge = np.array(found.status) == "boundary"
    shape, scale = plain[edge].T
    assert edge.sum() > 5
    assert_allclose(found.estimate[edge].T, [scale**shape, shape, 0 * shape], rtol=1e-5)
    assert np.isnan(found.se[edge]).all()
    # There the likelihood must fall as theta leaves 0.
    for row in np.flatnonzero(edge):
        at = partial(own_likelihood, data, row, *found.estimate[row, :2])
        assert at(1e-6) < at(0)


EM_CASES = [
    ("iw_geometric", (1, 2, 0.8), CENSORED),
    ("iw_poisson", (1, 2, 4), {"n": 300}),
    ("iw_binomial", (1, 2, 1.5, 4), CENSORED),
    ("weibull_logarithmic", (1, 2, 0.95), DESIGNS["double"] | {"n": 300, "failures": 270}),
    ("bell", (2, 1.2), CENSORED),
]


@pytest.mark.parametrize(("family", "values", "design"), EM_CASES, ids=[c[0] for c in EM_CASES])
def test_em_climbs_to_the_mle_and_louis_gives_the_observed_information(family, values, design):
    data, known = drawn(design, family, values, count=8), {"m": 4} if len(values) > 3 else {}
    by_em, by_newton = (data.fit(name, known=known) for name in ("em", "mle"))
    # Only for mle may a Poisson theta be negative.
    inside = np.flatnonzero((np.array(by_newton.status) == "ok") & (by_newton.estimate[:, -1] > 0))
    assert len(inside) >= 4
    assert_allclose(by_em.estimate[inside], by_newton.estimate[inside], rtol=1e-5)
    assert_allclose(by_em.se[inside], by_newton.se[inside], rtol=1e-4)

    def objective(*free):
        return own_likelihood(data, inside[0], *free, *known.values())

    best = argmax(objective, by_em.estimate[inside[0]])
    assert_allclose(by_em.estimate[inside[0]], best, rtol=1e-4)

    estimator = em(base.Setting(Model.of(data.family), known, data.scheme, 0.95, (), None))
    rows, objective = estimator.search(data.samples)[0], estimator.objective
    programs = [
        program.address for program in (objective.value, objective.jet, objective.surrogate)
    ]
    start = np.full((1, 1, len(best)), -1.5)
    reached = [
        newton.maximise(
            newton.Search(*programs, 1, cycles), rows, start, estimator.space.limits
        ).value
        for cycles in range(1, 9)
    ]
    assert (np.diff(reached, axis=0) > -1e-9).all() and (reached[-1] > reached[0] + 1e-3).any()
