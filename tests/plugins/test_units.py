"""With groups, causes or covariates, a plug-in method is given a table of units."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from structured import results, study_of

import mcstudy
from mcstudy.errors import InputError

GROUPS = """
estimands = ["a_scale", "b_scale", "prob(a < b)"]
model = { family = "exponential", group = { a.scale = 1, b.scale = 3 } }
sample.group = { a.n = 9, b = { censoring = "progressive", removals = "4, 0*5, 3" } }
"""
CAUSES = """
model = { family = "exponential", cause = { early.scale = 2, wear.scale = 3 } }
sample = { n = 60, censoring = "type1", time = 2, masked = 0.2 }
"""
STRESS = """
model = { family = "exponential", coefficients = { a = 1, b = -1 }, scale = "exp(a + b*z)" }
"""
BOTH = 'method.name = ["own", "mle"]'


def assert_is_the_mle(text):
    study = study_of(text + BOTH)
    own, mle = (results(study, 5, method) for method in range(2))
    assert set(own["status"]) == {"ok"}
    assert_allclose(own["estimate"], mle["estimate"], 1e-6)


def test_groups_with_removals():
    @mcstudy.method
    def own(units):
        assert list(units) == ["time", "failed", "group"]
        sums = units.groupby("group").sum()
        return (sums.time / sums.failed).add_suffix("_scale").to_dict()

    assert_is_the_mle(GROUPS)


def test_masked_causes():
    @mcstudy.method
    def own(units):
        counts = units.cause.value_counts()
        assert counts["masked"] and counts[""] == (~units.failed).sum()
        known = counts[["early", "wear"]]
        return units.time.sum() / units.failed.sum() * known.sum() / known.to_numpy()

    assert_is_the_mle(CAUSES)


def test_steps_at_set_failures():
    @mcstudy.method
    def own(units):
        assert (units.z == 0).sum() == 8
        first = np.minimum(units.time, units.change_1).sum()
        early, late = np.log([first, units.time.sum() - first] / units.groupby("z").failed.sum())
        return early, late - early

    sample = 'n = 30, censoring = "type2", failures = 20, steps = { failures = [8], z = [0, 1] }'
    assert_is_the_mle(f"{STRESS}sample = {{ {sample} }}\n")


def test_drawn_covariates_stay_with_their_units():
    @mcstudy.method
    def own(units):
        design, found = np.c_[np.ones(len(units)), units.z], np.array([1.0, -1.0])
        for _ in range(20):
            hazard = units.time.to_numpy() * np.exp(-design @ found)
            score = design.T @ (hazard - units.failed.to_numpy())
            found += np.linalg.solve(design.T * hazard @ design, score)
        return found

    law = 'covariates.z = { family = "exponential", scale = 1 }'
    assert_is_the_mle(f'{STRESS}sample = {{ n = 40, censoring = "type1", time = 2, {law} }}\n')


def test_a_compiled_method_is_refused_with_the_remedy():
    @mcstudy.method
    @numba.njit
    def own(units):
        return 1.0

    with pytest.raises(InputError, match="from a plain one"):
        study_of(GROUPS + BOTH)
