"""Scalar special functions that programs call by name: SciPy's, the C library's, and one more.

The incomplete gamma function is computed here, since its derivatives in the shape are needed too:
by its power series for x < a + 1 and by Legendre's continued fraction above (DLMF 8.7.1 and 8.9.2),
each differentiated term by term as in Moore (1982), Applied Statistics algorithm AS 187.
"""

import ctypes
import ctypes.util
import math
import os
from functools import cache
from typing import Any

import numba
from numba.extending import get_cython_function_address

from mcstudy.compiler import routines
from mcstudy.compiler.emitter import LANES
from mcstudy.compiler.jit import callback, subroutine

_MOST_TERMS = 200_000  # enough for shapes up to 1e8
_LAST_TERM = 1e-18  # of the series: well below rounding, since the derivatives' terms are larger
_SETTLED = 1e-15  # the change in the fraction and its derivatives: a few roundings
_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "atan")


@subroutine
def _lower_series(a: float, x: float) -> tuple[float, float, float]:
    """The sum of x^k / (a (a + 1) ... (a + k)), and its first two derivatives in a."""
    term, harmonic, squares = 1.0, 0.0, 0.0
    value = first = second = 0.0
    for k in range(_MOST_TERMS):
        inverse = 1.0 / (a + k)
        term *= inverse
        harmonic += inverse
        squares += inverse * inverse
        value += term
        first -= term * harmonic
        second += term * (harmonic * harmonic + squares)
        if not term > _LAST_TERM * value:
            return value, first, second
        term *= x
    return math.nan, math.nan, math.nan


@subroutine
def _upper_fraction(a: float, x: float, jets: bool) -> tuple[float, float, float]:
    """The log of Legendre's continued fraction, and its first two derivatives in a."""
    # Lentz's ratios c and d of successive numerators and denominators, each with its derivatives.
    b = x + 1.0 - a
    c, c1, c2 = math.inf, 0.0, 0.0
    d, d1, d2 = b, -1.0, 0.0
    value, first, second = 1.0 / b, 1.0 / b, 1.0 / (b * b)
    for k in range(1, _MOST_TERMS):
        top = k * (a - k)
        b += 2.0
        over_c, over_d = 1.0 / c, 1.0 / d
        p, p2, q, q2 = c1 * over_c, c2 * over_c, d1 * over_d, d2 * over_d
        c, d = b + top * over_c, b + top * over_d
        value *= c / d
        change = abs(c / d - 1.0)
        if jets:
            c1, c2 = (k - top * p) * over_c - 1.0, (top * (2 * p * p - p2) - 2 * k * p) * over_c
            d1, d2 = (k - top * q) * over_d - 1.0, (top * (2 * q * q - q2) - 2 * k * q) * over_d
            slope = c1 / c - d1 / d
            bend = c2 / c - (c1 / c) ** 2 - d2 / d + (d1 / d) ** 2
            first += slope
            second += bend
            change += abs(slope) + abs(bend)
        if not change > _SETTLED:
            return math.log(value), first, second
    return math.nan, math.nan, math.nan


def _gamma_series(slots: Any, lanes: int) -> None:
    """Inputs a, x and whether to differentiate; outputs log(tail * Gamma(a) e^x / x^a) and jets."""
    value = first = second = math.nan
    for i in range(lanes):
        a, x = slots[i], slots[LANES + i]
        # Padding repeats the lane before it.
        if i == 0 or a != slots[i - 1] or x != slots[LANES + i - 1]:
            if x < a + 1.0:
                whole, first, second = _lower_series(a, x)
                value, first = math.log(whole), first / whole
                second = second / whole - first * first
            else:
                value, first, second = _upper_fraction(a, x, slots[2 * LANES] != 0.0)
        slots[3 * LANES + i], slots[4 * LANES + i], slots[5 * LANES + i] = value, first, second


@cache
def _compiled_gamma_series() -> Any:
    signature = numba.void(numba.types.CPointer(numba.float64), numba.int64)
    return callback(_gamma_series, signature)


def address_of(name: str) -> int:
    if name == "gamma_series":
        return int(_compiled_gamma_series().address)
    if name in routines.ROUTINES:
        return int(routines.compiled(name).address)
    if name in _TRIGONOMETRIC:
        library = ctypes.CDLL("ucrtbase" if os.name == "nt" else ctypes.util.find_library("m"))
        return ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0
    from scipy.special import cython_special

    # Where SciPy has a complex version too, the real one is told by its C signature.
    export = next(
        export
        for export, capsule in vars(cython_special)["__pyx_capi__"].items()
        if export.removeprefix("__pyx_fuse_").lstrip("01") == name
        and '"double (double, int' in repr(capsule)
    )
    return int(get_cython_function_address(cython_special.__name__, export))
