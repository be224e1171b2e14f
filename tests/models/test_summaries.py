"""Summaries and integrals as estimands, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import mcstudy
from mcstudy.errors import InputError
from mcstudy.families.catalogue import Catalogue
from mcstudy.families.improper import Integral
from mcstudy.families.population import Population
from mcstudy.models.estimands import Estimand
from mcstudy.models.summaries import curve, variable
from mcstudy.symbolic.expr import symbol

POSITIVE = {"s": "positive"}
FAMILIES = Catalogue(
    {
        "half_cauchy": {"parameters": POSITIVE, "cdf": "2/pi * atan(x/s)"},
        "sine": {"parameters": POSITIVE, "cdf": "sin(pi/2 * (1 - exp(-x/s)))"},
        "curable": {"baseline": "exponential", "cure": True},
        "gauss": {
            "parameters": {"m": "real", **POSITIVE},
            "cdf": "Phi((x - m)/s)",
            "support": ["-inf", "inf"],
        },
        "kuma": {
            "parameters": {"a": "positive", "b": "positive"},
            "sf": "(1 - x^a)^b",
            "support": [0, 1],
        },
        "stepped": {"parameters": POSITIVE, "cumulative_hazard": "x + 3*max(x - s, 0)"},
    }
)


def value(text, family, **values):
    family = FAMILIES.find(family)
    return Estimand(text, text, family, tuple(family.parameters), {}, None)(values)


SHAPES, SCALES = np.array([[0.15], [0.6], [1.0], [3.0], [300.0]]), np.array([1e-9, 1.0, 1e9])


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("integral(f)", lambda k, s: 1 + 0 * k * s),
        ("integral(S)", lambda k, s: s * special.gamma(1 + 1 / k)),
        ("moment(3)", lambda k, s: s**3 * special.gamma(1 + 3 / k)),
        ("integral(-f*log(f))", lambda k, s: stats.weibull_min(k, scale=s).entropy()),
        ("entropy", lambda k, s: stats.weibull_min(k, scale=s).entropy()),
        ("cv", lambda k, s: stats.weibull_min(k).std() / stats.weibull_min(k).mean() + 0 * s),
        (
            "mrl(scale)",
            lambda k, s: s * special.gamma(1 + 1 / k) * special.gammaincc(1 / k, 1) * math.e,
        ),
        ("integral(f, 0, median)", lambda k, s: 0.5 + 0 * k * s),
    ],
)
def test_weibull_in_any_unit_and_of_any_shape(text, exact):
    found = value(text, "weibull", shape=SHAPES, scale=SCALES)
    assert_allclose(found, exact(SHAPES, SCALES), rtol=2e-9)


def test_renyi_entropy_is_minus_infinity_where_the_density_is_too_sharp():
    k = np.array([0.4, 0.5, 0.51, 0.8, 2.0])
    with np.errstate(all="ignore"):
        exact = -np.log(k / 3 * special.gamma(2 - 1 / k) / 2 ** (2 - 1 / k))
    assert_allclose(
        value("renyi(2)", "weibull", shape=k, scale=3.0), np.where(k > 0.5, exact, -np.inf)
    )
    assert value("renyi(1)", "lomax", shape=2.0, scale=3.0) == pytest.approx(math.log(1.5) + 1.5)


def test_heavy_tails_are_right_up_to_where_they_diverge():
    a = np.array([0.3, 1.0, 1.001, 1.5, 2.0, 2.001, 3.0, 3.05, 50.0])
    law = stats.lomax(a, scale=1e6)
    with np.errstate(all="ignore"):
        exact = {
            "mean": law.mean(),
            "integral(x*f)": law.mean(),
            "mrl(3e6)": np.where(a > 1, 4e6 / (a - 1), np.inf),
            "variance": np.where(a > 2, law.var(), np.inf),
            "integral(x^3*f - x*f)": np.where(a > 3, 6e18 / (a - 1) / (a - 2) / (a - 3), np.inf),
        }
    for text, expected in exact.items():
        assert_allclose(value(text, "lomax", shape=a, scale=1e6), expected, rtol=1e-7, err_msg=text)


@pytest.mark.parametrize(
    ("text", "family", "values", "exact"),
    [
        ("integral(F)", "exponential", {"scale": 2.0}, math.inf),
        ("integral(-f/x)", "exponential", {"scale": 2.0}, -math.inf),
        ("integral(exp(0.4*x)*f)", "exponential", {"scale": 2.0}, 5),
        ("integral(exp(0.5*x)*f)", "exponential", {"scale": 2.0}, math.inf),
        ("integral(exp(0.01*x)*f)", "lognormal", {"mu": 0.0, "sigma": 0.1}, math.inf),
        ("integral(1/(x*log(x)), 2, inf)", "exponential", {"scale": 2.0}, math.inf),
        ("integral(abs(x - median)*f)", "exponential", {"scale": 2.0}, 2 * math.log(2)),
        ("integral(S, 2, -1)", "exponential", {"scale": 2.0}, -3 + 2 / math.e),
        ("mrl(400)", "weibull", {"shape": 1.0, "scale": 2.0}, 2),
        ("mrl(-1)", "weibull", {"shape": 1.0, "scale": 2.0}, 3),
        ("kurtosis", "gamma", {"shape": 4.0, "scale": 2.0}, 4.5),
        ("cv", "lomax", {"shape": 0.5, "scale": 2.0}, math.inf),
        ("moment(0.1)", "lomax", {"shape": 0.3, "scale": 1.0}, 0.3 * special.beta(1.1, 0.2)),
        ("integral(f)", "gompertz", {"shape": 0.256, "scale": 0.096}, 1),
        ("integral(S)", "half_cauchy", {"s": 2.0}, math.inf),
        ("integral(S^2)", "half_cauchy", {"s": 2.0}, 8 * math.log(2) / math.pi),
        ("mrl(1)", "sine", {"s": 1.0}, 0.5070482050257),
        ("mrl(2)", "weibull", {"shape": 5000.0, "scale": 3.0}, 3 * math.gamma(1.0002) - 2),
        ("integral(f)", "weibull", {"shape": 5000.0, "scale": 3.0}, 1),
        ("sd", "gauss", {"m": -1e5, "s": 0.1}, 0.1),
        ("mrl(m)", "gauss", {"m": 5.0, "s": 2.0}, 2 * math.sqrt(2 / math.pi)),
        ("entropy", "kuma", {"a": 1.0, "b": 0.6}, stats.beta(1, 0.6).entropy()),
        ("integral(f/(1 - x))", "kuma", {"a": 2.0, "b": 1.0}, math.inf),
        ("mean", "stepped", {"s": 0.8}, 1 - 0.75 * math.exp(-0.8)),
        ("integral(f^2)", "stepped", {"s": 0.8}, 0.5 + 1.5 * math.exp(-1.6)),
        ("mrl(1)", "exponential2", {"location": 3.0, "scale": 2.0}, 4),
    ],
)
def test_single_cases(text, family, values, exact):
    assert value(text, family, **values) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal", "gamma"])
def test_closed_forms_agree_with_their_integrals(family):
    values = dict(zip(FAMILIES.find(family).parameters, (1.7, 0.6), strict=False))
    closed = "entropy + 10*variance + mrl(2)"
    spelt = "integral(-f*log(f) + 10*(x - mean)^2*f) + integral(S, 2, inf)/sf(2)"
    assert value(closed, family, **values) == pytest.approx(value(spelt, family, **values), 1e-8)


def test_a_cure_fraction_makes_means_infinite_unless_it_is_nil():
    cured = np.array([0, 0.3, 0.97])
    values = {"scale": 2.0, "cured": cured}
    for text, without in {"mean": 2, "mrl(1)": 2, "variance": 4}.items():
        assert_allclose(value(text, "curable", **values), [without, np.inf, np.inf])
    restricted = 3 * cured + 2 * (1 - cured) * (1 - math.exp(-1.5))
    assert_allclose(value("integral(S, 0, 3)", "curable", **values), restricted)
    with pytest.raises(InputError, match="no entropy"):
        value("entropy", "curable", **values)


def test_a_row_does_not_depend_on_the_others():
    shape = np.random.default_rng(1).lognormal(size=40)
    shape[3] = np.nan
    together = value("mrl(scale)", "weibull", shape=shape, scale=2.0)
    assert_array_equal(
        together, [value("mrl(scale)", "weibull", shape=k, scale=2.0) for k in shape]
    )
    assert np.isnan(together).sum() == 1


def test_an_integral_in_two_laws():
    stress = Population(FAMILIES.find("lognormal"), {"mu": symbol("m"), "sigma": symbol("s", 0)})
    strength = Population(
        FAMILIES.find("exponential2"), {"location": symbol("a"), "scale": symbol("s", 0)}
    )
    x = variable([stress, strength])
    found = Integral(curve("cdf", stress, x) * curve("pdf", strength, x), x, [stress, strength])
    exact = integrate.quad(lambda t: stats.lognorm(0.5).cdf(t) * stats.expon(1, 0.5).pdf(t), 1, 40)
    assert found({"m": 0.0, "s": 0.5, "a": 1.0}) == pytest.approx(exact[0], rel=1e-8)


@pytest.mark.parametrize("text", ["integral(mrl(x)*f)", "integral(f, 1)", "renyi(-1)", "S"])
def test_what_cannot_be_worked_out_is_refused(text):
    with pytest.raises(InputError):
        value(text, "lomax", shape=2.0, scale=1.0)


@pytest.mark.parametrize("interval", ["wald", "profile"])
def test_an_integral_has_the_interval_of_its_closed_form(interval):
    study = {
        "replicates": 6,
        "estimands": ["entropy", "integral(-f*log(f))"],
        "model": {"family": "weibull", "shape": 2, "scale": 0.5},
        "sample": {"n": 25},
        "method": {"name": "mle", "interval": interval},
    }
    rows = mcstudy.run(study).replicates()
    closed, numerical = (
        one[["estimate", "se", "lower", "upper"]] for _, one in rows.groupby("estimand")
    )
    assert_allclose(numerical, closed, atol=1e-7 if interval == "wald" else 1e-3)
