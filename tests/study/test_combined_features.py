"""Features of different parts, used together, against exact theory."""

import numpy as np
import pytest

import mcstudy
from mcstudy.errors import InputError

EXPONENTIALS = {"X": {"scale": 1}, "Y": {"scale": 2}}


def run(**study):
    return mcstudy.run({"replicates": 400} | study, jobs=1, quiet=True).replicates()


def assert_mean(rows, estimand, expected):
    values = rows[rows.estimand == estimand].estimate
    assert values.notna().all()
    assert abs(values.mean() - expected) < 4 * values.sem()


def test_groups_may_each_have_a_threshold():
    groups = {"X": {"location": 1, "scale": 1}, "Y": {"location": 1.5, "scale": 2}}
    rows = run(model={"family": "exponential2", "group": groups}, sample={"n": 20})
    assert_mean(rows, "X_location", 1 + 1 / 20)
    assert_mean(rows, "Y_location", 1.5 + 2 / 20)


def test_kaplan_meier_serves_each_group():
    rows = run(
        estimands=["X_sf(1)", "Y_sf(1)"],
        model={"family": "exponential", "group": EXPONENTIALS},
        sample=[{"n": 30}, {"n": 30, "joint": True, "censoring": "type1", "time": 2}],
        method={"name": "kaplan-meier"},
    )
    assert_mean(rows, "X_sf(1)", np.exp(-1))
    assert_mean(rows, "Y_sf(1)", np.exp(-1 / 2))


def test_kaplan_meier_serves_a_cause_and_the_unit():
    study = {
        "model": {"family": "exponential", "cause": EXPONENTIALS},
        "method": {"name": "kaplan-meier"},
    }
    rows = run(estimands=["sf(0.5)", "Y_sf(0.5)"], sample={"n": 50}, **study)
    assert_mean(rows, "sf(0.5)", np.exp(-0.75))
    assert_mean(rows, "Y_sf(0.5)", np.exp(-0.25))
    masked = {"n": 50, "masked": 0.3}
    assert_mean(run(estimands=["sf(0.5)"], sample=masked, **study), "sf(0.5)", np.exp(-0.75))
    with pytest.raises(InputError, match="masked failures"):
        run(estimands=["Y_sf(0.5)"], sample=masked, **study)


def test_jeffreys_prior_of_separate_groups_is_the_product_of_theirs():
    rows = run(
        replicates=5,
        estimands=["Y_scale"],
        model={"family": "exponential", "group": EXPONENTIALS},
        sample={"n": 10},
        method=[{"name": "mle"}, {"name": "bayes", "prior": "jeffreys"}],
    )
    mle, bayes = (rows[rows.method == name].estimate.to_numpy() for name in ("mle", "bayes"))
    assert bayes == pytest.approx(mle * 10 / 9, rel=5e-3)
