"""The methods of exponential theory, and tests and selection, against their formulas."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from audit import judges, search
from audit.cases import Case, Run, each
from audit.laws import LAWS
from scipy import optimize, special, stats

pytestmark = pytest.mark.slow
AREA = "exponential theory"
PIVOTAL = ("none", "type2", "progressive", "adaptive_progressive", "first_failure")
OF_TOTAL = [{"name": n} for n in ("umvue", "empirical-bayes", "empirical-shrinkage")]
OF_TOTAL += [
    *({"name": "mle", "interval": k} for k in ("exact", "log-wald")),
    {"name": "shrinkage"},
]
JOINT = [{"name": f"joint-{n}"} for n in ("mle", "moments", "lmoments", "ls", "wls", "bayes")]
JOINT.append({"name": "longest-time", "estimands": ["location"]})
REGION = [{"name": "region"}]
DECISIONS = [{"name": "test", "kind": kind} for kind in ("lr", "wald")] + [{"name": "select"}]
ENTRIES = OF_TOTAL + JOINT + REGION + DECISIONS


@each("totals", 12, ["exponential"], schemes=(*PIVOTAL, "records upper"))
def test_methods_of_the_total_time(ledger, case):
    guess = 1.2 * case.truth[0]
    for data, umvue, bayes, shrunk, exact, logged, guessed in Run(
        case, [*OF_TOTAL[:-1], OF_TOTAL[-1] | {"guess": guess}], 4
    ):
        m = data.failing.sum()
        total = data.time @ (data.count("exact", "right"))
        e = 2 / (2 * m - 1)
        for result, value in (
            (umvue, total / m),
            (bayes, e * total),
            (shrunk, (2 * e - m * e * e) * total),
            (guessed, total / m),
        ):
            judges.values(ledger, AREA, result, estimate={"scale": value})
        lower, upper = total / stats.gamma(m).ppf([0.975, 0.025])
        judges.values(ledger, AREA, exact, lower={"scale": lower}, upper={"scale": upper})
        lower, upper = total / m * np.exp(np.array([-1, 1]) * judges.Z / np.sqrt(m))
        judges.values(ledger, AREA, logged, lower={"scale": lower}, upper={"scale": upper})


@each("regions", 5, ["exponential2"], schemes=PIVOTAL)
def test_the_least_region(ledger, case):
    """v is standard exponential and w is gamma(m - 1), so the region's level is one integral."""
    m, w = (case.n if case.scheme == "none" else case.m), np.geomspace(1e-3, 1e3, 200_001)
    height, mass = (m + 1) * np.log(w) - w, stats.gamma(m - 1).pdf(w) * np.gradient(w)
    cut = optimize.brentq(
        lambda c: mass @ -np.expm1(np.minimum(c - height, 0)) - 0.95,
        height.max() - 60,
        height.max(),
    )
    for data, result in Run(case, REGION, 20):
        (location, scale), units = case.truth, data.count("exact", "right")
        excess = (data.time - data.time[0]) @ units
        v = units.sum() * (data.time[0] - location) / scale
        covered = (m + 1) * np.log(excess / scale) - excess / scale - v > cut
        area = excess**2 / units.sum() * (np.maximum(height - cut, 0) / w**3 @ np.gradient(w))
        (name,) = result["area"]
        judges.values(ledger, AREA, result, 1e-4, area={name: area}, covered={name: float(covered)})


@dataclass(frozen=True)
class Joint(Case):
    @property
    def study(self):
        location, scale = self.truth
        censor = {
            "family": "exponential2",
            "location": location,
            "scale": scale * (1 / self.share - 1),
        }
        return super().study | {"sample": {"censoring": "random", "n": self.n, "censor": censor}}


@each("joint", 6, ["exponential2"], schemes=("random",), sizes=(20, 30, 50, 100, 200))
def test_joint_methods(ledger, case):
    case = Joint(**vars(replace(case, share=min(case.share, 0.7))))
    for data, *results, bayes, longest in Run(case, JOINT, 3):
        y, n, r = data.time, case.n, data.failing.sum()
        p, gini = np.arange(1, n + 1) / (n + 1), np.abs(y - y[:, None]).sum() / n / (n - 1)
        z = (y - y[0]) / y.std()
        fits = [(y[0], y.mean() - y[0]), (y.mean() - y.std(), y.std()), (y.mean() - gini, gini)]
        for weight in (1, (p * (1 - p)) ** -0.5):
            a, s = optimize.least_squares(
                lambda v, w=weight, z=z, p=p: w * (-np.expm1((v[0] - z) / v[1]) - p),
                [0, 1],
                xtol=1e-13,
                ftol=1e-13,
                gtol=1e-13,
            ).x
            fits.append((y[0] + a * y.std(), s * y.std()))
        judges.values(ledger, AREA, longest, estimate={"location": y[-1]})
        for result, (location, s) in zip(results, fits, strict=True):
            if 0 < r < n:
                judges.values(
                    ledger,
                    AREA,
                    result,
                    1e-4,
                    1e-4 * s,
                    estimate={"location": location, "scale": s * n / r},
                )
            else:
                ledger.failed(AREA, result.where)
        if r > 4 and r < n:  # the rates' sum is gamma(n - 1) and their split is beta(r, n - r)
            mean = (y - y[0]).sum() / (n - 2) * (n - 1) / (r - 1)
            judges.values(
                ledger, AREA, bayes, 6 / np.sqrt((r - 2) * 5000), estimate={"scale": mean}
            )


@each(
    "tests",
    1,
    [n for n, law in LAWS.items() if 1 < len(law.parameters) < 4 and not law.has_end][::2],
)
def test_likelihood_ratio_and_wald_tests(ledger, case):
    name, null = next(iter(case.roles)), case.truth[0]
    if case.roles[name].endswith("beta"):
        name, null = "beta", case.truth[1]
    entries = [entry | {"null": {name: null}} for entry in DECISIONS[:2]]
    for data, ratio, wald in Run(case, entries, 3):
        if not data.failing.any():
            ledger.failed("tests and selection", ratio.where)
            continue
        (estimate, top, peak), space, objective = (
            judges.fitted(case, data),
            case.space(data),
            case.likelihood(data),
        )
        held = space.holding(name, null)
        low = search.search(objective, held, [held.point(case.truth), held.point(estimate)]).best()
        if not ratio.kept:
            ledger.failed("tests and selection", ratio.where, "both fits exist" * int(peak))
        else:  # a supremum is only approached, so the statistics are compared, to 0.02
            found = stats.chi2(1).isf(*ratio["p_value"].values())
            ledger.kept(
                "tests and selection",
                ratio.where,
                judges.differs("the statistic", found, 2 * (top - low), 0, 0.02),
            )
        if peak:
            point, j = space.point(estimate), list(case.roles).index(name)
            se = search.standard_error(
                lambda *v, j=j: v[j], space, point, search.covariance_root(objective, space, point)
            )
            p = special.erfc(abs(estimate[j] - null) / se / 2**0.5)
            judges.values(
                ledger,
                "tests and selection",
                wald,
                0,
                5e-3,
                p_value=dict.fromkeys(wald["p_value"], p),
            )


@each("selection", 2, ["weibull", "lognormal", "lomax", "gompertz"], sizes=(12, 30, 50, 200))
def test_selection(ledger, case):
    names = ["exponential", "weibull", "lognormal", "lomax", "gompertz"]
    for data, result in Run(case, [DECISIONS[2] | {"families": names}], 4):
        if not result.kept:
            ledger.failed(
                "tests and selection",
                result.where,
                "it has failures" * int((data.failing > 0).sum() > 2),
            )
            continue
        scores = {}
        for name in names:
            start = [
                v * case.unit if role == "scale" else v + np.log(case.unit) * (role == "log scale")
                for role, v in LAWS[name].parameters.values()
            ]
            scores[name] = judges.fitted(replace(case, law=LAWS[name], truth=tuple(start)), data)[
                1
            ] - len(start)
        picked = names[int(np.argmax(list(result["selected"].values())))]
        behind = max(scores.values()) - scores[picked]
        ledger.kept(
            "tests and selection",
            result.where,
            f"it picks {picked} from {scores}" * int(behind > 1e-3),
        )
