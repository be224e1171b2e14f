"""Estimands that are integrals: true values, estimates and delta-method errors."""

import numpy as np
import pytest
from audit import judges, search
from audit.cases import Run, design
from audit.criteria import HAZARDS, WEIGHTS
from audit.laws import LAWS

pytestmark = pytest.mark.slow
CASES = design(
    "estimands",
    1,
    [n for n, law in LAWS.items() if len(law.parameters) < 4 and n != "typed_cure"],
    ("none",),
    (30, 100),
)
WITHIN = 1e-5


def expectation(law, values, function, start=0.0):
    """E[function(X, log f, log S) | H(X) > start], with inf where it grows faster than the tail
    falls, and NaN where the two are too nearly level to tell."""
    used = (HAZARDS < 120) & (HAZARDS > 1e-60)
    hazards, weights = HAZARDS[used], WEIGHTS[used]
    if law.jump and (gap := -law.curves(np.array(law.jump), *values)[1] - start) > 0:
        before = -np.expm1(-gap)
        hazards = np.r_[-np.log1p(before * np.expm1(-hazards)), gap + hazards]
        weights = np.r_[before * weights, (1 - before) * weights]
    x = law.time_at(start + hazards, *values)
    terms = np.nan_to_num(function(x, *law.curves(x, *values)[:2]), posinf=1e300) * weights
    total, ends = terms.sum(), np.abs(terms[[0, -1]])
    if ends.max() < 1e-9 * np.abs(terms).sum():
        return total
    return np.inf if ends.max() >= np.abs(terms[used.sum() // 2]) * 1e3 else np.nan


def estimands_of(case):
    """By name: as typed, and as a function of the parameters."""
    law, time = case.law, case.time(0.6)

    def mean(*v):
        return expectation(law, v, lambda x, f, s: x)

    def variance(*v):
        centre = mean(*v)
        return (
            expectation(law, v, lambda x, f, s: (x - centre) ** 2)
            if np.isfinite(centre)
            else np.nan
        )

    def life(*v):
        start = -law.curves(np.array([time]), *v)[1][0]
        return expectation(law, v, lambda x, f, s: x - time, start)

    found = {
        "mean": ("mean", mean),
        "variance": ("variance", variance),
        "cv": ("cv", lambda *v: np.sqrt(variance(*v)) / mean(*v)),
        "third": ("moment(3)", lambda *v: expectation(law, v, lambda x, f, s: x**3)),
        "life": (f"mrl({time!r})", life),
        "B1": ("quantile(0.01)", lambda *v: law.quantile(0.01, *v)),
        "rate": (
            f"hazard({time!r})",
            lambda *v: np.exp(np.subtract(*law.curves(np.array([time]), *v)[:2]))[0],
        ),
    }
    if not law.has_end and law.support != "unit":  # beside a finite end, x has too few digits
        found |= {
            "entropy": ("entropy", lambda *v: expectation(law, v, lambda x, f, s: -f)),
            "renyi": (
                "renyi(1.5)",
                lambda *v: -2 * np.log(expectation(law, v, lambda x, f, s: np.exp(f / 2))),
            ),
            "least": (
                "integral(2 * x * f * S)",
                lambda *v: expectation(law, v, lambda x, f, s: 2 * x * np.exp(s)),
            ),
        }
    return found


@pytest.mark.parametrize("family", CASES)
def test_estimands(ledger, family):
    (case,) = CASES[family]
    own = {n: aim for n, aim in estimands_of(case).items() if np.isfinite(aim[1](*case.truth))}
    run = Run(case, [{"name": "mle"}], 2, {name: text for name, (text, _) in own.items()})
    for target in run.study.methods[0][0].targets[len(case.truth) :]:
        expected = float(own[target.name][1](*case.truth))
        ledger.kept("estimands", case, judges.differs(target.name, target.truth, expected, WITHIN))
    for data, result in run:
        if result.status != "ok":
            continue
        space, estimate = case.space(data), np.array(judges.estimate_of(case, result))
        point = space.point(estimate)
        root = search.covariance_root(case.likelihood(data), space, point)
        for name, (_, function) in own.items():
            if np.isnan(expected := float(function(*estimate))):
                continue
            found, where = result["estimate"][name], f"{result.where} at {judges.shown(estimate)}"
            if np.isnan(found):
                ledger.failed("estimands", where, f"{name} is {expected:.6g}")
                continue
            faults = [judges.differs(name, found, expected, WITHIN)]
            if np.isfinite(expected) and not judges.at_edge(space, point):
                se = search.standard_error(np.vectorize(function), space, point, root)
                if se > 1e-9 * abs(expected):  # else it is a constant, which has none
                    faults.append(
                        judges.differs(
                            f"the se of {name}",
                            result["se"][name],
                            se,
                            judges.SE,
                            1e-5 * abs(expected),
                        )
                    )
            ledger.kept("estimands", where, *faults)
