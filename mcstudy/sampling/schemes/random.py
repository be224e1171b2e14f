"""Random censoring: each unit has a censoring time C, independent of its lifetime X.

min(X, C) is seen, and which it was. Lawless (2003), Statistical Models and Methods for Lifetime
Data, 2nd edition, section 2.2.
"""

from dataclasses import dataclass, field

import numpy as np

from mcstudy.families.family import Family
from mcstudy.families.integrals import nodes
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme, never_failing
from mcstudy.sampling.tabulated import sampler

_NEGLIGIBLE_HAZARD = 40  # exp(-40) is lost beside 1


def exponential_quadrature(fine: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and log weights for the mean of a bounded function of a standard exponential."""
    hazard, log_weight = nodes(fine)
    near = hazard < _NEGLIGIBLE_HAZARD
    return hazard[near], log_weight[near]


def earlier_of(lifetimes: np.ndarray, censoring_times: np.ndarray) -> Samples:
    """The samples that pairs of times (rows, n) give."""
    time = np.minimum(lifetimes, censoring_times)
    # The flag rides in the last bit, because sorting values is far quicker than sorting pairs.
    bits = time.view(np.int64)
    bits &= ~1
    bits |= censoring_times < lifetimes
    time.sort(axis=1)
    counts = np.empty((len(time), 2, time.shape[1]))
    np.bitwise_and(bits, 1, out=counts[:, 1], casting="unsafe")
    np.subtract(1, counts[:, 1], out=counts[:, 0])
    return Samples(time, counts)


@dataclass(eq=False)
class RandomCensoring(Scheme):
    units: int
    censor: Family
    values: dict[str, float] = field(default_factory=dict)  # of the censoring law

    waits_for_failures = False

    @property
    def width(self) -> int:
        return 3 * self.units

    @property
    def own_families(self) -> tuple[Family, ...]:
        return (self.censor,)

    def draw(self, law: LifetimeLaw, params: np.ndarray, streams: Streams) -> Samples:
        lifetimes = law.time_at(params, streams.exponential(self.units))
        return earlier_of(lifetimes, self.censoring_times(streams))

    def censoring_times(self, streams: Streams) -> np.ndarray:
        own = self.censor.matrix(self.values)
        return sampler(self.censor).time_at(own, streams.exponential(self.units, part=1))

    def censored_fraction(self, law: LifetimeLaw, params: np.ndarray) -> float:
        """P(C < X): the mean of the censoring law's cdf at X."""
        hazard, log_weight = exponential_quadrature()
        if cured := never_failing(law, params):  # integrate over the others, to keep it smooth
            hazard = -np.log1p((1 - cured) * np.expm1(-hazard))
        lifetimes = law.time_at(params, hazard[None])
        log_cdf = self.censor.curves(self.censor.matrix(self.values), lifetimes)[0, 0]
        return cured + (1 - cured) * float(np.exp(log_cdf + log_weight).sum())
