"""A distribution as expressions, derived from one formula."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mcstudy.errors import InputError
from mcstudy.numerics import functions as fn
from mcstudy.numerics.calculus import Derivative, solve
from mcstudy.numerics.expr import INF, ZERO, Expr, const, split_scale, symbol

if TYPE_CHECKING:
    from mcstudy.families.compounding import Compound

HAZARD = symbol("#hazard", 0)  # the cumulative hazard, on which scale samples are drawn


@dataclass(frozen=True)
class Law:
    x: Expr
    lower: Expr  # the ends of the support
    upper: Expr
    log_cdf: Expr
    log_sf: Expr
    log_pdf: Expr
    inverse: Expr | None  # x at the cumulative hazard HAZARD
    compound: "Compound | None" = None

    @property
    def cumulative_hazard(self) -> Expr:
        if self.compound is None:
            return -self.log_sf
        # A compound's log_sf is a sum that cancels where the cdf is tiny.
        return -fn.where_below(self.log_cdf, -1, fn.log1mexp(self.log_cdf), self.log_sf)

    def guarded(self, always: bool = False) -> "Law":
        """The same, but right outside the support too. Data never leaves (0, inf) unchecked."""
        law = self
        if self.lower != const(-INF) and (always or self.lower != ZERO):
            law = replace(
                law,
                log_cdf=fn.where_below(self.lower, self.x, law.log_cdf, -math.inf),
                log_sf=fn.where_below(self.lower, self.x, law.log_sf, 0),
                log_pdf=fn.where_below(self.x, self.lower, -math.inf, law.log_pdf),
            )
        if self.upper != const(INF):
            law = replace(
                law,
                log_cdf=fn.where_below(self.x, self.upper, law.log_cdf, 0),
                log_sf=fn.where_below(self.x, self.upper, law.log_sf, -math.inf),
                log_pdf=fn.where_below(self.upper, self.x, -math.inf, law.log_pdf),
            )
        return law


def _is_difference(e: Expr) -> bool:
    return split_scale(e)[1].op in ("sum", "expm1")


def derive(kind: str, formula: Expr, x: Expr, lower: Expr, upper: Expr) -> Law:
    """The law whose `kind` ("cdf", "sf" or "cumulative_hazard") is `formula`."""
    if x.data not in formula.symbols:
        raise InputError("the formula does not depend on x: write the time as x")
    if kind == "cumulative_hazard":
        kind, formula = "sf", fn.exp(-formula)
    cdf, sf = (formula, 1 - formula) if kind == "cdf" else (1 - formula, formula)
    density = Derivative(x)(cdf)
    # The tail that is no difference keeps its digits, and gives the other.
    if not _is_difference(sf):
        log_sf = fn.log(sf)
        log_cdf = fn.log1mexp(log_sf)
    else:
        log_cdf = fn.log(cdf)
        log_sf = fn.log(sf) if _is_difference(cdf) else fn.log1mexp(log_cdf)
    return Law(x, lower, upper, log_cdf, log_sf, fn.log(density), solve(log_sf, -HAZARD, x))
