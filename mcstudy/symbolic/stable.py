"""Rewrites a finished formula so that no step overflows or underflows before its value does.

- The log of a sum of huge or tiny terms is taken as in the log-sum-exp: with each term written as
  r e^L, the largest L is taken out first. So exp(600) * Phi(-35) is never formed from its factors.
  See Blanchard, Higham and Higham (2021), IMA Journal of Numerical Analysis 41, 2311-2330.
- log(1 - e^-z) is log z once z is below the rounding error, and log z is found without z.
- log(1 + c u) / c and (e^(c u) - 1) / c keep their values and derivatives as c passes through 0.
"""

import math
from functools import reduce

from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import rebuild, rewrite
from mcstudy.symbolic.expr import INF, ONE, ZERO, Expr, const, product, split_scale, total

_LOG_ROUNDING = -37.0  # e to this is less than half the spacing of the doubles at 1
_LOG_LARGE = 30.0  # any value will do that is far from both 0 and overflow
_NEAR_ZERO = 0.02  # the series is exact within it; beyond, a Hessian loses four digits
_OVER_ARGUMENT = {
    "log1p": [(-1) ** k / (k + 1) for k in range(12)],
    "expm1": [1 / math.factorial(k + 1) for k in range(9)],
}


def stabilise(e: Expr) -> Expr:
    e = without_overflow(e)
    # The outermost log(1 - e^-z) is left for others to recognise, unless z is itself such a log.
    if e.op == "log1mexp" and all(f.op != "log1mexp" for f, _ in _factors(e.args[0])):
        return rebuild(e, (rewrite(e.args[0], _guard),))
    return rewrite(e, _guard)


def without_overflow(e: Expr) -> Expr:
    known: dict[Expr, tuple[Expr, Expr]] = {}

    def rule(node: Expr) -> Expr:
        if node.op not in ("log", "log1p"):
            return node
        log, rest = _scaled(node.args[0], known)
        if log == ZERO or (node.op == "log1p" and log.high < INF):
            return node
        if node.op == "log":
            return log + fn.log(rest)
        if rest.low >= 0:
            return fn.softplus(log + fn.log(rest))
        log = fn.hold(log)
        far = log + fn.log(rest + fn.exp(-log))
        return fn.where_below(log, _LOG_LARGE, fn.log1p(rest * fn.exp(log)), far)

    return rewrite(e, rule)


def _factors(e: Expr) -> list[tuple[Expr, int]]:
    base = split_scale(e)[1]
    return list(zip(base.args, base.data, strict=True)) if base.op == "product" else [(base, 1)]


def _terms(e: Expr) -> dict[Expr, float]:
    if e.op == "sum":
        return dict(zip(e.args, e.data[1], strict=True))
    return {} if e.op == "const" else {e: 1.0}


def _scaled(e: Expr, known: dict[Expr, tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
    """L and r with e = r exp(L), and r of moderate size."""
    if e in known:
        return known[e]
    found = ZERO, e
    if e.op in ("exp", "sigmoid", "odds"):
        found = fn.log(e), ONE
    elif e.op == "expm1" and (e.low >= 0 or e.high <= 0):
        sign = const(1 if e.low >= 0 else -1)
        found = fn.log(sign * e), sign
    elif e.op == "hold":
        log, rest = _scaled(e.args[0], known)
        found = log, fn.hold(rest)
    elif e.op == "where":
        (log1, rest1), (log2, rest2) = (_scaled(branch, known) for branch in e.args[2:])
        found = fn.branches(e, log1, log2), fn.branches(e, rest1, rest2)
    elif e.op == "product":
        parts = [(*_scaled(base, known), k) for base, k in _factors(e)]
        found = total((float(k), log) for log, _, k in parts), product((r, k) for _, r, k in parts)
    elif e.op == "sum":
        terms = [(w, *_scaled(term, known)) for term, w in _terms(e).items()]
        found = _scaled_sum([*terms, (e.data[0], ZERO, ONE)] if e.data[0] else terms) or found
    known[e] = found
    return found


def _scaled_sum(terms: list[tuple[float, Expr, Expr]]) -> tuple[Expr, Expr] | None:
    """Of weights w, and each term's L and r. None if the sum is safe as it stands."""
    logs = list(dict.fromkeys(log for _, log, _ in terms))
    if len(logs) == 1:
        return logs[0], total((w, rest) for w, _, rest in terms)
    if ZERO in logs and all(log.high < INF for log in logs):
        return None
    # What the terms share is taken out exactly, so that its rounding cannot tell them apart.
    shared = total(
        (w, part)
        for part, w in _terms(logs[0]).items()
        if all(_terms(log).get(part) == w for log in logs)
    )
    own = {log: fn.hold(total([(1.0, log), (-1.0, shared)], careful=False)) for log in logs}
    top = fn.largest(*own.values())
    sizes = ((w, rest * fn.exp(own[log] - top)) for w, log, rest in terms)
    return shared + top, total(sizes, careful=False)


def _guard(e: Expr) -> Expr:
    if e.op == "product":
        return _through_zero(_one_exponential(e))
    if e.op == "log1mexp":
        return _when_tiny(-e.args[0], e)
    if e.op == "log" and split_scale(e.args[0])[1].op == "where":
        return _log_of_guarded(e)
    if e.op == "log" and split_scale(e.args[0])[1].op == "log1mexp":
        return _when_tiny(e.args[0], e)
    return e


def _unguarded(e: Expr) -> Expr:
    return e.args[3] if e.op == "where" and e.args[1] == const(_LOG_ROUNDING) else e


def _log_of_guarded(e: Expr) -> Expr:
    inner = _unguarded(split_scale(e.args[0])[1])
    return _when_tiny(e.args[0], e) if inner.op == "log1mexp" else e


def _when_tiny(z: Expr, otherwise: Expr) -> Expr:
    """log z, if z is a product that is negligible beside 1 and may underflow."""
    scale, logs, tests, plain = split_scale(z)[0], [], [], []
    for factor, k in _factors(z):
        if factor.op == "exp":
            logs.append((float(k), factor.args[0]))
        elif _unguarded(factor).op == "log1mexp" and k == 1:  # it is -e^a, for a far below 0
            tests.append(_unguarded(factor).args[0])
            logs.append((1.0, tests[-1]))
            scale = -scale
        else:
            plain.append((factor, k))
    if not logs or (rest := scale * product(plain)).low < 0:
        return otherwise
    log = total(logs) + fn.log(rest)
    found = fn.where_below(reduce(fn.larger, tests, log), _LOG_ROUNDING, log, otherwise)
    return fn.within(found, otherwise.low, otherwise.high)


def _one_exponential(e: Expr) -> Expr:
    powers = [(float(k), f.args[0]) for f, k in _factors(e) if f.op == "exp"]
    if len(powers) < 2:
        return e
    return fn.exp(total(powers)) * product((f, k) for f, k in _factors(e) if f.op != "exp")


def _through_zero(e: Expr) -> Expr:
    divisors = {f for f, k in _factors(e) if k < 0 and f.low < 0 < f.high}
    for factor, k in _factors(e) if divisors else ():
        if factor.op in _OVER_ARGUMENT and k == 1:
            z = factor.args[0]
            if any(f in divisors and times > 0 for f, times in _factors(z)):
                series = fn.polynomial(fn.hold(z), _OVER_ARGUMENT[factor.op])
                return fn.where_below(z * z, _NEAR_ZERO**2, e / factor * z * series, e)
    return e
