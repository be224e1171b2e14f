"""With a shared parameter or a stress, a distance is the sum of that of each stratum."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from structured import draw, maximise, results, study_of, truths, units

from mcstudy.errors import InputError
from mcstudy.methods.estimators.distances import distance

SHARED = """
[model]
family = "weibull"
shape = 2
group.a = { scale = 1 }
group.b = { scale = 3 }
[sample]
group.a = { n = 12 }
group.b = { n = 17 }
"""
STRESS = """
[model]
family = "weibull"
shape = 2
coefficients = { a = 5, b = -1.5 }
scale = "exp(a + b*log(volts))"
"""
CONSTANT = (
    STRESS + "[sample]\ngroup.low = { volts = 20, n = 12 }\ngroup.high = { volts = 30, n = 17 }\n"
)
STEPS = STRESS + "[sample]\nn = 40\nsteps = { times = [1.2], volts = [20, 30] }\n"
SLOW = pytest.mark.slow
SPACINGS = "-sum(log(F - F(x(i-1)))) - log(S(x(m)))"


def _stepped(x, _, shape, a, b):
    early, late = np.exp(a + b * np.log([20, 30]))
    return (np.minimum(x, 1.2) / early + np.maximum(x - 1.2, 0) / late) ** shape


DESIGNS = {  # the study, its parameters, and the cumulative hazard in stratum k
    "shared": (SHARED, "shape a_scale b_scale", lambda x, k, shape, *s: (x / s[k]) ** shape),
    "constant": (
        CONSTANT,
        "shape a b",
        lambda x, k, shape, a, b: (x / np.exp(a + b * np.log([20, 30][k]))) ** shape,
    ),
    "steps": (STEPS, "shape a b", _stepped),
}
DISTANCES = {
    "mps": lambda z, i, n: -np.log(np.diff(z, prepend=0, append=1)).sum(),
    "ls": lambda z, i, n: ((z - i / (n + 1)) ** 2).sum(),
    "wls": lambda z, i, n: (
        (z - i / (n + 1)) ** 2 * (n + 1) ** 2 * (n + 2) / i / (n - i + 1)
    ).sum(),
    "cvm": lambda z, i, n: ((z - (i - 0.5) / n) ** 2).sum(),
    "ad": lambda z, i, n: -(2 * i - 1) @ np.log(z * (1 - z[::-1])) / n,
}


@pytest.mark.parametrize(
    ("design", "name", "formula"),
    [
        ("shared", "wls", ""),
        *(pytest.param("shared", name, "", marks=SLOW) for name in ("mps", "ls", "cvm", "ad")),
        ("shared", "mps", SPACINGS),
        ("constant", "mps", ""),
        ("constant", "cvm", "1/(12*n) + sum((F - (2*i - 1)/(2*n))^2)"),
        pytest.param("steps", "ad", "", marks=SLOW),
    ],
)
def test_against_scipy(design, name, formula):
    text, names, hazard = DESIGNS[design]
    method = f'name = "formula"\nminimise = "{formula}"' if formula else f'name = "{name}"'
    study = study_of(f"{text}[[method]]\n{method}")
    samples, found = draw(study, 2), results(study, 2)
    assert set(found["status"]) == {"ok"}
    for row, estimate in enumerate(found["estimate"][names.split()].to_numpy()):
        parts = [np.sort(own.time) for _, own in units(study, samples, row).groupby("stratum")]

        def negative(*values, parts=parts):
            cdfs = (-np.expm1(-hazard(x, k, *values)) for k, x in enumerate(parts))
            return -sum(DISTANCES[name](z, np.arange(1, len(z) + 1), len(z)) for z in cdfs)

        assert_allclose(estimate, maximise(negative, estimate * 1.02)[0], 1e-5)


CORNERED = {
    "kolmogorov": lambda z, i, n: np.maximum(i / n - z, z - (i - 1) / n).max(),
    "msad": lambda z, i, n: np.abs(np.diff(z, prepend=0, append=1) - 1 / (n + 1)).sum(),
    "msald": lambda z, i, n: np.abs(np.log((n + 1) * np.diff(z, prepend=0, append=1))).sum(),
}


@pytest.mark.parametrize(
    ("design", "name"),
    [
        ("constant", "kolmogorov"),
        ("shared", "msald"),
        pytest.param("shared", "msad", marks=SLOW),
        pytest.param("steps", "kolmogorov", marks=SLOW),
    ],
)
def test_a_distance_with_corners_is_as_low_as_scipy_gets_it(design, name):
    text, names, hazard = DESIGNS[design]
    study = study_of(f'{text}[[method]]\nname = "{name}"')
    samples, found = draw(study, 2), results(study, 2)
    assert set(found["status"]) == {"ok"}
    truth = [truths(study)[name] for name in names.split()]
    for row, estimate in enumerate(found["estimate"][names.split()].to_numpy()):
        parts = [np.sort(own.time) for _, own in units(study, samples, row).groupby("stratum")]

        def negative(*values, parts=parts):
            cdfs = (-np.expm1(-hazard(x, k, *values)) for k, x in enumerate(parts))
            return -sum(CORNERED[name](z, np.arange(1, len(z) + 1), len(z)) for z in cdfs)

        best = max(maximise(negative, start)[1] for start in (truth, estimate))
        assert negative(*estimate) > best - 1e-7


@pytest.mark.parametrize(
    ("family", "name"),
    [
        ("weibull", "rrx"),
        *(pytest.param("weibull", name, marks=SLOW) for name in ("rry", "percentile")),
        pytest.param("loglogistic", "rry", marks=SLOW),
    ],
)
def test_regressions_with_a_shared_shape_are_parallel_lines(family, name):
    study = study_of(f'{SHARED.replace("weibull", family)}[[method]]\nname = "{name}"')
    samples, found = draw(study, 2), results(study, 2)["estimate"]
    group, n = np.repeat([0, 1], [12, 17]), np.repeat([12, 17], [12, 17])
    i, dummies = np.r_[1:13, 1:18], np.eye(2)[group]
    p = i / (n + 1) if name == "percentile" else (i - 0.3) / (n + 0.4)
    z = np.log(-np.log1p(-p) if family == "weibull" else p / (1 - p))
    for x, estimate in zip(samples.time, found.to_numpy(), strict=True):
        if name == "rrx":
            sigma, *mu = np.linalg.lstsq(np.c_[z, dummies], np.log(x))[0]
            expected = [1 / sigma, *np.exp(mu)]
        elif name == "rry":
            shape, *offsets = np.linalg.lstsq(np.c_[np.log(x), dummies], z)[0]
            expected = [shape, *np.exp(-np.array(offsets) / shape)]
        else:

            def negative(shape, *scales, x=x):
                return -np.sum((x - dummies @ scales * np.exp(z / shape)) ** 2)

            expected = maximise(negative, [2, 1, 3])[0]
        assert_allclose(estimate, expected, 1e-5)


def test_a_stratum_with_no_failure_adds_nothing_and_rows_are_independent():
    idle = 'group.idle = { volts = 1, n = 5, censoring = "type1", time = 1e-3 }\n'
    method = '[[method]]\nname = "kolmogorov"'
    alone, beside = (study_of(CONSTANT + more + method) for more in ("", idle))
    samples = draw(beside, 3)
    estimator = distance(beside.methods[0][0].setting, "kolmogorov")
    found = estimator(samples).values
    fewer = replace(samples.select(slice(29)), strata=samples.strata[:2])
    expected = distance(alone.methods[0][0].setting, "kolmogorov")(fewer).values
    for name in ("shape", "a", "b"):
        assert np.isfinite(found[name]).all()
        assert_allclose(found[name], expected[name], 1e-5)
        assert estimator(samples.take(slice(1, 2))).values[name] == found[name][1]


def test_groups_that_share_nothing_are_fitted_apart():
    apart = SHARED.replace("shape = 2\n", "").replace("{ scale", "{ shape = 2, scale")
    methods = (
        '[[method]]\nname = "kolmogorov"\n'
        '[[method]]\nname = "formula"\nminimise = "max(abs(F - (i - 0.5)/n))"\n'
        '[[method]]\nname = "formula"\nlabel = "half"\n'
        'estimates = { a_scale = "kolmogorov(a_scale) / 2" }\n'
        '[[method]]\nname = "formula"\nlabel = "each"\n'
        'estimates = { shape = "kolmogorov(shape)", scale = "x(n)" }\n'
    )
    study = study_of(apart + methods)
    built_in, typed, half, each = (results(study, 2, method)["estimate"] for method in range(4))
    assert_allclose(typed, built_in, 1e-6)
    assert_allclose(half.a_scale, built_in.a_scale / 2)
    assert_allclose(each.b_shape, built_in.b_shape)
    assert_allclose(each.b_scale, draw(study, 2).time[:, -1])


def test_refusals():
    drawn = (
        '[sample]\nn = 9\ncovariates = { volts = { family = "lognormal", mu = 3, sigma = 1 } }\n'
    )
    for text, name, message in (
        (SHARED, "moments", "share no parameter"),
        (STRESS + drawn, "ls", "covariates of its own"),
    ):
        with pytest.raises(InputError, match=message):
            study_of(f'{text}[[method]]\nname = "{name}"')
