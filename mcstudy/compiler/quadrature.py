"""Integrals of e^G(t) over a half-line, for programs to call.

The method is adaptive Gauss-Lobatto quadrature (Gander and Gautschi 2000, BIT 40, 84-101). Panels
march outwards from the starting point, and one is accepted when the last Legendre coefficients of
the integrand on it are negligible. The rule includes a panel's ends, so no jump can hide there.
The march stops at each cut and peak of G, and ends when what is left is below rounding. Sums are
kept relative to the largest G seen, so the log of the integral holds where the integral underflows.

`program` maps t, (n,), to G and the weights h whose means are wanted, (outputs, n).
"""

import math

import numpy as np
from numpy.polynomial import legendre

from mcstudy.compiler.jit import invoke, subroutine

POINTS = 24  # three vectors; exact to degree 45
# Of the last coefficients, as a share of the integral. The error of a smooth integrand is nearer
# the square of this, and that of a rough one is of its order.
_TOLERANCE = 2e-11
_PATIENCE = 100.0  # after so many panels the tolerance widens, as G must then be noisy by rounding
_MOST_PANELS = 700  # by then it has widened to 5e-8, and the result is NaN
_NEGLIGIBLE = 1e-18  # the rest is dropped when the integrand times the panel's width is this share
_GIVEN_UP = 1e-14  # a formula may fail, by overflow or rounding, where its share is below this
_NARROWEST = 2e-14  # a panel this narrow, in proportion to t, has no more digits to give
_INSET = 8e-16  # a panel's ends are moved in by four roundings, to stay on one side of a cut
_DROP = 12.0  # the fall in G that one panel can follow
_OVERFLOW = 700.0  # past this t a formula in e^t may turn to 0 by overflow, and is not believed
_FARTHEST = 1e12  # an integral that has not ended by this t is infinite, or else 0
_FLOOR = 1e-6  # no peak is taken to be narrower than this while the march has yet to reach it


def _lobatto() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1), and the weights that give the last two Legendre coefficients."""
    last = legendre.Legendre.basis(POINTS - 1)
    # Rounded, since LAPACK's last bits vary between processes and would be compiled into the cache.
    inner = last.deriv().roots().real.round(8)
    for _ in range(2):
        inner -= last.deriv()(inner) / last.deriv(2)(inner)
    nodes = np.r_[-1, inner, 1]
    weights = 1 / (POINTS * (POINTS - 1) * last(nodes) ** 2)
    tests = weights * legendre.legvander(nodes, POINTS - 1).T[-2:] * (POINTS - 1)
    return (nodes + 1) / 2, weights, np.ascontiguousarray(tests)


_NODES, _WEIGHTS, _TESTS = _lobatto()
# Where peaks are looked for: closely over all likely units of time, then ever more widely.
_FAR = 26 * 1.45 ** np.arange(1, 13)
_GRID = np.r_[-_FAR[::-1], np.linspace(-26, 26, 104), _FAR]
_ZOOMS, _LEVEL = 14, 0.02  # a peak is found when its neighbours are within _LEVEL of it
ROOM = 2 * len(_GRID) + 2 * POINTS  # for `find_peaks`; `integrate` needs (outputs + 1) * POINTS


@subroutine
def integrate(
    program: int,
    params: np.ndarray,
    start: float,
    direction: float,
    stops: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out` gets the log of the integral, then each weight's mean. `stops` may hold NaN."""
    t, values = room[:POINTS], room[POINTS:]
    out[:] = math.nan
    if not math.isfinite(start):
        out[0] = -math.inf if start * direction == math.inf else math.nan
        return
    top = _highest_ahead(program, params, start, direction, stops, t, values)
    out[:] = 0.0
    at, width, edge, floor = start, 2.0, math.inf, _FLOOR
    for panel in range(_MOST_PANELS):
        gap = math.inf
        for stop in stops:
            if _NARROWEST * (1 + abs(at)) < (stop - at) * direction < gap:
                gap = (stop - at) * direction
        step = min(width, gap)
        size = 1 + max(abs(at), abs(at + direction * step))
        for k in range(POINTS):
            t[k] = at + direction * step * _NODES[k]
        t[0] += direction * _INSET * size
        t[-1] -= direction * _INSET * size
        invoke(program, params, t, values, POINTS, POINTS)
        highest, failed = -math.inf, False
        for k in range(POINTS):
            highest = max(highest, values[k])
            lost = values[k] == -math.inf and abs(t[k]) > _OVERFLOW and out[0] > 0
            failed |= lost or not values[k] < math.inf
        narrowest = step <= _NARROWEST * size
        if failed:
            if edge <= _GIVEN_UP * out[0]:
                break
            if narrowest:
                out[:] = math.nan
                return
            width = step / 4
            continue
        fall = abs(values[0] - values[POINTS - 1])
        if highest > top:
            for j in range(len(out)):
                out[j] *= math.exp(top - highest)
            top, edge, floor = highest, edge * math.exp(top - highest), 0.0
        mass = first = second = 0.0
        for k in range(POINTS):
            values[k] = math.exp(values[k] - top) if values[k] > -math.inf else 0.0
            mass += _WEIGHTS[k] * values[k]
            first += _TESTS[0, k] * values[k]
            second += _TESTS[1, k] * values[k]
        error = step * (abs(first) + abs(second))
        allowed = _TOLERANCE * (1 + (panel / _PATIENCE) ** 4) + 1e-15 * min(abs(top), 1e15)
        allowed *= max(out[0] + step * mass, floor)
        if error > allowed and not narrowest:
            width = step * (max(min(_DROP / fall, 0.5), 1e-3) if fall < math.inf else 0.25)
            continue
        out[0] += step * mass
        for j in range(1, len(out)):
            weighted = 0.0
            for k in range(POINTS):
                if values[k] > 0:
                    weighted += _WEIGHTS[k] * values[k] * values[j * POINTS + k]
            out[j] += step * weighted
        at, edge = at + direction * step, values[POINTS - 1]
        if gap == math.inf and out[0] > 0 and edge * max(step, 1.0) <= _NEGLIGIBLE * out[0]:
            break
        if abs(at) > _FARTHEST:
            top = math.inf if out[0] > 0 else top
            break
        if step == width:
            width *= 4.0 if error <= 1e-4 * allowed else 1.5
    else:
        out[0] = math.nan
    for j in range(1, len(out)):
        out[j] = out[j] / out[0] if out[0] != 0 else 0.0
    out[0] = top + math.log(out[0])


@subroutine
def _highest_ahead(
    program: int,
    params: np.ndarray,
    start: float,
    direction: float,
    stops: np.ndarray,
    t: np.ndarray,
    values: np.ndarray,
) -> float:
    """The largest G at the stops that the march will reach: nothing far below it matters."""
    count = 0
    for stop in stops[:POINTS]:
        if 0 < (stop - start) * direction < math.inf:
            t[count:] = stop
            count += 1
    top = -math.inf
    if count:
        invoke(program, params, t, values, count, POINTS)
        for k in range(count):
            top = values[k] if top < values[k] < math.inf else top
    return top


@subroutine
def find_peaks(program: int, params: np.ndarray, room: np.ndarray, out: np.ndarray) -> None:
    """The highest local maxima of G on a grid, each then narrowed down. The highest is first."""
    n = len(_GRID)
    t, log, zoom = room[:n], room[n : 2 * n], room[2 * n :]
    for k in range(n):
        t[k] = _GRID[k]
    invoke(program, params, t, log, n, n)
    for k in range(n):
        log[k] = log[k] if log[k] < math.inf else -math.inf
    for k in range(n):  # t now holds the height of each local maximum
        is_peak = 0 < k < n - 1 and log[k - 1] < log[k] >= log[k + 1]
        t[k] = log[k] if is_peak else -math.inf
    out[:] = math.nan
    out[0], best = 0.0, -math.inf
    for rank in range(len(out)):
        k = _highest(t)
        if t[k] == -math.inf:
            break
        t[k] = -math.inf
        place, height = _narrow(program, params, _GRID[k - 1], _GRID[k + 1], zoom)
        out[rank] = place
        if height > best:
            out[0], out[rank], best = place, out[0] if rank else place, height


@subroutine
def _highest(values: np.ndarray) -> int:
    best = 0
    for k in range(len(values)):
        if values[k] > values[best] or math.isnan(values[best]):
            best = k
    return best


@subroutine
def _narrow(
    program: int, params: np.ndarray, low: float, high: float, room: np.ndarray
) -> tuple[float, float]:
    t, log = room[:POINTS], room[POINTS : 2 * POINTS]
    best = 0
    for _ in range(_ZOOMS):
        for k in range(POINTS):
            t[k] = low + (high - low) * k / (POINTS - 1)
        invoke(program, params, t, log, POINTS, POINTS)
        best = _highest(log)
        before, after = max(best - 1, 0), min(best + 1, POINTS - 1)
        if log[best] - min(log[before], log[after]) < _LEVEL:
            break
        low, high = t[before], t[after]
    return t[best], log[best]
