"""Ends of the support that depend on the parameters, grouped data, and mixtures."""

import numpy as np
import pytest
from methods.harness import study
from numpy.testing import assert_allclose
from scipy import optimize, stats

from mcstudy.methods.base import Work
from mcstudy.numerics.streams import Streams
from mcstudy.plugins.calling import Log
from mcstudy.records import STATUS_NAMES
from mcstudy.sampling.sections import LOWER, Kind

FAMILIES = {
    "gpd": {
        "parameters": {"xi": "real", "sigma": "positive"},
        "sf": "(1 + xi*x/sigma)^(-1/xi)",
        "support": [0, "-sigma/xi"],
    },
    "doubled": {
        "parameters": {"b": "positive", "a": "positive"},
        "sf": "(2*b/x)^a",
        "support": ["2*b", "inf"],
    },
    "reciprocal": {
        "parameters": {"r": "positive", "a": "positive"},
        "cdf": "(r*x)^a",
        "support": [0, "1/r"],
    },
    "centred": {
        "parameters": {"m": "real", "s": "positive"},
        "cdf": "(x - m + s)/(2*s)",
        "support": ["m - s", "m + s"],
    },
    "two": {"mixture": {"a": "lognormal", "b": "lognormal"}},
}


def run(model, sample, method="mle", count=12):
    """The samples, the statuses, and the estimates and errors as (samples, parameters)."""
    own = {name: table for name, table in FAMILIES.items() if name == model["family"]}
    loaded = study(model, sample, {"name": method}, family=own)
    streams = Streams.of("supports", 0, count)
    samples = loaded.cells[0].draw(streams, Log())
    with np.errstate(all="ignore"):
        found = loaded.methods[0][0].run(Work(samples, streams))
    status = np.array([STATUS_NAMES[s] for s in found.status])
    errors = found.columns.get("se", found.columns["estimate"] * np.nan)
    return samples, status, found.columns["estimate"].T, errors.T


def polished(objective, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 5000}
    with np.errstate(all="ignore"):
        return optimize.minimize(
            lambda u: -objective(*u), start, (), "Nelder-Mead", options=options
        )


@pytest.mark.parametrize(("xi", "sigma"), [(-0.3, 1.0), (0.0001, 1e-6), (1.5, 1e9)])
def test_the_generalised_pareto_has_grimshaws_maximum_or_none(xi, sigma):
    samples, status, estimates, _ = run({"family": "gpd", "xi": xi, "sigma": sigma}, {"n": 15})
    assert (status == "ok").sum() >= 6
    for x, said, (shape, scale) in zip(samples.time, status, estimates, strict=True):
        # The profile in t = xi / sigma, which is above -1 / max(x).
        t = np.expm1(np.linspace(-16, 20, 20_000))[:, None] / x[-1]
        k = np.log1p(t * x).mean(axis=1)
        profile = -len(x) * (np.log(k / t[:, 0]) + k + 1)
        peaks = 1 + np.flatnonzero(np.diff(np.sign(np.diff(profile))) < 0)
        assert said == ("ok" if len(peaks) else "no_maximum")
        if len(peaks):
            reached = stats.genpareto.logpdf(x, shape, 0, scale).sum()
            assert_allclose(reached, profile[peaks].max(), atol=1e-4)


def test_spacings_and_moments_fit_the_generalised_pareto():
    model = {"family": "gpd", "xi": -0.3, "sigma": 2}
    samples, status, estimates, _ = run(model, {"n": 30}, "mps", 2)
    for x, found in zip(samples.time, estimates, strict=True):

        def spacings(xi, sigma, x=x):
            return np.log(np.diff(np.r_[0, stats.genpareto.cdf(x, xi, 0, sigma), 1])).sum()

        assert_allclose(found, polished(spacings, [0.1, 2]).x, rtol=1e-4)
    samples, status, estimates, _ = run(model, {"n": 30}, "moments")
    mean, ratio = (
        samples.time.mean(axis=1),
        samples.time.mean(axis=1) ** 2 / samples.time.var(axis=1),
    )
    assert (status == "ok").all()
    assert_allclose(estimates.T, [(1 - ratio) / 2, mean * (1 + ratio) / 2], rtol=1e-5, atol=1e-6)


def test_an_end_that_is_a_formula_meets_the_data():
    samples, status, estimates, se = run({"family": "doubled", "b": 1e6, "a": 2}, {"n": 10})
    x = samples.time
    assert_allclose(estimates.T, [x[:, 0] / 2, 1 / np.log(x / x[:, :1]).mean(axis=1)], rtol=1e-5)
    assert (status == "ok").all() and (2 * estimates[:, 0] <= x[:, 0]).all()
    assert np.isnan(se[:, 0]).all()
    assert_allclose(se[:, 1], estimates[:, 1] / np.sqrt(10), rtol=1e-6)

    samples, _, estimates, _ = run({"family": "reciprocal", "r": 1e5, "a": 2}, {"n": 10})
    x = samples.time
    assert_allclose(estimates.T, [1 / x[:, -1], -1 / np.log(x / x[:, -1:]).mean(axis=1)], rtol=1e-5)


def test_both_ends_may_rest_on_the_same_parameters():
    design = {"censoring": "type2", "n": 10, "failures": 7}
    samples, status, estimates, _ = run({"family": "centred", "m": 5, "s": 2}, design)
    first, last = samples.time[:, [0, -1]].T
    half = (last - first) * 10 / 7 / 2
    assert (status == "ok").all()
    assert_allclose(estimates.T, [first + half, half], rtol=1e-6)


def test_a_threshold_reaches_a_record_that_is_close_to_the_one_before():
    design = {"censoring": "records", "kind": "lower", "n": 8}
    samples, status, estimates, _ = run({"family": "doubled", "b": 1, "a": 3}, design, count=30)
    assert (status == "ok").mean() > 0.85  # the rest have a -> 0, on the boundary
    assert_allclose(estimates[status == "ok", 0], samples.time[status == "ok", 0] / 2)


def test_a_threshold_may_rest_at_an_inspection():
    design = {"censoring": "interval", "n": 40, "times": [0.5, 1, 2, 3, 5, 8]}
    model = {"family": "exponential2", "location": 1.02, "scale": 2}
    samples, status, estimates, _ = run(model, design)
    assert (status == "ok").all() and 2 < np.isclose(estimates[:, 0], 1).sum() < 10
    for row in range(4):
        one = samples.take(slice(row, row + 1))
        failing = one.count(Kind.INTERVAL)[0]

        def grouped(location, scale, one=one, failing=failing):
            after, before = stats.expon.sf([one.time[0], one.columns[LOWER][0]], location, scale)
            inside = np.log((before - after)[failing > 0]) @ failing[failing > 0]
            return inside + np.log(after) @ one.withdrawn[0]

        assert grouped(*estimates[row]) > -polished(grouped, [1.2, 2.0]).fun - 1e-7


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_grouped_data_have_a_maximum_only_if_they_fix_two_points_of_the_cdf(family):
    model = {"family": family, "shape": 2, "scale": 3}
    design = {"censoring": "interval", "n": 5, "times": ["quantile(0.3)", "quantile(0.6)"]}
    samples, status, _, _ = run(model, design, count=60)
    cells = [samples.count(kind).sum(axis=1) for kind in (Kind.LEFT, Kind.INTERVAL, Kind.RIGHT)]
    assert ((status == "ok") == (np.min(cells, axis=0) > 0)).all()
    assert set(status) <= {"ok", "no_maximum", "not_identifiable", "undefined"}
    once = design | {"n": 40, "times": ["quantile(0.5)"]}
    assert set(run(model, once)[1]) == {"not_identifiable"}


def test_a_mixture_reaches_the_maximum_near_the_truth_with_its_labels_in_order():
    truth = {"a_weight": 0.7, "a_mu": 14, "a_sigma": 0.3, "b_mu": 16, "b_sigma": 0.6}
    samples, status, estimates, se = run({"family": "two", **truth}, {"n": 150}, count=4)
    assert (status == "ok").all() and (se > 0).all()
    for t, found in zip(np.log(samples.time), estimates, strict=True):
        weight, means, sds = 0.7, np.array([[14], [16]]), np.array([[0.3], [0.6]])
        for _ in range(300):  # EM
            share = [[weight], [1 - weight]] * np.exp(-(((t - means) / sds) ** 2) / 2) / sds
            share /= share.sum(axis=0)
            weight, sizes = share[0].mean(), share.sum(axis=1, keepdims=True)
            means = (share * t).sum(axis=1, keepdims=True) / sizes
            sds = np.sqrt((share * (t - means) ** 2).sum(axis=1, keepdims=True) / sizes)
        assert_allclose(found, [weight, *np.c_[means, sds].ravel()], rtol=1e-5)
