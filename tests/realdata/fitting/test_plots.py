import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mcstudy
from mcstudy import InputError


def drawn(fits, kind):
    (axes,) = fits.plot(kind).axes
    return {line.get_label(): line.get_data() for line in axes.lines}, axes


def test_kaplan_meier_with_the_fit(censored):
    fits = mcstudy.fit(censored, "weibull")
    lines, _ = drawn(fits, "survival")
    data = stats.CensoredData.right_censored(censored["time"], censored["event"] == 0)
    feet = [values[2::2] for values in lines["data"]]  # of the steps
    assert feet[1] == approx(stats.ecdf(data).sf.evaluate(feet[0]))
    assert lines["weibull"][1] == approx(fits.best.distribution.sf(lines["weibull"][0]))
    assert len(lines["censored"][0]) == (censored["event"] == 0).sum()


def test_total_time_on_test(complete):
    lines, _ = drawn(mcstudy.fit(complete, "exponential"), "ttt")
    x, ranks = np.sort(complete), np.arange(1, 41)
    assert lines["data"][0][1:] == approx(ranks / 40)
    assert lines["data"][1][1:] == approx((x.cumsum() + (40 - ranks) * x) / x.sum())
    assert lines["exponential"][0] == approx(lines["exponential"][1], abs=1e-6)


def test_pp_and_qq_are_taken_at_the_middle_of_each_step(complete):
    fits, middles = mcstudy.fit(complete, "weibull"), (np.arange(40) + 0.5) / 40
    law = stats.weibull_min(fits.best.estimates["shape"], scale=fits.best.estimates["scale"])
    x = np.sort(complete)
    assert drawn(fits, "pp")[0]["weibull"] == approx(np.array([middles, law.cdf(x)]))
    assert drawn(fits, "qq")[0]["weibull"] == approx(np.array([law.ppf(middles), x]))


def test_qq_is_given_survival_to_the_first_entry():
    data = {"time": [12.0, 15.0, 19.0, 30.0], "entry": [10.0] * 4}
    quantiles, _ = drawn(mcstudy.fit(data, "exponential", entry="entry"), "qq")[0]["exponential"]
    assert quantiles == approx(stats.expon(10, 9).ppf((np.arange(4) + 0.5) / 4))


def test_bars_hold_the_mass_and_the_failure_rates(complete):
    fits = mcstudy.fit(complete, "exponential")
    heights, edges, _ = drawn(fits, "density")[1].patches[0].get_data()
    assert heights == approx(np.histogram(complete, edges, density=True)[0])
    rates, edges, _ = drawn(fits, "hazard")[1].patches[0].get_data()
    exposure = np.diff(np.minimum(complete[:, None], edges).sum(axis=0))
    assert rates == approx(np.histogram(complete, edges)[0] / exposure)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("data", "method", "panels"),
    [
        ("1e-9, 3e-6, 2e-3+, 5", "mle", 6),
        ("5, 5", "mle", 6),
        ("1+, 2+", "mle", 1),
        ("3, 4, 7", "region", 2),
    ],
)
def test_awkward_data_are_drawn(data, method, panels, tmp_path):
    figure = mcstudy.fit(data, "exponential2", method).plot(out=tmp_path / "fits.svg")
    assert len(figure.axes) == panels and (tmp_path / "fits.svg").stat().st_size


def test_a_region_plot_needs_a_region(complete):
    with pytest.raises(InputError, match="needs a region"):
        mcstudy.fit(complete, "exponential").plot("band")
