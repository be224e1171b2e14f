"""Kaplan-Meier and Nelson-Aalen as methods, against SciPy and against sums written plainly."""

import numpy as np
import pytest
from methods.harness import WEIBULL, Data, assert_share, cdf, drawn, observed, study
from numpy.testing import assert_allclose
from scipy import stats

import mcstudy
from mcstudy.errors import InputError
from mcstudy.sampling.samples import Samples

TIED = observed([0.5, 0.5, 0.9, 1.4, 1.4, 1.4, 2, 2.7, 3.1, 3.1], [0.2, 1.4, 2.5, 4])


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
@pytest.mark.parametrize(("ours", "theirs"), [("log-log", "log-log"), ("wald", "linear")])
def test_kaplan_meier_and_greenwood(ours, theirs):
    for data in (TIED, drawn("random"), drawn("progressive")):
        found = data.fit("kaplan-meier", ["sf(1.4)", "cdf(1.4)", "median"], interval=ours)
        for row, (failed, withdrawn, _) in enumerate(data):
            curve = stats.ecdf(stats.CensoredData(failed, right=withdrawn)).sf
            band = curve.confidence_interval(method=theirs)
            wanted = np.array([one.evaluate(1.4) for one in (curve, band.low, band.high)])
            own = np.array([found.estimate[row], found.lower[row], found.upper[row]])
            assert_allclose(own[:, :2], np.c_[wanted, 1 - wanted[[0, 2, 1]]])
            crossings = [
                min(one.quantiles[one.probabilities <= 0.5 + 1e-12], default=np.inf)
                for one in (curve, band.low, band.high)
            ]
            assert_allclose(own[:, 2], crossings)


def test_nelson_aalen_with_late_entry_and_ties():
    rng = np.random.default_rng(1)
    entry = np.round(rng.uniform(0, 1, 40), 1)
    time, failed = np.round(entry + 0.1 + rng.exponential(1, 40), 1), rng.random(40) < 0.7
    samples = Samples.from_bounds(time, np.where(failed, time, np.inf), 1.0, entry, 0)
    data = Data(TIED.family, TIED.scheme, samples)
    steps = np.unique(time[failed & (time <= 1.5)])[:, None]
    d, r = ((time == steps) & failed).sum(axis=1), ((entry < steps) & (steps <= time)).sum(axis=1)
    for name, survival, variance in (
        ("nelson-aalen", np.exp(-sum(d / r)), sum(d / r**2)),
        ("kaplan-meier", np.prod(1 - d / r), sum(d / r / (r - d))),
    ):
        found = data.fit(name, ["sf(1.5)"])
        assert_allclose([found.estimate, found.se], [[[survival]], [[survival * variance**0.5]]])


def test_there_is_no_value_where_the_curve_does_not_reach():
    aims = ["sf(0.1)", "sf(4)", "sf(4.1)", "quantile(0.95)"]
    assert np.isnan(TIED.fit("kaplan-meier", aims).estimate[0]).tolist() == [0, 0, 1, 1]
    assert TIED.fit("kaplan-meier", aims[2:]).status == ["undefined"]
    complete = observed([1, 2, 3])
    assert_allclose(complete.fit("kaplan-meier", aims).estimate[0], [1, 0, 0, 3])
    assert_allclose(complete.fit("nelson-aalen", aims).estimate[0], [1, np.nan, np.nan, np.nan])
    # Nobody is watched before 1, nor between 3 and 5.
    time, entry = np.array([2.0, 3, 6, 7]), np.array([1.0, 1, 5, 5])
    samples = Samples.from_bounds(time, np.array([2, np.inf, 6, 7]), 1.0, entry, 0)
    aims = ["sf(0.5)", "sf(1.5)", "sf(2.5)", "sf(4)", "sf(6.5)", "sf(9)", "quantile(0.7)"]
    found = Data(TIED.family, TIED.scheme, samples).fit("kaplan-meier", aims)
    assert_allclose(found.estimate[0], [np.nan, 1, 0.5, *[np.nan] * 4])


@pytest.mark.parametrize("name", ["kaplan-meier", "nelson-aalen"])
def test_the_errors_and_the_coverage_in_large_samples(name):
    found = drawn({"censoring": "random", "n": 400, "censored": 0.3}, count=600).fit(
        name, ["cdf(1)", "median"]
    )
    truth = [cdf(1, 1.5, 2), 2 * np.log(2) ** (1 / 1.5)]
    assert_share((found.lower < truth) & (truth < found.upper), 0.95)
    assert_allclose(found.se.mean(axis=0), found.estimate.std(axis=0), 4 / np.sqrt(2 * 600))


def test_it_needs_an_estimand_that_a_curve_has():
    with pytest.raises(InputError, match="fits no parameters"):
        study(WEIBULL, {"n": 9}, {"name": "kaplan-meier"})


def test_real_data():
    found = mcstudy.fit([1, 2, 3, 4], method="kaplan-meier", estimands=["sf(2.5)", "median"])
    assert [one.estimates for one in found] == [{"sf(2.5)": 0.5, "median": 2}]
