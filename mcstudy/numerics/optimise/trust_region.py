"""One climb: Newton's method with a trust region, inside a box.

Nocedal and Wright (2006), Numerical Optimization, 2nd edition, algorithm 4.1. With gradient g and
Hessian H, the step is -H^-1 g if H is negative definite and the step is within the radius, and
else that of `steps.trusted_step`. The ratio of the actual gain to the predicted one sets the next
radius. A variable that presses on its limit, or is held, leaves the step (an active set, their
section 16.7). Where the gain beats the prediction, as on an exponential slope, the step is doubled
while that helps.

The point is w[:p] of the workspace in `steps.py`. `value` and `jet` are addresses of Sum programs,
and `data` is one packed sample.
"""

import math

import numpy as np

from mcstudy.compiler.jit import invoke, subroutine
from mcstudy.compiler.sums import HEADER
from mcstudy.numerics.optimise.outcomes import (
    CONVERGED,
    DUPLICATE,
    ESCAPED,
    INFEASIBLE,
    LEVELLED,
    STUCK,
    UNFINISHED,
)
from mcstudy.numerics.optimise.steps import (
    BASE,
    BEST,
    GAIN,
    HELD,
    JET,
    MATRIX,
    RADIUS,
    STALLS,
    STEP,
    TRIAL,
    newton_step,
    trusted_step,
)
from mcstudy.numerics.optimise.tolerances import CONVERGENCE, RANKING, REGION


@subroutine
def try_point(program: int, w: np.ndarray, data: np.ndarray, stride: int, size: int) -> float:
    """Run a program into TRIAL. Its value, or -inf unless all `size` outputs are finite."""
    invoke(program, w, data, w[TRIAL:], 0, stride)
    check = 0.0
    for k in range(size):
        check += w[TRIAL + k]
    return w[TRIAL] if math.isfinite(check) else -math.inf


@subroutine
def _renew_jet(jet: int, w: np.ndarray, data: np.ndarray, stride: int, size: int) -> bool:
    """Renew JET, unless the new one is not finite."""
    if try_point(jet, w, data, stride, size) == -math.inf:
        return False
    for k in range(size):
        w[JET + k] = w[TRIAL + k]
    return True


@subroutine
def _move(w: np.ndarray, limits: np.ndarray, times: float) -> bool:
    """Go from BASE by `times` STEP, cut short at the limits. True if it was cut short."""
    allowed = times
    for i in range(len(limits)):
        if abs(w[BASE + i] + allowed * w[STEP + i]) > limits[i]:
            allowed = (math.copysign(limits[i], w[STEP + i]) - w[BASE + i]) / w[STEP + i]
    for i in range(len(limits)):
        w[i] = w[BASE + i] + allowed * w[STEP + i]
    return allowed < times


@subroutine
def _drop_active(w: np.ndarray, limits: np.ndarray) -> float:
    """Take the active variables out of the jet. The greatest slope at a limit; -1 if none is."""
    p, pressure = len(limits), -1.0
    for i in range(p):
        held, slope = w[HELD] == i + 1, w[JET + 1 + i]
        if held or (abs(w[i]) > limits[i] - CONVERGENCE.at_limit and w[i] * slope >= 0.0):
            pressure, w[JET + 1 + i] = max(pressure, 0.0 if held else abs(slope)), 0.0
            for j in range(p):
                high = max(i, j)
                w[JET + 1 + p + high * (high + 1) // 2 + min(i, j)] = -1.0 if i == j else 0.0
    return pressure


@subroutine
def _step_length(w: np.ndarray, p: int) -> float:
    square = 0.0
    for i in range(p):
        square += w[STEP + i] ** 2
    return math.sqrt(square)


@subroutine
def _heads_for_best(w: np.ndarray, p: int, best: float) -> bool:
    """Whether the Newton step lands where an earlier climb ended, at the value `best`."""
    if not (w[GAIN] < RANKING.near_gain and w[JET] + w[GAIN] < best + RANKING.same_value):
        return False
    far = RANKING.one_place
    for i in range(p):
        here, there = w[i] + w[STEP + i], w[BEST + i]
        if abs(min(max(here, -far), far) - min(max(there, -far), far)) > RANKING.same_point:
            return False
    return True


@subroutine
def _far_and_flat(w: np.ndarray, limits: np.ndarray) -> bool:
    """After `newton_step`. Far along a level ridge, rounding errors can pass for a maximum."""
    p, variance, enough = len(limits), 0.0, math.inf
    for i in range(p):
        variance = max(variance, -w[MATRIX + i * p + i])
        if limits[i] < CONVERGENCE.linear and abs(w[i]) > CONVERGENCE.far:
            enough = CONVERGENCE.flat
        elif abs(w[i]) > CONVERGENCE.far_linear:  # whose error counts in proportion to it
            enough = min(enough, CONVERGENCE.flat * w[i] * w[i])
    return variance > enough


@subroutine
def _patience(w: np.ndarray, p: int, concave: bool) -> int:
    """How many steps in a row may gain nothing before the objective counts as level."""
    for i in range(p):
        if abs(w[i]) > CONVERGENCE.ordinary:
            return CONVERGENCE.concave_stalls if concave else CONVERGENCE.convex_stalls
    return CONVERGENCE.convex_stalls if w[HELD] else CONVERGENCE.ordinary_stalls


@subroutine
def _extrapolate(
    value: int, jet: int, w: np.ndarray, data: np.ndarray, stride: int, limits: np.ndarray
) -> None:
    """On an exponential slope Newton advances by 1 each time, so double the step just taken."""
    times, reached, p = 1.0, w[JET], len(limits)
    while times < REGION.most_strides and not _move(w, limits, 2.0 * times):
        further = try_point(value, w, data, stride, 1)
        if not further > reached:
            break
        times, reached = 2.0 * times, further
    _move(w, limits, times)
    if times > 1.0 and not _renew_jet(jet, w, data, stride, (p + 1) * (p + 2) // 2):
        _move(w, limits, 1.0)


@subroutine
def climb(
    value: int,
    jet: int,
    w: np.ndarray,
    data: np.ndarray,
    stride: int,
    limits: np.ndarray,
    iterations: int,
    best: float,
    tolerance: float,
) -> int:
    """Raise the objective from the workspace's point, until a step gains less than `tolerance`.

    It never falls by more than rounding. RADIUS and STALLS carry over from call to call.
    """
    p, units = len(limits), data[HEADER - 1]
    size = (p + 1) * (p + 2) // 2
    negligible = tolerance * max(1.0, units / CONVERGENCE.units)
    short = CONVERGENCE.step * (tolerance / CONVERGENCE.gain)  # the last step, which is not checked
    if not _renew_jet(jet, w, data, stride, size):
        return INFEASIBLE
    for _ in range(iterations):
        here = w[JET]
        noise = CONVERGENCE.noise * (abs(here) + units)
        pressure = _drop_active(w, limits)
        level = LEVELLED if pressure < CONVERGENCE.level_slope * negligible else ESCAPED
        concave = newton_step(w, p)
        length, predicted = _step_length(w, p), w[GAIN]
        if concave and predicted < 10 * negligible:
            if pressure >= 0.0:
                _renew_jet(jet, w, data, stride, size)
                return level
            if length < (max(short, CONVERGENCE.stalled_step) if w[STALLS] else short):
                for i in range(p):
                    w[i] += w[STEP + i]
                w[JET] += predicted
                return LEVELLED if _far_and_flat(w, limits) else CONVERGED
        if concave and _heads_for_best(w, p, best):
            return DUPLICATE
        held_back = not (concave and length <= w[RADIUS])
        if held_back:
            predicted = trusted_step(w, p, w[RADIUS])
            length = _step_length(w, p)
        w[STALLS] = w[STALLS] + 1 if w[GAIN] < negligible else 0
        if w[STALLS] > _patience(w, p, concave):
            return level
        for i in range(p):
            w[BASE + i] = w[i]
        at_limit = _move(w, limits, 1.0)
        reached = try_point(jet, w, data, stride, size)
        if not reached >= here - noise:
            _move(w, limits, 0.0)
            if pressure >= 0.0:  # dropping variables has altered the jet
                _renew_jet(jet, w, data, stride, size)
            w[RADIUS] = 0.25 * length
            if not w[RADIUS] > REGION.smallest:
                return ESCAPED if pressure >= 0.0 or reached == -math.inf else STUCK
            continue
        for k in range(size):
            w[JET + k] = w[TRIAL + k]
        ratio = (reached - here) / predicted if predicted > 10 * noise else 1.0
        if ratio < REGION.poor:
            w[RADIUS] = 0.5 * length
        elif ratio > REGION.good and held_back:
            w[RADIUS] = min(2.0 * w[RADIUS], REGION.largest)
        if ratio > REGION.exponential and length > REGION.long_step and not at_limit:
            _extrapolate(value, jet, w, data, stride, limits)
    return UNFINISHED
