import numpy as np
import pytest
from scipy import integrate, stats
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

SHARED = """
estimands = ["shape", "stress_scale", "strength_scale", { R = "prob(stress < strength)" }]
[model]
family = "weibull"
shape = 2
group.stress = { scale = UNIT }
group.strength = { scale = "1.5 * UNIT" }
[sample]
group.stress = { n = 20 }
group.strength = { n = 30, censoring = "type2", failures = 25 }
"""
EXPONENTIAL = """
estimands = { R = "prob(stress < strength)", ratio = "strength_mean / mean(stress)" }
[model]
family = "exponential"
group.stress = { scale = 1 }
group.strength = { scale = 3 }
"""


@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e9])
def test_a_shared_shape_is_fitted_as_scipy_fits_it(unit):
    study = study_of(SHARED.replace("UNIT", str(unit)))
    samples, found = draw(study, 200), results(study, 200)
    assert set(found["status"]) == {"ok"}
    for row in range(2):
        data = units(study, samples, row)
        time, failed = data.time.values / unit, (data.kind == "exact").values
        count, stratum = data["count"].values, data.stratum.values

        def log_likelihood(*logs, time=time, failed=failed, count=count, stratum=stratum):
            return count @ weibull_terms(time, failed, np.exp(logs[0]), np.exp(logs[1:])[stratum])

        shape, a, b = np.exp(maximise(log_likelihood, [0, 0, 0])[0])
        expected = [shape, a * unit, b * unit, b**shape / (a**shape + b**shape)]
        np.testing.assert_allclose(found["estimate"].iloc[row], expected, rtol=1e-5)


def test_the_exponential_stress_strength_estimate_has_its_f_law():
    sample = '[sample]\ncensoring = "type2"\nn = 12\ngroup.stress.failures = 5\n'
    study = study_of(EXPONENTIAL + sample + "group.strength.failures = 8")
    found = results(study, 4000)["estimate"]
    assert truths(study) == pytest.approx({"R": 0.75, "ratio": 3})
    assert stats.kstest(found.R / (1 - found.R) / 3, stats.f(16, 10).cdf).pvalue > 1e-3


def test_probabilities_across_families_are_the_integrals():
    study = study_of("""
    [estimands]
    R = "prob(stress < strength)"
    same = "prob(strength > stress)"
    system = "prob(stress < strength, s = 2, k = 4)"
    closed = "prob(spare < strength, s = 2, k = 4)"
    between = "prob(stress < spare < strength)"
    gap = "strength_quantile(0.1) - median(stress)"
    overlap = "integral(sqrt(stress_pdf(x) * strength_pdf(x)))"
    [model]
    family = "weibull"
    shape = 2
    group.stress = { family = "lognormal", mu = 0, sigma = 0.5 }
    group.strength = { scale = 2 }
    group.spare = { scale = 1.5 }
    [sample]
    n = 60
    """)
    stress, strength, spare = stats.lognorm(0.5), *(stats.weibull_min(2, 0, s) for s in (2, 1.5))

    def area(f):
        return integrate.quad(f, 0, 30, limit=200)[0]

    reliability = area(lambda x: stress.pdf(x) * strength.sf(x))
    expected = {
        "R": reliability,
        "same": reliability,
        "system": area(lambda x: stress.pdf(x) * stats.binom.sf(1, 4, strength.sf(x))),
        "closed": area(lambda x: spare.pdf(x) * stats.binom.sf(1, 4, strength.sf(x))),
        "between": area(lambda x: stress.cdf(x) * spare.pdf(x) * strength.sf(x)),
        "gap": strength.ppf(0.1) - 1,
        "overlap": area(lambda x: np.sqrt(stress.pdf(x) * strength.pdf(x))),
    }
    assert truths(study) == pytest.approx(expected, rel=1e-7)
    found = results(study, 150)
    for name in ("R", "system", "gap"):
        spread = found["estimate"][name].std()
        assert found["se"][name].mean() == pytest.approx(spread, rel=4 / np.sqrt(2 * 150))


def joint_test(rng, removals, deadline):
    """The physical test: the failures of each group, and when it ended."""
    alive = [(t, g) for g, (n, s) in enumerate([(6, 1), (8, 3)]) for t in rng.exponential(s, n)]
    failures = [0, 0]
    for removed in removals:
        alive.sort()
        if alive[0][0] > deadline:
            return *failures, deadline
        now, group = alive.pop(0)
        failures[group] += 1
        alive = [alive[k] for k in rng.permutation(len(alive))[removed:]]
    return *failures, now


@pytest.mark.parametrize(
    ("keys", "removals", "deadline"),
    [
        ('censoring = "type2"\nfailures = 8', [0] * 7 + [6], np.inf),
        ('censoring = "progressive"\nremovals = "4, 0, 3, 0*4"', [4, 0, 3, 0, 0, 0, 0], np.inf),
        ('censoring = "hybrid"\nstop = "min(x(8), 1.2)"', [0] * 7 + [6], 1.2),
        ('censoring = "progressive_hybrid"\nremovals = "4, 0*5, 3"\ntime = 1', [4, *[0] * 5, 3], 1),
    ],
)
def test_a_joint_test_is_the_physical_one(keys, removals, deadline):
    sizes = "\njoint = true\ngroup.stress.n = 6\ngroup.strength.n = 8"
    samples = draw(study_of(f"{EXPONENTIAL}[sample]\n{keys}{sizes}"), 3000)
    rng = np.random.default_rng(1)
    naive = np.array([joint_test(rng, removals, deadline) for _ in range(3000)])
    assert (samples.units == 14).all()
    assert_same_mean(samples.failures[:, :6].sum(axis=1), naive[:, 0])
    assert_same_mean(samples.failures[:, 6:].sum(axis=1), naive[:, 1])
    assert_same_mean(samples.time.max(axis=1), naive[:, 2])


def test_a_joint_test_counts_its_censored_share_over_all_units():
    sample = '[sample]\njoint = true\ncensoring = "type1"\ncensored = 0.3\nn = 10'
    assert_mean(1 - draw(study_of(EXPONENTIAL + sample), 4000).failed / 20, 0.3)


def test_a_group_with_no_failure_leaves_the_other_usable():
    text = EXPONENTIAL.replace('{ R = "prob', '{ own = "stress_scale", R = "prob')
    study = study_of(text + '[sample]\njoint = true\ncensoring = "type2"\nfailures = 4\nn = 5')
    samples, found = draw(study, 200), results(study, 200)
    empty = samples.failures[:, 5:].sum(axis=1) == 0
    assert empty.any() and set(found["status"][empty]) == {"no_failures"}
    exposure = samples.time[:, :5].sum(axis=1)
    np.testing.assert_allclose(found["estimate"].own[empty], exposure[empty] / 4)
    assert found["estimate"].R[empty].isna().all()


@pytest.mark.parametrize("kind", ["lr", "wald"])
def test_the_test_that_groups_are_equal(kind):
    text = EXPONENTIAL.replace("scale = 3", "scale = [1, 3]") + "[sample]\nn = 15\n"
    study = study_of(text + f'[method]\nname = "test"\nkind = "{kind}"')
    for cell in range(2):
        time = draw(study, 300, cell).time
        a, b = time[:, :15].mean(axis=1), time[:, 15:].mean(axis=1)
        statistic = {
            "lr": 30 * np.log((a + b) ** 2 / (4 * a * b)),
            "wald": 15 * (a - b) ** 2 / (a**2 + b**2),
        }[kind]
        p_values = results(study, 300, cell=cell)["p_value"]["stress_scale = strength_scale"]
        np.testing.assert_allclose(p_values, stats.chi2(1).sf(statistic), atol=1e-4)


def test_any_estimator_serves_groups_that_share_nothing():
    text = SHARED.replace("UNIT", "1").replace("shape = 2\n", "").replace('"shape", ', "")
    text = text.replace("{ scale", "{ shape = 2, scale") + '[method]\nname = ["mps", "percentile"]'
    study = study_of(text)
    data = units(study, draw(study, 1), 0).query("stratum == 0").time.values

    def log_spacings(*logs):
        cdf = stats.weibull_min.cdf(data, np.exp(logs[0]), 0, np.exp(logs[1]))
        return np.log(np.diff([0, *cdf, 1])).sum()

    scale = np.exp(maximise(log_spacings, [0, 0])[0][1])
    assert results(study, 1)["estimate"].stress_scale[0] == pytest.approx(scale, rel=1e-5)
    assert set(results(study, 20, method=1)["status"]) == {"ok"}


@pytest.mark.parametrize(
    "method",
    [
        'name = "mle"\ninterval = "profile"',
        'name = "mle"\ninterval = "bootstrap"\nresamples = 200',
        'name = "bayes"\nprior = "gamma(1, 0.3)"',
    ],
)
def test_other_intervals_are_near_the_wald_one_in_a_large_sample(method):
    text = SHARED.replace("UNIT", "1").replace("= 20", "= 200").replace("= 30", "= 300")
    methods = f'[[method]]\nname = "mle"\n[[method]]\nlabel = "other"\n{method}'
    study = study_of(text.replace("= 25", "= 250") + methods)
    wald, other = results(study, 2), results(study, 2, method=1)
    for end in ("lower", "upper"):
        assert ((other[end] - wald[end]).abs() < 0.8 * wald["se"]).all(axis=None)


def test_a_replicate_does_not_depend_on_its_block():
    study = study_of(SHARED.replace("UNIT", "1"))
    whole, alone = study.compute(0, [0], 0, 20)[0], study.compute(0, [0], 13, 14)[0]
    np.testing.assert_array_equal(whole.columns["upper"][:, 13:14], alone.columns["upper"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("group.strength = { n", "group.strenght = { n", "strenght"),
        ("{ scale = 1 }", "{ }", "stress needs a value for scale"),
        ("{ scale = 1 }", "{ scale = -1 }", "stress_scale is -1 but must be positive"),
        ("{ scale = 1 }", "{ scale = 1, sigma = 2 }", "group.stress.*sigma"),
        ("prob(stress < strength)", "mean", "say which group"),
        ("prob(stress < strength)", "stress + 1", "no number"),
        ("prob(stress < strength)", "prob(stress < 2)", "write prob"),
        ("< strength)", "< strength, s = 3, k = 2)", "1 <= s <= k"),
        ("[sample]", "[sample]\njoint = true", "whole joint test"),
        ("[sample]", "[sample]\nmasked = 0.1", "the model has none"),
        ("[sample]", '[method]\nname = "umvue"\n[sample]', "umvue.*for one population"),
    ],
)
def test_mistakes_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        study_of(SHARED.replace("UNIT", "1").replace(old, new))
