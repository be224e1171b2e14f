"""The greatest log-likelihood of a model, which tests and criteria compare."""

import numpy as np

from mcstudy.methods.base import Fit, Setting, Work, status_where
from mcstudy.methods.estimators.mle import maximised_log_likelihood, mle
from mcstudy.records import FIRST_FAILURE, Status


class SharedFit:
    """A maximum-likelihood fit that the methods of a cell share."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.estimator, self.name = setting, mle(setting), setting.stream_name("mle")

    def fit(self, work: Work) -> Fit:
        return work.once(self.name, lambda: self.estimator(work.samples))

    def supremum(self, work: Work) -> tuple[np.ndarray, np.ndarray]:
        """And a status: it is enough here that the likelihood approaches a limit."""
        fit = self.fit(work)
        value = maximised_log_likelihood(self.setting, fit, work.samples)
        failure = np.where(fit.status >= FIRST_FAILURE, fit.status, Status.UNDEFINED)
        return value, status_where(~np.isnan(value), Status.OK, failure)
