"""Special functions that are integrals or roots, so that every argument has exact derivatives.

The definitions are those of the NIST Digital Library of Mathematical Functions (DLMF).
"""

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import ONE, Expr, const, symbol
from mcstudy.symbolic.implicit import Integrand, Root, T, Tail

_A, _B, _ORDER = symbol("#a", 0), symbol("#b", 0), symbol("#order")


def log_beta(a: Expr, b: Expr) -> Expr:
    return fn.lgamma(a) + fn.lgamma(b) - fn.lgamma(a + b)


def _logit(p: Expr) -> Expr:
    return fn.log(p) - fn.log(1 - p)


# In t = logit x the beta density is log-concave, with its mode at log(a / b). DLMF 8.17.
_BETA = Integrand(-_A * fn.softplus(-T) - _B * fn.softplus(T), mode=fn.log(_A / _B))
_BETA_BELOW = Tail(_BETA, log_beta(_A, _B), upper=False)


def log_beta_tail(a: Expr, b: Expr, x: Expr, upper: bool) -> Expr:
    """The log of the regularised incomplete beta function, or of its complement."""
    below = _BETA_BELOW(_logit(x), (a, b))
    return fn.log1mexp(below) if upper else below


def _quantile(log_below: Expr, log_density: Expr, p: Expr) -> Expr:
    """The T at which a law has the cdf p. Its log odds are nearly linear in T."""
    log_above = fn.log1mexp(log_below)
    odds = fn.hold(log_below - log_above)
    slope = fn.exp(log_density - log_below - log_above) / fn.sqrt(1 + odds * odds)
    return Root(fn.asinh(odds), slope)(fn.asinh(_logit(p)))


def beta_quantile(a: Expr, b: Expr, p: Expr) -> Expr:
    level = symbol("#level", 0, 1)
    t = _quantile(_BETA_BELOW(T), _BETA.log - _BETA_BELOW.log_total, level)
    return fn.sigmoid(substitute(t, {_A: a, _B: b, level: p}))


def gamma_quantile(a: Expr, p: Expr) -> Expr:
    level, below = symbol("#level", 0, 1), fn.log_gamma_tail(_A, fn.exp(T), upper=False)
    t = _quantile(below, _A * T - fn.exp(T) - fn.lgamma(_A), level)
    return fn.exp(substitute(t, {_A: a, level: p}))


def exponential_integral(x: Expr) -> Expr:
    """E1(x), the integral of exp(-e^t) from log x. DLMF 6.2.1."""
    return fn.exp(Integrand(-fn.exp(T), mode=const(-1e300)).log_integral(fn.log(x), ONE))


def bessel_k(order: Expr, x: Expr) -> Expr:
    """Half the integral of exp(order t - x cosh t) over the line. DLMF 10.32.9."""
    log = _ORDER * T - 0.5 * _A * (fn.exp(T) + fn.exp(-T))
    total = Integrand(log, mode=fn.asinh(_ORDER / _A)).log_total
    return 0.5 * fn.exp(substitute(total, {_ORDER: order, _A: x}))
