"""Plug-ins that make data: censoring schemes, and whole generators."""

from typing import Any

import numpy as np

from mcstudy.censoring.samples import Samples
from mcstudy.censoring.schemes import Scheme
from mcstudy.families.family import Family
from mcstudy.numerics.streams import Streams
from mcstudy.plugins.calling import FAILED, Log, Signature
from mcstudy.plugins.registry import PlugIn


class PlugInScheme(Scheme):
    def __init__(
        self, plug_in: PlugIn, signature: Signature, units: int, options: dict[str, Any]
    ) -> None:
        self._function, self._wants, self.units, self._options = (
            plug_in.function,
            signature.wants,
            units,
            options,
        )

    def draw(
        self, family: Family, params: np.ndarray, streams: Streams, log: Log | None = None
    ) -> Samples:
        """A sample in which the plug-in failed has no units."""
        lifetimes, log = family.time_at(params, streams.exponential(self.units)), log or Log()
        time, counts = np.ones(lifetimes.shape), np.zeros((len(streams), 2, self.units))
        own = streams.named("scheme")
        for row in range(len(streams)):
            random = {name: own.generator(row) for name in self._wants}
            if (found := log.call(row, self._censor, lifetimes[row], random)) is not FAILED:
                times, failed = found
                time[row], time[row, : len(times)] = times[-1], times
                counts[row, :, : len(times)] = failed, ~failed
        return Samples(time, counts)

    def _censor(
        self, lifetimes: np.ndarray, random: dict[str, Any]
    ) -> tuple[np.ndarray, np.ndarray]:
        times, failed = map(np.asarray, self._function(lifetimes, **self._options, **random))
        if times.ndim != 1 or times.shape != failed.shape or not 0 < len(times) <= self.units:
            raise ValueError(
                "a scheme returns two arrays, times and failed, with one value for each unit"
            )
        if not np.isfinite(times).all() or not np.isin(failed, (0, 1)).all():
            raise ValueError("a scheme's times must be finite, and each of failed true or false")
        order = np.lexsort((failed == 0, times))
        return times[order], failed[order].astype(bool)


class Generator:
    def __init__(self, plug_in: PlugIn, signature: Signature, options: dict[str, Any]) -> None:
        self._function, self._wants, self._options = plug_in.function, signature.wants, options

    def draw(self, streams: Streams, log: Log) -> list[Any]:
        return [log.call(row, self._one, streams, row) for row in range(len(streams))]

    def _one(self, streams: Streams, row: int) -> Any:
        return self._function(
            **self._options, **{name: streams.generator(row) for name in self._wants}
        )
