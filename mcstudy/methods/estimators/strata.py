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
from mcstudy.sampling.resampling import LEAST_AT_A_LEVEL, ResampledUnits
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.stratified import Stratified


def require_strata(setting: Setting) -> None:
    model, scheme = setting.model, setting.scheme
    if isinstance(model, StructuredModel) and len(model.populations) > len(model.arms):
        raise InputError(
            "it fits one cause at a time, so the causes cannot be masked or share a parameter: "
            "use mle or bayes"
        )
    if isinstance(scheme, Stratified) and not all(group.alike for group in scheme.groups):
        raise InputError(
            "it ranks units of one law, and here each has covariates of its own: use mle or bayes"
        )
    if isinstance(model, StructuredModel) and isinstance(scheme, ResampledUnits):
        for own in (marginal(model, scheme.data, s, "") for s in scheme.data.strata):
            sizes = np.bincount(_levels(model, own), own.counts[0].sum(axis=0))
            if len(sizes) > 1 and sizes.min() < LEAST_AT_A_LEVEL:
                raise InputError(
                    "it ranks the units at each level of the covariates, and a level has fewer "
                    f"than {LEAST_AT_A_LEVEL}: use mle or bayes"
                )


def is_complete(setting: Setting, arms: set[int] | None = None) -> bool:
    """Whether every unit fails and is timed, in these arms or in all."""
    scheme = setting.scheme
    if isinstance(scheme, Stratified):
        own = (group for group in scheme.groups if arms is None or group.arm in arms)
        return all(scheme.scheme_of(group).complete for group in own)
    if isinstance(scheme, ResampledUnits) and (data := scheme.data).strata:
        other = data.counts[0].sum(axis=0) - data.failures[0]
        return not any(
            other[s.start : s.stop].any() for s in data.strata if arms is None or s.arm in arms
        )
    return scheme.complete


def _levels(model: Model, samples: Samples) -> np.ndarray:
    """For each column, the number of its combination of covariates. In real data one stratum may
    hold several; they are the same in every resample."""
    columns = [samples.columns[e.data][0] for e in model.covariates if e.data in samples.columns]
    values = np.nan_to_num(np.reshape(columns, (len(columns), samples.time.shape[1])))
    if (values == values[:, :1]).all():
        return np.zeros(values.shape[1], int)
    return np.unique(values, axis=1, return_inverse=True)[1].ravel()


def strata(model: Model, samples: Samples) -> list[tuple[int, Samples]]:
    """Each with the place of its population, and a column for each failure."""
    if not isinstance(model, StructuredModel):
        return [(0, samples.one_by_one())]
    found = []
    for stratum in samples.strata:
        own = marginal(model, samples, stratum, "")
        levels = _levels(model, own)
        parts = [own.select(levels == k) for k in np.unique(levels)] if levels.any() else [own]
        found += [(model.places[stratum.arm, ""], part.one_by_one()) for part in parts]
    return found


def distinct_failures(model: Model, samples: Samples) -> np.ndarray:
    if model.is_family:
        return samples.distinct_failures
    return np.asarray(sum(own.distinct_failures for _, own in strata(model, samples)))
