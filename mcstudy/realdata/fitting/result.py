"""The fit of one family."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mcstudy.errors import InputError
from mcstudy.realdata.fitting.distribution import Distribution
from mcstudy.realdata.fitting.inference import Inference
from mcstudy.realdata.fitting.region import Region
from mcstudy.realdata.fitting.structured.populations import Populations

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class FamilyFit:
    """A figure that does not exist is NaN, and `status` and `message` say why."""

    family: str
    method: str
    status: str
    message: str
    parametrisation: str
    level: float
    known: dict[str, float] = field(default_factory=dict)
    # By parameter, then by estimand.
    estimates: dict[str, float] = field(default_factory=dict)
    se: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    covariance: dict[str, dict[str, float]] = field(default_factory=dict)  # of the parameters
    loglik: float = math.nan
    aic: float = math.nan
    aicc: float = math.nan
    bic: float = math.nan
    ks: float = math.nan
    w_star: float = math.nan
    a_star: float = math.nan
    p_values: dict[str, float] = field(default_factory=dict)  # by statistic, or by hypothesis
    rank: int | None = None  # by AIC, among the fits that have a distribution
    distribution: Distribution | None = None
    region: Region | None = None
    rejected: dict[str, bool] = field(default_factory=dict)  # a point that the region tested
    by: dict[str, str] = field(default_factory=dict)  # the rows fitted: by column, their value
    _sample: dict[str, Any] = field(default_factory=dict, repr=False)  # a study's [[sample]]
    # By its name in the parameters, each group's and each cause's value in the file.
    groups: dict[str, str] = field(default_factory=dict)
    causes: dict[str, str] = field(default_factory=dict)
    _populations: Populations | None = field(default=None, repr=False)
    cvm: float = math.nan
    ad: float = math.nan
    _inference: Inference | None = field(default=None, repr=False, compare=False)

    @property
    def _has_law(self) -> bool:
        return bool(self.distribution or self._populations)

    def _asked(self) -> Inference:
        if not self._inference:
            raise InputError(f"{self.family} was not fitted ({self.status}): {self.message}")
        return self._inference

    def profile(self, parameter: str, other: str | None = None) -> "pd.DataFrame":
        """The log-likelihood, maximised over the rest, on a grid of one parameter or of two."""
        return self._asked().profile([parameter] if other is None else [parameter, other])

    def draws(self) -> "pd.DataFrame":
        """From the posterior: a row for each draw, and a column for each estimand."""
        import pandas as pd

        return pd.DataFrame(self._asked().draws())

    def at(self, name: str = "", /, **covariates: float) -> Distribution:
        """The distribution of a group, or of a cause on its own, at these covariates."""
        if self._populations:
            return self._populations.at(name, covariates)
        if not self.distribution:
            raise InputError(f"{self.family} has no fitted distribution: {self.message}")
        if name or covariates:
            raise InputError("the fit has no groups, causes or covariates: use its distribution")
        return self.distribution
