"""Families made from a baseline: by a formula in its cdf G, by a named generator, or with a cure.

A formula in G alone is a law of the baseline's cumulative hazard H, with G = 1 - e^-H. That law is
derived once, with its tails made safe, and then composed with the baseline.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mcstudy.errors import InputError
from mcstudy.families.derivation import from_smaller
from mcstudy.families.domains import POSITIVE, Domain
from mcstudy.families.law import HAZARD, Compound, Law
from mcstudy.families.support import inverse_of
from mcstudy.families.transforms.compounding import SERIES, compound_law
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import INF, ZERO, Expr, const, symbol
from mcstudy.symbolic.stable import stabilise

H = symbol("#baseline_hazard", 0)


def composed(outer: Law, base: Law) -> Law:
    """`outer` is a law of H."""
    inner = {H: base.cumulative_hazard, fn.log1mexp(-H): base.log_cdf}
    log_cdf, log_sf, log_ratio = (
        substitute(e, inner) for e in (outer.log_cdf, outer.log_sf, outer.log_pdf + H)
    )
    inverse = None
    if outer.inverse and base.inverse:
        inverse = stabilise(substitute(base.inverse, {HAZARD: outer.inverse}))
    return Law(base.x, base.lower, base.upper, log_cdf, log_sf, log_ratio + base.log_pdf, inverse)


def _alpha_power(base: Law, alpha: Expr) -> Law:
    """It is the Poisson compound with theta = log alpha, which is smooth through alpha = 1."""
    law = compound_law(Compound(base, SERIES["poisson"][0], fn.log(alpha), maximum=True))
    log_cdf, log_sf = from_smaller(law.log_cdf, law.log_sf)
    return replace(law, log_cdf=log_cdf, log_sf=log_sf, compound=None)


def _reciprocal(base: Law) -> Law:
    if base.lower.low < 0:
        raise InputError("the inverse needs a baseline whose times are positive")
    lower, upper = (const(INF) if end == ZERO else 1 / end for end in (base.upper, base.lower))
    x = symbol("x", 0, upper.high)
    log_cdf, log_sf, log_pdf = (
        substitute(e, {base.x: 1 / x})
        for e in (-base.cumulative_hazard, fn.log1mexp(-base.cumulative_hazard), base.log_pdf)
    )
    inverse = base.inverse and stabilise(
        1 / substitute(base.inverse, {HAZARD: -fn.log1mexp(-HAZARD)})
    )
    return Law(x, lower, upper, log_cdf, log_sf, log_pdf - 2 * fn.log(x), inverse)


@dataclass(frozen=True)
class Generator:
    parameters: dict[str, Domain]
    cdf: str  # with {0} and {1} for the parameters
    build: Callable[..., Law] | None = None  # of the baseline and the parameters, in place of `cdf`


GENERATORS = {
    "exponentiated": Generator({"power": POSITIVE}, "G^{0}"),
    "marshall_olkin": Generator({"alpha": POSITIVE}, "G/(G + {0}*(1 - G))"),
    "kumaraswamy": Generator({"a": POSITIVE, "b": POSITIVE}, "1 - (1 - G^{0})^{1}"),
    "beta": Generator({"a": POSITIVE, "b": POSITIVE}, "betainc({0}, {1}, G)"),
    "transmuted": Generator({"lambda": Domain(-1, 1)}, "G*(1 + {0}*(1 - G))"),
    "alpha_power": Generator({"alpha": POSITIVE}, "({0}^G - 1)/({0} - 1)", _alpha_power),
    "topp_leone": Generator({"alpha": POSITIVE}, "(1 - (1 - G)^2)^{0}"),
    "inverse": Generator({}, "1 - G(1/x)", _reciprocal),
}


def with_cure(base: Law, cured: Expr) -> Law:
    """S = cured + (1 - cured) S0: the mixture model of Berkson and Gage (1952)."""
    log_share = fn.log1p(-cured)
    log_cdf, log_sf = from_smaller(
        log_share + base.log_cdf, fn.log_add(fn.log(cured), log_share + base.log_sf)
    )
    level = fn.hold(fn.log1mexp(-HAZARD) - log_share)
    time = substitute(inverse_of(base), {HAZARD: -fn.log1mexp(level)})
    # The test is false for NaN, which must not become a unit that never fails.
    inverse = fn.where_below(const(-5e-324), level, INF, time)
    log_pdf = log_share + base.log_pdf
    return Law(base.x, base.lower, base.upper, log_cdf, log_sf, log_pdf, inverse, cured=cured)
