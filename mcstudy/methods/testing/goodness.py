"""Goodness-of-fit statistics for each sample of a block, as (rows,), and their p-values.

Kolmogorov's distance is taken from the Kaplan-Meier curve. W* and A* are those of Chen and
Balakrishnan (1995), A general purpose approximate goodness-of-fit test, Journal of Quality
Technology 27: with y the standardised normal scores of F(x) and v = Phi(y), ascending,

    W* = (1 + 0.5 / n) (sum (v_i - (i - 1/2) / n)^2 + 1 / (12 n)),
    A* = (1 + 0.75 / n + 2.25 / n^2) A^2(v), with A^2 Anderson and Darling's statistic.

With G the Kaplan-Meier distribution function and u = F(x), the statistics of Cramer-von Mises and
Anderson-Darling are n times the integrals of (G - u)^2 and (G - u)^2 / (u (1 - u)) over u, as far
as G is known. That gives the usual W^2 and A^2 for a complete sample, and under Type-I and Type-II
censoring those of Pettitt and Stephens (1976), Biometrika 63. For random censoring, see Koziol and
Green (1976), in the same volume.

With groups, causes or covariates, each unit's time becomes its fitted cumulative hazard: the
residual of Cox and Snell (1968), JRSS B 30. These are pooled, and tested as standard exponential.
"""

from functools import cache
from typing import Any

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.methods.base import Estimator, Fit, Setting
from mcstudy.methods.estimators.strata import is_complete
from mcstudy.methods.intervals import bootstrap, percentiles
from mcstudy.models.specification import StructuredModel
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.marginal import in_order, marginal, side_by_side
from mcstudy.sampling.nonparametric import survival_steps
from mcstudy.sampling.samples import Samples
from mcstudy.symbolic.expr import symbol

STATISTICS = ("ks", "w_star", "a_star")


def statistics(setting: Setting, values: dict[str, Any], samples: Samples) -> dict[str, np.ndarray]:
    """Those of STATISTICS that are valid: W* and A* need complete samples."""
    if isinstance(setting.model, StructuredModel):
        samples = residuals(setting.model, values, samples)
        with np.errstate(divide="ignore"):
            log_cdf, log_sf = np.log(-np.expm1(-samples.time)), -samples.time
    else:
        samples = samples.one_by_one()
        log_cdf, log_sf, _ = setting.family.curves(setting.family.matrix(values), samples.time)
    found = {"ks": kolmogorov_smirnov(np.exp(log_sf), samples)}
    return found | (chen_balakrishnan(log_cdf, log_sf) if is_complete(setting) else {})


def residuals(model: StructuredModel, values: dict[str, Any], samples: Samples) -> Samples:
    """Of the units' lives, whatever ended them."""
    params, parts = model.matrix(values), []
    for stratum in samples.strata:
        own = marginal(model, samples, stratum, None)
        covariates = (own.columns.get(c.data, np.nan) for c in model.covariates)
        given = np.array(np.broadcast_arrays(own.time, *covariates))
        hazard = _cumulative_hazard(model, model.places[stratum.arm, ""])(params, given)[0]
        parts.append(Samples(hazard, own.counts, own.sections))
    return in_order(side_by_side(parts))


@cache
def _cumulative_hazard(model: StructuredModel, place: int) -> Map:
    own = model.populations[place]
    hazard = own.express(own.family.law.guarded(always=True).cumulative_hazard)
    return Map([hazard], list(model.symbols.values()), [symbol("x"), *model.covariates])


def kolmogorov_smirnov(survival: np.ndarray, samples: Samples) -> np.ndarray:
    """The largest gap from the Kaplan-Meier curve, up to the last recorded time."""
    before, after = survival_steps(samples)
    return np.maximum(np.abs(survival - before), np.abs(survival - after)).max(axis=1)


def quadratic(setting: Setting, values: dict[str, Any], samples: Samples) -> dict[str, np.ndarray]:
    """`cvm` and `ad`, for right-censored samples. A failure where F is 0 or 1 leaves no `ad`."""
    log_cdf, log_sf, _ = setting.family.curves(setting.family.matrix(values), samples.time)
    alive = np.broadcast_to(survival_steps(samples)[1], log_cdf.shape)
    # G is level on each piece. The last runs on to u = 1 if no unit outlives the last failure.
    known, zero = alive[:, -1:] == 0, np.zeros((len(alive), 1))
    log_u = np.hstack([zero - np.inf, log_cdf, np.where(known, 0, log_cdf[:, -1:])])
    log_rest = np.hstack([zero, log_sf, np.where(known, -np.inf, log_sf[:, -1:])])
    u, level = np.exp(log_u), np.hstack([zero, 1 - alive])
    cramer = ((u[:, 1:] - level) ** 3 - (u[:, :-1] - level) ** 3).sum(axis=1) / 3

    def weighted(logs: np.ndarray, weight: np.ndarray) -> np.ndarray:
        counts = (weight > 0) & (logs[:, 1:] != logs[:, :-1])
        return np.where(counts, weight**2 * np.diff(logs), 0).sum(axis=1)

    with np.errstate(invalid="ignore"):
        anderson = weighted(log_u, level) - weighted(log_rest, 1 - level) - u[:, -1]
    anderson = np.where(np.isfinite(anderson), anderson, np.nan)
    return {"cvm": samples.units * cramer, "ad": samples.units * anderson}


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
