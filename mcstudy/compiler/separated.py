"""A Sum for eight samples at once, with each term separated into coefficients and factors.

The sums of factors with no variable are statistics, which one program computes once and leaves
after the params. Only the other factors are summed, with their derivatives, at each point.

If a variable u is in no factor, and the objective has the form A u + B e^(s u) + C, then with slope
g and curvature h in u its maximum lies log(1 - s g / h) / s further on. So it is for a parameter
that only scales the cumulative hazard, and s = 0 is the parabola. That variable is profiled out.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from mcstudy.compiler import native, vecmath
from mcstudy.compiler.emitter import Emitter, Value
from mcstudy.compiler.lowering import Lowering
from mcstudy.compiler.programs import identity_of
from mcstudy.compiler.sums import Loops, load_vector, packed_columns
from mcstudy.symbolic.calculus import Derivative, jet
from mcstudy.symbolic.expr import ONE, ZERO, Expr, const, nodes, split_scale, symbol, total
from mcstudy.symbolic.separation import Parts, linear_parts, separate, within_factors


class Evaluation(NamedTuple):
    """Vector code for the objective, after the move in closed form."""

    point: list[Value]
    jet: list[Value]  # or the value alone
    size: Value  # the sum of the sizes of the value's parts, which sets its rounding error
    weight: Value  # of the sample
    loops: Loops


class SeparatedSum:
    def __init__(
        self,
        terms: Sequence[Expr],
        params: Sequence[Expr],
        columns: Sequence[Expr],
        variables: Sequence[Expr],
        once: Expr = ZERO,
    ) -> None:
        """As for a Sum. The `variables` are the first of the `params`."""
        self.variables, self._params, self._once = variables, params, once
        self._columns = packed_columns(columns)
        self._groups = terms, params, columns, variables, [once]
        self._parts = separate(terms, variables, self._columns)
        moving = {u.data for u in variables}
        self._fixed = [
            list(dict.fromkeys([ONE, *(a for a in parts if not a.symbols & moving)]))
            for parts in self._parts
        ]
        self.reads_time = columns[0].data in within_factors(self._parts)
        self.has_sufficient_statistics = not moving & within_factors(self._parts)
        self.first_statistic = len(params)
        self.width = len(params) + sum(map(len, self._fixed))

    def identity(self, kind: str) -> bytes:
        return identity_of(f"separated {kind}", *self._groups)

    @cached_property
    def statistics(self) -> int:
        """The address of the program that writes them to its `out`."""
        return native.load(self.identity("statistics"), self.statistics_source)

    def statistics_source(self) -> str:
        emitter = Emitter()
        loops = Loops(emitter, self._loaded(emitter), self._columns, True, False)
        sums = [loops.add(s, own, [loops.zero] * len(own)) for s, own in enumerate(self._fixed)]
        return loops.module(out=[value for own in sums for value in own])

    @cached_property
    def closed_form(self) -> tuple[int, float] | None:
        """The place of the variable to profile out, and its s."""
        inner = within_factors(self._parts)
        coefficients = [self._once, *(c for parts in self._parts for c in parts.values())]
        for j, u in enumerate(self.variables):
            if u.data not in inner:
                by = Derivative(u, careful=False)
                bends = [bend for c in coefficients if (bend := by(by(c))) != ZERO]
                rates = {_ratio(by(bend), bend) for bend in bends}
                if len(rates) == 1 and (rate := rates.pop()) is not None:
                    return j, rate
        return None

    def evaluate(
        self, emitter: Emitter, point: Sequence[Value], free: Sequence[Value], jets: bool
    ) -> Evaluation:
        """`free` says for each variable, and each lane, whether it may move."""
        symbols, variables = self._loaded(emitter), self.variables if jets else ()
        symbols |= {u.data: value for u, value in zip(self.variables, point, strict=True)}
        loops = Loops(emitter, dict(symbols), self._columns, True, jets)
        products = [(self._once, jet(ONE, variables))]
        place, weight = self.first_statistic, emitter.literal(0.0)
        for s, (parts, fixed) in enumerate(zip(self._parts, self._fixed, strict=True)):
            own = self._jets(parts, fixed, variables)
            summed = _summed(own, fixed)
            sums = [load_vector(emitter, "%params", place + k) for k in range(len(fixed))]
            sums += loops.add(s, summed, [loops.zero] * len(summed)) if summed else []
            names = {e: symbol(f"#sum {s} {k}") for k, e in enumerate([*fixed, *summed])}
            symbols |= {name.data: value for name, value in zip(names.values(), sums, strict=True)}
            for c, entries in zip(parts.values(), own, strict=True):
                terms = (((1.0, k * names[a]) for a, k in entry.items()) for entry in entries)
                products.append((c, [total(each, careful=False) for each in terms]))
            place, weight = place + len(fixed), weight + sums[0]
        lower = Lowering(emitter, symbols, jets)
        if self.closed_form:
            j, rate = self.closed_form
            u, value = (
                self.variables[j],
                total(((1.0, c * s[0]) for c, s in products), careful=False),
            )
            slope, bend = map(lower, jet(value, [u])[1:])
            rise = slope / bend * -(rate or 1.0)
            move = vecmath.log1p(rise) * (1 / rate) if rate else rise
            sound = free[j] & (bend < 0.0) & (abs(move) < math.inf)
            # e^(s u) only grows by 1 + rise, and need not wait for the log and an exp again.
            growth, by = sound.select(rise + 1.0, 1.0), Derivative(u, careful=False)
            powers = [e for e in nodes(value) if e.op == "exp" and by(e.args[0]) == const(rate)]
            known = {e: lower(e) * growth for e in powers if rate}
            symbols = symbols | {u.data: symbols[u.data] + sound.select(move, 0.0)}
            lower = Lowering(emitter, symbols, jets, known)
        sizes = [abs(lower(c * sums[0])) for c, sums in products]
        return Evaluation(
            [symbols[u.data] for u in self.variables],
            [lower(e) for e in _jet_of_products(products, variables)],
            sum(sizes[1:], sizes[0]),
            weight,
            loops,
        )

    def _jets(
        self, parts: Parts, fixed: Sequence[Expr], variables: Sequence[Expr]
    ) -> list[list[Parts]]:
        """Each factor's jet. The chain rule's coefficients leave the sums, unless that would make
        more of them."""
        jets, data = [jet(a, variables) for a in parts], frozenset(c.data for c in self._columns)
        whole = [[{} if e == ZERO else {e: ONE} for e in own] for own in jets]
        apart = [[{a: ONE}, *(linear_parts(e, data) for e in rest)] for a, *rest in jets]
        return min(apart, whole, key=lambda trial: len(_summed(trial, fixed)))

    def _loaded(self, emitter: Emitter) -> dict[str, Value]:
        return {p.data: load_vector(emitter, "%params", i) for i, p in enumerate(self._params)}


def _summed(jets: list[list[Parts]], fixed: Sequence[Expr]) -> list[Expr]:
    return list(dict.fromkeys(a for own in jets for entry in own for a in entry if a not in fixed))


def _ratio(a: Expr, b: Expr) -> float | None:
    """The number k with a = k b, if that is plain from their form."""
    if a == ZERO:
        return 0.0
    if a.op == b.op == "sum" and a.args == b.args and a.data[0] == b.data[0] == 0:
        ratios = {x / y for x, y in zip(a.data[1], b.data[1], strict=True)}
        return ratios.pop() if len(ratios) == 1 else None
    (x, base), (y, other) = split_scale(a), split_scale(b)
    return x / y if base == other else None


def _jet_of_products(
    products: Sequence[tuple[Expr, Sequence[Expr]]], variables: Sequence[Expr]
) -> list[Expr]:
    """Of the sum of each coefficient times a function whose jet is given, by Leibniz's rule."""
    p = len(variables)
    pairs = [[(0, 0)], *([(1 + i, 0), (0, 1 + i)] for i in range(p))]
    for i in range(p):
        for j in range(i + 1):
            pairs.append([(len(pairs), 0), (1 + i, 1 + j), (1 + j, 1 + i), (0, len(pairs))])
    jets = [(jet(coefficient, variables), given) for coefficient, given in products]
    return [
        total(((1.0, c[a] * given[b]) for c, given in jets for a, b in own), careful=False)
        for own in pairs
    ]
