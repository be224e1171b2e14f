"""Expected information and first-order bias: quadrature, theory and simulation agree."""

import numpy as np
import pytest
from methods.harness import drawn
from numpy.testing import assert_allclose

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
