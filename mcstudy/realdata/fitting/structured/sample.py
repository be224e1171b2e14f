"""Real lifetimes as the sample of a StructuredModel, with the scheme that resamples them."""

from dataclasses import replace

import numpy as np

from mcstudy.models.specification import Specification, StructuredModel, structured_model
from mcstudy.realdata.fitting.sample import within_support
from mcstudy.realdata.fitting.structured.layout import Layout, Units
from mcstudy.realdata.reading.data import NO_CAUSE
from mcstudy.sampling.marginal import side_by_side
from mcstudy.sampling.resampling import LEAST_AT_A_LEVEL, ResampledUnits
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.stratified import sections_of
from mcstudy.sampling.sections import Section, Stratum


def structured_sample(
    layout: Layout, specification: Specification
) -> tuple[StructuredModel, ResampledUnits]:
    """The scheme's `data` is the sample."""
    arms = [_supported(units, specification) for units in layout.arms]
    model = structured_model(specification, tuple(units.arm for units, _ in arms))
    parts, sizes, cells = [], list[np.ndarray](), list[np.ndarray]()
    for arm, (units, origin) in enumerate(arms):
        lower, upper, size, rows = units.data.bounds()
        first = sum(map(len, sizes)) + 1
        numbers = first + np.arange(len(size), dtype=float)
        plain = Samples.from_bounds(lower, upper, numbers, units.data.entry[rows], origin)
        row = rows[plain.counts[0].sum(axis=0).astype(int) - first]  # of each time
        parts.append(_in_model(model, arm, plain, units, row, list(layout.causes)))
        levels = units.conditions[1][rows]
        kept = np.bincount(levels, size).min() >= LEAST_AT_A_LEVEL
        cells.append(first + levels * kept)
        sizes.append(size)
    kinds = [(arm, section.kind) for arm, part in enumerate(parts) for section in part.sections]
    stops = np.cumsum([part.time.shape[1] for part in parts]).tolist()
    strata = tuple(map(Stratum, range(len(parts)), [0, *stops], stops))
    numbered = replace(side_by_side(parts, sections_of(model, kinds)), strata=strata)
    scheme = ResampledUnits(numbered, np.concatenate(sizes), np.concatenate(cells))
    if len(layout.causes) > 1:
        hidden = sum(units.data.failures[units.causes == NO_CAUSE].sum() for units, _ in arms)
        scheme.masked = float(hidden / max(1.0, layout.data.failures.sum()))
    return model, scheme


def _supported(units: Units, specification: Specification) -> tuple[Units, float]:
    """Without the units that left before any could fail; and that time."""
    families = dict.fromkeys(c.family for c in specification.of_group(units.group))
    kept, origins = zip(*(within_support(units.data, f, {}) for f in families), strict=True)
    rows = np.flatnonzero(np.logical_and.reduce(kept))
    return units.take(rows), min(origins)


def _in_model(
    model: StructuredModel,
    arm: int,
    plain: Samples,
    units: Units,
    row: np.ndarray,
    causes: list[str],
) -> Samples:
    """With each failure in the section of its cause, and with the covariates."""
    any_cause = model.places[arm, ""]
    places = np.array([*(model.places.get((arm, cause), any_cause) for cause in causes), any_cause])
    counts = {}
    for (kind, _), own in zip(plain.sections, plain.counts[0], strict=True):
        for place in dict.fromkeys(places.tolist()) if kind.fails else [any_cause]:
            of_cause = places[units.causes[row]] == place if kind.fails else 1
            counts[Section(kind, place)] = own * of_cause
    columns = {name: values[None, row] for name, values in units.covariates.items()}
    columns |= {name: np.full(plain.time.shape, at) for name, at in units.changes.items()}
    stacked = np.array([list(counts.values())])
    return Samples(plain.time, stacked, tuple(counts), {**plain.columns, **columns})
