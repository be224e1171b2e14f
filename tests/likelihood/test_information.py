"""Expected information and first-order bias: quadrature, theory and simulation agree."""

import numpy as np
import pytest
from methods.harness import drawn
from numpy.testing import assert_allclose

from mcstudy.families.catalogue import Catalogue
from mcstudy.likelihood.information import Expectations
from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.expected import expected_sample
from mcstudy.sampling.schemes.progressive import Progressive

VALUES = {"shape": 1.5, "scale": 2.0}


def expectations(design, simulations=1000):
    data = drawn(design)
    return Expectations(Model.of(data.family), data.scheme, tuple(VALUES), simulations)


def test_the_weibulls_information():
    c = 1 - np.euler_gamma
    expected = [[(c**2 + np.pi**2 / 6) / 1.5**2, -c / 2], [-c / 2, (1.5 / 2) ** 2]]
    assert_allclose(expectations("complete").information(VALUES)[..., 0], 25 * np.array(expected))


@pytest.mark.parametrize("seed", range(8))
def test_an_expected_sample_has_the_plans_units_and_total_hazard(seed):
    rng = np.random.default_rng(seed)
    m = [1, 2, 5, 10, 30, 60, 200, 500][seed]
    removals = rng.poisson(10 ** rng.uniform(0, 3), m) * (rng.random(m) < 0.3) + np.eye(m)[-1]
    model = Model.of(drawn("complete", "exponential", (1,)).family)
    sample = expected_sample(model, Progressive(removals), np.ones((1, 1)))
    assert_allclose(sample.counts[0].sum(axis=1), [m, removals.sum()], rtol=1e-7)
    assert_allclose((sample.counts[0] * sample.time).sum(), m, rtol=1e-7)


@pytest.mark.parametrize("design", ["type1", "type2", "double", "progressive"])
def test_simulation_agrees_with_quadrature(design, monkeypatch):
    own, streams = expectations(design), Streams.of("cumulants", 0, 30)
    exact = own.cumulants(VALUES, streams)
    monkeypatch.setattr(Expectations, "by_quadrature", False)
    drawn_ = own.cumulants(VALUES, streams)
    assert drawn_.simulated.all() and not exact.simulated.any()
    for part in ("information", "bias"):
        one, many = getattr(exact, part)[..., 0], getattr(drawn_, part)
        assert (np.abs(many.mean(axis=-1) - one) < 4.5 * many.std(axis=-1) / np.sqrt(30)).all()
    assert drawn_.bias[0].std() < 0.06 * exact.bias[0, 0]


def test_a_kink_that_the_quadrature_misses_is_simulated():
    table = {
        "parameters": {"a": "positive", "b": "positive"},
        "cumulative_hazard": "a*min(x, 1) + b*max(x - 1, 0)",
    }
    model = Model.of(Catalogue({"steps": table}).find("steps"))
    own = Expectations(model, Progressive(np.zeros(40)), ("a", "b"))
    found = own.cumulants({"a": 0.7, "b": 2.0}, Streams.of("cumulants", 0, 20))
    # The later rate is an exponential one, from the 40 exp(-a) units that are expected to reach it.
    assert found.simulated.all()
    assert_allclose(found.bias[1].mean(), 2 / (40 * np.exp(-0.7)), rtol=0.04)
