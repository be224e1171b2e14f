"""Confidence limits and p-values from resampled estimates, which lie along the last axis.

Efron and Tibshirani (1993), An Introduction to the Bootstrap, chapters 12 to 14. The percentile p
of B values is the order statistic of rank (B + 1) p, interpolated: Davison and Hinkley (1997),
Bootstrap Methods and their Application, section 5.2.

A value may be infinite. A NaN is a resample whose value is unknown. It is counted below all the
others for a lower limit and above them for an upper one, so that it never shortens an interval.
"""

import numpy as np

from mcstudy.methods.intervals.wald import Limits, normal_limit


def _mostly_known(draws: np.ndarray) -> np.ndarray:
    return np.asarray(2 * np.isnan(draws).sum(axis=-1) <= draws.shape[-1])


def _percentile(
    ordered: np.ndarray, unknown_below: np.ndarray | int, share: np.ndarray
) -> np.ndarray:
    """`ordered` has its NaN last. So many of them count as -inf, and the rest as inf."""
    count = ordered.shape[-1]
    rank = np.clip((count + 1) * np.nan_to_num(share) - 1, 0, count - 1) - unknown_below

    def at(place: np.ndarray) -> np.ndarray:
        value = np.take_along_axis(ordered, np.maximum(place, 0).astype(int)[..., None], -1)[..., 0]
        return np.where(place < 0, -np.inf, np.where(np.isnan(value), np.inf, value))

    low, high = at(np.floor(rank)), at(np.ceil(rank))
    between = np.where(np.isinf(low), low, low + (high - low) * (rank % 1))
    return np.where(np.isnan(share), np.nan, between)


def percentile(draws: np.ndarray, level: float) -> Limits:
    """NaN where most are unknown."""
    ordered, tail = np.sort(draws, axis=-1), np.where(_mostly_known(draws), 1, np.nan)
    return (
        _percentile(ordered, np.isnan(draws).sum(axis=-1), tail * (1 - level) / 2),
        _percentile(ordered, 0, tail * (1 + level) / 2),
    )


def studentised(estimate: np.ndarray, se: np.ndarray, pivots: np.ndarray, level: float) -> Limits:
    """The bootstrap-t interval, from the `pivots` (t* - t) / se*."""
    low, high = percentile(pivots, level)
    return estimate - high * se, estimate - low * se


def bias_corrected(
    estimate: np.ndarray, draws: np.ndarray, level: float, acceleration: np.ndarray | float = 0.0
) -> Limits:
    """Efron's BCa interval, which with no acceleration a is his BC interval.

    The percentiles are Phi(z0 + w / (1 - a w)), where w = z0 -+ z and Phi(z0) is the share of
    draws below the estimate. The limits are the outer ones of those with every unknown draw low,
    and with every one high.
    """
    from scipy.special import ndtr, ndtri

    ordered, count, centre = np.sort(draws, axis=-1), draws.shape[-1], estimate[..., None]
    below = ((draws < centre).sum(axis=-1) + (draws <= centre).sum(axis=-1)) / 2
    below = np.where(_mostly_known(draws) & ~np.isnan(estimate), below, np.nan)

    def limit(z: float, unknown_below: np.ndarray | int) -> np.ndarray:
        bias = ndtri(np.clip(below + unknown_below, 0.5, count - 0.5) / count)
        # Past its pole the formula turns back, and the limit is the outermost draw.
        share = ndtr(bias + (bias + z) / np.maximum(1 - acceleration * (bias + z), 0))
        return _percentile(ordered, unknown_below, share)

    z, unknown = normal_limit(level), np.isnan(draws).sum(axis=-1)
    return np.minimum(limit(-z, unknown), limit(-z, 0)), np.maximum(limit(z, unknown), limit(z, 0))


def p_value(seen: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(1 + the draws at least as large) / (1 + B). An unknown draw counts as that large."""
    larger = (~(draws < seen[..., None])).sum(axis=-1)
    usable = _mostly_known(draws) & ~np.isnan(seen)
    return np.where(usable, (1 + larger) / (1 + draws.shape[-1]), np.nan)
