"""Profile limits of families with ridges, against the likelihood region found on a dense grid.

Each family has one parameter w that multiplies log S or log F, so that the log-likelihood is
m log w - w T + R, and the region's extent in w is known at each point of a grid of the others.
"""

import numpy as np
import pytest
from methods.harness import drawn, observed
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

DROP = stats.chi2.ppf(0.95, 1) / 2


def _log1mexp(log_z):
    z = np.exp(log_z)
    return np.where(
        log_z < -30, log_z, np.where(z < 1, np.log(-np.expm1(-z)), np.log1p(-np.exp(-z)))
    )


def burr(y, shape):
    """For y = log(x / scale): each unit's part of T, and each failure's part of R + log x."""
    total = np.logaddexp(0, shape * y)
    return total, np.log(shape) - np.logaddexp(0, -shape * y)


def burr_median(w, shape):
    a = np.log(2) / w
    return (a + _log1mexp(np.log(a))) / shape


def exponentiated(y, shape):
    log_cdf = _log1mexp(shape * y)
    return -log_cdf, np.log(shape) + (shape * y - log_cdf) - np.exp(shape * y)


def exponentiated_median(w, shape):
    a = np.log(2) / w
    return np.where(a > 30, -a, np.log(-_log1mexp(np.log(a)))) / shape


# By family: the estimands w, shape, scale and median, and the terms.
FAMILIES = {
    "burr12": (["d", "c", "scale", "median"], burr, burr_median),
    "exponentiated_weibull": (
        ["power", "shape", "scale", "median"],
        exponentiated,
        exponentiated_median,
    ),
    "lomax": (["shape", "scale", "median"], burr, burr_median),
}


def extents(family, failed, withdrawn, estimate):
    """The logs of the least and greatest of each estimand among the grid's points in the region."""
    _, terms, median = FAMILIES[family]
    logs, m, fine = np.log(np.r_[failed, withdrawn]), len(failed), family == "lomax"

    def parts(shape, log_scale):
        total, rest = terms(logs - log_scale[..., None], shape[..., None])
        return total.sum(-1), (rest[..., :m] - logs[:m]).sum(-1)

    w, *shape, scale = estimate[:-1]
    total, rest = parts(np.array(shape or [1.0]), np.log([scale]))
    floor = m * np.log(w) - w * total + rest - DROP
    around = logs.mean() + logs.std() * np.sinh(np.linspace(-4.5, 4.5, 3000 if fine else 260))
    near = np.geomspace(1e-4, 0.3, 12)
    shape, log_scale = np.meshgrid(
        [1.0] if fine else np.geomspace(0.05, 3000, 150),
        np.r_[around, logs.min() - near, logs.max() + near],
    )
    total, rest = parts(shape, log_scale)
    spare = (m * np.log(m / total) - m + rest - floor) / m
    inside = (spare > 0) & (total > 1e-15) & np.isfinite(spare)
    shape, log_scale, argument = shape[inside], log_scale[inside], -np.exp(-1 - spare[inside])
    w = np.array([-special.lambertw(argument, k).real for k in (0, -1)]) * m / total[inside]
    found = [np.log(w), *([] if fine else [np.log(shape)]), log_scale, log_scale + median(w, shape)]
    found = np.array([[one.min(), one.max()] for one in found])
    if not fine and shape.max() > 2900:  # the region leaves the grid along a ridge
        found[0, 0], found[1, 1] = np.log([1e-6, 1e6])
    return found


def shortfalls(family, design, values, count):
    """(fits, estimands, 2): by how much of its width, in logs, the grid passes each limit."""
    data, out = drawn(design, family, values, count), []
    found = data.fit("mle", FAMILIES[family][0], interval="profile")
    with np.errstate(all="ignore"):
        for row, (failed, withdrawn, _) in enumerate(data):
            if found.status[row] in ("ok", "local_maximum"):
                grid = extents(family, failed, withdrawn, found.estimate[row])
                limits = np.log([found.lower[row], found.upper[row]]).T
                out.append((grid - limits) * [-1, 1] / np.diff(grid))
    return np.array(out)


CASES = [
    ("lomax", {"n": 10}, (2, 1)),
    ("lomax", {"censoring": "type2", "n": 20, "failures": 12}, (1, 1e6)),
    ("burr12", {"n": 15}, (2, 1.5, 1)),
    ("burr12", {"censoring": "type2", "n": 40, "failures": 25}, (3, 0.5, 1e-4)),
    ("exponentiated_weibull", {"n": 15}, (2, 1.5, 1)),
    ("exponentiated_weibull", {"n": 40}, (0.5, 2, 1e5)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "design", "values"), CASES)
def test_no_limit_is_short(ledger, family, design, values):
    short = shortfalls(family, design, values, 25)
    assert len(short) > 8 and np.isnan(short).mean() < 0.02
    for row, own in enumerate(short):
        fault = f"a limit is short by {np.nanmax(own):.2g}" if (own >= 1e-3).any() else ""
        ledger.kept("profile limits", f"{family}, {design}, fit {row}", fault)
    assert np.median(short[np.isfinite(short)]) > -0.02  # nor are they long


def test_at_a_local_maximum_the_interval_spans_the_ridge_and_a_test_uses_it():
    x = np.array([2.2, 2.39, 1.85, 0.27, 0.33, 0.89, 2.33, 2.98, 1.26, 1.92, 0.89, 2.05])
    data = observed(x, family="exponentiated_weibull")
    found = data.fit(interval="profile")
    assert found.status == ["local_maximum"]
    assert (found.lower[0, 0], found.upper[0, 1]) == (0, np.inf)

    def most(j, value):
        def depth(v):
            power, shape, scale = np.insert(np.exp(v), j, value)
            return -stats.exponweib.logpdf(x, power, shape, scale=scale).sum()

        with np.errstate(all="ignore"):
            starts = ([0, 0], [-2, 1], [1, 1])
            return -min(optimize.minimize(depth, v, method="Nelder-Mead").fun for v in starts)

    peak = stats.exponweib.logpdf(x, *found.estimate[0, :2], scale=found.estimate[0, 2]).sum()
    heights = [most(0, found.upper[0, 0]), most(1, found.lower[0, 1]), most(2, found.lower[0, 2])]
    assert_allclose(heights, peak - DROP, atol=1e-3)
    # The ridge tends to the law F = (x / max x)^a.
    ratio = np.log(x.max() / x).mean()
    supremum = -len(x) * (np.log(ratio) + 1) - np.log(x).sum()
    p_value = data.fit("test", null={"power": 1}).p_value[0, 0]
    assert_allclose(stats.chi2.isf(p_value, 1) / 2, supremum - most(0, 1), atol=0.02)


def test_a_limit_beyond_a_level_ridge_is_finite_where_the_profile_falls():
    """The scale is level towards 0, and 47 times its estimate at the upper limit."""
    x = np.array([1.04, 1.27, 1.35, 1.42, 1.75, 1.93, 2.04, 2.22, 3.33, 3.38, 3.69, 3.81])
    found = observed(x, family="exponentiated_weibull").fit(interval="profile")

    def height(logs, scale):
        power, shape = np.exp(logs)
        total, rest = exponentiated(np.log(x / scale), shape)
        return np.sum(np.log(power / x) - power * total + rest)

    peak = height(np.log(found.estimate[0, :2]), found.estimate[0, 2])
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda v: -height(v, found.upper[0, 2]), [-4, 4], method="Nelder-Mead"
        )
    assert found.lower[0, 2] == 0
    assert_allclose(-best.fun, peak - DROP, atol=1e-3)
