"""The Weibull's posterior under 1/(shape scale) by dense quadrature, in plain NumPy and SciPy.

Given the shape k, scale^-k is gamma(r, T) for r failures, where T is the sum of every time to the
power k. So only the shape needs a grid, and the scale's posterior is a mixture over it.
"""

import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special

import mcstudy

LOG_SHAPES, TAILS = np.linspace(-2, 3, 20_001), (0.025, 0.975)


@mcstudy.method
def dense(sample):
    logs, shape, r = np.log(sample.times), np.exp(LOG_SHAPES), sample.failures.sum()
    log_total = special.logsumexp(
        shape[:, None] * logs, axis=1, b=sample.failures + sample.withdrawn
    )
    log = (r - 1) * LOG_SHAPES + shape * (sample.failures @ logs) - r * log_total
    kept = log > log.max() - 35
    assert not kept[0] and not kept[-1]
    shape, log_total, weight = shape[kept], log_total[kept], special.softmax(log[kept])

    def scale_moment(power: int) -> float:
        ratio = special.gammaln(r - power / shape) - special.gammaln(r)
        return weight @ np.exp(power * log_total / shape + ratio)

    def scale_excess(log_scale: float, tail: float) -> float:
        return weight @ special.gammaincc(r, np.exp(log_total - shape * log_scale)) - tail

    cdf = integrate.cumulative_simpson(weight, initial=0)
    scale_limits = [optimize.brentq(scale_excess, logs[0], logs[-1] + 5, (t,)) for t in TAILS]
    summaries = {
        "shape": (weight @ shape, weight @ shape**2, np.interp(TAILS, cdf, shape)),
        "scale": (scale_moment(1), scale_moment(2), np.exp(scale_limits)),
    }
    return {
        name: (mean, np.sqrt(square - mean**2), *limits)
        for name, (mean, square, limits) in summaries.items()
    }


def replicates(study: Mapping[str, Any], count: int) -> pd.DataFrame:
    """For the study's own samples."""
    with tempfile.TemporaryDirectory() as folder:
        study = {**study, "method": {"name": "dense"}}
        return mcstudy.run(study, folder, 1, replicates=count, quiet=True).replicates()
