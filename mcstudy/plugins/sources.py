"""Plug-ins that make data: censoring schemes, and whole generators."""

from typing import Any

import numpy as np

from mcstudy.numerics.streams import Streams
from mcstudy.plugins import loops
from mcstudy.plugins.calling import Bound, Log
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import LifetimeLaw, Scheme


class PlugInScheme(Scheme):
    def __init__(self, bound: Bound, units: int) -> None:
        self.bound, self.units = bound, units

    def draw(
        self, law: LifetimeLaw, params: np.ndarray, streams: Streams, log: Log | None = None
    ) -> Samples:
        lifetimes = law.time_at(params, streams.exponential(self.units))
        return self.apply(lifetimes, streams, log or Log())

    def apply(self, lifetimes: np.ndarray, streams: Streams, log: Log) -> Samples:
        """To (rows, units) lifetimes. A sample in which the plug-in failed has no units."""
        time, failed = np.full(lifetimes.shape, np.inf), np.zeros(lifetimes.shape)
        own = streams.named("scheme")

        def censor(row: int) -> None:
            times, flags = self._checked(self.bound(lifetimes[row], streams=own, row=row))
            time[row, : len(times)], failed[row, : len(times)] = times, flags

        for row in self.bound.run_loop(
            loops.scheme_loop, len(time), lifetimes.copy(), time, failed
        ):
            log.call(row, self.bound, censor)
        return _in_order(time, failed)

    def _checked(self, found: Any) -> tuple[np.ndarray, np.ndarray]:
        pair = list(map(np.asarray, found)) if isinstance(found, tuple | list) else []
        if len(pair) != 2 or pair[0].ndim != 1 or pair[0].shape != pair[1].shape:
            raise ValueError("a scheme returns two arrays of one length: times, and failed")
        times, failed = (np.array(values, dtype=float) for values in pair)
        if not 0 < len(times) <= self.units:
            raise ValueError(f"the scheme returned {len(times)} times for {self.units} units")
        if not np.isfinite(times).all() or ((failed != 0) & (failed != 1)).any():
            raise ValueError("a scheme's times must be finite, and each of failed true or false")
        return times, failed


def _in_order(time: np.ndarray, failed: np.ndarray) -> Samples:
    """An infinite time marks a unit that was not recorded. At equal times, failures come first."""
    order = np.lexsort((failed == 0, time))
    time, failed = (np.take_along_axis(values, order, axis=1) for values in (time, failed))
    recorded = np.isfinite(time)
    last = np.max(time, axis=1, keepdims=True, where=recorded, initial=-np.inf)
    padding = np.where(recorded[:, :1], last, 1.0)
    return Samples(np.where(recorded, time, padding), np.stack([failed, recorded - failed], axis=1))


class Generator:
    def __init__(self, bound: Bound) -> None:
        self._bound = bound

    def draw(self, streams: Streams, log: Log) -> list[Any]:
        def generate(row: int) -> Any:
            return self._bound(streams=streams, row=row)

        return [log.call(row, self._bound, generate) for row in range(len(streams))]
