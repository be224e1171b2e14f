"""How often the MLE of a compound family is as high as a slow many-start SciPy search.

python benchmarks/optimum.py [SAMPLES]
"""

import sys

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize, special

from mcstudy.numerics.streams import Streams
from mcstudy.plugins.calling import Log
from mcstudy.study.loading import load_study

TRIALS = 5
THETA = {"geometric": 0.5, "poisson": 2, "logarithmic": 0.5, "binomial": 1}
STARTS = {"geometric": (-4, 0, 2, 5, 12), "poisson": (-4, -2, -0.5, 1, 2.5, 4)}
STARTS |= {"logarithmic": (-4, 0, 3, 10, 25), "binomial": (-4, -2, 0, 2, 4)}


def log_ratio(series: str, v: float, h: np.ndarray) -> np.ndarray:
    """log(theta C'(theta G) / C(theta)) at G = exp(-h), with theta on the whole line as v."""
    g, s = np.exp(-h), -np.expm1(-h)
    if series == "poisson":
        theta = np.sinh(v)
        return (-theta * s if theta > 0 else theta * g) - np.log(special.exprel(-abs(theta)))
    if series == "binomial":
        theta = np.exp(v)
        return np.log(TRIALS * theta / np.expm1(TRIALS * np.log1p(theta))) + (
            TRIALS - 1
        ) * np.log1p(theta * g)
    theta, rest = special.expit(v), special.expit(-v)
    if series == "geometric":
        return np.log(rest) - 2 * np.log(rest + theta * s)
    return np.log(theta / np.logaddexp(0, v)) - np.log(rest + theta * s)


def slow_search(series: str, times: np.ndarray) -> float:
    logs = np.log(times)
    centred = logs - logs.mean()

    def cost(u: np.ndarray) -> float:
        z = u[0] - np.exp(u[1]) * centred
        value = -(u[1] + z - np.exp(z) - logs + log_ratio(series, u[2], np.exp(z))).sum()
        return value if np.isfinite(value) else 1e12

    def climb(start: list[float], method: str) -> optimize.OptimizeResult:
        return optimize.minimize(
            cost, start, method=method, bounds=[(-200, 200), (-9, 9), (-36, 36)]
        )

    with np.errstate(all="ignore"):
        shape = np.log(1.28 / logs.std())
        starts = [
            [-0.58 - k * max(v, 0), shape + k * np.log1p(max(v, 0)), v]
            for v in STARTS[series]
            for k in (0, 0.5)
        ]
        best = min((climb(start, "L-BFGS-B") for start in starts), key=lambda found: found.fun)
        return -min(best.fun, climb(best.x, "Nelder-Mead").fun)


def main(count: int = 1000) -> bool:
    shares = []
    for series, theta in THETA.items():
        model = {"family": f"iw_{series}", "alpha": 1, "beta": 2, "theta": theta}
        study = load_study(
            {
                "model": model | ({"m": TRIALS} if series == "binomial" else {}),
                "sample": {"n": [30, 100]},
            }
        )
        for cell, (method,) in zip(study.cells, study.methods, strict=True):
            samples = cell.draw(Streams.of(cell.key, 0, count), Log())
            with np.errstate(all="ignore"):
                reached = method.estimator.search(samples)[1].value
                if (ridge := method.estimator(samples).ridge) is not None:
                    reached = np.fmax(reached, ridge)
            slow = np.array(Parallel(-1)(delayed(slow_search)(series, row) for row in samples.time))
            shares.append(np.mean(reached > slow - 1e-4))
            print(
                f"iw_{series}, n = {cell.factors['n']}: within 1e-4 of the search or above it in "
                f"{shares[-1]:.1%} of {count:,} samples (must 99%); "
                f"above it in {np.mean(reached > slow + 1e-4):.1%}",
                flush=True,
            )
    return min(shares) >= 0.99


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
