"""Tests of fit for several populations, on their pooled Cox-Snell residuals."""

import numpy as np
import pytest
from scipy import stats
from structured import assert_mean, draw, results, study_of, units

from mcstudy.methods.testing.goodness import statistics

STRESS = """
model = { family = "weibull", shape = 2, coefficients = { a = 1, b = -1 }, scale = "exp(a + b*z)" }
[sample]
group = { low.z = 0, high.z = 1 }
n = 12
"""
CAUSES = """
model = { family = "exponential", cause = { early.scale = 2, wear.scale = 3 } }
[sample]
n = 40
masked = 0.2
"""
TEST = '[method]\nname = "test"\nresamples = 39\nkind = '
TYPE2 = 'censoring = "type2"\nfailures = 9\n'


@pytest.mark.parametrize(
    ("text", "hazard"),
    [
        (STRESS, lambda data: (data.time / np.exp(1 - data.z)) ** 2),
        (STRESS + TYPE2, lambda data: (data.time / np.exp(1 - data.z)) ** 2),
        (CAUSES, lambda data: data.time * (1 / 2 + 1 / 3)),
    ],
    ids=["stress", "censored", "causes"],
)
def test_the_distance_is_from_scipys_curve_of_the_residuals(text, hazard):
    study = study_of(f'{text}{TEST}"ks"')
    samples, setting = draw(study, 3), study.methods[0][0].setting
    found = statistics(setting, setting.truth.values, samples)["ks"]
    for row in range(3):
        data = units(study, samples, row).reset_index(drop=True)
        data = data.loc[data.index.repeat(data["count"])]
        own = hazard(data).to_numpy()
        curve = stats.ecdf(stats.CensoredData.right_censored(own, data.kind != "exact")).sf
        gaps = [curve.evaluate(own * side) - np.exp(-own) for side in (1 - 1e-12, 1)]
        assert found[row] == pytest.approx(np.abs(gaps).max())


@pytest.mark.parametrize(("keys", "kind"), [(TYPE2, "ks"), ("", "a_star")])
def test_the_size_is_the_nominal_one(keys, kind):
    found = results(study_of(f'{STRESS}{keys}{TEST}"{kind}"'), 300)
    assert set(found["status"]) == {"ok"}
    assert_mean(found["p_value"].iloc[:, 0] <= 0.2, 0.2)
    assert_mean(found["p_value"].iloc[:, 0], 0.5 + 0.5 / 40)
