"""The tail-weighted and the cornered distances, and rank regression, against the textbook forms."""

import numpy as np
import pytest
from methods.harness import WEIBULL, argmax, cdf, drawn, observed, study
from numpy.testing import assert_allclose
from scipy import optimize, stats

from mcstudy.errors import InputError


def _spacings(z):
    return np.diff(z, prepend=0, append=1, axis=-1)


TEXTBOOK = {
    "rad": lambda z, i, n: n / 2 - 2 * z.sum(-1) - np.log(1 - z[..., ::-1]) @ (2 * i - 1) / n,
    "lad": lambda z, i, n: -1.5 * n + 2 * z.sum(-1) - np.log(z) @ (2 * i - 1) / n,
    "ad2l": lambda z, i, n: 2 * np.log(z).sum(-1) + (1 / z) @ (2 * i - 1) / n,
    "kolmogorov": lambda z, i, n: np.maximum(i / n - z, z - (i - 1) / n).max(-1),
    "msad": lambda z, i, n: np.abs(_spacings(z) - 1 / (n + 1)).sum(-1),
    "msald": lambda z, i, n: np.abs(np.log(_spacings(z)) - np.log(1 / (n + 1))).sum(-1),
}


def textbook(name, x, law=cdf):
    def objective(*values):
        z = law(x, *(np.expand_dims(value, -1) for value in values))
        with np.errstate(all="ignore"):
            found = TEXTBOOK[name](z, np.arange(1, len(x) + 1), len(x))
        return np.where(np.isnan(found), np.inf, found)

    return objective


def least(objective):
    """The lowest value that SciPy finds, from the best points of a fine grid."""
    shape, scale = np.meshgrid(np.geomspace(0.2, 40, 120), np.geomspace(0.3, 12, 120))
    best = np.argsort(objective(shape, scale), axis=None)[:12:4]
    starts = zip(shape.flat[best], scale.flat[best], strict=True)
    return min(objective(*argmax(lambda *v: -objective(*v), start)) for start in starts)


@pytest.mark.parametrize("n", [3, pytest.param(6, marks=pytest.mark.slow), 25])
@pytest.mark.parametrize("name", TEXTBOOK)
def test_the_minimum_is_the_textbooks_in_any_unit(name, n):
    data = drawn({"n": n}, count=3)
    found = data.fit(name)
    assert set(found.status) <= ({"ok"} if n > 3 else {"ok", "local_maximum"})
    for (x, *_), estimate, status in zip(data, found.estimate, found.status, strict=True):
        objective = textbook(name, x)
        assert (objective(*estimate) <= least(objective) + 1e-7) == (status == "ok")
    for unit in (1e-9, 1e12):
        assert_allclose(data.scaled(unit).fit(name).estimate, found.estimate * [1, unit], 1e-6)


@pytest.mark.slow
def test_a_family_with_no_closed_cdf():
    data = drawn("complete", "gamma", count=1)
    for name in ("rad", "kolmogorov"):
        objective = textbook(name, next(iter(data))[0], lambda x, a, s: stats.gamma.cdf(x / s, a))
        assert objective(*data.fit(name).estimate[0]) <= least(objective) + 1e-8


@pytest.mark.parametrize("design", ["type1", "random", "progressive"])
def test_kolmogorov_is_from_the_kaplan_meier_curve_up_to_the_last_time(design):
    data = drawn(design)
    for (failed, withdrawn, _), estimate in zip(data, data.fit("kolmogorov").estimate, strict=True):
        curve = stats.ecdf(stats.CensoredData(failed, right=withdrawn)).cdf
        times = np.r_[failed, failed * (1 - 1e-13), withdrawn.max()]
        steps = curve.evaluate(times)

        def distance(*values, times=times, steps=steps):
            return np.abs(cdf(times, *(np.expand_dims(v, -1) for v in values)) - steps).max(-1)

        assert distance(*estimate) <= least(distance) + 1e-8


@pytest.mark.parametrize("name", ["rad", "lad", "ad2l", "msad", "msald"])
def test_a_distance_with_no_censored_form_is_refused(name):
    with pytest.raises(InputError, match=f"{name} needs complete samples"):
        study(WEIBULL, {"censoring": "type2", "n": 9, "failures": 5}, {"name": name})


@pytest.mark.parametrize("name", [*TEXTBOOK, "rrx", "rry"])
def test_too_few_distinct_failures_give_no_estimate(name):
    for data in (observed([2.0]), observed([2.0, 2.0, 2.0])):
        found = data.fit(name)
        assert found.status == ["undefined"] and np.isnan(found.estimate).all()


def test_a_cornered_search_tells_a_runaway():
    light = observed(stats.weibull_min.ppf(np.arange(1, 20) / 20, 3), family="lomax")
    assert light.fit("kolmogorov").status == ["no_maximum"]
    assert observed([1, 1, 2, 3]).fit("msald").status == ["undefined"]


def johnson_ranks(failed, withdrawn):
    times = sorted([*((t, 0) for t in failed), *((t, 1) for t in withdrawn)])
    n, ranks = len(times), [0]
    for place, (_, censored) in enumerate(times):
        if not censored:
            ranks.append(ranks[-1] + (n + 1 - ranks[-1]) / (1 + n - place))
    return np.array(ranks[1:]), n


POSITIONS = {
    "median": lambda i, n: (i - 0.3) / (n + 0.4),
    "exact-median": lambda i, n: stats.beta.median(i, n + 1 - i),
    "mean": lambda i, n: i / (n + 1),
    "hazen": lambda i, n: (i - 0.5) / n,
    "blom": lambda i, n: (i - 0.375) / (n + 0.25),
}
PAPERS = {  # the standard quantile, the time axis, and the parameters from mu and sigma
    "weibull": (lambda p: np.log(-np.log1p(-p)), np.log, lambda m, s: (1 / s, np.exp(m))),
    "lognormal": (stats.norm.ppf, np.log, lambda m, s: (m, s)),
    "normal": (stats.norm.ppf, np.asarray, lambda m, s: (m, s)),
    "exponential2": (stats.expon.ppf, np.asarray, lambda m, s: (m, s)),
}


@pytest.mark.parametrize("design", ["complete", "random", "progressive", {"n": 2}])
@pytest.mark.parametrize("family", PAPERS)
def test_rank_regression_is_the_line_on_the_familys_paper(family, design):
    quantile, axis, parameters = PAPERS[family]
    for unit, (kind, position) in zip((1, 1e-9, 1e12, 1, 1), POSITIONS.items(), strict=True):
        data = drawn(design).scaled(unit)
        on_x, on_y = (
            data.fit(name, family=family, positions=kind).estimate for name in ("rrx", "rry")
        )
        for row, (failed, withdrawn, _) in enumerate(data):
            t, z = axis(failed), quantile(position(*johnson_ranks(failed, withdrawn)))
            line = stats.linregress(z, t)
            assert_allclose(on_x[row], parameters(line.intercept, line.slope), 1e-8)
            line = stats.linregress(t, z)
            assert_allclose(
                on_y[row], parameters(-line.intercept / line.slope, 1 / line.slope), 1e-8
            )


def test_rank_regression_with_one_unknown():
    data = drawn("random", count=1)
    failed, withdrawn, _ = next(iter(data))
    z = stats.expon.ppf(POSITIONS["median"](*johnson_ranks(failed, withdrawn)))
    assert_allclose(data.fit("rrx", family="exponential").estimate, failed @ z / (z @ z))
    assert_allclose(data.fit("rry", family="exponential").estimate, failed @ failed / (failed @ z))
    scale = np.exp(np.mean(np.log(failed) - np.log(z) / 3))
    assert_allclose(data.fit("rry", known={"shape": 3.0}).estimate, scale)


def test_rank_regression_in_its_general_form():
    data = drawn("random", "gamma", count=1)
    failed, withdrawn, _ = next(iter(data))
    p = POSITIONS["median"](*johnson_ranks(failed, withdrawn))
    residuals = {
        "rrx": lambda v: np.log(stats.gamma.ppf(p, v[0], scale=v[1]) / failed),
        "rry": lambda v: np.log(stats.gamma.logsf(failed, v[0], scale=v[1]) / np.log1p(-p)),
    }
    for name, own in residuals.items():
        wanted = optimize.least_squares(own, [1.5, 2], xtol=1e-14, ftol=1e-14, gtol=1e-14).x
        assert_allclose(data.fit(name).estimate[0], wanted, 1e-5)
