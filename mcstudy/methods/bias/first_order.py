"""Two ways to remove the bias b of order 1 / n from maximum likelihood.

Cox and Snell's correction subtracts it. That of an estimand g, with K the information, is

    grad g . b + trace(Hessian(g) K^-1) / 2.

Firth's prevents it, by solving U - K b = 0 in place of the score equation U = 0. That depends on
the parametrisation, which is the model's own. Firth (1993), Bias reduction of maximum likelihood
estimates, Biometrika 80, with the expected information. likelihood/information.py has K and b.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcstudy.families.domains import Domain
from mcstudy.likelihood.information import Cumulants, Expectations, times, transposed
from mcstudy.likelihood.objective import log_likelihood_jet
from mcstudy.methods.base import Fit
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples

_STEP = 5e-3  # in standard errors; an estimand by quadrature has too few digits for a shorter one
_ITERATIONS = 60  # Broyden's method takes under ten, except near the end of a range
_LONGEST_MOVE = 1.0  # of a parameter's log or log odds, in one iteration
# In standard errors. Simulated cumulants jump whenever a simulated failure crosses a fixed time.
_TOLERANCE, _SIMULATED_TOLERANCE = 1e-7, 5e-3


def cox_snell(
    expectations: Expectations, estimands: Sequence[Estimand], fit: Fit, found: Cumulants
) -> np.ndarray:
    """The bias, as (estimands, rows)."""
    free, values = expectations.free, fit.values

    def around(estimand: Estimand, move: np.ndarray) -> list[np.ndarray]:
        return [estimand(expectations.moved(values, side * move)) for side in (1, -1)]

    def bias(estimand: Estimand) -> np.ndarray:
        if estimand.parameter:
            return np.asarray(found.bias[free.index(estimand.parameter)])
        (step,) = expectations.steps(values, found.bias[:, None], _STEP)
        ahead, behind = around(estimand, step * found.bias)
        total, here = (ahead - behind) / (2 * step), estimand(values)
        for c, step in enumerate(expectations.steps(values, found.root, _STEP)):
            ahead, behind = around(estimand, step * found.root[:, c])
            total = total + (ahead - 2 * here + behind) / (2 * step**2)
        return np.asarray(total)

    return np.array([bias(estimand) for estimand in estimands])


def _stretch(domain: Domain, value: np.ndarray) -> np.ndarray:
    """The derivative of a parameter in its log, its log odds or, if it is unbounded, itself."""
    inverse = 1 / (value - domain.low) + 1 / (domain.high - value)
    return np.where(inverse == 0, 1, 1 / inverse)


def _advanced(domain: Domain, value: np.ndarray, move: np.ndarray) -> np.ndarray:
    """By `move` on the scale of `_stretch`."""
    above, below = (value - domain.low) * np.exp(move), domain.high - value
    if np.isfinite(domain.low):
        bounded = np.isfinite(domain.high)
        return domain.low + above * ((domain.high - domain.low) / (above + below) if bounded else 1)
    return domain.high - below * np.exp(-move) if np.isfinite(domain.high) else value + move


def firth(
    expectations: Expectations, fit: Fit, found: Cumulants, samples: Samples, streams: Streams
) -> dict[str, Any]:
    """The root that Broyden's (1965) method reaches from the maximum-likelihood `fit`, whose
    cumulants are `found`; NaN where it reaches none. Its variables are standardised by K there."""
    model, free = expectations.model, expectations.free
    domains = [model.parameters[name] for name in free]
    bounded = np.array([np.isfinite([d.low, d.high]).any() for d in domains])[:, None]
    point = np.array([fit.values[name] for name in free])
    solved = np.full_like(point, np.nan)
    root = found.root / np.array(list(map(_stretch, domains, point)))[:, None]

    def named(point: np.ndarray) -> dict[str, Any]:
        return fit.values | dict(zip(free, point, strict=True))

    def equations(point: np.ndarray, there: Cumulants) -> np.ndarray:
        score = log_likelihood_jet(model, named(point), samples, free)[1 : 1 + len(free)]
        adjusted = score - times(there.information, there.bias)
        return times(transposed(root), adjusted * np.array(list(map(_stretch, domains, point))))

    residual = equations(point, found)
    inverse = np.eye(len(free))[:, :, None] + 0 * root  # of minus the Jacobian
    for _ in range(_ITERATIONS):
        step = times(inverse, residual)
        size = np.maximum(np.abs(step), np.abs(residual)).max(axis=0)
        done = size < np.where(found.simulated, _SIMULATED_TOLERANCE, _TOLERANCE)
        solved[:, done] = point[:, done]
        if not (going := ~done & np.isfinite(size)).any():
            break
        longest = np.abs(times(root, step) * bounded).max(axis=0) / _LONGEST_MOVE
        step = np.where(
            going, step / np.maximum(1, np.maximum(longest, np.abs(step).max(0))), np.nan
        )
        point = np.array(list(map(_advanced, domains, point, times(root, step))))
        found = expectations.cumulants(named(point), streams)
        earlier, residual = residual, equations(point, found)
        predicted = times(inverse, earlier - residual)
        weights = times(transposed(inverse), step) / sum(step * predicted)
        inverse = inverse + (step - predicted)[:, None] * weights
    return named(solved)
