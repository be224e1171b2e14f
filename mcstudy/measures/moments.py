"""Compiled running moments, by the pairwise update of Chan, Golub and LeVeque (1983), which Pébay
(2008) extends to higher and joint moments.

Each batch is summed about its own mean, and then moved to the joint mean by the binomial theorem:
sum (u + h)^k = sum over j of C(k, j) h^j sum u^(k - j). No large sums cancel, whatever the mean.

Every function takes the part of a tally that begins at its moments (see `slots`). NaN means
"no value". An infinite value makes the mean infinite and the higher moments NaN.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mcstudy.compiler.jit import kernel, subroutine

Sums = tuple[float, float, float, float, float]  # of the powers 0 to 4


def _add_in_any_order(typing_context: Any, total: Any, term: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*args, flags=("reassoc",))

    return types.float64(types.float64, types.float64), generate


# Lets a running sum be vectorised, while the subtraction of the mean stays exactly as written.
_plus: Any = intrinsic(_add_in_any_order)


@subroutine
def _moved(s: Sums, h: float) -> Sums:
    """Sums of (u + h)^k from sums of u^k."""
    return (
        s[0],
        s[1] + h * s[0],
        s[2] + h * (2 * s[1] + h * s[0]),
        s[3] + h * (3 * s[2] + h * (3 * s[1] + h * s[0])),
        s[4] + h * (4 * s[3] + h * (6 * s[2] + h * (4 * s[1] + h * s[0]))),
    )


@subroutine
def _central(moments: np.ndarray) -> Sums:
    return moments[0], 0.0, moments[2], moments[3], moments[4]


@subroutine
def _absorb(moments: np.ndarray, centre: float, s: Sums) -> tuple[float, float]:
    """Add sums taken about `centre`. Returns how far the old and the new sums were moved."""
    count = moments[0] + s[0]
    old = moments[1] if moments[0] else centre
    mean = old + ((centre - old) * s[0] + s[1]) / count
    if not abs(mean) < np.inf:
        mean = old + centre
    had, new = _moved(_central(moments), old - mean), _moved(s, centre - mean)
    moments[0], moments[1] = count, mean
    moments[2], moments[3], moments[4] = had[2] + new[2], had[3] + new[3], had[4] + new[4]
    return old - mean, centre - mean


@subroutine
def _crossed(x: Sums, y: Sums, cross: tuple[float, ...], h: float, g: float) -> tuple[float, ...]:
    """The sums of uv, uuv, uvv and uuvv, after moving u by h and then v by g."""
    uv, uuv, uvv, uuvv = cross
    _, u, uu, _, _ = _moved(x, h)
    uuv, uv = uuv + h * (2 * uv + h * y[1]), uv + h * y[1]
    uuvv, uvv = uuvv + h * (2 * uvv + h * y[2]), uvv + h * y[2]
    return uv + g * u, uuv + g * uu, uvv + g * (2 * uv + g * u), uuvv + g * (2 * uuv + g * uu)


@subroutine
def _absorb_joint(
    joint: np.ndarray, cx: float, cy: float, x: Sums, y: Sums, cross: tuple[float, ...]
) -> None:
    had_x, had_y = _central(joint), _central(joint[5:])
    old_h, h = _absorb(joint, cx, x)
    old_g, g = _absorb(joint[5:], cy, y)
    had = _crossed(had_x, had_y, (joint[10], joint[11], joint[12], joint[13]), old_h, old_g)
    new = _crossed(x, y, cross, h, g)
    for k in range(4):
        joint[10 + k] = had[k] + new[k]


@subroutine
def batch_sums(values: np.ndarray) -> tuple[float, Sums]:
    """The mean of the values, and the sums about it."""
    count, total = 0, 0.0
    for i in range(len(values)):
        present = values[i] == values[i]
        count += present
        total = _plus(total, values[i] if present else 0.0)
    if count == 0:
        return 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
    centre = total / count
    s1 = s2 = s3 = s4 = 0.0
    for i in range(len(values)):
        u = values[i] - centre if values[i] == values[i] else 0.0
        uu = u * u
        s1, s2, s3, s4 = _plus(s1, u), _plus(s2, uu), _plus(s3, uu * u), _plus(s4, uu * uu)
    return centre, (float(count), s1, s2, s3, s4)


@subroutine
def add_batch(moments: np.ndarray, centre: float, s: Sums, scale: float) -> None:
    """Add the values that gave these sums, each times `scale`."""
    if s[0]:
        square = scale * scale
        scaled = s[0], s[1] * scale, s[2] * square, s[3] * square * scale, s[4] * square * square
        _absorb(moments, centre * scale, scaled)


@kernel
def add_values(moments: np.ndarray, values: np.ndarray) -> None:
    centre, sums = batch_sums(values)
    add_batch(moments, centre, sums, 1.0)


@subroutine
def add_pairs(joint: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Joint moments of the positions where both x and y have a value."""
    count, cx, cy = 0, 0.0, 0.0
    for i in range(len(x)):
        a, b = x[i], y[i]
        present = (a == a) & (b == b)
        count += present
        cx, cy = _plus(cx, a if present else 0.0), _plus(cy, b if present else 0.0)
    if count == 0:
        return
    cx, cy = cx / count, cy / count
    x1 = x2 = x3 = x4 = y1 = y2 = y3 = y4 = uv = uuv = uvv = uuvv = 0.0
    for i in range(len(x)):
        a, b = x[i], y[i]
        present = (a == a) & (b == b)
        u, v = a - cx if present else 0.0, b - cy if present else 0.0
        uu, vv = u * u, v * v
        x1, x2, x3, x4 = _plus(x1, u), _plus(x2, uu), _plus(x3, uu * u), _plus(x4, uu * uu)
        y1, y2, y3, y4 = _plus(y1, v), _plus(y2, vv), _plus(y3, vv * v), _plus(y4, vv * vv)
        uv, uuv = _plus(uv, u * v), _plus(uuv, uu * v)
        uvv, uuvv = _plus(uvv, u * vv), _plus(uuvv, uu * vv)
    n = float(count)
    _absorb_joint(joint, cx, cy, (n, x1, x2, x3, x4), (n, y1, y2, y3, y4), (uv, uuv, uvv, uuvv))


@subroutine
def merge_values(moments: np.ndarray, other: np.ndarray) -> None:
    if other[0]:
        _absorb(moments, other[1], _central(other))


@subroutine
def merge_pairs(joint: np.ndarray, other: np.ndarray) -> None:
    if other[0]:
        cross = (other[10], other[11], other[12], other[13])
        _absorb_joint(joint, other[1], other[6], _central(other), _central(other[5:]), cross)
