"""A law from one formula: a cdf, an sf, a cumulative hazard, a pdf, a hazard or a quantile."""

from mcstudy.errors import InputError
from mcstudy.families.law import HAZARD, Law
from mcstudy.families.support import comes_and_goes, on_line, typical_values
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.antiderivative import integral_from_zero
from mcstudy.symbolic.asymptotes import Asymptote, is_infinite
from mcstudy.symbolic.calculus import Derivative, cuts, solve, substitute
from mcstudy.symbolic.expr import ZERO, Expr, const, split_scale, symbol
from mcstudy.symbolic.implicit import Integrand, Root, T, Tail
from mcstudy.symbolic.stable import stabilise, without_overflow

LEVEL = symbol("#level", 0, 1)  # the probability in a quantile formula
_LOG_HALF = -0.7  # near enough: the smaller tail is computed, and the larger is its complement


def _is_difference(e: Expr) -> bool:
    return split_scale(e)[1].op in ("sum", "expm1")


def from_tail(kind: str, formula: Expr, x: Expr, lower: Expr, upper: Expr) -> tuple[Law, bool]:
    """By its "cdf", "sf" or "cumulative_hazard"; and whether the formula needed rearranging."""
    if x.data not in formula.symbols:
        raise InputError("the formula does not depend on x: write the time as x")
    if kind == "cumulative_hazard":
        kind, formula = "sf", fn.exp(-formula)
    cdf, sf = (formula, 1 - formula) if kind == "cdf" else (1 - formula, formula)
    values = typical_values(x, formula, lower, upper)
    below, above = (
        None if comes_and_goes(end) else Asymptote(x, end, side, values)
        for end, side in ((lower, 1), (upper, -1))
    )
    small_cdf, small_sf = _vanishing(cdf, below), _vanishing(sf, above)
    # The tail that is no difference gives the other, if both logs keep their digits near 0.
    if not _is_difference(sf):
        log_sf = fn.log(sf)
        log_cdf, sound = fn.log1mexp(log_sf), small_sf == sf
    else:
        log_cdf = fn.log(cdf)
        log_sf, sound = fn.log1mexp(log_cdf), small_cdf == cdf and not _is_difference(cdf)
    sound = sound and _keeps_digits(log_sf, below) and _keeps_digits(log_cdf, above)
    log_pdf = fn.log(Derivative(x)(cdf))
    rearranged = not sound or any(without_overflow(e) != e for e in (log_cdf, log_sf, log_pdf))
    if sound:
        inverse = solve(log_sf, -HAZARD, x)
        log_cdf, log_sf = stabilise(log_cdf), stabilise(log_sf)
    else:
        log_cdf, log_sf = fn.log(small_cdf), fn.log(small_sf)
        early, late = solve(log_cdf, fn.log1mexp(-HAZARD), x), solve(log_sf, -HAZARD, x)
        inverse = early and late and fn.where_below(HAZARD, -_LOG_HALF, early, late)
        log_cdf, log_sf = from_smaller(stabilise(log_cdf), stabilise(log_sf))
    law = Law(x, lower, upper, log_cdf, log_sf, stabilise(log_pdf), inverse and stabilise(inverse))
    return law, rearranged


def _vanishing(e: Expr, end: Asymptote | None) -> Expr:
    """`e`, which is 0 at that end, in a form that does not cancel there."""
    if end is None or end(e)[0] != ZERO:
        return e
    return e if substitute(end(e)[1], {fn.hold(end.gap): end.gap}) == e else end(e)[1]


def _keeps_digits(log: Expr, end: Asymptote | None) -> bool:
    """Whether it tends to 0 because each of its terms does."""
    terms = log.args if log.op == "sum" else (log,)
    return end is None or (_vanishing(log, end) == log and all(end(t)[0] == ZERO for t in terms))


def from_smaller(log_cdf: Expr, log_sf: Expr) -> tuple[Expr, Expr]:
    """Both with all their digits, from two that each have them only while they are small."""
    log_cdf, log_sf = fn.hold(log_cdf), fn.hold(log_sf)
    below = fn.where_below(log_cdf, _LOG_HALF, log_cdf, fn.log1mexp(log_sf))
    above = fn.where_below(log_cdf, _LOG_HALF, fn.log1mexp(log_cdf), log_sf)
    return below, above


def integrand_of(log_rate: Expr, x: Expr, lower: Expr, upper: Expr) -> tuple[Integrand, Expr]:
    """A density or hazard in T, and T at x."""
    places = []
    for test in cuts(log_rate, x):
        if (place := solve(test, ZERO, x)) is not None:
            places.append(on_line(lower, upper, lambda line, at=place: line.t(at)))  # type: ignore[misc]
        elif test.symbols != {x.data}:
            raise InputError("a change point must be clear: write its condition as x < formula")
    log = on_line(lower, upper, lambda line: stabilise(line.at(log_rate, x)) + line.log_slope)
    t = on_line(lower, upper, lambda line: line.t(x))
    return Integrand(log, tuple(dict.fromkeys(places))), t


def from_density(
    formula: Expr, x: Expr, lower: Expr, upper: Expr, normalise: bool
) -> tuple[Law, Expr]:
    """By its pdf; and the log of the formula's integral."""
    log_pdf = fn.log(formula)
    integrand, t = integrand_of(log_pdf, x, lower, upper)
    log_total = integrand.log_total if normalise else ZERO
    log_cdf, log_sf = (Tail(integrand, log_total, upper)(t) for upper in (False, True))
    law = Law(x, lower, upper, log_cdf, log_sf, stabilise(log_pdf) - log_total, None)
    return law, integrand.log_total


def from_hazard(formula: Expr, x: Expr, lower: Expr, upper: Expr) -> Law:
    log_hazard = fn.log(formula)
    closed = lower == ZERO and integral_from_zero(formula, x, typical_values(x, formula))
    if closed:
        log_sf = stabilise(-closed)
        inverse = solve(-closed, -HAZARD, x)
        log_pdf = stabilise(log_hazard) + log_sf
        return Law(
            x, lower, upper, fn.log1mexp(log_sf), log_sf, log_pdf, inverse and stabilise(inverse)
        )
    integrand, t = integrand_of(log_hazard, x, lower, upper)
    log_sf = -fn.exp(integrand.log_integral(t, const(-1)))
    return Law(x, lower, upper, fn.log1mexp(log_sf), log_sf, stabilise(log_hazard) + log_sf, None)


def inverse_from(quantile: Expr) -> Expr:
    return stabilise(substitute(quantile, {LEVEL: -fn.expm1(-HAZARD)}))


def from_quantile(formula: Expr, x: Expr, lower: Expr, upper: Expr) -> Law:
    """T is the log odds of the level, found from x by undoing the formula, or else as a root."""
    quantile = substitute(formula, {LEVEL: fn.sigmoid(T)})
    if (t := solve(quantile, x, T)) is None:

        def flattened(e: Expr) -> Expr:
            unbounded = is_infinite(lower) or comes_and_goes(lower)
            return fn.asinh(fn.hold(e)) if unbounded else fn.log(e - lower)

        curve = stabilise(flattened(quantile))
        t = Root(curve, Derivative(T)(curve))(flattened(x))
    log_cdf, log_sf = -fn.softplus(-T), -fn.softplus(T)
    log_pdf = log_cdf + log_sf - stabilise(fn.log(Derivative(T)(quantile)))
    t = stabilise(t)
    log_cdf, log_sf, log_pdf = (substitute(e, {T: t}) for e in (log_cdf, log_sf, log_pdf))
    return Law(x, lower, upper, log_cdf, log_sf, log_pdf, inverse_from(formula))


def ends_of_quantile(formula: Expr) -> tuple[Expr, Expr]:
    """Its limits at the levels 0 and 1, for either sign of each parameter that may have both."""

    def end(level: int, values: dict[Expr, Expr], signed: list[Expr]) -> Expr:
        if not signed:
            return Asymptote(LEVEL, const(level), 1 - 2 * level, values)(formula)[0]
        first, *others = signed
        sizes = (0.29 * max(first.low, -1), 0.31 * min(first.high, 1))
        negative, positive = (end(level, values | {first: const(z)}, others) for z in sizes)
        return fn.where_below(first, 0, negative, positive)

    values = typical_values(LEVEL, formula)
    signed = [s for s in values if s.low < 0 < s.high]
    return end(0, values, signed), end(1, values, signed)
