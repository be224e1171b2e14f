"""What one observation of each kind adds to the log-likelihood.

Lawless (2003), Statistical Models and Methods for Lifetime Data, 2nd edition, chapter 2; for
records and ranked sets, the sources in `sampling/schemes`.
"""

from collections.abc import Callable

from mcstudy.families.law import Law
from mcstudy.sampling.sections import LOWER, Kind
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, symbol


def _interval(law: Law) -> Expr:
    """log(S(lower) - S(x)), through the cumulative hazards, which keep both tails' digits."""
    hazard = law.cumulative_hazard
    before = fn.hold(substitute(hazard, {law.x: symbol(LOWER, law.x.low, law.x.high)}))
    return fn.log1mexp(before - fn.hold(hazard)) - before


TERMS: dict[Kind, Callable[[Law], Expr]] = {
    Kind.EXACT: lambda law: law.log_pdf,
    Kind.RIGHT: lambda law: law.log_sf,
    Kind.UNSEEN: lambda law: law.log_cdf,
    Kind.LEFT: lambda law: law.log_cdf,
    Kind.INTERVAL: _interval,
    # The sign is in the term, because the programs take a weight that is not positive for padding.
    Kind.ENTRY: lambda law: -law.log_sf,
    Kind.RECORD: lambda law: law.log_pdf - law.log_sf,
    Kind.LOWER_RECORD: lambda law: law.log_pdf - law.log_cdf,
    Kind.SMALLER: lambda law: law.log_cdf,
    Kind.LARGER: lambda law: law.log_sf,
}
