"""The scheme that real data appear to come from, for resampling them and for studies like them.

Under random censoring, lifetimes come from the fitted model and censoring times from the
Kaplan-Meier estimate of their own law: Davison and Hinkley (1997), Bootstrap Methods and their
Application, section 3.5.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.limits import SAMPLE_SIZE
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.nonparametric import product_limit
from mcstudy.sampling.removals import format_removals
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme
from mcstudy.sampling.schemes.hybrid import Hybrid
from mcstudy.sampling.schemes.progressive import Progressive
from mcstudy.sampling.schemes.random import earlier_of
from mcstudy.sampling.stopping import StoppingRule


@dataclass(eq=False)
class ObservedCensoring(Scheme):
    """Censoring times are drawn from the Kaplan-Meier estimate of their law."""

    data: Samples

    def __post_init__(self) -> None:
        self.units = int(self.data.units[0])

    @property
    def width(self) -> int:
        return 3 * self.units

    def draw(self, family: LifetimeLaw, params: np.ndarray, streams: Streams) -> Samples:
        if self.units > SAMPLE_SIZE:
            raise InputError(f"samples of more than {SAMPLE_SIZE:,} units cannot be simulated")
        data = self.data
        cdf = 1 - product_limit(data.withdrawn[0], data.at_risk[0] - data.failures[0])
        picks = np.searchsorted(cdf, streams.uniform(self.units, part=1))
        lifetimes = family.time_at(params, streams.exponential(self.units))
        return earlier_of(lifetimes, np.r_[data.time[0], np.inf][picks])


def observed_scheme(data: Samples, progressive: bool = False) -> tuple[Scheme, dict[str, Any]]:
    """The scheme of one sample, and the [[sample]] entry that is nearest to it."""
    time, failures, withdrawn = data.time[0], data.failures[0], data.withdrawn[0]
    n, m = int(data.units[0]), int(data.failed[0])
    stops, seen = time[withdrawn > 0], time[failures > 0]
    if 0 < m <= SAMPLE_SIZE and (
        (stops == seen[-1]).all() or (progressive and np.isin(stops, seen).all())
    ):
        removals = np.zeros(m)
        np.add.at(
            removals, np.cumsum(failures).astype(int)[withdrawn > 0] - 1, withdrawn[withdrawn > 0]
        )
        if m == n:
            return Progressive(removals), {"n": n}
        if not removals[:-1].any():
            return Progressive(removals), {"n": n, "censoring": "type2", "failures": m}
        return Progressive(removals), {
            "censoring": "progressive",
            "removals": format_removals(removals),
        }
    if n <= SAMPLE_SIZE and (stops == time[-1]).all():
        return Hybrid(n, StoppingRule.at_time(float(time[-1]))), {
            "n": n,
            "censoring": "type1",
            "time": float(time[-1]),
        }
    return ObservedCensoring(data), {"n": n, "censoring": "random", "censored": 1 - m / n}


def inspection_design(lower: np.ndarray, upper: np.ndarray, units: np.ndarray) -> dict[str, Any]:
    """The [[sample]] entry for units that were all inspected at the same times; else empty."""
    lower, failed = np.maximum(lower, 0), upper < np.inf
    times = np.unique(np.r_[0, lower, upper[failed]])
    passed = np.searchsorted(times, lower)
    # A few units' own intervals may miss each other by chance.
    if (
        len(times) > units.sum()
        or (np.searchsorted(times, upper[failed]) != passed[failed] + 1).any()
    ):
        return {}
    removals = np.bincount(passed[~failed], units[~failed], len(times))[1:-1].astype(int)
    design = {"n": int(units.sum()), "censoring": "interval", "times": times[1:].tolist()}
    return design | ({"removals": removals.tolist()} if removals.any() else {})
