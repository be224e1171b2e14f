"""Solves y(t) = target for an increasing y, for kernels and for programs.

Newton's method safeguarded by bisection (Press et al., Numerical Recipes, 3rd edition, section
9.4), with steps that double until the root is bracketed. `program` maps t, (n,), to y and dy/dt.
Each of up to BATCH equations stops on its own, so none depends on its neighbours.
"""

import math

import numpy as np

from mcstudy.compiler.jit import invoke, subroutine

BATCH = 32
_FARTHEST = 760.0  # e^t has left the doubles by then
_LAST_STEP = 1e-9  # the error after a Newton step this short is of the order of its square
_CLOSE = 1e-7  # in y too, or a short step may only mean a steep slope
_NARROWEST = 4e-16  # a bracket of two roundings
_FIRST_REACH = 4.0  # the longest first step
_MOST_STEPS = 200  # bisection alone needs 70


@subroutine
def solve(
    program: int,
    params: np.ndarray,
    targets: np.ndarray,
    origin: float,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    """`room` is (6, BATCH). A finite number in `out` is a first guess; a failure is NaN."""
    t, y, slope, low, high, reach = room[0], room[1], room[2], room[3], room[4], room[5]
    n = len(targets)
    for i in range(n):
        t[i] = out[i] if math.isfinite(out[i]) else origin
        low[i], high[i], reach[i], out[i] = -math.inf, math.inf, _FIRST_REACH, math.nan
    for _ in range(_MOST_STEPS):
        invoke(program, params, t, y, n, BATCH)
        unfinished = False
        for i in range(n):
            if reach[i] == 0.0:
                continue
            error = y[i] - targets[i]
            # A formula gives NaN by overflow, so beyond the root as seen from the origin.
            if error < 0.0 or (math.isnan(error) and t[i] < origin):
                low[i], outward = t[i], 1.0
            else:
                high[i], outward = t[i], -1.0
            step, width = -error / slope[i], high[i] - low[i]
            if abs(step) < _LAST_STEP and abs(error) < _CLOSE:
                out[i], reach[i] = t[i] + step, 0.0
            elif width <= _NARROWEST * abs(t[i]):
                out[i], reach[i] = t[i], 0.0
            elif not (abs(t[i]) < _FARTHEST and math.isfinite(targets[i])):
                out[i], reach[i] = t[i] * math.inf + 0.0 * targets[i], 0.0
            else:
                unfinished = True
                if not 0.0 < step * outward < min(reach[i], width):
                    step = outward * (0.5 * width if width < math.inf else reach[i])
                # Steps may double until the root is bracketed; then they must shrink.
                reach[i] = 0.9 * abs(step) if width < math.inf else max(reach[i], 2 * abs(step))
                t[i] += step
        if not unfinished:
            break
