"""Nodes and weights for the density exp(Sum program), in up to three variables.

The integral is iterated. Each variable, given those outside it, gets the trapezoidal rule in t:

    u = centre + spread * A sinh(t / A),    t = 0, +-step, +-2 step, ...

`centre` and `spread` are the mode and the curvature's standard deviation of that line alone, with
the variables inside it integrated out by Laplace's method. So the grid follows a curved ridge and
widens with a funnel, and the sinh crosses a long tail in few nodes. A line goes on until its
weights are `depth` below the greatest in logs, or until it meets a variable's limit.

The rule converges geometrically for a smooth density: Trefethen and Weideman (2014), The
exponentially convergent trapezoidal rule, SIAM Review 56. Centring and scaling by the density
is from Naylor and Smith (1982), Applied Statistics 31.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.compiler.packing import Rows, pack
from mcstudy.compiler.programs import Map
from mcstudy.numerics.quadrature.lines import NO_LINES, Lines
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import symbol

MOST_VARIABLES = 3
MOST_NODES = 1_500_000  # of one sample: about 100 MB and half a second
_INDEX_BITS = 20  # a node's key has this many for its place along each level
_ORIGIN = 1 << (_INDEX_BITS - 1)
# A node's marks: its place along each level modulo PHASES, and whether a line was cut short there.
PHASES, PHASE_BITS, AT_LIMIT = 5, 3, 1 << 9
_NODES_AT_ONCE = 60_000  # samples are laid until there are this many, to share Python's overhead
_USUAL_NODES = 20_000  # room for more is made when it is needed: clearing it takes milliseconds
_EVEN = 3.0  # A: nodes are evenly spaced for this many spreads, and geometrically beyond
_WIDEST = 1.0  # of a spread: variables are of order 1, and a level stretch may end in a cliff
_BRACKET_DROP = 2.5  # in logs: within this of its mode a line is near enough to a parabola
_FINE = 0.2  # a step below this is finer than the scatter of a single parabola's vertex
_PLATEAU_END = 1e9  # where a fall of 1e-7 a unit has come to an end
_SAME_FALL = 0.01  # relative: the fall at a limit is the expected one, within rounding
LINKED_DEPTH = 21.0  # in logs: lighter nodes cannot move a quantile, so they get no neighbours

# The rows of a walk's state, which has a column for each level. Level 0 is the innermost.
_VARIABLE, _STEP, _CENTRE, _SPREAD, _INDEX, _OUT, _TOTALS, _GIVEN = range(8)
_END, _LIMIT, _FALL, _RISING = range(8, 16, 2)  # each has a row for the low side and the high
_SAVED = 16  # then two rows for each level
_BEST, _DEPTH, _COUNT, _LAST, _PLATEAUS = range(5)  # the columns of _TOTALS


class Density(NamedTuple):
    """A log density for each sample of a block."""

    program: int
    rows: Rows
    start: np.ndarray  # (p, rows): near the mode
    order: np.ndarray  # the variable at each level, innermost first
    limits: np.ndarray  # (2, p): the least and the greatest value at which to call the program
    # (2, p): where not 0, the density may go on past that limit, falling this much a unit in logs.
    # It does so wherever it is seen to fall so at the limit.
    falls: np.ndarray
    lines: Lines = NO_LINES  # the same program, along the innermost variable


@dataclass
class Grid:
    """The nodes of some samples, end to end. Its arrays last until the next Grid is laid."""

    rows: np.ndarray  # of the block
    starts: np.ndarray  # (rows + 1,): where each sample's nodes begin
    step: np.ndarray  # (rows, levels)
    depth: float
    point: np.ndarray  # (p, nodes)
    log_weight: np.ndarray  # the greatest of each sample is 0
    marks: np.ndarray
    neighbours: np.ndarray  # (nodes, levels, 2): the nodes before and after, or -1
    heaviest: np.ndarray  # (rows,): a node
    # (rows, 2, levels): the greatest log weight at a low or high limit that was still rising
    rising: np.ndarray

    @cached_property
    def weight(self) -> np.ndarray:
        return exp(self.log_weight)

    @cached_property
    def sizes(self) -> np.ndarray:
        """0 where the density is nowhere finite, or the nodes would be too many."""
        return np.diff(self.starts)

    def copy(self) -> "Grid":
        """One that lasts."""
        return Grid(*(copy.copy(getattr(self, part.name)) for part in fields(self)))

    def spread_out(self, by_row: np.ndarray) -> np.ndarray:
        """(..., rows) to (..., nodes)."""
        return np.repeat(by_row, self.sizes, axis=-1)


@cache
def _exponential() -> Map:
    return Map([fn.exp(symbol("a"))], [], [symbol("a")])


def exp(values: np.ndarray) -> np.ndarray:
    """Several times as quick as NumPy's, on most processors."""
    return _exponential().elementwise(values[None])[0]


def _room(p: int, most: int) -> tuple[np.ndarray, ...]:
    """For samples of up to `most` nodes: nodes, keys, marks, neighbours and a hash table."""
    room = most + _NODES_AT_ONCE
    nodes, key, marks = np.empty((p + 1, room)), np.empty(room, np.int64), np.empty(room, np.int16)
    return nodes, key, marks, np.empty((room, p, 2), np.int32), np.empty(4 * room, np.int32)


def lay(density: Density, rows: np.ndarray, step: np.ndarray, depth: float) -> Iterator[Grid]:
    """Grids for these rows of the block, with a `step` (rows, levels) for each."""
    p = len(density.order)
    most = _USUAL_NODES if p < MOST_VARIABLES and step.min() > 2 * _FINE else MOST_NODES
    state = np.zeros((_SAVED + 2 * MOST_VARIABLES, 5))
    limits, falls = density.limits[:, density.order], density.falls[:, density.order]
    ends = np.where(falls > 0, [[-_PLATEAU_END], [_PLATEAU_END]], limits)
    state[_VARIABLE, :p], state[_END:_RISING, :p] = density.order, [*ends, *limits, *falls]
    state[_TOTALS, _DEPTH], state[_TOTALS, _PLATEAUS] = depth, falls.any()
    own, start = density.rows.take(rows), np.ascontiguousarray(density.start[:, rows])
    data, picks = own.buffers()
    w = np.zeros(2 * p + len(own.constants) + len(density.lines.coefficients))
    programs, (nodes, key, marks, neighbours, table) = (
        (density.program, *density.lines),
        _room(p, most),
    )
    step, first = np.ascontiguousarray(step), 0
    while first < len(rows):
        walk = programs, picks.shape[1], w, data, state, nodes, key, marks
        starts, heaviest = np.zeros((2, len(rows) - first + 1), np.int64)
        rising = np.empty((len(rows) - first, 2, p))
        found = starts, heaviest, rising, neighbours, table
        count = _lay_rows(walk, own, picks, first, start, step, *found)
        if not count:
            nodes, key, marks, neighbours, table = _room(p, MOST_NODES)
            continue
        chosen, n = slice(first, first + count), starts[count]
        yield Grid(
            rows[chosen], starts[: count + 1], step[chosen], depth, nodes[:p, :n], nodes[p, :n],
            marks[:n], neighbours[:n], heaviest[:count], rising[:count],
        )  # fmt: skip
        first += count


@subroutine
def _begin_line(walk: Any) -> None:
    (_, coefficients, _), stride, w, data = walk[:4]
    for k in range(len(coefficients)):
        invoke(coefficients[k], w, data, w[len(w) - len(coefficients) + k :], 0, stride)


@subroutine
def _past_limits(walk: Any) -> float:
    """The value at the limits, less the fall from there if it is the expected one."""
    (program, _, _), stride, w, data, state, nodes = walk[:6]
    levels = len(nodes) - 1
    for level in range(levels):
        j = int(state[_VARIABLE, level])
        state[_GIVEN, level] = w[j]
        w[j] = min(max(w[j], state[_LIMIT, level]), state[_LIMIT + 1, level])
    invoke(program, w, data, state[_OUT], 0, stride)
    at_limit = state[_OUT, 0]
    value = at_limit + 0.0
    for level in range(levels):
        j, u = int(state[_VARIABLE, level]), state[_GIVEN, level]
        limit = w[j]
        if limit != u and value > -math.inf:
            w[j] = limit - math.copysign(1.0, u)
            invoke(program, w, data, state[_OUT], 0, stride)
            w[j], fall = limit, state[_OUT, 0] - at_limit
            level_off = abs(fall / state[_FALL + int(u > 0), level] - 1) < _SAME_FALL
            value = value - fall * abs(u - limit) if level_off else math.nan
    for level in range(levels):
        w[int(state[_VARIABLE, level])] = state[_GIVEN, level]
    return value if value < math.inf else math.nan


@subroutine
def _log_density(walk: Any, innermost: int) -> float:
    (program, _, along_line), stride, w, data, state, nodes = walk[:6]
    for level in range(len(nodes) - 1 if state[_TOTALS, _PLATEAUS] else 0):
        u = w[int(state[_VARIABLE, level])]
        if not state[_LIMIT, level] <= u <= state[_LIMIT + 1, level]:
            return _past_limits(walk)
    invoke(along_line or program, w, data, state[_OUT], 0, stride)
    if along_line and math.isnan(state[_OUT, 0]):
        invoke(program, w, data, state[_OUT], 0, stride)
    return state[_OUT, 0] if state[_OUT, 0] < math.inf else math.nan


@subroutine
def _add_node(walk: Any, level: int, log_cell: float) -> float:
    w, _, state, nodes, key, marks = walk[2:]
    value, n, p = _log_density(walk, level) + log_cell, int(state[_TOTALS, _COUNT]), len(nodes) - 1
    if value > -math.inf:
        own_key, mark, nodes[p, n] = 0, 0, value
        for j in range(p):
            nodes[j, n] = w[j]
            place = int(state[_INDEX, j]) + _ORIGIN
            own_key += place << (_INDEX_BITS * j)
            mark += int(np.uint32(place) % np.uint32(PHASES)) << (PHASE_BITS * j)
        key[n], marks[n] = own_key, mark
        state[_TOTALS, _COUNT], state[_TOTALS, _BEST] = n + 1, max(state[_TOTALS, _BEST], value)
    return value


def _level(height_inside: Any, lay_inside: Any) -> tuple[Any, Any]:
    """The two routines of a level, from those of the level inside it. Numba cannot recurse."""

    @subroutine
    def height(walk: Any, level: int, u: float) -> float:
        """Past its limit the line falls as a parabola, so that it always has a mode."""
        w, state = walk[2], walk[4]
        within = min(max(u, state[_END, level]), state[_END + 1, level])
        w[int(state[_VARIABLE, level])] = within
        value = height_inside(walk, level - 1) - 0.5 * (u - within) ** 2
        return value if value > -math.inf else -math.inf

    @subroutine
    def centre(walk: Any, level: int) -> float:
        """Brackets the mode, and fits a parabola. Returns Laplace's log integral of the line."""
        state = walk[4]
        if level == 0:
            _begin_line(walk)
        c, s, fc = state[_CENTRE, level], state[_SPREAD, level], -math.inf
        low, high = state[_LIMIT, level], state[_LIMIT + 1, level]
        for _ in range(8):
            a, b, old_centre, old_spread = c - s, c + s, c, s
            fa, fb, fc = height(walk, level, a), height(walk, level, b), height(walk, level, c)
            for _ in range(200):
                dl, dr = fc - fa, fc - fb
                if max(fa, fb, fc) == -math.inf:
                    if a < low and b > high:
                        return -math.inf
                    a, b = c - 2 * (c - a) - 0.1, c + 2 * (b - c) + 0.1
                    fa, fb = height(walk, level, a), height(walk, level, b)
                elif fa > fc and fa >= fb:
                    a, c, b, fc, fb = a - 2 * (c - a), a, c, fa, fc
                    fa = height(walk, level, a)
                elif fb > fc:
                    a, c, b, fa, fc = c, b, b + 2 * (b - c), fc, fb
                    fb = height(walk, level, b)
                else:
                    steep = max(dl, dr) > _BRACKET_DROP
                    left = dl > dr if steep else c - a > b - c
                    side = a - c if left else b - c
                    if abs(side) < (1e-11 * (1 + abs(c)) if steep else 2.5 * _WIDEST):
                        break
                    m = c + 0.5 * side
                    fm = height(walk, level, m)
                    if fm > fc:
                        a, fa, b, fb = (a, fa, c, fc) if left else (c, fc, b, fb)
                        c, fc = m, fm
                    else:
                        a, fa, b, fb = (m, fm, b, fb) if left else (a, fa, m, fm)
            up, down = (fc - fa) / (c - a), (fc - fb) / (b - c)
            curvature = 2 * (up + down) / (b - a)
            if 0 < curvature < math.inf:
                s = min(_WIDEST, 1 / math.sqrt(curvature))
                c += (up * (b - c) - down * (c - a)) / (b - a) / curvature
            else:
                s = _WIDEST if curvature == 0 else min(c - a, b - c)
            # Too narrow a bracket does not show the curvature. And on a fine grid, the nodes of
            # one line should lie beside those of the next, so the fit is repeated until it rests.
            moved, step = abs(c - old_centre) + 3 * abs(s - old_spread), state[_STEP, level]
            if b - a > 0.5 * s and (level > 0 or step > _FINE or moved < 0.2 * step * s):
                break
        state[_CENTRE, level] = min(max(c, low), high)
        state[_SPREAD, level] = s = max(s, 1e-12 * (1 + abs(c)))
        return fc + math.log(s)

    @subroutine
    def lay_line(walk: Any, level: int, log_cell: float) -> float:
        """Returns the greatest log weight. It leaves the inner centres as at its own middle."""
        w, _, state, _, _, marks = walk[2:]
        if centre(walk, level) == -math.inf:
            return -math.inf
        c, s, step = state[_CENTRE, level], state[_SPREAD, level], state[_STEP, level]
        totals, saved, inside = state[_TOTALS], _SAVED + 2 * level, max(level - 1, 0)
        top = middle = -math.inf
        middle_begin = middle_end = 0
        for side in (1, -1):
            i, previous, rose = min(side, 0), middle, True
            begin, end, ratio = middle_begin, middle_end, math.exp(side * step / _EVEN)
            growth, inner = 1.0 if side > 0 else ratio, state[_CENTRE, inside]
            while totals[_COUNT] < totals[_LAST]:
                u, value = c + 0.5 * _EVEN * s * (growth - 1 / growth), math.nan
                count = int(totals[_COUNT])
                if state[_END, level] <= u <= state[_END + 1, level] and abs(i) < _ORIGIN - 1:
                    w[int(state[_VARIABLE, level])], state[_INDEX, level] = u, i
                    cell = math.log(0.5 * s * step * (growth + 1 / growth))
                    value = lay_inside(walk, level - 1, log_cell + cell)
                within = state[_LIMIT, level] <= u <= state[_LIMIT + 1, level]
                if math.isnan(value) or not (within or value > -math.inf):
                    for n in range(begin, end):
                        marks[n] |= AT_LIMIT
                    if rose:
                        row = _RISING + (side > 0)
                        state[row, level] = max(state[row, level], previous)
                    break
                top, rose = max(top, value), value > previous
                begin, end = count, int(totals[_COUNT])
                if i == 0:
                    middle, middle_begin, middle_end = value, begin, end
                    for j in range(level):
                        state[saved, j], state[saved + 1, j] = state[_CENTRE, j], state[_SPREAD, j]
                    inner = state[_CENTRE, inside]
                elif not (rose or value > totals[_BEST] - totals[_DEPTH]):
                    break
                if level:  # the next line's mode is likely to move as this one's did
                    here = state[_CENTRE, inside]
                    state[_CENTRE, inside], inner = 2 * here - inner, here
                i, previous, growth = i + side, value, growth * ratio
            for j in range(level if middle > -math.inf else 0):
                state[_CENTRE, j], state[_SPREAD, j] = state[saved, j], state[saved + 1, j]
        return top

    return centre, lay_line


_centre_1, _lay_1 = _level(_log_density, _add_node)
_centre_2, _lay_2 = _level(_centre_1, _lay_1)
_, _lay_3 = _level(_centre_2, _lay_2)


@subroutine
def _slot(key: np.ndarray, table: np.ndarray, wanted: int) -> int:
    """In a hash table with linear probing, whose length is a power of 2."""
    at = (wanted * 0x2545F4914F6CDD1D >> 36) & (len(table) - 1)
    while table[at] >= 0 and key[table[at]] != wanted:
        at = (at + 1) & (len(table) - 1)
    return at


@subroutine
def _link(
    key: np.ndarray, log_weight: np.ndarray, begin: int, end: int, out: np.ndarray, room: np.ndarray
) -> None:
    size = 2
    while size < 2 * (end - begin):
        size *= 2
    table = room[:size]
    table[:] = -1
    for n in range(begin, end):
        for level in range(out.shape[1]):
            out[n, level, 0] = out[n, level, 1] = -1
        if log_weight[n] > -LINKED_DEPTH:
            table[_slot(key, table, key[n])] = n
    for n in range(begin, end):
        for level in range(out.shape[1] if log_weight[n] > -LINKED_DEPTH else 0):
            after = table[_slot(key, table, key[n] + (1 << (_INDEX_BITS * level)))]
            if after >= 0:
                out[n, level, 1], out[after, level, 0] = after, n


@kernel
def _lay_rows(
    walk: Any,
    rows: Rows,
    picks: np.ndarray,
    first: int,
    start: np.ndarray,
    step: np.ndarray,
    starts: np.ndarray,
    heaviest: np.ndarray,
    rising: np.ndarray,
    neighbours: np.ndarray,
    table: np.ndarray,
) -> int:
    """Returns the number of samples laid. It stops before one that needs more room."""
    w, data, state, nodes, key, _ = walk[2:]
    p, totals, most = len(start), state[_TOTALS], len(key) - _NODES_AT_ONCE
    for k in range(len(step) - first):
        row, begin = first + k, starts[k]
        pack(rows, row, data, picks)
        for c in range(len(rows.constants)):
            w[2 * p + c] = rows.constants[c, row]
        for level in range(p):
            state[_CENTRE, level] = start[int(state[_VARIABLE, level]), row]
            state[_SPREAD, level], state[_STEP, level] = 0.2, step[row, level]
            state[_RISING, level] = state[_RISING + 1, level] = -math.inf
        totals[_BEST], totals[_COUNT], totals[_LAST] = -math.inf, begin, begin + most
        if p == 1:
            _lay_1(walk, p - 1, 0.0)
        elif p == 2:
            _lay_2(walk, p - 1, 0.0)
        else:
            _lay_3(walk, p - 1, 0.0)
        if totals[_COUNT] >= totals[_LAST] and most < MOST_NODES:
            return k
        starts[k + 1] = end = int(totals[_COUNT]) if totals[_COUNT] < totals[_LAST] else begin
        for n in range(begin, end):
            nodes[p, n] -= totals[_BEST]
            if nodes[p, n] == 0:
                heaviest[k] = n
        for level in range(p):
            for side in range(2):
                rising[k, side, level] = state[_RISING + side, level] - totals[_BEST]
        _link(key, nodes[p], begin, end, neighbours, table)
        if end >= _NODES_AT_ONCE:
            return k + 1
    return len(step) - first
