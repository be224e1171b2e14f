"""One turn of the batched search, as vector code in which each lane is a sample.

Newton's method with backtracking (Dennis and Schnabel 1996, Numerical Methods for Unconstrained
Optimization and Nonlinear Equations, sections 5.5 and 6.3). The point in the params is evaluated.
If it is no lower than the base, it becomes the base, and the move from it is -H^-1 g, shortened to
a fixed length. Where H is not negative definite, the pivots of its factorisation lose their signs,
so the move still leads uphill. If the point is lower, the last move is shortened.

A lane that has ended keeps its point, so further turns for its neighbours leave its results alone.
"""

import math
from collections.abc import Callable
from functools import cache, reduce

from mcstudy.compiler import native
from mcstudy.compiler.emitter import Emitter, Value
from mcstudy.compiler.programs import VECTOR
from mcstudy.compiler.separated import SeparatedSum
from mcstudy.compiler.sums import load_vector
from mcstudy.numerics.cholesky import factorise, inverse_root, solve
from mcstudy.numerics.optimise.tolerances import BATCHED, CONVERGENCE

# The state, in vectors. The first two are tolerances. VALUE is the base's, and HEIGHT the end's.
SHORT_STEP, SMALL_GAIN, VALUE, HEIGHT, SLOPE, RUNNING, SETTLED, ARRAYS = range(8)
# From ARRAYS on, p vectors each; and last (p, p) for R with R R' = the inverse of -Hessian.
FREE, BASE, MOVE, END, ROOT = range(5)


@cache
def program(objective: SeparatedSum, write: Callable[[SeparatedSum], str]) -> int:
    return native.load(objective.identity(write.__name__), lambda: write(objective))


def _state(emitter: Emitter, p: int) -> tuple[list[Value], list[list[Value]]]:
    slots = [load_vector(emitter, "%out", k) for k in range(ARRAYS + END * p)]
    return slots[:ARRAYS], [slots[ARRAYS + k * p :][:p] for k in range(END)]


def _chosen(test: Value, then: list[Value], otherwise: list[Value]) -> list[Value]:
    return [test.select(a, b) for a, b in zip(then, otherwise, strict=True)]


def compare(objective: SeparatedSum) -> str:
    """The point that begins at vector `n` of the params becomes the base, if it is higher."""
    emitter, p = Emitter(), len(objective.variables)
    state, (free, base, _) = _state(emitter, p)
    place = emitter.instruction(f"getelementptr {VECTOR}, ptr %params, i64 %n", "ptr", False)
    point = [load_vector(emitter, place.text, i) for i in range(p)]
    found = objective.evaluate(emitter, point, [flag > 0.0 for flag in free], jets=False)
    higher = (found.jet[0] > state[VALUE]) & (found.jet[0] < math.inf)
    state[VALUE] = higher.select(found.jet[0], state[VALUE])
    base = _chosen(higher, found.point, base)
    return found.loops.module(out=[*state, *free, *base], params=base)


def advance(objective: SeparatedSum) -> str:
    emitter, p = Emitter(), len(objective.variables)
    state, (free, base, move) = _state(emitter, p)
    moving = [flag > 0.0 for flag in free]
    point = [load_vector(emitter, "%params", i) for i in range(p)]
    found = objective.evaluate(emitter, point, moving, jets=True)
    here = found.jet[0]
    step, gain, root, pivots = _newton_step(found.jet, moving)
    length = emitter.intrinsic("sqrt", _dot(step, step))
    finite = abs(here + length) < math.inf
    accepted = finite & (here > state[VALUE] - (found.size + found.weight) * BATCHED.fall)
    share = (length > BATCHED.longest_step).select(BATCHED.longest_step / length, 1.0)
    base = _chosen(accepted, found.point, base)
    move = _chosen(accepted, [s * share for s in step], [m * BATCHED.retreat for m in move])
    ahead = [b + m for b, m in zip(base, move, strict=True)]

    concave = reduce(Value.__and__, [pivot > 0.0 for pivot in pivots])
    arrived = accepted & concave & (length < state[SHORT_STEP]) & (gain < state[SMALL_GAIN])
    precise = found.size < (abs(here) + found.weight) * BATCHED.cancellation
    flat = reduce(Value.__or__, [pivot > CONVERGENCE.flat for pivot in pivots])
    nowhere = (accepted ^ 1) & state[VALUE].equals(-math.inf)
    state[RUNNING] = (arrived | (accepted & flat) | nowhere).select(0.0, state[RUNNING])
    state[VALUE] = accepted.select(here, state[VALUE])
    state[HEIGHT] = (arrived & precise).select(here + gain, state[VALUE])
    state[SLOPE] = _held_slope(found.jet, moving, step)
    state[SETTLED] = (arrived & precise).select(1.0, 0.0)
    return found.loops.module(
        out=[*state, *free, *base, *move, *_chosen(arrived, ahead, base), *root],
        params=_chosen(state[RUNNING] > 0.0, ahead, point),
    )


def _dot(a: list[Value], b: list[Value]) -> Value:
    return reduce(Value.__add__, map(Value.__mul__, a, b))


def _held_slope(jet: list[Value], moving: list[Value], step: list[Value]) -> Value:
    """The slope, after the step, in the one variable that is held."""
    p, slope = len(step), jet[0].emitter.literal(0.0)
    for i in range(p):
        row = [jet[1 + p + max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(p)]
        slope = moving[i].select(slope, jet[1 + i] + _dot(row, step))
    return slope


def _newton_step(
    jet: list[Value], moving: list[Value]
) -> tuple[list[Value], Value, list[Value], list[Value]]:
    """The step, the gain that it predicts, the root, and the inverse pivots of -Hessian. A variable
    that is not `moving` has no slope, and a row of the identity."""
    emitter, p = jet[0].emitter, len(moving)
    gradient = [free.select(slope, 0.0) for free, slope in zip(moving, jet[1:], strict=False)]
    pairs = [(i, j) for i in range(p) for j in range(i + 1)]
    triangle = [
        (moving[i] & moving[j]).select(-entry, float(i == j))
        for (i, j), entry in zip(pairs, jet[1 + p :], strict=True)
    ]
    zero = emitter.literal(0.0)
    factor, root, step = [zero] * (p * p), [zero] * (p * p), [zero] * p
    factorise.py_func(triangle, p, factor)
    pivots = factor[:: p + 1]
    factor[:: p + 1] = [abs(pivot) for pivot in pivots]
    solve.py_func(factor, p, gradient, step)
    root[:: p + 1] = [emitter.intrinsic("sqrt", entry) for entry in factor[:: p + 1]]
    inverse_root.py_func(factor, p, root)
    return step, _dot(gradient, step) * 0.5, root, pivots
