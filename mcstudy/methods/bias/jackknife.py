"""Quenouille's jackknife: the bias of t is (n - 1) (the mean of t without each unit - t).

Efron and Tibshirani (1993), An Introduction to the Bootstrap, section 10.5. It takes the n units,
failed and censored alike, to be independent and of one law, so that what is left is a sample of the
same scheme. That is not so where one unit's failure decides when others are withdrawn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.base import Estimator, Fit, Setting
from mcstudy.models.estimands import Estimand
from mcstudy.sampling.at_risk import type1_time
from mcstudy.sampling.observed import ObservedCensoring
from mcstudy.sampling.resampling import ResampledUnits
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.inspection import ProgressiveTypeI
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.sections import RIGHT_CENSORED

MOST_UNITS = 10_000  # the work grows as their square, and the bias is long negligible
_NUMBERS_AT_ONCE = 1 << 17  # a megabyte of times


def require_independent_units(setting: Setting) -> None:
    scheme = setting.scheme
    if isinstance(scheme, ProgressiveTypeI):
        independent = not (scheme.removals.any() or scheme.shares.any())
    else:
        independent = isinstance(scheme, ResampledUnits) or (
            scheme.sections == RIGHT_CENSORED
            and (
                scheme.complete
                or type1_time(scheme) is not None
                or isinstance(scheme, RandomCensoring | ObservedCensoring)
            )
        )
    if not (independent and setting.model.is_family):
        raise InputError(
            "jackknife leaves out one of n independent units of one population, so it needs "
            "complete, type1 or random samples, or interval ones with no removals: use bootstrap"
        )
    if not 2 <= scheme.units <= MOST_UNITS:
        raise InputError(f"jackknife takes from 2 to {MOST_UNITS:,} units: use bootstrap")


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


def _deletions(
    scheme: Scheme, samples: Samples
) -> Iterator[tuple[np.ndarray, np.ndarray, Samples]]:
    """Runs of samples less one unit, each with its row and the number of units like that one."""
    if isinstance(scheme, ResampledUnits):  # real data, in which a unit may have two records
        for group, size in enumerate(scheme.sizes):
            fewer = replace(scheme, sizes=scheme.sizes - (np.arange(len(scheme.sizes)) == group))
            yield np.zeros(1, int), np.array([size]), fewer.data
        return
    samples = samples.one_by_one() if samples.sections == RIGHT_CENSORED else samples
    counts = np.broadcast_to(samples.counts, (len(samples), *samples.counts.shape[1:]))
    places, step = np.array(np.nonzero(counts)), max(1, _NUMBERS_AT_ONCE // counts.shape[2])
    for start in range(0, places.shape[1], step):
        rows, sections, columns = places[:, start : start + step]
        left = _without(samples.take(rows), sections, columns)
        if scheme.complete:  # its estimators count the columns
            left = Samples(left.time[:, :-1].copy(), left.counts[:1, :, :-1].copy())
        yield rows, counts[rows, sections, columns], left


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
    for rows, alike, fewer in _deletions(setting.scheme, samples):
        values = estimator(fewer, None if fit.point is None else fit.point[:, rows]).values
        for total, estimand, estimate in zip(out, estimands, whole, strict=True):
            np.add.at(total, rows, alike * (estimand(values) - estimate[rows]))
    return out * (1 - 1 / setting.scheme.units)
