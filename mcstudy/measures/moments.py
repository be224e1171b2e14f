"""Compiled running moments. Each batch is summed about its own mean, then moved to the joint one.

NaN means "no value". An infinite value makes the mean infinite and the higher moments NaN.
"""

import numpy as np

from mcstudy.numerics.jit import kernel

Sums = tuple[float, float, float, float, float]


@kernel
def _moved(s: Sums, h: float) -> Sums:
    """Sums of (u + h)^k from sums of u^k."""
    return (
        s[0],
        s[1] + h * s[0],
        s[2] + h * (2 * s[1] + h * s[0]),
        s[3] + h * (3 * s[2] + h * (3 * s[1] + h * s[0])),
        s[4] + h * (4 * s[3] + h * (6 * s[2] + h * (4 * s[1] + h * s[0]))),
    )


@kernel
def _absorb(row: np.ndarray, at: int, centre: float, s: Sums) -> tuple[float, float]:
    """Add sums taken about `centre`. Returns how far the old and the new sums were moved."""
    count = row[at]
    old = row[at + 1] if count else centre
    if np.isfinite(old) and np.isfinite(centre):
        mean = old + ((centre - old) * s[0] + s[1]) / (count + s[0])
    else:
        mean = old + centre
    had = _moved((count, 0.0, row[at + 2], row[at + 3], row[at + 4]), old - mean)
    new = _moved(s, centre - mean)
    row[at] = count + s[0]
    row[at + 1] = mean
    for k in range(2, 5):
        row[at + k] = had[k] + new[k]
    return old - mean, centre - mean


@kernel
def _add_crossed(
    row: np.ndarray, at: int, x: Sums, y: Sums, cross: tuple[float, ...], h: float, g: float
) -> None:
    """Add the sums of uv, uuv, uvv and uuvv, with u moved by h and v by g."""
    uv, uuv, uvv, uuvv = cross
    # Move u, for each power of v; then move v.
    x_moved = _moved(x, h)
    uuv, uv = uuv + h * (2 * uv + h * y[1]), uv + h * y[1]
    uuvv, uvv = uuvv + h * (2 * uvv + h * y[2]), uvv + h * y[2]
    row[at] += uv + g * x_moved[1]
    row[at + 1] += uuv + g * x_moved[2]
    row[at + 2] += uvv + g * (2 * uv + g * x_moved[1])
    row[at + 3] += uuvv + g * (2 * uuv + g * x_moved[2])


@kernel
def _central(row: np.ndarray, at: int) -> Sums:
    return row[at], 0.0, row[at + 2], row[at + 3], row[at + 4]


@kernel
def _absorb_joint(
    row: np.ndarray, at: int, cx: float, cy: float, x: Sums, y: Sums, cross: tuple[float, ...]
) -> None:
    had_x, had_y = _central(row, at), _central(row, at + 5)
    had = (row[at + 10], row[at + 11], row[at + 12], row[at + 13])
    old_h, h = _absorb(row, at, cx, x)
    old_g, g = _absorb(row, at + 5, cy, y)
    row[at + 10 : at + 14] = 0.0
    _add_crossed(row, at + 10, had_x, had_y, had, old_h, old_g)
    _add_crossed(row, at + 10, x, y, cross, h, g)


@kernel(reassociate=True)
def add_values(row: np.ndarray, at: int, values: np.ndarray) -> None:
    count = total = 0.0
    for i in range(len(values)):
        present = values[i] == values[i]
        count += 1.0 if present else 0.0
        total += values[i] if present else 0.0
    if count == 0:
        return
    centre = total / count
    s1 = s2 = s3 = s4 = 0.0
    for i in range(len(values)):
        u = values[i] - centre if values[i] == values[i] else 0.0
        uu = u * u
        s1 += u
        s2 += uu
        s3 += uu * u
        s4 += uu * uu
    _absorb(row, at, centre, (count, s1, s2, s3, s4))


@kernel(reassociate=True)
def add_pairs(row: np.ndarray, at: int, x: np.ndarray, y: np.ndarray) -> None:
    """Joint moments of the positions where both x and y have a value."""
    count = cx = cy = 0.0
    for i in range(len(x)):
        present = (x[i] == x[i]) & (y[i] == y[i])
        count += 1.0 if present else 0.0
        cx += x[i] if present else 0.0
        cy += y[i] if present else 0.0
    if count == 0:
        return
    cx, cy = cx / count, cy / count
    x1 = x2 = x3 = x4 = y1 = y2 = y3 = y4 = uv = uuv = uvv = uuvv = 0.0
    for i in range(len(x)):
        present = (x[i] == x[i]) & (y[i] == y[i])
        u = x[i] - cx if present else 0.0
        v = y[i] - cy if present else 0.0
        uu, vv = u * u, v * v
        x1, x2, x3, x4 = x1 + u, x2 + uu, x3 + uu * u, x4 + uu * uu
        y1, y2, y3, y4 = y1 + v, y2 + vv, y3 + vv * v, y4 + vv * vv
        uv, uuv, uvv, uuvv = uv + u * v, uuv + uu * v, uvv + u * vv, uuvv + uu * vv
    sums_x, sums_y = (count, x1, x2, x3, x4), (count, y1, y2, y3, y4)
    _absorb_joint(row, at, cx, cy, sums_x, sums_y, (uv, uuv, uvv, uuvv))


@kernel
def merge_values(row: np.ndarray, other: np.ndarray, at: int) -> None:
    if other[at]:
        _absorb(row, at, other[at + 1], _central(other, at))


@kernel
def merge_pairs(row: np.ndarray, other: np.ndarray, at: int) -> None:
    if other[at]:
        cross = (other[at + 10], other[at + 11], other[at + 12], other[at + 13])
        x, y = _central(other, at), _central(other, at + 5)
        _absorb_joint(row, at, other[at + 1], other[at + 6], x, y, cross)
