"""The first n k-records: the values that the k-th largest takes in a sequence of lifetimes.

With E_j standard exponential, H(r_i) = (E_1 + ... + E_i) / k, and the likelihood is
S(r_n)^k times the product of the hazards f/S at the records. Lower records have F in place of S.
Arnold, Balakrishnan and Nagaraja (1998), Records, chapter 2; Dziubdziela and Kopociński (1976).
"""

import math
from dataclasses import dataclass

import numpy as np

from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme
from mcstudy.sampling.sections import UPPER_RECORDS, Kind, Section

# The last record is checked this many standard deviations beyond its mean: rarely passed.
_REACH = 4.0
# Of the mean gap between records, the share that rounding a record to a double may move it by.
_RESOLUTION = 0.01


def _other_tail(z: np.ndarray) -> np.ndarray:
    """-log(1 - exp(-z)), which turns -log F into -log S and back, with the digits of both."""
    with np.errstate(divide="ignore"):
        return -np.where(z < math.log(2), np.log(-np.expm1(-z)), np.log1p(-np.exp(-z)))


@dataclass(eq=False)
class Records(Scheme):
    """Upper k-records are the failures of k units that are repaired to their age at failure."""

    count: int
    k: int = 1
    lower: bool = False

    def __post_init__(self) -> None:
        self.units = self.k
        self.sections = UPPER_RECORDS
        if self.lower:
            self.sections = (*UPPER_RECORDS[:2], Section(Kind.LOWER_RECORD), Section(Kind.SMALLER))
        else:
            self.pivotal_failures = self.count

    @property
    def width(self) -> int:
        return self.count

    def draw(self, law: LifetimeLaw, params: np.ndarray, streams: Streams) -> Samples:
        depth = np.cumsum(streams.exponential(self.count), axis=1) / self.k
        counts = np.zeros((1, len(self.sections), self.count))
        # The last record is an exact time with k - 1 units beyond it. As f/S times S^k it would be
        # inf times 0 where it is the estimate of an end of the support.
        counts[0, 2, :-1], counts[0, 0, -1], counts[0, 3 if self.lower else 1, -1] = (
            1,
            1,
            self.k - 1,
        )
        if self.lower:
            depth, counts = _other_tail(depth[:, ::-1]), counts[:, :, ::-1].copy()
        time, logs = law.time_and_log_at(params, np.ascontiguousarray(depth))
        return Samples(time, counts, self.sections, logs=logs)

    def censored_fraction(self, law: LifetimeLaw, params: np.ndarray) -> float:
        return math.nan

    def fit_in_doubles(self, law: LifetimeLaw, params: np.ndarray) -> bool:
        """Whether records far in the tail can be told apart, and from the end of the support."""
        depth = np.array([[self.count + _REACH * math.sqrt(self.count)]]) / self.k
        turn = _other_tail if self.lower else np.asarray
        back = turn(law.cumulative_hazard(params, law.time_at(params, turn(depth))))
        return bool(abs(back - depth)[0, 0] * self.k < _RESOLUTION)
