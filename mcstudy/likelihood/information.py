"""Expected information, and the first-order bias of maximum likelihood, under any scheme.

With k_rt = E[l_rt], k_rtu = E[l_rtu] and k_rt,u = Cov(l_rt, l_u) for the log-likelihood l, the
information is K = -(k_rt). With k^rt the entries of its inverse, the bias of parameter s is

    b_s = sum over r, t and u of k^sr k^tu (k_rt,u + k_rtu / 2).

Cox and Snell (1968), A general definition of residuals, JRSS B 30, equation 20.

The expectations are by quadrature where the scheme has an expected sample, and else means over
simulated samples. Third derivatives are central differences of exact second ones, along the
columns of a root of K^-1. Arrays have a last axis for the row, which is one set of `values`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcstudy.errors import InputError
from mcstudy.likelihood.objective import log_likelihood_jet
from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.at_risk import Course
from mcstudy.sampling.durations import durations
from mcstudy.sampling.expected import expected_sample, has_expected_sample
from mcstudy.sampling.repeated import simulated_runs
from mcstudy.sampling.schemes.base import Scheme

Values = Mapping[str, Any]

SIMULATIONS = 1000  # the bias then has a relative error of a few per cent
_STEP = 1e-4  # in standard errors: the errors of truncation and of rounding are both near 1e-8
# The score has mean 0 and variance K. A rule that misses these by more (in standard errors) has met
# a kink or an overflow. A simulated mean may miss by so many of its own standard errors.
_QUADRATURE_ERROR, _SIMULATION_ERRORS = 1e-4, 8.0
BATCHES = 20  # of a simulation: its error is then itself known to 16%
_UNITS_SIMULATED = 600_000  # for one matrix, which is then right to a few tenths of a per cent
_SINGULAR = 1e-11  # an eigenvalue of a correlation matrix that rounding could have made


class Cumulants(NamedTuple):
    """NaN for a row where K is singular, or a parameter is at the end of its range."""

    information: np.ndarray  # (p, p, rows)
    root: np.ndarray  # (p, p, rows): root root' is its inverse
    bias: np.ndarray  # (p, rows)
    simulated: np.ndarray  # (rows,)


class Information(NamedTuple):
    """At one set of values. A simulation has a last axis of equal batches, which show its error."""

    matrix: np.ndarray  # (p, p, batches or 1)
    failures: np.ndarray  # (batches or 1,)
    durations: np.ndarray | None = None  # (batches,), of a simulation

    @property
    def simulated(self) -> bool:
        return self.durations is not None


def require_regular(model: Model, free: Sequence[str]) -> None:
    """The score has mean 0 only if the support stays put."""
    laws = ((one, one.family.law) for one in model.populations)
    ends = [one.express(end) for one, law in laws for end in (law.lower, law.upper)]
    if moving := [name for name in free if any(name in end.symbols for end in ends)]:
        raise InputError(
            f"needs a regular likelihood, but the support depends on {' and '.join(moving)}"
        )


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """R with R R' the inverse of each of (p, p, rows); NaN unless that is positive definite."""
    scale = 1 / np.sqrt(np.diagonal(matrix))
    unit = np.moveaxis(matrix, -1, 0) * scale[:, :, None] * scale[:, None]
    unit[~np.isfinite(unit).all(axis=(1, 2))] = 0
    sizes, directions = np.linalg.eigh(unit)
    sizes[sizes[:, 0] < _SINGULAR] = np.nan
    return np.moveaxis(scale[:, :, None] * directions / np.sqrt(sizes)[:, None], 0, -1)


def gradient_and_hessian(jet: np.ndarray, p: int) -> tuple[np.ndarray, np.ndarray]:
    """(p, ...) and (p, p, ...), from a jet along the first axis."""
    i, j = np.indices((p, p))
    high = np.maximum(i, j)
    return jet[1 : 1 + p], jet[1 + p + high * (high + 1) // 2 + np.minimum(i, j)]


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """(i, j, ...) by (j, ...). Python's sum adds in one order for any number of rows."""
    return np.asarray(sum(matrix[:, j] * vector[j] for j in range(len(vector))))


def transposed(matrix: np.ndarray) -> np.ndarray:
    return matrix.swapaxes(0, 1)


@dataclass(frozen=True)
class Expectations:
    """Over the samples that `scheme` draws from `model`, for its `free` parameters.

    `values` has all the parameters, as numbers or as arrays with one for each row. `streams` has
    one for each row, and is drawn from only where there is no quadrature.
    """

    model: Model
    scheme: Scheme
    free: tuple[str, ...]
    simulations: int = SIMULATIONS

    @property
    def by_quadrature(self) -> bool:
        return has_expected_sample(self.model, self.scheme)

    def information(self, values: Values, streams: Streams | None = None) -> np.ndarray:
        """K, as (p, p, rows). Without `streams`, every row is simulated from the same variates."""
        if self.by_quadrature:
            jet = self._expected_jet(values, values)
        else:
            if streams is None:
                first = np.zeros(len(self.model.matrix(values)), np.int64)
                streams = Streams.of("expected information", 0, 1).resampled(first, first)
            jet = self._simulated_jets(values, streams, [values])[0].mean(axis=-1)
        return -gradient_and_hessian(jet, len(self.free))[1]

    def checked_information(self, values: Mapping[str, float]) -> Information:
        """K by quadrature if that gives the score a mean of 0, and else by simulation."""
        p = len(self.free)
        if self.by_quadrature:
            score, found = self.integrated(values)
            error = np.abs(times(transposed(inverse_root(found.matrix)), score)).max()
            kinked = ((np.diagonal(found.matrix) == 0) & (score.T != 0)).any()
            if not (error > _QUADRATURE_ERROR or kinked) and np.isfinite(found.matrix).all():
                return found
        count = BATCHES * max(1, _UNITS_SIMULATED // (BATCHES * max(10, self.scheme.units)))
        streams, parts = Streams.of("expected information", 0, 1), []
        params = self.model.matrix(values)
        for places, _, samples in simulated_runs(self.model, self.scheme, values, streams, count):
            jet = log_likelihood_jet(self.model, values, samples, self.free)
            lasted = durations(self.model, self.scheme, params, samples, int(places[0]))
            parts.append(np.vstack([samples.failed, lasted, jet]))
        drawn = np.hstack(parts)
        score, hessian = gradient_and_hessian(drawn[2:], p)
        # The Hessian is the less noisy, but misses a kink that moves with a parameter.
        gap = score[:, None] * score + hessian
        missed = np.abs(gap.mean(axis=-1)) * np.sqrt(count) > _SIMULATION_ERRORS * gap.std(axis=-1)
        matrix = gap - hessian if missed.any() else -hessian
        return Information(
            *(x.reshape(*x.shape[:-1], BATCHES, -1).mean(axis=-1) for x in (matrix, *drawn[:2]))
        )

    def integrated(
        self, values: Mapping[str, float], course: Course | None = None
    ) -> tuple[np.ndarray, Information]:
        """The mean score, and K, by quadrature; for each plan of a `course`, if one is given."""
        samples = expected_sample(self.model, self.scheme, self.model.matrix(values), course)
        jet = log_likelihood_jet(self.model, values, samples, self.free)
        score, hessian = gradient_and_hessian(jet, len(self.free))
        return score, Information(-hessian, samples.failed)

    def cumulants(self, values: Values, streams: Streams) -> Cumulants:
        """A row that the quadrature fails for is simulated."""
        p, rows = len(self.free), len(streams)
        point = np.array([np.broadcast_to(values[name], rows) for name in self.free])
        found = [np.full(shape, np.nan) for shape in ((p, p, rows), (p, p, rows), (p, rows))]
        wanted = np.asarray((self._room(point) > 0).all(axis=0))
        if self.by_quadrature and wanted.any():
            own = self._at(values, point[:, wanted])
            for whole, part in zip(found, self._integrated(own), strict=True):
                whole[..., wanted] = part
            wanted &= np.isnan(found[2][0])
        if wanted.any():
            own = self._at(values, np.where(wanted, point, np.nan))
            for whole, part in zip(found, self._simulated(own, streams), strict=True):
                whole[..., wanted] = part[..., wanted]
        return Cumulants(found[0], found[1], found[2], wanted)

    def steps(self, values: Values, root: np.ndarray, share: float) -> np.ndarray:
        """(p, rows): `share` of each column of `root`, or of the way to the end of a range."""
        room = self._room(np.array([values[name] for name in self.free]))
        return share / np.maximum(1, (np.abs(root) / room[:, None]).max(axis=0))

    def moved(self, values: Values, move: np.ndarray) -> dict[str, Any]:
        return self._at(values, np.array([values[name] for name in self.free]) + move)

    def _at(self, values: Values, point: np.ndarray) -> dict[str, Any]:
        return {**values, **dict(zip(self.free, point, strict=True))}

    def _room(self, point: np.ndarray) -> np.ndarray:
        domains = [self.model.parameters[name] for name in self.free]
        low, high = np.array([(domain.low, domain.high) for domain in domains]).T[:, :, None]
        return np.asarray(np.minimum(point - low, high - point))

    def _expected_jet(self, at: Values, truth: Values) -> np.ndarray:
        samples = expected_sample(self.model, self.scheme, self.model.matrix(truth))
        return log_likelihood_jet(self.model, at, samples, self.free)

    def _integrated(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """k_rt,u is the change in k_rt with the truth, and k_rtu that with the argument. So one
        difference, which moves the argument half as far as the truth, gives their sum in b."""
        p = len(self.free)
        score, hessian = gradient_and_hessian(self._expected_jet(values, values), p)
        root = inverse_root(-hessian)
        error, total = np.abs(times(transposed(root), score)).max(axis=0), np.zeros_like(score)
        for c, step in enumerate(self.steps(values, root, _STEP)):
            ahead, behind = (
                self._expected_jet(self.moved(values, move / 2), self.moved(values, move))
                for move in (step * root[:, c], -step * root[:, c])
            )
            slope, change = gradient_and_hessian((ahead - behind) / (2 * step), p)
            total += times(change, root[:, c])
            variance = 2 * times(transposed(root), slope)
            error = np.maximum(error, np.abs(variance - np.eye(p)[c, :, None]).max(axis=0))
        bias = times(root, times(transposed(root), total))
        return -hessian, root, np.where(error < _QUADRATURE_ERROR, bias, np.nan)

    def _simulated_jets(self, truth: Values, streams: Streams, at: Sequence[Values]) -> np.ndarray:
        """(points `at`, outputs, rows, simulations)."""
        p, count = len(self.free), self.simulations
        out = np.full((len(at), (p + 1) * (p + 2) // 2, len(streams) * count), np.nan)
        for places, rows, samples in simulated_runs(self.model, self.scheme, truth, streams, count):
            for jets, values in zip(out, at, strict=True):
                own = {n: value[rows] if np.ndim(value) else value for n, value in values.items()}
                jets[:, places] = log_likelihood_jet(self.model, own, samples, self.free)
        return out.reshape(*out.shape[:2], -1, count)

    def _simulated(
        self, values: Values, streams: Streams
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        p = len(self.free)
        scores, hessians = gradient_and_hessian(
            self._simulated_jets(values, streams, [values])[0], p
        )
        hessian = hessians.mean(axis=-1)
        root = inverse_root(-hessian)
        standard, steps = (
            times(transposed(root)[..., None], scores),
            self.steps(values, root, _STEP),
        )
        total = np.zeros_like(steps)
        for c, step in enumerate(steps):
            around = [self.moved(values, side * step * root[:, c]) for side in (1, -1)]
            ahead, behind = self._simulated_jets(values, streams, around).mean(axis=-1)
            third = gradient_and_hessian((ahead - behind) / (2 * step), p)[1]
            covariance = ((hessians - hessian[..., None]) * standard[c]).mean(axis=-1)
            total += times(covariance + third / 2, root[:, c])
        errors = np.abs(standard.mean(axis=-1)).max(axis=0) * np.sqrt(self.simulations)
        bias = times(root, times(transposed(root), total))
        return -hessian, root, np.where(errors < _SIMULATION_ERRORS, bias, np.nan)
