"""The audit itself: it leaves nothing out, and it catches results that were made wrong."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from audit import cases, criteria, judges, test_likelihood, test_posteriors, test_profiles
from audit.cases import Case, Run
from audit.laws import LAWS, TYPED
from audit.ledger import Ledger

from mcstudy.families.catalogue import BUILT_IN
from mcstudy.families.transforms.generators import GENERATORS
from mcstudy.methods.bias.correction import KINDS
from mcstudy.methods.catalogue import METHODS
from mcstudy.methods.point import INTERVALS
from mcstudy.sampling.schemes.catalogue import SCHEMES

DESIGN = [case for own in test_likelihood.CASES.values() for case in own]
MODULES = [
    import_module(f"audit.{path.stem}")
    for path in Path(__file__).parent.glob("test_*.py")
    if path.stem != "test_audit"
]
ENTRIES = [entry for module in MODULES for entry in getattr(module, "ENTRIES", ())]
WEIBULL = Case(LAWS["weibull"], "type2", 20, 0.3, 1e3, (1.5, 2e3))


def test_every_family_and_generator_is_audited():
    names = {case.law.name for case in DESIGN}
    assert set(BUILT_IN) - names == set()
    assert [
        g for g in GENERATORS if not {f"{g}_{b}" for b in BUILT_IN} & names - set(BUILT_IN)
    ] == []
    assert len({law.name for law in TYPED} & names) >= 12


def test_every_scheme_size_share_and_unit_is_audited():
    assert set(SCHEMES) - {case.study["sample"]["censoring"] for case in DESIGN} == set()
    for factor, levels in (("n", cases.SIZES), ("share", cases.SHARES), ("unit", cases.UNITS)):
        assert {getattr(case, factor) for case in DESIGN} == set(levels)


def test_every_method_interval_and_correction_is_audited():
    assert set(METHODS) - {entry["name"] for entry in ENTRIES} == set()
    assert set(INTERVALS) - {entry.get("interval") for entry in ENTRIES} == {"none"}
    assert set(KINDS) - {entry.get("bias_correction") for entry in ENTRIES} == {"none"}


def moved(result, column, factor):
    own = result[column] | {"shape": result[column]["shape"] * factor}
    return replace(result, columns=result.columns | {column: own})


def verdicts(judge, *results):
    ledgers = [Ledger() for _ in results]
    for ledger, result in zip(ledgers, results, strict=True):
        judge(ledger, result)
    return [[column for column, lines in own.notes.items() if lines] for own in ledgers]


def test_a_wrong_estimate_error_or_limit_is_caught_and_so_is_a_false_failure():
    ((data, result),) = Run(WEIBULL, [{"name": "mle"}], 1)
    spoilt = [
        moved(result, *change) for change in (("estimate", 1.01), ("se", 1.02), ("upper", 1.02))
    ]
    found = verdicts(
        lambda ledger, one: judges.mle(ledger, "", WEIBULL, data, one),
        result,
        *spoilt,
        replace(result, status="no_maximum"),
    )
    assert found == [[], ["wrong"], ["wrong"], ["wrong"], ["false failures"]]


def test_one_wrong_result_among_many_fails_its_test():
    ledger = Ledger()
    ledger.counted("", 1000)
    ledger.close()
    ledger.kept("", "here", "", "it is off")
    with pytest.raises(AssertionError, match="here: it is off"):
        ledger.close()


@pytest.mark.slow
def test_a_peak_below_a_ridge_is_caught_if_it_is_called_ok():
    case = Case(LAWS["exponentiated_weibull"], "none", 12, 0.1, 1.0, (1.0, 1.5, 2.0))
    data, result = next(
        pair for pair in Run(case, [{"name": "mle"}], 40) if pair[1].status == "local_maximum"
    )
    found = verdicts(
        lambda ledger, one: judges.mle(ledger, "", case, data, one),
        result,
        replace(result, status="ok"),
    )
    assert found == [[], ["wrong"]]


@pytest.mark.slow
def test_a_wrong_distance_profile_or_posterior_is_caught():
    entries = [
        {"name": "ad"},
        *test_profiles.ENTRIES,
        {"name": "bayes", "prior": test_posteriors.prior_table(WEIBULL)},
    ]
    ((data, distance, profile, bayes),) = Run(WEIBULL, entries, 1, {"B10": "quantile(0.1)"})
    objective, space = criteria.distance("ad", WEIBULL, data), WEIBULL.space(data)
    assert verdicts(
        lambda ledger, one: judges.optimum(ledger, "", WEIBULL, objective, space, one),
        distance,
        moved(distance, "estimate", 1.01),
    ) == [[], ["wrong"]]
    assert verdicts(
        lambda ledger, one: test_profiles.judge(ledger, "", WEIBULL, data, one),
        profile,
        *(moved(profile, "upper", factor) for factor in (0.995, 1.005, np.inf)),
    ) == [[], ["wrong"], ["wrong"], ["wrong"]]
    posterior = test_posteriors.summed(WEIBULL, data, test_posteriors.dense.LATTICES)
    results = bayes, moved(bayes, "estimate", 1.01), moved(bayes, "lower", 0.99)
    assert [
        len(test_posteriors.faults(WEIBULL, one, "squared", posterior, {})) for one in results
    ] == [0, 1, 1]
