"""How long simulated life tests last."""

import numpy as np

from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.late_entry import LateEntry
from mcstudy.sampling.sections import Kind

_NOT_ON_THE_CLOCK = {Kind.ENTRY, Kind.RECORD, Kind.LOWER_RECORD}


def has_duration(scheme: Scheme) -> bool:
    """Records come at unknown times. Groups with late entry keep only their units' ages."""
    kinds = {section.kind for section in scheme.sections}
    return isinstance(scheme, LateEntry) or not kinds & _NOT_ON_THE_CLOCK


def last_times(samples: Samples) -> np.ndarray:
    """When each test's last unit failed or was withdrawn."""
    return np.asarray(np.where(samples.counts.any(axis=1), samples.time, -np.inf).max(axis=1))


def durations(
    model: Model, scheme: Scheme, params: np.ndarray, samples: Samples, first: int
) -> np.ndarray:
    """Of the tests numbered from `first`; NaN if the scheme has none. A sample does not pair its
    entries with its exits, so with late entry they are those of as many other tests."""
    count = len(samples.time)
    if isinstance(scheme, LateEntry):
        streams = Streams.of("durations", first, first + count)
        return np.asarray(scheme.times_on_test(model.family, params, streams).max(axis=1))
    return last_times(samples) if has_duration(scheme) else np.full(count, np.nan)
