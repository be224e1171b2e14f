"""Bayes estimates under every loss, their limits, and the approximations, for proper priors.

Vague priors, and expectations that do not exist, are audited in tests/methods/bayes.
"""

from functools import cache, partial

import numpy as np
import pytest
from audit import judges, search
from audit.cases import Run, each
from audit.laws import LAWS
from methods.bayes import dense
from scipy import special as sp

pytestmark = pytest.mark.slow
WITHIN = 5e-3  # of the value; or of the posterior sd, for a parameter of either sign
POSITIVE = ("shape", "scale", "rate", "scale^beta", "rate^beta", "positive start", "end")
ENTRIES = [{"name": name} for name in ("bayes", "lindley", "tierney-kadane", "e-bayes")]
FEW = [name for name, law in LAWS.items() if len(law.parameters) < 3]
THREE = ["burr12", "exponentiated_weibull", "weibull_geometric", "weibull3", "typed_cure"]
USUAL = ("squared", "absolute", "linex", "entropy", "weighted", "precautionary")
USUAL += ("balanced", "formula")
REGULAR = [name for name in FEW if not LAWS[name].has_end]


def priors(case):
    """By parameter: the prior as typed, and its log density."""

    def one(role, true):
        if role in POSITIVE:
            return f"gamma(3, {3 / true!r})", lambda v: 2 * np.log(v) - 3 * v / true
        if role == "share":
            return "beta(2, 3)", lambda v: np.log(v) + 2 * np.log1p(-v)
        sd = {"location": case.unit, "start": case.unit, "tail": 0.2, "kelvins": 2e3}.get(role, 1.0)
        return f"normal({true!r}, {sd!r})", lambda v: -(((v - true) / sd) ** 2) / 2

    return {
        n: one(role, true) for (n, role), true in zip(case.roles.items(), case.truth, strict=True)
    }


def log_prior(case):
    own = [density for _, density in priors(case).values()]
    return lambda *values: sum(density(v) for density, v in zip(own, values, strict=True))


def prior_table(case):
    return {name: text for name, (text, _) in priors(case).items()}


def summed(case, data, rules, shift=0.5, prior=None):
    """The parameters at the points of a lattice, and each point's share of the posterior."""
    space, likelihood, prior = case.space(data), case.likelihood(data), prior or log_prior(case)

    def values_at(points):
        values = space.values(points)
        if "late_scale" in case.roles:  # a mixture's prior is cut to its components' order
            values[2] = values[2] + values[1]  # which leaves the Jacobian as it is
        return values

    @search.safely
    def density(points):
        values = values_at(points)
        return likelihood(*values) + prior(*values) + space.log_jacobian(points)

    def in_parts(points):
        return np.concatenate(
            [density(part) for part in np.array_split(points, 1 + len(points) // 2000)]
        )

    def lattice(rule, low, high, centre, root):
        count, generator = rule
        unit = (np.outer(np.arange(count), generator) / count + shift * dense.OFFSETS[:p, 0]) % 1
        t = low + (high - low) * unit
        points = centre + np.sinh(t) @ root.T
        log = in_parts(points) + np.log(np.cosh(t)).sum(axis=1)
        kept = log > log.max() - 25
        return t[kept], points[kept], sp.softmax(log[kept])

    p = len(case.truth)
    ends = search.climb(density, search.starts_around(density, [space.point(case.truth)], 3))
    centre = ends.point[ends.value.argmax()]
    root = search.covariance_root(lambda *u: density(np.stack(u, -1)), judges.Plain, centre)
    root = root if np.isfinite(root).all() else 0.3 * np.eye(p)
    t = lattice(PILOTS[p], -6, 6, centre, root)[0]
    _, points, weights = lattice(rules[p], t.min(axis=0) - 0.4, t.max(axis=0) + 0.4, centre, root)
    return values_at(points), weights


PILOTS = {1: (401, [1]), 2: (2584, [1, 1597]), 3: dense.PILOTS[3]}


def summaries(g, weights, loss, true, mle=np.nan):
    """The estimate, and for the first two losses the other columns."""
    mean, order = weights @ g, np.argsort(g)

    def quantile(p):
        return np.interp(p, weights[order].cumsum() - weights[order] / 2, g[order])

    if loss == "squared":
        lower, upper = quantile([0.025, 0.975])
        return {
            "estimate": mean,
            "se": np.sqrt(weights @ (g - mean) ** 2),
            "lower": lower,
            "upper": upper,
        }
    if loss == "absolute":
        # The least width is too flat to place its ends, so the limits are judged by their content.
        return {"estimate": quantile(0.5)}
    estimates = {
        "linex": lambda: -true * sp.logsumexp(-g / true, b=weights),
        "entropy": lambda: (weights @ g**-0.5) ** -2,
        "precautionary": lambda: np.sqrt(weights @ g**2),
        "weighted": lambda: 1 / (weights @ (1 / g)),
        "balanced": lambda: 0.3 * mle + 0.7 * mean,
        "formula": lambda: np.exp(weights @ np.log(g)),
        "quadratic": lambda: (weights @ g**-1) / (weights @ g**-2),
        "balanced linex": lambda: (
            -true * np.log(0.3 * np.exp(-mle / true) + 0.7 * weights @ np.exp(-g / true))
        ),
        "balanced entropy": lambda: (0.3 * mle**-0.5 + 0.7 * weights @ g**-0.5) ** -2,
        "balanced precautionary": lambda: np.sqrt(0.3 * mle**2 + 0.7 * weights @ g**2),
    }
    return {"estimate": estimates[loss]()}


def losses(true):
    """As typed, by their names in `summaries`, for a positive estimand whose size is `true`."""
    plain = {"linex": f"linex({1 / true!r})", "entropy": "entropy(0.5)"}
    plain |= {"precautionary": "precautionary"}
    return (
        plain
        | {"weighted": "weighted(1)", "quadratic": "weighted(2)", "balanced": "balanced(0.3)"}
        | {f"balanced {name}": f"balanced(0.3, {text})" for name, text in plain.items()}
        | {"formula": "(log(estimate) - log(true))^2"}
    )


def hpd_fault(name, g, weights, lower, upper):
    order, below = np.argsort(g), np.linspace(0, 0.05, 201)
    levels = weights[order].cumsum() - weights[order] / 2
    least = np.min(np.interp(below + 0.95, levels, g[order]) - np.interp(below, levels, g[order]))
    content = np.diff(np.interp([lower, upper], g[order], levels))[0]
    return judges.differs(
        f"the content of {name}'s HPD", content, 0.95, 0, 1.5e-3
    ) or judges.differs(f"the width of {name}'s HPD", upper - lower, least, 2 * WITHIN)


def faults(case, result, loss, posterior, mle, slack=1.0):
    values, weights = posterior
    found = []
    for name, g, true in zip(case.roles, values, case.truth, strict=True):
        if name not in result["estimate"]:
            continue
        sd = np.sqrt(weights @ (g - weights @ g) ** 2) * (case.roles[name] not in POSITIVE)
        for column, value in summaries(g, weights, loss, true, mle.get(name)).items():
            within = slack * WITHIN * (2 if column == "se" else 1)
            found.append(
                judges.differs(
                    f"the {column} of {name}", result[column][name], value, within, within * sd
                )
            )
        if loss == "absolute":
            found.append(hpd_fault(name, g, weights, result["lower"][name], result["upper"][name]))
    return list(filter(None, found))


def audit_posterior(ledger, area, case, rows, prior=None, only=None):
    """`prior` is as typed, and its log density. `only` names losses."""
    typed, density = prior or (prior_table(case), None)
    common = {"name": "bayes", "prior": typed}
    entries = {"squared": common, "absolute": common | {"loss": "absolute", "interval": "hpd"}}
    if positive := [
        (n, t) for n, t in zip(case.roles, case.truth, strict=True) if case.roles[n] in POSITIVE
    ]:
        name, true = positive[-1]
        entries |= {
            k: common | {"loss": v, "estimands": [name], "interval": "none"}
            for k, v in losses(true).items()
        }
    entries = {k: entry for k, entry in entries.items() if k in (only or USUAL)}
    for data, mle, *results in Run(case, [{"name": "mle"}, *entries.values()], rows):
        quick, fine, other = (
            cache(partial(summed, case, data, rules, shift, density))
            for rules, shift in ((dense.PILOTS, 0.5), (dense.LATTICES, 0.5), (dense.LATTICES, 0.8))
        )
        for loss, result in zip(entries, results, strict=True):
            if not result.kept or result.status == "unstable":
                # With a proper prior the posterior exists, but no failure gives `undefined`.
                rightly = not data.failing.any() or ("balanced" in loss and not mle.kept)
                ledger.failed(area, result.where, "" if rightly else "the prior is proper")
                continue
            # A discrepancy is taken to a finer lattice, and then to a second that must agree.
            found = faults(case, result, loss, quick(), mle["estimate"], 0.5)
            found = found and faults(case, result, loss, fine(), mle["estimate"])
            if found and not faults(case, result, loss, other(), mle["estimate"]):
                ledger.undecided(area, result.where)
            else:
                ledger.kept(area, result.where, *found)


@each("posterior", 1, FEW + THREE, sizes=(5, 8, 12, 20, 50))
def test_posteriors(ledger, case):
    audit_posterior(ledger, "Bayes, proper priors", case, 2 if len(case.truth) < 3 else 1)


@each("large posterior", 1, ["weibull", "lognormal", "lomax", "typed_pareto"], sizes=(100, 200))
def test_posteriors_of_large_samples(ledger, case):
    audit_posterior(ledger, "Bayes, proper priors", case, 1)


@each(
    "chain",
    1,
    ["weibull", "gamma", "gumbel", "exponential2", "lomax", "gompertz", "typed_mixture"],
    sizes=(8, 20, 50),
)
def test_chains(ledger, case):
    entry = {"name": "bayes", "prior": prior_table(case), "sampler": "metropolis"}
    for data, result in Run(case, [entry], 2):
        if result.status != "ok":
            ledger.failed("Bayes, proper priors", result.where)
            continue
        values, weights = summed(case, data, dense.PILOTS)
        for name, g in zip(case.roles, values, strict=True):
            own = summaries(g, weights, "squared", None)
            error = 5 * own["se"] / np.sqrt(result["ess"][name])
            judges.values(
                ledger, "Bayes, proper priors", result, 0, error, estimate={name: own["estimate"]}
            )


@each("e-bayes", 2, ["exponential", "rayleigh", "half_logistic"])
def test_e_bayes(ledger, case):
    (true,) = case.truth
    hyperprior = {"b": f"uniform({1 / true!r}, {3 / true!r})"}
    entry = {"name": "e-bayes", "prior": "gamma(3, b)", "hyperprior": hyperprior}
    nodes, shares = np.polynomial.legendre.leggauss(12)
    for data, result in Run(case, [entry], 2):
        if not (result.kept or data.failing.any()):
            ledger.failed("Bayes, approximations", result.where)
            continue
        g = true * np.exp(np.linspace(-9, 5, 4000))
        weights = sp.softmax(
            case.likelihood(data)(g) + 3 * np.log(g) - np.outer(2 + nodes, g / true), axis=1
        )
        judges.values(
            ledger,
            "Bayes, approximations",
            result,
            WITHIN,
            estimate={"scale": shares @ weights @ g / 2},
        )


def laplace(function, space, start):
    """The log of Laplace's integral of exp(function) over the parameters, but for a constant."""
    ends = search.search(function, space, [space.point(start)], 2)
    point = ends.point[ends.value.argmax()]
    root = search.covariance_root(function, space, point)
    volume = np.log(abs(np.linalg.det(root))) + space.log_jacobian(point)
    return ends.best() + volume if ends.peak[ends.value.argmax()] else np.nan


def lindley(likelihood, prior, space, estimate):
    point = space.point(estimate)
    root = search.covariance_root(likelihood, space, point)
    columns = np.array(
        [
            np.subtract(space.values(point + 1e-6 * c), space.values(point - 1e-6 * c)) / 2e-6
            for c in root.T
        ]
    )
    h = 0.01 / max(1, np.abs(root).max() * 4)

    def slope(function, c):
        return lambda at: (function(at + h * c) - function(at - h * c)) / (2 * h)

    def third(c, d):
        return slope(slope(slope(lambda at: likelihood(*at), c), d), d)(estimate)

    drift = [
        slope(lambda at: prior(*at), c)(estimate) + sum(third(c, d) for d in columns) / 2
        for c in columns
    ]
    return estimate + drift @ columns, np.linalg.norm(columns, axis=0)


@each("approximations", 1, REGULAR)
def test_lindley_and_tierney_kadane(ledger, case):
    area, prior = "Bayes, approximations", log_prior(case)
    entries = [{"name": name, "prior": prior_table(case)} for name in ("lindley", "tierney-kadane")]
    for data, by_lindley, by_laplace in Run(case, entries, 2):
        space, likelihood = case.space(data), case.likelihood(data)
        if not data.failing.any():
            ledger.failed(area, by_lindley.where)
            continue
        estimate, _, peak = judges.fitted(case, data)
        positive = np.array([role in POSITIVE for role in case.roles.values()])
        expected, errors = (
            lindley(likelihood, prior, space, estimate) if peak else (np.nan * estimate,) * 2
        )
        if by_lindley.status != "ok":
            sound = peak and (expected[positive] > 0).all()
            ledger.failed(area, by_lindley.where, f"it is {judges.shown(expected)}" * int(sound))
        elif not peak:
            ledger.undecided(area, by_lindley.where)
        else:
            gaps = np.abs(judges.estimate_of(case, by_lindley) - expected)
            off = (gaps > 0.01 * (errors + np.abs(expected - estimate))).any() or (
                expected[positive] <= 0
            ).any()
            ledger.kept(
                area,
                by_lindley.where,
                f"{by_lindley['estimate']} is not {judges.shown(expected)}" * int(off),
            )

        def posterior(*values, own=likelihood):
            return own(*values) + prior(*values)

        whole = laplace(posterior, space, case.truth)
        means = {
            name: np.exp(
                laplace(lambda *v, j=j: posterior(*v) + np.log(v[j]), space, case.truth) - whole
            )
            for j, name in enumerate(case.roles)
            if positive[j]
        }
        judges.values(ledger, area, by_laplace, WITHIN, estimate=means)
