"""What the plots of several populations draw."""

import numpy as np
import pytest
from pytest import approx

import mcstudy
from mcstudy import InputError
from mcstudy.sampling.nonparametric import aalen_johansen

ARRHENIUS = "scale=exp(a + b/kelvin)"


def drawn(figure):
    return [line for axes in figure.axes for line in axes.lines if len(line.get_xdata())]


def test_aalen_johansen_by_hand():
    """The last unit enters at 1.5, so 5, 5 and 3 are at risk at the failures."""
    time, entry = np.array([1.0, 2, 3, 4, 5, 6]), np.r_[np.full(5, -np.inf), 1.5]
    by_cause = np.array([[1.0, 0, 0, 1, 0, 0], [0, 1, 0, 0, 0, 0]])
    at, incidence = aalen_johansen(time, by_cause, 1 - by_cause.sum(axis=0), entry)
    assert at.tolist() == [1, 2, 4]
    assert incidence == approx(np.array([[0.2, 0.2, 0.2 + 0.64 / 3], [0, 0.16, 0.16]]))


def test_the_fit_is_straight_on_its_own_paper(arrhenius):
    fits = mcstudy.fit(arrhenius, "weibull", formula=ARRHENIUS)
    lines = drawn(fits.plot("probability"))
    assert sum(len(line.get_xdata()) for line in lines[::2]) == arrhenius["event"].sum()
    for line, kelvin in zip(lines[1::2], (393, 408, 423), strict=True):
        law = fits[0].at(kelvin=kelvin).parameters
        x, y = (values[:100] for values in line.get_data())
        assert y == approx(law["shape"] * np.log(x / law["scale"]))


def test_life_is_drawn_out_to_the_use_condition(arrhenius):
    fits = mcstudy.fit(
        arrhenius, "weibull", formula=ARRHENIUS, estimands={"B10": "quantile(0.1, kelvin = 350)"}
    )
    x, y = drawn(fits.plot("life"))[0].get_data()
    assert (x[0], y[0]) == approx((350, fits[0].estimates["B10"]))


def test_incidence_ends_at_the_shares_and_at_the_estimand(causes):
    last = causes["time"].max()
    fits = mcstudy.fit(
        causes, "weibull", cause="cause", estimands={"I": f"incidence(wear, {last})"}
    )
    ends = [line.get_ydata()[-1] for line in drawn(fits.plot("incidence"))]
    assert ends[::2] == approx([24 / 40, 12 / 40])  # nothing is censored before the end
    assert ends[3] == approx(fits[0].estimates["I"], rel=1e-3)


def test_residuals_are_the_fitted_cumulative_hazards(steps):
    fits = mcstudy.fit(steps[0], "weibull", formula="scale=exp(a + b*log(volts))", steps=steps[1])
    residuals = drawn(fits.plot("residuals"))[0].get_xdata()
    # The likelihood equation of the intercept makes their mean 1; tied times share a mark.
    copies = np.unique(steps[0]["time"], return_counts=True)[1]
    assert residuals @ copies == approx(40, rel=1e-5)
    assert len(fits.plot().axes) == 3


def test_a_plot_that_the_model_lacks_is_refused(groups):
    with pytest.raises(InputError, match="add --cause"):
        mcstudy.fit(groups, "exponential", group="side").plot("incidence")
