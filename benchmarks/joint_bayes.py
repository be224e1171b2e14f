"""The random-censoring paper's Bayes estimates, 1,000 draws with HPD intervals, against NumPy."""

import numpy as np
from harness import Figures, Rival, figures_of, ours, race, report

TRUTH = {"location": 1.0, "scale": 1.0, "censor_scale": 2.0}
N, DRAWS, A1, A2, B = 50, 1000, 5, 3, 4
STUDY = {
    "estimands": list(TRUTH),
    "model": {"family": "exponential2", "location": 1, "scale": 1},
    "sample": {
        "n": N,
        "censoring": "random",
        "censor": {"family": "exponential2", "location": "location", "scale": 2},
    },
    "method": {
        "name": "joint-bayes",
        "prior": {
            "scale": f"inverse_gamma({A1}, {B})",
            "censor_scale": f"inverse_gamma({A2}, {B})",
        },
        "interval": "hpd",
        "draws": DRAWS,
    },
}


def summarise(draws: np.ndarray) -> list[np.ndarray]:
    """Only the tails are sorted, which is quicker than sorting all."""
    mean, out = draws.mean(axis=1), DRAWS // 20
    draws.partition(out, axis=1)
    draws[:, out:].partition(DRAWS - 2 * out, axis=1)
    low, high = np.sort(draws[:, :out], axis=1), np.sort(draws[:, -out:], axis=1)
    best = np.arange(len(draws)), (high - low).argmin(axis=1)
    return [mean, low[best], high[best]]


def numpy_block(rng: np.random.Generator, rows: int) -> np.ndarray:
    life, limit = (
        1 + rng.exponential(TRUTH[name], (rows, N)) for name in ("scale", "censor_scale")
    )
    y, failures = np.minimum(life, limit), (life <= limit).sum(axis=1, keepdims=True)
    first = y.min(axis=1, keepdims=True)
    least = B + (y - first).sum(axis=1, keepdims=True)
    total = least * np.exp(rng.standard_exponential((rows, DRAWS)) / (A1 + A2 + N - 1))
    scales = [
        total / rng.standard_gamma(a, total.shape) for a in (A1 + failures, A2 + N - failures)
    ]
    return np.array([summarise(draws) for draws in (first - (total - least) / N, *scales)])


def numpy_study(replicates: int, rows: int = 50) -> Figures:
    rng, figures = np.random.default_rng(4), Figures()
    blocks = [numpy_block(rng, min(rows, replicates - at)) for at in range(0, replicates, rows)]
    for (name, truth), columns in zip(TRUTH.items(), np.concatenate(blocks, axis=2), strict=True):
        figures |= figures_of(name, truth, *columns)
    return figures


def main() -> bool:
    fast, by_numpy = ours(STUDY, 30_000), Rival(15_000, numpy_study)
    race(fast, by_numpy)
    return report(
        "Random-censoring Bayes with HPD against hand-vectorised NumPy", fast, by_numpy, 1.5, 3
    )
