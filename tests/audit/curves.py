"""Distributions in NumPy and SciPy. Each gives (log f, log S, log F), with both tails' digits."""

import numpy as np
from scipy import special as sp

log, exp, log1p, expm1 = np.log, np.exp, np.log1p, np.expm1
LOG_ROOT_2PI = log(2 * np.pi) / 2


def other(log_p):
    """log(1 - p)."""
    return np.where(log_p > -0.7, log(-expm1(log_p)), log1p(-exp(log_p)))


def by_hazard(log_h, log_total):
    """From the logs of the hazard and of the cumulative hazard."""
    total = exp(log_total)
    return log_h - total, -total, np.where(log_total < -36, log_total, other(-total))


def by_smaller(f, s, c):
    """Where each of log S and log F is accurate only in its own tail."""
    return f, np.where(c < s, log1p(-exp(c)), s), np.where(c < s, c, log1p(-exp(s)))


def flip(curves):
    return curves[0], curves[2], curves[1]


def log_total(curves):
    """log(-log S)."""
    return np.where(curves[2] < -36, curves[2], log(-curves[1]))


def sf_power(curves, b):
    return by_hazard(log(b) + (curves[0] - curves[1]), log(b) + log_total(curves))


def cdf_power(curves, a):
    return flip(sf_power(flip(curves), a))


def outside(curves, below=False, above=False):
    f, s, c = curves
    return (
        np.where(below | above, -np.inf, f),
        np.where(below, 0, np.where(above, -np.inf, s)),
        np.where(below, -np.inf, np.where(above, 0, c)),
    )


def weibull(x, shape, scale):
    z = shape * log(x / scale)
    return by_hazard(log(shape / x) + z, z)


def exponential(x, scale):
    return by_hazard(-log(scale) + 0 * x, log(x / scale))


def shifted(curves):
    return lambda x, start, *rest: outside(curves(x - start, *rest), below=x < start)


def inverse(curves):
    def inverted(x, *values):
        f, s, c = curves(1 / x, *values)
        return f - 2 * log(x), c, s

    return inverted


def inverse_weibull(x, shape, scale):
    return inverse(weibull)(x, shape, 1 / scale)


def normal(x, mu, sigma):
    z = (x - mu) / sigma
    return -z * z / 2 - log(sigma) - LOG_ROOT_2PI, sp.log_ndtr(-z), sp.log_ndtr(z)


def logistic(x, mu, sigma):
    s, c = sp.log_expit((mu - x) / sigma), sp.log_expit((x - mu) / sigma)
    return s + c - log(sigma), s, c


def gumbel(x, mu, sigma):
    return flip(by_hazard((mu - x) / sigma - log(sigma), (mu - x) / sigma))


def of_log(curves, x, *values):
    f, s, c = curves(log(x), *values)
    return f - log(x), s, c


def loglogistic(x, shape, scale):
    return of_log(logistic, x, log(scale), 1 / shape)


def burr12(x, c, d, scale):
    z = c * log(x / scale)
    total = np.where(z < -36, z, log(np.logaddexp(0, z)))
    return by_hazard(log(c * d / x) + sp.log_expit(z), log(d) + total)


def generalised_gamma(x, shape, power, scale):
    y = power * log(x / scale)
    z, lead = exp(y), shape * y - exp(y) - sp.gammaln(shape)
    # With a large shape those terms cancel, and Stirling's series keeps the digits.
    gap, rest = y - log(shape), (1 / 12 - (1 / 360 - 1 / 1260 / shape**2) / shape**2) / shape
    stirling = log(shape / (2 * np.pi)) / 2 - rest - shape * (expm1(gap) - gap)
    lead = np.where(shape > 50, stirling, lead)
    below, above = sp.gammainc(shape, z), sp.gammaincc(shape, z)
    c = np.where(
        (below > 1e-290) & (y > -40), log(below), lead - log(shape) - log1p(-z / (shape + 1))
    )
    s = np.where(above > 1e-290, log(above), lead - log(z + 1 - shape))
    return by_smaller(lead + log(power / x), np.where(y > -40, s, other(c)), c)


def gamma(x, shape, scale):
    return generalised_gamma(x, shape, 1.0, scale)


def _log_expm1(z):
    return z + other(-z)


def gompertz(x, shape, scale):
    return by_hazard(log(shape / scale) + x / scale, log(shape) + _log_expm1(x / scale))


def chen(x, rate, beta):
    z = x**beta
    return by_hazard(log(rate * beta / x) + beta * log(x) + z, log(rate) + _log_expm1(z))


def lindley(x, theta):
    z = theta * x / (1 + theta)
    rest = np.where(z < 1e-4, z * z * (1 / 2 - z / 3 + z * z / 4), z - log1p(z))
    return by_hazard(log(theta * theta * (1 + x) / (1 + theta + theta * x)), log(theta * z + rest))


def inverse_gaussian(x, mu, shape):
    root = np.sqrt(shape / x)
    a, b = root * (x / mu - 1), root * (x / mu + 1)
    half = -a * a / 2 - log(2)
    near, far = sp.erfcx(np.abs(a) / np.sqrt(2)), sp.erfcx(b / np.sqrt(2))
    c, s = half + log(near + far), half + log(near - far)
    f = log(root / x) - LOG_ROOT_2PI - a * a / 2
    return f, np.where(a < 0, other(c), s), np.where(a < 0, c, other(s))


def birnbaum_saunders(x, shape, scale):
    root = np.sqrt(x / scale)
    f, s, c = normal(root - 1 / root, 0, shape)
    return f + log((root + 1 / root) / (2 * x)), s, c


def generalised_pareto(x, shape, scale):
    z = shape * x / scale
    ratio = np.where(z == 0, 1, log1p(z) / z)
    return outside(by_hazard(-log(scale) - log1p(z), log(ratio * x / scale)), above=z <= -1)


def half_logistic(x, scale):
    f, s, _ = logistic(x, 0, scale)
    return by_smaller(f + log(2), s + log(2), log(np.tanh(x / scale / 2)))


def uniform(x, end=1.0):
    curves = -log(end) + 0 * x, log1p(-x / end), log(x / end)
    return outside(curves, above=x > end)


def pareto(x, k, a):
    return outside(by_hazard(log(a / x), log(a * log(x / k))), below=x < k)


def kumaraswamy(base, a, b):
    return sf_power(cdf_power(base, a), b)


def beta(base, a, b):
    f, s, c = base

    def tail(a, b, log_p, log_q):
        """Each argument is used only where it has its digits."""
        lead = a * log_p - log(a) - sp.betaln(a, b)
        whole = np.where(log_p < -36, lead, log(sp.betainc(a, b, exp(log_p))))
        return np.where(log_p <= log_q, whole, 0)

    below, above = tail(a, b, c, s), tail(b, a, s, c)
    density = (a - 1) * c + (b - 1) * s + f - sp.betaln(a, b)

    def rest(near, a, b, log_p):
        """The other tail. `betaincc` is slow, so it serves only where nothing else has digits."""
        direct = np.where(near < -1e-5, other(near), log(sp.betainc(b, a, -expm1(log_p))))
        lost = np.broadcast_to((near >= -1e-5) & (log_p < -14), direct.shape)
        if lost.any():
            a, b, log_p = (np.broadcast_to(v, direct.shape)[lost] for v in (a, b, log_p))
            direct[lost] = log(sp.betaincc(a, b, exp(log_p)))
        return direct

    low = c <= s
    return (
        density,
        np.where(low, rest(below, a, b, c), above),
        np.where(low, below, rest(above, b, a, s)),
    )


def marshall_olkin(base, alpha):
    f, s, c = base
    whole = np.logaddexp(c, log(alpha) + s)
    return by_smaller(log(alpha) + f - 2 * whole, log(alpha) + s - whole, c - whole)


def transmuted(base, t):
    f, s, c = base
    return by_smaller(
        f + log((1 + t) * exp(s) + (1 - t) * exp(c)),
        s + log(exp(s) + (1 - t) * exp(c)),
        c + log(exp(c) + (1 + t) * exp(s)),
    )


def _log_exprel(z):
    return np.maximum(z, 0) + log(sp.exprel(-np.abs(z)))


def _log_log_ratio(z):
    return np.where(np.abs(z) < 1e-10, -z / 2, log(log1p(z) / z))


# The maximum of a power-series number of lifetimes: F = C(theta G) / C(theta).
def poisson(base, theta):
    f, s, c = base
    g, whole = exp(c), log(sp.exprel(-np.abs(theta)))
    lead = np.where(theta > 0, -theta * exp(s), theta * g)
    return by_smaller(
        f + lead - whole,
        s + np.minimum(theta, 0) * g + _log_exprel(-np.abs(theta) * exp(s)) - whole,
        c - np.maximum(theta, 0) * exp(s) + _log_exprel(-np.abs(theta) * g) - whole,
    )


def geometric(base, theta):
    return marshall_olkin(base, 1 / (1 - theta))


def logarithmic(base, theta):
    f, s, c = base
    rest, g = 1 - theta + theta * exp(s), exp(c)
    whole = _log_log_ratio(-theta)
    return by_smaller(
        f - log(rest) - whole,
        s - log1p(-theta) + _log_log_ratio(theta * exp(s) / (1 - theta)) - whole,
        c - log(rest) + _log_log_ratio(theta * g / rest) - whole,
    )


def binomial(base, theta):
    """With m = 3."""
    f, s, c = base
    u, v = 1 + theta * exp(c), 1 + theta
    whole = log(v * v + v + 1)
    return by_smaller(
        f + log(3 * u * u) - whole,
        s + log(v * v + u * v + u * u) - whole,
        c + log(u * u + u + 1) - whole,
    )


def by_rate(x, alpha, beta):
    """S = exp(-alpha x^beta)."""
    z = log(alpha) + beta * log(x)
    return by_hazard(log(beta / x) + z, z)


def mixed(weight, one, another):
    a, b = log(weight), log1p(-weight)
    return by_smaller(*(np.logaddexp(a + p, b + q) for p, q in zip(one, another, strict=True)))


def cured(base, share):
    return mixed(share, (-np.inf, 0.0, -np.inf), base)
