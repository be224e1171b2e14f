"""The other point estimators, built in and typed as formulas, against their definitions."""

import numpy as np
import pytest
from audit import criteria, judges, search
from audit.cases import RANKED, Run, design
from audit.laws import LAWS
from scipy import optimize

pytestmark = pytest.mark.slow
TYPED = {"name": "formula", "label": "rad", "minimise": "-2*sum(F) - sum((2*(n - i) + 1)*log(S))/n"}
CENSORED = [{"name": name} for name in ("mps", "ls", "wls", "cvm", "ad")]
COMPLETE = [{"name": name} for name in ("rad", "lad", "ad2l")] + [TYPED]
CORNERED = [{"name": name} for name in ("kolmogorov", "msad", "msald")]
REGRESSIONS = [{"name": name} for name in ("percentile", "rrx", "rry")]
MATCHING = [{"name": name} for name in ("moments", "lmoments")]
EM = [{"name": "em"}]
CLOSED = [
    {"name": "menon"},
    {
        "name": "formula",
        "estimates": {"shape": "mle(shape) * (n - 2)/(n - 0.68)", "scale": "mean(x)"},
    },
]
CURVES = [{"name": name, "interval": "wald"} for name in ("kaplan-meier", "nelson-aalen")]
ENTRIES = CENSORED + COMPLETE + CORNERED + REGRESSIONS + MATCHING + EM + CLOSED + CURVES

PLAIN = [name for name, law in LAWS.items() if len(law.parameters) < 3]
INVERTED = [name for name, law in LAWS.items() if law.inverse and name != "typed_density"]
# The standard quantile of each family that has a probability paper, and its time axis.
PAPERS = {
    "weibull": lambda mu, sigma: (1 / sigma, np.exp(mu)),
    "inverse_weibull": lambda mu, sigma: (1 / sigma, np.exp(mu)),
    "loglogistic": lambda mu, sigma: (1 / sigma, np.exp(mu)),
    **dict.fromkeys(["lognormal", "normal", "logistic", "gumbel", "exponential2"], lambda *v: v),
}
NO_PAPER = ["gamma", "gompertz", "lomax", "burr12", "exponentiated_weibull", "kumaraswamy", "chen"]


def dealt(name, entries, laws=None, each=1, **levels):
    """Each family meets `each` of the entries, in turn."""
    cases = [case for own in design(name, each, laws, **levels).values() for case in own]
    pairs = [(case, entries[i % len(entries)]) for i, case in enumerate(cases)]
    return pytest.mark.parametrize(
        ("case", "entry"), pairs, ids=[f"{case.law}-{entry['name']}" for case, entry in pairs]
    )


def minimum(ledger, case, entry, criterion, rows=5, **options):
    name = entry.get("label", entry["name"])
    for data, result in Run(case, [entry], rows):
        enough, space = data.failing.sum() >= len(case.truth), case.space(data)
        if result.kept and not enough:
            ledger.kept("other estimators", result.where, "it has too few failures to be settled")
            continue
        if name in ("percentile", "rrx"):  # these may put an end of the support inside the data
            space = type(space)(space.roles, space.unit, data.time[-1], data.time[0])
        objective = criterion(name, case, data) if enough else None
        errors = [lambda o=objective, s=space, r=result: judges.wald(case, o, s, r)] * (
            name == "mps"
        )
        judges.optimum(
            ledger,
            "other estimators",
            case,
            objective,
            space,
            result,
            *errors,
            least=enough,
            **options,
        )


@dealt("censored distances", CENSORED, each=2, schemes=RANKED)
def test_distances(ledger, case, entry):
    minimum(ledger, case, entry, criteria.distance, 4)


@dealt("complete distances", COMPLETE, [n for n in LAWS if n != "typed_cure"], schemes=("none",))
def test_tail_weighted_distances(ledger, case, entry):
    minimum(ledger, case, entry, criteria.distance, 3)


@dealt("corners", CORNERED, PLAIN, schemes=("none",))
def test_distances_with_corners(ledger, case, entry):
    minimum(ledger, case, entry, criteria.distance, 2, method=search.simplex)


@dealt("percentile", REGRESSIONS[:1], INVERTED, schemes=RANKED)
def test_percentiles(ledger, case, entry):
    minimum(ledger, case, entry, criteria.regression, 4)


@dealt("no paper", REGRESSIONS[1:], NO_PAPER, each=2, schemes=RANKED)
def test_rank_regression_in_general(ledger, case, entry):
    minimum(ledger, case, entry, criteria.regression, 4)


@dealt("paper", REGRESSIONS[1:], PAPERS, each=2, schemes=RANKED)
def test_rank_regression_on_probability_paper(ledger, case, entry):
    law = case.law
    in_logs = law.support == "positive" and not law.has_end
    axis, standard = np.log if in_logs else np.asarray, PAPERS[law.name](0.0, 1.0)
    for data, result in Run(case, [entry], 10):
        t = axis(criteria.failures_of(data)[0])
        if not result.kept:
            ledger.failed("other estimators", result.where, "there is a line" * (len(t) > 1))
            continue
        z = axis(law.quantile(criteria.median_ranks(data), *standard))
        products = np.cov(t, z)
        sigma = (
            products[0, 1] / products[1, 1]
            if entry["name"] == "rrx"
            else products[0, 0] / products[0, 1]
        )
        expected = PAPERS[law.name](t.mean() - sigma * z.mean(), sigma)
        faults = (
            judges.differs(n, result["estimate"][n], v, 1e-7)
            for n, v in zip(case.roles, expected, strict=True)
        )
        ledger.kept("other estimators", result.where, *faults)


@dealt("matching", MATCHING, INVERTED, each=2, schemes=("none",))
def test_matching(ledger, case, entry):
    for data, result in Run(case, [entry], 4):
        gaps = criteria.moment_gaps(entry["name"], case, data)
        if result.kept:
            estimate = judges.estimate_of(case, result)
            worst = np.abs(gaps(*estimate)).max()
            fault = (
                ""
                if worst < 1e-4
                else f"the moments of {judges.shown(estimate)} are off by {worst:.2g}"
            )
            ledger.kept("other estimators", result.where, fault)
            continue
        space = case.space(data)
        space = type(space)(space.roles, space.unit, data.time[-1], data.time[0])
        found = optimize.root(
            lambda u, g=gaps, s=space: np.nan_to_num(g(*s.values(u)), nan=1e9),
            space.point(case.truth),
        )
        solved = np.abs(found.fun).max() < 1e-8 and np.abs(found.x).max() < 10
        ledger.failed(
            "other estimators",
            result.where,
            f"{judges.shown(space.values(found.x))} solves it" * int(solved),
        )


@dealt(
    "em",
    EM,
    [n for n in LAWS if n.endswith(("geometric", "logarithmic", "binomial"))],
    2,
    schemes=RANKED,
)
def test_em(ledger, case, entry):
    for data, result in Run(case, [entry], 4):
        judges.mle(ledger, "other estimators", case, data, result)


@pytest.mark.parametrize("case", design("closed", 3, ["weibull"], ("none",))["weibull"], ids=str)
def test_closed_forms(ledger, case):
    for data, menon, typed in Run(case, CLOSED, 5):
        logs, n, space = np.log(data.time), case.n, case.space(data)
        shape = np.pi / np.sqrt(6) / logs.std(ddof=1)
        top = search.search(case.likelihood(data), space, [space.point(case.truth)]).point[0]
        for result, expected in (
            (menon, (shape, np.exp(logs.mean() + np.euler_gamma / shape))),
            (typed, (space.values(top)[0] * (n - 2) / (n - 0.68), data.time.mean())),
        ):
            judges.values(
                ledger,
                "other estimators",
                result,
                estimate=dict(zip(case.roles, expected, strict=True)),
            )


@dealt(
    "curves",
    CURVES,
    ["weibull"],
    16,
    schemes=(*(s for s in RANKED if s != "double"), "none entry", "random entry"),
)
def test_product_limits(ledger, case, entry):
    time = case.time((1 - case.share) / 2)
    for data, result in Run(case, [entry], 10, {"S": f"sf({time!r})"}):
        exact, ended, entered = (
            data.count("exact"),
            data.count("exact", "right"),
            data.count("entry"),
        )
        risk = np.array(
            [
                (ended - entered)[data.time >= t].sum()
                for t in data.time[(exact > 0) & (data.time <= time)]
            ]
        )
        if entry["name"] == "kaplan-meier":
            survival, variance = np.prod(1 - 1 / risk), np.sum(1 / risk / (risk - 1))
        else:
            survival, variance = np.exp(-np.sum(1 / risk)), np.sum(1 / risk**2)
        gapless = not entered.any() and (data.time[-1] >= time or survival == 0)
        if result.kept or gapless:
            se = survival * np.sqrt(variance) if survival else 0
            judges.values(
                ledger, "other estimators", result, estimate={"S": survival}, se={"S": se}
            )
        else:
            ledger.failed("other estimators", result.where)
