"""The gamma function's log, its derivatives, and the incomplete gamma function, in vector code.

The last is by its power series for small x and by Legendre's continued fraction above (DLMF 8.7.1
and 8.9.2), each differentiated term by term as in Moore (1982), Applied Statistics algorithm
AS 187. A jet is a list of a value and, if they are wanted, its first two derivatives in the shape.
"""

import math

from mcstudy.compiler import vecmath as vm
from mcstudy.compiler.branching import iterate, remembered
from mcstudy.compiler.emitter import Value

Jet = list[Value]
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)  # B2, B4, ...
# Chebyshev fit (mpmath.chebyfit) of log Gamma(2 + t) / t for |t| <= 1/2.
_NEAR_TWO = (
    0.42278433509846713,
    0.3224670334241132,
    -0.06735230105319563,
    0.02058080842778338,
    -0.007385551028935545,
    0.002890510330865901,
    -0.0011927539009983087,
    0.0005096695196526673,
    -0.00022315497746292723,
    9.945761692157133e-05,
    -4.4923727564247656e-05,
    2.050601970174762e-05,
    -9.45628851510172e-06,
    4.3828545383846665e-06,
    -1.9743106888421067e-06,
    9.242852225162277e-07,
    -5.811277768921246e-07,
    2.7475390051909663e-07,
)
_LAST_SHIFTED = 8  # from 8.5 on, Stirling's series is exact with these Bernoulli numbers
_MOST_TERMS = 200_000  # enough for shapes up to 1e8
_LAST_TERM = 1e-18  # of the series: well below rounding, since the derivatives' terms are larger
_SETTLED = 1e-16  # the relative change in the fraction and its derivatives


def lgamma(a: Value) -> Value:
    """By the recurrence to within 1/2 of 2, or by Stirling's series (DLMF 5.11.1). Exact at 1 and
    2, with all its digits near them. NaN unless a > 0."""
    t = a - ((a + 2.0**52) - 2.0**52)
    rising, whole = a.emitter.literal(1.0), a - t
    for j in range(2, _LAST_SHIFTED):
        rising = (whole > float(j)).select(rising * (t + float(j)), rising)
    small, large = whole < 2.0, a > _LAST_SHIFTED + 0.5
    factor = whole.equals(0.0).select(a * (a + 1.0), a)
    log = vm.log((small | large).select(factor, rising))
    near = t.times_plus(vm.polynomial(t, _NEAR_TWO), small.select(-log, log))
    terms, inverse = [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1)], 1.0 / a
    rest = vm.polynomial(inverse * inverse, terms).times_plus(
        inverse, math.log(2 * math.pi) / 2 - 0.5
    )
    far = (a - 0.5).times_plus(log - 1.0, rest)
    return (a > 0.0).select(large.select(far, near), math.nan)


def polygamma(order: int, a: Value) -> Value:
    """By the recurrence up to a + 12, and the asymptotic series there (DLMF 5.15)."""
    far = a + 12.0
    terms = [
        b * math.factorial(2 * k + order - 1) / math.factorial(2 * k)
        for k, b in enumerate(_BERNOULLI, 1)
    ]
    size = vm.polynomial(vm.whole_power(far, -2), terms) * vm.whole_power(far, -order - 2)
    size = size + vm.whole_power(far, -order - 1) * (math.factorial(order) / 2)
    size = size + (
        vm.whole_power(far, -order) * math.factorial(order - 1) if order else -vm.log(far)
    )
    for step in range(11, -1, -1):
        size = size + vm.whole_power(a + float(step), -order - 1) * math.factorial(order)
    return size if order % 2 else -size


def log_tail(shape: Value, x: Value, upper: bool, order: int, jets: bool) -> Value:
    """The log of a regularised tail, or its derivative of this `order` in the shape."""
    whole = [lgamma(shape)]
    if jets or order:
        whole += [polygamma(0, shape), polygamma(1, shape)]
    size = len(whole)
    tails = remembered(f"gamma.tails{size}", _log_tails, [shape, x, *whole], 2 * size)
    return tails[upper * size + order]


def _log_tails(a: Value, x: Value, *whole: Value) -> list[Value]:
    """The jets of both, given that of log Gamma(a). One is the complement of the other."""
    # The series is the quicker, so it goes on until the upper tail is a few hundredths.
    below = x < a + (a < 3.0).select(a, 3.0) + 1.0
    log_x, expansion = vm.log(x), _log_expansion(a, x, below, len(whole))
    near = [x.equals(math.inf).select(-math.inf, expansion[0] + a * log_x - x - whole[0])]
    far = [vm.log1mexp(near[0])]
    if len(whole) > 1:
        odds = vm.exp(near[0]) / -vm.expm1(near[0])
        near += [expansion[1] + log_x - whole[1], expansion[2] - whole[2]]
        far.append(-(odds * near[1]))
        far.append(-(odds * (near[2] + near[1] * near[1])) - far[1] * far[1])
    return [*map(below.select, near, far), *map(below.select, far, near)]


def _log_expansion(a: Value, x: Value, below: Value, size: int) -> Jet:
    """Of log(tail * Gamma(a) e^x / x^a), for the lower tail where `below`, and else the upper."""
    # A NaN ends the loop at once in the lanes that the other expansion serves.
    series, fraction = (
        _series(a, below.select(x, math.nan), size),
        _fraction(a, below.select(math.nan, x), size),
    )
    whole, *derivatives = map(below.select, series, fraction)
    if size == 1:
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
        moved, *more = (abs(part) for part in change)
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
