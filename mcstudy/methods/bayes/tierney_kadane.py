"""The approximation of Tierney and Kadane to Bayes estimates, in the model's own parameters.

With L the log-likelihood plus the log prior, and H minus the Hessian at a maximum,

    E[exp f] = sqrt(det H / det H*) exp(max(L + f) - max L),

where H* is that of L + f. For the mean of a positive g, f is log g: Tierney and Kadane (1986),
Journal of the American Statistical Association 81. For any other g the mean is the slope at 0 of
log E[exp(s g)]: Tierney, Kass and Kadane (1989), the same journal, 84.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from mcstudy.formulas.keys import Keys
from mcstudy.likelihood.coordinates import coordinates
from mcstudy.likelihood.objective import likelihood, log_likelihood
from mcstudy.methods.base import Fit, Setting, Work, status_where
from mcstudy.methods.bayes.expansion import Expanded, Expansion, Function
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.models.estimands import Estimand, Values
from mcstudy.records import Status

_STEP = 1e-3  # of differences, in standard deviations: rounding and bias are both near 1e-7
_SETTLED = 1e-6  # a Newton step this short, in standard deviations, is the last
_ITERATIONS = 40
_TILT = 0.02  # s, in 1 / sd(g): the central difference then errs by 1e-4 of the skewness

Height = Callable[[np.ndarray], np.ndarray]  # from (p, rows) to (rows,)


def _jet(height: Height, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The value, the gradient (rows, p) and minus the Hessian (rows, p, p), by differences."""
    moves, here = _STEP * np.eye(len(z))[:, :, None], height(z)
    up, down = (np.array([height(z + side * move) for move in moves]) for side in (1, -1))
    bend = 2 * here - up - down
    second = np.eye(len(z))[:, :, None] * bend
    for i, j in combinations(range(len(z)), 2):
        both = 2 * here - height(z + moves[i] + moves[j]) - height(z - moves[i] - moves[j])
        second[i, j] = second[j, i] = (both - bend[i] - bend[j]) / 2
    return here, (up - down).T / (2 * _STEP), second.T / _STEP**2


def _laplace(height: Height, p: int, count: int) -> np.ndarray:
    """max - log(det H) / 2, by Newton's method from 0 with step halving; NaN with no maximum."""
    z, out, going = np.zeros((p, count)), np.full(count, np.nan), np.ones(count, bool)
    for _ in range(_ITERATIONS):
        value, gradient, second = _jet(height, z)
        going &= np.isfinite(second).all(axis=(1, 2))
        sizes, axes = np.linalg.eigh(np.where(going[:, None, None], second, np.eye(p)))
        along = (axes * gradient[:, :, None]).sum(axis=1) / np.abs(sizes)
        step = (axes * along[:, None]).sum(axis=2).T
        done = going & (np.abs(step).max(axis=0) < _SETTLED)
        out[done] = (value - np.log(sizes).sum(axis=1) / 2)[done]
        if not (going := going & ~done).any():
            break
        step = np.where(going, step, 0)
        for _ in range(30):
            if not (fell := going & ~(height(z + step) > value - 1e-9)).any():
                break
            step[:, fell] /= 2
        z = z + step
    return out


class _AtMode(Expanded):
    def __init__(self, fit: Fit, log_posterior: Function) -> None:
        self._fit, self._log_posterior, self.centre = fit, log_posterior, fit.values
        self._shape = len(fit.factors or ()), len(fit.status)
        self._below = _laplace(lambda z: log_posterior(self._at(z)), *self._shape)
        lost = (fit.status == Status.BOUNDARY) | (fit.status == Status.OK) & np.isnan(self._below)
        self.status = status_where(lost, Status.UNDEFINED, fit.status)

    def _at(self, z: np.ndarray) -> Values:
        """z is in standard deviations along a root of the covariance, which is linear."""
        factors = self._fit.factors or {}
        return self._fit.values | {n: self.centre[n] + sum(f * z) for n, f in factors.items()}

    def log_mean_exp(self, f: Function) -> np.ndarray:
        def height(z: np.ndarray) -> np.ndarray:
            return self._log_posterior(values := self._at(z)) + f(values)

        return _laplace(height, *self._shape) - self._below

    def mean(self, estimand: Estimand) -> np.ndarray:
        here = estimand(self.centre)
        if estimand.expression.low >= 0:
            return here * np.exp(self.log_mean_exp(lambda values: np.log(estimand(values) / here)))
        _, slopes, bends = _jet(lambda z: estimand(self._at(z)), np.zeros(self._shape))
        s = _TILT / np.sqrt((slopes**2).sum(axis=1) + (bends**2).sum(axis=(1, 2)))
        up = self.log_mean_exp(lambda values: s * (estimand(values) - here))
        down = self.log_mean_exp(lambda values: s * (here - estimand(values)))
        return here + (up - down) / (2 * s)


class TierneyKadane(Expansion):
    def __init__(self, setting: Setting, keys: Keys) -> None:
        super().__init__(setting, keys)
        space, numbers = (
            coordinates(setting.model, setting.free, self.prior.domains),
            self.prior.numbers,
        )
        plus = space.express(self.prior.log_density)  # no Jacobian: the mode in the parameters
        objective = likelihood(space, setting.scheme.sections, plus, tuple(numbers))
        self._mode = Maximiser(objective, setting.known)
        self._mode.more_constants, self._mode.least_failures = list(numbers.values()), 0
        self._name = setting.stream_name("posterior mode", keys.read["prior"])

    def expand(self, work: Work) -> Expanded:
        def log_posterior(values: Values) -> np.ndarray:
            return log_likelihood(self._setting.model, values, work.samples) + self.prior(values)

        return work.once(self._name, lambda: _AtMode(self._mode(work.samples), log_posterior))
