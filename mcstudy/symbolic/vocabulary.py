"""The functions that a formula may call."""

import math
from collections.abc import Callable, Sequence

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import Expr, function

# The number of arguments (or each number that is allowed), and how to build it.
Function = tuple[int | Sequence[int], Callable[..., Expr]]


def _gamma(a: Expr) -> Expr:
    return fn.exp(fn.lgamma(a))


def _tail(upper: bool) -> Callable[[Expr, Expr], Expr]:
    return lambda a, x: fn.exp(fn.log_gamma_tail(a, x, upper))


def _normal_cdf(z: Expr) -> Expr:
    return fn.exp(fn.log_ndtr(z))


def _asinh(a: Expr) -> Expr:
    def positive(z: Expr) -> Expr:
        return fn.log1p(z + z * z / fn.hold(1 + fn.sqrt(1 + z * z)))

    return fn.where_below(a, 0, -positive(-a), positive(a))


def _tanh(a: Expr) -> Expr:
    return fn.where_below(
        a, 0, fn.expm1(2 * a) * fn.sigmoid(-2 * a), -fn.expm1(-2 * a) * fn.sigmoid(2 * a)
    )


def sinh(a: Expr) -> Expr:
    return 0.5 * (fn.expm1(a) - fn.expm1(-a))


FUNCTIONS: dict[str, Function] = {
    "exp": (1, fn.exp),
    "expm1": (1, fn.expm1),
    "log": (1, fn.log),
    "ln": (1, fn.log),
    "log10": (1, lambda a: fn.log(a) / math.log(10)),
    "log1p": (1, fn.log1p),
    "sqrt": (1, fn.sqrt),
    "abs": (1, fn.absolute),
    "min": (2, lambda a, b: fn.where_below(a, b, a, b)),
    "max": (2, lambda a, b: fn.where_below(a, b, b, a)),
    "sin": (1, lambda a: function("sin", a)),
    "cos": (1, lambda a: function("cos", a)),
    "tan": (1, lambda a: function("tan", a)),
    "asin": (1, lambda a: function("asin", a)),
    "acos": (1, lambda a: math.pi / 2 - function("asin", a)),
    "atan": (1, lambda a: function("atan", a)),
    "sinh": (1, sinh),
    "cosh": (1, lambda a: 0.5 * (fn.exp(a) + fn.exp(-a))),
    "tanh": (1, _tanh),
    "asinh": (1, _asinh),
    "erf": (1, fn.erf),
    "erfc": (1, lambda z: 2 * _normal_cdf(-math.sqrt(2) * z)),
    "Phi": (1, _normal_cdf),
    "normal_cdf": (1, _normal_cdf),
    "normal_quantile": (1, lambda p: function("ndtri_exp", fn.log(p))),
    "gamma": (1, _gamma),
    "lgamma": (1, fn.lgamma),
    "digamma": (1, lambda a: fn.polygamma(0, a)),
    "harmonic": (1, lambda n: fn.polygamma(0, n + 1) + 0.5772156649015329),
    "gammainc": (2, _tail(upper=False)),
    "gammaincc": (2, _tail(upper=True)),
}
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
