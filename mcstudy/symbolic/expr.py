"""Expressions in a normal form: sums and products are flat, ordered and free of cancellation."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from hashlib import blake2b
from typing import Any

INF = math.inf
Bounds = tuple[float, float]


class Expr:
    """An immutable node. `low` and `high` bound its value, which tells the rewrites its sign.

    "sum" is data[0] + sum(data[1][i] * args[i]); "product" is prod(args[i] ** data[i]), with whole
    exponents; "const" and "symbol" hold their value or name; "call" holds the Operator that it
    applies to args; any other op is a function of args.
    """

    __slots__ = ("args", "data", "high", "key", "low", "op", "symbols")

    def __init__(
        self, op: str, args: tuple["Expr", ...], data: Any = None, bounds: Bounds = (-INF, INF)
    ) -> None:
        self.op, self.args, self.data = op, args, data
        self.low = -INF if math.isnan(bounds[0]) else bounds[0]
        self.high = INF if math.isnan(bounds[1]) else bounds[1]
        # Terms are ordered by content, so rounding never depends on what else was built before.
        text = repr((op, data, None if args else bounds)).encode()
        self.key: bytes = blake2b(text + b"".join([a.key for a in args]), digest_size=16).digest()
        self.symbols: frozenset[str] = (
            frozenset([data]) if op == "symbol" else frozenset().union(*[a.symbols for a in args])
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __repr__(self) -> str:
        return f"<{self.op} {self.key.hex()}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expr) and self.key == other.key

    def __add__(self, other: "Expr | float") -> "Expr":
        return total([(1.0, self), (1.0, as_expr(other))])

    def __sub__(self, other: "Expr | float") -> "Expr":
        return total([(1.0, self), (-1.0, as_expr(other))])

    def __rsub__(self, other: float) -> "Expr":
        return const(other) - self

    def __neg__(self) -> "Expr":
        return total([(-1.0, self)])

    def __mul__(self, other: "Expr | float") -> "Expr":
        return product([(self, 1), (as_expr(other), 1)])

    def __truediv__(self, other: "Expr | float") -> "Expr":
        return product([(self, 1), (as_expr(other), -1)])

    def __rtruediv__(self, other: float) -> "Expr":
        return const(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


class Operator:
    """A function with no closed form, such as an integral. Its repr must identify it."""

    def partial(self, node: Expr, index: int) -> Expr:
        """The derivative of `node` in one of its arguments."""
        raise NotImplementedError

    def complement(self, node: Expr) -> Expr | None:
        """log(1 - e^node), where that is another such function."""
        return None


def nodes(*roots: Expr) -> Iterator[Expr]:
    """Every subexpression, once, in a fixed order."""
    seen, waiting = set(), list(roots)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += node.args
            yield node


def const(value: float) -> Expr:
    value = float(value) + 0.0
    return Expr("const", (), value, (value, value))


def symbol(name: str, low: float = -INF, high: float = INF) -> Expr:
    return Expr("symbol", (), name, (float(low), float(high)))


def as_expr(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else const(value)


ZERO, ONE = const(0), const(1)


def split_scale(e: Expr) -> tuple[float, Expr]:
    """`e` as a number times an expression."""
    if e.op == "const":
        return e.data, ONE
    if e.op == "sum" and e.data[0] == 0 and len(e.args) == 1:
        return e.data[1][0], e.args[0]
    return 1.0, e


def total(terms: Iterable[tuple[float, Expr]], offset: float = 0.0, careful: bool = True) -> Expr:
    """offset + sum(weight * term); if `careful`, in a form that does not cancel."""
    weights: dict[Expr, float] = {}
    for weight, term in terms:
        if term.op == "const":
            offset += weight * term.data
        elif term.op == "sum":
            offset += weight * term.data[0]
            for inner, part in zip(term.data[1], term.args, strict=True):
                weights[part] = weights.get(part, 0.0) + weight * inner
        else:
            weights[term] = weights.get(term, 0.0) + weight
    parts = sorted((t for t in weights if weights[t] != 0), key=lambda t: t.key)
    if not parts:
        return const(offset)
    if offset == 0 and len(parts) == 1 and weights[parts[0]] == 1:
        return parts[0]
    for part in parts if offset != 0 and careful else ():
        if merged := _absorb_offset(offset, weights[part], part):
            return total([merged, *((weights[t], t) for t in parts if t is not part)])
    for part in parts if careful else ():
        if pair := _difference_of_multiples(part, weights):
            rest = ((weights[t], t) for t in parts if t != part and t != pair[0])
            return total([(weights[part], pair[1]), *rest], offset)
    ends = [sorted((weights[t] * t.low, weights[t] * t.high)) for t in parts]
    bounds = offset + sum(end[0] for end in ends), offset + sum(end[1] for end in ends)
    return Expr("sum", tuple(parts), (offset + 0.0, tuple(weights[t] for t in parts)), bounds)


def _absorb_offset(offset: float, weight: float, term: Expr) -> tuple[float, Expr] | None:
    """offset + weight * term as one term that does not cancel, where there is one."""
    if term.op == "exp" and weight == -offset:
        return weight, function("expm1", term.args[0])
    if term.op == "expm1" and weight == offset:
        return weight, function("exp", term.args[0])
    if term.op == "sigmoid" and weight == -offset:
        return offset, function("sigmoid", -term.args[0])
    if term.op == "exp" and weight == -2 * offset and term.args[0].op == "log_ndtr":
        z = term.args[0].args[0]
        if z.low >= 0:
            return -offset, function("exp", function("log_erf", z * math.sqrt(0.5)))
    return None


def _difference_of_multiples(term: Expr, weights: dict[Expr, float]) -> tuple[Expr, Expr] | None:
    """If `term` is c e^a and the sum takes c from it: c, and c (e^a - 1), which does not cancel."""
    factors = list(zip(term.args, term.data, strict=True)) if term.op == "product" else []
    for (base, exponent), (other, times) in (factors, factors[::-1]) if len(factors) == 2 else ():
        if base.op == "exp" and exponent == times == 1 and weights.get(other) == -weights[term]:
            return other, other * function("expm1", base.args[0])
    return None


def product(factors: Iterable[tuple[Expr, int]]) -> Expr:
    """prod(base ** exponent)."""
    scale = 1.0
    exponents: dict[Expr, int] = {}
    for factor, exponent in factors:
        weight, base = split_scale(factor)
        scale *= _whole_power(weight, exponent)
        inner = zip(base.args, base.data, strict=True) if base.op == "product" else [(base, 1)]
        for part, times in inner if base.op != "const" else ():
            exponents[part] = exponents.get(part, 0) + times * exponent
    parts = sorted((b for b in exponents if exponents[b]), key=lambda b: b.key)
    if scale == 0 or not parts:
        return const(scale)
    if len(parts) == 1 and exponents[parts[0]] == 1:
        node = parts[0]
    else:
        low = high = 1.0
        for part in parts:
            ends = _power_bounds(part, exponents[part])
            corners = [a * b if a and b else 0.0 for a in (low, high) for b in ends]
            low, high = min(corners), max(corners)
        node = Expr("product", tuple(parts), tuple(exponents[b] for b in parts), (low, high))
    return node if scale == 1 else total([(scale, node)])


def _whole_power(value: float, exponent: int) -> float:
    try:
        return value**exponent
    except (OverflowError, ZeroDivisionError):
        return -INF if value < 0 and exponent % 2 else INF


def _power_bounds(base: Expr, exponent: int) -> Bounds:
    if base.low >= 0 or base.high <= 0:
        sign = 1 if base.low >= 0 or exponent % 2 == 0 else -1
        a, b = (sign * _whole_power(abs(end), exponent) for end in (base.low, base.high))
        return min(a, b), max(a, b)
    if exponent == 1:
        return base.low, base.high
    return (0.0, INF) if exponent % 2 == 0 else (-INF, INF)


# Increasing functions, each with the ends of its domain and of its range.
_INCREASING: dict[str, tuple[Callable[[float], float], Bounds, Bounds]] = {
    "exp": (math.exp, (-INF, INF), (0.0, INF)),
    "expm1": (math.expm1, (-INF, INF), (-1.0, INF)),
    "log": (math.log, (0.0, INF), (-INF, INF)),
    "log1p": (math.log1p, (-1.0, INF), (-INF, INF)),
    "sqrt": (math.sqrt, (0.0, INF), (0.0, INF)),
    "atan": (math.atan, (-INF, INF), (-math.pi / 2, math.pi / 2)),
    "asin": (math.asin, (-1.0, 1.0), (-math.pi / 2, math.pi / 2)),
    "hold": (float, (-INF, INF), (-INF, INF)),
}
_RANGES: dict[str, Bounds] = {
    "sigmoid": (0.0, 1.0),
    "softplus": (0.0, INF),
    "odds": (0.0, INF),
    "log1mexp": (-INF, 0.0),
    "log_ndtr": (-INF, 0.0),
    "log_erf": (-INF, 0.0),
    "sin": (-1.0, 1.0),
    "cos": (-1.0, 1.0),
    "lambertw": (-1.0, INF),
    "lower_lambertw": (-INF, -1.0),
}
# Others whose value at a constant is worked out at once, where it is an ordinary number.
_VALUES: dict[str, Callable[[float], float]] = {
    "sigmoid": lambda a: math.exp(min(a, 0)) / (1 + math.exp(-abs(a))),
    "softplus": lambda a: max(a, 0) + math.log1p(math.exp(-abs(a))),
    "odds": lambda a: math.exp(a) / -math.expm1(a),
    "log1mexp": lambda a: math.log(-math.expm1(a)) if a > -0.7 else math.log1p(-math.exp(a)),
    "log_ndtr": lambda a: (
        math.log(math.erfc(-a / 2**0.5) / 2) if a < 0 else math.log1p(-math.erfc(a / 2**0.5) / 2)
    ),
    "lgamma": lambda a: math.lgamma(max(a, 0)),
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
}


def function(name: str, argument: Expr) -> Expr:
    """A function of one argument, with constants folded and no rewriting."""
    if name in _VALUES and argument.op == "const":
        with suppress(ArithmeticError, ValueError):
            return const(_VALUES[name](argument.data))
    if name not in _INCREASING:
        return Expr(name, (argument,), None, _RANGES.get(name, (-INF, INF)))
    evaluate, domain, ends = _INCREASING[name]

    def at(value: float) -> float:
        if value <= domain[0] or value >= domain[1]:
            return ends[value >= domain[1]]
        try:
            return evaluate(value)
        except OverflowError:
            return INF

    if argument.op == "const":
        return const(at(argument.data) if domain[0] <= argument.data <= domain[1] else math.nan)
    return Expr(name, (argument,), None, (at(argument.low), at(argument.high)))
