"""The shortcuts of the batched search, against closed forms, SciPy and the search without them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mcstudy.compiler.emitter import LANES
from mcstudy.compiler.packing import Rows
from mcstudy.methods.estimators.starts import Starts
from mcstudy.numerics.optimise import batched, newton
from mcstudy.numerics.optimise.binning import binned
from mcstudy.records import Status
from mcstudy.study.loading import load_study

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as a study does
CENSORED = {"n": 45, "censoring": "random", "censored": 0.25}


def drawn(model, sample, count=3 * LANES + 3):
    study = load_study({"model": model, "sample": sample})
    return study.methods[0][0].estimator, study.work(0, 0, count).samples


@pytest.mark.parametrize(
    ("model", "sample", "sufficient", "solved"),
    [
        ({"family": "gamma", "shape": 2, "scale": 1e5}, {"n": 37}, True, "scale"),
        ({"family": "lindley", "theta": 0.8}, {"n": 37}, True, None),
        ({"family": "weibull", "shape": 1.5, "scale": 1e-7}, CENSORED, False, "scale"),
        ({"family": "lomax", "shape": 0.6, "scale": 2}, CENSORED, False, "shape"),
    ],
)
def test_it_finds_the_structure_and_the_trust_regions_maximum(model, sample, sufficient, solved):
    estimator, samples = drawn(model, sample)
    space, objective = estimator.space, estimator.objective.separated(estimator.empty)
    assert objective.has_sufficient_statistics == sufficient
    assert (objective.closed_form and space.free[objective.closed_form[0]]) == solved
    starts = Starts(space, {}, samples)
    given = estimator.rows(samples, starts), starts.candidates(), space.limits
    found, expected = (
        batched.maximise(objective, *given),
        newton.maximise(estimator.plan(1), *given),
    )
    assert not found.outcome.any() and not expected.outcome.any()
    assert_allclose(found.point, expected.point, atol=1e-8)
    assert_allclose(found.value, expected.value, atol=1e-9)
    assert_allclose(found.root, expected.root, rtol=1e-4, atol=1e-7)


def test_statistics_that_cancel_are_not_trusted():
    """With a coefficient of variation of 3e-4, the sums of x and 1 / x agree to seven digits."""
    estimator, samples = drawn({"family": "inverse_gaussian", "mu": 1, "lambda": 1e7}, {"n": 20})
    x, fit = samples.time, estimator(samples)
    mean = x.mean(axis=1, keepdims=True)
    assert_allclose(1 / fit.values["lambda"], ((x / mean - 1) ** 2 / x).mean(axis=1), rtol=1e-10)


def test_a_sample_gives_the_same_bits_alone_as_among_others():
    estimator, samples = drawn({"family": "burr12", "c": 3, "d": 0.5, "scale": 2}, CENSORED, 40)
    together = estimator(samples)
    for row in range(len(samples)):
        alone = estimator(samples.take(slice(row, row + 1)))
        assert alone.status == together.status[row]
        assert_array_equal(alone.point[:, 0], together.point[:, row])


def test_bins_keep_each_sections_weight_mean_and_end_points():
    rng = np.random.default_rng(3)
    time = np.sort(rng.weibull(1.5, (60, 80)), axis=1)
    weights = rng.integers(1, 4, (60, 2, 80)) * (rng.random((60, 2, 80)) < rng.random((60, 2, 1)))
    rows = Rows(time, np.log(time), weights * 1.0, np.empty((1, 0, 0)), np.empty((0, 60)))
    few = binned(rows)

    def summaries(own):
        seen, x, logs = own.weights > 0, own.time[:, None], own.log_time[:, None]
        sums = (np.where(seen, own.weights * column, 0).sum(axis=2) for column in (1, x, logs))
        return [*sums, np.where(seen, x, 9).min(axis=2), np.where(seen, x, 0).max(axis=2)]

    assert_allclose(summaries(few), summaries(rows), atol=1e-12)
    assert np.count_nonzero(few.weights) < np.count_nonzero(weights) / 2


def test_rounding_errors_far_along_a_ridge_do_not_outrank_a_peak():
    """The generalised gamma's ridges end at the lognormal and the power function distribution."""
    model = {"family": "generalised_gamma", "shape": 2, "power": 1.5, "scale": 2}
    estimator, samples = drawn(model, {"n": 30}, 16)
    fit = estimator(samples)
    assert (fit.status == Status.OK).sum() > 10
    for row in np.flatnonzero(fit.status == Status.LOCAL_MAXIMUM):
        x, logs = samples.time[row], samples.log_time[row]
        lognormal = stats.lognorm.logpdf(x, logs.std(), 0, np.exp(logs.mean())).sum()
        power = stats.powerlaw.logpdf(x, -1 / (logs - logs.max()).mean(), 0, x.max()).sum()
        assert fit.ridge[row] < max(lognormal, power) + 1e-3


@pytest.mark.parametrize(("n", "failures"), [(4, 3), (50, 40), (400, 10), (300, 300)])
@pytest.mark.parametrize(("shape", "scale"), [(1.5, 2), (0.05, 1e-9), (200, 1e9)])
def test_a_climb_that_ends_early_still_has_the_exact_fit_and_errors(n, failures, shape, scale):
    """The Weibull's profile equation and observed information: Lawless (2003), section 5.2."""
    model = {"family": "weibull", "shape": shape, "scale": scale}
    estimator, samples = drawn(model, {"n": n, "censoring": "type2", "failures": failures}, 400)
    fit, units = estimator(samples), samples.counts[0].sum(axis=0)
    y, k = samples.log_time - samples.log_time.mean(axis=1, keepdims=True), fit.values["shape"]
    for _ in range(3):
        terms = units * np.exp(k[:, None] * y)
        mean, square = ((terms * y**j).sum(axis=1) / terms.sum(axis=1) for j in (1, 2))
        bend = 1 / k**2 + square - mean**2
        k = k + (1 / k - mean) / bend
    assert_allclose(fit.values["shape"], k, rtol=1e-9)
    assert_allclose(np.hypot(*fit.factors["shape"]), (failures * bend) ** -0.5, rtol=1.5e-6)


@pytest.mark.parametrize(
    "model", [{"scale": 2}, {"group": {"a": {"scale": 1e-9}, "b": {"scale": 3e9}}}], ids=str
)
def test_a_fit_from_the_logs_alone_is_that_from_the_times(model):
    study = {"family": "weibull", "shape": 1.5} | model
    estimator, samples = drawn(study, {"n": 20, "censoring": "type2", "failures": 15})
    fit = estimator(samples)
    assert "time" not in vars(samples)
    expected = estimator(replace(samples, given_time=np.exp(samples.logs), logs=None))
    for name, value in expected.values.items():
        assert_allclose(fit.values[name], value, rtol=1e-9)
