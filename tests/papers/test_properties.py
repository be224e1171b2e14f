"""The figures that no paper prints, against formulas and quadrature that owe nothing to mcstudy."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from mcstudy.papers import power_series_laws, shrinkage
from mcstudy.papers.reproduction import Reproduction

# C'(theta g) theta / C(theta): the density of a series over that of the inverse Weibull, at G = g.
RATIOS = {
    "iw_poisson": lambda t, g: t * np.exp(t * g) / np.expm1(t) if t else 1.0,
    "iw_geometric": lambda t, g: (1 - t) / (1 - t * g) ** 2,
    "iw_logarithmic": lambda t, g: t / (1 - t * g) / -np.log(1 - t),
    "iw_binomial": lambda t, g: 5 * t * (1 + t * g) ** 4 / ((1 + t) ** 5 - 1),
}


@pytest.mark.parametrize("family", RATIOS)
def test_the_information_is_the_variance_of_the_score(family):
    theta = power_series_laws.SERIES[family][1]
    point = np.array([1, 2, theta])

    def log_pdf(x, alpha, beta, theta):
        h = alpha * x**-beta
        return np.log(beta * h / x * RATIOS[family](theta, np.exp(-h))) - h

    def integrand(t):
        x = np.exp(t)
        score = np.array([log_pdf(x, *(point + 1e-20j * e)).imag * 1e20 for e in np.eye(3)])
        return np.outer(score, score) * np.exp(log_pdf(x, *point) + t)

    expected = integrate.quad_vec(integrand, -3, 25)[0]
    assert power_series_laws.information(family, theta) == pytest.approx(expected, abs=1e-7)


def test_the_divergences_are_integrals_over_the_baseline_probability():
    table = power_series_laws.divergence_table(Reproduction("inverse-weibull-power-series"))
    assert len(table.rows) == 16
    for family, theta, there, back in table.rows:
        ratio = partial(RATIOS[family], float(theta))
        expected = [
            integrate.quad(lambda g, r: r(g) * np.log(r(g)), 0, 1, args=(ratio,))[0],
            integrate.quad(lambda g, r: -np.log(r(g)), 0, 1, args=(ratio,))[0],
        ]
        assert [float(there), float(back)] == pytest.approx(expected, abs=1e-6)


def test_the_risks_of_the_waiting_times_are_mean_losses():
    found = Reproduction("exponential-shrinkage")
    data = pd.read_csv(found.path("waiting-times.csv"))
    total, law = (data.time * (1 + data.removed)).sum(), stats.gamma(len(data))
    rows = shrinkage.example_table(found).rows
    assert len(rows) == 5
    for _, *figures in rows:
        for p, (estimate, risk) in enumerate(np.array(figures, float).reshape(2, 2), 1):
            k = estimate / total
            loss = law.expect(lambda t, k=k, p=p: (k * t) ** p - p * np.log(k * t) - 1)
            assert risk == pytest.approx(loss, abs=2e-6)
