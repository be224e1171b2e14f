"""Posterior summaries from draws. Each array of draws is (rows, draws)."""

from collections.abc import Callable, Hashable

import numpy as np

from mcstudy.losses import Loss
from mcstudy.methods.base import Work
from mcstudy.methods.bayes.decision import least_risk
from mcstudy.methods.bayes.posterior import Request, Summary, from_moments
from mcstudy.numerics.tails import tails

DRAWS = 5000
Limits = tuple[np.ndarray, np.ndarray]


def _log_mean_exp(terms: np.ndarray) -> np.ndarray:
    """It overwrites `terms`."""
    top = terms.max(axis=1, keepdims=True)
    terms -= top
    log = np.log(np.exp(terms, out=terms).mean(axis=1)) + top[:, 0]
    return np.where(np.isinf(top[:, 0]), top[:, 0], log)


def bayes_estimate(draws: np.ndarray, loss: Loss) -> np.ndarray:
    """Where the loss needs powers of the estimand, it is NaN if a draw is negative."""
    if loss.powers == (1, 0):
        return draws.mean(axis=1)
    if loss.powers:
        logs, none = np.log(draws), np.zeros(len(draws))
        return from_moments(
            loss.powers, *(_log_mean_exp(k * logs) if k else none for k in loss.powers)
        )
    if loss.kind == "linex":
        return _log_mean_exp(-loss.parameter * draws) / -loss.parameter
    median = np.median(draws, axis=1)
    if loss.kind == "absolute":
        return median
    sizes = np.full(len(draws), draws.shape[1])
    estimate, is_root = least_risk(loss, draws.ravel(), np.ones(draws.size), sizes, median)
    return np.where(is_root, estimate, np.nan)


def _left_out(count: int, level: float) -> int:
    return max(1, count - max(1, int(level * count + 1e-9)))


def equal_tailed(low: np.ndarray, high: np.ndarray, count: int, level: float) -> Limits:
    """From the `tails` of `count` draws: the order statistic of rank (count + 1) p."""
    k, share = divmod(max(0.0, (count + 1) * (1 - level) / 2 - 1), 1)
    lower, upper = (
        np.where(np.isinf(outer), outer, outer + share * (inner - outer))
        for outer, inner in (end.T[int(k) : int(k) + 2] for end in (low, high))
    )
    return lower, upper


def shortest(low: np.ndarray, high: np.ndarray, count: int, level: float) -> Limits:
    """The HPD interval of Chen and Shao (1999)."""
    size = _left_out(count, level)
    low, high = low[:, :size], high[:, size - 1 :: -1]
    start, rows = (high - low).argmin(axis=1), np.arange(len(low))
    return low[rows, start], high[rows, start]


def _spread(draws: np.ndarray) -> np.ndarray:
    gaps = draws - draws.mean(axis=1, keepdims=True)
    return np.sqrt(np.square(gaps, out=gaps).sum(axis=1) / (draws.shape[1] - 1))


def from_draws(
    work: Work, key: Hashable, make: Callable[[], np.ndarray], request: Request, known: Summary
) -> Summary:
    """`known`, completed. Methods that agree on `key` share the draws and what follows."""

    def draws() -> np.ndarray:
        return work.once(key, make)

    found = dict(known)
    if "estimate" not in found:
        found["estimate"] = bayes_estimate(draws(), request.loss)
    if request.se and "se" not in found:
        found["se"] = work.once((key, "se"), lambda: _spread(draws()))
    if request.interval != "none":
        count = draws().shape[1]
        size = _left_out(count, request.level) + 1
        ends = work.once((key, size), lambda: tails(draws(), size))
        interval = shortest if request.interval == "hpd" else equal_tailed
        found["lower"], found["upper"] = interval(*ends, count, request.level)
    return found
