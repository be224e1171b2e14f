"""studies/examples/new-distribution.toml against a straightforward NumPy and SciPy script."""

import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
from harness import Figures, Rival, figures_of, ours, race, report
from scipy import optimize, stats

STUDY = tomllib.loads(
    (Path(__file__).parents[1] / "studies/examples/new-distribution.toml").read_text("utf-8")
)
TRUTH, TIME = np.array([STUDY["model"]["lambda"], STUDY["model"]["beta"]]), STUDY["sample"]["time"]
REMOVALS, N, Z = [0] * 10 + [1] * 20, 50, stats.norm.ppf(0.975)
DRAWS, BURN_IN, RESAMPLES = 5000, 1000, 500


def draw(rng, params):
    hazard, at_risk, x, removed = 0.0, N, [], []
    for planned, gap in zip(REMOVALS, rng.standard_exponential(len(REMOVALS)), strict=True):
        hazard += gap / at_risk
        x.append(np.log1p(hazard / params[0]) ** (1 / params[1]))
        removed.append(planned if x[-1] <= TIME else 0)
        at_risk -= 1 + removed[-1]
    removed[-1] += at_risk
    return np.array(x), np.array(removed)


def minus_log_likelihood(u, x, removed):
    """Of the logs of the parameters."""
    rate, beta = np.exp(u)
    power = x**beta
    return -np.sum(
        u[0] + u[1] + (beta - 1) * np.log(x) + power - (1 + removed) * rate * np.expm1(power)
    )


def minus_log_spacings(u, x, removed):
    hazard = np.exp(u[0]) * np.expm1(x ** np.exp(u[1]))
    return removed @ hazard - np.log(-np.diff(np.r_[1, np.exp(-hazard), 0])).sum()


def covariance(u, data, h=1e-4):
    def bend(a, b):
        return sum(
            i * j * minus_log_likelihood(u + i * a + j * b, *data) for i in (1, -1) for j in (1, -1)
        )

    return np.linalg.inv([[bend(a, b) / (4 * h * h) for b in h * np.eye(2)] for a in h * np.eye(2)])


def profile_limit(best, j, reach, data):
    def excess(value):
        def held(other):
            return minus_log_likelihood(np.array([other, value] if j else [value, other]), *data)

        return optimize.minimize_scalar(held, best.x[1 - j] + [0, 0.1]).fun - best.fun - Z * Z / 2

    return np.exp(optimize.brentq(excess, best.x[j], best.x[j] + reach, xtol=1e-6))


def metropolis(rng, u, spread, data):
    def log_posterior(u):
        return u.sum() - np.exp(u).sum() - minus_log_likelihood(u, *data)

    jumps = rng.multivariate_normal([0, 0], 2.38**2 / 2 * spread, BURN_IN + DRAWS)
    here, chain = log_posterior(u), []
    for jump, threshold in zip(jumps, rng.standard_exponential(len(jumps)), strict=True):
        if (there := log_posterior(u + jump)) > here - threshold:
            u, here = u + jump, there
        chain.append(u)
    return np.exp(chain[BURN_IN:])


def replicate(rng):
    """By method: the estimates, and any limits."""
    data = draw(rng, TRUTH)
    best = optimize.minimize(minus_log_likelihood, [0, 0], data)
    mle, spread = np.exp(best.x), covariance(best.x, data)
    se = np.sqrt(np.diag(spread))
    again = [
        optimize.minimize(minus_log_likelihood, best.x, draw(rng, mle)).x for _ in range(RESAMPLES)
    ]
    chain = np.sort(metropolis(rng, best.x, spread, data), axis=0)
    span = int(0.95 * DRAWS)
    start = (chain[span:] - chain[:-span]).argmin(axis=0)
    hpd = chain[start, [0, 1]], chain[start + span, [0, 1]]
    return {
        "mle wald": [mle, mle - Z * mle * se, mle + Z * mle * se],
        "mle profile": [
            mle,
            *([profile_limit(best, j, k * se[j], data) for j in (0, 1)] for k in (-5, 5)),
        ],
        "mle bootstrap": [mle, *np.quantile(np.exp(again), [0.025, 0.975], axis=0)],
        "mps": [np.exp(optimize.minimize(minus_log_spacings, best.x, data).x)],
        "bayes squared": [chain.mean(axis=0), *hpd],
        "bayes linex(1)": [-np.log(np.exp(-chain).mean(axis=0)), *hpd],
        "bayes entropy(1)": [1 / (1 / chain).mean(axis=0), *hpd],
    }


def script(replicates: int) -> Figures:
    rng, found, figures = np.random.default_rng(5), defaultdict(list), Figures()
    for _ in range(replicates):
        with np.errstate(all="ignore"):
            for method, values in replicate(rng).items():
                found[method].append(values)
    for method, values in found.items():
        for j, name in enumerate(("lambda", "beta")):
            figures |= figures_of(f"{method} {name}", TRUTH[j], *np.array(values)[:, :, j].T)
    return figures


def main() -> bool:
    fast, slow = ours(STUDY, 1000), Rival(20, script)
    race(fast, slow, rounds=1)
    return report("The new-distribution example against a NumPy and SciPy script", fast, slow, 50)
