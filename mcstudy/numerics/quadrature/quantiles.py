"""Quantiles and shortest intervals of any function g of a grid's variables.

P(g <= t) integrates a step, on which the trapezoidal rule is poor. So the step is smoothed over
the distance that g moves between neighbouring nodes, s:

    P(g <= t) = sum of weight * K((t - g) / (c s)),    K(x) = Phi(x) + phi(x) (7x - x^3) / 8.

K is the Gaussian-based kernel of order 6 (Wand and Schucany 1990, Canadian Journal of Statistics
18), so the error falls as step^6. A width that follows the gradient is from Engquist, Tornberg
and Tsai (2005), Journal of Computational Physics 207. A second, wider c shows the error.

All this is done on a scale y on which g is nearly linear in the nodes' indices: z is log g if g is
positive, else g; and y is the asinh of the standardised logit of z within its range on the grid.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.compiler.programs import Map
from mcstudy.numerics.quadrature.grid import LINKED_DEPTH, Grid
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import Expr, function, symbol

# c: at the first, the nodes' own spacing shows in K as 1e-4 of a step. The second has 3.8 times
# the smoothing error, and the third 14 times: it shows an error that the second hides by chance.
_WIDTHS = (0.85, 1.0625, 1.33)
_REACH, _PER_UNIT = 6.0, 256  # of the table of K, which is then right to 1e-6
_LIGHTEST = math.exp(-LINKED_DEPTH - 1e-9)  # of the nodes that count, so all that have neighbours
_FAR = 40.0  # y at the ends of the range of z
_LEAST_SHARE = 12.0  # a shortest interval leaves at least e^-12 of its tail at each end, or none
_SAME_WIDTH = 1e-3  # relative: an interval from an end may be this much wider, and still be taken
_LOW, _HIGH, _MIDDLE, _UNIT, _LOGGED, _BELOW, _ABOVE, _WIDTH, _NEAR = range(9)
_LAST_LOW, _LAST_HIGH, _LAST_MIDDLE = range(9, 12)  # the latest solutions, as the next starts
_REFINED = 0.45  # a grid with a finer step was a hard one, and gets no short cuts


def _table() -> np.ndarray:
    x = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 3) / _PER_UNIT
    normal = np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    cdf = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in x]) + normal * (7 * x - x**3) / 8
    return np.stack([cdf, normal * (15 - 10 * x**2 + x**4) / 8], axis=1)


_KERNEL = _table()


def quantiles(
    grid: Grid, g: np.ndarray, log_g: np.ndarray, wanted: np.ndarray, probabilities: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """For the `wanted` rows: values (probabilities, rows), and their likely absolute errors.

    The probabilities are a low one and a high one, and perhaps one between.
    """
    return _found(grid, g, log_g, wanted, np.array(probabilities), False)


def shortest(
    grid: Grid, g: np.ndarray, log_g: np.ndarray, wanted: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The limits (2, rows) of the shortest interval with this probability, and their errors."""
    return _found(grid, g, log_g, wanted, np.array([level, level]), True)


def _found(
    grid: Grid, g: np.ndarray, log_g: np.ndarray, wanted: np.ndarray, at: np.ndarray, hpd: bool
) -> tuple[np.ndarray, np.ndarray]:
    out, most = np.full((len(_WIDTHS), len(at), len(grid.rows)), np.nan), grid.sizes.max()
    nodes = grid.starts, grid.weight, grid.neighbours, grid.heaviest, grid.step
    values = np.ascontiguousarray(g), np.ascontiguousarray(log_g)
    room = np.empty(most), np.empty((most, 3)), np.zeros(_LAST_MIDDLE + 1)
    # Lighter nodes hold a negligible share of the tail, whose size an HPD interval leaves open.
    lightest = _LIGHTEST if hpd else max(_LIGHTEST, 1e-5 * min(at.min(), 1 - at.max()))
    asked = np.ascontiguousarray(wanted), at, hpd, lightest
    _find(_transforms(), *nodes, *values, *asked, *room, out)
    # The whole gap. At order 6 the error is 1 / 2.8 of it, but a long tail delays that order.
    gaps = np.where(out[0] == out[1:], 0.0, np.abs(out[0] - out[1:]))
    return out[0], np.maximum(gaps[0], gaps[1] / 5)


@cache
def _transforms() -> tuple[int, int]:
    """Programs from z to its logit less that of `middle`, and from that to y."""
    z, low, high, middle, unit = map(symbol, ("z", "low", "high", "middle", "unit"))

    def gap(a: Expr, b: Expr) -> Expr:
        return fn.hold(a - b)

    # Two forms, so that nothing cancels near any of the three.
    divisor = gap(middle, low) * gap(high, z)
    excess = gap(z, middle) * gap(high, low) / divisor
    odds = function("log", gap(z, low) * gap(high, middle) / divisor)
    logit = fn.where_below(excess, -0.5, odds, function("log1p", excess))
    logit = fn.where_below(low, z, fn.where_below(z, high, logit, math.inf), -math.inf)
    size = function("log", fn.absolute(z / unit) + fn.sqrt(1 + z * z / (unit * unit)))
    params = [low, high, middle, unit]
    first, second = (Map([e], params, [z]) for e in (logit, fn.where_below(z, 0, -size, size)))
    return first.address, second.address


@subroutine
def _gap(y: np.ndarray, other: int, here: float) -> float:
    """-1 where there is no such neighbour, or its y is not finite."""
    gap = abs(y[np.uint64(other)] - here) if other >= 0 else math.inf
    return gap if gap < math.inf else -1.0


@subroutine
def _change(y: np.ndarray, neighbours: np.ndarray, n: int, begin: int) -> float:
    """s. Along each level it is the harmonic mean of two differences, which a jump cannot spoil."""
    squares, here = 0.0, y[n - begin]
    for level in range(neighbours.shape[1]):
        a, b = (
            _gap(y, neighbours[n, level, 0] - begin, here),
            _gap(y, neighbours[n, level, 1] - begin, here),
        )
        if a > 0 and b > 0:
            squares += (2 * a * b / (a + b)) ** 2
        elif a < 0 or b < 0:
            squares += max(max(a, b), 0.0) ** 2
    return math.sqrt(squares)


@subroutine
def _cdf(points: np.ndarray, width: float, t: float) -> tuple[float, float]:
    """And the density. Each point is y, 1 / s and a weight."""
    cdf, density, narrowness = 0.0, 0.0, 1 / width
    for n in range(len(points)):
        slope = points[n, 1] * narrowness
        x = (t - points[n, 0]) * slope
        if x >= _REACH:
            cdf += points[n, 2]
        elif x > -_REACH:
            place = (x + _REACH) * _PER_UNIT
            k, after, part = np.uint32(place), np.uint32(place + 1), place - np.int32(place)
            cdf += points[n, 2] * (_KERNEL[k, 0] + part * (_KERNEL[after, 0] - _KERNEL[k, 0]))
            height = _KERNEL[k, 1] + part * (_KERNEL[after, 1] - _KERNEL[k, 1])
            density += points[n, 2] * slope * height
    return cdf, density


@subroutine
def _solve(points: np.ndarray, scale: np.ndarray, p: float, last: int) -> tuple[float, float]:
    """g at probability p, and its log density. Newton's method on the logit, kept in a bracket."""
    low, high, t, density = -_FAR - 1, _FAR + 1, scale[last], 0.0
    for _ in range(70):
        cdf, density = _cdf(points, scale[_WIDTH], t)
        low, high = (t, high) if cdf < p else (low, t)
        move = math.log(p * (1 - cdf) / (cdf * (1 - p))) * cdf * (1 - cdf) / density
        if density > 0 and abs(cdf - p) < scale[_NEAR] * min(p, 1 - p):
            t += move
            density *= math.exp((1 - 2 * p) * (p - cdf) / (p * (1 - p)))
            break
        t = t + move if low < t + move < high and abs(move) < 2 else 0.5 * (low + high)
        if high - low < 1e-10:
            break
    scale[last] = t if abs(t) < _FAR / 2 else 0.0
    logit = scale[_UNIT] * math.sinh(t)
    down, up = scale[_MIDDLE] - scale[_LOW], scale[_HIGH] - scale[_MIDDLE]
    odds = math.exp(logit) * down / up if down + up > 0 else 1.0
    above, below = (down + up) / (1 + 1 / odds), (down + up) / (1 + odds)
    if abs(logit) < 1:  # from whichever is nearest, as the range may be 1e20 times the spread
        z = scale[_MIDDLE] + down * math.expm1(logit) / (1 + odds)
    else:
        z = scale[_LOW] + above if above < below else scale[_HIGH] - below
    z = -math.inf if p < scale[_BELOW] else math.inf if 1 - p < scale[_ABOVE] else z
    log_density = math.log(max(density, 0.0) / (math.cosh(t) * above * below))
    return (math.exp(z), log_density - z) if scale[_LOGGED] else (z, log_density)


@subroutine
def _interval(points: np.ndarray, scale: np.ndarray, level: float, x: float) -> Any:
    """With logit `x` of the tail below it: the limits, and the log ratio of their densities."""
    p = (1 - level) / (1 + math.exp(-x))
    lower, at_lower = _solve(points, scale, p, _LAST_LOW)
    upper, at_upper = _solve(points, scale, p + level, _LAST_HIGH)
    return lower, upper, at_lower - at_upper


@subroutine
def _shortest(points: np.ndarray, scale: np.ndarray, level: float, x: float, stride: float) -> Any:
    """Downhill from `x` to equal densities, by the Illinois method; or else from an end."""
    lower, upper, gap = _interval(points, scale, level, x)
    other, other_gap = x, gap
    while gap * other_gap > 0 and abs(x) < _LEAST_SHARE:
        other, other_gap = x, gap
        x, stride = x - math.copysign(stride, gap), min(2 * stride, 1.5)
        lower, upper, gap = _interval(points, scale, level, x)
    for _ in range(30 if gap * other_gap < 0 else 0):
        share = gap / (gap - other_gap) if math.isfinite(gap - other_gap) else 0.5
        trial = x + share * (other - x)
        lower, upper, new = _interval(points, scale, level, trial)
        other, other_gap = (x, gap) if new * gap < 0 else (other, other_gap / 2)
        x, gap = trial, new
        if not abs(gap) > 2e-4 or abs(x - other) < 1e-4:
            break
    least = -math.inf if scale[_BELOW] else scale[_LOW]
    most = math.inf if scale[_ABOVE] else scale[_HIGH]
    least, most = (math.exp(least), math.exp(most)) if scale[_LOGGED] else (least, most)
    # An interval from an end can be the shorter only if that end is near. The search also runs out
    # where K's negative lobes swallow a steep tail. The end is then far from the limit. That is
    # kept, so that the other widths of K show its error.
    slack = 1 + _SAME_WIDTH if abs(x) >= _LEAST_SHARE else 1.0
    if x <= -_LEAST_SHARE or not lower - least > upper - lower:
        end = _solve(points, scale, level, _LAST_HIGH)[0]
        if not end - least > slack * (upper - lower):
            lower, upper = least, end
    if x >= _LEAST_SHARE or most - upper < upper - lower:
        end = _solve(points, scale, 1 - level, _LAST_LOW)[0]
        if most - end <= slack * (upper - lower):
            lower, upper = end, most
    return lower, upper, min(max(x, 1 - _LEAST_SHARE), _LEAST_SHARE - 1)


@kernel
def _find(
    programs: tuple[int, int],
    starts: np.ndarray,
    weights: np.ndarray,
    neighbours: np.ndarray,
    heaviest: np.ndarray,
    step: np.ndarray,
    g: np.ndarray,
    log_g: np.ndarray,
    wanted: np.ndarray,
    at: np.ndarray,
    hpd: bool,
    lightest: float,
    y: np.ndarray,
    room: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(wanted)):
        begin, end, logged = starts[row], starts[row + 1], True
        if not wanted[row] or begin == end:
            continue
        for n in range(begin, end):
            logged &= not g[n] < 0
        z, low, high = log_g if logged else g, math.inf, -math.inf
        for n in range(begin, end):
            if abs(z[n]) < math.inf:
                low, high = min(low, z[n]), max(high, z[n])
        low, high = (low, high) if low <= high else (0.0, 0.0)
        middle = z[heaviest[row]] if low < z[heaviest[row]] < high else 0.5 * (low + high)
        scale[_LOW], scale[_HIGH], scale[_MIDDLE], scale[_LOGGED] = low, high, middle, logged
        invoke(programs[0], scale, z[begin:], y, end - begin, 0)
        unit = 3 * _change(y, neighbours, heaviest[row], begin) / step[row, -1]
        scale[_UNIT] = unit if 0 < unit < 30 else 3.0
        invoke(programs[1], scale, y, y, end - begin, 0)
        refined = False
        for level in range(step.shape[1]):
            refined |= step[row, level] < _REFINED
        count, total, lost, below, above, last_change = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for n in range(begin, end):
            if weights[n] <= (_LIGHTEST if refined else lightest):
                continue
            weight, here = weights[n], y[n - begin]
            if math.isnan(z[n]):
                lost += weight
                continue
            change = _change(y, neighbours, n, begin) if math.isfinite(here) else 0.0
            here, total = min(max(here, -_FAR), _FAR), total + weight
            # Along a line on which g does not change, the nodes are one point.
            if not (count and here == room[count - 1, 0] and change == last_change):
                room[count, 0], room[count, 1], room[count, 2] = here, 1 / max(change, 1e-9), 0.0
                count, last_change = count + 1, change
            room[count - 1, 2] += weight
            below, above = below + weight * (z[n] == -math.inf), above + weight * (z[n] == math.inf)
        if not lost < 1e-5 * total:  # more would move a tail's quantile
            continue
        points = room[:count]
        for n in range(count):
            points[n, 2] *= 1 / total
        scale[_BELOW], scale[_ABOVE] = below / total, above / total
        scale[_LAST_LOW], scale[_LAST_HIGH], x = -0.6, 0.6, 0.0  # as for a normal's 95%
        scale[_LAST_MIDDLE] = 0.0
        for k in range(len(_WIDTHS)):
            # Newton's last step squares the relative error that it starts from. A rough step
            # will do for the wider kernels, but not where the density matters.
            scale[_WIDTH], scale[_NEAR] = _WIDTHS[k], 1e-3 if hpd else 0.1 if k else 3e-3
            if refined:  # a narrow kernel's density is too rough for that
                scale[_NEAR] = 2e-5
            if hpd:
                lower, upper, x = _shortest(points, scale, at[0], x, 0.05 if k else 0.5)
                out[k, 0, row], out[k, 1, row] = lower, upper
            else:
                for j in range(len(at)):
                    out[k, j, row] = _solve(points, scale, at[j], _LAST_LOW + j)[0]
