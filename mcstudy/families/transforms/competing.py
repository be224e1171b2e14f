"""Competing risks: a unit fails at the least of its causes' independent lifetimes.

S(x) is the product of the causes' S_c(x). A failure at x from cause c has the sub-density f_c(x)
times the others' S(x), and the density is the sum of those.

Lawless (2003), Statistical Models and Methods for Lifetime Data, 2nd edition, chapter 9.
"""

from collections.abc import Sequence
from functools import cache, reduce

from mcstudy.families.domains import Domain
from mcstudy.families.family import Family
from mcstudy.families.law import Law
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import INF, Expr, product, symbol, total


def of_cause(name: str, cause: int) -> str:
    return f"{name}@{cause}"


@cache
def first_to_fail(causes: tuple[Family, ...], cause: int | None = None) -> Family:
    """Its parameters are each cause's, named by `of_cause`.

    With a `cause`, the density is that cause's sub-density, and all else is the unit's.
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
    law = Law(
        x,
        _least(lowers),
        _least(uppers),
        fn.log1mexp(fn.hold(log_sf)),
        log_sf,
        reduce(_log_of_sum, log_subdensities) if cause is None else log_subdensities[cause],
        None,
        cured=product((share, 1) for share in cured),
    )
    name = f"the first to fail of {' and '.join(family.name for family in causes)}"
    return Family(name, parameters, law, name, ["first", [f.identity for f in causes], cause])


def _least(ends: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: a if a == b else fn.where_below(a, b, a, b), ends)


def _log_of_sum(a: Expr, b: Expr) -> Expr:
    """log(e^a + e^b), where either may be -inf, as before a cause's support begins."""
    both = fn.where_below(a, b, b + fn.softplus(a - b), a + fn.softplus(b - a))
    return fn.where_below(-_bare(a), INF, fn.where_below(-_bare(b), INF, both, a), b)


def _bare(e: Expr) -> Expr:
    """Without bounds, which would fold a test for infinity away."""
    return Expr("hold", (e,))
