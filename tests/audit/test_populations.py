"""Models of several populations: maximum likelihood, Wald and profile limits, and Bayes."""

from dataclasses import replace

import numpy as np
import pytest
from audit import judges, test_posteriors, test_profiles
from audit.cases import Run, design
from audit.populations import MODELS

pytestmark = pytest.mark.slow
AREA = "several populations"
FAMILIES = ["weibull", "loglogistic", "gamma", "inverse_weibull", "exponentiated_exponential"]


def each(name, count, families, **levels):
    cases = [
        model(case)
        for model, schemes in MODELS.items()
        for own in design((name, model.__name__), count, families, schemes, **levels).values()
        for case in own
    ]
    return pytest.mark.parametrize("case", cases, ids=str)


@each("mle", 1, FAMILIES)
def test_mle(ledger, case):
    for data, result in Run(case, [{"name": "mle"}], 8, {"g": case.typed}):
        if result.status != "no_failures":
            judges.mle(ledger, AREA, case, data, result, {"g": case.estimand})
            continue
        # The population with no failure is put where it adds nothing, and the rest must be best.
        absent = {n: 1e200 if role == "scale" else 1.0 for n, role in case.roles.items()}
        filled = absent | {n: v for n, v in result["estimate"].items() if not np.isnan(v)}
        result = replace(result, columns={"estimate": filled})
        judges.optimum(ledger, AREA, case, case.likelihood(data), case.space(data), result)


@each("profile", 1, FAMILIES[:2], sizes=(12, 20, 50))
def test_profile_limits(ledger, case):
    for data, result in Run(case, test_profiles.ENTRIES, 1):
        if result.status != "no_failures":
            test_profiles.judge(ledger, AREA, case, data, result)
        else:
            ledger.failed(AREA, result.where)


@each("bayes", 1, FAMILIES[:1], sizes=(5, 8))
def test_bayes(ledger, case):
    test_posteriors.audit_posterior(ledger, AREA, case, 1)
