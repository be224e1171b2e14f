"""Distributions typed as papers print them load, keep their digits, and are fitted.

The reference is each formula's own text, evaluated by Python with mpmath's functions.
"""

import re
import tomllib
from itertools import pairwise
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcstudy
from mcstudy.families.catalogue import Catalogue
from mcstudy.families.formulas import KINDS
from mcstudy.families.validity import check_distribution

ENTRIES = tomllib.loads(Path(__file__).with_name("literature.toml").read_text())
MEANINGS = vars(mp) | {
    "Phi": mp.ncdf,
    "normal_pdf": mp.npdf,
    "arctan": mp.atan,
    "lower_gamma": lambda a, z: mp.gammainc(a, 0, z),
    "if_": lambda test, then, otherwise: then if test else otherwise,
    "piecewise": lambda a, first, b, second, third: first if a else second if b else third,
}
pytestmark = pytest.mark.slow


def table_of(entry):
    inherited = ("shape", "scale") if "baseline" in entry else ()
    ranges = {name: "positive" for name in entry["at"] if name not in inherited}
    table = {k: v for k, v in entry.items() if k not in ("at", "ranges", "changes", "reach")}
    return table | {"parameters": ranges | entry.get("ranges", {})}


def typed(entry):
    """Its kind, and the formula as a function."""
    kind = next(kind for kind in KINDS if kind in entry)
    text = entry[kind].replace("^", "**").replace("G(x)", "G")
    code = compile(re.sub(r"\b(lambda|if)\b", r"\1_", text), "formula", "eval")
    values = {name.replace("lambda", "lambda_"): mp.mpf(v) for name, v in entry["at"].items()}

    def formula(z):
        names = {"p": z, "u": z} if kind == "quantile" else {"x": z}
        if "baseline" in entry:
            hazard = (z / values["scale"]) ** values["shape"]
            survival = mp.exp(-hazard)
            names |= {"G": -mp.expm1(-hazard), "S": survival}
            names["g"] = values["shape"] * hazard / z * survival
        return mp.re(eval(code, MEANINGS, names | values))

    return kind, formula


def integral(f, a, b, lowest):
    """In log x, if x is positive. mpmath's tolerance is absolute, so f is scaled to about 1."""
    if lowest == 0:
        a, b, f = mp.log(a), mp.log(b), lambda t, f=f: f(mp.exp(t)) * mp.exp(t) if t else 0
    near, side = (a, 1) if b == mp.inf else (b, -1)
    size = f(near) or f(a)
    if mp.isfinite(b - a):
        return size * mp.quad(lambda t: f(t) / size, mp.linspace(a, b, 5), maxdegree=5)
    ends = [near]
    while len(ends) < 30 and f(ends[-1]) > 1e-17 * size:
        ends.append(near + side * 3 ** len(ends) / 30)
    return size * mp.quad(lambda t: f(t) / size, sorted(ends), maxdegree=4, method="gauss-legendre")


def exact_tails(entry, x, lower, upper):
    """The cdf and the sf at ascending times."""
    kind, formula = typed(entry)
    if kind == "cdf":
        return [formula(t) for t in x], [1 - formula(t) for t in x]
    ends = sorted([lower, *x, *entry.get("changes", []), *[upper] * (kind == "pdf")])
    with mp.workdps(18):
        parts = [integral(formula, a, b, lower) for a, b in pairwise(ends)]
    below = [sum(parts[: ends.index(t)]) for t in x]
    if kind == "hazard":
        return [-mp.expm1(-h) for h in below], [mp.exp(-h) for h in below]
    return [b / sum(parts) for b in below], [sum(parts[ends.index(t) :]) / sum(parts) for t in x]


@pytest.mark.parametrize("name", ENTRIES)
def test_both_tails_are_right(name):
    entry = ENTRIES[name]
    family = Catalogue({name: table_of(entry)}).find(name)
    values = {parameter: entry["at"][parameter] for parameter in family.parameters}
    check_distribution(family, values)
    reach, params = entry.get("reach", 1e-18), family.matrix(values)
    hazards = np.array([[reach, 0.01, 0.7, 4, -np.log(reach)]])
    x = family.time_at(params, hazards)
    found = np.exp(family.curves(params, x)[:2, 0])
    assert_allclose(found, [-np.expm1(-hazards[0]), np.exp(-hazards[0])], rtol=1e-9)
    with mp.workdps(60):
        if "quantile" in entry:
            exact = [typed(entry)[1](-mp.expm1(-mp.mpf(h))) for h in hazards[0]]
            assert_allclose(x[0], np.array(exact, dtype=float), rtol=1e-9)
        else:
            ends = map(mp.mpf, family.support(params)[:, 0])
            exact = exact_tails(entry, [mp.mpf(t) for t in x[0]], *ends)
            assert_allclose(found, np.array(exact, dtype=float), rtol=1e-9)


@pytest.mark.parametrize("name", list(ENTRIES)[1::3])
def test_a_censored_sample_is_fitted(name):
    """The sample is the law's own quantiles, so the maximum is only just above the truth."""
    entry = ENTRIES[name]
    define = {name: table_of(entry)}
    truth = mcstudy.distribution(name, entry["at"], define=define)
    times = truth.ppf((np.arange(100) + 0.5) / 100)
    end = np.quantile(times, 0.93)
    times, failed = np.minimum(times, end), times < end
    fit = mcstudy.fit({"time": times, "event": failed.astype(int)}, name, define=define)[0]
    assert fit.status == "ok"
    at_truth = np.log(np.where(failed, truth.pdf(times), truth.sf(times))).sum()
    assert 0 <= fit.loglik - at_truth < 0.1
