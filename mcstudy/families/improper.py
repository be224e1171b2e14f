"""The integral over x of any expression in the laws of one or more families.

The range is cut at the ends of every law's support, and once between them, so that each piece is
x = anchor + direction e^t with a single awkward end. In t, powers of x become exponentials, and a
change in the unit of time is a shift. Panels begin at the laws' quantiles, which shows the adaptive
rule (numerics/adaptive.py) where the mass lies, and run on until e^t leaves the doubles.

What lies beyond is continued from the log integrand's slope -a and curvature b at the last point,
as g / (a - b / a). That is exact for an exponential in t and for a power of t, and it tells whether
the integral diverges. The integrand is evaluated as a logarithm, so x^3 f(x) never overflows.
"""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.families.family import Family
from mcstudy.families.log_form import logged
from mcstudy.families.population import Population
from mcstudy.families.structure import typical_params
from mcstudy.numerics.adaptive import integrate
from mcstudy.symbolic.expr import INF, ZERO, Expr, const, symbol

# Cumulative hazards of the quantiles at which panels begin. The middle one is near the median.
_HAZARDS = np.array([1e-9, 1e-3, 0.7, 6.0, 30.0])
_OUTWARDS = np.array([1.0, 5.0, 25.0, 125.0])  # further panels, in t, past the outermost quantiles
_FARTHEST = 690.0  # e^t is still a normal double, with room for a factor or two
_NEAREST = 1e-14, 1e-9  # x - anchor is kept above this share of the anchor, or it has no digits
_NEGLIGIBLE = 50.0  # a panel whose ends are this far below the peak of the log integrand is empty
_STEP, _STEP_RANGE = 1 / 32, (1e-6, 8.0)  # between the points that give a tail its slope, in t
_SLOWEST = 0.99  # b / a^2 is 1 for 1 / t, the slowest divergence
_VANISHED = -1e6  # a log integrand that has fallen this low is over, and its slopes may overflow
_LEAST_DECAY = 1e-7  # a slope below this is zero, but for rounding: the integral diverges
_ROOM = 4.0  # of cumulative hazard short of `reach`: with less, a tail cannot be continued
_TRUSTED = 1e-5  # with more relative error than this there is no answer, and the result is NaN
_ROWS_AT_ONCE = 512  # bounds the memory


@cache
def reach(family: Family) -> float:
    """The cumulative hazard at which rounding takes the upper tail of a cdf such as atan(x)."""
    if family.law.upper != const(INF):
        return INF
    params, hazard = typical_params(family)[:1], np.arange(8, 40, 0.25)[None]
    x = family.time_at(params, hazard)
    with np.errstate(all="ignore"):
        lost = np.abs(family.cumulative_hazard(params, x) - hazard) > 1e-9
    return float(hazard[lost][0]) if lost.any() and not has_cure(family) else INF


@cache
def has_cure(family: Family) -> bool:
    """Whether the survival function levels off above zero, by design or as it was typed."""
    if family.law.cured != ZERO:
        return True
    far, farther = family.cumulative_hazard(typical_params(family)[:1], np.array([[1e40, 1e80]]))[0]
    return bool(farther < 30 and abs(farther - far) < 1e-9)


class _Law(NamedTuple):
    """One law, in every row of a block."""

    family: Family
    params: np.ndarray  # (rows, parameters)
    quantiles: np.ndarray  # (rows, hazards)
    support: np.ndarray  # (2, rows)

    def take(self, rows: np.ndarray) -> "_Law":
        return _Law(self.family, self.params[rows], self.quantiles[rows], self.support[:, rows])


class Integral:
    """Of `integrand` over the symbol `x`. A limit that is left out is the end of the supports.

    Calling it with values by name (numbers, or arrays that broadcast together) gives an array of
    their shape: +-inf where the integral diverges, NaN where it has no value or was not found.
    """

    def __init__(
        self,
        integrand: Expr,
        x: Expr,
        laws: Sequence[Population],
        lower: Expr | None = None,
        upper: Expr | None = None,
    ) -> None:
        self._integrand, self._x, self._laws = integrand, x, laws
        self._given = lower is not None, upper is not None
        self._setup = [lower or ZERO, upper or ZERO]
        self._setup += [law.parameters[name] for law in laws for name in law.family.parameters]
        names = frozenset().union(integrand.symbols - {x.data}, *(e.symbols for e in self._setup))
        self.inputs = sorted(names)

    @cached_property
    def _programs(self) -> tuple[Map, Map]:
        inputs = [symbol(name) for name in self.inputs]
        return Map(self._setup, [], inputs), Map(logged(self._integrand, {}), inputs, [self._x])

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        columns = np.array(np.broadcast_arrays(*(values[n] for n in self.inputs)), dtype=float)
        flat = columns.reshape(len(columns), -1)
        out, known = np.full(flat.shape[1], np.nan), np.flatnonzero(~np.isnan(flat).any(axis=0))
        with np.errstate(all="ignore"):
            for first in range(0, len(known), _ROWS_AT_ONCE):
                rows = known[first : first + _ROWS_AT_ONCE]
                out[rows] = self._block(flat[:, rows])
        return out.reshape(columns.shape[1:])

    def _block(self, inputs: np.ndarray) -> np.ndarray:
        lower, upper, *parameters = self._programs[0].elementwise(inputs)
        laws, columns = [], iter(parameters)
        for family in (law.family for law in self._laws):
            params = family.matrix({name: next(columns) for name in family.parameters})
            hazards = np.tile(np.minimum(_HAZARDS, reach(family)), (len(params), 1))
            laws.append(
                _Law(family, params, family.time_at(params, hazards), family.support(params))
            )
        ends = np.vstack([law.support for law in laws])
        lower = lower if self._given[0] else ends.min(axis=0)
        upper = upper if self._given[1] else ends.max(axis=0)
        low, high = np.minimum(lower, upper), np.maximum(lower, upper)
        cuts = np.sort(np.clip(np.vstack([low, high, ends]), low, high), axis=0)
        quantiles = np.hstack([law.quantiles for law in laws])
        central = laws[0].quantiles[:, len(_HAZARDS) // 2]
        central = np.where(np.isfinite(central), central, 0)

        sums = np.zeros((3, len(low)))  # as `integrate` gives them
        for a, b in pairwise(cuts):
            # A stretch that is open below is cut amid the mass, however far off its other end is.
            inner = np.where(b < INF, (a + b) / 2, np.where(a > -INF, a, central))
            inner = np.where((a == -INF) & (b < INF), b, inner)
            inner = np.where((a < central) & (central < b) & (a != 0), central, inner)
            pieces = [
                (np.where(a > -INF, a, inner), np.where(a > -INF, inner, a)),
                (np.where(b < INF, b, inner), np.where(b < INF, inner, b)),
            ]
            for anchor, end in pieces:
                if len(rows := np.flatnonzero((a < b) & (anchor != end))):
                    piece = _Piece(self._programs[1], inputs.T[rows], anchor[rows], end[rows])
                    sums[:, rows] += piece.integral(quantiles[rows], [x.take(rows) for x in laws])
        value, size, error = sums
        trusted = (np.isinf(value) | (error <= _TRUSTED * size)) & ~np.isnan(cuts).any(axis=0)
        return np.where(trusted, np.where(lower > upper, -value, value), np.nan)


class _Piece:
    """From a finite `anchor` to an `end` on either side of it, in t = log |x - anchor|."""

    def __init__(self, program: Map, inputs: np.ndarray, anchor: np.ndarray, end: np.ndarray):
        self._program, self._inputs, self._anchor = program, inputs, anchor[:, None]
        self._direction, self._length = np.sign(end - anchor)[:, None], np.abs(end - anchor)
        self._rows = np.arange(len(anchor))

    def _x(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        return self._anchor[rows] + self._direction[rows] * np.exp(t)

    def _logs(self, rows: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log size and the sign of the integrand in t."""
        log, sign = self._program(self._inputs[rows], self._x(rows, t)[None])
        return log + t, sign

    def integral(self, quantiles: np.ndarray, laws: Sequence[_Law]) -> np.ndarray:
        """(3, rows), as `integrate` gives them."""
        t, inner, outer = self._breaks(quantiles, laws)
        log = self._logs(self._rows, t)[0]
        usable = log < INF
        is_open = self._length == INF
        far_out = is_open[:, None] & (t > outer)
        # A density that overflows to zero, far out, must not pass for the end of a heavy tail.
        x = self._x(self._rows, t)
        for law in laws:
            inside = (x > law.support[0, :, None]) & (x < law.support[1, :, None])
            usable &= ~(far_out & inside & ~np.isfinite(law.family.curves(law.params, x)[2]))
        # Only the outskirts may be given up: a fault amid the mass must reach the result.
        usable |= (t >= inner) & ~far_out & (t > t[:, :1])
        first = np.where(usable, t, INF).min(axis=1)
        last = np.where(usable, t, -INF).max(axis=1)

        log = np.where(usable, log, -INF)
        matters = ~(log < log.max(axis=1, keepdims=True) - _NEGLIGIBLE)
        start, stop = t[:, :-1], t[:, 1:]
        wanted = matters[:, :-1] | matters[:, 1:] | ((start >= inner) & (stop <= outer))
        wanted &= (start < stop) & (start >= first[:, None]) & (stop <= last[:, None])

        def integrand(rows: np.ndarray, t: np.ndarray) -> np.ndarray:
            log, sign = self._logs(rows, t)
            return np.where(log == -INF, 0, sign * np.exp(log))

        owner = np.nonzero(wanted)[0]
        sums = np.array(integrate(integrand, owner, start[wanted], stop[wanted], len(t)))
        sums += self._beyond(first, np.clip((outer[:, 0] - first) * _STEP, *_STEP_RANGE))
        if is_open.any():
            # Steps that are short beside the way back to the mass, however narrow that is.
            way = last - outer[:, 0] + np.where(inner < outer, (outer - inner) / 4, 1)[:, 0]
            step = -np.clip(way * _STEP, *_STEP_RANGE)
            sums += np.where(is_open, self._beyond(last, step), 0)
        for law in (law for law in laws if reach(law.family) < INF):
            hazard = law.family.cumulative_hazard(law.params, self._anchor)[:, 0]
            sums[:, is_open & (hazard > reach(law.family) - _ROOM)] = np.nan
        return sums

    def _breaks(
        self, quantiles: np.ndarray, laws: Sequence[_Law]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The panels' ends in order (rows, ends); the least and greatest quantile (rows, 1)."""
        gaps = self._direction * (quantiles - self._anchor)
        t = np.log(np.where((gaps > 0) & (gaps < INF), gaps, np.nan))
        size = np.abs(self._anchor)
        spread = np.fmax.reduce(np.where(np.isfinite(gaps), np.abs(gaps), np.nan), axis=1)
        spread = np.fmin(spread, self._length)[:, None]
        spread = np.where(spread < INF, spread, np.maximum(size, 1))
        nearest = np.clip(_NEAREST[1] * spread, _NEAREST[0] * size, _NEAREST[1] * size)
        far = np.minimum(np.log(self._length)[:, None], _FARTHEST)
        for law in laws:
            if reach(law.family) < INF:
                gap = law.quantiles[:, -1:] - self._anchor
                lost = (self._direction > 0) & (self._length[:, None] == INF) & (gap > 0)
                far = np.where(lost, np.minimum(far, np.log(gap)), far)
        near = np.minimum(np.maximum(np.log(nearest), -_FARTHEST), far - 1)
        inner, outer = (
            np.where(np.isnan(end), np.log(spread), end).clip(near, far)
            for end in (f.reduce(t, axis=1, keepdims=True) for f in (np.fmin, np.fmax))
        )
        t = np.where(np.isnan(t), outer, t)
        t = np.hstack([near, inner - _OUTWARDS, t, outer + _OUTWARDS, far])
        return np.sort(t.clip(near, far), axis=1), inner, outer

    def _beyond(self, end: np.ndarray, step: np.ndarray) -> np.ndarray:
        """What lies past `end`, from three points that go inwards by `step`. (3, rows)."""
        t = end[:, None] + step[:, None] * np.arange(3)
        log, sign = self._logs(self._rows, t)
        # Beside an anchor other than 0, x is rounded: the points are put where they fell.
        exact = np.log(np.abs(self._x(self._rows, t) - self._anchor))
        log, distance = log + (exact - t), np.abs(np.diff(exact))
        slopes = np.diff(log) / distance
        curvature = 2 * (slopes[:, 1] - slopes[:, 0]) / distance.sum(axis=1)
        decay = slopes[:, 0] - curvature * distance[:, 0] / 2
        # Where the slope changes fast the parabola misleads, and the chord decides.
        decay = np.where((decay <= 0) & (slopes[:, 0] > 1), slopes[:, 0], decay)
        bend = np.maximum(curvature / decay / decay, -1)
        there = np.exp(log[:, 0] - decay * np.sign(step) * (exact[:, 0] - end))
        size = there / decay / (1 - np.minimum(bend, _SLOWEST))
        diverges = (decay <= _LEAST_DECAY) | ((bend > _SLOWEST) & (slopes[:, 0] < 1))
        ended = (log == -INF).any(axis=1) & (log[:, 0] < INF)
        ended |= (log[:, 0] < _VANISHED) & ~(log[:, 0] >= log[:, 1])  # which may be NaN out there
        size = np.select([ended, diverges | (log[:, 0] == INF)], [0, INF], size)
        error = np.where(ended, 0, size * np.minimum(np.abs(bend), 1))
        return np.array([np.where(ended, 0, sign[:, 0] * size), size, error])
