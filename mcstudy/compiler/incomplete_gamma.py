"""The incomplete gamma function in vector code, with its derivatives in the shape a.

By its power series for x < a + 1 and by Legendre's continued fraction above (DLMF 8.7.1 and 8.9.2),
each differentiated term by term as in Moore (1982), Applied Statistics algorithm AS 187. A jet is a
list of a value and, if they are wanted, its first two derivatives in a.
"""

import math

from mcstudy.compiler import vecmath as vm
from mcstudy.compiler.emitter import Value
from mcstudy.compiler.loops import iterate

Jet = list[Value]
_MOST_TERMS = 200_000  # enough for shapes up to 1e8
_LAST_TERM = 1e-18  # of the series: well below rounding, since the derivatives' terms are larger
_SETTLED = 1e-16  # the relative change in the fraction and its derivatives


def log_expansion(a: Value, x: Value, jets: bool) -> Jet:
    """Of log(tail * Gamma(a) e^x / x^a), for the lower tail where x < a + 1, and else the upper."""
    below, size = x < a + 1.0, 3 if jets else 1
    # A NaN ends the loop at once in the lanes that the other expansion serves.
    series, fraction = (
        _series(a, below.select(x, math.nan), size),
        _fraction(a, below.select(math.nan, x), size),
    )
    whole, *derivatives = map(below.select, series, fraction)
    if not jets:
        return [vm.log(whole)]
    first, second = (derivative / whole for derivative in derivatives)
    return [vm.log(whole), first, second - first * first]


def _series(a: Value, x: Value, size: int) -> Jet:
    """The sum of x^k / (a (a + 1) ... (a + k))."""

    def step(k: Value, state: list[Value]) -> tuple[list[Value], Value]:
        totals, (a, x, term, *sums) = state[:size], state[size:]
        inverse = 1.0 / (a + k)
        term = term * (x * inverse)
        after = [totals[0] + term]
        if sums:
            harmonic, squares = sums = [sums[0] + inverse, inverse.times_plus(inverse, sums[1])]
            after.append(term.times_plus(-harmonic, totals[1]))
            after.append(term.times_plus(harmonic.times_plus(harmonic, squares), totals[2]))
        return [*after, a, x, term, *sums], term > after[0] * _LAST_TERM

    inverse = 1.0 / a
    square = inverse * inverse
    start = [inverse, a, x, inverse]
    if size > 1:
        start = [inverse, -square, square * inverse * 2.0, a, x, inverse, inverse, square]
    return iterate(f"gamma.series{size}", step, start, size, _MOST_TERMS)


def _fraction(a: Value, x: Value, size: int) -> Jet:
    """1 / (b_0 + t_1 / (b_1 + ...)) with b_k = x + 1 - a + 2k and t_k = k (a - k), as the sum of
    the changes between its convergents: Steed's method (DLMF 3.10(iii))."""

    def step(k: Value, state: list[Value]) -> tuple[list[Value], Value]:
        totals, ratio, change = (state[i * size : (i + 1) * size] for i in range(3))
        a, b = state[-2:]
        top = k * (k - a)
        taken = [top * ratio[0]]  # the jet of -t_k times the last ratio of denominators
        bottom = [k.times_plus(2.0, b) - taken[0]]
        if size > 1:
            taken.append(top.times_plus(ratio[1], -k * ratio[0]))
            taken.append(top.times_plus(ratio[2], k * -2.0 * ratio[1]))
            bottom += [-1.0 - taken[1], -taken[2]]
        ratio = _reciprocal(bottom)
        change = _product(_product(taken, change), ratio)
        totals = [total + part for total, part in zip(totals, change, strict=True)]
        moved, *more = (k.emitter.intrinsic("fabs", part) for part in change)
        return [*totals, *ratio, *change, a, b], sum(more, moved) > totals[0] * _SETTLED

    b = x + 1.0 - a
    first = _reciprocal([b, b.emitter.literal(-1.0), b.emitter.literal(0.0)][:size])
    return iterate(f"gamma.fraction{size}", step, [*first * 3, a, b], size, _MOST_TERMS)


def _product(f: Jet, g: Jet) -> Jet:
    if len(f) == 1:
        return [f[0] * g[0]]
    second = f[2].times_plus(g[0], (f[1] * 2.0).times_plus(g[1], f[0] * g[2]))
    return [f[0] * g[0], f[1].times_plus(g[0], f[0] * g[1]), second]


def _reciprocal(f: Jet) -> Jet:
    inverse = 1.0 / f[0]
    if len(f) == 1:
        return [inverse]
    slope = -f[1] * inverse
    return [inverse, slope * inverse, (slope * 2.0).times_plus(slope, -f[2] * inverse) * inverse]
