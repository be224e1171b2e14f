"""Quenouille's jackknife: the bias of t is (n - 1) (the mean of t without each unit - t).

Efron and Tibshirani (1993), An Introduction to the Bootstrap, section 10.5. It takes the n units,
failed and censored alike, to be independent and of one law, so that what is left is a sample of the
same scheme. That is not so where one unit's failure decides when others are withdrawn.

With several groups or levels of stress, the bias is the sum of that term for each, with its own n.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.base import Estimator, Fit, Setting
from mcstudy.models.estimands import Estimand
from mcstudy.sampling.at_risk import type1_time
from mcstudy.sampling.marginal import side_by_side
from mcstudy.sampling.observed import ObservedCensoring
from mcstudy.sampling.resampling import ResampledUnits
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.inspection import ProgressiveTypeI
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.schemes.stratified import Stratified
from mcstudy.sampling.sections import RIGHT_CENSORED, Stratum

MOST_UNITS = 10_000  # the work grows as their square, and the bias is long negligible
_NUMBERS_AT_ONCE = 1 << 17  # a megabyte of times


def _is_independent(scheme: Scheme) -> bool:
    if isinstance(scheme, Stratified):
        return all(
            _is_independent(scheme.scheme_of(group)) and not group.change_failures
            for group in scheme.groups
        )
    if isinstance(scheme, ProgressiveTypeI):
        return not (scheme.removals.any() or scheme.shares.any())
    return isinstance(scheme, ResampledUnits) or (
        scheme.sections == RIGHT_CENSORED
        and (
            scheme.complete
            or type1_time(scheme) is not None
            or isinstance(scheme, RandomCensoring | ObservedCensoring)
        )
    )


def _strata(scheme: Scheme) -> list[tuple[int, bool]]:
    """The units of each, and whether all of them fail."""
    if isinstance(scheme, Stratified):
        return [(group.units, scheme.scheme_of(group).complete) for group in scheme.groups]
    return [(scheme.units, scheme.complete)]


def require_independent_units(setting: Setting) -> None:
    scheme = setting.scheme
    if not _is_independent(scheme):
        raise InputError(
            "jackknife leaves out one of n independent units, so it needs complete, type1 or "
            "random samples, or interval ones with no removals, and no steps at set failures: "
            "use bootstrap"
        )
    if scheme.units > MOST_UNITS or min(units for units, _ in _strata(scheme)) < 2:
        raise InputError(
            f"jackknife takes from 2 units in each group to {MOST_UNITS:,} in all: use bootstrap"
        )


def _without(samples: Samples, section: np.ndarray, column: np.ndarray) -> Samples:
    """Each sample less a unit. A column that this empties is closed up."""
    rows, width = samples.time.shape
    counts = np.broadcast_to(samples.counts, (rows, *samples.counts.shape[1:])).copy()
    counts[np.arange(rows), section, column] -= 1
    used = counts.any(axis=1)
    order = np.argsort(~used, axis=1, kind="stable")
    counts = np.take_along_axis(counts, order[:, None], axis=2)
    last = used.sum(axis=1, keepdims=True) - 1
    order = np.take_along_axis(order, np.minimum(np.arange(width), last), axis=1)

    def closed(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.broadcast_to(values, (rows, width)), order, axis=1)

    columns = {name: closed(values) for name, values in samples.columns.items()}
    return Samples(closed(samples.time), counts, samples.sections, columns)


def _parts(samples: Samples) -> list[Samples]:
    return [samples.select(slice(s.start, s.stop)) for s in samples.strata] or [samples]


def _joined(parts: list[Samples], strata: tuple[Stratum, ...]) -> Samples:
    """The parts as one block, with these strata if there are any."""
    stops = np.cumsum([part.time.shape[1] for part in parts]).tolist()
    arms = (stratum.arm for stratum in strata)
    return replace(side_by_side(parts), strata=tuple(map(Stratum, arms, [0, *stops], stops)))


def _deletions(
    scheme: Scheme, samples: Samples
) -> Iterator[tuple[np.ndarray, np.ndarray, Samples]]:
    """Runs of samples less one unit, each with its row and its weight: the number of units like
    that one, times 1 - 1/n for the n units of its stratum."""
    if isinstance(scheme, ResampledUnits):  # real data, in which a unit may have two records
        cells = np.zeros(len(scheme.sizes)) if scheme.cells is None else scheme.cells
        for group, size in enumerate(scheme.sizes):
            fewer = replace(scheme, sizes=scheme.sizes - (np.arange(len(scheme.sizes)) == group))
            units = scheme.sizes[cells == cells[group]].sum()
            left = [part.select(part.counts[0].any(axis=0)) for part in _parts(fewer.data)]
            if units > 1:
                weights = np.array([size * (1 - 1 / units)])
                yield np.zeros(1, int), weights, _joined(left, samples.strata)
        return
    if samples.sections == RIGHT_CENSORED and not samples.strata:
        samples = samples.one_by_one()
    parts = _parts(samples)
    step = max(1, _NUMBERS_AT_ONCE // samples.time.shape[1])
    for at, (part, (units, complete)) in enumerate(zip(parts, _strata(scheme), strict=True)):
        counts = np.broadcast_to(part.counts, (len(part), *part.counts.shape[1:]))
        places = np.array(np.nonzero(counts))
        for start in range(0, places.shape[1], step):
            rows, sections, columns = places[:, start : start + step]
            left = [other.take(rows) for other in parts]
            left[at] = _without(left[at], sections, columns)
            if complete:  # its estimators count the columns
                left[at] = left[at].select(slice(units - 1))
            weights = counts[rows, sections, columns] * (1 - 1 / units)
            yield rows, weights, _joined(left, samples.strata)


def bias(
    setting: Setting,
    estimator: Estimator,
    estimands: Sequence[Estimand],
    samples: Samples,
    fit: Fit,
) -> np.ndarray:
    """(estimands, rows); NaN where a fit without some unit fails."""
    whole = [estimand(fit.values) for estimand in estimands]
    out = np.zeros((len(estimands), len(samples)))
    for rows, weights, fewer in _deletions(setting.scheme, samples):
        values = estimator(fewer, None if fit.point is None else fit.point[:, rows]).values
        for total, estimand, estimate in zip(out, estimands, whole, strict=True):
            np.add.at(total, rows, weights * (estimand(values) - estimate[rows]))
    return out
