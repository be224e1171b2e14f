"""Information, failures and duration by quadrature, against closed forms and simulated scores."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcstudy.likelihood.information import Expectations
from mcstudy.likelihood.objective import log_likelihood_jet
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.durations import last_times
from mcstudy.sampling.expected import expected_duration
from mcstudy.study.loading import load_study

WEIBULL = {"family": "weibull", "shape": 1.5, "scale": 2}
STRESSED = {
    "family": "weibull",
    "shape": 1.5,
    "coefficients": {"a": 12, "b": -3},
    "scale": "exp(a + b*log(volts))",
}
CAUSES = {
    "family": "weibull",
    "cause": {"a": {"shape": 1, "scale": 3}, "b": {"shape": 2, "scale": 2}},
}
STEPS = {"times": [5, 8], "volts": [26, 30, 36]}
GROUPS = {"low": {"volts": 28, "n": 12}, "high": {"volts": 36, "n": 6}}
INSPECTED = {"censoring": "interval", "n": 20, "times": [1, 2, 4]}


def worked_out(model, sample, **top):
    cell = load_study({"model": model, "sample": sample, **top}).cells[0]
    own = Expectations(cell.model, cell.source, tuple(cell.model.parameters))
    with np.errstate(all="ignore"):
        return cell, own.checked_information(cell.truth.values)


def duration(cell):
    start, rest = expected_duration(cell.model, cell.source, cell.params)
    return start + rest[0]


@pytest.mark.parametrize(
    ("model", "sample"),
    [
        (WEIBULL, {"n": 10}),
        (WEIBULL, {"censoring": "type1", "n": 5, "time": 3}),
        (WEIBULL, {"censoring": "progressive", "removals": "3, 0, 5, 0*3, 2"}),
        (WEIBULL, {"censoring": "progressive_hybrid", "removals": "3, 0, 5, 0*3, 2", "time": 1.5}),
        (
            WEIBULL,
            {"censoring": "progressive_type1", "n": 9, "times": [1, 2, 4], "removals": [2, 3]},
        ),
        (WEIBULL, INSPECTED),
        (WEIBULL, INSPECTED | {"removed_share": 0.3}),
        (STRESSED, {"censoring": "type1", "time": 9, "group": GROUPS}),
        (STRESSED, {"censoring": "type2", "failures": 5, "group": GROUPS}),
        (STRESSED, {"censoring": "type2", "n": 20, "failures": 16, "steps": STEPS}),
        (CAUSES, {"censoring": "type1", "n": 20, "time": 2, "masked": 0.2}),
        (CAUSES, INSPECTED),
    ],
)
def test_quadrature_gives_the_covariance_of_simulated_scores(model, sample):
    cell, found = worked_out(model, sample)
    assert not found.simulated
    samples = cell.source.simulate(cell.model, cell.params, Streams.of("scores", 0, 20_000))
    free = tuple(cell.model.parameters)
    score = log_likelihood_jet(cell.model, cell.truth.values, samples, free)[1 : 1 + len(free)]
    for exact, drawn in (
        (found.matrix[..., 0], score[:, None] * score),
        (found.failures[0], samples.failed),
        (duration(cell), last_times(samples)),
    ):
        error = drawn.std(axis=-1) / np.sqrt(20_000)
        assert (np.abs(drawn.mean(axis=-1) - exact) <= 4.5 * error + 1e-8).all()


def test_a_long_progressive_test_has_the_duration_of_the_alternating_sum_in_80_digits():
    removals = np.random.default_rng(1).poisson(1.0, 60)
    cell, _ = worked_out(WEIBULL, {"censoring": "progressive", "removals": removals.tolist()})
    with mpmath.workdps(80):
        rates = [mpmath.mpf(int(g)) for g in np.cumsum(removals[::-1] + 1)]
        power = mpmath.mpf(2) / 3
        terms = (mpmath.fprod(h / (h - g) for h in rates if h != g) / g**power for g in rates)
        assert_allclose(duration(cell), float(2 * mpmath.gamma(1 + power) * sum(terms)), rtol=1e-9)


def test_a_duration_with_no_mean_is_infinite():
    table = {"parameters": {"a": "positive"}, "sf": "(1 + x)^(-a)"}
    light, heavy = (
        worked_out({"family": "f", "a": a}, {"n": 1}, family={"f": table})[0] for a in (1.2, 0.9)
    )
    assert duration(light) == pytest.approx(5, rel=1e-6) and duration(heavy) == np.inf


def test_a_kink_that_moves_with_a_parameter_is_not_missed():
    table = {
        "parameters": {"mu": "real"},
        "support": ["-inf", "inf"],
        "cdf": "if(x < mu, exp(x - mu)/2, 1 - exp(mu - x)/2)",
    }
    _, found = worked_out(
        {"family": "f", "mu": 0}, {"censoring": "type1", "n": 10, "time": 2}, family={"f": table}
    )
    assert found.simulated and found.matrix.mean() == pytest.approx(10, rel=0.03)
