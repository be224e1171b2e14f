"""Models of several populations: the estimators that rank failures, and the test of equality."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from audit import criteria, judges, search
from audit.cases import Run, design
from audit.populations import (
    Arrhenius,
    Causes,
    JointTest,
    OwnShapes,
    PowerLaw,
    SharedShape,
    StepStress,
    Tampered,
)
from scipy import special, stats

pytestmark = pytest.mark.slow
AREA = "several populations"
CENSORED = ("type1", "type2", "progressive", "hybrid1")
REGRESSIONS, COMPLETE = ("percentile", "rrx", "rry"), ("rad", "lad", "ad2l")
SMOOTH = ("mps", "ls", "wls", "cvm", "ad", *REGRESSIONS, *COMPLETE)
SERVED = {
    SharedShape: SMOOTH,
    JointTest: ("mps", "wls", "rry"),
    PowerLaw: ("ls", "ad", "percentile"),
    Arrhenius: ("mps", "rrx"),
    StepStress: ("mps", "ls", "ad"),
    Tampered: ("mps", "cvm"),
    OwnShapes: ("mps", "wls", "rry", "rad"),
    Causes: ("mps", "cvm", "ad"),
}


def weibulls(model, name, schemes=CENSORED, count=1):
    own = design((model.__name__, name), count, ["weibull"], schemes, (8, 12, 20, 50))["weibull"]
    return [model(replace(case, share=min(case.share, 0.7))) for case in own]


PAIRS = [
    (case, name)
    for model, names in SERVED.items()
    for name in names
    for case in weibulls(model, name, ("none",) if name in COMPLETE else CENSORED, 2)
]
# The lowest stress often ends with no failure.
PAIRS += [
    (Arrhenius(replace(case.base, n=8, share=0.7)), name)
    for name in ("mps", "rrx")
    for case in weibulls(Arrhenius, f"sparse {name}", ("type1",), 2)
]


def criterion(name, part, own, whole):
    if own.failing.any():
        form = criteria.regression if name in REGRESSIONS else criteria.distance
        return form(name, part, own, whole)
    # With no ranks, only the product of spacings has a term: that of the withdrawn units.
    return lambda *values: own.log_likelihood(part.at(*values)) if name == "mps" else 0


@pytest.mark.parametrize(("case", "name"), PAIRS, ids=str)
def test_criteria_add_up_over_populations(ledger, case, name):
    for data, result in Run(case, [{"name": name}], 4):
        if result.status == "no_failures":
            empty = not all(own.failing.any() for own, _ in case.parts(data))
            ledger.failed(AREA, result.where, "" if empty else "each population has failures")
            continue
        terms = [criterion(name, part, own, data) for own, part in case.parts(data)]
        objective, space = lambda *v, t=terms: sum(term(*v) for term in t), case.space(data)
        errors = [partial(judges.wald, case, objective, space, result)] * (name == "mps")
        enough = data.failing.sum() >= len(case.truth)
        if isinstance(case, OwnShapes):  # one failure cannot settle a group's two parameters
            enough = all(own.failing.sum() > 1 for own, _ in case.parts(data))
        judges.optimum(ledger, AREA, case, objective, space, result, *errors, least=enough)


@pytest.mark.parametrize("case", weibulls(OwnShapes, "closed", ("none",), 2), ids=str)
def test_closed_forms_serve_each_group(ledger, case):
    for data, menon, lmoments in Run(case, [{"name": "menon"}, {"name": "lmoments"}], 3):
        for group, (own, _) in zip("ab", case.parts(data), strict=True):
            x, names = own.time, (f"{group}_shape", f"{group}_scale")
            k = np.pi / np.sqrt(6) / np.log(x).std(ddof=1)
            expected = k, np.exp(np.log(x).mean() + np.euler_gamma / k)
            judges.values(ledger, AREA, menon, estimate=dict(zip(names, expected, strict=True)))
            spread = np.abs(x - x[:, None]).sum() / (2 * len(x) * (len(x) - 1))
            k = -1 / np.log2(1 - spread / x.mean())
            expected = k, x.mean() / special.gamma(1 + 1 / k)
            judges.values(ledger, AREA, lmoments, estimate=dict(zip(names, expected, strict=True)))


@pytest.mark.parametrize(
    "case", [c for model in (JointTest, Causes) for c in weibulls(model, "km", count=2)], ids=str
)
def test_product_limits_of_a_group_or_a_cause(ledger, case):
    time, entry = case.base.time(0.2), {"name": "kaplan-meier", "interval": "wald"}
    for data, result in Run(case, [entry], 5, {"S": f"a_sf({time!r})"}):
        own, _ = next(case.parts(data))
        x, at_risk, _ = criteria.failures_of(own)
        risk = at_risk[x <= time]
        if own.time[-1] >= time and (risk > 1).all():
            survival = np.prod(1 - 1 / risk)
            se = survival * np.sqrt(np.sum(1 / risk / (risk - 1)))
            judges.values(ledger, AREA, result, estimate={"S": survival}, se={"S": se})


@pytest.mark.parametrize(
    "case", [c for model in (SharedShape, JointTest) for c in weibulls(model, "lr")], ids=str
)
def test_the_likelihood_ratio_test_of_equal_groups(ledger, case):
    for data, result in Run(case, [{"name": "test"}], 5):
        estimate, top, peak = judges.fitted(case, data)
        if not peak:
            continue
        same = case.space(data).holding("b_scale", lambda others: others["a_scale"])
        low = search.search(case.likelihood(data), same, [same.point(estimate)]).best()
        p = dict.fromkeys(result["p_value"], stats.chi2(1).sf(2 * (top - low)))
        judges.values(ledger, AREA, result, 1e-3, p_value=p)
