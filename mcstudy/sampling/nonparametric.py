"""What lifetimes say with no family assumed."""

from dataclasses import dataclass

import numpy as np

from mcstudy.sampling.samples import Samples


def product_limit(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """prod over j <= i of (1 - events_j / at_risk_j), along the last axis.

    Kaplan and Meier (1958), Nonparametric estimation from incomplete observations, JASA 53.
    """
    return np.cumprod(1 - events / np.maximum(at_risk, 1), axis=-1)


def survival_steps(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The Kaplan-Meier curve just before and just after each time, as (rows or 1, width)."""
    at_risk = samples.at_risk
    seen = np.maximum(at_risk[:, :1], 1)
    start = seen / (seen + samples.unseen)
    after = start * product_limit(samples.failures, at_risk)
    return np.hstack([start, after[:, :-1]]), after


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


def kaplan_meier(sample: Samples) -> KaplanMeier:
    """Of one sample, with tied times taken together."""
    time, first = np.unique(sample.time[0], return_index=True)
    failures, withdrawn = (
        np.add.reduceat(c[0], first) for c in (sample.failures, sample.withdrawn)
    )
    at_risk = sample.at_risk[0, first]
    return KaplanMeier(time, failures, withdrawn, at_risk, product_limit(failures, at_risk))
