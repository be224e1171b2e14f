"""First-failure censoring and late entry, on a joint test and with drawn covariates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from structured import assert_mean, assert_same_mean, draw, maximise, results, study_of, units
from structured import weibull_terms as terms

from mcstudy.errors import InputError
from mcstudy.methods.estimators.strata import strata
from mcstudy.sampling.nonparametric import survival_steps

GROUPS = """
model = { family = "exponential", group = { a.scale = 1, b.scale = 3 } }
[sample]
joint = true
group = { a.n = 6, b.n = 8 }
"""
DRAWN = """
model = { family = "weibull", shape = 2, coefficients = { a = 1, b = -1 }, scale = "exp(a + b*z)" }
[sample]
covariates.z = { family = "exponential", scale = 0.5 }
"""
REMOVALS = [4, 0, 3, 0, 0, 0, 0]
FIRST_FAILURE = f'censoring = "first_failure"\ngroup_size = 3\nremovals = "{str(REMOVALS)[1:-1]}"\n'
ENTRY = 'entry = { family = "exponential", scale = 1 }\ncensoring = "type1"\n'


def first_failure_test(rng, lives, labels):
    """The sum of the failed units' labels, the last failure, and the total time on test."""
    sets = [min(zip(*own, strict=True)) for own in zip(lives, labels, strict=True)]
    seen = exposure = 0
    for removed in REMOVALS:
        sets.sort()
        now, label = sets.pop(0)
        seen, exposure = seen + label, exposure + 3 * (1 + removed) * now
        sets = [sets[k] for k in rng.permutation(len(sets))[removed:]]
    return seen, now, exposure


@pytest.mark.parametrize("text", [GROUPS, DRAWN], ids=["joint", "drawn"])
def test_first_failures_are_those_of_the_physical_test(text):
    study, rng, naive = study_of(text + FIRST_FAILURE), np.random.default_rng(1), []
    samples = draw(study, 2000)
    for _ in range(2000):
        if text is GROUPS:
            z = np.repeat([0, 1], [18, 24]).reshape(14, 3)
            lives = rng.exponential(1 + 2 * z)
        else:
            z = rng.exponential(0.5, (14, 3))
            lives = np.exp(1 - z) * rng.weibull(2, z.shape)
        naive.append(first_failure_test(rng, lives, z))
    labels = samples.columns.get("z", np.arange(42) >= 18)
    assert (samples.units == 42).all() and (samples.failed == 7).all()
    own = (samples.failures * labels).sum(1), samples.time.max(1), samples.time.sum(1)
    for ours, theirs in zip(own, np.transpose(naive), strict=True):
        assert_same_mean(ours, theirs)
    assert study.cells[0].values["n"] == 14


def test_late_entry_with_drawn_covariates_is_the_physical_one_and_fits_as_scipy_does():
    study, rng = study_of(f"{DRAWN}{ENTRY}n = 40\ntime = 1"), np.random.default_rng(2)
    samples = draw(study, 500)
    z, age = rng.exponential([[0.5], [1]], (2, 20_000))
    surviving = np.exp((age**2 - (age + 1) ** 2) / np.exp(1 - z) ** 2)
    for label, theirs in ((1, 1), (samples.columns["z"], z), (samples.time, age + 1)):
        assert_same_mean((samples.withdrawn * label).sum(axis=1) / 40, surviving * theirs)
    data = units(study, samples, 0)
    sign, failed = np.where(data.kind == "entry", -1, 1), (data.kind == "exact").to_numpy()
    time, z = data.time.to_numpy(), data.z.to_numpy()
    assert_allclose(np.sort(z[sign < 0]), np.sort(z[sign > 0]))
    expected = maximise(
        lambda k, a, b: sign @ terms(time, failed, k, np.exp(a + b * z)), [2, 1, -1]
    )
    assert_allclose(results(study, 1)["estimate"].iloc[0], expected[0], 1e-5)


@pytest.mark.parametrize("censoring", ["type1", "random"])
@pytest.mark.parametrize("text", [GROUPS, DRAWN + "n = 14\n"], ids=["joint", "drawn"])
def test_the_censored_share_is_of_the_units_that_entered(text, censoring):
    study = study_of(f"{text}{ENTRY.replace('type1', censoring)}censored = 0.3")
    assert_mean(1 - draw(study, 10_000).failed / 14, 0.3)


@pytest.mark.parametrize(
    "keys", ['"progressive"\nremovals = "6, 0*7"', '"double"\nskipped = 4\nfailures = 9']
)
def test_ranks_on_a_joint_test_count_every_unit_at_risk(keys):
    study = study_of(f"{GROUPS}censoring = {keys}")
    samples = draw(study, 30)
    own = strata(study.cells[0].model, samples)[0][1]
    found = survival_steps(own)[1]
    for row in range(30):
        data = units(study, samples, row).query("stratum == 0")
        seen = data.query("kind != 'unseen'")
        at_risk = [(seen.time >= t).sum() for t in np.sort(seen.query("kind == 'exact'").time)]
        expected = len(seen) / 6 * np.cumprod(1 - 1 / np.array(at_risk))
        assert_allclose(found[row, own.failures[row] > 0], expected)
        assert np.broadcast_to(own.unseen, (30, 1))[row] == 6 - len(seen)


@pytest.mark.parametrize("keys", ['"records"\nn = 5', '"ranked_set"\nset_size = 3'])
def test_records_and_ranked_sets_need_one_law(keys):
    with pytest.raises(InputError, match="compare units of one law"):
        study_of(f"{DRAWN}censoring = {keys}")
