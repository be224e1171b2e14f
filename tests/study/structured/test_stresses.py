import numpy as np
import pytest
from scipy import stats
from structured import (
    assert_mean,
    assert_same_mean,
    draw,
    maximise,
    results,
    study_of,
    truths,
    units,
    weibull_terms,
)

from mcstudy.errors import InputError

POWER = """
estimands = ["shape", "a", "b", { B10 = "quantile(0.1, volts = 20)" }, "scale(volts = 20)"]
[model]
family = "weibull"
shape = 1.5
coefficients = { a = 12, b = -3 }
scale = "exp(a + b*log(volts))"
[sample]
"""
LEVELS = "group.low = { volts = 28, n = 20 }\ngroup.high = { volts = 36, n = 10 }\n"
STEPS = "n = 30\nsteps = { times = [5, 8], volts = [26, 30, 36] }\n"


def fitted_by_scipy(data, terms):
    """With the log scale at 30 volts in place of a, which SciPy's search needs."""
    failed, count = (data.kind == "exact").values, data["count"].values

    def log_likelihood(log_shape, middle, b):
        return count @ terms(
            data, failed, np.exp(log_shape), lambda v: np.exp(middle) * (v / 30) ** b
        )

    log_shape, middle, b = maximise(log_likelihood, [0.4, 1.8, -3])[0]
    shape, a = np.exp(log_shape), middle - b * np.log(30)
    scale = np.exp(a) * 20**b
    return [shape, a, b, scale * (-np.log(0.9)) ** (1 / shape), scale]


def constant(data, failed, shape, scale):
    return weibull_terms(data.time.values, failed, shape, scale(data.volts.values))


def cumulative_exposure(data, failed, shape, scale):
    time, changes = data.time.values, data.filter(like="#change").values[0]
    scales = scale(np.array([26, 30, 36]))
    spent = np.diff(np.minimum(time[:, None], [0, *changes, np.inf]), axis=1)
    exposure, now = spent @ (1 / scales), scales[np.searchsorted(changes, time)]
    return failed * np.log(shape * exposure ** (shape - 1) / now) - exposure**shape


@pytest.mark.parametrize(
    ("sample", "terms"),
    [
        (LEVELS + 'censoring = "type1"\ntime = 7', constant),
        (LEVELS + 'joint = true\ncensoring = "type2"\nfailures = 22', constant),
        ('n = 30\ncovariates.volts = { family = "lognormal", mu = 3.4, sigma = 0.1 }', constant),
        (STEPS.replace("30\n", "90\n"), cumulative_exposure),
        (
            STEPS.replace("30\n", "90\n").replace("times = [5, 8]", "failures = [25, 55]"),
            cumulative_exposure,
        ),
    ],
)
def test_a_life_stress_relation_is_fitted_as_scipy_fits_it(sample, terms):
    study = study_of(POWER + sample)
    samples, found = draw(study, 200), results(study, 200)
    assert (found["status"] == "ok").mean() > 0.99
    for row in range(2):
        expected = fitted_by_scipy(units(study, samples, row), terms)
        np.testing.assert_allclose(found["estimate"].iloc[row], expected, rtol=2e-4)


@pytest.mark.parametrize(
    ("coefficients", "formula"),
    [
        ("a = -16, b = 9500", "exp(a + b/kelvin)"),
        ("A = 1e-7, E = 0.82", "A * exp(E / (8.617e-5 * kelvin))"),
        ("A = 4e-5, E = 9500", "A / kelvin * exp(E / kelvin)"),
        ("c = 560, p = 22", "(c / kelvin)^p"),
        ("a = -16, b = 9500", "100 + exp(a + b/kelvin)"),
        ("a = 23000, b = -50", "a + b*kelvin"),
        ("a = 1e-2, b = -2.1e-5", "1 / (a + b*kelvin)"),
    ],
)
def test_two_levels_get_their_own_scales_whatever_the_formula(coefficients, formula):
    study = study_of(f"""
    estimands = ["scale(kelvin = 393)", "scale(kelvin = 433)", "shape"]
    [model]
    family = "weibull"
    shape = 2
    coefficients = {{ {coefficients} }}
    scale = "{formula}"
    [sample]
    n = 25
    group = {{ warm.kelvin = 393, hot.kelvin = 433 }}
    """)
    found, time = results(study, 100), draw(study, 100).time
    assert set(found["status"]) == {"ok"}
    shape = found["estimate"]["shape"].values[:, None]
    for column, own in enumerate(np.split(time, 2, axis=1)):
        expected = (own**shape).mean(axis=1) ** (1 / shape[:, 0])
        np.testing.assert_allclose(found["estimate"].values[:, column], expected, rtol=1e-6)


def test_several_stresses_and_a_shape_that_varies_have_honest_intervals():
    study = study_of("""
    [model]
    family = "lognormal"
    coefficients = { a = -5, b = 6000, c = -1.5, d = -0.7, g = 0.1 }
    mu = "a + b/kelvin + c*log(volts)"
    sigma = "exp(d + g*volts)"
    [sample]
    n = 150
    censoring = "random"
    censored = 0.2
    covariates.kelvin = { family = "normal", mu = 400, sigma = 20 }
    group = { low.volts = 2, high.volts = 5 }
    """)
    found = results(study, 400)
    assert set(found["status"]) == {"ok"}
    assert_mean(1 - draw(study, 400).failed / 300, 0.2)
    for name, truth in truths(study).items():
        assert_mean((found["lower"][name] < truth) & (truth < found["upper"][name]), 0.95)


def stepped_lifetimes(rng, n, counts):
    """The physical test, with the stress raised at times or at these failures."""
    left, now, times = np.sort(rng.weibull(1.5, n)), 0.0, []
    for step, volts in enumerate([26, 30, 36]):
        scale = np.exp(12) / volts**3
        span = [5, 3, np.inf][step]
        if counts:
            span = left[[*counts, n][step] - len(times) - 1] * scale
        ending = left * scale <= span
        times += list(now + left[ending] * scale)
        left, now = left[~ending] - span / scale, now + span
    return times


@pytest.mark.parametrize("counts", [None, [8, 20]])
def test_step_stress_is_the_physical_test(counts):
    sample = STEPS.replace("times = [5, 8]", f"failures = {counts}") if counts else STEPS
    samples, rng = draw(study_of(POWER + sample), 2000), np.random.default_rng(2)
    naive = np.array([stepped_lifetimes(rng, 30, counts) for _ in range(2000)])
    for rank in (4, 12, 22, 29):
        assert_same_mean(samples.time[:, rank], naive[:, rank])
    if counts:
        np.testing.assert_array_equal(samples.columns["#change#2"][:, 0], samples.time[:, 19])


def test_the_tampered_random_variable():
    study = study_of("""
    [model]
    family = "gamma"
    shape = 2
    scale = 1
    coefficients = { beta = 3 }
    acceleration = "beta^z"
    [sample]
    n = 100
    steps = { times = [1.5], z = [0, 1] }
    """)
    time, found = draw(study, 100).time, results(study, 100)
    untampered = np.where(time > 1.5, 1.5 + 3 * (time - 1.5), time)
    assert stats.kstest(untampered.ravel(), stats.gamma(2).cdf).pvalue > 1e-3
    assert set(found["status"]) == {"ok"}

    def log_likelihood(*logs):
        shape, scale, beta = np.exp(logs)
        age = np.where(time[0] > 1.5, 1.5 + beta * (time[0] - 1.5), time[0])
        return (stats.gamma.logpdf(age, shape, 0, scale) + (time[0] > 1.5) * np.log(beta)).sum()

    expected = np.exp(maximise(log_likelihood, [0.7, 0, 1])[0])
    np.testing.assert_allclose(found["estimate"].iloc[0], expected, rtol=1e-4)


def test_a_partially_accelerated_test_at_constant_stress():
    study = study_of("""
    [model]
    family = "exponential"
    scale = 5
    coefficients = { beta = 3 }
    group.use = {}
    group.stressed = { acceleration = "beta" }
    [sample]
    n = 10
    """)
    use, stressed = draw(study, 50).time.reshape(50, 2, 10).mean(axis=2).T
    np.testing.assert_allclose(results(study, 50)["estimate"].T, [use, use / stressed], rtol=1e-7)


def test_a_stress_that_changes_the_shape_keeps_the_cumulative_hazard():
    study = study_of("""
    [model]
    family = "weibull"
    coefficients = { c = 1, d = 2 }
    shape = "c * d^z"
    scale = 2
    [sample]
    n = 200
    steps = { times = [1], z = [0, 1] }
    """)
    time = draw(study, 50).time
    hazard = np.where(time > 1, ((time - 1 + 2 * np.sqrt(0.5)) / 2) ** 2, time / 2)
    assert stats.kstest(hazard.ravel(), stats.expon.cdf).pvalue > 1e-3
    found = results(study, 200)
    for name, truth in truths(study).items():
        assert_mean((found["lower"][name] < truth) & (truth < found["upper"][name]), 0.95)


def test_competing_risks_under_step_stress_and_progressive_hybrid_censoring():
    study = study_of("""
    estimands = ["first_scale(z=0)", "first_scale(z=1)", "second_scale(z=1)", "prob(first, z=0)"]
    [model]
    family = "exponential"
    scale = "exp(a + b*z)"
    cause.first.coefficients = { a = 1.5, b = -1 }
    cause.second.coefficients = { a = 2, b = -2 }
    [sample]
    censoring = "progressive_hybrid"
    removals = "10, 0*88, 10"
    time = 3.5
    steps = { times = [2], z = [0, 1] }
    """)
    samples, found = draw(study, 100), results(study, 100)
    assert set(found["status"]) == {"ok"}
    time, leaving = samples.time, samples.failures + samples.withdrawn
    before, after = (
        (leaving * t).sum(axis=1) for t in (np.minimum(time, 2), np.maximum(time - 2, 0))
    )
    first, second = samples.counts[:, 2], samples.counts[:, 3]
    early = [(cause * (time <= 2)).sum(axis=1) for cause in (first, second)]
    late = [(cause * (time > 2)).sum(axis=1) for cause in (first, second)]
    expected = [before / early[0], after / late[0], after / late[1], early[0] / sum(early)]
    np.testing.assert_allclose(found["estimate"].T, expected, rtol=1e-6)


def test_a_step_with_no_failure_has_no_maximum():
    model = POWER.replace('"weibull"\nshape = 1.5', '"exponential"').replace('"shape", ', "")
    study = study_of(model + "n = 8\nsteps = { times = [1], volts = [26, 36] }")
    empty = draw(study, 60).time[:, 0] > 1
    assert empty.any()
    assert list(results(study, 60)["status"]) == ["no_maximum" if e else "ok" for e in empty]


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ("n = 20\nvolts = 30", "cannot identify a and b: it has 1 level of volts"),
        (STEPS + 'censoring = "type1"\ntime = 4', "cannot identify a and b.*reaches each step"),
        ("n = 20", "use volts, which is no coefficient"),
        (LEVELS.replace("28", "-28"), "group.low.*at volts = -28"),
        (STEPS.replace("[5, 8]", "[5]"), "3 levels but the times make 2 steps"),
        (STEPS.replace("[5, 8]", "[8, 5]"), "ascending"),
        (STEPS + "volts = 3", "two ways"),
    ],
)
def test_a_design_that_cannot_work_is_refused(sample, message):
    with pytest.raises(InputError, match=message):
        study_of(POWER + sample)


def test_an_estimand_must_say_at_which_stress():
    with pytest.raises(InputError, match="depends on volts: say at which"):
        study_of(POWER.replace(", volts = 20)", ")") + LEVELS)


def test_lists_of_lists_vary_the_steps():
    study = study_of(POWER + STEPS.replace("[5, 8]", "[[5, 8], [4, 6]]"))
    assert [cell.factors["change_times"] for cell in study.cells] == ["5, 8", "4, 6"]
