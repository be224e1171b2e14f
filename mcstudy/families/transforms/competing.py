"""Competing risks: a unit fails at the least of its causes' independent lifetimes.

S(x) is the product of the causes' S_c(x). A failure at x from cause c has the sub-density f_c(x)
times the others' S(x), and the density is the sum of those.

Lawless (2003), Statistical Models and Methods for Lifetime Data, 2nd edition, chapter 9.
"""

from collections.abc import Sequence
from functools import cache, reduce

from mcstudy.families.derivation import integrand_of
from mcstudy.families.domains import Domain
from mcstudy.families.family import Family
from mcstudy.families.law import Law
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, const, product, symbol, total


def of_cause(name: str, cause: int) -> str:
    return f"{name}@{cause}"


@cache
def first_to_fail(causes: tuple[Family, ...], cause: int | None = None) -> Family:
    """Its parameters are each cause's, named by `of_cause`.

    With a `cause` it is that cause's sub-distribution, whose cdf is the cumulative incidence.
    """
    laws = [family.law for family in causes]
    x = symbol("x", min(law.x.low for law in laws), max(law.x.high for law in laws))
    parameters: dict[str, Domain] = {}
    log_sfs, log_pdfs, lowers, uppers, cured = (list[Expr]() for _ in range(5))
    for c, family in enumerate(causes):
        parameters |= {of_cause(name, c): domain for name, domain in family.parameters.items()}
        law = family.law.guarded(always=family.law.x != x)
        renamed = {s: symbol(of_cause(s.data, c), s.low, s.high) for s in family.symbols.values()}
        for parts, e in zip(
            (log_sfs, log_pdfs, lowers, uppers, cured),
            (-law.cumulative_hazard, law.log_pdf, law.lower, law.upper, law.cured),
            strict=True,
        ):
            parts.append(substitute(e, renamed | {law.x: x}))
    log_sf = total((1.0, e) for e in log_sfs)
    log_subdensities = [
        total((1.0, e) for e in (log_pdfs[c], *log_sfs[:c], *log_sfs[c + 1 :]))
        for c in range(len(causes))
    ]
    if cause is None:
        log_pdf, never = reduce(fn.log_add, log_subdensities), product((e, 1) for e in cured)
        tails = fn.log1mexp(fn.hold(log_sf)), log_sf
        law = Law(x, _least(lowers), _least(uppers), *tails, log_pdf, None, cured=never)
    else:
        ends = lowers[cause], uppers[cause]
        integrand, t = integrand_of(log_subdensities[cause], x, *ends)
        log_cdf = integrand.log_integral(t, const(-1))
        law = Law(x, *ends, log_cdf, fn.log1mexp(log_cdf), log_subdensities[cause], None)
    name = f"the first to fail of {' and '.join(family.name for family in causes)}"
    return Family(name, parameters, law, name, ["first", [f.identity for f in causes], cause])


def _least(ends: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: a if a == b else fn.where_below(a, b, a, b), ends)
