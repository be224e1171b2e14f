"""Expected samples: quadrature nodes as times, and the expected units at each as counts.

Any sum over a sample, such as the log-likelihood or a derivative of it, then has its expectation as
its value. The rule is trapezoidal in s, where the cumulative hazard is exp(s - exp(-s)) / n, which
converges geometrically for smooth integrands: Takahasi and Mori (1974), Double exponential formulas
for numerical integration, Publications of the RIMS 9.
"""

from functools import lru_cache

import numpy as np

from mcstudy.models.model import Model
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme, hazards_at
from mcstudy.sampling.schemes.hybrid import Hybrid
from mcstudy.sampling.schemes.progressive import Progressive

_STEP = 0.2  # its error for a single exponential is below the rounding error
_FIRST, _LAST_HAZARD = -3.6, 45.0  # beyond these ends lies less than exp(-40) of the probability
_NEGLIGIBLE = 1e-13  # expected units at a node that is left out, where the formula may overflow
_MOST_CENSORED_FAILURES = 2000  # the chain has a state for each, and takes a second at this size


def type1_time(scheme: Scheme) -> float | None:
    """The end of a plain Type-I test; None for any other scheme."""
    if type(scheme) is Hybrid and scheme.removals is None and len(scheme.rule.deadlines) == 1:
        return scheme.rule.deadline(0)
    return None


def has_expected_sample(model: Model, scheme: Scheme) -> bool:
    if type(scheme) is Progressive:
        return model.is_family and (
            scheme.complete or len(scheme.removals) <= _MOST_CENSORED_FAILURES
        )
    return model.is_family and type1_time(scheme) is not None


def expected_sample(model: Model, scheme: Scheme, params: np.ndarray) -> Samples:
    """A row for each row of `params`."""
    family, (hazard, weight) = model.family, _standard_exponential()
    if isinstance(scheme, Progressive):
        if scheme.complete:
            counts = np.array([[scheme.units * weight, 0 * weight]])
        else:
            hazard, counts = _progressive(tuple(scheme.removals), scheme.skipped)
        time = family.time_at(params, np.tile(hazard, (len(params), 1)))
        return Samples(time, counts, scheme.sections)
    end = np.array([type1_time(scheme)])
    limit = hazards_at(family, params, end)
    failing = -np.expm1(-limit)
    # The lifetimes given that they end in time, and then the survivors.
    time = family.time_at(params, -np.log1p(failing * np.expm1(-hazard)))
    counts = np.zeros((len(params), 2, len(hazard) + 1))
    counts[:, 0, :-1], counts[:, 1, -1:] = failing * weight, np.exp(-limit)
    return Samples(np.c_[np.minimum(time, end), end + 0 * limit], scheme.units * counts)


def _nodes(units: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Cumulative hazards, and the lengths that they stand for."""
    s = np.arange(_FIRST, np.log(_LAST_HAZARD * units), step)
    hazard = np.exp(s - np.exp(-s)) / units
    return hazard, step * hazard * (1 + np.exp(-s))


def _standard_exponential() -> tuple[np.ndarray, np.ndarray]:
    hazard, length = _nodes(1, _STEP)
    weight = length * np.exp(-hazard)
    return hazard[weight > _NEGLIGIBLE], weight[weight > _NEGLIGIBLE]


@lru_cache(256)
def _progressive(plan: tuple[float, ...], skipped: int) -> tuple[np.ndarray, np.ndarray]:
    """On the scale of the cumulative hazard the number of failures is a Markov chain, which leaves
    a state at the rate of the units then at risk. Its forward equations give the density of each
    failure without the cancellation of the closed form."""
    from scipy.integrate import odeint

    removals = np.array(plan)
    at_risk = np.cumsum(removals[::-1] + 1)[::-1]
    # The log of the m-th failure's hazard has a standard deviation above 1 / sqrt(m).
    spread = np.sqrt((1 / at_risk**2).sum()) / (1 / at_risk).sum()
    hazard, length = _nodes(at_risk[0], min(_STEP, 0.7 * spread, 0.8 / np.sqrt(len(plan))))

    def change(share: np.ndarray, _: float) -> np.ndarray:
        return -np.diff(at_risk * share, prepend=0)

    start, band = 1.0 * (np.arange(len(plan)) == 0), min(1, len(plan) - 1)
    shares = odeint(
        change, start, np.r_[0, hazard], ml=band, mu=0, rtol=1e-11, atol=1e-18, mxstep=100_000
    )[1:]
    failing = (np.maximum(shares, 0) * at_risk * length[:, None])[:, skipped:]
    counts = np.array([failing.sum(axis=1), failing @ removals[skipped:], skipped * failing[:, 0]])
    kept = counts[0] > _NEGLIGIBLE
    return hazard[kept], counts[None, : 3 if skipped else 2, kept]
