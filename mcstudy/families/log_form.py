"""An expression as the log of its size, and its sign: x^3 f(x) then holds for any x."""

import math

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import INF, ONE, Expr, const, product, total


def logged(e: Expr, known: dict[Expr, tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
    """log |e| and the sign of e, in forms that neither overflow nor underflow."""
    if e not in known:
        if e.op == "exp":
            known[e] = e.args[0], ONE
        elif e.op == "product":
            known[e] = _logged_product(e, known)
        elif e.op == "sum" and any(term.op in ("exp", "product") for term in e.args):
            known[e] = _logged_sum(e, known)
        elif e.op == "where":
            pairs = zip(logged(e.args[2], known), logged(e.args[3], known), strict=True)
            log, sign = (fn.where_below(e.args[0], e.args[1], a, b) for a, b in pairs)
            known[e] = log, sign
        else:
            known[e] = fn.log(fn.absolute(e)), fn.where_below(e, 0, -1, 1)
    return known[e]


def _logged_product(e: Expr, known: dict[Expr, tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
    factors = [(*logged(base, known), k) for base, k in zip(e.args, e.data, strict=True)]
    log = total((float(k), own) for own, _, k in factors)
    for base, k in zip(e.args, e.data, strict=True):
        if base.op == "exp" and k > 0:  # f log f is 0 where f is
            log = fn.where_below(fn.hold(base.args[0]), -1e308, -INF, log)
    return log, product((sign, k % 2) for _, sign, k in factors)


def _logged_sum(e: Expr, known: dict[Expr, tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
    """The largest term is taken out, as in the log-sum-exp."""
    terms = []
    for weight, term in [(e.data[0], ONE), *zip(e.data[1], e.args, strict=True)]:
        if weight:
            log, sign = logged(term, known)
            terms.append((fn.hold(log + math.log(abs(weight))), math.copysign(1, weight) * sign))
    if len(terms) == 1:
        return terms[0]
    largest = const(-1e308)
    for log, _ in terms:
        largest = fn.where_below(log, largest, largest, log)
    rest = total(
        ((1.0, sign * fn.exp(fn.hold(log - largest))) for log, sign in terms), careful=False
    )
    return largest + fn.log(fn.absolute(rest)), fn.where_below(rest, 0, -1, 1)
