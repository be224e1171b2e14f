"""For objectives that rank failures: with several groups, the sum of that of each stratum.

A stratum is the units of one group at one stress. They have one law, so their ranks mean what they
do in a sample of one population.
"""

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.base import Setting
from mcstudy.models.model import Model
from mcstudy.models.specification import StructuredModel
from mcstudy.sampling.marginal import marginal
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.stratified import Stratified

_UNLIKE = "it ranks units of one law, and here each has covariates of its own: use mle or bayes"


def require_strata(setting: Setting) -> None:
    model, scheme = setting.model, setting.scheme
    if isinstance(model, StructuredModel) and len(model.populations) > len(model.arms):
        raise InputError(
            "it cannot tell apart causes that are masked or share a parameter: use mle or bayes"
        )
    if isinstance(scheme, Stratified) and not all(group.alike for group in scheme.groups):
        raise InputError(_UNLIKE)


def is_complete(setting: Setting) -> bool:
    scheme = setting.scheme
    if isinstance(scheme, Stratified):
        return all(scheme.scheme_of(group).complete for group in scheme.groups)
    return scheme.complete


def strata(model: Model, samples: Samples) -> list[tuple[int, Samples]]:
    """Each with the place of its population, and a column for each failure."""
    if not isinstance(model, StructuredModel):
        return [(0, samples.one_by_one())]
    found = []
    for stratum in samples.strata:
        own = marginal(model, samples, stratum, "")
        columns = (own.columns[e.data] for e in model.covariates if e.data in own.columns)
        if any((np.diff(column, axis=1) != 0).any() for column in map(np.nan_to_num, columns)):
            raise InputError(_UNLIKE)
        found.append((model.places[stratum.arm, ""], own.one_by_one()))
    return found


def distinct_failures(model: Model, samples: Samples) -> np.ndarray:
    if model.is_family:
        return samples.distinct_failures
    return np.asarray(sum(own.distinct_failures for _, own in strata(model, samples)))
