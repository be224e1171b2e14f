"""Minimises a function of sums, minima and maxima over a sample, with no derivatives.

The simplex method of Nelder and Mead (1965), Computer Journal 7, 308-313, with the coefficients of
Gao and Han (2012), Computational Optimization and Applications 51, 259-277. A simplex can collapse
on a corner that is no minimum (McKinnon 1998, SIAM Journal on Optimization 9, 148-158), so it is
built afresh there, turned each time, until that gains nothing more.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import invoke, kernel, subroutine

SUM, LEAST, GREATEST = range(3)
_STEPS = 400  # for each variable, in one descent; a smooth minimum takes about 60
_RESTARTS = 40  # a search that still gains after so many is creeping along a ridge


class Problem(NamedTuple):
    """Map programs by address, and their data.

    Each takes the params: the variables, a row of `constants`, then the reductions so far.
    """

    stages: np.ndarray  # (stages, 2): a program, and how many terms it gives for each point
    reductions: np.ndarray  # (terms, 2): SUM, LEAST or GREATEST, and the section that weighs it
    whole: int  # the function itself
    constants: np.ndarray  # (rows, constants)
    columns: np.ndarray  # (rows, columns, points)
    weights: np.ndarray  # (rows or 1, sections, points)


class _Room(NamedTuple):
    params: np.ndarray
    terms: np.ndarray
    vertices: np.ndarray  # the simplex, then its centroid and two trial points
    heights: np.ndarray


def _room(problem: Problem, p: int) -> _Room:
    count, points = len(problem.reductions), problem.columns.shape[2]
    params = np.zeros(p + problem.constants.shape[1] + count)
    return _Room(params, np.empty((count + 1, points)), np.empty((p + 4, p)), np.empty(p + 1))


def heights(problem: Problem, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The function at (rows, candidates, p); inf where it is not finite."""
    out = np.empty(points.shape[:2])
    _evaluate(problem, rows, np.ascontiguousarray(points), _room(problem, points.shape[2]), out)
    return out


def minimise(
    problem: Problem,
    rows: np.ndarray,
    starts: np.ndarray,
    edges: np.ndarray,
    limits: np.ndarray,
    shrinkage: float,
    calm: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From (searches, p): the points reached, their values, and which had come to rest.

    `edges` is (searches, p, p), the first simplex's edges as columns; a variable whose row is zero
    is held. A descent ends when the simplex has shrunk by `shrinkage`, and the search when `calm`
    fresh simplexes in a row stay where they are. No variable's size passes its limit.
    """
    points, values, rested = starts.copy(), np.empty(len(rows)), np.zeros(len(rows), bool)
    given = np.ascontiguousarray(edges), limits, shrinkage, calm, _room(problem, len(limits))
    _minimise_rows(problem, rows, *given, points, values, rested)
    return points, values, rested


@subroutine
def _height(problem: Problem, row: int, point: np.ndarray, room: _Room) -> float:
    params, p, points = room.params, len(point), problem.columns.shape[2]
    for i in range(p):
        params[i] = point[i]
    for c in range(problem.constants.shape[1]):
        params[p + c] = problem.constants[row, c]
    weights, done = problem.weights[min(row, len(problem.weights) - 1)], 0
    for s in range(len(problem.stages)):
        invoke(problem.stages[s, 0], params, problem.columns[row], room.terms, points, points)
        for k in range(problem.stages[s, 1]):
            kind, counts = problem.reductions[done, 0], weights[problem.reductions[done, 1]]
            terms, sign = room.terms[k], 1.0 if kind == GREATEST else -1.0
            total, extreme = 0.0, -math.inf
            for j in range(points):
                if counts[j] > 0:
                    total += counts[j] * terms[j]
                    extreme = max(extreme, sign * terms[j])
            undefined = kind != SUM and math.isnan(total)
            result = total if kind == SUM or undefined else sign * extreme
            params[p + problem.constants.shape[1] + done] = result
            done += 1
    invoke(problem.whole, params, problem.columns[row], room.terms, 1, 1)
    return room.terms[0, 0] if math.isfinite(room.terms[0, 0]) else math.inf


@kernel
def _evaluate(
    problem: Problem, rows: np.ndarray, points: np.ndarray, room: _Room, out: np.ndarray
) -> None:
    for at in range(len(rows)):
        for k in range(points.shape[1]):
            out[at, k] = _height(problem, rows[at], points[at, k], room)


@subroutine
def _place(
    vertices: np.ndarray, to: int, origin: int, towards: int, share: float, limits: np.ndarray
) -> None:
    for i in range(len(limits)):
        moved = vertices[origin, i] + share * (vertices[towards, i] - vertices[origin, i])
        vertices[to, i] = min(max(moved, -limits[i]), limits[i])


@subroutine
def _spread(vertices: np.ndarray, a: int, b: int, edges: np.ndarray) -> float:
    """The greatest difference between two vertices, each variable in its longest first edge."""
    spread = 0.0
    for i in range(len(edges)):
        unit = 1e-300
        for j in range(len(edges)):
            unit = max(unit, abs(edges[i, j]))
        spread = max(spread, abs(vertices[a, i] - vertices[b, i]) / unit)
    return spread


@subroutine
def _descend(
    problem: Problem, row: int, edges: np.ndarray, limits: np.ndarray, small: float, room: _Room
) -> int:
    """Nelder-Mead steps on the room's simplex. Returns its lowest vertex."""
    vertices, values, p = room.vertices, room.heights, len(limits)
    centroid, reflected, trial, size = p + 1, p + 2, p + 3, max(p, 2)
    expand, contract, shrink = 1 + 2 / size, 0.75 - 0.5 / size, 1 - 1 / size
    best = 0
    for _ in range(_STEPS * p):
        worst = 0
        for k in range(p + 1):
            best = k if values[k] < values[best] else best
        for k in range(p + 1):
            worst = k if worst == best or (k != best and values[k] >= values[worst]) else worst
        next_worst, spread = -math.inf, 0.0
        vertices[centroid] = 0.0
        for k in range(p + 1):
            spread = max(spread, _spread(vertices, k, best, edges))
            if k != worst:
                next_worst = max(next_worst, values[k])
                for i in range(p):
                    vertices[centroid, i] += vertices[k, i] / p
        if spread < small:
            break
        _place(vertices, reflected, centroid, worst, -1.0, limits)
        chosen, value = reflected, _height(problem, row, vertices[reflected], room)
        if value < values[best] or value >= next_worst:
            share = -contract if value < values[worst] else contract
            _place(
                vertices, trial, centroid, worst, -expand if value < values[best] else share, limits
            )
            other = _height(problem, row, vertices[trial], room)
            if other < min(value, values[worst]):
                chosen, value = trial, other
            elif not value < values[best]:
                for k in range(p + 1):
                    if k != best:
                        _place(vertices, k, best, k, shrink, limits)
                        values[k] = _height(problem, row, vertices[k], room)
                continue
        _place(vertices, worst, chosen, chosen, 0.0, limits)
        values[worst] = value
    for k in range(p + 1):
        best = k if values[k] < values[best] else best
    return best


@subroutine
def _turned(j: int, k: int, p: int, turn: int) -> float:
    """An entry of an orthogonal matrix: a Householder reflection that differs at each turn."""
    length = 0.0
    for i in range(p):
        length += math.cos((i + 1) * (turn + 1.0)) ** 2
    along = math.cos((j + 1) * (turn + 1.0)) * math.cos((k + 1) * (turn + 1.0)) / length
    return (1 - 2 * (turn % 2)) * ((j == k) - 2 * along)


@kernel
def _minimise_rows(
    problem: Problem,
    rows: np.ndarray,
    edges: np.ndarray,
    limits: np.ndarray,
    shrinkage: float,
    calm: int,
    room: _Room,
    points: np.ndarray,
    values: np.ndarray,
    rested: np.ndarray,
) -> None:
    vertices, p = room.vertices, len(limits)
    for at in range(len(rows)):
        row, point, quiet, size = rows[at], points[at], 0, 1.0
        values[at] = _height(problem, row, point, room)
        for turn in range(_RESTARTS if values[at] < math.inf else 0):
            for k in range(p + 1):
                for i in range(p):
                    vertices[k, i] = point[i]
                    for j in range(p if k else 0):
                        vertices[k, i] += size * edges[at, i, j] * _turned(j, k - 1, p, turn)
                _place(vertices, k, k, k, 0.0, limits)
                room.heights[k] = _height(problem, row, vertices[k], room) if k else values[at]
            best = _descend(problem, row, edges[at], limits, shrinkage, room)
            for i in range(p):
                vertices[p + 1, i], point[i] = point[i], vertices[best, i]
            moved = _spread(vertices, best, p + 1, edges[at])
            # A gain in the last digits is rounding, however far the point slid to get it.
            gained = room.heights[best] < values[at] - 1e-14 * abs(values[at])
            values[at] = room.heights[best]
            quiet = 0 if gained and moved > 10 * shrinkage else quiet + 1
            if quiet >= calm:
                rested[at] = True
                break
            size = 0.1 * size if quiet else min(max(moved, math.sqrt(shrinkage)), 0.3)
