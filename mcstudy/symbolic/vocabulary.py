"""The functions that a formula may call."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import reduce

from mcstudy.errors import InputError
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic import special
from mcstudy.symbolic.expr import ZERO, Expr, const, function
from mcstudy.symbolic.functions import sinh
from mcstudy.symbolic.piecewise import choose, piecewise

# The number of arguments (or each number that is allowed), and how to build it.
Function = tuple[int | Sequence[int], Callable[..., Expr]]


def _gamma(a: Expr) -> Expr:
    return fn.exp(fn.lgamma(a))


def _gamma_tail(upper: bool, regularised: bool) -> Callable[[Expr, Expr], Expr]:
    return lambda a, x: fn.exp(
        fn.log_gamma_tail(a, x, upper) + (ZERO if regularised else fn.lgamma(a))
    )


def _beta_tail(upper: bool) -> Callable[[Expr, Expr, Expr], Expr]:
    return lambda a, b, x: fn.exp(special.log_beta_tail(a, b, x, upper))


def _normal_cdf(z: Expr) -> Expr:
    return fn.exp(fn.log_ndtr(z))


def _normal_quantile(p: Expr) -> Expr:
    return function("ndtri_exp", fn.log(p))


def _erfinv(y: Expr) -> Expr:
    """In erfinv(2*p - 1) the sum would lose the tail, which p itself has."""
    if y.op == "sum" and abs(sign := y.data[0]) == 1:
        return -sign * _normal_quantile((1 - sign * y) / 2) / math.sqrt(2)
    return function("erfinv", y)


def _tanh(a: Expr) -> Expr:
    return fn.where_below(
        a, 0, fn.expm1(2 * a) * fn.sigmoid(-2 * a), -fn.expm1(-2 * a) * fn.sigmoid(2 * a)
    )


def _cosh(a: Expr) -> Expr:
    return 0.5 * (fn.exp(a) + fn.exp(-a))


def _acosh(a: Expr) -> Expr:
    excess = fn.hold(a - 1)
    return fn.log1p(excess + fn.sqrt(excess) * fn.sqrt(a + 1))


def _lambert_w(z: Expr, branch: Expr = ZERO) -> Expr:
    if branch not in (ZERO, const(-1)):
        raise InputError("the branch of lambertw is 0 or -1, as in lambertw(z, -1)")
    # The lower branch takes log(-z), which holds where z itself underflows.
    return function("lambertw", z) if branch == ZERO else function("lower_lambertw", fn.log(-z))


def _plain(name: str) -> Function:
    return 1, lambda a: function(name, a)


_SEVERAL = range(2, 100)
FUNCTIONS: dict[str, Function] = {
    "exp": (1, fn.exp),
    "expm1": (1, fn.expm1),
    "log": (1, fn.log),
    "log2": (1, lambda a: fn.log(a) / math.log(2)),
    "log10": (1, lambda a: fn.log(a) / math.log(10)),
    "log1p": (1, fn.log1p),
    "sqrt": (1, fn.sqrt),
    "abs": (1, lambda a: fn.larger(-a, a, fn.CUT)),
    "sign": (1, lambda a: fn.where_below(a, 0, -1, fn.where_below(-a, 0, 1, 0), fn.CUT)),
    "min": (_SEVERAL, lambda *many: reduce(lambda a, b: fn.smaller(a, b, fn.CUT), many)),
    "max": (_SEVERAL, lambda *many: reduce(lambda a, b: fn.larger(a, b, fn.CUT), many)),
    "if": (3, choose),
    "piecewise": (range(3, 100, 2), piecewise),
    **{name: _plain(name) for name in ("sin", "cos", "tan", "asin", "atan")},
    "sec": (1, lambda a: 1 / function("cos", a)),
    "csc": (1, lambda a: 1 / function("sin", a)),
    "cot": (1, lambda a: 1 / function("tan", a)),
    "acos": (1, lambda a: math.pi / 2 - function("asin", a)),
    "asec": (1, lambda a: math.pi / 2 - function("asin", 1 / a)),
    "acsc": (1, lambda a: function("asin", 1 / a)),
    "acot": (1, lambda a: function("atan", 1 / a)),
    "sinh": (1, sinh),
    "cosh": (1, _cosh),
    "tanh": (1, _tanh),
    "sech": (1, lambda a: 1 / _cosh(a)),
    "csch": (1, lambda a: 1 / sinh(a)),
    "coth": (1, lambda a: 1 / _tanh(a)),
    "asinh": (1, fn.asinh),
    "acosh": (1, _acosh),
    "atanh": (1, lambda a: 0.5 * (fn.log(1 + a) - fn.log(1 - a))),
    "asech": (1, lambda a: _acosh(1 / a)),
    "acsch": (1, lambda a: fn.asinh(1 / a)),
    "acoth": (1, lambda a: 0.5 * fn.log1p(2 / (a - 1))),
    "erf": (1, fn.erf),
    "erfc": (1, lambda z: 2 * _normal_cdf(-math.sqrt(2) * z)),
    "erfinv": (1, _erfinv),
    "erfcinv": (1, lambda y: -_normal_quantile(y / 2) / math.sqrt(2)),
    "Phi": (1, _normal_cdf),
    "normal_pdf": (1, lambda z: fn.exp(-0.5 * z * z - 0.5 * math.log(2 * math.pi))),
    "normal_quantile": (1, _normal_quantile),
    "gamma": (1, _gamma),
    "lgamma": (1, fn.lgamma),
    "digamma": (1, lambda a: fn.polygamma(0, a)),
    "trigamma": (1, lambda a: fn.polygamma(1, a)),
    "harmonic": (1, lambda n: fn.polygamma(0, n + 1) + 0.5772156649015329),
    "gammainc": (2, _gamma_tail(upper=False, regularised=True)),
    "gammaincc": (2, _gamma_tail(upper=True, regularised=True)),
    "lower_gamma": (2, _gamma_tail(upper=False, regularised=False)),
    "upper_gamma": (2, _gamma_tail(upper=True, regularised=False)),
    "gammaincinv": (2, special.gamma_quantile),
    "beta": (2, lambda a, b: fn.exp(special.log_beta(a, b))),
    "lbeta": (2, special.log_beta),
    "betainc": (3, _beta_tail(upper=False)),
    "betaincc": (3, _beta_tail(upper=True)),
    "betaincinv": (3, special.beta_quantile),
    "lambertw": ((1, 2), _lambert_w),
    "expint": (1, special.exponential_integral),
    "besselk": (2, special.bessel_k),
}
# Other spellings that are accepted, since they can mean nothing else.
SYNONYMS = {
    "ln": "log",
    "normal_cdf": "Phi",
    "ifelse": "if",
    "where": "if",
    "gammaln": "lgamma",
    "betaln": "lbeta",
    "lambert_w": "lambertw",
    **{f"arc{name[1:]}": name for name in FUNCTIONS if name[0] == "a" and name[1:] in FUNCTIONS},
}
FUNCTIONS |= {other: FUNCTIONS[name] for other, name in SYNONYMS.items()}
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

# What papers and other programs write, and how to write the same here.
_ADVICE = {
    ("phi", "φ", "ϕ", "dnorm", "normpdf"): "normal_pdf(z) for the normal density, or Phi(z)",
    ("Φ", "pnorm", "normcdf", "ndtr"): "Phi(z)",
    ("qnorm", "norminv", "ndtri", "probit", "phiinv"): "normal_quantile(p)",
    ("Γ",): "gamma(a), or upper_gamma(a, x) for the incomplete function",
    ("γ",): "lower_gamma(a, x)",
    ("pgamma", "igamma", "incgamma", "gamma_inc", "incomplete_gamma", "gammaregularized"): (
        "gammainc(a, x) or gammaincc(a, x) if it is regularised, "
        "else lower_gamma(a, x) or upper_gamma(a, x)"
    ),
    ("qgamma",): "gammaincinv(a, p)",
    ("b",): "beta(a, b)",
    ("i", "pbeta", "ibeta", "incbeta", "beta_inc", "incomplete_beta", "betaregularized"): (
        "betainc(a, b, x), which is regularised"
    ),
    ("qbeta",): "betaincinv(a, b, p)",
    ("w", "w0", "w_0", "lambert", "productlog", "lambertw0"): "lambertw(z)",
    ("wm1", "w_1", "lambertwm1", "lambertw_m1"): "lambertw(z, -1)",
    ("psi", "ψ"): "digamma(a)",
    ("loggamma", "lngamma"): "lgamma(a)",
    ("factorial",): "gamma(n + 1)",
    ("e1", "exp1"): "expint(x)",
    ("kv", "bessel_k"): "besselk(order, x)",
    ("pow", "power"): "a^b",
    ("cosec",): "csc(a)",
    ("sgn",): "sign(a)",
    ("indicator", "heaviside", "step"): "a comparison, such as (x > 20)",
}


def unknown_function(name: str, known: Collection[str]) -> InputError:
    """Advice on what means the same. A function that is merely spelt alike is never offered."""
    for spellings, advice in _ADVICE.items():
        if name in spellings or name.lower() in spellings:
            return InputError(f"unknown function '{name}': write {advice}")
    jumbled = [other for other in known if sorted(other.lower()) == sorted(name.lower())]
    if len(jumbled) == 1:
        return InputError(f"unknown function '{name}': did you mean '{jumbled[0]}'?")
    choices = ", ".join(other for other in known if other not in SYNONYMS)
    return InputError(f"unknown function '{name[:60]}': choose from {choices}")
