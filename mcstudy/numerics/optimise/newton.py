"""Maximises a Sum program for each row of a block: trust-region Newton from several starts."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.compiler.packing import Rows, pack
from mcstudy.compiler.sums import HEADER
from mcstudy.numerics.optimise.steps import (
    BASE,
    BEST,
    GAIN,
    JET,
    MATRIX,
    RADIUS,
    STALLS,
    STEP,
    TRIAL,
    VECTORS,
    WORKSPACE,
    covariance_root,
    hessian,
    newton_step,
    trusted_step,
)

# How a search ends.
CONVERGED = 0  # at a strict local maximum
LEVELLED = 1  # the value has stopped rising, but the point keeps moving
ESCAPED = 2  # the value was still rising at a variable's limit
STUCK = 3  # out of iterations, or no step helps
INFEASIBLE = 4  # no start has a finite value
_DUPLICATE, _UNFINISHED = 5, 6

NEGLIGIBLE_GAIN, NEGLIGIBLE_STEP = 1e-9, 1e-6
_APART = 2.0  # starts closer than this to an earlier search are not tried


class Search(NamedTuple):
    value: int  # the programs' addresses
    jet: int
    surrogate: int  # EM's expected objective given the second point, or 0
    tries: int
    iterations: int
    prefer_local: bool  # a local maximum outranks a value that grows without bound


@dataclass
class Optimum:
    """The last axis of every array is the row."""

    point: np.ndarray
    value: np.ndarray
    outcome: np.ndarray
    root: np.ndarray  # (p, p, rows); root root' is the inverse of -Hessian, where CONVERGED
    step: np.ndarray  # where not CONVERGED: the direction in which the point was going
    curvature: np.ndarray  # there too: the Hessian's diagonal

    @classmethod
    def blank(cls, p: int, count: int) -> "Optimum":
        point, step, curvature = np.zeros((3, p, count))
        return cls(
            point,
            np.empty(count),
            np.empty(count, np.int8),
            np.zeros((p, p, count)),
            step,
            curvature,
        )

    def replace(self, rows: np.ndarray, other: "Optimum", chosen: np.ndarray) -> None:
        """Where `chosen`, take `other`, which is a second search of these `rows`."""
        for part in fields(self):
            getattr(self, part.name)[..., rows[chosen]] = getattr(other, part.name)[..., chosen]


def maximise(search: Search, rows: Rows, starts: np.ndarray, limits: np.ndarray) -> Optimum:
    """`starts` is (rows or 1, candidates, p). No variable's size passes its limit."""
    count, (candidates, p) = len(rows.time), starts.shape[1:]
    found = Optimum.blank(p, count)
    room = np.zeros(WORKSPACE), np.empty(candidates), *rows.buffers()
    _maximise_rows(search, rows, starts, limits, *room, *vars(found).values())
    return found


def jet_size(p: int) -> int:
    return (p + 1) * (p + 2) // 2


def evaluate(program: int, outputs: int, rows: Rows, points: np.ndarray) -> np.ndarray:
    """A Sum program at one point per row: (p, rows) to (rows, outputs)."""
    out = np.empty((len(rows.time), outputs))
    _evaluate_rows(
        program, rows, np.ascontiguousarray(points), np.zeros(WORKSPACE), *rows.buffers(), out
    )
    return out


@subroutine
def load_row(
    rows: Rows, row: int, p: int, w: np.ndarray, data: np.ndarray, picks: np.ndarray
) -> None:
    pack(rows, row, data, picks)
    for c in range(len(rows.constants)):
        w[2 * p + c] = rows.constants[c, row]


@kernel
def _evaluate_rows(
    program: int,
    rows: Rows,
    points: np.ndarray,
    w: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(out)):
        load_row(rows, row, len(points), w, data, picks)
        for i in range(len(points)):
            w[i] = points[i, row]
        invoke(program, w, data, out[row], 0, picks.shape[1])


@subroutine
def _try_point(program: int, w: np.ndarray, data: np.ndarray, stride: int, size: int) -> float:
    """Run a program into TRIAL. Its value, or -inf unless all of its output is finite."""
    invoke(program, w, data, w[TRIAL:], 0, stride)
    check = 0.0
    for k in range(size):
        check += w[TRIAL + k]
    return w[TRIAL] if math.isfinite(check) else -math.inf


@subroutine
def _jet_here(jet: int, w: np.ndarray, data: np.ndarray, stride: int, size: int) -> bool:
    """Renew JET, unless the new one is not finite."""
    if _try_point(jet, w, data, stride, size) == -math.inf:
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
def _pin(w: np.ndarray, limits: np.ndarray) -> float:
    """Take variables that press on their limits out of the jet. Their greatest slope, or -1."""
    p, pressure = len(limits), -1.0
    for i in range(p):
        if abs(w[i]) > limits[i] - 1e-9 and w[i] * w[JET + 1 + i] >= 0.0:
            pressure, w[JET + 1 + i] = max(pressure, abs(w[JET + 1 + i])), 0.0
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
def _heads_for_best(w: np.ndarray, p: int) -> bool:
    """Whether the Newton step lands where an earlier search ended; far out, all is one place."""
    for i in range(p):
        here, there = w[i] + w[STEP + i], w[BEST + i]
        if abs(min(max(here, -6.0), 6.0) - min(max(there, -6.0), 6.0)) > 0.05:
            return False
    return True


@subroutine
def _far_and_flat(w: np.ndarray, p: int) -> bool:
    """After `newton_step`. Far along a level ridge, rounding errors can pass for a maximum."""
    far = flat = False
    for i in range(p):
        far, flat = far or abs(w[i]) > 12.0, flat or w[MATRIX + i * p + i] < -1e3
    return far and flat


@subroutine
def _climb(
    value: int,
    jet: int,
    w: np.ndarray,
    data: np.ndarray,
    stride: int,
    limits: np.ndarray,
    iterations: int,
    best: float,
) -> int:
    """Raise the objective from the workspace's point. It never falls by more than rounding."""
    p = len(limits)
    size = (p + 1) * (p + 2) // 2
    negligible = NEGLIGIBLE_GAIN * max(1.0, 0.01 * data[HEADER - 1])
    if not _jet_here(jet, w, data, stride, size):
        return INFEASIBLE
    for _ in range(iterations):
        here = w[JET]
        noise = 1e-13 * (abs(here) + data[HEADER - 1])
        pressure = _pin(w, limits)
        concave = newton_step(w, p)
        if pressure >= 0.0 and w[GAIN] < 10 * negligible and concave:
            _jet_here(jet, w, data, stride, size)
            return LEVELLED if pressure < 100 * negligible else ESCAPED
        length, predicted = _step_length(w, p), w[GAIN]
        held_back = not (concave and length <= w[RADIUS])
        if (
            concave
            and predicted < 10 * negligible
            and length < (1e-3 if w[STALLS] else NEGLIGIBLE_STEP)
        ):
            for i in range(p):
                w[i] += w[STEP + i]
            w[JET] += predicted
            return LEVELLED if _far_and_flat(w, p) else CONVERGED
        if concave and predicted < 0.1 and here + predicted < best + 1e-3 and _heads_for_best(w, p):
            return _DUPLICATE
        if held_back:
            predicted = trusted_step(w, p, w[RADIUS])
            length = _step_length(w, p)
        w[STALLS] = w[STALLS] + 1 if w[GAIN] < negligible else 0
        # Where it curves upward, a level stretch may be the far side of a maximum: look longer.
        if w[STALLS] > (1 if concave else 7):
            return LEVELLED if pressure < 100 * negligible else ESCAPED
        for i in range(p):
            w[BASE + i] = w[i]
        at_limit = _move(w, limits, 1.0)
        reached = _try_point(jet, w, data, stride, size)
        if not reached >= here - noise:
            _move(w, limits, 0.0)
            if pressure >= 0.0:  # pinning has altered the jet
                _jet_here(jet, w, data, stride, size)
            w[RADIUS] = 0.25 * length
            if not w[RADIUS] > 1e-13:
                return STUCK if pressure < 0.0 else ESCAPED
            continue
        for k in range(size):
            w[JET + k] = w[TRIAL + k]
        ratio = (reached - here) / predicted if predicted > 10 * noise else 1.0
        if ratio < 0.25:
            w[RADIUS] = 0.5 * length
        elif ratio > 0.75 and held_back:
            w[RADIUS] = min(2.0 * w[RADIUS], 100.0)
        if ratio > 1.1 and length > 0.5 and not at_limit:
            # On an exponential slope Newton advances by 1 each time, so try longer strides.
            times = 1.0
            while times < 8.0 and not _move(w, limits, 2.0 * times):
                further = _try_point(value, w, data, stride, 1)
                if not further > reached:
                    break
                times, reached = 2.0 * times, further
            _move(w, limits, times)
            if times > 1.0 and not _jet_here(jet, w, data, stride, size):
                _move(w, limits, 1.0)
    return _UNFINISHED


@subroutine
def _search_from(
    search: Search, w: np.ndarray, data: np.ndarray, stride: int, limits: np.ndarray, best: float
) -> int:
    """With a surrogate, each cycle is an EM step and then two steps on the objective."""
    p = len(limits)
    radius, stalls, outcome = 2.0, 0.0, _UNFINISHED
    cycles, steps = (search.iterations, 2) if search.surrogate else (1, search.iterations)
    for _ in range(cycles):
        for phase in range(0 if search.surrogate else 1, 2):
            if phase == 0:
                for i in range(p):
                    w[p + i] = w[i]
                w[RADIUS], w[STALLS] = 2.0, 0.0
                programs, most, rival = (search.surrogate, search.surrogate), 3, -math.inf
            else:
                w[RADIUS], w[STALLS] = radius, stalls
                programs, most, rival = (search.value, search.jet), steps, best
            outcome = _climb(programs[0], programs[1], w, data, stride, limits, most, rival)
        if outcome != _UNFINISHED:
            return outcome
        radius, stalls = w[RADIUS], w[STALLS]
    return STUCK


@subroutine
def _highest(point: np.ndarray, p: int) -> float:
    highest = point[0]
    for i in range(p):
        highest = max(highest, point[i])
    return highest


@subroutine
def _rule_out_near(w: np.ndarray, starts: np.ndarray, merit: np.ndarray) -> None:
    for k in range(len(starts)):
        distance = 0.0
        for i in range(starts.shape[1]):
            distance = max(distance, abs(starts[k, i] - w[i]))
        if distance < _APART:
            merit[k] = -math.inf


@kernel
def _maximise_rows(
    search: Search,
    rows: Rows,
    starts: np.ndarray,
    limits: np.ndarray,
    w: np.ndarray,
    merit: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    point: np.ndarray,
    value: np.ndarray,
    outcome: np.ndarray,
    root: np.ndarray,
    step: np.ndarray,
    curvature: np.ndarray,
) -> None:
    _, candidates, p = starts.shape
    stride = picks.shape[1]
    for row in range(len(value)):
        own = starts[min(row, len(starts) - 1)]
        load_row(rows, row, p, w, data, picks)
        merit[0] = 0.0
        for k in range(candidates if candidates > 1 else 0):
            for i in range(p):
                w[i] = own[k, i]
            absent = math.isnan(w[0])
            merit[k] = -math.inf if absent else _try_point(search.value, w, data, stride, 1)
        best, kind, tries = -math.inf, INFEASIBLE, search.tries
        while tries:
            chosen = 0
            for k in range(candidates):
                chosen = k if merit[k] > merit[chosen] else chosen
            if merit[chosen] == -math.inf:
                break
            for i in range(p):
                w[i] = min(max(own[chosen, i], -limits[i]), limits[i])
            merit[chosen] = -math.inf
            if tries > 1:
                _rule_out_near(w, own, merit)
            ended = _search_from(search, w, data, stride, limits, best)
            tries -= ended != INFEASIBLE
            if ended in (_DUPLICATE, INFEASIBLE):
                continue
            # Among equal values the more conclusive outcome wins; then the lower end of a range,
            # which is more often a finite one.
            lower = ended == kind == LEVELLED and _highest(w, p) < _highest(w[BEST:], p) - 1.0
            # A search that is stuck has often been climbing rounding errors.
            margin = 1e-4 if (ended == STUCK) != (kind == STUCK) else 1e-7
            better = w[JET] > best + (-margin if ended < kind or lower else margin)
            if search.prefer_local and (ended <= LEVELLED) != (kind <= LEVELLED):
                better = ended <= LEVELLED
            if better:
                best, kind = w[JET], ended
                if ended == CONVERGED:
                    covariance_root(w, p)
                for i in range(p):
                    point[i, row] = w[BEST + i] = w[i]
                    if ended == CONVERGED:
                        for j in range(p):
                            root[i, j, row] = w[VECTORS + i * p + j]
                    else:
                        step[i, row], curvature[i, row] = w[STEP + i], hessian(w, p, i, i)
        value[row], outcome[row] = best, kind
