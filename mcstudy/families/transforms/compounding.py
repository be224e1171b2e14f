"""The maximum or minimum of Z lifetimes, where P(Z = z) = a_z theta^z / C(theta).

Write g for the chance that one lifetime is on the side where all Z must be (its cdf for a maximum,
its sf for a minimum), and s = 1 - g. Each series gives its ratios in a form without cancellation.
For the class, see Chahkandi and Ganjali (2009), Computational Statistics & Data Analysis 53.
"""

import math

from mcstudy.families.domains import POSITIVE, REAL, UNIT, Domain
from mcstudy.families.law import HAZARD, Compound, Law, Ratios, Series
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import Expr, symbol

TRIALS = symbol("m", 0)  # of the binomial series


def _log_decay_ratio(z: Expr) -> Expr:
    """log((1 - e^-z) / z) for z >= 0. The series keeps the derivatives accurate near 0."""
    even = fn.polynomial(z * z, [0, 1 / 24, -1 / 2880, 1 / 181440, -1 / 9676800, 1 / 479001600])
    return fn.where_below(z, 0.2, even - z / 2, fn.log(-fn.expm1(-z) / z))


def _log_log_ratio(z: Expr) -> Expr:
    """log(log(1 + z) / z) for z >= 0."""
    series = [0, -1 / 2, 5 / 24, -1 / 8, 251 / 2880, -19 / 288, 19087 / 362880, -751 / 17280]
    return fn.where_below(z, 0.01, fn.polynomial(z, series), fn.log(fn.log1p(z)) - fn.log(z))


def _poisson(theta: Expr, g: Expr, s: Expr) -> Ratios:
    size = fn.absolute(theta)
    whole = _log_decay_ratio(size)
    return Ratios(
        fn.where_below(theta, 0, 0, theta) + whole,
        fn.where_below(theta, 0, theta * g, -theta * s) - whole,
        fn.where_below(theta, 0, 0, -theta * s) + _log_decay_ratio(size * g) - whole,
        fn.where_below(theta, 0, theta * g, 0) + _log_decay_ratio(size * s) - whole,
    )


def _gap(theta: Expr, s: Expr) -> tuple[Expr, Expr]:
    """1 - theta, and log((1 - theta g) / (1 - theta))."""
    rest = fn.hold(1 - theta)
    return rest, fn.log1p(theta * s / rest)


def _geometric(theta: Expr, g: Expr, s: Expr) -> Ratios:
    rest, excess = _gap(theta, s)
    size = -fn.log(rest)
    return Ratios(size, size - 2 * excess, -excess, size - excess)


def _logarithmic(theta: Expr, g: Expr, s: Expr) -> Ratios:
    rest, excess = _gap(theta, s)
    whole, odds = _log_log_ratio(theta / rest), theta / rest
    return Ratios(
        whole - fn.log(rest),
        -excess - whole,
        _log_log_ratio(odds * g / (1 + odds * s)) - excess - whole,
        _log_log_ratio(odds * s) - whole,
    )


def _binomial(theta: Expr, g: Expr, s: Expr) -> Ratios:
    def reduced(z: Expr) -> Expr:  # log(C(z) / (m z (1 + z)^m))
        return _log_log_ratio(z) + _log_decay_ratio(TRIALS * fn.log1p(z))

    whole, beyond = reduced(theta), theta * s / (1 + theta * g)
    shortfall = TRIALS * fn.log1p(beyond)
    return Ratios(
        fn.log(TRIALS) + TRIALS * fn.log1p(theta) + whole,
        -shortfall - fn.log1p(theta * g) - whole,
        reduced(theta * g) - shortfall - whole,
        reduced(beyond) - fn.log1p(theta * g) - whole,
    )


SERIES: dict[str, tuple[Series, Domain]] = {
    "poisson": (_poisson, REAL),
    "geometric": (_geometric, UNIT),
    "logarithmic": (_logarithmic, UNIT),
    "binomial": (_binomial, POSITIVE),
}


def series_from(formula: Expr, variable: Expr) -> Series:
    """The series whose C is `formula` in `variable`."""
    slope = Derivative(variable)(formula)

    def ratios(theta: Expr, g: Expr, s: Expr) -> Ratios:
        def at(e: Expr, share: Expr | float) -> Expr:
            return substitute(e, {variable: theta * share})

        size = fn.log(at(formula, 1) / theta)
        # Where s is small the difference cancels, so integrate C' by Gauss's two-point rule.
        left, right = (at(slope, fn.hold(1 - s * (0.5 + d / math.sqrt(12)))) for d in (-1, 1))
        difference = fn.log((fn.hold(at(formula, 1)) - fn.hold(at(formula, g))) / (theta * s))
        some_out = fn.where_below(s, 1e-4, fn.log((left + right) / 2), difference)
        # C(theta g) / g is 0 / 0 once g underflows.
        all_in = fn.where_below(
            g, 1e-200, fn.log(at(slope, g)), fn.log(at(formula, g) / (theta * g))
        )
        return Ratios(size, fn.log(at(slope, g)) - size, all_in - size, some_out - size)

    return ratios


def compound_law(compound: Compound) -> Law:
    base, (log_g, log_s) = compound.baseline, compound.log_sides
    ratios = compound.series(compound.theta, probability(log_g), probability(log_s))
    tails = log_g + ratios.all_in, log_s + ratios.some_out
    log_cdf, log_sf = tails if compound.maximum else tails[::-1]
    log_pdf = base.log_pdf + ratios.density
    return Law(
        base.x, base.lower, base.upper, log_cdf, log_sf, log_pdf, _inverse(compound), compound
    )


def _inverse(compound: Compound) -> Expr | None:
    """The geometric series only rescales the odds."""
    if compound.series is not _geometric or compound.baseline.inverse is None:
        return None
    shift = fn.log(fn.hold(1 - compound.theta)) * (-1 if compound.maximum else 1)
    inner = fn.softplus(fn.log(fn.expm1(HAZARD)) + shift)
    return substitute(compound.baseline.inverse, {HAZARD: inner})


def probability(log: Expr) -> Expr:
    return -fn.expm1(log.args[0]) if log.op == "log1mexp" else fn.exp(log)
