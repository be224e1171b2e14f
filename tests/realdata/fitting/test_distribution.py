import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from mcstudy import InputError, distribution

PAIRS = [
    ("exponential2", {"location": -3, "scale": 2}, stats.expon(-3, 2)),
    ("weibull", {"shape": 0.5, "scale": 2}, stats.weibull_min(0.5, scale=2)),
    ("weibull", {"shape": 1, "scale": 2}, stats.expon(scale=2)),
    ("weibull", {"shape": 40, "scale": 2}, stats.weibull_min(40, scale=2)),
    ("gamma", {"shape": 2.5, "scale": 2}, stats.gamma(2.5, scale=2)),
    ("lognormal", {"mu": 0, "sigma": 1.5}, stats.lognorm(1.5)),
    ("inverse_weibull", {"shape": 4, "scale": 2}, stats.invweibull(4, scale=2)),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
@pytest.mark.parametrize(("family", "values", "theirs"), PAIRS)
def test_agrees_with_scipy(family, values, theirs):
    ours, q = distribution(family, **values), np.array([-1, 0, 1e-6, 0.3, 0.999, 1, np.nan])
    x = np.r_[theirs.ppf([0, 1e-6, 0.3, 0.999]), -10, np.nan]
    calls = [(name, x) for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf")]
    calls += [("ppf", q), ("isf", q), ("interval", 0.9), ("moment", 3), ("moment", 0)]
    calls += [(name,) for name in ("mean", "var", "std", "median", "entropy", "support")]
    for name, *arguments in calls:
        found, expected = (getattr(law, name)(*arguments) for law in (ours, theirs))
        np.testing.assert_allclose(found, expected, rtol=1e-7, err_msg=name)
    t = theirs.ppf(0.6)
    assert ours.hazard(t) == approx(theirs.pdf(t) / 0.4)
    assert ours.cumulative_hazard(t) == approx(-math.log(0.4))
    rest = integrate.quad(lambda p: theirs.isf(p) - t, 0, 0.4)[0] / 0.4
    assert ours.mean_residual_life(t) == approx(rest)
    order = stats.beta(2, 6).pdf(0.6) * theirs.pdf(t)
    assert ours.order_statistic_pdf(t, 2, 7) == approx(order)
    assert stats.kstest(ours.rvs(2000, random_state=1), theirs.cdf).pvalue > 1e-4


def test_a_compound_is_the_largest_of_a_random_number():
    law = distribution("iw_geometric", alpha=2, beta=3, theta=0.6)
    z = np.arange(1, 200)
    mean = math.gamma(2 / 3) * (0.4 * 0.6 ** (z - 1)) @ (2 * z) ** (1 / 3)
    assert law.mean() == approx(mean)


def test_moments_are_infinite_where_they_diverge():
    heavy = distribution("inverse_weibull", shape=2, scale=1)
    assert heavy.mean() == approx(math.sqrt(math.pi))
    assert heavy.var() == heavy.moment(2) == heavy.moment(2.5) == math.inf
    assert distribution("inverse_weibull", shape=1, scale=1).mean_residual_life(2) == math.inf
    light = distribution("weibull", shape=2, scale=1)
    assert (light.moment(-1), light.moment(-2)) == (approx(math.sqrt(math.pi)), math.inf)


def test_the_far_tail_keeps_its_digits():
    law = distribution("weibull", shape=2, scale=1)
    assert law.hazard([10, 1e5, 1e9]) == approx([20, 2e5, 2e9])
    assert (law.cdf(math.inf), law.pdf(math.inf)) == (1, 0)


def test_shapes_are_kept(chen):
    law = distribution("chen", {"lambda": 1, "beta": 2}, define=chen)
    assert law.sf(1) == approx(math.exp(1 - math.e))
    for name in ("pdf", "hazard", "ppf", "mean_residual_life", "cumulative_hazard"):
        assert isinstance(getattr(law, name)(0.5), float)
        assert getattr(law, name)(np.full((2, 3), 0.5)).shape == (2, 3)
        assert getattr(law, name)([]).shape == (0,)
    assert isinstance(law.rvs(), float) and law.rvs((2, 3)).shape == (2, 3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"shape": 2}, "needs a value for scale"),
        ({"shape": -2, "scale": 1}, "weibull.shape is -2"),
        ({"shap": 2, "scale": 1}, "did you mean 'shape'"),
        ({"shape": [1, 2], "scale": 1}, "expected a number"),
    ],
)
def test_bad_parameters_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        distribution("weibull", **values)
