"""One group's or one cause's part of a sample, as a sample of a single population."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcstudy.models.specification import StructuredModel
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import RIGHT_CENSORED, Kind, Section, Sections, Stratum


def marginal_sections(model: StructuredModel, sections: Sections, arms: set[int]) -> Sections:
    places = {place for (arm, _), place in model.places.items() if arm in arms}
    own = (Section(section.kind) for section in sections if section.population in places)
    return tuple(dict.fromkeys([*RIGHT_CENSORED, *own]))


def marginal(
    model: StructuredModel, samples: Samples, stratum: Stratum, cause: str | None
) -> Samples:
    """The stratum's units. To a `cause`, a failure from another, or a masked one, is censored.
    With None, every failure counts.

    The times are a view, which a kernel needs `contiguous`.
    """
    part = slice(stratum.start, stratum.stop)
    sections = marginal_sections(model, samples.sections, {stratum.arm})
    own = model.places.get((stratum.arm, cause or ""), model.places[stratum.arm, ""])
    places = {place for (arm, _), place in model.places.items() if arm == stratum.arm}
    counts = np.zeros((len(samples.counts), len(sections), stratum.stop - stratum.start))
    for s, (kind, population) in enumerate(samples.sections):
        if population in places:
            seen = Kind.RIGHT if kind.fails and cause is not None and population != own else kind
            counts[:, sections.index(Section(seen))] += samples.counts[:, s, part]
    return Samples(
        None if samples.given_time is None else samples.time[:, part],
        counts,
        sections,
        {name: column[:, part] for name, column in samples.columns.items()},
        samples.log_time[:, part],
    )


def side_by_side(parts: list[Samples], sections: Sections | None = None) -> Samples:
    """The columns of these samples in turn. A column that a part lacks is filled with 1."""
    sections = sections or tuple(dict.fromkeys(s for part in parts for s in part.sections))
    if len(parts) == 1 and parts[0].sections == sections:
        return parts[0]
    widths = [part.width for part in parts]
    counts = np.zeros((max(len(part.counts) for part in parts), len(sections), sum(widths)))
    for part, stop, width in zip(parts, np.cumsum(widths), widths, strict=True):
        counts[:, list(map(sections.index, part.sections)), stop - width : stop] = part.counts
    columns = {}
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        each = [part.columns.get(name, np.ones((1, 1))) for part in parts]
        rows = max(map(len, each))
        shaped = (np.broadcast_to(c, (rows, w)) for c, w in zip(each, widths, strict=True))
        columns[name] = np.hstack(list(shaped))
    has_times = any(part.given_time is not None for part in parts)
    logs = [part.logs for part in parts if part.logs is not None]
    return Samples(
        np.hstack([part.time for part in parts]) if has_times else None,
        counts,
        sections,
        columns,
        np.hstack(logs) if len(logs) == len(parts) else None,
    )


def in_order(samples: Samples) -> Samples:
    """With each row's times ascending. At equal times failures come first, since the units that
    are withdrawn then were at risk with them; otherwise ties keep their order."""
    order = np.argsort(samples.time, axis=1, kind="stable")
    time = np.take_along_axis(samples.time, order, axis=1)
    if (tied := time[:, 1:] == time[:, :-1]).any():
        lasted = np.broadcast_to(samples.failing == 0, time.shape)
        later = np.take_along_axis(lasted, order, axis=1)
        rows = (tied & (later[:, :-1] > later[:, 1:])).any(axis=1)
        order[rows] = np.lexsort((lasted[rows], samples.time[rows]))
    if (order == np.arange(order.shape[1])).all() and len(samples.counts) > 1:
        return samples

    def moved(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, order, axis=1)

    columns: Mapping[str, np.ndarray] = {
        name: column if (column == column[:, :1]).all() else moved(column)
        for name, column in samples.columns.items()
    }
    return replace(
        samples,
        given_time=time,
        counts=np.take_along_axis(samples.counts, order[:, None], axis=2),
        columns=columns,
        logs=None if samples.logs is None else moved(samples.logs),
    )


def contiguous(samples: Samples) -> Samples:
    time = None if samples.given_time is None else np.ascontiguousarray(samples.time)
    return replace(samples, given_time=time, logs=np.ascontiguousarray(samples.log_time))


def pooled(parts: list[Samples]) -> Samples:
    return parts[0] if len(parts) == 1 else in_order(side_by_side(parts))
