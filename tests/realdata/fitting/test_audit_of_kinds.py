"""No fit of inspected or late-entry data is `ok` and wrong, by SciPy's likelihood and search."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import mcstudy

# From a shape and a scale: SciPy's law, and the two from mcstudy's estimates.
FAMILIES = {
    "weibull": (stats.weibull_min, lambda e: (e["shape"], e["scale"])),
    "gamma": (stats.gamma, lambda e: (e["shape"], e["scale"])),
    "loglogistic": (stats.fisk, lambda e: (e["shape"], e["scale"])),
    "lognormal": (stats.lognorm, lambda e: (e["sigma"], np.exp(e["mu"]))),
}
# The number of units, the unit of time, and the share that outlives the study.
DESIGNS = [(8, 1.0, 0.2), (30, 1e-6, 0.5), (200, 1e9, 0.9)]
SHAPE = 1.5


def observe(law, kind, n, surviving, rng):
    stop = law.isf(surviving)
    entry = rng.uniform(0, stop / 2, n) * ("entry" in kind)
    life = law.isf(law.sf(entry) * rng.random(n))
    period = (stop - entry) / 4
    lower = entry + period * np.floor((life - entry) / period)
    upper = lower + period
    if kind == "entry":
        lower = upper = life
    if kind == "left":
        lower, upper = (np.where(life < stop / 2, end, life) for end in (0, stop / 2))
    lower, upper = np.where(life > stop, stop, lower), np.where(life > stop, np.inf, upper)
    return {"lower": lower, "upper": upper, "entry": entry}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["interval", "left", "entry", "interval and entry"])
@pytest.mark.parametrize("family", FAMILIES)
def test_ok_is_the_maximum(ledger, family, kind):
    law, read = FAMILIES[family]
    rng = np.random.default_rng(8)
    for n, unit, surviving in DESIGNS:
        data = observe(law(SHAPE, scale=unit), kind, n, surviving, rng)

        def height(logs, data=data):
            shape, scale = np.exp(logs)
            low, high, entry = law.sf(list(data.values()), shape, scale=scale)
            exact = law.logpdf(data["lower"], shape, scale=scale)
            terms = np.where(data["lower"] == data["upper"], exact, np.log(low - high))
            return np.nan_to_num((terms - np.log(entry)).sum(), nan=-np.inf)

        fit = mcstudy.fit(data, family, entry="entry")[0]
        with np.errstate(all="ignore"):
            start = np.log([SHAPE, unit])
            best = optimize.minimize(lambda p: -height(p), start, method="Nelder-Mead")
        if fit.status == "ok":
            assert fit.loglik == approx(height(np.log(read(fit.estimates))), abs=1e-6)
            assert fit.loglik > -best.fun - 1e-6
        else:  # a false failure, unless SciPy's search runs off too
            assert np.abs(best.x - start).max() > 5, fit.message
        ledger.counted("fits to files", fit.status == "ok", fit.status != "ok")
