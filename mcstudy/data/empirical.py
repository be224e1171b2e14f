"""What lifetimes say with no family assumed."""

from dataclasses import dataclass

import numpy as np

from mcstudy.data.lifetimes import Lifetimes


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """At each distinct time of the data."""

    time: np.ndarray
    failures: np.ndarray
    withdrawn: np.ndarray
    at_risk: np.ndarray  # just before it
    survival: np.ndarray  # just after it

    @property
    def before(self) -> np.ndarray:
        return np.r_[1.0, self.survival[:-1]]

    def total_time_on_test(self) -> tuple[np.ndarray, np.ndarray]:
        """The cdf and the area under the curve at each failure, as shares of their last values.

        For a complete sample these are i/n and the scaled total time on test.
        """
        failed = self.failures > 0
        area = np.cumsum(self.before * np.diff(self.time, prepend=0))[failed]
        cdf = 1 - self.survival[failed]
        return cdf / cdf[-1], area / area[-1]

    def failure_rates(self, edges: np.ndarray) -> np.ndarray:
        """Failures per unit of time at risk, between edges that lie within the data's range."""
        exposure = np.cumsum(self.at_risk * np.diff(self.time, prepend=0))
        until = np.interp(edges, np.r_[0, self.time], np.r_[0, exposure])
        return np.histogram(self.time, edges, weights=self.failures)[0] / np.diff(until)


def kaplan_meier(data: Lifetimes) -> KaplanMeier:
    time, first = np.unique(data.time, return_index=True)
    failures, withdrawn = (np.add.reduceat(c, first) for c in (data.failures, data.withdrawn))
    at_risk = np.cumsum((failures + withdrawn)[::-1])[::-1]
    return KaplanMeier(time, failures, withdrawn, at_risk, np.cumprod(1 - failures / at_risk))
