"""Branch-free exp, log, expm1 and log1p, within 2 ulp with or without fused multiply-add.

exp uses Cody and Waite's (1980) reduction x = r + k log 2 and a polynomial in r. log writes x as
2^k (1 + f), and log(1 + f) as 2 atanh(s) with s = f / (2 + f), as the fdlibm library does.
With AVX-512, whose registers hold tables of 16, both reduce further and need shorter polynomials:
Tang (1989, 1990), ACM Transactions on Mathematical Software 15(2) and 16(4).
The normal tail is a polynomial in (z - 5) / (z + 5), after Shepherd and Laframboise (1981),
Mathematics of Computation 36, 249-253. Its log is as accurate as a few ulp in z allow.
"""

import math
import struct
from collections.abc import Sequence
from decimal import Context, Decimal
from functools import cache

from mcstudy.compiler import avx512
from mcstudy.compiler.emitter import Value

# log 2 in two parts; the first has 32 bits, so its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Chebyshev fit (mpmath.chebyfit) of (e^r - 1 - r) / r^2 for |r| <= log(2) / 2.
_EXP = (
    0.5,
    0.1666666666666667,
    0.04166666666666667,
    0.008333333333326136,
    0.0013888888888883748,
    0.00019841269874820627,
    2.4801587325547743e-05,
    2.7557255400206422e-06,
    2.75572736431103e-07,
    2.5105217004720745e-08,
    2.0914686968086876e-09,
)
# The same of (2 atanh(s) / s - 2) / s^2, in powers of s^2, for |s| <= 3 - sqrt(8).
_LOG = (
    0.666666666666667,
    0.39999999999899444,
    0.2857142862600327,
    0.22222211130259878,
    0.18182889455674947,
    0.15331710618210773,
    0.14616585424888623,
)
# The same of (e^r - 1 - r) / r^2 for |r| <= log(2) / 32.
_SHORT_EXP = (
    0.5000000000000001,
    0.16666666666666669,
    0.041666666663595475,
    0.00833333333299209,
    0.0013889063440655327,
    0.0001984146378747018,
)
# The same of (log(1 + r) - r) / r^2 for |r| <= 1 / 31.
_SHORT_LOG = (
    -0.49999999999999906,
    0.3333333333333325,
    -0.25000000002821704,
    0.20000000002565255,
    -0.16666653110360172,
    0.14285701961503214,
    -0.12520836495160512,
    0.11130053727129051,
)
# The same of (z + 5) Phi(-z) exp(z^2 / 2), in powers of (z - 5) / (z + 5), for z >= 0.
_NORMAL_TAIL = (
    0.769193049750063,
    -0.6653825028900568,
    0.49530561596998063,
    -0.31353315667128584,
    0.16502036617018967,
    -0.06911863870695671,
    0.02079506680331947,
    -0.002993376760347635,
    -0.0007978694284287862,
    0.0005448989774454366,
    -5.937558516344092e-05,
    -4.9762364675076814e-05,
    1.66808435196405e-05,
    3.979457180792064e-06,
    -2.768861633372952e-06,
    -3.337060350836233e-07,
    4.334561019475896e-07,
    3.875330922438858e-08,
    -6.740161179773142e-08,
    -7.068045654003209e-09,
    9.268659037032018e-09,
    1.3221029627910637e-09,
    -7.842796363645234e-10,
    -1.4191921893751352e-10,
)
# Adding this rounds to a whole number, and leaves that number plus 2046 in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 2046
_TO_SIXTEENTHS = 1.5 * 2.0**48
_ONE_BITS, _TWO_52_BITS, _ROOT_HALF_BITS = struct.unpack(
    "3q", struct.pack("3d", 1.0, 2.0**52, math.sqrt(0.5))
)


def polynomial(x: Value, coefficients: Sequence[Value | float]) -> Value:
    """By Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
    terms = [x.emitter.literal(c) for c in coefficients]
    while len(terms) > 1:
        pairs = [terms[i + 1].times_plus(x, terms[i]) for i in range(0, len(terms) - 1, 2)]
        terms = pairs + terms[2 * len(pairs) :]
        x = x * x
    return terms[0]


def _reduce(x: Value, rounder: float) -> tuple[Value, Value, Value, Value]:
    """r, its rounding error, and k with x = r + k log 2; then k + `rounder`, which rounded k."""
    x = (x > 710.0).select(710.0, x)
    x = (x < -746.0).select(-746.0, x)
    rounded = x.times_plus(1 / math.log(2), rounder)
    k = rounded - rounder
    high = k.times_plus(-_LN2_HIGH, x)
    r = k.times_plus(-_LN2_LOW, high)
    return r, k.times_plus(-_LN2_LOW, high - r), k, rounded


def _power_of_two(rounded: Value) -> tuple[Value, Value]:
    """As two factors, because 2^k itself may be subnormal or overflow."""
    half = rounded.bits() >> 1
    return (half << 52).as_double(), ((rounded.bits() - half) << 52).as_double()


@cache
def _sixteenths() -> tuple[list[float], list[float]]:
    """2^(j/16), and the share of it that rounding took."""
    digits = Context(prec=30)
    exact = [digits.power(2, Decimal(j / 16)) for j in range(16)]
    lost = [digits.subtract(power, Decimal(float(power))) for power in exact]
    return list(map(float, exact)), [float(a) / float(b) for a, b in zip(lost, exact, strict=True)]


def exp(x: Value) -> Value:
    if avx512.available():
        r, _, k, rounded = _reduce(x, _TO_SIXTEENTHS)
        excess = (r * r).times_plus(polynomial(r, _SHORT_EXP), r)
        power = avx512.look_up(_sixteenths()[0], rounded)
        return avx512.scale(power.times_plus(excess, power), k)
    r, _, _, rounded = _reduce(x, _ROUNDER)
    first, second = _power_of_two(rounded)
    return (r * r).times_plus(polynomial(r, _EXP), r).times_plus(first, first) * second


def expm1(x: Value) -> Value:
    if avx512.available():
        r, error, k, rounded = _reduce(x, _TO_SIXTEENTHS)
        power, lost = (avx512.look_up(table, rounded) for table in _sixteenths())
        scale = avx512.scale(power, k)
        excess = r + (r * r).times_plus(polynomial(r, _SHORT_EXP), error + lost)
    else:
        r, error, _, rounded = _reduce(x, _ROUNDER)
        first, second = _power_of_two(rounded)
        scale = first * second
        excess = r + (r * r).times_plus(polynomial(r, _EXP), error.times_plus(r, error))
    result = (x > 700.0).select(exp(x), excess.times_plus(scale, scale - 1.0))
    return x.equals(0.0).select(x, result)


@cache
def _twentieths() -> tuple[list[float], list[float], list[float]]:
    """For j from 15 to 30, at j mod 16: 20 / j, and minus its log in two parts as log 2 is."""
    digits, inverses = Context(prec=30), [20 / j for j in (*range(16, 31), 15)]
    high = [round(-math.log(inverse) * 2**32) / 2**32 for inverse in inverses]
    low = [
        -float(digits.add(digits.ln(Decimal(inverse)), Decimal(part)))
        for inverse, part in zip(inverses, high, strict=True)
    ]
    return inverses, high, low


def _log_by_table(x: Value, small: Value | None = None) -> Value:
    """log(x) + small, from x = 2^k (1 + r) j / 20."""
    mantissa = avx512.mantissa(x)
    k = avx512.exponent(x) - avx512.exponent(mantissa)
    index = mantissa.times_plus(20.0, 1.5 * 2.0**52)
    inverse, high, low = (avx512.look_up(table, index) for table in _twentieths())
    r = x.emitter.intrinsic("fma", mantissa, inverse, -1.0)
    low = k.times_plus(_LN2_LOW, low if small is None else low + small)
    return k.times_plus(_LN2_HIGH, high) + (r + (r * r).times_plus(polynomial(r, _SHORT_LOG), low))


def _split(x: Value) -> tuple[Value, Value]:
    """k and f with x = 2^k (1 + f), and 1 + f between sqrt(1/2) and sqrt(2)."""
    shifted = x.bits() + (_ONE_BITS - _ROOT_HALF_BITS)
    k = ((shifted >> 52) | _TWO_52_BITS).as_double() - (2.0**52 + 1023)
    return k, ((shifted & (2**52 - 1)) + _ROOT_HALF_BITS).as_double() - 1.0


def _log_by_series(k: Value, f: Value, small: Value) -> Value:
    """k log 2 + log(1 + f) + small."""
    s = f / (f + 2.0)
    half_square = f * f * 0.5
    tail = s.times_plus((s * s).times_plus(polynomial(s * s, _LOG), half_square), small)
    return k.times_plus(_LN2_HIGH, f - (half_square - tail))


def _assemble(x: Value, k: Value, f: Value, small: Value) -> Value:
    """The same, or what log(x) is where x is not positive and finite."""
    special = (x < 0.0).select(math.nan, x.equals(0.0).select(-math.inf, x))
    return ((x > 0.0) & (x < math.inf)).select(_log_by_series(k, f, small), special)


def log(x: Value) -> Value:
    if avx512.available():
        return _log_by_table(x)
    subnormal = x < 2.0**-1022
    k, f = _split(subnormal.select(x * 2.0**54, x))
    k = subnormal.select(k - 54.0, k)
    return _assemble(x, k, f, k * _LN2_LOW)


def log1p(x: Value) -> Value:
    whole = x + 1.0
    if avx512.available():
        lost = x - (whole - 1.0)
        rounded = x.emitter.binary("fcmp one", lost, 0.0, "i1")  # false for NaN, where x is inf
        return x.equals(0.0).select(x, _log_by_table(whole, rounded.select(lost / whole, 0.0)))
    k, f = _split(whole)
    near_zero = k.equals(0.0)
    lost = near_zero.select(0.0, (x - (whole - 1.0)) / whole)
    result = _assemble(whole, k, near_zero.select(x, f), k.times_plus(_LN2_LOW, lost))
    return x.equals(0.0).select(x, result)


def softplus(a: Value) -> Value:
    """log(1 + e^a) = max(a, 0) + log(1 + e^-|a|), whose log has no special case."""
    decay = exp(-abs(a))
    whole = decay + 1.0
    lost = decay - (whole - 1.0)
    small = (decay * -0.5).times_plus(lost, lost)  # near enough to lost / whole
    if avx512.available():
        return (a > 0.0).select(a, 0.0) + _log_by_table(whole, small)
    k, f = _split(whole)
    return (a > 0.0).select(a, 0.0) + _log_by_series(k, f, k.times_plus(_LN2_LOW, small))


def sigmoid(a: Value) -> Value:
    decay = exp(-abs(a))
    return (a < 0.0).select(decay, 1.0) * (1.0 / (decay + 1.0))


def log_ndtr(z: Value) -> Value:
    inverse, half_square = 1.0 / (abs(z) + 5.0), z * 0.5 * z
    scaled = polynomial(inverse.times_plus(-10.0, 1.0), _NORMAL_TAIL) * inverse
    tail, negative = scaled * exp(-half_square), z < 0.0
    rest = 1.0 - tail
    lost = (1.0 - rest) - tail  # by rounding; to divide it by `rest` is near enough this product
    return log(negative.select(scaled, rest)) + negative.select(
        -half_square, lost.times_plus(tail, lost)
    )


def log1mexp(a: Value) -> Value:
    """After Maechler (2012), "Accurately computing log(1 - exp(-|a|))"."""
    rest = -expm1(a)
    # Near rest = 1 the log sees little of e^a, so add back what rounding took.
    lost = (1.0 - rest) - exp(a)  # to divide it by `rest` is near enough this product
    return log(rest) + (a < -0.7).select(exp(a).times_plus(2.0, 1.0) * lost, 0.0)


def whole_power(base: Value, exponent: int) -> Value:
    if exponent < 0:
        return whole_power(1.0 / base, -exponent)
    if exponent == 1:
        return base
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half
