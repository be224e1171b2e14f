"""The support: reading its ends, and the change of variable that takes it to the whole line.

In that variable T, a power of the distance to an end is an exponential, and a change in the unit of
time is a shift. So quadrature and root finding need no special case for either.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from mcstudy.errors import InputError
from mcstudy.families.domains import Domain
from mcstudy.families.law import HAZARD, Law
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.asymptotes import Asymptote, is_infinite
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import INF, ZERO, Expr, const, nodes, symbol
from mcstudy.symbolic.implicit import Root, T
from mcstudy.symbolic.parser import parse

_INFINITY = symbol("#inf")  # the parser takes an infinite constant for a slip


def read_support(ends: object, symbols: dict[str, Expr]) -> tuple[Expr, Expr]:
    def end(value: object) -> Expr:
        if isinstance(value, str):
            found = parse(value, {"inf": _INFINITY} | symbols)
            return substitute(found, {_INFINITY: const(INF)})
        if not isinstance(value, int | float) or math.isnan(value):
            raise InputError("each end is a number, inf or a formula in the parameters")
        return const(value)

    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError('write two ends, such as [0, 1] or ["location", inf]')
    lower, upper = end(ends[0]), end(ends[1])
    if lower.low >= upper.high:
        raise InputError("it is empty: put the lower end first")
    # An end such as -sigma/xi goes to infinity as xi nears 0, and comes back on the wrong side.
    if _has_pole(upper) and not is_infinite(lower):
        upper = fn.where_below(lower, upper, upper, INF)
    elif _has_pole(lower) and not is_infinite(upper):
        lower = fn.where_below(lower, upper, lower, -INF)
    return lower, upper


def _has_pole(end: Expr) -> bool:
    products = [node for node in nodes(end) if node.op == "product" and end.op != "where"]
    factors = (pair for node in products for pair in zip(node.args, node.data, strict=True))
    return any(k < 0 and factor.low < 0 < factor.high for factor, k in factors)


def time_symbol(lower: Expr, upper: Expr) -> Expr:
    return symbol("x", 0.0 if lower.low >= 0 else -INF, upper.high)


def typical_values(x: Expr, *formulas: Expr) -> dict[Expr, Expr]:
    """Unremarkable values, with no relation between them, for every symbol but x."""
    others = sorted({n for n in nodes(*formulas) if n.op == "symbol"} - {x}, key=lambda s: s.data)
    return {
        s: const(Domain(s.low, s.high).typical((0.618034 * j + 0.37) % 1))
        for j, s in enumerate(others)
    }


class Line(NamedTuple):
    """A support whose ends are each finite or infinite for all values of the parameters."""

    lower: Expr
    upper: Expr

    @property
    def gaps(self) -> tuple[Expr | None, Expr | None]:
        """At T, the time less each end that is finite."""
        if is_infinite(self.lower):
            return None, None if is_infinite(self.upper) else -fn.exp(-T)
        if is_infinite(self.upper):
            return fn.exp(T), None
        width = self.upper - self.lower
        return width * fn.sigmoid(T), -width * fn.sigmoid(-T)

    @property
    def x(self) -> Expr:
        above, below = self.gaps
        return self.lower + above if above else self.upper + below if below else fn.hold(fn.sinh(T))

    @property
    def log_slope(self) -> Expr:
        """Of x in T."""
        above, below = self.gaps
        if above and below:
            return fn.log(self.upper - self.lower) - fn.softplus(T) - fn.softplus(-T)
        return T if above else -T if below else T + fn.softplus(-2 * T) - math.log(2)

    def t(self, x: Expr) -> Expr:
        above, below = self.gaps
        if not (above or below):
            return fn.asinh(x)
        log_above = fn.log(x - self.lower) if above else ZERO
        return log_above - fn.log(self.upper - x) if below else log_above

    def at(self, e: Expr, x: Expr) -> Expr:
        """`e` in T. What vanishes at an end is written in the gap, which never rounds to 0."""
        values = typical_values(x, e, *self)
        for end, side, gap in zip(self, (1, -1), self.gaps, strict=True):
            if gap and end != ZERO:
                e = Asymptote(x, end, side, values, gap).whole(e)
        return substitute(e, {x: self.x})


def comes_and_goes(end: Expr) -> bool:
    """Whether it is infinite for some values of the parameters only."""
    return end.op == "where" and any(is_infinite(b) or comes_and_goes(b) for b in end.args[2:])


def on_line(lower: Expr, upper: Expr, build: Callable[[Line], Expr]) -> Expr:
    """What `build` gives for whichever ends exist."""
    if comes_and_goes(lower):
        return fn.branches(lower, *(on_line(end, upper, build) for end in lower.args[2:]))
    if comes_and_goes(upper):
        return fn.branches(upper, *(on_line(lower, end, build) for end in upper.args[2:]))
    return build(Line(lower, upper))


def search_curve(law: Law) -> tuple[Expr, Expr, Expr, Expr]:
    """The equation for x at the cumulative hazard HAZARD: target = curve(T), its slope, and x(T).

    The curve is asinh of the log odds, which is nearly linear in T for most tails.
    """

    def flattened(z: Expr) -> Expr:  # asinh, more cheaply: its digits near 0 do not matter
        size = fn.log(fn.absolute(z) + fn.sqrt(1 + z * z))
        return fn.where_below(z, 0, -size, size)

    x = on_line(law.lower, law.upper, lambda line: line.x)
    log_slope = on_line(law.lower, law.upper, lambda line: line.log_slope)
    log_odds = fn.hold(law.log_cdf - law.log_sf)
    slope = fn.exp(log_slope + law.log_pdf - law.log_cdf - law.log_sf)
    slope = slope / fn.sqrt(1 + log_odds * log_odds)
    curve, slope = (substitute(e, {law.x: x}) for e in (flattened(log_odds), slope))
    return flattened(fn.log(fn.expm1(HAZARD))), curve, slope, x


def inverse_of(law: Law) -> Expr:
    """x at the cumulative hazard HAZARD, as an expression even where it has no closed form."""
    if law.inverse is not None:
        return law.inverse
    target, curve, slope, x = search_curve(law)
    return substitute(x, {T: Root(curve, slope)(target)})
