"""EM for compound families, with Louis's information.

Missing are each unit's count Z and, for a unit censored with some lifetime on the far side, the
number M of lifetimes before the first such one (for any other unit M = Z - 1). The complete-data
log-likelihood is then linear in them, for any baseline:

    baseline term + (Z - 1) log theta + M log g - log(C(theta) / theta).

Each cycle is an EM step and then two Newton steps with Louis's information, which are kept only
if they raise the likelihood. So it never falls, and convergence is quadratic.

Dempster, Laird and Rubin (1977), Journal of the Royal Statistical Society B 39, 1-38; Louis (1982),
the same journal, 44, 226-233.
"""

from functools import cache

from mcstudy.errors import InputError
from mcstudy.families.domains import POSITIVE
from mcstudy.families.transforms.compounding import probability
from mcstudy.likelihood.coordinates import Coordinates, coordinates
from mcstudy.likelihood.objective import Objective, likelihood_terms
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.sampling.sections import Sections
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, jet, substitute
from mcstudy.symbolic.expr import Expr, symbol

_G, _S = symbol("#g", 0, 1), symbol("#s", 0, 1)
_MEANS = symbol("#mean z"), symbol("#mean m")


def em(setting: Setting) -> Maximiser:
    family, compound = setting.family, setting.family.law.compound
    if compound is None:
        raise InputError(
            f"it needs a compound family, such as iw_geometric, and {family.name} is not: use mle"
        )
    theta = compound.theta.data
    stated = setting.known | (
        setting.truth.values if setting.truth and setting.well_specified else {}
    )
    if stated.get(theta, 1) < 0 or setting.known.get(theta) == 0:
        raise InputError(f"it needs {theta} > 0, where the count has a distribution: use mle")
    space = coordinates(setting.model, setting.free, {theta: family.parameters[theta] & POSITIVE})
    return Maximiser(_objective(space, setting.scheme.sections), setting.known)


@cache
def _objective(space: Coordinates, sections: Sections) -> Objective:
    compound = space.model.family.law.compound
    assert compound
    theta, (log_g, log_s) = compound.theta, compound.log_sides
    ratios = compound.series(theta, _G, _S)
    sides = [(log_g, ratios.all_in), (log_s, ratios.some_out)]
    kinds = [
        (compound.baseline.log_pdf, ratios.density),
        *(sides[::-1] if compound.maximum else sides),
    ]
    at_data = {_G: probability(log_g), _S: probability(log_s)}
    logs = [space.express(log) for log in (fn.log(theta), log_g)]
    slopes = [jet(log, space.u)[1 : 1 + len(space.u)] for log in logs]
    earlier = dict(zip(space.u, space.earlier, strict=True))
    terms, surrogates, jets = likelihood_terms(space, sections), [], []
    for term, (baseline, ratio) in zip(terms, kinds, strict=False):
        means, spreads = (
            [space.express(substitute(e, at_data)) for e in group]
            for group in _cumulants(ratio + ratios.size, theta)
        )
        expected = space.express(baseline - ratios.size) + _MEANS[0] * logs[0] + _MEANS[1] * logs[1]
        surrogates.append(
            substitute(
                expected, {m: substitute(e, earlier) for m, e in zip(_MEANS, means, strict=True)}
            )
        )
        given = dict(zip(_MEANS, means, strict=True))
        complete = [substitute(e, given) for e in jet(expected, space.u)]
        jets.append([term, *_louis(complete[1:], slopes, spreads)])
    return Objective(space, terms, jets=jets, expected=surrogates)


def _cumulants(log_sum: Expr, theta: Expr) -> tuple[list[Expr], list[Expr]]:
    """Given the data: the means of Z - 1 and M; and Z's variance, their covariance and M's."""
    by_theta, by_g, by_s = Derivative(theta), Derivative(_G), Derivative(_S)

    def in_g(e: Expr) -> Expr:
        return _G * (by_g(e) - by_s(e))

    z, m = theta * by_theta(log_sum), in_g(log_sum)
    return [z, m], [theta * by_theta(z), in_g(z), in_g(m)]


def _louis(complete: list[Expr], slopes: list[list[Expr]], spreads: list[Expr]) -> list[Expr]:
    """The score, and the expected complete Hessian plus the variance of the complete score."""
    (a, b), (var_z, covariance, var_m) = slopes, spreads
    missing = [
        a[i] * a[j] * var_z + (a[i] * b[j] + b[i] * a[j]) * covariance + b[i] * b[j] * var_m
        for i in range(len(a))
        for j in range(i + 1)
    ]
    return [
        *complete[: len(a)],
        *(h + extra for h, extra in zip(complete[len(a) :], missing, strict=True)),
    ]
