"""Estimators that bring the fitted cdf close to the sample's: spacings and minimum distances."""

from functools import cache

import numpy as np

from mcstudy.likelihood.coordinates import Coordinates, coordinates
from mcstudy.likelihood.objective import Objective, likelihood
from mcstudy.methods.base import Fit, Setting, status_where
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.records import Status
from mcstudy.sampling.nonparametric import product_limit, survival_steps
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import LOWER, RIGHT_CENSORED, Kind, Section
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import symbol

_TIED = 1e-6  # closer than this, relative to the data, a spacing is taken from the density
_POSITION = symbol("#position")  # a failure's plotting position
_SPACINGS = (*RIGHT_CENSORED, Section(Kind.LEFT), Section(Kind.INTERVAL))


def _survival(samples: Samples, offset: int) -> np.ndarray:
    """At each failure, the expected survival probability to the power `offset`."""
    at_risk, unseen = samples.at_risk, samples.unseen
    seen = at_risk[:, :1]
    before = np.prod([(seen + k) / (seen + unseen + k) for k in range(1, offset + 1)], axis=0)
    return before * product_limit(offset * (samples.failures > 0), at_risk + offset)


def mean_ranks(samples: Samples) -> np.ndarray:
    """The expected cdf at each failure: i / (n + 1) in a complete sample (Herd and Johnson)."""
    return 1 - _survival(samples, 1)


def mid_ranks(samples: Samples) -> np.ndarray:
    """The middle of each Kaplan-Meier step: (i - 1/2) / n in a complete sample."""
    before, after = survival_steps(samples)
    return 1 - (before + after) / 2


@cache
def _objective(space: Coordinates, kind: str) -> Objective:
    if kind == "mps":
        return likelihood(space, _SPACINGS)
    law = space.model.family.law if space.thresholds else space.model.family.law.guarded()
    if kind == "ad":
        term = 2 * (_POSITION * law.log_cdf + (1 - _POSITION) * law.log_sf)
    else:
        gap = fn.hold(fn.expm1(law.log_sf) + _POSITION)
        term = -gap * gap
    return Objective(space, [space.express(term)])


class Distance(Maximiser):
    """`kind` is "ls", "wls", "cvm" or "ad"."""

    has_se = False

    def __init__(self, setting: Setting, kind: str) -> None:
        space = coordinates(setting.model, setting.free)
        squares = kind not in ("mps", "ad")
        super().__init__(_objective(space, "ls" if squares else kind), setting.known, squares)
        self._kind, self.least_failures = kind, len(setting.free)

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        fit = super().__call__(samples.one_by_one(), near)
        # A curve through fewer points than it has parameters can be any of many.
        if self._kind != "mps" and (few := samples.distinct_failures < self.least_failures).any():
            fit.status = status_where(few, Status.UNDEFINED, fit.status)
            fit.values |= {
                name: np.where(few, np.nan, fit.values[name]) for name in self.space.free
            }
        return fit

    def weigh(self, samples: Samples) -> Samples:
        positions = (mean_ranks if self._kind in ("ls", "wls") else mid_ranks)(samples)
        weights = samples.failures
        if self._kind == "wls":
            variance = _survival(samples, 2) - (1 - positions) ** 2
            weights = np.where(weights > 0, 1 / variance, 0)
            weights *= samples.failures.sum(axis=1, keepdims=True) / (
                weights.sum(axis=1, keepdims=True) + 1e-300
            )
        counts, columns = np.ascontiguousarray(weights[:, None]), {_POSITION.data: positions}
        return Samples(samples.time, counts, RIGHT_CENSORED[:1], columns, samples.log_time)


class Spacings(Distance):
    """The product of the spacings between failures, times the survival of each withdrawn unit.

    A tied spacing is replaced by the density, as Cheng and Amin proposed.
    """

    has_se = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, "mps")

    def weigh(self, samples: Samples) -> Samples:
        time, failed = samples.time, samples.failures > 0
        rank = np.cumsum(failed, axis=1)
        previous = np.zeros(time.shape)
        previous[:, 1:] = samples.latest_failure[:, :-1]
        tied = time - previous <= _TIED * np.minimum(np.abs(time), time[:, -1:] - time[:, :1])
        counts = np.empty((len(time), len(_SPACINGS), time.shape[1]))
        counts[:, 0], counts[:, 3] = failed & (rank > 1) & tied, failed & (rank > 1) & ~tied
        counts[:, 1] = samples.withdrawn + (failed & (rank == rank[:, -1:]))
        counts[:, 2] = (failed & (rank == 1)) * (1 + samples.unseen)
        return Samples(time, counts, _SPACINGS, {LOWER: previous}, samples.log_time)
