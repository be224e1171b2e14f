"""Faults that the audit has found, each on a case of its own, whatever the design's seed."""

import numpy as np
import pytest
from audit import criteria, curves, judges, test_profiles
from audit.cases import Case, Run
from audit.laws import LAWS
from methods.harness import observed
from scipy import special

pytestmark = pytest.mark.slow


def statuses(run):
    return {result.status for _, result in run}


@pytest.mark.parametrize("theta", [2e-9, 5e-7])
@pytest.mark.parametrize("name", ["cvm", "lad"])
def test_a_distance_finds_a_parameter_far_from_1(name, theta):
    case = Case(LAWS["lindley"], "none", 8, 0.1, 1 / theta, (theta,))
    assert statuses(Run(case, [{"name": name}], 20)) == {"ok"}


@pytest.mark.parametrize(("family", "truth"), [("typed_pareto", (2, 3)), ("exponential2", (1, 2))])
def test_lower_records_that_crowd_against_a_threshold_are_fitted(ledger, family, truth):
    class Plain(Case):
        @property
        def study(self):
            return super().study | {"sample": {"censoring": "records", "kind": "lower", "n": 14}}

    case = Plain(LAWS[family], "records lower", 14, 0.1, 1.0, truth)
    run = Run(case, [{"name": "mle"}], 30)
    assert statuses(run) == {"ok"}
    for data, result in run:
        judges.mle(ledger, "mle and Wald", case, data, result)


def test_a_distance_keeps_the_digits_of_a_compound_cdf(ledger):
    case = Case(LAWS["iw_poisson"], "none", 5, 0.1, 1.0, (1.11, 3.12, 1.63))
    for data, result in Run(case, [{"name": "ad2l"}], 1):
        objective = criteria.distance("ad2l", case, data)
        judges.optimum(ledger, "other estimators", case, objective, case.space(data), result)


def test_two_peaks_that_the_scan_cannot_tell_apart_are_both_climbed(ledger):
    case = Case(LAWS["iw_binomial"], "progressive", 100, 0.7, 1e-3, (7.63e-09, 2.76, 0.872))
    for data, result in Run(case, [{"name": "mle"}], 1):
        judges.mle(ledger, "mle and Wald", case, data, result)


def test_a_profile_that_runs_into_a_singularity_has_no_limit_there(ledger):
    case = Case(LAWS["generalised_pareto"], "none", 15, 0.1, 1.0, (-0.3, 2.0))
    run = Run(case, test_profiles.ENTRIES, 8, {"B10": "quantile(0.1)"})
    for data, result in run:
        assert not -np.inf < result["lower"]["shape"] < -1
        test_profiles.judge(ledger, "profile limits", case, data, result)


def test_an_integral_survives_a_typed_density_that_fails_far_out():
    case = Case(LAWS["typed_wald"], "none", 30, 0.1, 1e6, (3e6, 6e8))
    for _, result in Run(case, [{"name": "mle"}], 40, {"v": "variance"}):
        mu, shape, variance = result["estimate"].values()
        assert variance == pytest.approx(mu**3 / shape, 1e-6) and np.isfinite(result["se"]["v"])


def test_an_hpd_limit_in_a_steep_tail_is_not_taken_for_the_end_of_the_range():
    """The mean's posterior has so long an upper tail that the interval leaves 4e-5 below it."""
    x = np.array([0.665, 1.062, 1.859, 2.174, 2.813, 4.166])
    found = observed(x, x, "inverse_gaussian").fit(
        "bayes", ["mu"], prior="jeffreys", interval="hpd"
    )
    u, v = np.arange(-3, 52, 0.01), np.linspace(-5, 7, 120)[:, None]
    f, s, _ = curves.inverse_gaussian(x, np.exp(u)[:, None], np.exp(v)[..., None])
    mass = special.softmax(np.nan_to_num((f + s).sum(-1) + (v - u) / 2, nan=-np.inf)).sum(axis=0)
    below = np.linspace(1e-6, 1e-3, 1000)
    lower, upper = np.exp(np.interp([below, below + 0.95], mass.cumsum() - mass / 2, u))
    best = (upper - lower).argmin()
    within = 0.005 if found.status == ["ok"] else 0.05
    assert found.lower[0, 0] == pytest.approx(lower[best], within)
    assert found.upper[0, 0] == pytest.approx(upper[best], 0.005)
