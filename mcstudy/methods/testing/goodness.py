"""Goodness-of-fit statistics for each sample of a block, as (rows,), and their p-values.

Kolmogorov's distance is taken from the Kaplan-Meier curve. W* and A* are those of Chen and
Balakrishnan (1995), A general purpose approximate goodness-of-fit test, Journal of Quality
Technology 27: with y the standardised normal scores of F(x) and v = Phi(y), ascending,

    W* = (1 + 0.5 / n) (sum (v_i - (i - 1/2) / n)^2 + 1 / (12 n)),
    A* = (1 + 0.75 / n + 2.25 / n^2) A^2(v), with A^2 Anderson and Darling's statistic.
"""

from typing import Any

import numpy as np

from mcstudy.methods.base import Estimator, Fit, Setting
from mcstudy.methods.intervals import bootstrap, percentiles
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.nonparametric import survival_steps
from mcstudy.sampling.samples import Samples

STATISTICS = ("ks", "w_star", "a_star")


def statistics(setting: Setting, values: dict[str, Any], samples: Samples) -> dict[str, np.ndarray]:
    """Those of STATISTICS that are valid: W* and A* need complete samples."""
    samples = samples.one_by_one()
    log_cdf, log_sf, _ = setting.family.curves(setting.family.matrix(values), samples.time)
    found = {"ks": kolmogorov_smirnov(np.exp(log_sf), samples)}
    return found | (chen_balakrishnan(log_cdf, log_sf) if setting.scheme.complete else {})


def kolmogorov_smirnov(survival: np.ndarray, samples: Samples) -> np.ndarray:
    """The largest gap from the Kaplan-Meier curve, up to the last recorded time."""
    before, after = survival_steps(samples)
    return np.maximum(np.abs(survival - before), np.abs(survival - after)).max(axis=1)


def chen_balakrishnan(log_cdf: np.ndarray, log_sf: np.ndarray) -> dict[str, np.ndarray]:
    """Cramer-von Mises and Anderson-Darling, on standardised normal scores (1995)."""
    from scipy.special import log_ndtr, ndtr, ndtri_exp

    n = log_cdf.shape[1]
    scores = np.where(log_cdf < log_sf, 1, -1) * ndtri_exp(np.minimum(log_cdf, log_sf))
    scores -= scores.mean(axis=1, keepdims=True)
    scores /= np.sqrt((scores**2).sum(axis=1, keepdims=True) / np.float64(n - 1))
    ranks = (np.arange(n) + 0.5) / n
    cramer = ((ndtr(scores) - ranks) ** 2).sum(axis=1) + 1 / (12 * n)
    anderson = -n - 2 * (ranks * log_ndtr(scores) + (1 - ranks) * log_ndtr(-scores)).sum(axis=1)
    return {"w_star": cramer * (1 + 0.5 / n), "a_star": anderson * (1 + 0.75 / n + 2.25 / n**2)}


def p_values(
    setting: Setting, estimator: Estimator, fit: Fit, samples: Samples, streams: Streams, count: int
) -> dict[str, np.ndarray]:
    """By the parametric bootstrap, with the parameters estimated again in each resample."""
    seen = statistics(setting, fit.values, samples)
    drawn = {name: np.full((len(samples), count), np.nan) for name in seen}
    for places, rows, again in bootstrap.resamples(setting, fit, streams, count):
        refitted = estimator(again, None if fit.point is None else fit.point[:, rows])
        values = bootstrap.with_runaways(refitted.values, refitted)
        for name, found in statistics(setting, values, again).items():
            drawn[name].flat[places] = fitted_exactly(found, again)
    return {name: percentiles.p_value(seen[name], drawn[name]) for name in seen}


def fitted_exactly(statistic: np.ndarray, samples: Samples) -> np.ndarray:
    """With no failure, the fit runs to the sample's own survival curve: the distance is 0."""
    return np.where(samples.failed == 0, 0, statistic)
