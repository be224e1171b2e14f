"""Splits a formula into its limit at an end of its variable's range, and the rest.

The rest is built from identities such as e^(A + a) - e^A = e^A expm1(a), so it is small without
being a difference of large numbers. A cdf is 1 plus such a rest, which gives the survival function
with all its digits. This is the divided-difference arithmetic of Rall and Reps (2001), "Algorithmic
differencing", carried to infinite ends.

The two parts always add up to the formula. Signs and indeterminate forms are judged at one set of
parameter values; a wrong judgement costs digits in a far tail, and nothing more.
"""

import math
from collections.abc import Callable, Mapping

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import rebuild, substitute
from mcstudy.symbolic.expr import INF, ONE, ZERO, Expr, const, function, product, total
from mcstudy.symbolic.implicit import Root, Tail

Parts = tuple[Expr, Expr]  # the limit and the rest. With an infinite limit, the rest is the whole
_ROUNDING = 1e-13  # terms that cancel to this share of their size add up to 0
_HIGHEST_POWER = 8  # above it, the difference of two powers is not factored

# The limits of each function at -inf and at inf.
_AT_INFINITY: dict[str, tuple[float, float]] = {
    "exp": (0, INF),
    "expm1": (-1, INF),
    "log": (0, INF),
    "log1p": (0, INF),
    "sqrt": (0, INF),
    "softplus": (0, INF),
    "sigmoid": (0, 1),
    "log_ndtr": (-INF, 0),
    "ndtri_exp": (-INF, 0),
    "lower_lambertw": (-INF, 0),
    "lambertw": (0, INF),
    "atan": (-math.pi / 2, math.pi / 2),
}
_AT_ZERO = {"log1mexp": -INF, "log_erf": -INF, "odds": INF, "ndtri_exp": INF}
# f(z) less its limit, where that is neither 0 nor infinite.
_RESTS_AT_INFINITY: dict[str, Callable[[Expr], Expr]] = {
    "expm1": fn.exp,
    "sigmoid": lambda z: -fn.sigmoid(-z),
}


def _versine(a: Expr) -> Expr:
    return 2 * product([(function("sin", a / 2), 2)])


def _snapped(name: str, at: Expr) -> Expr:
    """cos(pi / 2) is 0, though not in doubles."""
    value = function(name, at)
    return ZERO if value.op == "const" and abs(value.data) < _ROUNDING else value


# f(c + a) - f(c).
_DIFFERENCES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda c, a: fn.exp(c) * fn.expm1(a),
    "expm1": lambda c, a: fn.exp(c) * fn.expm1(a),
    "log": lambda c, a: fn.log1p(a / c),
    "log1p": lambda c, a: fn.log1p(a / (1 + c)),
    "sqrt": lambda c, a: a / (fn.sqrt(c + a) + fn.sqrt(c)),
    "softplus": lambda c, a: fn.log1p(fn.sigmoid(c) * fn.expm1(a)),
    "sigmoid": lambda c, a: fn.sigmoid(c) * fn.sigmoid(-c - a) * fn.expm1(a),
    "log1mexp": lambda c, a: fn.log1p(-function("odds", c) * fn.expm1(a)),
    "sin": lambda c, a: _snapped("cos", c) * function("sin", a) - _snapped("sin", c) * _versine(a),
    "cos": lambda c, a: -_snapped("sin", c) * function("sin", a) - _snapped("cos", c) * _versine(a),
    "tan": lambda c, a: function("sin", a) / (function("cos", c) * function("cos", c + a)),
}


def is_infinite(e: Expr) -> bool:
    return e.op == "const" and math.isinf(e.data)


class Asymptote:
    """As `x` tends to `end`, from above if `side` is 1 and from below if it is -1."""

    def __init__(
        self, x: Expr, end: Expr, side: int, values: Mapping[Expr, Expr], gap: Expr | None = None
    ) -> None:
        """`values` has a typical constant for every other symbol. `gap` stands for x - end."""
        self._x, self._end, self._side, self._values = x, end, side, values
        self.gap = x if is_infinite(end) else x - end
        self._known = {x: (end, gap or fn.hold(self.gap))}

    def __call__(self, e: Expr) -> Parts:
        if self._x.data not in e.symbols:
            return e, ZERO
        if e not in self._known:
            rules = {"sum": self._sum, "product": self._product, "where": self._where}
            self._known[e] = rules.get(e.op, self._function)(e)
        return self._known[e]

    def number(self, e: Expr, x: float = math.nan) -> float:
        """At the typical values; NaN if constants alone do not give it."""
        found = substitute(e, {**self._values, self._x: const(x)})
        return float(found.data) if found.op == "const" else math.nan

    def whole(self, e: Expr) -> Expr:
        """`e` again, in the better form if it vanishes or diverges."""
        limit, rest = self(e)
        return rest if limit == ZERO or is_infinite(limit) else e

    def _near(self, e: Expr) -> tuple[float, float]:
        """Its values near the end, and nearer still."""
        end = self.number(self._end)
        if math.isinf(end):
            points = [math.copysign(size, end) for size in (1e15, 1e30)]
        else:
            gaps = (1e-7 * abs(end), 1e-14 * abs(end)) if end else (1e-15, 1e-30)
            points = [end + self._side * gap for gap in gaps]
        return self.number(e, points[0]), self.number(e, points[1])

    def _indeterminate(self, e: Expr) -> Parts:
        near, nearer = self._near(e)
        grows = math.isinf(nearer) or abs(nearer) > 1.2 * abs(near)
        return const(math.copysign(INF, nearer) if grows else 0), e

    def _sum(self, e: Expr) -> Parts:
        offset, weights = e.data
        parts = [(w, *self(term)) for w, term in zip(weights, e.args, strict=True)]
        infinite = {w * limit.data for w, limit, _ in parts if is_infinite(limit)}
        if infinite:
            whole = total(zip(weights, map(self.whole, e.args), strict=True), offset)
            if len(infinite) == 1:
                return const(infinite.pop()), whole
            expanded = total(zip(weights, map(self._large_log, e.args), strict=True), offset)
            if expanded != e and not is_infinite(self(expanded)[0]):
                return self(expanded)
            return self._indeterminate(whole)
        limit = total(((w, c) for w, c, _ in parts), offset)
        size = abs(offset) + sum(abs(w * self.number(c)) for w, c, _ in parts)
        if abs(self.number(limit)) <= _ROUNDING * size:
            limit = ZERO
        return limit, total((w, rest) for w, _, rest in parts)

    def _large_log(self, e: Expr) -> Expr:
        """log(1 + z) as log z + log(1 + 1/z), for a large z, so that log z may cancel."""
        if e.op == "softplus" and self(e)[0] == const(INF):
            return e.args[0] + fn.softplus(-e.args[0])
        if e.op == "log1p" and self(e)[0] == const(INF):
            return fn.log(e.args[0]) + fn.log1p(1 / e.args[0])
        return e

    def _product(self, e: Expr) -> Parts:
        factors = [(f, k, *self(f)) for f, k in zip(e.args, e.data, strict=True)]
        large = {(k > 0) == is_infinite(c) for _, k, c, _ in factors if c == ZERO or is_infinite(c)}
        if large:
            whole = product((self.whole(f), k) for f, k, _, _ in factors)
            if len(large) == 2:
                return self._ratio(whole) or self._indeterminate(whole)
            if not large.pop():
                return ZERO, whole
            sign = math.prod(self._sign(f, c) ** abs(k) for f, k, c, _ in factors)
            return const(sign * INF), whole
        limit, rest = ONE, ZERO
        for f, k, c, a in factors:
            rest = rest * product([(f, k)]) + limit * _power_difference(f, c, a, k)
            limit = limit * product([(c, k)])
        return limit, rest

    def _sign(self, e: Expr, limit: Expr) -> float:
        if e.low >= 0 or e.high <= 0:
            return 1 if e.low >= 0 else -1
        return -1 if (self._near(e)[0] if limit == ZERO else self.number(limit)) < 0 else 1

    def _ratio(self, e: Expr) -> Parts | None:
        """For c u / (u + v) with u dominant: c, and -c v / (u + v)."""
        for below, k in zip(e.args, e.data, strict=True) if e.op == "product" else ():
            if below.op == "sum" and k == -1:
                for w, term in zip(below.data[1], below.args, strict=True):
                    limit, share = e * below / (w * term), (below - w * term) / below
                    if self._x.data not in limit.symbols and abs(self._near(share)[1]) < 1e-3:
                        return limit, -limit * share
        return None

    def _where(self, e: Expr) -> Parts:
        test = e.args[0] - e.args[1]
        holds = self._near(test)[1] < 0
        taken, other = e.args[2:] if holds else e.args[:1:-1]
        limit, rest = self(taken)
        other = other if is_infinite(limit) else other - limit
        if self._x.data not in test.symbols:  # the other branch has a limit of its own
            own, own_rest = self(e.args[3 if holds else 2])
            other = own_rest if own == limit else other
        return limit, fn.branches(e, *((rest, other) if holds else (other, rest)))

    def _function(self, e: Expr) -> Parts:
        if e.op == "hold":
            limit, rest = self(e.args[0])
            return limit, fn.hold(rest)
        if e.op == "log_gamma_tail" or isinstance(e.data, Tail):
            return self._tail(e)
        if isinstance(e.data, Root) and is_infinite(target := self(e.args[0])[0]):
            return target, e
        if len(e.args) > 1:
            return ZERO, e
        (c, a), argument = self(e.args[0]), self.whole(e.args[0])
        whole = e if argument == e.args[0] else rebuild(e, (argument,))
        if is_infinite(c):
            limit = const(_AT_INFINITY.get(e.op, (0, 0))[c.data > 0])
            if limit == ZERO or is_infinite(limit):
                return limit, whole
            if e.op == "atan":
                far, sign = -function("atan", 1 / argument), math.copysign(1, c.data)
                return limit, fn.where_below(ONE, sign * argument, far, whole - limit)
            return limit, _RESTS_AT_INFINITY[e.op](argument)
        if c == ZERO and e.op in _AT_ZERO:
            return const(_AT_ZERO[e.op]), whole
        if e.op == "log1p" and abs(self.number(1 + c)) < _ROUNDING:
            return const(-INF), fn.log(a)
        limit = rebuild(e, (c,))
        value = self.number(limit)
        if math.isinf(value) or (e.op == "tan" and abs(value) > 1 / _ROUNDING):
            return const(value * INF), whole
        if abs(value) < _ROUNDING and (c == ZERO or argument == self._x):
            return ZERO, whole
        rest = _DIFFERENCES[e.op](c, a) if e.op in _DIFFERENCES else whole - limit
        return _snapped(e.op, c) if e.op in ("sin", "cos") else limit, rest

    def _tail(self, e: Expr) -> Parts:
        if e.op == "call":
            index, upper, lowest = 0, e.data.upper, const(-INF)
        else:
            index, upper, lowest = 1, e.data[0], ZERO
        at = self(e.args[index])[0]
        if at in (lowest, const(INF)):
            return const(-INF if upper == (at != lowest) else 0), e
        limit = rebuild(e, tuple(at if i == index else arg for i, arg in enumerate(e.args)))
        return limit, e - limit


def _power_difference(f: Expr, c: Expr, a: Expr, k: int) -> Expr:
    """f^k - c^k, where f = c + a."""
    if a == ZERO or abs(k) > _HIGHEST_POWER:
        return product([(f, k)]) - product([(c, k)])
    cofactor = total((1.0, product([(f, j), (c, abs(k) - 1 - j)])) for j in range(abs(k)))
    return a * cofactor * (ONE if k > 0 else -product([(f, k), (c, k)]))
