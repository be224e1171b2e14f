"""Balanced losses: the Bayes estimate for a posterior with the weight w moved to the MLE.

Jafari Jozani, Marchand and Parsian (2012), Bayesian and robust Bayesian analysis under a general
class of balanced loss functions, Statistical Papers 53.
"""

import math
from collections.abc import Sequence

import numpy as np

from mcstudy.losses import Loss
from mcstudy.methods.base import Setting, Work
from mcstudy.methods.estimators.mle import mle
from mcstudy.models.estimands import Estimand
from mcstudy.records import FIRST_FAILURE


class Balance:
    """It changes nothing unless the loss is balanced."""

    def __init__(self, setting: Setting, loss: Loss) -> None:
        self._loss, self._name = loss, setting.stream_name("mle")
        self._mle = mle(setting) if loss.balance else None

    def __call__(
        self, work: Work, estimands: Sequence[Estimand], status: np.ndarray, estimates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the status and the (estimands, rows) estimates under the plain loss."""
        if (estimator := self._mle) is None:
            return status, estimates
        fit, loss = work.once(self._name, lambda: estimator(work.samples)), self._loss
        targets = np.array([e(fit.values) + np.zeros(len(status)) for e in estimands])
        status = np.where(status >= FIRST_FAILURE, status, np.maximum(status, fit.status))
        w, logs = loss.balance, (math.log(loss.balance), math.log1p(-loss.balance))
        if loss.powers == (1, 0):
            return status, w * targets + (1 - w) * estimates
        if loss.powers:
            k = loss.powers[0]
            mixed = np.logaddexp(logs[0] + k * np.log(targets), logs[1] + k * np.log(estimates))
            return status, np.exp(mixed / k)
        a = loss.parameter
        gap = -a * (estimates - targets)
        far = np.logaddexp(logs[0], logs[1] + gap)
        return status, targets - np.where(gap < 1, np.log1p((1 - w) * np.expm1(gap)), far) / a
