"""Plotting positions: estimates of the cdf at each failure that assume no family.

With r_j units at risk at failure j, the k-th moment of S at failure i is prod r_j / (r_j + k) over
j <= i. That is exact under progressive Type-II censoring (Balakrishnan and Aggarwala 2000,
Progressive Censoring, chapter 2), and its mean gives the adjusted ranks of Johnson (1964), The
Statistical Treatment of Fatigue Experiments. Arrays are (rows or 1, width), one failure a column.
"""

import numpy as np

from mcstudy.sampling.nonparametric import product_limit, survival_steps
from mcstudy.sampling.samples import Samples

# The a of (i - a) / (n + 1 - 2a). The first is Benard's approximation to the median rank.
OFFSETS = {"median": 0.3, "mean": 0.0, "hazen": 0.5, "blom": 0.375, "gringorten": 0.44}
POSITIONS = (*OFFSETS, "exact-median", "kaplan-meier")
_UNWEIGHED = 1e-9  # before the first failure: below any real position, and with a finite quantile


def _survival_moment(samples: Samples, order: int) -> np.ndarray:
    at_risk, unseen = samples.at_risk, samples.unseen
    seen = at_risk[:, :1]
    before = np.prod([(seen + k) / (seen + unseen + k) for k in range(1, order + 1)], axis=0)
    return before * product_limit(order * (samples.failures > 0), at_risk + order)


def mean_ranks(samples: Samples) -> np.ndarray:
    """The expected cdf at each failure: i / (n + 1) in a complete sample."""
    return 1 - _survival_moment(samples, 1)


def rank_variances(samples: Samples) -> np.ndarray:
    """The variance of the cdf at each failure."""
    return _survival_moment(samples, 2) - _survival_moment(samples, 1) ** 2


def mid_ranks(samples: Samples) -> np.ndarray:
    """The middle of each Kaplan-Meier step: (i - 1/2) / n in a complete sample."""
    before, after = survival_steps(samples)
    return 1 - (before + after) / 2


def plotting_positions(samples: Samples, kind: str) -> np.ndarray:
    """`kind` is one of POSITIONS."""
    n = samples.units[: len(samples.counts), None]
    rank = (n + 1) * mean_ranks(samples)
    if kind == "kaplan-meier":
        found = mid_ranks(samples)
    elif kind == "exact-median":
        from scipy.special import betaincinv

        found = betaincinv(rank, n + 1 - rank, 0.5)
    else:
        found = (rank - OFFSETS[kind]) / (n + 1 - 2 * OFFSETS[kind])
    # A column with no failure repeats the position before it, which keeps a row in order.
    return np.maximum.accumulate(np.where(samples.failures > 0, found, _UNWEIGHED), axis=1)
