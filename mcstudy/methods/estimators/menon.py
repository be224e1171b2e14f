"""Weibull parameters from the moments of the log times, which have an extreme-value law.

    shape = pi / (sd(log x) sqrt 6)        scale = exp(mean(log x) + Euler's constant / shape)

Menon (1963), Technometrics 5, 175-182. Times are (rows, n), and the variance has divisor n - 1.
"""

import math

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.base import Estimator, Fit, Setting, blank_failed, status_where
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples


class Menon(Estimator):
    def __init__(self, setting: Setting) -> None:
        if setting.family.identity != "weibull" or setting.known or not setting.scheme.complete:
            raise InputError("it needs complete samples and the weibull family, with nothing known")

    def __call__(self, samples: Samples, near: np.ndarray | None = None) -> Fit:
        logs = samples.one_by_one().log_time
        centre = logs.mean(axis=1)
        variance = ((logs - centre[:, None]) ** 2).sum(axis=1) / (logs.shape[1] - 1.0)
        shape = math.pi / np.sqrt(6 * variance)
        status = status_where(~np.isfinite(shape) | (logs[:, 0] == logs[:, -1]), Status.UNDEFINED)
        shape, scale = blank_failed(
            np.array([shape, np.exp(centre + np.euler_gamma / shape)]), status
        )
        return Fit({"shape": shape, "scale": scale}, status)
