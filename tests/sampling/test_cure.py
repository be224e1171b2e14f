"""Schemes on a family of whose units some never fail."""

import numpy as np
import pytest
from methods.harness import assert_share
from numpy.testing import assert_allclose
from scipy import integrate, stats
from study_dicts import WEIBULL, load

from mcstudy.errors import InputError

CURED, LAW = 0.3, stats.weibull_min(1.5, 0, 2)
FAMILY = {"partly": {"baseline": "weibull", "cure": True}}
MODEL = WEIBULL | {"family": "partly", "cured": CURED}
ENTRY = {"entry": {"family": "exponential", "scale": 1}}


def sf(x):
    return CURED + (1 - CURED) * LAW.sf(x)


def mean_over_exponential(function, scale):
    return integrate.quad(lambda t: stats.expon.pdf(t, 0, scale) * function(t), 0, np.inf)[0]


@pytest.mark.parametrize(
    ("sample", "censored"),
    [
        ({"censoring": "type1", "time": 4}, sf(4)),
        ({"censoring": "type1", "censored": 0.4}, 0.4),
        ({"censoring": "hybrid", "stop": "min(x(n), 4)"}, sf(4)),
        ({"censoring": "interval", "times": [1, 2, 4]}, sf(4)),
        ({"censoring": "progressive_type1", "times": [1, 4], "removals": [0]}, sf(4)),
        (
            {"censoring": "random", "censor": {"family": "exponential", "scale": 6}},
            mean_over_exponential(sf, 6),
        ),
        (
            {"censoring": "type1", "time": 4} | ENTRY,
            mean_over_exponential(lambda age: sf(age + 4) / sf(age), 1),
        ),
    ],
)
def test_a_test_that_ends_anyway_censors_them(sample, censored):
    study = load(family=FAMILY, model=MODEL, sample={"n": 200} | sample)
    samples, (found,) = study._block(0, study.methods[0], 0, 20)
    assert np.isfinite(samples.time).all() and (samples.units == 200).all()
    assert_share(np.arange(4000) >= samples.failed.sum(), censored)
    assert_allclose(
        study.censored_fraction(0),
        censored,
        atol=5e-3 if "stop" in sample or "times" in sample else 1e-6,
    )
    assert abs(np.nanmedian(found.columns["estimate"][-1]) - CURED) < 0.05


@pytest.mark.parametrize(
    "sample",
    [
        {},
        ENTRY,
        {"censoring": "type2", "failures": 2},
        {"censoring": "hybrid2", "failures": 2, "time": 1},
        {"censoring": "hybrid", "stop": "max(x(2), min(x(5), 1))"},
        {"censoring": "adaptive_progressive", "removals": "1*5", "time": 1},
        {"censoring": "records"},
        {"censoring": "ranked_set", "set_size": 5, "cycles": 2},
        {"censoring": "type1", "censored": 0.2},
        {"censoring": "random", "censored": 0},
    ],
)
def test_a_test_that_might_never_end_is_refused(sample):
    with pytest.raises(InputError, match=r"a share of 0\.3 .*never fail"):
        load(family=FAMILY, model=MODEL, sample={"n": 10} | sample)


def test_a_fitted_cure_fraction_is_not_resampled_in_such_a_test():
    method = {"name": "mle", "family": "partly", "interval": "bootstrap"}
    keys = {"family": FAMILY, "method": method, "estimands": ["sf(1)"]}
    assert load(sample={"n": 30, "censoring": "type1", "time": 3}, **keys).methods
    with pytest.raises(InputError, match=r"\(mle\) cannot be used: .*might never end"):
        load(sample={"n": 30, "censoring": "type2", "failures": 20}, **keys)
