"""Models of several populations: maximum likelihood, Wald and profile limits, and Bayes."""

from dataclasses import replace

import numpy as np
import pytest
from audit import judges, test_posteriors, test_profiles
from audit.cases import Run, design
from audit.populations import MODELS, CausesUnderSteps, RatesUnderSteps

pytestmark = pytest.mark.slow
AREA = "several populations"
FAMILIES = ["weibull", "loglogistic", "gamma", "inverse_weibull", "exponentiated_exponential"]


STEPPED = ("none", "type1", "type2", "random", "progressive_hybrid")


def cases_of(name, count, families, models=MODELS, **levels):
    return [
        model(case)
        for model, schemes in models.items()
        for own in design((name, model.__name__), count, families, schemes, **levels).values()
        for case in own
    ]


def each(*designs):
    return pytest.mark.parametrize("case", [case for own in designs for case in own], ids=str)


@each(
    cases_of("mle", 1, FAMILIES),
    cases_of("mle", 2, FAMILIES[:2], {CausesUnderSteps: STEPPED}, sizes=(30, 50, 100, 200)),
    cases_of("mle", 2, FAMILIES[:1], {RatesUnderSteps: STEPPED}),
)
def test_mle(ledger, case):
    for data, result in Run(case, [{"name": "mle"}], 8, {"g": case.typed}):
        if result.status != "no_failures":
            judges.mle(ledger, AREA, case, data, result, {"g": case.estimand})
            continue
        # The population with no failure is put where it adds nothing, and the rest must be best.
        absent = {
            n: {"scale": 1e200, "log scale": 200.0}.get(role, 1.0) for n, role in case.roles.items()
        }
        filled = absent | {n: v for n, v in result["estimate"].items() if not np.isnan(v)}
        result = replace(result, columns={"estimate": filled})
        judges.optimum(ledger, AREA, case, case.likelihood(data), case.space(data), result)


@each(
    cases_of("profile", 1, FAMILIES[:2], sizes=(12, 20, 50)),
    cases_of("profile", 2, FAMILIES[:1], {RatesUnderSteps: STEPPED}, sizes=(30, 100)),
)
def test_profile_limits(ledger, case):
    for data, result in Run(case, test_profiles.ENTRIES, 1):
        if result.status != "no_failures":
            test_profiles.judge(ledger, AREA, case, data, result)
        else:
            ledger.failed(AREA, result.where)


@each(cases_of("bayes", 1, FAMILIES[:1], MODELS | {RatesUnderSteps: STEPPED}, sizes=(5, 8)))
def test_bayes(ledger, case):
    test_posteriors.audit_posterior(ledger, AREA, case, 1)
