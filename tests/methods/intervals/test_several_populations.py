"""Intervals and corrections of models with more than one population."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from structured import draw, results, study_of, units

EXPONENTIALS = """
estimands = [{ R = "prob(stress < strength)" }, { rate = "1 / stress_scale" }]
[model]
family = "exponential"
group.stress = { scale = 1 }
group.strength = { scale = 2 }
[sample]
group.stress = { n = 8 }
group.strength = { n = 12 }
[[method]]
name = "mle"
"""


def test_the_profile_of_a_probability_between_groups():
    study = study_of(EXPONENTIALS + 'interval = "profile"')
    found, data = results(study, 1), units(study, draw(study, 1), 0)
    stress, strength = (data.time[data.stratum == k].sum() for k in range(2))

    def height(r):
        ratio = r / (1 - r)
        return -20 * np.log(stress + strength / ratio) - 12 * np.log(ratio)

    top = found["estimate"].R[0]
    drop = height(top) - stats.chi2.ppf(0.95, 1) / 2
    expected = [optimize.brentq(lambda r: height(r) - drop, top, end) for end in (1e-6, 1 - 1e-6)]
    assert_allclose([found["lower"].R[0], found["upper"].R[0]], expected, rtol=1e-4)


def test_cox_snell_takes_each_groups_own_size():
    plain = results(study_of(EXPONENTIALS), 20)["estimate"].rate
    corrected = results(study_of(EXPONENTIALS + 'bias_correction = "cox-snell"'), 20)["estimate"]
    assert_allclose((1 - corrected.rate / plain).mean(), 1 / 8, rtol=0.06)


def jackknifed(data, fit):
    """`data` has a line for each unit."""
    whole = fit(data)
    sizes = data.groupby("stratum").time.transform("size")
    return whole - sum((1 - 1 / n) * (fit(data.drop(i)) - whole) for i, n in sizes.items())


def by_unit(study, row):
    data = units(study, draw(study, row + 1), row).reset_index(drop=True)
    return data.loc[data.index.repeat(data["count"])].reset_index(drop=True)


@pytest.mark.parametrize(
    "sample",
    [
        "",
        'censoring = "type1"\ntime = 2',
        'joint = true\ncensoring = "random"\ncensored = 0.2',
    ],
)
def test_the_jackknife_leaves_a_unit_out_of_each_group(sample):
    def fit(data):
        own = data.assign(failed=data.kind == "exact").groupby("stratum")
        stress, strength = own.failed.sum() / own.time.sum()
        return np.array([stress / (stress + strength), stress])

    text = EXPONENTIALS.replace("[sample]", f"[sample]\n{sample}")
    study = study_of(text + 'bias_correction = "jackknife"')
    for row, found in enumerate(results(study, 2)["estimate"].to_numpy()):
        assert_allclose(found, jackknifed(by_unit(study, row), fit), 1e-7)


def test_the_jackknife_corrects_a_cause_whose_rival_had_no_failure():
    study = study_of("""
    [model]
    family = "exponential"
    cause = { common.scale = 1, rare.scale = 1e9 }
    [sample]
    n = 9
    [[method]]
    name = "mle"
    bias_correction = "jackknife"
    """)
    found = results(study, 2)
    assert set(found["status"]) == {"no_failures"}
    assert_allclose(found["estimate"].common_scale, draw(study, 2).time.mean(axis=1))


@pytest.mark.slow
def test_the_jackknife_of_a_regression_keeps_each_units_covariate():
    study = study_of("""
    [model]
    family = "lognormal"
    sigma = 1
    coefficients = { a = 1, b = -1 }
    mu = "a + b*z"
    [sample]
    n = 9
    covariates = { z = { family = "normal", mu = 0, sigma = 1 } }
    [[method]]
    name = "mle"
    bias_correction = "jackknife"
    """)

    def fit(data):
        (b, a), (squares,), *_ = np.polyfit(data.z, np.log(data.time), 1, full=True)
        return np.array([a, b, np.sqrt(squares / len(data))])

    for row, found in enumerate(results(study, 2)["estimate"][["a", "b", "sigma"]].to_numpy()):
        assert_allclose(found, jackknifed(by_unit(study, row), fit), 1e-5)


def test_one_groups_parameters_run_away_and_the_others_do_not():
    text = """
    estimands = [{ away = "log(a_shape)" }, "b_scale"]
    [model]
    group.a = { family = "lomax", shape = 2, scale = 1 }
    group.b = { family = "exponential", scale = 2 }
    [sample]
    n = 12
    [[method]]
    name = "mle"
    interval = "bootstrap"
    resamples = 200
    """
    found = results(study_of(text), 8)
    ok = found["status"] == "ok"
    upper = found["upper"][ok]
    assert np.isinf(upper.away).any() and (np.isinf(upper.away) | (upper.away < 8)).all()
    assert np.isfinite(found["lower"][ok]).all(axis=None)
    assert_allclose(
        upper.b_scale / found["estimate"].b_scale[ok], stats.gamma.ppf(0.975, 12) / 12, rtol=0.2
    )
