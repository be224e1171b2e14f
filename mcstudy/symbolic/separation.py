"""Writes a term of a sum over a sample as coefficients, free of the data, times factors.

    term = c_1 a_1 + c_2 a_2 + ...,  so that  sum of terms = c_1 (sum of a_1) + ...

A factor with no variable in it gives a sufficient statistic, which is summed only once. A variable
that is in no factor can change without a pass over the data. Any symbol that is neither a variable
nor a column of the data is a constant of the sample.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import isfinite, prod

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import ONE, ZERO, Expr, const, nodes, product, split_scale, total

Parts = dict[Expr, Expr]  # each factor's coefficient
_MOST_PARTS = 12  # of a product that is multiplied out; more would cancel, and compile slowly


def separate(
    terms: Sequence[Expr], variables: Iterable[Expr], columns: Iterable[Expr]
) -> list[Parts]:
    """The parts of each term. e^(a + b) becomes e^a e^b only if that takes a variable out of all
    the factors, since e^(a + b) may still be needed elsewhere."""
    moving, data = (frozenset(e.data for e in group) for group in (variables, columns))
    trials = [list(map(_Separator(moving, data, split), terms)) for split in (False, True)]
    best = min(trials, key=lambda trial: len(within_factors(trial) & moving))
    inner = within_factors(best) & moving
    return [_gathered(parts, moving, inner) for parts in best]


def within_factors(terms: Iterable[Parts]) -> frozenset[str]:
    return frozenset[str]().union(*(factor.symbols for parts in terms for factor in parts))


def linear_parts(e: Expr, data: frozenset[str]) -> Parts:
    """The terms of a sum, each less its factors that are free of the `data`. Nothing is multiplied
    out, so nothing new can cancel."""
    if not e.symbols & data:
        return _added([{ONE: e}])
    if e.op == "sum":
        terms = zip(e.data[1], (linear_parts(t, data) for t in e.args), strict=True)
        scaled = ({a: w * c for a, c in parts.items()} for w, parts in terms)
        return _added([{ONE: const(e.data[0])}, *scaled])
    powers = list(zip(e.args, e.data, strict=True)) if e.op == "product" else [(e, 1)]
    inside = [(base, power) for base, power in powers if base.symbols & data]
    return {product(inside): product([pair for pair in powers if pair not in inside])}


def _gathered(parts: Parts, moving: frozenset[str], inner: frozenset[str]) -> Parts:
    """Factors that must be summed anew at each point share a sum where they can."""
    fixed: Parts = {}
    groups: dict[Expr, list[tuple[float, Expr]]] = {}
    for factor, coefficient in parts.items():
        if not factor.symbols & moving:
            fixed[factor] = coefficient
        elif coefficient.symbols & moving <= inner:
            groups.setdefault(ONE, []).append((1.0, coefficient * factor))
        else:
            scale, base = split_scale(coefficient)
            groups.setdefault(base, []).append((scale, factor))
    return _added([fixed, *({_sum(group): base} for base, group in groups.items())])


def _sum(terms: Iterable[tuple[float, Expr]], offset: float = 0.0) -> Expr:
    return total(terms, offset, careful=False)


def _added(many: Iterable[Parts]) -> Parts:
    found: dict[Expr, list[tuple[float, Expr]]] = {}
    for parts in many:
        for factor, coefficient in parts.items():
            scale, base = split_scale(factor)
            found.setdefault(base, []).append((scale, coefficient))
    return {factor: c for factor, terms in found.items() if (c := _sum(terms)) != ZERO}


def _multiplied(first: Parts, second: Parts) -> Parts:
    return _added({a * b: c * d} for a, c in first.items() for b, d in second.items())


class _Separator:
    def __init__(self, moving: frozenset[str], data: frozenset[str], split_exp: bool) -> None:
        self._moving, self._data, self._split_exp = moving, data, split_exp
        self._known: dict[Expr, Parts] = {}

    def __call__(self, e: Expr) -> Parts:
        if e not in self._known:
            self._known[e] = self._separate(e)
        return self._known[e]

    def _fixed(self, factors: Iterable[Expr]) -> bool:
        return not any(factor.symbols & self._moving for factor in factors)

    def _separate(self, e: Expr) -> Parts:
        if not e.symbols & self._data:
            return {ONE: e}
        if self._fixed([e]):
            return {e: ONE}
        rules = {"sum": self._of_sum, "product": self._of_product, "log": self._of_log}
        rule = self._of_exp if e.op == "exp" and self._split_exp else rules.get(e.op)
        return (rule(e) if rule else None) or {e: ONE}

    def _of_sum(self, e: Expr) -> Parts:
        """What has no variable stays together, so that log x - centre keeps its digits."""
        terms = list(zip(e.data[1], e.args, strict=True))
        fixed = _sum(((w, t) for w, t in terms if self._fixed([t])), e.data[0])
        rest = [{a: w * c for a, c in self(t).items()} for w, t in terms if not self._fixed([t])]
        return _added([self(fixed), *rest])

    def _of_product(self, e: Expr) -> Parts:
        single: Parts = {ONE: ONE}
        sums: list[tuple[Expr, int]] = []
        for base, power in zip(e.args, e.data, strict=True):
            if len(parts := self(base)) == 1:
                ((a, c),) = parts.items()
                single = _multiplied(single, {product([(a, power)]): product([(c, power)])})
            else:
                sums.append((base, power))
        whole = _multiplied(single, {product(sums): ONE})
        if not self._fixed(single) or any(power < 0 for _, power in sums):
            return whole
        # Multiplying out a square such as (F - rank)^2 would lose digits and save nothing.
        if sum(p for _, p in sums) > 1 and not all(self._fixed(self(b)) for b, _ in sums):
            return whole
        for base, power in sums:
            for _ in range(power):
                if len(single := _multiplied(single, self(base))) > _MOST_PARTS:
                    return whole
        return single

    def _of_exp(self, e: Expr) -> Parts | None:
        parts = self(e.args[0])
        if self._fixed([outside := parts.get(ONE, ZERO)]):
            return None
        return {fn.exp(_sum((1.0, a * c) for a, c in parts.items() if a != ONE)): fn.exp(outside)}

    def _of_log(self, e: Expr) -> Parts | None:
        """A density derived from a cdf is often c a_1 + k c a_2 in disguise, as Lindley's is."""
        parts = self(e.args[0])
        positive = [c for c in parts.values() if c.low >= 0]
        if not positive or not self._fixed(parts):
            return None
        common = min(positive, key=lambda c: sum(1 for _ in nodes(c)))
        terms = []
        for factor, coefficient in parts.items():
            if (ratio := _constant_ratio(coefficient, common)) is None:
                return None
            terms.append((ratio, factor))
        return _added([{ONE: fn.log(common)}, self(fn.log(_sum(terms)))])


def _constant_ratio(a: Expr, b: Expr) -> float | None:
    """By exact arithmetic at two arbitrary points (Schwartz 1980, Journal of the ACM 27, 701)."""
    try:
        first, second = (_rational(a, point, {}) / _rational(b, point, {}) for point in (0, 1))
        return float(first) if first == second else None
    except ArithmeticError:
        return None


def _rational(e: Expr, point: int, known: dict[Expr, Fraction]) -> Fraction:
    """Each symbol and function takes a value from its hash, as if it were free of the others."""
    if e not in known:
        if e.op == "const" and isfinite(e.data):
            known[e] = Fraction(e.data)
        elif e.op == "sum" and all(map(isfinite, (e.data[0], *e.data[1]))):
            terms = zip(e.data[1], e.args, strict=True)
            start = Fraction(e.data[0])
            known[e] = sum((Fraction(w) * _rational(t, point, known) for w, t in terms), start)
        elif e.op == "product":
            powers = (_rational(b, point, known) ** k for b, k in zip(e.args, e.data, strict=True))
            known[e] = prod(powers, start=Fraction(1))
        else:
            known[e] = Fraction(int.from_bytes(e.key[8 * point : 8 * point + 8]) + 1)
    return known[e]
