"""Whether an estimator's errors may have no finite variance, or no finite mean.

If P(|error| > x) falls as x^-a, moments exist only below the order a. Hill's (1975) estimate of
1 / a is the mean of log(y_i / y_k) over the k largest of K values y. Here k = 2 sqrt(K), and y is
|error| plus the mean absolute error: a tail counts from the estimator's own origin, which lies
about that far behind the truth, and without the shift a merely skewed estimator looks heavy.

The thresholds lie well below 1/2 and 1, since a missed warning is worse than a needless one.
tests/analysis/test_tails.py measures both rates on estimators whose moments are known.
"""

import math
from enum import IntEnum

import numpy as np

from mcstudy.measures import slots


class Tail(IntEnum):
    LIGHT = 0
    NO_VARIANCE = 1
    NO_MEAN = 2


_HILL_NO_VARIANCE, _HILL_NO_MEAN = 0.36, 0.62
# The largest error over the mean absolute error, in units of sqrt(K). With a = 2 it is near 1.
_WORTH_A_LOOK = 0.35  # below it no replicates are read again
_ALONE_NO_VARIANCE = 0.55  # where only running sums were kept, it must decide alone
_ALONE_NO_MEAN = 2.0
_ORDINARY = 6.5  # however few the replicates: it is 5.2 sigma for a normal estimator


def _largest(rows: np.ndarray, limit: float) -> np.ndarray:
    count, mean = rows[:, slots.ABSOLUTE : slots.ABSOLUTE + 2].T
    with np.errstate(all="ignore"):
        ratio = np.sqrt(rows[:, slots.LARGEST]) / mean
    return (count > 0) & (ratio > np.maximum(limit * np.sqrt(count), _ORDINARY))


def suspects(rows: np.ndarray) -> list[int]:
    """The rows of a tally whose replicates should be looked at."""
    return np.flatnonzero(_largest(rows, _WORTH_A_LOOK)).tolist()


class Largest:
    """The largest errors of a target, given its row of the tally and then its errors in blocks."""

    def __init__(self, row: np.ndarray) -> None:
        count, self._mean = row[slots.ABSOLUTE : slots.ABSOLUTE + 2]
        self._kept, self._top = int(2 * math.sqrt(count)) + 1, np.empty(0)

    def add(self, errors: np.ndarray) -> None:
        top = np.concatenate([self._top, np.abs(errors[~np.isnan(errors)])])
        self._top = np.partition(top, -self._kept)[-self._kept :] if len(top) > self._kept else top

    def hill(self) -> float:
        logs = np.log(np.sort(self._top) + self._mean)
        return float(np.mean(logs[1:] - logs[0]))


def judge(rows: np.ndarray, hills: np.ndarray) -> np.ndarray:
    """A Tail for each row of a tally. `hills` is NaN where no replicates were looked at."""
    heavy = np.where(np.isnan(hills), _largest(rows, _ALONE_NO_VARIANCE), hills > _HILL_NO_VARIANCE)
    heavier = (hills > _HILL_NO_MEAN) | _largest(rows, _ALONE_NO_MEAN)
    return np.select([heavier, heavy], [Tail.NO_MEAN, Tail.NO_VARIANCE], Tail.LIGHT)
