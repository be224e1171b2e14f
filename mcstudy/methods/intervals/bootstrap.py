"""The parametric bootstrap: samples from each fitted model, under the same scheme."""

from collections.abc import Iterator

import numpy as np

from mcstudy.methods.base import Estimator, Fit, Setting
from mcstudy.methods.intervals.wald import Limits, normal_limit
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples

RESAMPLES = 1000
_NUMBERS_AT_ONCE = 1 << 17


def resamples(
    setting: Setting, fit: Fit, streams: Streams, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray, Samples]]:
    """Runs of them: places in a flat (rows, count) array, their rows, and the samples."""
    params = np.broadcast_to(
        setting.model.matrix(fit.values), (len(streams), len(setting.model.parameters))
    )
    usable = np.flatnonzero(np.isfinite(params).all(axis=1))
    step = max(1, _NUMBERS_AT_ONCE // setting.scheme.width)
    for start in range(0, len(usable) * count, step):
        which, numbers = np.divmod(np.arange(start, min(start + step, len(usable) * count)), count)
        rows = usable[which]
        samples = setting.scheme.simulate(
            setting.model, params[rows], streams.resampled(rows, numbers)
        )
        yield rows * count + numbers, rows, samples


def refit(setting: Setting, estimator: Estimator, fit: Fit, streams: Streams, count: int) -> Fit:
    """The fits of `count` resamples of each sample, one sample after another."""
    size = len(streams) * count
    values = {name: np.full(size, np.nan) for name in setting.free}
    factors = {
        name: np.full((len(factor), size), np.nan) for name, factor in (fit.factors or {}).items()
    }
    for places, rows, samples in resamples(setting, fit, streams, count):
        again = estimator(samples, None if fit.point is None else fit.point[:, rows])
        for name in values:
            values[name][places] = again.values[name]
        for name, factor in (again.factors or {}).items():
            factors[name][:, places] = factor
    return Fit(setting.known | values, np.zeros(size, np.int8), factors)


def usable_counts(draws: np.ndarray) -> np.ndarray:
    """Along the last axis; NaN where under half the resamples gave a value."""
    usable = (~np.isnan(draws)).sum(axis=-1)
    return np.where(2 * usable >= draws.shape[-1], usable, np.nan)


def _quantiles(draws: np.ndarray, *shares: np.ndarray | float) -> list[np.ndarray]:
    """The order statistics of rank (B + 1) * share, interpolated, among the B that are numbers."""
    ordered, usable = np.sort(draws, axis=-1), usable_counts(draws)
    found = []
    for share in shares:
        rank = np.clip((usable + 1) * share - 1, 0, usable - 1)
        low, high = (
            np.take_along_axis(ordered, np.nan_to_num(end(rank)).astype(int)[..., None], -1)[..., 0]
            for end in (np.floor, np.ceil)
        )
        found.append(low + np.where(low == high, 0, high - low) * (rank % 1))
    return found


def percentile(draws: np.ndarray, level: float) -> Limits:
    lower, upper = _quantiles(draws, (1 - level) / 2, (1 + level) / 2)
    return lower, upper


def studentised(
    estimate: np.ndarray, se: np.ndarray, draws: np.ndarray, their_se: np.ndarray, level: float
) -> Limits:
    low, high = percentile((draws - estimate[..., None]) / their_se, level)
    return estimate - high * se, estimate - low * se


def bias_corrected(estimate: np.ndarray, draws: np.ndarray, level: float) -> Limits:
    """Efron's BC interval: percentiles shifted by the median bias."""
    from scipy.special import ndtr, ndtri

    usable = usable_counts(draws)
    below = (
        (draws < estimate[..., None]).sum(axis=-1) + (draws <= estimate[..., None]).sum(axis=-1)
    ) / 2
    shift = 2 * ndtri(np.clip(below, 0.5, usable - 0.5) / usable)
    lower, upper = _quantiles(
        draws, ndtr(shift - normal_limit(level)), ndtr(shift + normal_limit(level))
    )
    return lower, upper


def without_bias(estimate: np.ndarray, draws: np.ndarray) -> np.ndarray:
    return 2 * estimate - np.nansum(draws, axis=-1) / usable_counts(draws)
