"""Bootstrap limits and bias corrections. The resamples are mcstudy's; the refits are not."""

from dataclasses import replace

import numpy as np
import pytest
from audit import judges, search
from audit.cases import Run, each
from audit.criteria import HAZARDS, WEIGHTS
from audit.populations import StepStress
from audit.test_populations import cases_of
from scipy import stats

from mcstudy.methods.intervals import bootstrap

pytestmark = pytest.mark.slow
B = 79
INTERVALS = ("bootstrap", "bootstrap-bc", "bootstrap-bca", "bootstrap-t")
RESAMPLED = [{"name": "mle", "interval": kind, "resamples": B} for kind in INTERVALS]
RESAMPLED.append({"name": "mle", "bias_correction": "bootstrap", "resamples": B})
FIRST_ORDER = [{"name": "mle", "bias_correction": kind} for kind in ("cox-snell", "firth")]
JACKKNIFE = [{"name": "mle", "bias_correction": "jackknife"}]
ENTRIES = RESAMPLED + FIRST_ORDER + JACKKNIFE
LAWS = ["exponential", "weibull", "lognormal", "gamma", "loglogistic", "gumbel", "lindley", "chen"]
LAWS += ["inverse_gaussian", "kumaraswamy", "typed_half_cauchy", "exponentiated_rayleigh"]


@pytest.fixture
def drawn(monkeypatch):
    """The parameters from which the bootstrap drew, and its resamples."""
    seen, draw = {}, bootstrap.simulated_runs

    def watched(model, scheme, values, *rest):
        seen["values"], seen["runs"] = values, list(draw(model, scheme, values, *rest))
        return iter(seen["runs"])

    monkeypatch.setattr(bootstrap, "simulated_runs", watched)
    return seen


def refit(case, data, start):
    """The values and their standard errors; NaN unless there is a strict maximum."""
    space, objective = case.space(data), case.likelihood(data)
    if isinstance(case, StepStress):  # a step with few failures can give a second peak
        start = judges.fitted(case, data, 30, tuple(start))[0]
    ends = search.climb(lambda u: objective(*space.values(u)), [space.point(start)], iterations=150)
    if not (data.failing.any() and ends.peak[0]):
        return np.full((2, len(start)), np.nan)
    point = ends.point[0]
    root = search.covariance_root(objective, space, point)
    errors = [
        search.standard_error(lambda *v, j=j: v[j], space, point, root) for j in range(len(start))
    ]
    return np.array([space.values(point), errors])


def percentile(draws, shares):
    return np.quantile(draws, np.clip(shares, 0, 1), method="weibull")


def limits(kind, estimate, se, draws, errors, acceleration):
    z = np.array([-judges.Z, judges.Z])
    if kind == "bootstrap-t":
        return estimate - se * percentile((draws - estimate) / errors, [0.975, 0.025])
    bias = stats.norm.ppf(np.mean(draws < estimate)) * (kind != "bootstrap")
    shift = (bias + z) / np.maximum(1 - acceleration * (kind == "bootstrap-bca") * (bias + z), 0)
    return percentile(draws, stats.norm.cdf(bias + shift))


def resamples_of(case, drawn):
    return [case.observed(own, row) for _, _, own in drawn["runs"] for row in range(len(own))]


@each("bootstrap", 2, LAWS, sizes=(20, 30, 50, 100))
def test_bootstrap(ledger, drawn, case):
    audit_bootstrap(ledger, drawn, case)


@pytest.mark.parametrize("case", cases_of("bootstrap", 1, ["weibull"], sizes=(50, 100)), ids=str)
def test_bootstrap_of_several_populations(ledger, drawn, case):
    audit_bootstrap(ledger, drawn, type(case)(replace(case.base, share=min(case.base.share, 0.5))))


def audit_bootstrap(ledger, drawn, case):
    ((data, *results),) = Run(case, RESAMPLED, 1)
    if not results[0].kept:
        return ledger.failed("bootstrap", results[0].where)
    estimate, se = refit(case, data, judges.estimate_of(case, results[0]))
    assert [drawn["values"][name][0] for name in case.roles] == pytest.approx(
        estimate, 1e-4, 1e-4 * se.min()
    )
    again = resamples_of(case, drawn)
    draws, errors = np.moveaxis([refit(case, one, estimate) for one in again], 0, -1)
    if np.isnan(draws).any():  # unknown draws may only lengthen the interval of the known ones
        for j, name in enumerate(case.roles):
            low, high = np.sort(draws[j][~np.isnan(draws[j])])[[1, -2]]
            short = (
                results[0]["lower"][name] > low + 1e-4 * se[j]
                or results[0]["upper"][name] < high - 1e-4 * se[j]
            )
            ledger.kept(
                "bootstrap",
                results[0].where,
                f"{name}'s limits are within {low}, {high}" * int(short),
            )
        return None
    moves = 1e-5 * np.diag(se)
    heights = np.array(
        [case.likelihood(one)(*(estimate + np.r_[moves, -moves]).T) for one in again]
    )
    scores = np.subtract(*np.split(heights, 2, axis=1))
    directed = scores @ np.linalg.inv(np.atleast_2d(np.cov(scores.T)))
    for j, name in enumerate(case.roles):
        for kind, result in zip(INTERVALS, results, strict=False):
            low, high = limits(
                kind, estimate[j], se[j], draws[j], errors[j], stats.skew(directed[:, j]) / 6
            )
            judges.values(
                ledger,
                "bootstrap",
                result,
                1e-3,
                5e-3 * se[j],
                lower={name: low},
                upper={name: high},
            )
    return corrected(ledger, case, results[-1], 2 * estimate - draws.mean(axis=1), se)


@each("runaways", 3, ["lomax", "gompertz"], sizes=(12, 20, 30), schemes=("none", "type2", "random"))
def test_resamples_that_run_away_count_at_their_end(ledger, drawn, case):
    """Both families tend to the exponential as the shape and the scale grow without end."""
    run = Run(case, RESAMPLED[:1], 4)
    for row, (_, result) in enumerate(run):
        if result.status != "ok":
            ledger.failed("bootstrap", result.where)
            continue
        again = [
            case.observed(own, i)
            for _, rows, own in drawn["runs"]
            for i in np.flatnonzero(rows == row)
        ]
        if min(one.failing.sum() for one in again) < 2:
            ledger.failed("bootstrap", result.where)
            continue
        fits = [judges.fitted(case, one, 2) for one in again]
        draws = np.sort([values if peak else [np.inf] * 2 for values, _, peak in fits], axis=0)
        lower, upper = (dict(zip(case.roles, draws[rank], strict=True)) for rank in (1, B - 2))
        judges.values(ledger, "bootstrap", result, 0.01, lower=lower, upper=upper)
        break


def corrected(ledger, case, result, expected, errors):
    """A correction that leaves the parameter's range must be withheld."""
    outside = (expected <= 0) & np.isin(list(case.roles.values()), ("shape", "scale", "rate"))
    if not result.kept:
        false = "" if outside.any() else f"it is {judges.shown(expected)}"
        return ledger.failed("bias corrections", result.where, false)
    faults = (
        judges.differs(name, found, np.nan if out else value, 1e-4, 3e-3 * se)
        for name, value, se, out in zip(case.roles, expected, errors, outside, strict=True)
        if not (np.isnan(found := result["estimate"][name]) and out)
    )
    return ledger.kept("bias corrections", result.where, *faults)


def first_order(case, values, errors):
    """The information and the bias of Cox and Snell, in units of `errors`, by quadrature."""
    values, p = np.array(values), len(values)
    x, weights, stop = case.law.time_at(HAZARDS, *values), WEIGHTS, np.array([case.stop])
    if case.scheme == "type1":
        rest = np.exp(case.at(*values)(stop)[1])
        x = case.law.time_at(-np.log1p(-(1 - rest) * -np.expm1(-HAZARDS)), *values)
        weights = np.r_[WEIGHTS * (1 - rest), rest]
    used = weights > 1e-14

    def term(at):
        law = case.at(*(values + at * errors))
        return (np.r_[law(x)[0], law(stop)[1]] if case.scheme == "type1" else law(x)[0])[used]

    step = 0.02 * min(1, np.min(np.abs(values) / errors, where=values > 0, initial=10) / 10)

    def slopes(function):
        return lambda at: (
            np.array([function(at + h) - function(at - h) for h in step * np.eye(p)]) / (2 * step)
        )

    first, weights = slopes(term), case.n * weights[used]
    one, two, three = (f(np.zeros(p)) for f in (first, slopes(first), slopes(slopes(first))))
    information = -two @ weights
    inverse = np.linalg.inv(information)
    cumulants = (two[:, :, None] * one + three / 2) @ weights
    return information, np.einsum("si,jk,ijk->s", inverse, inverse, cumulants), step


@each("first order", 2, LAWS, schemes=("none", "type1"), sizes=(12, 20, 50, 200))
def test_cox_snell_and_firth(ledger, case):
    for data, cox_snell, firth in Run(case, FIRST_ORDER, 3):
        estimate, se = refit(case, data, case.truth)
        if np.isnan(estimate).any():
            ledger.failed("bias corrections", cox_snell.where)
            continue
        bias = first_order(case, estimate, se)[1] * se
        corrected(ledger, case, cox_snell, estimate - bias, se + abs(bias))
        if not firth.kept:
            ledger.failed("bias corrections", firth.where)
            continue
        at = np.array(judges.estimate_of(case, firth))
        information, bias, step = first_order(case, at, se)
        moves = step * np.diag(se)
        score = np.subtract(*np.split(case.likelihood(data)(*(at + np.r_[moves, -moves]).T), 2)) / (
            2 * step
        )
        gap = score - information @ bias
        size = np.sqrt(gap @ np.linalg.solve(information, gap))
        ledger.kept(
            "bias corrections",
            firth.where,
            "" if size < 0.01 else f"Firth's equation is off by {size:.2g}",
        )


@each("jackknife", 1, LAWS, schemes=("none", "type1", "random"), sizes=(8, 12, 20))
def test_jackknife(ledger, case):
    for data, result in Run(case, JACKKNIFE, 2):
        estimate, se = refit(case, data, case.truth)
        total = 0
        for kind, counts in data.units.items():
            for at in np.flatnonzero(counts):
                fewer = data.units | {kind: counts - (np.arange(len(counts)) == at)}
                total = total + counts[at] * refit(case, type(data)(data.time, fewer), estimate)[0]
        expected = case.n * estimate - (case.n - 1) * total / case.n
        if np.isnan(expected).any():
            (ledger.undecided if result.kept else ledger.failed)("bias corrections", result.where)
            continue
        corrected(ledger, case, result, expected, se)
