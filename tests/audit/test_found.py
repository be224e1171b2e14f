"""Faults that the audit has found, each on a case of its own, whatever the design's seed."""

import numpy as np
import pytest
from audit import criteria, judges, test_profiles
from audit.cases import Case, Run
from audit.laws import LAWS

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
