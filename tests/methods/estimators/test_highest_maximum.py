"""The statuses of hard fits, against a many-start SciPy search of likelihoods written out here."""

from collections import Counter

import numpy as np
import pytest
from methods.harness import observed
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mcstudy
from mcstudy.families.catalogue import Catalogue
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.mle import mle
from mcstudy.models.model import Model
from mcstudy.records import STATUS_NAMES

RIDGED = [2.2, 2.39, 1.85, 0.27, 0.33, 0.89, 2.33, 2.98, 1.26, 1.92, 0.89, 2.05]


def log1mexp(a):
    return np.where(a < -1, np.log1p(-np.exp(a)), np.log(-np.expm1(a)))


def weibull_cdf(z):
    return np.where(z < -30, z, log1mexp(-np.exp(z)))


# The log density and log survival of z = (log x - mu) / sigma, given the other shapes.
def exponentiated(z, a):
    return np.log(a) + (a - 1) * weibull_cdf(z) + z - np.exp(z), log1mexp(a * weibull_cdf(z))


def kumaraswamy(z, a, b):
    density, survival = exponentiated(z, a)
    survival = np.where(z > 4, np.log(a) - np.exp(z), survival)
    return np.log(b) + density + (b - 1) * survival, b * survival


def burr(z, d):
    return np.log(d) - np.logaddexp(0, -z) - d * np.logaddexp(0, z), -d * np.logaddexp(0, z)


def geometric(z, odds):
    below = np.log1p(odds * -np.expm1(-np.exp(z)))
    return np.log1p(odds) + z - np.exp(z) - 2 * below, -np.exp(z) - below


def generalised_gamma(z, k):
    return k * z - np.exp(z) - special.gammaln(k), np.log(special.gammaincc(k, np.exp(z)))


# Each with the number of those shapes, and whether sigma is free.
LAWS = {
    "exponentiated_weibull": (exponentiated, 1, True),
    "burr12": (burr, 1, True),
    "lomax": (burr, 1, False),
    "weibull_geometric": (geometric, 1, True),
    "generalised_gamma": (generalised_gamma, 1, True),
    "kumaraswamy_weibull": (kumaraswamy, 2, True),
}
DESIGNS = [(5, 5, 1.0), (12, 12, 1e-6), (30, 20, 1e9), (100, 10, 1.0), (200, 200, 1e3)]


def many_starts(family, failed, withdrawn, rng):
    """The highest log-likelihood found, and whether that is among ordinary shapes."""
    law, shapes, stretches = LAWS[family]
    logs, m = np.log(np.r_[failed, withdrawn]), len(failed)
    centre, spread = logs[:m].mean(), logs[:m].std()

    def cost(u):
        sigma = spread * np.exp(u[1]) if stretches else 1.0
        density, survival = law((logs - centre - spread * u[0]) / sigma, *np.exp(u[2:]))
        value = (density[:m] - np.log(sigma) - logs[:m]).sum() + survival[m:].sum()
        return -value if np.isfinite(value) else 1e12

    def climb(start, method):
        bounds = [(-300, 300), (-7, 5), *[(-9, 9)] * shapes]
        return optimize.minimize(cost, start, method=method, bounds=bounds)

    starts = np.c_[
        rng.normal(0, 1.5, 200), rng.normal(0, 1, 200), rng.uniform(-5, 5, (200, shapes))
    ]
    # The best start in each band of the first shape, and both limits with an end at the data.
    bands = np.array_split(starts[np.argsort(starts[:, 2])], 6 * shapes)
    edges = [[(end - centre) / spread, -4, *[-4] * shapes] for end in (logs.min(), logs.max())]
    chosen = [*(min(band, key=cost) for band in bands), *edges]
    best = min((climb(start, "L-BFGS-B") for start in chosen), key=lambda found: found.fun)
    best = climb(best.x, "Nelder-Mead")
    return -best.fun, np.abs(best.x[1 if stretches else 2 :]).max() < 4


def fitted(family, failed, withdrawn=()):
    data, found = observed(failed, withdrawn), Catalogue().find(family)
    estimator = mle(Setting(Model.of(found), {}, data.scheme, 0.95, (), None))
    return estimator(data.samples), estimator.search(data.samples)[1].value[0]


def verdicts(family, count):
    """How many fits had each status, or each kind of fault."""
    rng, tally = np.random.default_rng(12), Counter()
    for n, m, unit in DESIGNS * count:
        lives = rng.pareto(2, n) if family == "lomax" else rng.weibull(1.5, n)
        lives = np.sort(lives) * unit
        failed, withdrawn = lives[:m], np.full(n - m, lives[m - 1])
        with np.errstate(all="ignore"):
            fit, reached = fitted(family, failed, withdrawn)
            best, ordinary = many_starts(family, failed, withdrawn, rng)
        status = STATUS_NAMES[fit.status[0]]
        seen = fit.ridge[0] if status == "local_maximum" else reached
        if status in ("ok", "boundary") and best > reached + 1e-3:
            status = "fault: not the highest"
        elif ordinary and best > seen + 1e-3:
            status = "fault: missed a maximum"
        tally[status] += 1
    return tally


@pytest.mark.slow
@pytest.mark.parametrize("family", LAWS)
def test_no_search_from_many_starts_finds_a_higher_maximum(ledger, family):
    tally = verdicts(family, 1)
    for status in tally.elements():
        if status in ("no_maximum", "fault: missed a maximum"):
            ledger.failed("mle and Wald", family, status if "fault" in status else "")
        else:
            ledger.kept("mle and Wald", family, status if "fault" in status else "")
    assert tally.keys() <= {"ok", "boundary", "local_maximum", "no_maximum"}, tally
    assert tally["ok"]


def test_a_peak_below_a_ridge_is_a_local_maximum_with_its_estimates():
    found = observed(RIDGED, family="exponentiated_weibull").fit()
    assert found.status == ["local_maximum"] and np.isfinite(found.se).all()
    power, shape, scale = found.estimate[0]
    assert_allclose(
        stats.exponweib.logpdf(RIDGED, power, shape, 0, scale).sum(), -13.445, atol=1e-3
    )
    # The ridge leads to the power function distribution that ends at the last failure.
    exponent = -1 / np.log(np.divide(RIDGED, 2.98)).mean()
    limit = stats.powerlaw.logpdf(RIDGED, exponent, 0, 2.98).sum()
    assert -13 < fitted("exponentiated_weibull", RIDGED)[0].ridge[0] <= limit + 1e-6


def test_a_fit_to_real_data_says_that_it_is_local():
    (fit,) = mcstudy.fit(RIDGED, family="exponentiated_weibull")
    assert fit.status == "local_maximum" and "ridge" in fit.message
    assert_allclose(fit.loglik, -13.445, atol=1e-3)


def test_least_squares_finds_the_lower_of_two_minima():
    rng, positions = np.random.default_rng(5), (np.arange(6) + 0.5) / 6
    shape, scale = np.meshgrid(np.geomspace(0.2, 60, 250), np.geomspace(0.05, 4, 500))
    for _ in range(25):  # a cluster and stragglers, which either fit may prefer
        x = np.sort(np.r_[rng.normal(1, 0.04, 3), rng.uniform(0.05, 4, 3)])

        def distance(shape, scale, x=x):
            cdf = -np.expm1(-((x / scale[..., None]) ** shape[..., None]))
            return ((cdf - positions) ** 2).sum(axis=-1)

        assert distance(*observed(x).fit("cvm").estimate.T) <= distance(shape, scale).min() + 1e-9
