"""What an estimand tends to in a fit that has no maximum, so that the bootstrap can count it.

Such a fit is described by a path of parameters along which its objective keeps improving:

- On a ridge, the path holds the search's largest variable at three sizes in a fixed ratio and
  maximises over the others. It closes with the point at which the search ended.
- With no failure at all, the path is the fit of the original data with every time ever later.

An estimand is followed on the scale that sends the ends of its range to infinity. If its steps
along the path do not shrink, it runs to that end. Otherwise it converges, to its last value.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcstudy.methods.base import Estimator, Fit, Setting
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.starts import Starts
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise import newton
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import LOWER

RATIO = 1.3  # of successive sizes: the first is then still at least a third of the way out
# Of successive steps. Like log(size), the slowest run that is met, it is 1; like 1 / size, the
# slowest convergence, it is 1 / RATIO. This lies between.
LEAST_STEP_RATIO = 0.88
LEAST_STEP = 1e-3  # relative; a smaller one is the error of a search on a level ridge
# Where only the end of a path is known, an estimand that has grown or shrunk by this factor has
# run away. No search gives up sooner.
RUNAWAY_FACTOR = 1e4
DELAYS = (1e2, 1e4, 1e8)  # the last leaves half the digits of times that are shifted


class Paths(NamedTuple):
    values: np.ndarray  # (free parameters, 4, fits): three points, then the end; NaN if unknown
    empty: np.ndarray  # (fits,): whether the sample had no failure


def ridge_paths(
    setting: Setting, estimator: Estimator, samples: Samples, fit: Fit, chosen: np.ndarray
) -> np.ndarray:
    """Paths.values for the `chosen` samples, whose `fit` ran away."""
    out = np.full((len(setting.free), 4, len(chosen)), np.nan)
    if fit.ended_at:
        out[:, 3] = [fit.ended_at[name][chosen] for name in setting.free]
    if not isinstance(estimator, Maximiser) or fit.point is None:
        return out
    samples, ended = samples.take(chosen), fit.point[:, chosen]
    space, sizes = estimator.space, np.abs(np.nan_to_num(ended))
    rows = estimator.rows(samples, Starts(space, estimator.known, samples))
    leading = sizes.argmax(axis=0)
    powers = np.floor(np.log(np.maximum(sizes.max(axis=0), 1)) / np.log(RATIO))
    for j, power in np.unique([leading, powers], axis=1).T:
        at, j = np.flatnonzero((leading == j) & (powers == power)), int(j)
        own, point, limits = rows.take(at), ended[:, at], space.limits.copy()
        for place in (2, 1, 0):
            limits[j] = RATIO ** (power + place - 2)
            # A straight ridge is met by shrinking every variable, a bent one by leaving them.
            starts = np.stack([point * (limits[j] / np.abs(point[j])), point])
            starts[1, j] = starts[0, j]
            starts = np.ascontiguousarray(starts.transpose(2, 0, 1))
            point = newton.maximise(estimator.plan(1), own, starts, limits).point
            values = space.values(point, own.constants[: len(space.constants)])
            held = np.isclose(np.abs(point[j]), limits[j])
            out[:, place, at] = np.where(held, [values[name] for name in setting.free], np.nan)
    return out


def delayed_paths(setting: Setting, estimator: Estimator, originals: Samples) -> np.ndarray:
    """Paths.values for resamples of `originals` that have no failure."""
    signed = any(one.family.law.lower.high < 0 for one in setting.model.populations)
    size = np.abs(originals.time).max(axis=1, keepdims=True)
    points = []
    for delay in DELAYS:
        factor, shift = (1.0, delay * size) if signed else (delay, 0.0)
        columns = {
            name: column * factor + shift if name == LOWER else column
            for name, column in originals.columns.items()
        }
        later = replace(
            originals, given_time=originals.time * factor + shift, columns=columns, logs=None
        )
        values = estimator(later).values
        points.append([values[name] for name in setting.free])
    return np.stack([*points, points[-1]], axis=1)


def ends(estimand: Estimand) -> tuple[float, float]:
    """Of its range, as far as its formula shows."""
    return estimand.expression.low, estimand.expression.high


def limit_along(
    setting: Setting, estimand: Estimand, paths: Paths, original: np.ndarray
) -> np.ndarray:
    """(fits,), NaN where it has none. `original` is its estimate from the data."""
    low, high = ends(estimand)
    bounded = np.isfinite([low, high]).any()

    def on_line(value: np.ndarray) -> np.ndarray:
        if not bounded:
            return value
        above = np.log(value - low) if np.isfinite(low) else 0
        return np.asarray(above - (np.log(high - value) if np.isfinite(high) else 0))

    free = dict(zip(setting.free, paths.values, strict=True))
    values = np.clip(estimand(setting.known | free), low, high)
    for name in estimand.depends_on & free.keys() if not estimand.parameter else ():
        domain = setting.model.parameters[name]  # a formula fails once a parameter overflows
        values = np.where((domain.low < free[name]) & (free[name] < domain.high), values, np.nan)
    for place in (2, 1, 0):
        values[3] = np.where(np.isnan(values[3]), values[place], values[3])
    line, start = on_line(values), on_line(original)
    least = LEAST_STEP * (1 if bounded else np.abs(line[2]))
    earlier, later, whole = line[1] - line[0], line[2] - line[1], line[3] - start
    runs = (np.abs(later) > least) & (later / earlier > LEAST_STEP_RATIO)
    far = np.abs(whole) > (np.log(RUNAWAY_FACTOR) if bounded else RUNAWAY_FACTOR * np.abs(start))
    far &= np.isnan(earlier + later)
    limit = np.select(
        [runs, far], [np.where(later > 0, high, low), np.where(whole > 0, high, low)], values[3]
    )
    # With no failure, what a delay leaves alone (a shape, say) could be anything.
    open_ = paths.empty & (len(setting.free) > 1) & (np.abs(whole) <= least)
    return np.where(open_, np.nan, limit)
