"""The inverse Weibull geometric MLE, n = 100 with 20% censored, against a scipy.optimize loop."""

import numpy as np
from harness import Figures, Rival, figures_of, ours, race, report
from scipy import optimize, special

TRUTH, N, CENSORED = {"alpha": 1.0, "beta": 2.0, "theta": 0.5}, 100, 0.2
STUDY = {
    "model": {"family": "iw_geometric", **TRUTH},
    "sample": {"n": N, "censoring": "random", "censored": CENSORED},
}


def quantile(p: np.ndarray) -> np.ndarray:
    alpha, beta, theta = TRUTH.values()
    return (-np.log(p / (1 - theta + theta * p)) / alpha) ** (-1 / beta)


def minus_log_likelihood(u: np.ndarray, failed: np.ndarray, censored: np.ndarray) -> float:
    """Of log times."""
    beta, theta = np.exp(u[1]), special.expit(u[2])
    z = u[0] - beta * failed
    h = np.exp(z)
    density = (z - h - failed - 2 * np.log1p(-theta * np.exp(-h))).sum()
    g = np.exp(-np.exp(u[0] - beta * censored))
    survival = np.log((1 - g) / (1 - theta * g)).sum()
    return -(density + len(failed) * (u[1] + np.log1p(-theta)) + survival)


def scipy_study(replicates: int) -> Figures:
    rng, grid, found = np.random.default_rng(3), quantile((np.arange(10_000) + 0.5) / 10_000), []
    scale = optimize.brentq(lambda s: -np.expm1(-grid / s).mean() - CENSORED, 0.1, 100)
    for _ in range(replicates):
        life, limit = quantile(rng.random(N)), rng.exponential(scale, N)
        failed, censored = np.log(life[life <= limit]), np.log(limit[life > limit])
        beta = 1.28 / failed.std()
        start = [beta * failed.mean() - 0.58, np.log(beta), 0]
        with np.errstate(all="ignore"):
            u = optimize.minimize(minus_log_likelihood, start, (failed, censored)).x
        found.append([np.exp(u[0]), np.exp(u[1]), special.expit(u[2])])
    figures: Figures = {}
    for (name, truth), estimates in zip(TRUTH.items(), np.transpose(found), strict=True):
        figures |= figures_of(name, truth, estimates)
    return figures


def main() -> bool:
    fast, loop = ours(STUDY, 60_000), Rival(300, scipy_study)
    race(fast, loop)
    return report("iw_geometric MLE against a scipy.optimize loop", fast, loop, 100, 300)
