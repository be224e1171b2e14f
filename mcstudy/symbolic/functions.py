"""Functions of expressions, rewritten as they are built into forms that keep both tails accurate.

Beside the usual ones: softplus(a) = log(1 + e^a), sigmoid(a) = 1 / (1 + e^-a), and for a < 0,
log1mexp(a) = log(1 - e^a) and odds(a) = e^a / (1 - e^a).
"""

import math
import sys
from functools import reduce

from mcstudy.symbolic.expr import (
    INF,
    ONE,
    ZERO,
    Expr,
    as_expr,
    const,
    function,
    product,
    split_scale,
    total,
)

CUT = "cut"  # marks a `where` that the user wrote, at which a curve may jump or have a corner


def exp(a: Expr) -> Expr:
    return a.args[0] if a.op == "log" else function("exp", a)


def expm1(a: Expr) -> Expr:
    return a.args[0] if a.op == "log1p" else function("expm1", a)


def sqrt(a: Expr) -> Expr:
    return function("sqrt", a)


def sigmoid(a: Expr) -> Expr:
    return function("sigmoid", a)


def softplus(a: Expr) -> Expr:
    return function("softplus", a)


def hold(a: Expr) -> Expr:
    """`a`, evaluated on its own before any sum that it is part of."""
    return function("hold", a) if a.op == "sum" else a


def frozen(a: Expr) -> Expr:
    """`a`, with no derivative: for a value on which the whole does not depend, but for rounding."""
    return Expr("frozen", (a,), None, (a.low, a.high)) if a.symbols else a


def where_below(
    a: Expr, b: Expr | float, then: Expr | float, otherwise: Expr | float, mark: str | None = None
) -> Expr:
    """`then` where a < b. A NaN in the branch not taken reaches neither value nor derivative."""
    b, then, otherwise = as_expr(b), as_expr(then), as_expr(otherwise)
    if then == otherwise or a.high < b.low:
        return then
    if a.low >= b.high:
        return otherwise
    bounds = min(then.low, otherwise.low), max(then.high, otherwise.high)
    return Expr("where", (a, b, then, otherwise), mark, bounds)


def branches(test: Expr, then: Expr | float, otherwise: Expr | float) -> Expr:
    """Other values for the two branches of the `where` node `test`."""
    return where_below(test.args[0], test.args[1], then, otherwise, test.data)


def larger(a: Expr, b: Expr, mark: str | None = None) -> Expr:
    return within(where_below(a, b, b, a, mark), max(a.low, b.low), max(a.high, b.high))


def smaller(a: Expr, b: Expr, mark: str | None = None) -> Expr:
    return within(where_below(a, b, a, b, mark), min(a.low, b.low), min(a.high, b.high))


def within(e: Expr, low: float, high: float) -> Expr:
    return Expr(e.op, e.args, e.data, (low, high)) if e.op == "where" else e


def absolute(a: Expr) -> Expr:
    return where_below(a, 0, -a, a)


def log(a: Expr) -> Expr:
    scale, base = split_scale(a)
    if a.op == "const":
        return function("log", a)
    factors = zip(base.args, base.data, strict=True) if base.op == "product" else [(base, 1)]
    sign = math.copysign(1.0, scale)
    logs, unsigned = [], []
    for factor, exponent in factors:
        if factor.low >= 0:
            logs.append((float(exponent), _log_factor(1.0, factor)))
        elif factor.high <= 0:
            logs.append((float(exponent), _log_factor(-1.0, factor)))
            sign *= (-1) ** exponent
        else:
            unsigned.append((factor, exponent))
    if len(unsigned) == 1 and unsigned[0][1] % 2:
        logs.append((float(unsigned[0][1]), _log_factor(sign, unsigned[0][0])))
    else:
        logs.append((1.0, function("log", sign * product(unsigned))))
    return total(logs, math.log(abs(scale)))


def _log_factor(sign: float, factor: Expr) -> Expr:
    """log(sign * factor), for a factor that is no product."""
    inner = factor.args[0] if factor.args else factor
    if factor.op == "expm1":
        return log1mexp(inner) if sign < 0 else inner + log1mexp(-inner)
    if factor.op == "hold":
        return log(sign * inner)
    if factor.op == "sum" and (offset := sign * factor.data[0]) > 0:
        rest = total(
            (sign * w / offset, t) for w, t in zip(factor.data[1], factor.args, strict=True)
        )
        return math.log(offset) + log1p(rest)
    if sign > 0 and factor.op == "exp":
        return inner
    if sign > 0 and factor.op == "sigmoid":
        return -softplus(-inner)
    if sign > 0 and factor.op == "sqrt":
        return 0.5 * log(inner)
    if sign > 0 and factor.op == "odds":
        return inner - log1mexp(inner)
    return function("log", sign * factor)


def log1p(a: Expr) -> Expr:
    scale, base = split_scale(a)
    if base.op == "exp":
        shifted = base.args[0] + math.log(abs(scale))
        return softplus(shifted) if scale > 0 else log1mexp(shifted)
    if base.op == "expm1" and scale == 1:
        return base.args[0]
    if base.op == "sigmoid" and scale == -1:
        return -softplus(base.args[0])
    return function("log1p", a)


def log1mexp(a: Expr) -> Expr:
    scale, base = split_scale(a)
    if a.op == "log1mexp":
        return a.args[0]
    if a.op == "log1p":
        return log(-a.args[0])
    if a.op == "call" and (other := a.data.complement(a)):
        return other
    if a.op == "log_ndtr":
        return log_ndtr(-a.args[0])
    if a.op == "log_erf":
        return math.log(2) + log_ndtr(-math.sqrt(2) * a.args[0])
    if a.op == "log_gamma_tail" and a.data[1] == 0:
        return log_gamma_tail(a.args[0], a.args[1], upper=not a.data[0])
    if base.op == "softplus" and scale == -1:
        return -softplus(-base.args[0])
    return function("log1mexp", a)


def power(base: Expr, exponent: Expr) -> Expr:
    if base.op == exponent.op == "const":
        try:
            return const(math.pow(base.data, exponent.data))
        except OverflowError:
            return const(INF)
        except ValueError:
            return const(math.nan)
    if base.op == "where" and ZERO in base.args[2:] and exponent.low >= 0:
        # As in max(x - c, 0)^k, whose derivative would be 0 / 0 on the flat side.
        return branches(base, *(b if b == ZERO else power(b, exponent) for b in base.args[2:]))
    if exponent.op == "const" and exponent.data.is_integer() and abs(exponent.data) < 1e6:
        # 1 - (1 - p)^2 keeps its digits only in the exponential form.
        inner = split_scale(base)[1]
        near_one = inner.op in ("exp", "expm1") or (inner.op == "sum" and inner.data[0] != 0)
        if not (near_one and base.low >= 0) or exponent == ONE:
            return product([(base, int(exponent.data))])
    return exp(exponent * log(base))


def log_ndtr(z: Expr) -> Expr:
    """The log of the standard normal cdf."""
    return function("log_ndtr", z)


def erf(z: Expr) -> Expr:
    return 2 * exp(log_ndtr(math.sqrt(2) * z)) - 1


def lgamma(a: Expr) -> Expr:
    return function("lgamma", a)


def polygamma(order: int, a: Expr) -> Expr:
    return Expr("polygamma", (a,), order)


def log_gamma_tail(shape: Expr, x: Expr, upper: bool, order: int = 0) -> Expr:
    """The log of a regularised incomplete gamma function, or its derivative in the shape."""
    return Expr("log_gamma_tail", (shape, x), (upper, order), (-INF, INF if order else 0.0))


def log_add(*logs: Expr) -> Expr:
    """log(e^a + e^b + ...), with the largest taken out."""
    top = largest(*map(hold, logs))
    return top + function("log", total((1.0, exp(hold(log) - top)) for log in logs))


def largest(*logs: Expr) -> Expr:
    """What to take out of a sum of exponentials. It is never -inf, which could not be put back."""
    return frozen(reduce(larger, logs, const(-sys.float_info.max)))


def asinh(a: Expr) -> Expr:
    def positive(z: Expr) -> Expr:  # above 1e8 the first form would overflow before its value does
        return where_below(z, 1e8, log1p(z + z * z / hold(1 + sqrt(1 + z * z))), log(2 * z))

    return where_below(a, 0, -positive(-a), positive(a))


def sinh(a: Expr) -> Expr:
    return 0.5 * (expm1(a) - expm1(-a))


def polynomial(x: Expr, coefficients: list[float]) -> Expr:
    """coefficients[0] + coefficients[1] * x + ..."""
    result = const(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result
