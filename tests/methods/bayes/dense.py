"""A dense-quadrature reference for posteriors, in plain NumPy and SciPy.

    posterior = posterior_of("weibull", failures, withdrawn, gamma_prior(0.001, 0.001))
    posterior.mean(posterior.logs["shape"]), posterior.quantiles(...), posterior.hpd(...)

It sums over a rank-1 lattice, stretched by a sinh in each variable. No two of its points share a
coordinate, so sorting gives the quantiles of any estimand. Everything is kept in logs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

# Points, and a generator for each dimension: Fibonacci's in two. Quantiles are good to about 0.5%,
# and 0.1% if `fine`. Three dimensions serve only for posteriors with no thin ridge.
LATTICES = {1: (20_001, [1]), 2: (121_393, [1, 75_025]), 3: (1_048_573, [1, 182_667, 469_891])}
FINER = {1: (200_001, [1]), 2: (1_346_269, [1, 832_040]), 3: LATTICES[3]}
PILOTS = {1: (4001, [1]), 2: (17_711, [1, 10_946]), 3: (65_521, [1, 18_395, 26_581])}
OFFSETS = np.sqrt([[2], [3], [5]])


@dataclass
class Dense:
    logs: dict  # of each parameter, at the points; a real parameter is itself
    log_weight: np.ndarray  # sums to 1
    log_integral: float

    def log_mean_exp(self, log):
        return special.logsumexp(self.log_weight + log)

    def mean(self, log_g, power=1):
        """E[g^power]^(1 / power)."""
        return np.exp(self.log_mean_exp(power * log_g) / power)

    def linex(self, log_g, a):
        centre = self.quantiles(log_g, 0.5)
        gap = -a * (np.exp(log_g) - centre)
        if gap.max() < 30:
            return centre - np.log1p(np.exp(self.log_weight) @ np.expm1(gap)) / a
        return centre - self.log_mean_exp(gap) / a

    def quantiles(self, log_g, probabilities):
        order = np.flatnonzero(self.log_weight > -35)
        order = order[np.argsort(log_g[order])]
        weight = np.exp(self.log_weight[order])
        return np.exp(np.interp(probabilities, weight.cumsum() - weight / 2, log_g[order]))

    def hpd(self, log_g, level=0.95):
        """The least width, after smoothing it, since its minimum is flat."""
        logits = np.linspace(-12, 12, 961)
        below = (1 - level) * special.expit(logits)
        ends = self.quantiles(log_g, [below, below + level])
        width = np.convolve(np.pad(ends[1] - ends[0], 10, "edge"), np.hanning(21), "valid")
        k = int(width.argmin())
        if not 0 < k < len(width) - 1:
            return ends[:, k]
        left, middle, right = width[k - 1 : k + 2]
        at = k + (left - right) / (2 * (left - 2 * middle + right))
        return np.array([np.interp(at, np.arange(len(width)), end) for end in ends])


def dense(log_density, to_logs, p, shift=0.5, fine=False, reach=3e4):
    """`log_density` is in the p variables that `to_logs` turns into the parameters' logs."""
    centre, scale, low, high = np.zeros(p), np.full(p, 0.3), np.full(p, -reach), np.full(p, reach)
    for count, generator in [PILOTS[p]] * 3 + [(FINER if fine else LATTICES)[p]]:
        unit = (np.outer(generator, np.arange(count)) / count + shift * OFFSETS[:p]) % 1
        a, b = (np.arcsinh((end - centre) / scale)[:, None] for end in (low, high))
        t = a + (b - a) * unit
        v = centre[:, None] + scale[:, None] * np.sinh(t)
        with np.errstate(all="ignore"):
            log = log_density(*v) + np.log(np.cosh(t)).sum(axis=0)
        kept = log > np.nanmax(log) - 70
        total = special.logsumexp(log[kept])
        v, t, log = v[:, kept], t[:, kept], log[kept] - total
        if count != PILOTS[p][0]:
            with np.errstate(all="ignore"):
                return Dense(to_logs(*v), log, total + np.log(np.prod(scale * (b - a).T) / count))
        low = np.maximum(centre + scale * np.sinh(t.min(axis=1) - 0.3), -reach)
        high = np.minimum(centre + scale * np.sinh(t.max(axis=1) + 0.3), reach)
        weight = np.exp(log / 2)
        for j in range(p):
            order = np.argsort(v[j])
            first, centre[j], third = np.interp(
                [0.25, 0.5, 0.75], weight[order].cumsum() / weight.sum(), v[j, order]
            )
            scale[j] = np.clip(third - first, 0.01, 1)


def gamma_prior(a, b):
    """The log density of a parameter's log."""
    return lambda log: a * log - (b * np.exp(log) if b else 0)


def _log1mexp(log_h):
    """log(1 - exp(-H))."""
    return np.where(log_h < -30, log_h, np.log(-np.expm1(-np.exp(log_h))))


def _log_expm1(log_x):
    return np.exp(log_x) + _log1mexp(log_x)


def _weibull(y, shape, scale):
    z = np.exp(shape) * (y - scale)
    return shape + z - np.exp(z), -np.exp(z)


def _loglogistic(y, shape, scale):
    z = np.exp(shape) * (y - scale)
    return shape + z - 2 * np.logaddexp(0, z), -np.logaddexp(0, z)


def _lomax(y, shape, scale):
    soft = np.logaddexp(0, y - scale)
    return shape + y - scale - (np.exp(shape) + 1) * soft, -np.exp(shape) * soft


def _gompertz(y, shape, scale):
    hazard = np.exp(shape + _log_expm1(y - scale))
    return shape + y - scale + np.exp(y - scale) - hazard, -hazard


def _exponentiated_weibull(y, power, shape, scale):
    z = np.exp(shape) * (y - scale)
    log_g = _log1mexp(z)
    log_pdf = power + shape + (z - log_g) - np.exp(z) + np.exp(power) * log_g
    return log_pdf, _log1mexp(power + np.where(z > 3, -np.exp(z), np.log(-log_g)))


def _burr12(y, c, d, scale):
    z = np.exp(c) * (y - scale)
    soft = np.logaddexp(0, z)
    return c + d - np.logaddexp(0, -z) - np.exp(d) * soft, -np.exp(d) * soft


def _stretched(k, z, centre):
    return {"shape": k, "scale": centre + z * np.exp(-k)}, -k


def _with_power(power, k, z, centre):
    logs, jacobian = _stretched(k - power / 2, z, centre)
    return logs | {"power": power}, jacobian


def _with_tail(k, d, z, centre):
    return {"c": k, "d": d, "scale": centre + (z + np.logaddexp(0, d)) * np.exp(-k)}, -k


# The log density of log time and the log survival, from the parameters' logs; and variables in
# which the posterior is not too thin, with the log of their Jacobian.
FAMILIES = {
    "weibull": (_weibull, _stretched),
    "loglogistic": (_loglogistic, _stretched),
    "lomax": (_lomax, lambda k, z, centre: ({"shape": k, "scale": centre + z + k}, 0)),
    "gompertz": (_gompertz, lambda s, z, c: ({"shape": z + s - np.exp(-s), "scale": c + s}, 0)),
    "exponentiated_exponential": (
        lambda y, shape, scale: _exponentiated_weibull(y, shape, 0.0, scale),
        lambda k, z, centre: ({"shape": k, "scale": centre + z}, 0),
    ),
    "exponentiated_weibull": (_exponentiated_weibull, _with_power),
    "burr12": (_burr12, _with_tail),
}


def posterior_of(family, failures, withdrawn, prior, shift=0.5, fine=False, tilt=None):
    """`prior` is for each parameter's log. Another `shift` of the lattice shows its own error.

    `tilt`, of all the logs, is added: it moves the lattice to an integrand that peaks far out.
    """
    curves, variables = FAMILIES[family]
    centre = np.log(np.max([*failures, *withdrawn]))

    def log_density(*v):
        logs, total = variables(*v, centre)
        total = total + sum(prior(log) for log in logs.values()) + (tilt(logs) if tilt else 0)
        for which, times in enumerate((failures, withdrawn)):
            for time, count in zip(*np.unique(times, return_counts=True), strict=True):
                total = total + count * curves(np.log(time), **logs)[which]
        return total

    p = variables.__code__.co_argcount - 1
    return dense(log_density, lambda *v: variables(*v, centre)[0], p, shift, fine)


def log_sf(family, posterior, time):
    with np.errstate(all="ignore"):
        return FAMILIES[family][0](np.log(time), **posterior.logs)[1]
