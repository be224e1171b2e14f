"""Exact derivatives of expressions, substitution, and solving for a symbol."""

import math
from collections.abc import Callable, Mapping, Sequence

from mcstudy.errors import InputError
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import ONE, ZERO, Expr, const, function, nodes, product, total

_MOST_WORK = 400_000  # factors handled; the largest built-in family needs under a twentieth
TOO_LARGE = "the formula is too large to differentiate and compile: simplify it"

_REWRITING: dict[str, Callable[..., Expr]] = {
    "exp": fn.exp,
    "expm1": fn.expm1,
    "log": fn.log,
    "log1p": fn.log1p,
    "log1mexp": fn.log1mexp,
    "hold": fn.hold,
    "frozen": fn.frozen,
}

# The derivative of each function, from its argument `a` and its value `f`.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda a, f: f,
    "expm1": lambda a, f: fn.exp(a),
    "log": lambda a, f: 1 / a,
    "log1p": lambda a, f: 1 / (1 + a),
    "sqrt": lambda a, f: 0.5 / f,
    "hold": lambda a, f: ONE,
    "softplus": lambda a, f: fn.sigmoid(a),
    "sigmoid": lambda a, f: f * fn.sigmoid(-a),
    "log1mexp": lambda a, f: -function("odds", a),
    "odds": lambda a, f: f * (1 + f),
    "log_ndtr": lambda a, f: fn.exp(-0.5 * a * a - 0.5 * math.log(2 * math.pi) - f),
    "log_erf": lambda a, f: fn.exp(math.log(2 / math.sqrt(math.pi)) - a * a - f),
    "ndtri_exp": lambda a, f: fn.exp(a + 0.5 * f * f + 0.5 * math.log(2 * math.pi)),
    "lgamma": lambda a, f: fn.polygamma(0, a),
    "polygamma": lambda a, f: fn.polygamma(f.data + 1, a),
    "sin": lambda a, f: function("cos", a),
    "cos": lambda a, f: -function("sin", a),
    "tan": lambda a, f: 1 + f * f,
    "atan": lambda a, f: 1 / (1 + a * a),
    "asin": lambda a, f: 1 / fn.sqrt(1 - a * a),
    "erfinv": lambda a, f: 0.5 * math.sqrt(math.pi) * fn.exp(f * f),
    "lambertw": lambda a, f: fn.exp(-f) / (1 + f),
    "lower_lambertw": lambda a, f: f / (1 + f),
}

_INVERSES: dict[str, Callable[[Expr], Expr]] = {
    "exp": fn.log,
    "log": fn.exp,
    "expm1": fn.log1p,
    "log1p": fn.expm1,
    "log1mexp": fn.log1mexp,
    "sqrt": lambda y: y * y,
    "hold": lambda y: y,
    "softplus": lambda y: fn.log(fn.expm1(y)),
    "sigmoid": lambda y: fn.log(y) - fn.log(1 - y),
    "log_ndtr": lambda y: function("ndtri_exp", y),
    "ndtri_exp": fn.log_ndtr,
    "log_erf": lambda y: function("erfinv", fn.exp(y)),
}


class Derivative:
    """Differentiates with respect to one symbol, sharing work between calls."""

    def __init__(self, variable: Expr, careful: bool = True) -> None:
        self._name, self._careful = variable.data, careful
        self._known: dict[Expr, Expr] = {variable: ONE}
        self._work = 0

    def __call__(self, e: Expr) -> Expr:
        if self._name not in e.symbols or e.op == "frozen":
            return ZERO
        if e not in self._known:
            self._work += len(e.args) ** (2 if e.op == "product" else 1)
            if self._work > _MOST_WORK:
                raise InputError(TOO_LARGE)
            self._known[e] = self._differentiate(e)
        return self._known[e]

    def _differentiate(self, e: Expr) -> Expr:
        if e.op == "sum":
            return total(zip(e.data[1], map(self, e.args), strict=True), careful=self._careful)
        if e.op == "product":
            return total(
                (float(exponent), product([(e, 1), (base, -1), (self(base), 1)]))
                for base, exponent in zip(e.args, e.data, strict=True)
                if self._name in base.symbols
            )
        if e.op == "where":
            return fn.branches(e, self(e.args[2]), self(e.args[3]))
        if e.op == "call":
            return total(
                (1.0, e.data.partial(e, i) * slope)
                for i, slope in enumerate(map(self, e.args))
                if slope != ZERO
            )
        if e.op == "log_gamma_tail":
            return self._gamma_tail(e)
        return _SLOPES[e.op](e.args[0], e) * self(e.args[0])

    def _gamma_tail(self, e: Expr) -> Expr:
        (shape, x), (upper, order) = e.args, e.data
        if order == 2:
            raise InputError("the shape of an incomplete gamma function cannot depend on x")
        log_density = (shape - 1) * fn.log(x) - x - fn.lgamma(shape)
        in_x = (-1 if upper else 1) * fn.exp(log_density - fn.log_gamma_tail(shape, x, upper))
        if order == 1:
            in_x = in_x * (fn.log(x) - fn.polygamma(0, shape) - e)
        return in_x * self(x) + fn.log_gamma_tail(shape, x, upper, order + 1) * self(shape)


def jet(e: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """The value, the gradient, and the Hessian's lower triangle row by row."""
    # A score is summed over a sample, so 1 - e^a needs no expm1 beside its exp.
    by = [Derivative(variable, careful=False) for variable in variables]
    gradient = [d(e) for d in by]
    return [e, *gradient, *(by[j](gradient[i]) for i in range(len(by)) for j in range(i + 1))]


def substitute(e: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    """Replace whole subexpressions, all at once, and rewrite what results."""
    done = dict(replacements)
    touched = frozenset().union(*(old.symbols for old in replacements))

    def visit(node: Expr) -> Expr:
        if node not in done:
            untouched = not node.args or touched.isdisjoint(node.symbols)
            done[node] = node if untouched else rebuild(node, tuple(map(visit, node.args)))
        return done[node]

    return visit(e)


def rewrite(e: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every node, from the leaves up."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            args = tuple(map(visit, node.args))
            done[node] = rule(node if args == node.args else rebuild(node, args))
        return done[node]

    return visit(e)


def rebuild(e: Expr, args: tuple[Expr, ...]) -> Expr:
    """The same operation on other arguments."""
    if e.op == "where":
        return fn.where_below(args[0], args[1], args[2], args[3], e.data)
    if e.op == "sum":
        return total(zip(e.data[1], args, strict=True), e.data[0])
    if e.op == "product":
        return product(zip(args, e.data, strict=True))
    if e.op in _REWRITING:
        return _REWRITING[e.op](*args)
    if e.data is None:
        return function(e.op, args[0])
    return Expr(e.op, args, e.data, (e.low, e.high))


def cuts(e: Expr, variable: Expr) -> list[Expr]:
    """What changes sign, as `variable` moves, where `e` passes from one piece to the next."""
    tests = (n.args[0] - n.args[1] for n in nodes(e) if n.op == "where" and n.data == fn.CUT)
    return list(dict.fromkeys(test for test in tests if variable.data in test.symbols))


def solve(e: Expr, value: Expr, variable: Expr) -> Expr | None:
    """The `variable` at which `e` equals `value`, if undoing one function at a time finds it."""
    while e != variable:
        inner = [i for i, arg in enumerate(e.args) if variable.data in arg.symbols]
        if len(inner) != 1:
            return None
        others = [j for j in range(len(e.args)) if j != inner[0]]
        if e.op == "sum":
            rest = total(((e.data[1][j], e.args[j]) for j in others), e.data[0])
            value = (value - rest) / e.data[1][inner[0]]
        elif e.op == "product":
            exponent = e.data[inner[0]]
            if abs(exponent) > 1 and e.args[inner[0]].low < 0:
                return None
            value = value / product((e.args[j], e.data[j]) for j in others)
            value = fn.power(value, const(1 / exponent))
        elif e.op in _INVERSES:
            value = _INVERSES[e.op](value)
        else:
            return None
        e = e.args[inner[0]]
    return value
