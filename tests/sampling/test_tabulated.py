"""The table of a quantile function gives the times that solving for each one does."""

import numpy as np
import pytest
from families.references import CASES
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mcstudy.families.catalogue import Catalogue, built_in
from mcstudy.numerics.interpolation import Table
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.tabulated import Tabulated, sampler

HAZARDS = 2 ** np.random.default_rng(1).uniform(-20, 4, (1, 3000))
GAMMA = Tabulated(built_in("gamma"))


def looked_up(function, positive, x=HAZARDS[0]):
    out = np.empty((2, len(x)))
    Table(function, positive)(x, out.ravel(), len(x))
    return out[0]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_every_family_draws_the_times_of_its_quantile_function(case):
    hazards = np.c_[HAZARDS, [[0, 1e-30, 2.0**-20, 1, 16, 40, np.inf, np.nan]]]
    time, logs = sampler(case.family).time_and_log_at(case.params, hazards)
    time = Samples(time, np.empty(0), logs=logs).time
    assert_allclose(time, case.family.time_at(case.params, hazards), rtol=3e-11)
    if logs is not None:
        with np.errstate(all="ignore"):
            assert_allclose(logs, np.log(time), atol=1e-14)


@pytest.mark.parametrize("shape", [0.1, 0.5, 2, 300])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_the_gamma_is_wholly_in_its_table_and_matches_scipy(shape, scale):
    params, law = np.array([[shape, scale]]), stats.gamma(shape, scale=scale)
    found = looked_up(lambda hazard: GAMMA.family.time_at(params, hazard), True)
    h = HAZARDS[0]
    assert_allclose(found, np.where(h < 1, law.ppf(-np.expm1(-h)), law.isf(np.exp(-h))), rtol=2e-11)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.maximum(x, 1.001 * x - 0.0013),
        lambda x: x + 1e-7 * (x > 1.3),
        lambda x: np.where(x < 1.3, x, np.inf),
        lambda x: 1e-30 * (np.maximum(x, 2 * x - 1.3) - 7),
    ],
    ids=["corner", "jump", "infinity", "corner in a small unit"],
)
def test_a_piece_that_is_not_smooth_is_left_out(function):
    x = np.linspace(1.2, 1.3749, 200)
    found = looked_up(function, False, x)
    assert_array_equal(np.isnan(found), x >= 1.25)
    assert_allclose(found[x < 1.25], function(x[x < 1.25]), rtol=1e-13)


def test_times_that_crowd_against_a_threshold_keep_their_distance_from_it():
    table = {
        "parameters": {"shape": "positive"},
        "cdf": "gammainc(shape, x - 1000)",
        "support": [1000, "inf"],
    }
    family, params = Catalogue({"late": table}).find("late"), np.array([[0.3]])
    found, solved = (law.time_at(params, HAZARDS) for law in (Tabulated(family), family))
    assert_allclose(found - 1000, solved - 1000, rtol=1e-8)


def test_a_row_does_not_depend_on_the_others():
    params = np.array([[2, 1.5], [2, 1.5], [0.4, 3], [np.nan, 1], [2, 1.5]])
    hazards = np.random.default_rng(2).exponential(size=(5, 11)) ** 9
    alone = [GAMMA.time_at(params[k : k + 1], hazards[k : k + 1])[0] for k in range(5)]
    assert_array_equal(GAMMA.time_at(params, hazards), alone)
    assert_allclose(alone, GAMMA.family.time_at(params, hazards), rtol=1e-11)


@pytest.mark.parametrize("law", [GAMMA, built_in("weibull")], ids=["table", "formula"])
def test_the_times_may_replace_their_hazards(law):
    params, room = (
        np.array([[2, 1.5], [0.4, 3]]),
        np.random.default_rng(3).exponential(size=44) ** 9,
    )
    hazards = room[:22].reshape(2, 11)
    apart = law.time_and_log_at(params, hazards)
    for found, expected in zip(law.time_and_log_at(params, hazards, room), apart, strict=True):
        assert_array_equal(found, expected)


def test_a_piece_that_is_all_infinite_is_kept():
    found = looked_up(lambda x: np.where(x < 1.3, x, np.inf), True, np.array([1.4, 15]))
    assert found.tolist() == [np.inf, np.inf]
