"""Progressive Type-II censoring, of which complete, Type-II and first-failure samples are cases.

With g_j units at risk before the j-th failure and E_j standard exponential,
H(x_i) = sum over j <= i of E_j / g_j, so nothing is sorted.
Balakrishnan and Aggarwala (2000), Progressive Censoring, chapters 2 and 3.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme
from mcstudy.sampling.sections import DOUBLY_CENSORED, RIGHT_CENSORED


@dataclass(eq=False)
class Progressive(Scheme):
    removals: np.ndarray  # at each failure
    skipped: int = 0  # the first failures, which a doubly censored sample does not time
    group_size: int = 1  # under first-failure censoring: the units that leave together

    def __post_init__(self) -> None:
        self.units = int(self.removals.sum()) + len(self.removals)
        self.sections = DOUBLY_CENSORED if self.skipped else RIGHT_CENSORED
        self.pivotal_failures = None if self.skipped else len(self.removals)

    @property
    def width(self) -> int:
        return len(self.removals)

    @cached_property
    def _plan(self) -> tuple[np.ndarray, np.ndarray]:
        seen = self.removals[self.skipped :]
        counts = np.zeros((1, len(self.sections), len(seen)))
        counts[0, 0], counts[0, 1], counts[0, 2:, 0] = 1, seen, self.skipped
        return 1 / np.cumsum(self.removals[::-1] + 1.0)[::-1], counts

    def draw(self, law: LifetimeLaw, params: np.ndarray, streams: Streams) -> Samples:
        mean_gap, counts = self._plan
        # The draws replace the hazards, since another array would push a block out of the cache.
        room = streams.room(2 * len(mean_gap))
        hazard = streams.arrivals(mean_gap, room)
        seen = hazard[:, self.skipped :].copy() if self.skipped else hazard
        time, logs = law.time_and_log_at(params, seen, room)
        return Samples(time, counts, self.sections, logs=logs)

    def censored_fraction(self, law: LifetimeLaw, params: np.ndarray) -> float:
        return 1 - (len(self.removals) - self.skipped) / self.units
