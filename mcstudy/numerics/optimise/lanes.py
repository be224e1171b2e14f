"""One turn of the batched search, as vector code in which each lane is a sample.

Newton's method with backtracking (Dennis and Schnabel 1996, Numerical Methods for Unconstrained
Optimization and Nonlinear Equations, sections 5.5 and 6.3). The point in the params is evaluated.
If it is no lower than the base, it becomes the base, and the move from it is -H^-1 g, shortened to
a fixed length. Where H is not negative definite, the pivots of its factorisation lose their signs,
so the move still leads uphill. If the point is lower, the last move is shortened.

Where a step lies along the move before it, as with one variable to search, the change in H over
that move is known too. Allowing for it spares up to one turn in five: see `_foreseen`.

A lane that has ended keeps its results, whatever further turns its neighbours take.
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
# CONCAVE says that the root is the base's, and its Hessian negative definite.
SHORT_STEP, SMALL_GAIN, VALUE, HEIGHT, SLOPE, RUNNING, SETTLED, CONCAVE, ARRAYS = range(9)
# From ARRAYS on, p vectors each; and last (p, p) for R with R R' = the inverse of -Hessian.
FREE, BASE, MOVE, END, ROOT = range(5)


@cache
def program(objective: SeparatedSum, write: Callable[[SeparatedSum], str]) -> int:
    return native.load(objective.identity(write.__name__), lambda: write(objective))


def _state(emitter: Emitter, p: int) -> tuple[list[Value], list[list[Value]]]:
    slots = [load_vector(emitter, "%out", k) for k in range(ARRAYS + ROOT * p + p * p)]
    arrays = [slots[ARRAYS + k * p :][:p] for k in range(ROOT)]
    return slots[:ARRAYS], [*arrays, slots[ARRAYS + ROOT * p :]]


def _chosen(test: Value, then: list[Value], otherwise: list[Value]) -> list[Value]:
    return [test.select(a, b) for a, b in zip(then, otherwise, strict=True)]


def compare(objective: SeparatedSum) -> str:
    """The point that begins at vector `n` of the params becomes the base, if it is higher."""
    emitter, p = Emitter(), len(objective.variables)
    state, (free, base, *_) = _state(emitter, p)
    place = emitter.instruction(f"getelementptr {VECTOR}, ptr %params, i64 %n", "ptr", False)
    point = [load_vector(emitter, place.text, i) for i in range(p)]
    found = objective.evaluate(emitter, point, [flag > 0.0 for flag in free], jets=False)
    higher = (found.jet[0] > state[VALUE]) & (found.jet[0] < math.inf)
    state[VALUE] = higher.select(found.jet[0], state[VALUE])
    base = _chosen(higher, found.point, base)
    return found.loops.module(out=[*state, *free, *base], params=base)


def advance(objective: SeparatedSum) -> str:
    emitter, p = Emitter(), len(objective.variables)
    state, (free, base, move, end, base_root) = _state(emitter, p)
    moving, running = [flag > 0.0 for flag in free], state[RUNNING] > 0.0
    point = [load_vector(emitter, "%params", i) for i in range(p)]
    found = objective.evaluate(emitter, point, moving, jets=True)
    here = found.jet[0]
    gradient = [own.select(slope, 0.0) for own, slope in zip(moving, found.jet[1:], strict=False)]
    step, root, pivots = _newton_step(gradient, found.jet[1 + p :], moving)
    length, gain = emitter.intrinsic("sqrt", _dot(step, step)), _dot(gradient, step) * 0.5
    finite = abs(here + length) < math.inf
    accepted = finite & (here > state[VALUE] - (found.size + found.weight) * BATCHED.fall)
    concave = reduce(Value.__and__, [pivot > 0.0 for pivot in pivots], accepted)

    # A variable in closed form is at its best at every point, so the others decide the Hessian.
    searched = [j for j in range(p) if p == 1 or j != (objective.closed_form or [None])[0]]
    made, planned = [found.point[j] - base[j] for j in searched], [step[j] for j in searched]
    usable = concave & (state[CONCAVE] > 0.0)
    unforeseen, better, later_root = _foreseen(usable, made, planned, gradient, base_root, root)
    unforeseen = (state[SHORT_STEP] < math.inf).select(unforeseen, 1.0)  # else the climb is rough
    short = _dot(step, step) * unforeseen < state[SHORT_STEP] * state[SHORT_STEP]
    arrived = concave & short & (gain * unforeseen < state[SMALL_GAIN])
    settled = arrived & (found.size < (abs(here) + found.weight) * BATCHED.cancellation)

    share = (length > BATCHED.longest_step).select(BATCHED.longest_step / length, 1.0)
    base = _chosen(accepted, found.point, base)
    move = _chosen(accepted, [s * share for s in better], [m * BATCHED.retreat for m in move])
    ahead = list(map(Value.__add__, base, move))
    flat = reduce(Value.__or__, [pivot > CONVERGENCE.flat for pivot in pivots])
    nowhere = (accepted ^ 1) & state[VALUE].equals(-math.inf)
    state[RUNNING] = (arrived | (accepted & flat) | nowhere).select(0.0, state[RUNNING])
    state[VALUE], state[CONCAVE] = accepted.select(here, state[VALUE]), concave.select(1.0, 0.0)
    for slot, value in (
        (HEIGHT, settled.select(here + gain, state[VALUE])),
        (SLOPE, _held_slope(found.jet, moving, step)),
        (SETTLED, settled.select(1.0, 0.0)),
    ):
        state[slot] = running.select(value, state[slot])
    results = _chosen(running, _chosen(arrived, ahead + later_root, base + root), end + base_root)
    return found.loops.module(
        out=[*state, *free, *base, *move, *results],
        params=_chosen(state[RUNNING] > 0.0, ahead, point),
    )


def _foreseen(
    usable: Value,
    made: list[Value],
    step: list[Value],
    gradient: list[Value],
    earlier: list[Value],
    root: list[Value],
) -> tuple[Value, list[Value], list[Value]]:
    """The square of the share of the root's change over the step that cannot be foreseen; and the
    step, and the root at its end, with the rest allowed for.

    With the step s = t m + r for the move m just `made`, the root changes by t times its change
    over m. That leaves out r, and a term in |s| |m| / L, where L is the distance over which the
    Hessian changes: about 1, or as much less as Newton's own |s| = |m|^2 / L shows. To take the
    Hessian halfway along the step is Chebyshev's method, with a secant for the third derivative
    (Traub 1964, Iterative Methods for the Solution of Equations).
    """
    p, size, moved = len(gradient), _dot(step, step), _dot(made, made)
    t = _dot(step, made) / moved
    left = 1.0 - t * t * moved / size + (moved > t * t).select(moved, t * t)
    usable &= left < BATCHED.unforeseen
    change = [usable.select((a - b) * t, 0.0) for a, b in zip(root, earlier, strict=True)]
    halfway = [a.times_plus(0.5, b) for a, b in zip(change, root, strict=True)]
    whitened = [_dot(halfway[j : j * p + j + 1 : p], gradient[: j + 1]) for j in range(p)]
    better = [_dot(halfway[i * p + i : i * p + p], whitened[i:]) for i in range(p)]
    return usable.select(left, 1.0), better, list(map(Value.__add__, root, change))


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
    gradient: list[Value], hessian: list[Value], moving: list[Value]
) -> tuple[list[Value], list[Value], list[Value]]:
    """The step, the upper triangular root, and the inverse pivots of -Hessian. A variable that is
    not `moving` has a row of the identity."""
    emitter, p = gradient[0].emitter, len(moving)
    pairs = [(i, j) for i in range(p) for j in range(i + 1)]
    triangle = [
        (moving[i] & moving[j]).select(-entry, float(i == j))
        for (i, j), entry in zip(pairs, hessian, strict=True)
    ]
    zero = emitter.literal(0.0)
    factor, root, step = [zero] * (p * p), [zero] * (p * p), [zero] * p
    factorise.py_func(triangle, p, factor)
    pivots = factor[:: p + 1]
    factor[:: p + 1] = [abs(pivot) for pivot in pivots]
    solve.py_func(factor, p, gradient, step)
    root[:: p + 1] = [emitter.intrinsic("sqrt", entry) for entry in factor[:: p + 1]]
    inverse_root.py_func(factor, p, root)
    return step, root, pivots
