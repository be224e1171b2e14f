"""The plug-ins of plug-in.toml."""

import numpy as np
from scipy import stats

import mcstudy


@mcstudy.method
def rank_regression(sample):
    """Least squares on the Weibull plot, with Johnson's adjusted ranks and Benard's medians."""
    n = len(sample.times)
    failed = sample.failures > 0
    if failed.sum() < 2:
        return None  # recorded as `undefined`
    at_risk = (n - np.arange(n))[failed]
    ranks = (n + 1) * (1 - np.cumprod(at_risk / (at_risk + 1)))
    height = np.log(-np.log1p(-(ranks - 0.3) / (n + 0.4)))
    line = stats.linregress(height, np.log(sample.times[failed]))
    return {"shape": 1 / line.slope, "scale": np.exp(line.intercept)}


@mcstudy.scheme
def staggered(lifetimes, rng, duration):
    """Units enter at uniform times during a study of fixed duration."""
    followed = rng.uniform(0, duration, len(lifetimes))
    return np.minimum(lifetimes, followed), lifetimes <= followed


@mcstudy.measure
def within_20_percent(estimate, truth):
    return abs(estimate / truth - 1) <= 0.2
