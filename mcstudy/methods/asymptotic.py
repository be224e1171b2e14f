"""The asymptotic variance of maximum likelihood, which is also the Cramér-Rao bound.

For an estimand g it is (grad g)' K^-1 (grad g), with K the expected information at the truth.
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 10 and appendix B.6.
"""

from collections.abc import Mapping

import numpy as np

from mcstudy.errors import InputError
from mcstudy.likelihood.information import Expectations, inverse_root, require_regular
from mcstudy.methods.base import Fit, Setting
from mcstudy.methods.intervals.wald import factor
from mcstudy.models.estimands import Estimand


def variances(
    estimand: Estimand, expectations: Expectations, values: Mapping[str, float], root: np.ndarray
) -> np.ndarray:
    """(rows,), for roots (p, p, rows) of K^-1; NaN where a root is."""
    free, rows = expectations.free, root.shape[-1]
    if not estimand.depends_on & set(free):
        return np.zeros(rows)
    if not (usable := np.flatnonzero(np.isfinite(root).all(axis=(0, 1)))).size:
        return np.full(rows, np.nan)
    # The gradient is the same for all, so one row gives its steps. It is the factor that the
    # estimand would have if the parameters were independent.
    errors = np.sqrt((root[:, :, usable[0]] ** 2).sum(axis=1))
    at = {name: np.array([value]) for name, value in values.items()}
    fit = Fit(at, np.zeros(1), dict(zip(free, np.diag(errors)[:, :, None], strict=True)))
    gradient = factor(estimand, fit, expectations.model.parameters)[:, 0] / errors
    return np.asarray((np.tensordot(gradient, root, 1) ** 2).sum(axis=0))


def expectations_of(setting: Setting) -> Expectations | None:
    """None if the bound does not hold: the fitted model is not the true one, or is not regular."""
    try:
        require_regular(setting.model, setting.free)
    except InputError:
        return None
    if not setting.well_specified:
        return None
    return Expectations(setting.model, setting.scheme, setting.free)


def bounds(setting: Setting) -> dict[str, tuple[float, float]]:
    """By estimand, the bound and its error, which is 0 unless the information is simulated."""
    if not (expectations := expectations_of(setting)):
        return {}
    assert setting.truth
    values, found = setting.truth.values, {}
    with np.errstate(all="ignore"):
        root = inverse_root(with_jackknife(expectations.checked_information(values).matrix))
        for estimand in setting.estimands:
            if not estimand.pointwise and estimand.depends_on <= setting.model.parameters.keys():
                found[estimand.name] = value_and_error(
                    variances(estimand, expectations, values, root)
                )
    return {name: both for name, both in found.items() if 0 < both[0] < np.inf}


def with_jackknife(batches: np.ndarray) -> np.ndarray:
    """Along the last axis: the mean of the batches, then the means with each left out."""
    if (count := batches.shape[-1]) == 1:
        return batches
    total = batches.sum(axis=-1, keepdims=True)
    return np.concatenate([total / count, (total - batches) / (count - 1)], axis=-1)


def value_and_error(values: np.ndarray) -> tuple[float, float]:
    """Of a function of the means that `with_jackknife` gives."""
    error = np.sqrt((len(values) - 2) * values[1:].var()) if len(values) > 1 else 0.0
    return float(values[0]), float(error)
