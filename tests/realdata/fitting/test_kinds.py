"""Fits of interval-censored and late-entry data, and separate fits."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import mcstudy
from mcstudy import InputError

COLUMNS = {"lower": "a", "upper": "b", "entry": "e"}


def field_data(seed=3, n=80):
    """Every kind at once: Weibull(1.8, 10) lifetimes, inspected every 3 from entry, up to 15."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 6, n) * (rng.random(n) < 0.6)
    life = 10 * ((entry / 10) ** 1.8 + rng.exponential(1, n)) ** (1 / 1.8)
    lower = entry + 3 * np.floor((life - entry) / 3)
    exact, alive = rng.random(n) < 0.2, lower >= 15
    upper = np.where(alive, np.inf, np.where(exact, life, lower + 3))
    lower = np.where(alive, entry + 3 * np.ceil((15 - entry) / 3), np.where(exact, life, lower))
    return pd.DataFrame({"a": lower, "b": upper, "e": entry})


DATA = field_data()


def height(shape, scale):
    """The log-likelihood by SciPy, for parameters of any shape."""
    shape, scale = (np.asarray(value)[..., None] for value in (shape, scale))
    a, b, e = DATA.to_numpy().T
    law = stats.weibull_min(shape, scale=scale)
    with np.errstate(all="ignore"):
        terms = np.where(a == b, law.logpdf(a), np.log(law.sf(a) - law.sf(b)))
    return (terms - law.logsf(e)).sum(axis=-1)


def test_estimates_covariance_and_profile_agree_with_scipy():
    fit = mcstudy.fit(DATA, "weibull", interval="profile", **COLUMNS).best
    best = optimize.minimize(lambda p: -height(*p), [1, 5], method="Nelder-Mead", tol=1e-9)
    assert list(fit.estimates.values()) == approx(best.x, rel=1e-5)
    assert fit.loglik == approx(-best.fun)
    steps = 1e-3 * np.eye(2)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * height(*(best.x + s * u + t * v)) for s, t in signs) / 4e-6 for u in steps]
        for v in steps
    ]
    assert pd.DataFrame(fit.covariance).to_numpy() == approx(-np.linalg.inv(hessian), rel=1e-3)
    for shape in fit.intervals["shape"]:
        held = optimize.minimize_scalar(lambda s, k=shape: -height(k, s), bounds=(5, 20))
        assert 2 * (held.fun - best.fun) == approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


@pytest.mark.slow
def test_the_posterior_agrees_with_quadrature():
    shape, scale = np.meshgrid(np.linspace(0.7, 3.5, 70), np.linspace(6, 15, 70))
    weight = np.exp(height(shape, scale) - 0.1 * (shape + scale)) * shape * scale
    points = np.array([shape.ravel(), scale.ravel()])
    mean = np.average(points, axis=1, weights=weight.ravel())
    spread = np.cov(points, aweights=weight.ravel(), bias=True)
    fit = mcstudy.fit(DATA, "weibull", "bayes", prior="gamma(2, 0.1)", draws=20_000, **COLUMNS).best
    errors = np.sqrt(np.diag(spread))
    # At least 2,000 effective draws, so 4 standard errors are under a tenth of a spread.
    assert (np.abs(list(fit.estimates.values()) - mean) < 0.1 * errors).all()
    gaps = pd.DataFrame(fit.covariance).to_numpy() - spread
    assert (np.abs(gaps) < 0.13 * np.outer(errors, errors)).all()


def test_the_bootstrap_draws_whole_units():
    # For the exponential with late entry, the estimate is the time at risk for each failure.
    data = DATA[DATA.b < np.inf]
    spans = (data.b - data.e).to_numpy()
    means = np.random.default_rng(1).choice(spans, (20_000, len(spans))).mean(axis=1)
    fits = mcstudy.fit(data, "exponential", interval="bootstrap", time="b", entry="e", ignore="a")
    # A 2.5% point of 1,000 draws has a standard error of 0.085 of their spread.
    expected = approx(np.quantile(means, [0.025, 0.975]), abs=0.35 * means.std())
    assert fits.best.intervals["scale"] == expected and "whole units" in repr(fits)


@pytest.mark.slow
def test_counts_are_resampled_as_their_units():
    table = {"a": [0, 2, 4, 6], "b": [2, 4, 6, None], "count": [100, 300, 400, 200]}
    wald, drawn = (
        mcstudy.fit(table, "weibull", lower="a", upper="b", interval=kind).best
        for kind in ("wald", "bootstrap")
    )
    assert drawn.intervals["scale"] == approx(wald.intervals["scale"], abs=0.4 * wald.se["scale"])


def test_what_does_not_hold_is_left_out_with_its_reason(tmp_path):
    fits = mcstudy.fit(DATA, "weibull", p_values=50, **COLUMNS)
    (found,) = json.loads(fits.json())
    assert (found["ks"], found["p_values"]) == (None, {}) and "are left out" in repr(fits)
    assert (found["n"], found["failures"]) == (80, (DATA.b < np.inf).sum())
    ranged = (DATA.a < DATA.b) & (DATA.b < np.inf)
    assert found["left_censored"] == (ranged & (DATA.a == 0)).sum()
    assert found["interval_censored"] == (ranged & (DATA.a > 0)).sum()
    assert found["late_entries"] == (DATA.e > 0).sum()
    with pytest.raises(InputError, match="ages at entry"):
        fits.write_study(tmp_path / "study.toml")
    with pytest.raises(InputError, match="cannot serve"):
        mcstudy.fit(DATA, "weibull", "moments", **COLUMNS)


def test_fits_are_drawn_given_survival_to_the_first_entry():
    data = {"time": [2, 6, 7, 9, 12], "e": [1, 4, 4, 5, 8]}  # the first fails before the rest come
    fits = mcstudy.fit(data, "exponential", entry="e")
    (axes,) = fits.plot("survival").axes
    lines = {line.get_label(): line.get_data() for line in axes.lines}
    times, fitted = lines["exponential"]
    assert "given survival to 4" in axes.get_title()
    assert fitted == approx(np.exp(-(times - 4) / fits.best.estimates["scale"]))
    assert np.unique(lines["data"][1]) == approx([0, 1 / 6, 1 / 3, 2 / 3, 1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["0,1\n0,1", "0,1\n0,2\n3,", "1,2\n1,2\n1,", "2,2\n1,5\n,9"])
def test_awkward_intervals_are_drawn(text):
    figure = mcstudy.fit(f"lower,upper\n{text}", "exponential").plot()
    assert figure.axes[0].get_title() == "Turnbull"


def test_by_gives_the_fits_of_each_part_alone(censored):
    frame = pd.DataFrame(censored | {"site": ["south", "north", "007"] * 20})
    fits = mcstudy.fit(frame, ["weibull", "exponential"], by="site")
    objects = json.loads(fits.json())
    assert [o["by"] for o in objects[::2]] == [{"site": s} for s in ("south", "north", "007")]
    alone = mcstudy.fit(frame[frame.site == "north"], ["weibull", "exponential"])
    assert [o | {"by": {}} for o in objects[2:4]] == json.loads(alone.json())
    assert fits.parts["north"].best.estimates == alone.best.estimates
    assert set(fits.frame()["by(site)"]) == set(frame.site) and "north (20)" in fits.reading
    assert [axes.get_title() for axes in fits.plot().axes][:2] == ["site = south", "site = north"]
    with pytest.raises(InputError, match=r"parts\['south'\]"):
        _ = fits.best


def test_a_part_that_cannot_be_fitted_does_not_stop_the_rest():
    fits = mcstudy.fit("time,g,h\n0,a,x\n1,a,x\n1,b,x\n3,b,x", "weibull", by=["g", "h"])
    assert {key: part[0].status for key, part in fits.parts.items()} == {
        ("a", "x"): "error",
        ("b", "x"): "ok",
    }


def test_the_study_of_common_inspections(tmp_path):
    table = {"a": [0, 2, 4], "b": [2, 4, 7], "count": [3, 6, 5], "removed": [1, 0, 5]}
    path = mcstudy.fit(table, "weibull", lower="a", upper="b").write_study(tmp_path / "study.toml")
    (sample,) = tomllib.loads(path.read_text())["sample"]
    assert sample == {"n": 20, "censoring": "interval", "times": [2, 4, 7], "removals": [1, 0]}
    with pytest.raises(InputError, match="differ from unit to unit"):
        mcstudy.fit("lower,upper\n0,2\n1,3\n2,5\n4,", "weibull").write_study(tmp_path / "b.toml")
