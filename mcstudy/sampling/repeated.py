"""Many samples from the model at each of several parameter values, in runs of bounded size."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme

_NUMBERS_AT_ONCE = 1 << 17  # a megabyte of times, which stays in the processor's cache

Runs = Iterator[tuple[np.ndarray, np.ndarray, Samples]]


def simulated_runs(
    model: Model,
    scheme: Scheme,
    values: Mapping[str, Any],
    streams: Streams,
    count: int,
    size: int = 1,
) -> Runs:
    """Places in a flat (rows, count) array, their rows, and the samples. There is a row for each
    of the `streams`, and one whose values are not finite is passed over. A run may be `size`
    times the usual, for a caller with many steps that each hold few numbers."""
    params = np.broadcast_to(model.matrix(values), (len(streams), len(model.parameters)))
    usable = np.flatnonzero(np.isfinite(params).all(axis=1))
    step = max(1, size * _NUMBERS_AT_ONCE // scheme.width)
    for start in range(0, len(usable) * count, step):
        places = np.arange(start, min(start + step, len(usable) * count))
        which = places // count
        rows, numbers = usable[which], places - which * count
        samples = scheme.simulate(
            model, params.take(rows, axis=0), streams.resampled(rows, numbers)
        )
        yield rows * count + numbers, rows, samples
