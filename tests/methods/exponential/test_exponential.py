"""The methods that rest on exponential theory: UMVUE, shrinkage, regions and the joint fits."""

from itertools import combinations

import numpy as np
import pytest
from methods.harness import Data, argmax, assert_share, drawn, observed, study
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from mcstudy.losses import Loss
from mcstudy.methods.exponential.region_shapes import shape_of
from mcstudy.methods.exponential.regions import KINDS

SHIFTED = {"family": "exponential2", "location": 1, "scale": 2}
PLAN = {"censoring": "progressive", "removals": "2, 0*6, 3"}
COUNT = 20_000


def assert_mean(values, expected):
    assert abs(values.mean() - expected) <= 4 * stats.sem(values)


def test_the_umvue_of_a_weibull_of_known_shape():
    data, n, x = drawn({"n": 6}, count=50), 6, 4.0
    total = (data.samples.time**1.5).sum(axis=1)
    rest = np.maximum(1 - x**1.5 / total, 0)
    expected = [
        special.gamma(n) / special.gamma(n - 1 / 1.5) / total ** (1 / 1.5),
        1.5 * (n - 1) * x**0.5 * rest ** (n - 2) / total,
        1 - rest ** (n - 1),
        rest ** (n - 1),
    ]
    found = data.fit("umvue", ["1/scale", "pdf(4)", "cdf(4)", "sf(4)"], known={"shape": 1.5})
    assert_allclose(found.estimate.T, expected)


def test_shrinkage_estimators():
    data, m, p = drawn(PLAN, "exponential", (2,)), 8, 2
    total = np.array([np.concatenate(sample).sum() for sample in data])
    c = (special.gamma(m + 3) / special.gamma(m + 3 + p)) ** (1 / p)
    e = 2 * (special.gamma(2 * m - 1) / special.gamma(2 * m - 1 + p)) ** (1 / p)
    prior = {"prior": "inverse_gamma(3, 4)"}
    for name, options, expected in (
        ("bayes", prior, c * (4 + total)),
        ("shrinkage", prior | {"guess": 2.5}, c * total + (1 - c * m) * 2.5),
        ("empirical-bayes", {}, e * total),
        ("empirical-shrinkage", {}, (2 * e - m * e * e) * total),
    ):
        assert_allclose(data.fit(name, loss="entropy(2)", **options).estimate[:, 0], expected)


@pytest.mark.parametrize(
    ("sample", "method", "estimands"),
    [
        (PLAN, {"name": "mle"}, ["location", "scale"]),
        (PLAN, {"name": "mle", "known": ["location"]}, ["scale", "sf(2)"]),
        (PLAN, {"name": "umvue", "known": ["location"]}, ["1/scale", "sf(2)", "pdf(2)"]),
        (PLAN, {"name": "shrinkage", "known": ["location"], "guess": "1.2 * scale"}, ["scale"]),
        (PLAN, {"name": "bayes", "known": ["location"], "loss": "entropy(2)"}, ["scale"]),
        ({"n": 10}, {"name": "mle", "known": ["location"]}, ["pdf(x)", "cdf(x)"]),
        ({"n": 10}, {"name": "umvue", "known": ["location"]}, ["pdf(x)", "cdf(x)"]),
    ],
)
def test_exact_values_agree_with_simulation(sample, method, estimands):
    loaded = study(SHIFTED, sample, method, estimands=estimands, loss="linex(0.2)")
    (found,) = loaded.compute(0, [0], 0, COUNT)
    for row, target in enumerate(loaded.design.cells[0].methods[0].targets):
        estimate = found.columns["estimate"][row]
        error = estimate - target.truth
        simulated = {
            "bias": error,
            "mse": found.columns["squared_error"][row] if "(x)" in target.name else error**2,
            "risk:linex(0.2)": Loss("linex", 0.2)(estimate, target.truth),
        }
        assert "mse" in target.exact
        for measure, value in target.exact.items():
            assert_mean(simulated[measure], value)
        assert method["name"] != "umvue" or abs(target.exact.get("bias", 0)) < 1e-6


def test_an_infinite_mse_is_known_to_be():
    loaded = study(
        {"family": "exponential", "scale": 2}, {"n": 2}, {"name": "mle"}, estimands="1/scale"
    )
    assert loaded.design.cells[0].methods[0].targets[0].exact == pytest.approx(
        {"bias": 0.5, "mse": np.inf}
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_region_has_its_coverage_and_its_area(kind):
    loaded = study(SHIFTED, PLAN, {"name": "region", "kind": kind}, level=0.9)
    (found,), (target,) = (
        loaded.compute(0, [0], 0, COUNT),
        loaded.design.cells[0].methods[0].targets,
    )
    assert_share(found.columns["covered"][0], 0.9)
    assert_mean(found.columns["area"][0], target.exact["area"])
    v, w = shape_of(kind, 8, 0.9).outline()
    location, scale = -v / w, 1 / w
    shoelace = abs(location @ np.roll(scale, 1) - scale @ np.roll(location, 1)) / 2
    assert_allclose(shoelace, shape_of(kind, 8, 0.9).unit_area, rtol=1e-4)


@pytest.mark.parametrize("m", [2, 5, 10, 20, 50, 100, 5000])
def test_each_refinement_makes_a_region_smaller(m):
    *boxes, smallest = (shape_of(kind, m, 0.95).unit_area for kind in KINDS)
    assert (np.diff(np.c_[np.reshape(boxes, (2, 3)), [smallest] * 2]) < 0).all()


JOINT = {
    "censoring": "random",
    "n": 25,
    "censor": {"family": "exponential2", "location": 1, "scale": 3},
}
NAMES = ["location", "scale", "censor_scale"]


@pytest.fixture(scope="module")
def pairs():
    return drawn(JOINT, "exponential2", (1, 2), count=1)


@pytest.mark.parametrize("kind", ["mle", "moments", "lmoments", "ls", "wls"])
def test_joint_estimators(pairs, kind):
    y, n, r, i = pairs.samples.time[0], 25, pairs.samples.failed[0], np.arange(1, 26)
    weights = (n + 1) ** 2 * (n + 2) / (i * (n - i + 1)) if kind == "wls" else np.ones(n)
    spread = np.mean([b - a for a, b in combinations(y, 2)])
    location, mean = {
        "mle": (y[0], y.mean() - y[0]),
        "moments": (y.mean() - y.std(), y.std()),
        "lmoments": (y.mean() - spread, spread),
    }.get(kind) or argmax(lambda a, s: -weights @ (1 - np.exp((a - y) / s) - i / (n + 1)) ** 2)
    expected = [location, mean * n / r, mean * n / (n - r)]
    assert_allclose(pairs.fit(f"joint-{kind}", NAMES).estimate[0], expected, rtol=1e-6)


def test_joint_mle_intervals(pairs):
    y, n, r = pairs.samples.time[0], 25, pairs.samples.failed[0]
    found, total = pairs.fit("joint-mle", NAMES), (y - y[0]).sum()
    assert_allclose(found.se[0, 1:] ** 2, n * total**2 / ((n - 2) * np.array([r, n - r]) ** 3))
    ends = y[0] - total * stats.f.ppf([0.975, 0.025], 2, 2 * n - 2) / (n * (n - 1))
    assert_allclose([found.lower[0, 0], found.upper[0, 0]], ends)


def test_joint_bayes_against_quadrature(pairs):
    y, r = pairs.samples.time[0], pairs.samples.failed[0]
    # Each scale integrates out to an inverse gamma law, given the location.
    location = y[0] - np.arange(0.00025, 2, 0.0005)
    total, shapes = 2 + y.sum() - 25 * location, np.array([[3 + r], [5 + 25 - r]])
    weight = special.softmax(-shapes.sum() * np.log(total))
    prior = {"scale": "inverse_gamma(3, 2)", "censor_scale": "inverse_gamma(5, 2)"}
    means = np.r_[[location], total / (shapes - 1)] @ weight
    squares = np.r_[[location**2], total**2 / (shapes - 1) / (shapes - 2)] @ weight
    found = pairs.fit("joint-bayes", NAMES, prior=prior)
    assert_allclose([found.estimate[0], found.se[0]], [means, np.sqrt(squares - means**2)], 1e-4)
    found = pairs.fit("joint-bayes", NAMES[1:], prior=prior, loss="entropy(1)")
    assert_allclose(found.estimate[0], 1 / (shapes / total @ weight), rtol=1e-5)

    many = Data(pairs.family, pairs.scheme, pairs.samples.take(np.zeros(40, int)))
    found = many.fit("joint-bayes", ["location + scale", "scale"], prior=prior)
    assert_mean(found.estimate[:, 0], means[0] + means[1])
    posterior = stats.invgamma(shapes[0], 0, total)
    assert_mean(
        found.upper[:, 1], optimize.brentq(lambda s: posterior.sf(s) @ weight - 0.025, 0, 99)
    )


def test_with_nothing_censored_only_the_censoring_scale_is_lost():
    found = observed([1, 2, 6], family="exponential2").fit("joint-mle", NAMES)
    assert_allclose(found.estimate, [[1, 2, np.nan]])
    assert observed([], [1, 2, 6], "exponential2").fit("joint-mle", NAMES).status == ["undefined"]
