"""What a formula's parameters do, found from its exact derivatives at two arbitrary points.

Let t be log x (x itself on the whole line). Knowing which parameters shift and stretch t gives
starting values in any unit of time, and fits that are equivariant. Parameters cannot be told
apart when the Jacobian of the quantiles has a null space (Rothenberg 1971, Econometrica 39).
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from mcstudy.families.domains import POSITIVE, REAL, Domain
from mcstudy.families.family import Family
from mcstudy.symbolic.calculus import cuts

_HAZARDS = np.tile(np.geomspace(0.003, 9, 24), (2, 1))
_ACROSS = np.arange(-36, 36, 0.05)  # where change points are looked for
_MOST_CHANGES = 20  # of one condition
_WITHIN_PIECE = np.array([0.13, 0.31, 0.52, 0.74, 0.91])
_EXACT = 1e-7  # a relation that holds this closely at every point is exact, but for rounding
_SINGULAR = 1e-12  # a singular value this small, beside the largest, is 0
_MOVES = 1e-5  # a parameter with a smaller part in a null direction has none


@dataclass(frozen=True)
class LocationParameter:
    """When t shifts by a, this parameter gains a * rate, or is multiplied by e to that."""

    name: str
    additive: bool
    rate: float
    exponent: str = ""  # another parameter, to the power `sign`, that multiplies the rate
    sign: int = 1


def typical_params(family: Family) -> np.ndarray:
    """Two rows of unremarkable values, with no relation between them."""
    domains = list(enumerate(family.parameters.values()))
    params = np.array(
        [[d.typical((0.618034 * j + offset) % 1) for j, d in domains] for offset in (0.21, 0.64)]
    )
    return params / [len(family.shares) if n in family.shares else 1 for n in family.parameters]


def times_across(family: Family, params: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Ascending times that span the support of one row of `params`, as t spans the line."""
    lower, upper = family.support(params)[:, 0]
    if np.isfinite(lower):
        return lower + ((upper - lower) / (1 + np.exp(-t)) if upper < np.inf else np.exp(t))
    return upper - np.exp(-t) if upper < np.inf else np.sinh(t)


def change_points(family: Family, params: np.ndarray) -> np.ndarray:
    """The times, ascending, at which a formula in pieces changes, for one row of `params`."""
    if not (tests := cuts(family.law.log_pdf, family.law.x)):
        return np.empty(0)
    program, x = family.program(*tests), times_across(family, params, _ACROSS)
    found = []
    for k, signs in enumerate(program(params, x[None, None])[:, 0] < 0):
        for at in np.flatnonzero(np.diff(signs))[:_MOST_CHANGES]:
            near = np.linspace(x[at], x[at + 1], 1024)
            found.append(near[np.argmax(np.diff(program(params, near[None, None])[k, 0] < 0))])
    return np.unique(found)


def _times(family: Family, params: np.ndarray) -> np.ndarray:
    """(2, points): quantiles, and some times in every piece, however unlikely that piece is."""
    rows = []
    quantiles = family.time_at(params, family.among_failures(params, _HAZARDS))
    for own, x in zip(params[:, None], quantiles, strict=True):
        if len(changes := change_points(family, own)):
            lower, upper = family.support(own)[:, 0]
            reach = np.abs(changes).max() + np.ptp(changes)
            ends = np.r_[max(lower, changes[0] - reach), changes, min(upper, changes[-1] + reach)]
            x = np.r_[x, (ends[:-1, None] + np.diff(ends)[:, None] * _WITHIN_PIECE).ravel()]
        rows.append(x)
    return np.array([np.resize(x, max(map(len, rows))) for x in rows])


def on_whole_line(family: Family) -> bool:
    return family.law.lower.high == -np.inf


def _probe(family: Family, params: np.ndarray, logs: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Quantiles t, of shape (2, points), and their derivatives, (2, points, parameters)."""
    with np.errstate(all="ignore"):
        x = _times(family, params)
        slopes = np.moveaxis(family.sensitivities(params, x) / (x if logs else 1), 0, -1)
        t = np.log(x) if logs else x
    return (t, slopes) if np.isfinite(t).all() and np.isfinite(slopes).all() else None


def _rates(slopes: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """The speeds of these parameters that move t at the `wanted` speed, if any do."""
    rates = np.array([np.linalg.lstsq(a, b)[0] for a, b in zip(slopes, wanted, strict=True)])
    return rates if np.abs((slopes * rates[:, None]).sum(axis=2) - wanted).max() < _EXACT else None


def _constant(pair: np.ndarray) -> float | None:
    return round(float(pair[0]), 7) if abs(pair[0] - pair[1]) < _EXACT < abs(pair[0]) else None


def _location_parameter(
    name: str, domain: Domain, speed: np.ndarray, values: dict[str, np.ndarray], others: list[str]
) -> LocationParameter | None:
    if domain == REAL and (rate := _constant(speed)):
        return LocationParameter(name, True, rate)
    if domain not in (POSITIVE, REAL):
        return None
    if rate := _constant(speed / values[name]):
        return LocationParameter(name, False, rate)
    for other in others:
        for sign in (1, -1):
            if rate := _constant(speed / values[name] / values[other] ** sign):
                return LocationParameter(name, False, rate, other, sign)
    return None


@cache
def location_parameters(family: Family, among: tuple[str, ...]) -> tuple[LocationParameter, ...]:
    """The fewest of these parameters that together shift t; none if they cannot."""
    params, names = typical_params(family), list(family.parameters)
    probe = _probe(family, params, not on_whole_line(family))
    values = dict(zip(names, params.T, strict=True))
    for size in range(1, min(len(among), 4) + 1) if probe else ():
        for chosen in combinations(among, size):
            assert probe
            rates = _rates(probe[1][:, :, [names.index(n) for n in chosen]], np.ones_like(probe[0]))
            if rates is not None:
                others = [name for name in names if name not in chosen]
                found = [
                    _location_parameter(name, family.parameters[name], speed, values, others)
                    for name, speed in zip(chosen, rates.T, strict=True)
                ]
                if all(found):
                    return tuple(filter(None, found))
    return ()


@cache
def scale_parameter(
    family: Family, location: LocationParameter, among: tuple[str, ...]
) -> tuple[str, float] | None:
    """The parameter, and its power of b, that turns t into b t while `location` is at rest."""
    params, names = typical_params(family), list(family.parameters)
    params[:, names.index(location.name)] = 0.0 if location.additive else 1.0
    probe = _probe(family, params, not on_whole_line(family))
    for name in among:
        j = names.index(name)
        if probe and name != location.name and family.parameters[name] == POSITIVE:
            rates = _rates(probe[1][:, :, [j]], probe[0])
            if rates is not None and (power := _constant(rates[:, 0] / params[:, j])):
                return name, power
    return None


@cache
def confounded(family: Family, free: tuple[str, ...]) -> tuple[str, ...]:
    """The parameters that can change together without changing the distribution."""
    names = list(family.parameters)
    probe = _probe(family, typical_params(family), logs=False)
    if probe is None or not free:
        return ()
    slopes = probe[1][:, :, [names.index(name) for name in free]]
    slopes = slopes / (np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-300)
    _, sizes, directions = np.linalg.svd(slopes)
    null = sizes < _SINGULAR * sizes[:, :1]
    moving = ((np.abs(directions) > _MOVES) & null[:, :, None]).any(axis=1).all(axis=0)
    return tuple(name for name, moves in zip(free, moving, strict=True) if moves)


@cache
def hazard_power(family: Family, name: str) -> bool:
    """Whether the cumulative hazard is a power of this parameter times a function of x."""
    params, j = typical_params(family), list(family.parameters).index(name)
    if family.parameters[name] != POSITIVE:
        return False
    x, logs = _times(family, params), []
    hazards = family.cumulative_hazard(params, x)
    for factor in (1.5, 2.25):
        moved = params.copy()
        moved[:, j] *= factor
        with np.errstate(all="ignore"):
            logs.append(np.log(family.cumulative_hazard(moved, x) / hazards))
    return bool(np.abs(np.hstack([logs[0], logs[1] / 2]) - logs[0][:, :1]).max() < _EXACT / 10)
