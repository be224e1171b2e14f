"""Least squares for residuals r that are functions of a family's quantiles.

Marquardt (1963), Journal of the Society for Industrial and Applied Mathematics 11, 431-441: the
step solves (J'J + lambda diag(J'J)) s = -J'r. The damping lambda falls after a step that lowers
the sum of squares, and rises after one that does not. The Jacobian J is by central differences.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.numerics.optimise.steps import BASE, JET, STEP, WORKSPACE, newton_step
from mcstudy.numerics.roots import solve_row, solver_room


class _Tolerances(NamedTuple):
    difference: float = 1e-5  # about the cube root of the precision, best for central differences
    deepest: float = 230.0  # a variable at -inf is evaluated at minus this: a parameter of 1e-100
    steepest: float = 1e100  # a greater slope would overflow in J'J
    ridge: float = 1e-13  # of the largest diagonal entry: keeps a singular J'J definite
    first_damping: float = 1e-4  # the start is usually the MLE, so it is near
    relax: float = 0.1  # Marquardt's factor
    stiffen: float = 20.0  # greater than 1 / relax, so that the damping cannot cycle
    longest_step: float = 2.0  # the linear model is not trusted further
    step: float = 1e-9  # the differences are accurate to no more


_TOLERANCES = _Tolerances()


class Problem(NamedTuple):
    """Map programs by address, and their data. An array may have one row for all."""

    values: int  # from a row of `constants` and the variables, to the family's parameters
    curve: int  # as `roots.invert` takes it; or 0 where the quantiles have a formula
    quantiles: int  # from the roots of `curve`, or else from the `levels` themselves
    # Its params are the last two quantiles and a row of `numbers`. Its columns are the quantiles,
    # the last one repeated to fill, and a row of `columns`.
    terms: int
    constants: np.ndarray
    levels: np.ndarray
    numbers: np.ndarray
    columns: np.ndarray  # (rows, columns, points)
    # (rows, equations): a residual is asinh(the sum of an output of `terms`) less this.
    # With no equations, the terms are the residuals.
    wanted: np.ndarray


class _Room(NamedTuple):
    w: np.ndarray
    params: np.ndarray  # the family's, then those of `terms`
    roots: np.ndarray
    solver: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray
    residuals: np.ndarray  # here, at a trial point, and the slopes in each variable


def descend(
    problem: Problem, rows: np.ndarray, u: np.ndarray, limits: np.ndarray, iterations: int = 150
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From (rows, p): the points reached, their sums of squares, and which were still moving."""
    (_, columns, points), equations = problem.columns.shape, problem.wanted.shape[1]
    room = _Room(
        np.zeros(WORKSPACE), np.zeros((2, 32)), np.empty(problem.levels.shape[1]), solver_room(),
        np.empty((columns + 1, points)), np.empty((max(equations, 1), points)),
        np.empty((2 + len(limits), equations or points)),
    )  # fmt: skip
    u, cost, moving = np.array(u, order="C"), np.empty(len(u)), np.zeros(len(u), dtype=bool)
    _descend_rows(problem, rows, limits, iterations, room, u, cost, moving)
    return u, cost, moving


@subroutine
def _misfit(problem: Problem, row: int, room: _Room, out: np.ndarray) -> float:
    """The residuals at the workspace's point. Their sum of squares, or inf."""
    family, own, x = room.params[0], room.params[1], room.inputs[0]
    levels = problem.levels[min(row, len(problem.levels) - 1)]
    invoke(problem.values, problem.constants[row], room.w, family, 1, 1)
    if problem.curve:
        solve_row(problem.curve, family, levels, room.solver, room.roots, True)
        levels = room.roots
    invoke(problem.quantiles, family, levels, x, len(levels), 0)
    own[0], own[1] = x[len(levels) - 1], x[max(len(levels) - 2, 0)]
    x[len(levels) :] = own[0]
    invoke(problem.terms, own, room.inputs, room.outputs, len(x), len(x))
    cost = 0.0
    for k in range(len(out)):
        out[k] = 0.0 if problem.wanted.shape[1] else room.outputs[0, k]
        if problem.wanted.shape[1]:
            for term in room.outputs[k]:
                out[k] += term
            out[k] = math.asinh(out[k]) - problem.wanted[row, k]
        cost += out[k] * out[k]
    return cost if cost < math.inf else math.inf


@subroutine
def _slopes(problem: Problem, row: int, p: int, room: _Room) -> None:
    w, behind = room.w, room.residuals[1]
    for i in range(p):
        slope = room.residuals[2 + i]
        for side in (1, -1):
            w[i] = w[BASE + i] + side * _TOLERANCES.difference
            _misfit(problem, row, room, slope if side > 0 else behind)
        w[i] = w[BASE + i]
        for k in range(len(slope)):
            change = (slope[k] - behind[k]) / (2 * _TOLERANCES.difference)
            slope[k] = (
                change
                if abs(change) < _TOLERANCES.steepest and w[i] > -_TOLERANCES.deepest
                else 0.0
            )


@subroutine
def _damped_step(w: np.ndarray, p: int, residuals: np.ndarray, damping: float) -> float:
    """Into STEP. Returns its largest entry."""
    largest, at = 0.0, JET + 1 + p
    for i in range(p):
        for j in range(-1, i + 1):
            entry = 0.0
            for k in range(residuals.shape[1]):
                entry -= residuals[2 + i, k] * residuals[2 + j if j >= 0 else 0, k]
            w[at + j if j >= 0 else JET + 1 + i] = entry
        largest, at = max(largest, -w[at + i]), at + i + 1
    for i in range(p):
        diagonal = JET + 1 + p + i * (i + 3) // 2
        w[diagonal] = w[diagonal] * (1 + damping) - _TOLERANCES.ridge * largest - 1e-300
    length = 0.0
    for i in range(p if newton_step(w, p) else 0):
        length = max(length, abs(w[STEP + i]))
    return length


@kernel
def _descend_rows(
    problem: Problem,
    rows: np.ndarray,
    limits: np.ndarray,
    iterations: int,
    room: _Room,
    u: np.ndarray,
    cost: np.ndarray,
    moving: np.ndarray,
) -> None:
    w, p, here, trial = room.w, len(limits), room.residuals[0], room.residuals[1]
    for at, row in enumerate(rows):
        room.roots[:] = math.nan
        for k in range(problem.numbers.shape[1]):
            room.params[1, 2 + k] = problem.numbers[row, k]
        for k in range(problem.columns.shape[1]):
            for j in range(problem.columns.shape[2]):
                room.inputs[k + 1, j] = problem.columns[min(row, len(problem.columns) - 1), k, j]
        for i in range(p):
            w[i] = w[BASE + i] = -_TOLERANCES.deepest if u[at, i] == -math.inf else u[at, i]
        cost[at], damping, moved = (
            _misfit(problem, row, room, here),
            _TOLERANCES.first_damping,
            True,
        )
        moving[at] = cost[at] < math.inf
        for _ in range(iterations if moving[at] else 0):
            if moved:
                _slopes(problem, row, p, room)
            length = _damped_step(w, p, room.residuals, damping)
            for i in range(p):
                if u[at, i] > -math.inf:
                    reached = w[BASE + i] + w[STEP + i] / max(
                        1.0, length / _TOLERANCES.longest_step
                    )
                    w[i] = min(max(reached, -limits[i]), limits[i])
            lower = _misfit(problem, row, room, trial)
            moved = lower < cost[at]
            damping *= _TOLERANCES.relax if moved else _TOLERANCES.stiffen
            if moved:
                cost[at] = lower
                for k in range(len(here)):
                    here[k] = trial[k]
                for i in range(p):
                    w[BASE + i] = w[i]
                    u[at, i] = w[i] if u[at, i] > -math.inf else u[at, i]
            if not length > _TOLERANCES.step:
                moving[at] = False
                break
