"""One replicate's sample, as a plug-in method is given it."""

from typing import NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_attribute

from mcstudy.sampling.samples import Samples


class Sample(NamedTuple):
    """Ascending times, and the units that failed or were withdrawn at each."""

    times: np.ndarray
    failures: np.ndarray
    withdrawn: np.ndarray
    skipped: float  # units that failed unseen, before the first time

    @property
    def failure_times(self) -> np.ndarray:
        return np.repeat(self.times, self.failures.astype(np.int64))

    @property
    def censored_times(self) -> np.ndarray:
        return np.repeat(self.times, self.withdrawn.astype(np.int64))


def _offer_to_numba(name: str) -> None:
    @overload_attribute(types.NamedTuple, name)
    def typed(self):  # type: ignore[no-untyped-def]
        return vars(Sample)[name].fget if self.instance_class is Sample else None


_offer_to_numba("failure_times")
_offer_to_numba("censored_times")


def sample_at(samples: Samples, row: int) -> Sample:
    """A copy, without padding, so that a plug-in cannot change what other methods see."""
    counts = samples.counts[min(row, len(samples.counts) - 1)]
    used = counts[0] + counts[1] > 0
    return Sample(samples.time[row, used], counts[0, used], counts[1, used], counts[2:].sum())
