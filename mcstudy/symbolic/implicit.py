"""Functions with no closed form: integrals, and roots of equations, with exact derivatives.

Each is an Operator over a formula in the variable T, which runs over the whole line, and in
parameters. A node's arguments end with the values of those parameters. compiler/callouts.py
evaluates the nodes.

With I = log of the integral of e^G, and E[h] the mean of h under the density e^(G - I),
differentiating under the integral gives dI/dp = E[dG/dp] and
dE[h]/dp = E[dh/dp + h dG/dp] - E[h] dI/dp. Where G jumps at a point that moves with p, Leibniz's
rule adds the jump times the point's speed. A root's derivatives come from the implicit function
theorem.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import INF, ONE, ZERO, Expr, Operator, const, nodes, symbol, total

T = symbol("#t")
PEAKS = 3  # the highest local maxima of an integrand at which the quadrature makes a stop
_BESIDE = 1e-13  # how far from a cut, in proportion, one side's value is taken: 500 roundings


def _parameters(*formulas: Expr) -> tuple[Expr, ...]:
    found = {node.data: node for node in nodes(*formulas) if node.op == "symbol" and node != T}
    return tuple(found[name] for name in sorted(found))


@dataclass(frozen=True)
class Integrand:
    """e^log, as a function of T."""

    log: Expr
    cuts: tuple[Expr, ...] = ()  # the T at which it may jump or have a corner
    mode: Expr | None = None  # its one maximum, if a formula gives that

    @cached_property
    def parameters(self) -> tuple[Expr, ...]:
        return _parameters(self.log, *self.cuts, self.mode or ZERO)

    @cached_property
    def peaks(self) -> tuple[Expr, ...]:
        """The highest first."""
        if self.mode:
            return (fn.frozen(self.mode),)
        return tuple(Expr("call", self.parameters, Peak(self, k)) for k in range(PEAKS))

    def log_integral(self, start: Expr, direction: Expr) -> Expr:
        """From `start` out to infinity, where `direction` is 1, or to minus infinity, for -1."""
        return Expr("call", (start, direction, *self.parameters), Quadrature(self, ()))

    @cached_property
    def log_total(self) -> Expr:
        return fn.log_add(*(self.log_integral(self.peaks[0], const(side)) for side in (-1, 1)))

    def at(self, e: Expr, t: Expr, values: Sequence[Expr]) -> Expr:
        return substitute(e, {T: t, **dict(zip(self.parameters, values, strict=True))})


@cache
def weight(integrand: Integrand, orders: tuple[int, ...]) -> Expr:
    """The derivative of e^G in the parameters with these indices, over e^G."""
    if not orders:
        return ONE
    by, before = Derivative(integrand.parameters[orders[-1]]), weight(integrand, orders[:-1])
    return by(before) + fn.hold(before) * fn.hold(by(integrand.log))


@dataclass(frozen=True)
class Peak(Operator):
    """Where an integrand has a local maximum; NaN if it has too few. No integral depends on it."""

    integrand: Integrand
    rank: int

    def partial(self, node: Expr, index: int) -> Expr:
        return ZERO


@dataclass(frozen=True)
class Quadrature(Operator):
    """Of (start, direction, parameters): I if `orders` is empty, else E[`weight`]."""

    integrand: Integrand
    orders: tuple[int, ...]

    def partial(self, node: Expr, index: int) -> Expr:
        integrand, (start, direction, *values) = self.integrand, node.args
        log_whole = Expr("call", node.args, Quadrature(integrand, ()))

        def flux(t: Expr) -> Expr:
            """What the node gains from a unit of length at t."""
            share = fn.exp(integrand.at(integrand.log, t, values) - log_whole)
            if not self.orders:
                return share
            return share * (integrand.at(weight(integrand, self.orders), t, values) - node)

        def mean(*orders: int) -> Expr:
            return Expr("call", node.args, Quadrature(integrand, tuple(sorted(orders))))

        if index == 0:
            return -direction * flux(start)
        j = index - 2
        terms = [mean(*self.orders, j) - node * mean(j) if self.orders else mean(j)]
        for cut in integrand.cuts:
            if (speed := Derivative(integrand.parameters[j])(cut)) != ZERO:
                place, speed = (fn.hold(integrand.at(e, ZERO, values)) for e in (cut, speed))
                gap = _BESIDE * fn.frozen(1 + fn.absolute(place))
                jump = speed * (flux(place - gap) - flux(place + gap))
                terms.append(fn.where_below(ZERO, direction * (place - start), jump, 0))
        return total((1.0, term) for term in terms)


@dataclass(frozen=True)
class Tail(Operator):
    """Of (t, parameters): the log of the share of a density's mass that lies below or above t.

    The tail on the far side from the mode is integrated, and the other is its complement, so both
    keep their digits.
    """

    integrand: Integrand
    log_total: Expr  # in the integrand's parameters
    upper: bool

    def __call__(self, t: Expr, values: Sequence[Expr] | None = None) -> Expr:
        values = self.integrand.parameters if values is None else values
        return Expr("call", (t, *values), self, (-INF, 0.0))

    @cached_property
    def expansion(self) -> Expr:
        """In T and the integrand's parameters."""
        mode = self.integrand.peaks[0]
        outer = self.integrand.log_integral(T, fn.where_below(T, mode, -1, 1)) - self.log_total
        sides = outer, fn.log1mexp(outer)
        return fn.where_below(T, mode, *(sides[::-1] if self.upper else sides))

    def partial(self, node: Expr, index: int) -> Expr:
        integrand, (t, *values) = self.integrand, node.args
        if index:
            by = Derivative(integrand.parameters[index - 1])
            return integrand.at(by(self.expansion), t, values)
        density = integrand.at(integrand.log - self.log_total, t, values)
        return (-1 if self.upper else 1) * fn.exp(density - node)

    def complement(self, node: Expr) -> Expr:
        return Tail(self.integrand, self.log_total, not self.upper)(node.args[0], node.args[1:])


@dataclass(frozen=True)
class Root(Operator):
    """Of (target, parameters): the T at which the increasing `curve` equals the target."""

    curve: Expr
    slope: Expr = field(repr=False)  # in T

    @cached_property
    def parameters(self) -> tuple[Expr, ...]:
        return _parameters(self.curve, self.slope)

    def __call__(self, target: Expr) -> Expr:
        return Expr("call", (target, *self.parameters), self)

    def partial(self, node: Expr, index: int) -> Expr:
        rise = -Derivative(self.parameters[index - 1])(self.curve) if index else ONE
        values = dict(zip(self.parameters, node.args[1:], strict=True))
        return substitute(rise / self.slope, {T: node, **values})
