"""Intervals and corrections of models with more than one population."""

import numpy as np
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
