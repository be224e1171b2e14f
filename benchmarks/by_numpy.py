"""Eight families by hand in NumPy: a block of complete samples, and its maximum likelihood fit.

Each takes the shortcuts that its family offers: a generator of its own with no sorting, sufficient
statistics, closed forms, and Newton's method on a profile likelihood for the samples that have not
yet converged. `draw` gives (rows, n). `fit` gives the estimates and their standard errors from the
observed information, each (parameters, rows), and NaN where it finds no maximum.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma

Fit = tuple[np.ndarray, np.ndarray]
LAST_STEP, MOST_STEPS = 1e-5, 40  # the error after the last step is of the order of its square


def mean(a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
    """Of each row, or of its products with another: quicker than `mean(axis=1)`."""
    n = a.shape[1]
    return a @ np.full(n, 1 / n) if b is None else np.einsum("ij,ij->i", a, b) / n


def trigamma(a: np.ndarray) -> np.ndarray:
    """To eight digits, in a tenth of the time of SciPy's."""
    r = 1 / (a + 5)
    far = r + r * r * (0.5 + r * (1 / 6 - r * r * (1 / 30 - r * r / 42)))
    return far + sum(1 / (a + k) ** 2 for k in range(5))


def draw_gamma(rng, size, shape, scale):
    return rng.gamma(shape, scale, size)


def fit_gamma(x: np.ndarray) -> Fit:
    """Minka's (2002) start and his Newton steps in 1/shape, on the two sufficient statistics."""
    average = mean(x)
    s = np.log(average) - mean(np.log(x))
    shape = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s)
    for _ in range(2):
        miss, bend = np.log(shape) - digamma(shape) - s, trigamma(shape)
        shape = 1 / (1 / shape + miss / (shape - shape * shape * bend))
    scale, determinant = average / shape, x.shape[1] * (shape * bend - 1)
    return np.array([shape, scale]), np.sqrt([shape, scale * scale * bend] / determinant)


def draw_lindley(rng, size, theta):
    """A mixture of one exponential and the sum of two."""
    x = rng.standard_exponential(size)
    x *= rng.random(size, np.float32) < 1 / (1 + theta)
    x += rng.standard_exponential(size)
    x /= theta
    return x


def fit_lindley(x: np.ndarray) -> Fit:
    m = mean(x)
    theta = (1 - m + np.sqrt((m - 1) ** 2 + 8 * m)) / (2 * m)
    return theta[None], (x.shape[1] * (2 / theta**2 - 1 / (1 + theta) ** 2))[None] ** -0.5


def draw_lognormal(rng, size, mu, sigma):
    """The logs, since the fit needs nothing else."""
    return rng.normal(mu, sigma, size)


def fit_lognormal(logs: np.ndarray) -> Fit:
    mu, n = mean(logs), logs.shape[1]
    sigma = np.sqrt(mean(logs, logs) - mu * mu)
    return np.array([mu, sigma]), np.array([sigma / np.sqrt(n), sigma / np.sqrt(2 * n)])


def draw_inverse_gaussian(rng, size, mu, shape):
    return rng.wald(mu, shape, size)


def fit_inverse_gaussian(x: np.ndarray) -> Fit:
    mu, n = mean(x), x.shape[1]
    shape = 1 / (mean(1 / x) - 1 / mu)
    return np.array([mu, shape]), np.array([np.sqrt(mu**3 / (n * shape)), shape * np.sqrt(2 / n)])


def by_profile(terms: Callable, x: np.ndarray, rate: np.ndarray) -> Fit:
    """For a mean log-likelihood log(shape) - shape T + R, where T and R depend on rate * x.

    The best shape is 1/T. `terms` gives T, its first two derivatives in log(rate), and those of R.
    """
    found, rows, n = np.full((4, len(x)), np.nan), np.arange(len(x)), x.shape[1]
    for _ in range(MOST_STEPS):
        total, first, second, rest_first, rest_second = terms(x * rate[:, None])
        pull = first / total
        slope, bend = rest_first - pull, second / total - pull * pull - rest_second
        step = np.clip(slope / np.abs(bend), -1, 1)
        rate = rate * np.exp(step)
        done = (np.abs(step) < LAST_STEP) & (bend > 0)
        if done.any():
            found[:, rows[done]] = np.array([total + first * step, rate, pull, bend])[:, done]
            x, rate, rows = x[~done], rate[~done], rows[~done]
            if not len(rows):
                break
    total, rate, pull, bend = found
    estimate = np.array([1 / total, 1 / rate])
    return estimate, estimate * np.sqrt(np.array([1 + pull * pull / bend, 1 / bend]) / n)


def draw_gompertz(rng, size, shape, scale):
    return scale * np.log(1 + rng.standard_exponential(size) / shape)


def fit_gompertz(x: np.ndarray) -> Fit:
    def terms(u):
        grown = np.exp(u)
        total, average = mean(grown) - 1, mean(u)
        grown *= u
        first = mean(grown)
        return total, first, first + mean(grown, u), 1 + average, average

    average = mean(x)
    spread = np.sqrt(mean(x, x) - average**2)
    return by_profile(terms, x, np.maximum(1.5 * (1 - spread / average), 0.1) / spread)


def draw_lomax(rng, size, shape, scale):
    return scale * (np.exp(rng.standard_exponential(size) / shape) - 1)


def fit_lomax(x: np.ndarray) -> Fit:
    def terms(u):
        u += 1
        total = mean(np.log(u))
        np.reciprocal(u, out=u)
        rest = mean(u)
        second = rest - mean(u, u)
        return total, 1 - rest, second, rest, -second

    return by_profile(terms, x, mean(np.sqrt(x)) ** -2.0 * 1.5)


def draw_exponentiated_exponential(rng, size, shape, scale):
    return -scale * np.log(1 - np.exp(rng.standard_exponential(size) / -shape))


def fit_exponentiated_exponential(x: np.ndarray) -> Fit:
    def terms(u):
        rest = np.exp(-u)
        below = 1 - rest
        rest *= u
        rest /= below
        first, average = -mean(rest), mean(u)
        second = first + mean(rest, u) + mean(rest, rest)
        return -mean(np.log(below)), first, second, 1 - average + first, second - average

    average = mean(x)
    spread = np.sqrt(mean(x, x) - average**2)
    return by_profile(terms, x, (1.28 - 0.28 * spread / average).clip(0.3) / spread)


def draw_burr12(rng, size, c, d, scale):
    """The logs, since the fit needs nothing else."""
    return np.log(np.exp(rng.standard_exponential(size) / d) - 1) / c + np.log(scale)


def fit_burr12(logs: np.ndarray) -> Fit:
    """With z = c log(x) - m, the best d is 1 / mean(log(1 + e^z)). Newton's method in c and m."""
    centre, n = mean(logs), logs.shape[1]
    y = logs - centre[:, None]
    c, m = 1.8 / np.sqrt(mean(y, y)), np.zeros(len(y))
    found, rows = np.full((8, len(y)), np.nan), np.arange(len(y))
    for _ in range(MOST_STEPS):
        whole = 1 + np.exp(c[:, None] * y - m[:, None])
        total, rest = mean(np.log(whole)), np.reciprocal(whole, out=whole)
        by_c, by_m = -mean(rest, y) / total, (mean(rest) - 1) / total  # of log(total)
        rest -= rest * rest
        weight = 1 + 1 / total
        mm = weight * mean(rest) - by_m * by_m
        rest *= y
        cm = -weight * mean(rest) - by_c * by_m
        cc = weight * mean(rest, y) - by_c * by_c + 1 / (c * c)
        slope_c, slope_m = 1 / c - by_c * (1 + total), -1 - by_m * (1 + total)
        determinant = cc * mm - cm * cm
        steps = np.array([mm * slope_c - cm * slope_m, cc * slope_m - cm * slope_c])
        steps = np.where(determinant > 0, steps / determinant, [slope_c / cc, slope_m * 20])
        size = np.maximum(2 * np.abs(steps[0] / c), np.abs(steps[1]))
        c, m = np.array([c, m]) + steps / np.maximum(size, 1)
        done = (size < LAST_STEP) & (determinant > 0)
        total = total * (1 + by_c * steps[0] + by_m * steps[1])
        state = np.array([c, m, total, by_c, by_m, *(np.array([mm, -cm, cc]) / determinant)])
        found[:, rows[done]] = state[:, done]
        going = ~done & (np.abs(m) < 20) & (c < 100)  # or else it runs to a Weibull or a Pareto
        if not going.any():
            break
        y, c, m, rows = y[going], c[going], m[going], rows[going]
    c, m, total, by_c, by_m, cc, cm, mm = found

    def variance(in_c, in_m):
        return in_c * in_c * cc + 2 * in_c * in_m * cm + in_m * in_m * mm

    estimate = np.array([c, 1 / total, np.exp(centre + m / c)])
    relative = [cc / (c * c), 1 + variance(by_c, by_m), variance(-m / (c * c), 1 / c)]
    return estimate, estimate * np.sqrt(np.array(relative) / n)
