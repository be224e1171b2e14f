"""Starting points for a search, from the data alone, as (rows or 1, candidates, p).

Shapes take the values of a grid. For each, the shift and the stretch of log time are those at
which the family passes through an early and a late point of the Nelson-Aalen estimate of the
cumulative hazard: a probability plot through two points (Meeker and Escobar 1998, Statistical
Methods for Reliability Data, chapter 6). A model may bring guesses of its own.
"""

from copy import copy
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.jit import kernel
from mcstudy.compiler.packing import Rows
from mcstudy.compiler.programs import Map
from mcstudy.compiler.separated import SeparatedSum
from mcstudy.families.definition import START_NAMES
from mcstudy.families.domains import REAL, Domain
from mcstudy.families.family import Family
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.likelihood.coordinates.mixture import MixtureCoordinates
from mcstudy.likelihood.coordinates.structured import StructuredCoordinates
from mcstudy.methods.estimators.mixture_starts import mixture_guesses
from mcstudy.methods.estimators.structured_starts import structured_start
from mcstudy.numerics.optimise.profiles import scan
from mcstudy.sampling.samples import Samples, logarithm
from mcstudy.sampling.sections import LOWER, Kind
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.parser import parse

# Levels of each variable, the likeliest first.
ORDINARY = (0.0, -1.0, 1.0)
NEAR = (0.0, -1.5, 1.5, -3.0, 3.0, -5.0, 5.0)
WIDE = (0.0, -1.0, 1.0, -2.5, 2.5, -6.0, 6.0, -12.0, 12.0, -24.0, 24.0)
_MOST_CANDIDATES = 700  # evaluating them costs about as much as ten climbs
_PER_LOG_HAZARD = 4  # points of a table of quantiles, which spans the hazards of 1e10 units
_LOG_HAZARDS = np.arange(-24, 3.6, 1 / _PER_LOG_HAZARD)


class _Plot(NamedTuple):
    """The two points, as shares of the failures: Dubey's (1967) 17% and, for small samples, 90%
    in place of his 97%."""

    early: float = 0.17
    late: float = 0.9
    into_step: float = 0.6  # of the estimate's jump at a failure: near the median rank


class _Scan(NamedTuple):
    """In units of log-likelihood."""

    slack: float = 1.0  # a peak this far below the best may pass it once it is refined
    end_slack: float = 3.0  # more at an end of the scan, past which a ridge may go on rising
    rising: float = 0.01  # a smaller rise at an end has levelled off
    level: float = 0.05  # a real shape's profile can be this level at 0, with peaks beside it
    tie: float = 0.02  # points this near the best may each be on a peak, with a dip between them
    ordinary: float = 3.0  # of the variable; further out, such points are on one plateau
    peaks: int = 3  # no profile had more in trials
    valley: float = 3.0  # a point that failed is harmless if its neighbour is this far down
    depth: float = 4.0  # the scan ends at a point this far down, with a margin beyond `valley`


_PLOT, _SCAN = _Plot(), _Scan()


def _along(domain: Domain) -> tuple[float, ...]:
    """Ascending levels. Near the top of a bounded range, a compound family has long ridges."""
    if domain == REAL:
        return (-5.0, -3.7, -2.9, -2.2, -1.5, -0.8, 0.0, 0.8, 1.5, 2.2, 2.9, 3.7, 5.0)
    far = (9.0, 17.0, 26.0, 35.0) if np.isfinite(domain.high - domain.low) else (9.0,)
    return (-5.0, -2.2, -0.7, 0.6, 2.0, 4.2, *far)


@kernel
def _find_quantiles(
    failing: np.ndarray,
    leaving: np.ndarray,
    unseen: np.ndarray,
    places: np.ndarray,
    hazards: np.ndarray,
) -> None:
    """The first failure, an early one and a late one, with Nelson-Aalen hazards at the last two."""
    for row in range(len(failing)):
        failures, withdrawn = failing[row], leaving[row]
        failed = at_risk = seen = 0.0
        for j in range(len(failures)):
            failed += failures[j]
            at_risk += failures[j] + withdrawn[j]
        hazard = np.log1p(unseen[row] / at_risk) if unseen[row] else 0.0
        for j in range(len(failures)):
            if failures[j] == 0:
                at_risk -= withdrawn[j]
                continue
            step = failures[j] / max(at_risk, failures[j])
            if seen == 0:
                places[0, row] = j
            if seen <= _PLOT.early * failed:
                places[1, row], hazards[0, row] = j, hazard + _PLOT.into_step * step
            if seen <= _PLOT.late * failed:
                places[2, row], hazards[1, row] = j, hazard + _PLOT.into_step * step
            seen, hazard, at_risk = (
                seen + failures[j],
                hazard + step,
                at_risk - failures[j] - withdrawn[j],
            )


class Starts:
    """What the coordinates and the starts need to know of each sample."""

    def __init__(self, space: Coordinates, known: dict[str, float], samples: Samples) -> None:
        self._space, self._known, self._samples = space, known, samples
        places, self._hazards = (
            np.zeros((3, len(samples.counts)), np.int64),
            np.ones((2, len(samples.counts))),
        )
        unseen = samples.unseen[:, 0] + np.zeros(len(samples.counts))
        counts = (np.ascontiguousarray(c) for c in (samples.failing, samples.leaving))
        _find_quantiles(*counts, unseen, places, self._hazards)

        def at(times: np.ndarray, k: int) -> np.ndarray:
            if len(samples.counts) == 1:
                return times[:, places[k, 0]]
            return times[np.arange(len(times)), places[k]]

        logs = None if space.whole_line else samples.logs
        early, late = two = np.array(
            [at(samples.time if logs is None else logs, k) for k in (1, 2)]
        )
        if logs is None and not space.whole_line:
            early, late = logarithm(two)
        self._gap = late - early
        self.constants = np.empty((len(space.constants), len(samples)))
        centre, spread, first, last = self.constants[:4]
        centre[:] = early + 0.5 * self._gap
        first[:], last[:] = samples.time_of(lambda times: np.array([at(times, 0), times[:, -1]]))
        spread[:] = last - first
        if not spread.all():
            spread[:] = np.where(spread > 0, spread, np.abs(first) + (first == 0))
        if (
            not space.whole_line and space.model.populations[0].family.law.lower.low < 0
        ):  # times may be negative
            centre[:] = np.log(spread)
        if any(not end.lower for end in space.ends.values()):
            last[:] = _last_alive(samples, np.where(first > 0, 0.0, first - spread))
        for row, name in zip(self.constants[space.known_rows], space.known, strict=True):
            row[:] = known[name]
        self.own = None  # (rows, guesses, p): the starts that the model's structure gives
        if isinstance(space, MixtureCoordinates):
            self.own = mixture_guesses(space, known, samples, self.constants, _plain_start)
        elif isinstance(space, StructuredCoordinates):
            self.own = structured_start(space, known, samples, self.constants, Starts)

    def take(self, rows: np.ndarray) -> "Starts":
        part, shared = copy(self), self._hazards.shape[1] == 1
        part._samples, part.constants = self._samples.take(rows), self.constants[:, rows]
        part._gap, part._hazards = self._gap[rows], self._hazards[:, [0] if shared else rows]
        if self.own is not None and len(self.own) > 1:
            part.own = self.own[rows]
        return part

    def candidates(self, levels: tuple[float, ...] = NEAR, solved: int | None = None) -> np.ndarray:
        """(rows or 1, candidates, p). One level serves for a variable `solved` in closed form."""
        space = self._space
        found = (
            self._through_two_points(levels)
            if space.location
            else grid(len(space.free), levels)[None]
        )
        if solved is not None and not space.location and (found[0, :, solved] == 0).any():
            found = found[:, found[0, :, solved] == 0]
        if self.own is not None:
            found = np.hstack([self.own, np.nan_to_num(self.own[:, :1]) + found])
        return self.with_stated(found)

    def far_and_wide(self) -> np.ndarray:
        wide, plain = self.candidates(WIDE), grid(len(self._space.free), NEAR)
        if not self._space.absolute or self._space.whole_line:
            return np.hstack([wide, np.broadcast_to(plain, (len(wide), *plain.shape))])
        # No variable follows the data's unit, yet any parameter may be near a time or a rate.
        sized = self.constants[0, :, None, None] * grid(len(self._space.free), ORDINARY)[1:]
        parts = (wide, plain, sized)
        return np.hstack([np.broadcast_to(a, (len(sized), *a.shape[-2:])) for a in parts])

    def with_stated(self, starts: np.ndarray) -> np.ndarray:
        """These candidates, and the same again with the family's own `start` values put in."""
        model = self._space.model
        if not (model.is_family and model.family.start.keys() & set(self._space.free)):
            return starts
        starts = np.broadcast_to(starts, (len(self._samples), *starts.shape[1:]))
        return np.concatenate([self._stated(starts), starts], axis=1)

    def peaks(self, objective: SeparatedSum, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """For a shift, a stretch and one shape: the best peaks of the shape's profile, or NaN;
        and the samples for which the scan failed at a point that matters, or ended high."""
        space = self._space
        assert space.location
        moved = [space.free.index(name) for name in (space.location.name, space.scale)]
        domain = space.domains[space.free[shape := 3 - sum(moved)]]
        path = self._through_two_points(_along(domain))
        # A compound's profile can climb out of any valley, towards an end of its range.
        depth = np.inf if space.model.family.law.compound else _SCAN.depth
        path, heights, settled = scan(objective, rows, path, shape, depth)
        around = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
        rise = heights - np.maximum(around[:, :-2], around[:, 2:])
        tied = heights > heights.max(axis=1, keepdims=True) - _SCAN.tie
        rise[tied & (np.abs(_along(domain)) < _SCAN.ordinary)] = 0.0
        slack, top = np.full(heights.shape, _SCAN.slack), heights.max(axis=1, keepdims=True)
        slack[:, [0, -1]] += _SCAN.end_slack * (rise[:, [0, -1]] > _SCAN.rising)
        is_peak = (rise >= (-_SCAN.level if domain == REAL else 0.0)) & (heights > top - slack)
        left, counts = np.where(is_peak, heights, -np.inf), is_peak.sum(axis=1)
        each = np.flatnonzero(counts)
        peaks = np.full((len(path), _SCAN.peaks, 3), np.nan)
        for k in range(_SCAN.peaks):
            best = left[each].argmax(axis=1)
            peaks[each, k], left[each, best] = path[each, best], -np.inf
            each = each[counts[each] > k + 1]
        high = np.maximum(around[:, :-2], around[:, 2:]) > top - _SCAN.valley
        doubtful = (high & ~settled).any(axis=1)
        if not space.model.family.law.compound:  # whose scan reaches the ends of its range
            doubtful |= (heights[:, [0, -1]] > top - _SCAN.slack).any(axis=1)
        return peaks, doubtful

    def _through_two_points(self, levels: tuple[float, ...]) -> np.ndarray:
        """For each candidate shape, the shift and stretch that match the two starts."""
        space = self._space
        assert space.location
        candidates, table = _standard_quantiles(
            space, tuple(self._known[name] for name in space.known), levels
        )
        position = (np.log(self._hazards) - _LOG_HAZARDS[0]) * _PER_LOG_HAZARD
        position = np.clip(position, 0, len(_LOG_HAZARDS) - 1.001)
        below, share = position.astype(int), position % 1
        # The rows run along the last axis, since NumPy is slow along a short one.
        early, late = (
            table.take(k, axis=1) * (1 - part) + table.take(k + 1, axis=1) * part
            for k, part in zip(below, share, strict=True)
        )
        starts = np.empty((*candidates.shape, len(self._samples)))
        starts[:] = candidates[..., None]
        shift, unit = -0.5 * (early + late), self.constants[1] if space.whole_line else 1.0
        if space.scale:
            stretch = self._gap / ((late - early) * unit)
            stretch[~(stretch > 0)] = 1.0
            np.log(stretch, out=starts[:, space.free.index(space.scale)])
        starts[:, space.free.index(space.location.name)] = shift if space.scale else shift / unit
        return starts.transpose(2, 0, 1)

    def _stated(self, starts: np.ndarray) -> np.ndarray:
        space, samples = self._space, self._samples
        rows, count, p = starts.shape
        constants = np.repeat(self.constants, count, axis=1)
        values = space.values(starts.reshape(-1, p).T, constants)
        times = np.where(samples.failing + samples.withdrawn > 0, samples.time, np.nan)
        summaries = [
            f(times, axis=1) for f in (np.nanmean, np.nanmedian, np.nanstd, np.nanmin, np.nanmax)
        ]
        stated = _stated_start(space.model.family).elementwise(np.array(summaries))
        values |= {
            name: np.repeat(value, count)
            for name, value in zip(space.model.family.start, stated, strict=True)
        }
        point = space.point(np.array([values[name] for name in space.free]), constants)
        return point.T.reshape(rows, count, p)


def _plain_start(
    space: Coordinates, known: dict[str, float], samples: Samples
) -> dict[str, np.ndarray]:
    """The parameters at the start whose shapes are all at level 0."""
    if not space.free:
        return {}
    starts = Starts(space, known, samples)
    point = np.broadcast_to(starts.candidates((0.0,))[:, 0], (len(samples), len(space.free)))
    return space.values(point.T, starts.constants)


def _last_alive(samples: Samples, otherwise: np.ndarray) -> np.ndarray:
    """The last time that some unit is known to have reached."""
    reached = samples.count(*(k for k in Kind if k not in (Kind.LEFT, Kind.INTERVAL))) > 0
    times = np.where(reached, samples.time, -np.inf)
    if LOWER in samples.columns:
        within = samples.count(Kind.INTERVAL) > 0
        times = np.maximum(times, np.where(within, samples.columns[LOWER], -np.inf))
    return np.where((last := times.max(axis=1)) > -np.inf, last, otherwise)


@cache
def grid(size: int, levels: tuple[float, ...]) -> np.ndarray:
    """(candidates, size): every combination of `levels`, or an even spread of fewer.

    That is Richtmyer's sequence, k sqrt(prime) mod 1, squared so that it crowds towards 0.
    """
    if len(levels) ** size <= _MOST_CANDIDATES:
        return np.array(list(product(levels, repeat=size))).reshape(len(levels) ** size, size)
    steps = np.sqrt([k for k in range(2, 80) if all(k % j for j in range(2, k))])[:size]
    spread = 2 * ((0.5 + np.arange(_MOST_CANDIDATES)[:, None] * steps) % 1) - 1
    return max(levels) * spread * np.abs(spread)


@lru_cache(256)
def _standard_quantiles(
    space: Coordinates, known: tuple[float, ...], levels: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Candidates without shift or stretch, and their (log) quantiles at _LOG_HAZARDS."""
    assert space.location
    shapes = [
        j for j, name in enumerate(space.free) if name not in (space.location.name, space.scale)
    ]
    candidates = np.zeros((len(grid(len(shapes), levels)), len(space.free)))
    candidates[:, shapes] = grid(len(shapes), levels)
    constants = np.tile(np.array([0.0, 1.0, 0.0, 1.0, *known])[:, None], len(candidates))
    params = space.model.family.matrix(space.values(candidates.T, constants))
    x = space.model.family.time_at(params, np.tile(np.exp(_LOG_HAZARDS), (len(params), 1)))
    return candidates, x if space.whole_line else np.log(x)


@cache
def _stated_start(family: Family) -> Map:
    summaries = {name: symbol(name) for name in START_NAMES}
    return Map(
        [parse(str(text), summaries) for text in family.start.values()],
        [],
        list(summaries.values()),
    )
