"""Estimators that rank failures, on real data with groups or levels of stress."""

import numpy as np
import pytest
from pytest import approx

import mcstudy
from mcstudy.sampling.samples import Samples

ARRHENIUS = "scale=exp(a + b/kelvin)"


def test_a_resample_is_spelt_out_unit_by_unit():
    rng = np.random.default_rng(1)
    counts = rng.poisson(1.0, (6, 2, 9)).astype(float)
    time = np.tile(np.arange(1.0, 10), (6, 1))
    found = Samples(time, counts, columns={"z": -time[:1]}).one_by_one()
    assert found.failures.max() == 1 and (np.diff(found.time) >= 0).all()
    assert (found.columns["z"] == -found.time).all()
    for row, section in np.ndindex(6, 2):
        given = np.repeat(time[row], counts[row, section].astype(int))
        assert list(np.repeat(found.time[row], found.counts[row, section].astype(int))) == [*given]


def test_rank_regression_ranks_each_level_of_stress(arrhenius):
    failed = arrhenius.sort_values("time").query("event == 1")
    sizes = arrhenius.groupby("kelvin").size()[failed.kelvin].to_numpy()
    p = (failed.groupby("kelvin").cumcount() + 0.7) / (sizes + 0.4)  # the survivors come last
    design = np.c_[np.log(-np.log1p(-p)), np.ones(len(p)), 1 / failed.kelvin]
    sigma, a, b = np.linalg.lstsq(design, np.log(failed.time))[0]
    fit = mcstudy.fit(arrhenius, "weibull", formula=ARRHENIUS, method="rrx")[0]
    assert fit.estimates == approx({"shape": 1 / sigma, "a": a, "b": b}, rel=1e-5)


def test_covariates_that_are_no_levels_are_refused(arrhenius):
    arrhenius["kelvin"] += np.arange(len(arrhenius)) / 100
    with pytest.raises(mcstudy.InputError, match="fewer than 5"):
        mcstudy.fit(arrhenius, "weibull", formula=ARRHENIUS, method="mps")


@pytest.mark.parametrize("method", ["rrx", "menon"])
def test_a_group_is_resampled_and_jackknifed_with_its_ties_ranked(groups, method):
    times, rng = groups.query("side == 'stress'").time.to_numpy(), np.random.default_rng(1)

    def shape(x):
        logs, n = np.log(np.sort(x)), x.shape[-1]
        z = np.log(-np.log1p(-(np.arange(n) + 0.7) / (n + 0.4)))
        if method == "menon":
            return np.pi / np.sqrt(6) / logs.std(ddof=1, axis=-1)
        return 1 / np.polyfit(z, logs.T, 1)[0]

    def fit(**options):
        return mcstudy.fit(groups, "weibull", group="side", method=method, **options)[0]

    draws = shape(rng.choice(times, (20_000, len(times))))
    lower, upper = fit(interval="bootstrap", resamples=4000).intervals["stress_shape"]
    assert [np.mean(draws < lower), np.mean(draws > upper)] == approx([0.025] * 2, abs=4 * 0.0027)
    others = shape(np.array([np.delete(times, i) for i in range(len(times))]))
    expected = len(times) * shape(times) - (len(times) - 1) * others.mean()
    assert fit(bias_correction="jackknife").estimates["stress_shape"] == approx(expected)
