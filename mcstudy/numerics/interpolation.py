"""A function of a positive number as a table of polynomials, for many quick evaluations.

Each octave from 2^-20 to 2^4 is cut into eight equal pieces, so a number's leading bits name its
piece. On each, the polynomial of degree 7 goes through the Chebyshev-Lobatto points. A singularity
at 0 is then 17 half-widths away, and the error is near 34^-8 of the function's rise over an octave
(Trefethen 2013, Approximation Theory and Approximation Practice, chapter 8).
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mcstudy.compiler import native, vecmath
from mcstudy.compiler.emitter import LANES, Emitter, Value
from mcstudy.compiler.packing import aligned
from mcstudy.compiler.programs import VECTOR, elementwise_source, load_scalar, run_rows

_FIRST, _LAST, _BITS = -20, 4, 3  # the octaves, and the leading bits that cut each into pieces
_PIECES = (_LAST - _FIRST) << _BITS
# From a piece's middle, in its widths: one node for each lane, and two places between them.
_NODES = -0.5 * np.cos(np.pi * np.arange(LANES) / (LANES - 1))
_CHECKS = np.array([0.0, (_NODES[0] + _NODES[1]) / 2])
_RELATIVE_ERROR = 5e-12  # of a positive function's value
_SHARE_OF_RISE = 1e-9  # the error, against the rise over the piece: so the unit does not matter


class Table:
    """Of an increasing function, which takes and gives (1, n). If it is `positive`, its log is
    interpolated. A piece is used only if it is right at two further points: one with a corner, a
    jump, a pole or rounding noise gives NaN, as does any number outside the table."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], positive: bool) -> None:
        octave, piece = np.divmod(np.arange(_PIECES)[:, None], 1 << _BITS)
        places = np.ldexp(1 + (piece + 0.5 + np.r_[_NODES, _CHECKS]) / 2**_BITS, octave + _FIRST)
        with np.errstate(all="ignore"):
            values = function(places.reshape(1, -1)).reshape(places.shape)
            values = np.log(values) if positive else values
            rises = values - values[:, :1]
            coefficients = np.einsum("kj,pj->pk", _from_values(), rises[:, :LANES])
            found = np.einsum("pk,ck->pc", coefficients, np.vander(_CHECKS, LANES, True))
            error = np.abs(found - rises[:, LANES:]).max(axis=1)
            size = 1 if positive else np.abs(values).max(axis=1)
            right = error < np.minimum(_RELATIVE_ERROR * size, _SHARE_OF_RISE * rises[:, LANES - 1])
            coefficients[:, 0] += values[:, 0]
        beyond = (values == np.inf).all(axis=1)  # as where a share of the units never fail
        right[beyond], coefficients[beyond] = True, np.r_[np.inf, np.zeros(LANES - 1)]
        # A vector for each piece, one of NaN for all other numbers, and the flag.
        self._numbers = aligned((_PIECES + 1) * LANES + 1)
        self._numbers[:-1], self._numbers[-1] = np.nan, positive
        self._numbers[: _PIECES * LANES].reshape(-1, LANES)[right] = coefficients[right]

    def __call__(self, x: np.ndarray, out: np.ndarray, stride: int) -> None:
        """Writes the values at `x` to `out`, and a positive function's logs `stride` further on.
        Where a value is NaN, its `x` stands in place of the log, since `out` may be `x` itself."""
        run_rows(_program(), self._numbers[None], x, out, 1, len(x), stride)


@cache
def _from_values() -> np.ndarray:
    return np.linalg.inv(np.vander(_NODES, increasing=True))


@cache
def _program() -> int:
    return native.load(b"table", source)


def source() -> str:
    def look_up(emitter: Emitter, columns: list[Value]) -> list[Value]:
        bits = columns[0].bits()
        piece = (bits >> (52 - _BITS)) - ((1023 + _FIRST) << _BITS)
        piece = emitter.binary("icmp ult", piece, _PIECES, "i1").select(piece, _PIECES)
        place = (((bits << _BITS) & (2**52 - 1)) | (1023 << 52)).as_double() - 1.5
        value = vecmath.polynomial(place, _coefficients(emitter, piece))
        positive = load_scalar(emitter, "%params", (_PIECES + 1) * LANES) > 0.0
        return [
            positive.select(vecmath.exp(value), value),
            value.equals(value).select(value, columns[0]),
        ]

    return elementwise_source(1, look_up)


def _coefficients(emitter: Emitter, piece: Value) -> list[Value]:
    """Loads each lane's piece whole and transposes them, which is quicker than gathering."""
    rows = []
    for lane in range(LANES):
        index = emitter.instruction(
            f"extractelement <{LANES} x i64> {piece.text}, i64 {lane}", "i64", False, True
        )
        place = emitter.instruction(
            f"getelementptr {VECTOR}, ptr %params, i64 {index.text}", "ptr", False, True
        )
        rows.append(emitter.instruction(f"load {VECTOR}, ptr {place.text}", "double", True))
    for bit in (1, 2, 4):  # exchange this bit of the row's number with that of the lane's
        swapped = []
        for k in range(LANES):
            picks = ((j & ~bit | k & bit) + (LANES if j & bit else 0) for j in range(LANES))
            order = f"<{LANES} x i32> <{', '.join(f'i32 {pick}' for pick in picks)}>"
            pair = rows[k & ~bit], rows[k | bit]
            swapped.append(emitter.write("shufflevector {0}, {1}, " + order, "double", *pair))
        rows = swapped
    return rows
