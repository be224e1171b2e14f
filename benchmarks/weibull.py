"""Weibull MLE and Wald intervals, n = 50 with 40 failures, stored and summarised."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from harness import Figures, Rival, figures_of, ours, race, report
from scipy import stats

SHAPE, SCALE, N, M, Z = 1.5, 2.0, 50, 40, stats.norm.ppf(0.975)
STUDY = {
    "model": {"family": "weibull", "shape": SHAPE, "scale": SCALE},
    "sample": {"n": N, "censoring": "type2", "failures": M},
}
AS_FORMULA = STUDY | {
    "family": {
        "mine": {
            "parameters": {"shape": "positive", "scale": "positive"},
            "cdf": "1 - exp(-(x/scale)^shape)",
        }
    },
    "model": STUDY["model"] | {"family": "mine"},
}


def numpy_block(rng: np.random.Generator, rows: int) -> dict[str, np.ndarray]:
    """Spacings in place of a sort, and Newton's method on the shape's profile likelihood."""
    weights = np.r_[np.ones(M - 1), N - M + 1]
    hazard = np.cumsum(rng.standard_exponential((rows, M)) / np.arange(N, N - M, -1), axis=1)
    logs = np.log(hazard) / SHAPE + np.log(SCALE)
    centre = logs.mean(axis=1)
    logs -= centre[:, None]
    shape = 1.1 / np.sqrt(np.einsum("ij,ij->i", logs, logs) / M)
    for _ in range(50):
        terms = np.exp(shape[:, None] * logs)
        total = terms @ weights
        terms *= logs
        mean = terms @ weights / total
        terms *= logs
        variance = terms @ weights / total - mean**2
        step = (1 / shape - mean) / (1 / shape**2 + variance)
        shape += step
        if np.abs(step / shape).max() < 1e-6:
            break
    log_scale = (np.log(total / M) + step * mean) / shape
    shape_variance = 1 / (M * (1 / shape**2 + variance))
    scale = np.exp(log_scale + centre)
    scale_variance = (scale / shape) ** 2 * (1 / M + (mean - log_scale) ** 2 * shape_variance)
    estimate, se = np.r_[shape, scale], np.sqrt(np.r_[shape_variance, scale_variance])
    return {"estimate": estimate, "se": se, "lower": estimate - Z * se, "upper": estimate + Z * se}


def numpy_study(replicates: int, rows: int = 512) -> Figures:
    rng = np.random.default_rng(1)
    blocks = [numpy_block(rng, min(rows, replicates - at)) for at in range(0, replicates, rows)]
    columns = {name: np.hstack([b[name].reshape(2, -1) for b in blocks]) for name in blocks[0]}
    with tempfile.TemporaryDirectory() as folder:
        table = pa.table({name: values.ravel() for name, values in columns.items()})
        pq.write_table(
            table, Path(folder) / "all.parquet", use_dictionary=False, compression="none"
        )
    figures: Figures = {}
    for k, (name, truth) in enumerate((("shape", SHAPE), ("scale", SCALE))):
        figures |= figures_of(name, truth, *(columns[c][k] for c in ("estimate", "lower", "upper")))
    return figures


def scipy_study(replicates: int) -> Figures:
    rng, found = np.random.default_rng(2), []
    for _ in range(replicates):
        seen = np.sort(SCALE * rng.weibull(SHAPE, N))[:M]
        data = stats.CensoredData(seen, right=np.full(N - M, seen[-1]))
        found.append(stats.weibull_min.fit(data, floc=0))
    shape, _, scale = np.transpose(found)
    return figures_of("shape", SHAPE, shape) | figures_of("scale", SCALE, scale)


def main() -> bool:
    built_in, formula = ours(STUDY, 2_000_000), ours(AS_FORMULA, 2_000_000)
    by_numpy, by_scipy = Rival(2_000_000, numpy_study), Rival(60, scipy_study)
    race(built_in, by_numpy, formula, by_scipy)
    return all([
        report("Weibull against a loop over SciPy's censored fit", built_in, by_scipy, 1000),
        report("Weibull against blocked, hand-vectorised NumPy", built_in, by_numpy, 1.5, 3),
        report("Weibull as a user's formula against the built-in", formula, built_in, 0.7, 1),
    ])  # fmt: skip
