"""Late entry (left truncation): each unit joins the test alive, at a random age A.

Given A, its lifetime X has H(X) = H(A) + E, with E standard exponential, and the likelihood divides
by S(A). The unit is followed for a fixed or a random time from its entry, or until it fails.
Klein and Moeschberger (2003), Survival Analysis, 2nd edition, sections 3.4 and 3.5.
"""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mcstudy.families.family import Family
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme, by_unit
from mcstudy.sampling.schemes.pooled import PooledLaw
from mcstudy.sampling.schemes.random import exponential_quadrature
from mcstudy.sampling.sections import RIGHT_CENSORED, Kind, Section


@dataclass(eq=False)
class LateEntry(Scheme):
    units: int
    entry: Family
    entry_values: dict[str, float]
    time: float = math.inf  # for which each unit is followed,
    censor: Family | None = None  # or the law of that time
    values: dict[str, float] = field(default_factory=dict)  # of `censor`

    sections = (*RIGHT_CENSORED, Section(Kind.ENTRY))

    @property
    def waits_for_failures(self) -> bool:  # type: ignore[override]
        return self.time == math.inf and self.censor is None

    @property
    def width(self) -> int:
        return 8 * self.units

    @property
    def own_families(self) -> tuple[Family, ...]:
        return (self.entry, self.censor) if self.censor else (self.entry,)

    def _ages(self, law: LifetimeLaw, params: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """From exponential variates. Ages at which no unit is alive are left out of their law."""
        own = self.entry.matrix(self.entry_values)
        limit = self.entry.cumulative_hazard(own, law.support(params)[1][None]).T
        if np.isfinite(limit).any():
            truncated = -np.log1p(-np.expm1(-hazard) * np.expm1(-limit))
            hazard = np.where(np.isfinite(limit), truncated, hazard)
        ages = self.entry.time_at(own, hazard)
        ages[ages == 0] = sys.float_info.min  # an age that underflows must still have a log
        return ages

    def _follow_up(self, hazard: np.ndarray) -> np.ndarray:
        assert self.censor
        return self.censor.time_at(self.censor.matrix(self.values), hazard)

    def _units(
        self, law: LifetimeLaw, params: np.ndarray, streams: Streams
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their ages at entry, at failure, and when they would be censored. `params` may have a
        middle axis, for the units."""
        n, shape = self.units, (len(streams), self.units)
        params, laid_out = by_unit(params, shape)
        ages = self._ages(law, params, streams.exponential(n, part=2).reshape(laid_out))
        gained = streams.exponential(n).reshape(laid_out)
        lifetimes = law.time_at(params, law.cumulative_hazard(params, ages) + gained)
        ages, lifetimes = ages.reshape(shape), lifetimes.reshape(shape)
        ends = ages + (
            self._follow_up(streams.exponential(n, part=1)) if self.censor else self.time
        )
        return ages, lifetimes, ends

    def times_on_test(self, law: LifetimeLaw, params: np.ndarray, streams: Streams) -> np.ndarray:
        ages, lifetimes, ends = self._units(law, params, streams)
        return np.asarray(np.clip(lifetimes, ages, ends) - ages)

    def draw(
        self,
        law: LifetimeLaw,
        params: np.ndarray,
        streams: Streams,
        covariates: Mapping[str, np.ndarray] | None = None,
    ) -> Samples:
        """Each unit's `covariates` go with both its entry and its end."""
        ages, lifetimes, ends = self._units(law, params, streams)
        time = np.hstack([np.clip(lifetimes, ages, ends), ages])
        section = np.hstack([ends < lifetimes, np.full(ages.shape, 2)])
        order = np.argsort(time, axis=1, kind="stable")  # so that an entry follows an equal end
        counts = np.take_along_axis(section, order, axis=1)[:, None] == np.arange(3)[:, None]
        columns = {
            name: np.take_along_axis(np.broadcast_to(own, ages.shape), order % self.units, axis=1)
            for name, own in (covariates or {}).items()
        }
        time = np.take_along_axis(time, order, axis=1)
        return Samples(time, counts.astype(float), self.sections, columns)

    def censored_fraction(self, law: LifetimeLaw, params: np.ndarray) -> float:
        """The mean of S(A + C) / S(A) over the age A and the time C that a unit is followed."""
        if self.waits_for_failures:
            return 0.0
        if isinstance(law, PooledLaw):  # its shares are those at entry, not at age 0
            # A drawn covariate's rows are right to 0.1%, which a coarse rule matches.
            return sum(
                share / len(rows) * self._surviving(family, row[None], fine=len(rows) == 1)
                for family, rows, share in law.parts
                for row in rows
            )
        return self._surviving(law, params, fine=True)

    def _surviving(self, law: LifetimeLaw, params: np.ndarray, fine: bool) -> float:
        hazard, log_weight = exponential_quadrature(fine)
        ages, weight = self._ages(law, params, hazard[None]), np.exp(log_weight)
        spans = self._follow_up(hazard[None]).T if self.censor else np.array([[self.time]])
        gained = law.cumulative_hazard(params, ages + spans) - law.cumulative_hazard(params, ages)
        # A node that rounds to the end of the support gives inf - inf, and no survivor.
        surviving = np.nan_to_num(np.exp(-gained)) @ weight
        return float(surviving @ weight if self.censor else surviving[0])
