"""A distribution as expressions in the time x and in its parameters."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import INF, ZERO, Expr, const, symbol

HAZARD = symbol("#hazard", 0)  # the cumulative hazard, on which scale samples are drawn
_TINY = math.ulp(0.0)


@dataclass(frozen=True)
class Law:
    x: Expr
    lower: Expr  # the ends of the support; a formula is infinite where that end does not exist
    upper: Expr
    log_cdf: Expr
    log_sf: Expr
    log_pdf: Expr
    inverse: Expr | None  # x at the cumulative hazard HAZARD
    compound: "Compound | None" = None
    cured: Expr = ZERO  # the share that never fails

    @property
    def cumulative_hazard(self) -> Expr:
        if self.compound is None:
            return -self.log_sf
        # A compound's log_sf is a sum that cancels where the cdf is tiny.
        return -fn.where_below(self.log_cdf, -1, fn.log1mexp(self.log_cdf), self.log_sf)

    def guarded(self, always: bool = False) -> "Law":
        """The same, but right outside the support too. Data never leaves (0, inf) unchecked.

        Each test is false for NaN, so that a failed fit gives NaN and not a probability of 0 or 1.
        """
        law = self
        if always or self.lower not in (ZERO, const(-INF)):
            lower = const(-sys.float_info.max) if self.lower == const(-INF) else self.lower
            # Without bounds of its own, since those of x would fold the density's test away.
            gap = Expr("hold", (self.x - lower,))
            law = replace(
                law,
                log_cdf=fn.where_below(gap, _TINY, -INF, law.log_cdf),
                log_sf=fn.where_below(gap, _TINY, 0, law.log_sf),
                log_pdf=fn.where_below(gap, 0, -INF, law.log_pdf),
            )
        if always or self.upper != const(INF):
            gap = (const(sys.float_info.max) if self.upper == const(INF) else self.upper) - self.x
            # An end that is a parameter is estimated by the last time, so it is in the support.
            law = replace(
                law,
                log_cdf=fn.where_below(gap, _TINY, fn.log1p(-self.cured), law.log_cdf),
                log_sf=fn.where_below(gap, _TINY, fn.log(self.cured), law.log_sf),
                log_pdf=fn.where_below(gap, 0 if self.upper.symbols else _TINY, -INF, law.log_pdf),
            )
        return law


class Ratios(NamedTuple):
    """Of a power series C, where g and s = 1 - g are the baseline's two tails. The logs of:"""

    size: Expr  # C(theta) / theta
    density: Expr  # theta C'(theta g) / C(theta)
    all_in: Expr  # C(theta g) / (g C(theta))
    some_out: Expr  # (C(theta) - C(theta g)) / (s C(theta))


Series = Callable[[Expr, Expr, Expr], Ratios]  # of theta, g and s


@dataclass(frozen=True)
class Compound:
    """The parts of a compound law, which the EM algorithm needs."""

    baseline: Law
    series: Series
    theta: Expr
    maximum: bool

    @property
    def log_sides(self) -> tuple[Expr, Expr]:
        """log g and log s."""
        base = self.baseline
        return (base.log_cdf, base.log_sf) if self.maximum else (base.log_sf, base.log_cdf)
