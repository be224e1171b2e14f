"""What every family must satisfy."""

import mpmath as mp
import numpy as np
import pytest
from families.references import CASES, EXTREME_COMPOUNDS, USERS
from numpy.testing import assert_allclose

from mcstudy.families.catalogue import BUILT_IN
from mcstudy.families.integrals import entropy, moment
from mcstudy.families.validity import check_distribution
from mcstudy.models.estimands import Estimand
from mcstudy.symbolic.calculus import jet

IN_SCIPY = [case for case in CASES if case.scipy]


def test_every_built_in_family_has_a_case():
    assert set(BUILT_IN) <= {case.name for case in CASES}


def exact_logs(case, x, values, step):
    """log cdf, log sf and log pdf; `step` is relative."""
    h = abs(x) * step
    below, above = case.cdf(x - h, *values), case.cdf(x + h, *values)
    cdf = (below + above) / 2
    return mp.log(cdf), mp.log1p(-cdf), mp.log((above - below) / (2 * h))


@pytest.mark.parametrize("case", CASES + EXTREME_COMPOUNDS, ids=str)
def test_sampler_and_curves_keep_their_digits_in_both_tails(case):
    family, (least, most) = case.family, case.hazards
    check_distribution(family, dict(zip(family.parameters, case.values, strict=True)))
    hazards = np.array([[least, max(least, 1e-13), 1e-4, 0.05, 0.7, 3, 12, min(most, 45), most]])
    x = family.time_at(case.params, hazards)
    with mp.workdps(150):
        values = [mp.mpf(value) for value in case.values]
        exact = [exact_logs(case, mp.mpf(t), values, mp.mpf(1e-25)) for t in x[0]]
    exact = np.array(exact, dtype=float).T
    assert_allclose(-exact[1], hazards[0], rtol=1e-8, err_msg="the sampler")
    assert_allclose(family.cumulative_hazard(case.params, x)[0], -exact[1], rtol=1e-8)
    assert_allclose(family.curves(case.params, x)[:, 0], exact, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("case", CASES + EXTREME_COMPOUNDS, ids=str)
def test_gradient_and_hessian_agree_with_mpmath(case):
    family, law = case.family, case.family.law
    free = [symbol for name, symbol in family.symbols.items() if name not in family.fixed]
    x = family.time_at(case.params, np.array([[1e-4, 0.8, 12]]))
    program = family.program(*jet(law.log_sf, free), *jet(law.log_pdf, free), jets=True)
    found = program(case.params, x[None]).reshape(2, -1, 3)
    # In units of a moderate change of each parameter, which near an upper end is the way to it.
    # A user's series is only ever differentiated in log theta.
    least = 0 if case.name in USERS else 1
    units = [
        min(max(abs(value), least), domain.high - value)
        for value, domain in zip(case.values, family.parameters.values(), strict=True)
    ]
    basis = np.eye(len(units), dtype=int)[: len(free)]
    pairs = [(a, b) for i, a in enumerate(basis) for b in basis[: i + 1]]
    sizes = np.array([1, *(basis @ units), *((a @ units) * (b @ units) for a, b in pairs)])
    with mp.workdps(110):
        h = mp.mpf(1e-16)

        def exact_jet(t):
            def at(move):
                moved = [
                    v + h * int(k) * u for v, k, u in zip(case.values, move, units, strict=True)
                ]
                return np.array(exact_logs(case, mp.mpf(t), moved, mp.mpf(1e-20))[1:])

            return [
                at(0 * basis[0]),
                *((at(a) - at(-a)) / (2 * h) for a in basis),
                *((at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / (4 * h * h) for a, b in pairs),
            ]

        exact = np.array([exact_jet(t) for t in x[0]], dtype=float).T
    assert_allclose(found * sizes[:, None], exact, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("case", IN_SCIPY, ids=str)
def test_the_parametrisation_is_scipys(case):
    family, law, levels = case.family, case.scipy, np.array([[0.001, 0.3, 0.5, 0.999]])
    x = law.ppf(levels)
    assert_allclose(family.time_at(case.params, -np.log1p(-levels)), x, rtol=1e-10)
    expected = law.logcdf(x), law.logsf(x), law.logpdf(x)
    assert_allclose(family.curves(case.params, x), expected, rtol=1e-9)
    assert_allclose(family.support(case.params)[:, 0], law.support())
    assert_allclose(entropy(family, case.params), law.entropy(), rtol=1e-7)
    assert_allclose(moment(family, case.params, 2, fine=True), law.moment(2), rtol=1e-7)


@pytest.mark.parametrize("case", CASES[:14], ids=str)
def test_the_mean_is_the_integral_of_the_survival_function(case):
    family = case.family
    lower = family.support(case.params)[0, 0]
    ends = [lower, 2, 10, 40, 1e3 if case.name == "gompertz" else mp.inf]
    with mp.workdps(20):
        exact = lower + mp.quad(lambda x: 1 - case.cdf(x, *case.values), ends, maxdegree=4)
    mean = Estimand("mean", "mean", family, tuple(family.parameters), {}, None)
    found = mean(dict(zip(family.parameters, case.values, strict=True)))
    assert_allclose(found, float(exact), rtol=1e-6)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_ends_of_the_support_and_beyond(case):
    family, params = case.family, case.params
    lower, upper = family.support(params)[:, 0]
    assert family.time_at(params, np.array([[0, np.inf]])).tolist() == [[lower, upper]]
    beyond = family.curves(params, np.array([[lower - 1, upper + 1]]))[:, 0].T
    assert beyond.tolist() == [[-np.inf, 0, -np.inf], [0, -np.inf, -np.inf]]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_nan_never_becomes_a_probability(case):
    x = case.family.time_at(case.params, np.ones((1, 1)))
    assert np.isnan(case.family.curves(case.params, x * np.nan)).all()
    assert np.isnan(case.family.curves(case.params * np.nan, x)).all()
    assert np.isnan(case.family.time_at(case.params * np.nan, np.ones((1, 1))))
