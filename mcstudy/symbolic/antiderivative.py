"""Integrals in closed form, for the terms of which most hazards are made.

A formula is split into terms f, each tried against two patterns by its logarithmic derivative:
f'/f = b gives f / b, and f'/f = k u'/u, for a u linear in x, gives f u / ((k + 1) u'). A formula in
pieces is integrated piece by piece, with the constants that join them up.
"""

from collections.abc import Mapping

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.asymptotes import Asymptote, is_infinite
from mcstudy.symbolic.calculus import Derivative, solve
from mcstudy.symbolic.expr import ONE, ZERO, Expr, nodes, total


class _NotFoundError(Exception):
    pass


def integral_from_zero(e: Expr, x: Expr, values: Mapping[Expr, Expr]) -> Expr | None:
    """From 0 to x, if a closed form is found. `values` is as for an Asymptote."""
    try:
        return _Integrator(x, values).since(ZERO, e)
    except _NotFoundError:
        return None


def _terms(e: Expr) -> list[tuple[float, Expr]]:
    if e.op != "sum":
        return [(1.0, e)]
    return [(e.data[0], ONE), *zip(e.data[1], e.args, strict=True)]


class _Integrator:
    def __init__(self, x: Expr, values: Mapping[Expr, Expr]) -> None:
        self._x, self._values, self._by_x = x, values, Derivative(x)

    def _varies(self, e: Expr) -> bool:
        return self._x.data in e.symbols

    def _split(self, e: Expr, at: Expr, side: int) -> tuple[Expr, Expr]:
        limit, rest = Asymptote(self._x, at, side, self._values)(e)
        if is_infinite(limit):
            raise _NotFoundError
        return limit, rest

    def since(self, start: Expr, e: Expr) -> Expr:
        """The integral from `start` to an x that is no less."""
        if not self._varies(e):
            return e * fn.hold(self._x - start)
        if e.op == "sum":
            return total((w, self.since(start, term)) for w, term in _terms(e) if w)
        if e.op == "where":
            return self._pieces(start, e)
        if found := self._elementary(e):
            return self._split(found, start, 1)[1]
        for factor, k in zip(e.args, e.data, strict=True) if e.op == "product" else ():
            if k == 1 and self._varies(factor) and factor.op == "where":
                return self.since(
                    start, fn.branches(factor, *(e / factor * b for b in factor.args[2:]))
                )
            if k == 1 and self._varies(factor) and factor.op == "sum":
                return self.since(start, total((w, e / factor * t) for w, t in _terms(factor)))
        raise _NotFoundError

    def _elementary(self, f: Expr) -> Expr | None:
        if any(node.op == "where" and self._varies(node) for node in nodes(f)):
            return None
        rate = self._by_x(fn.log(f))
        if not self._varies(rate):
            return None if rate == ZERO else f / rate
        for u in nodes(rate):
            if self._varies(u) and not self._varies(slope := self._by_x(u)):
                k = total((w, term * u) for w, term in _terms(rate)) / slope
                # The form fails where k + 1 is 0, so that must be always or never.
                if not self._varies(k) and not k.low < -1 < k.high:
                    return f * u / slope * (fn.log(u) if k + 1 == ZERO else 1 / (k + 1))
        return None

    def _pieces(self, start: Expr, e: Expr) -> Expr:
        test = e.args[0] - e.args[1]
        slope, change = self._by_x(test), solve(test, ZERO, self._x)
        if change is None or self._varies(slope) or slope.low < 0 < slope.high:
            raise _NotFoundError
        before, after = e.args[2:] if slope.low >= 0 else e.args[:1:-1]
        if change.high <= start.low:
            return self.since(start, after)
        if change.low < start.high:  # their order is not known
            raise _NotFoundError
        early = self.since(start, before)
        late = self._split(early, change, -1)[0] + self.since(change, after)
        return fn.where_below(self._x, change, early, late, fn.CUT)
