"""Time and memory of fitting interval-censored rows grow no faster than the rows.

Every row has its own inspection times, so nothing can be merged, and a third entered late.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SIZES = (100_000, 1_000_000)
SHAPE, SCALE = 1.8, 10.0
MOST_GROWTH = 20  # for ten times the rows: sorting and the processor's cache add to the 10

# In a fresh process, after a small fit that loads the code. Memory is the rise of its peak.
MEASURE = """
import json, sys, time
import mcstudy
sys.path.append(sys.argv[3])
from scale import peak_megabytes

def used():
    return time.process_time(), peak_megabytes()

def fit(path):
    return mcstudy.fit(path, "weibull", lower="lower", upper="upper", entry="entry")

fit(sys.argv[1]).plot("survival")
before = used()
fits = fit(sys.argv[2])
fitted = used()
fits.plot("survival")
print(json.dumps([before, fitted, used(), fits.best.estimates, fits.best.se]))
"""


def write_rows(path: Path, rows: int) -> Path:
    rng = np.random.default_rng(rows)
    entry = rng.uniform(0, 6, rows) * (rng.random(rows) < 1 / 3)
    life = SCALE * ((entry / SCALE) ** SHAPE + rng.exponential(1, rows)) ** (1 / SHAPE)
    period = rng.uniform(1, 4, rows)
    passed = np.minimum((life - entry) // period, 6)
    lower = entry + period * passed
    upper = np.where(passed < 6, lower + period, np.nan)
    frame = pd.DataFrame({"entry": entry, "lower": lower, "upper": upper})
    frame.to_csv(path, index_label="id", float_format="%.7f")
    return path


def main() -> bool:
    costs, right = [], True
    with tempfile.TemporaryDirectory() as folder:
        small = write_rows(Path(folder, "small.csv"), 3000)
        for rows in SIZES:
            large = write_rows(Path(folder, "large.csv"), rows)
            command = [sys.executable, "-c", MEASURE, small, large, Path(__file__).parent]
            output = subprocess.run(command, check=True, capture_output=True).stdout
            before, fitted, drawn, estimates, se = json.loads(output)
            costs.append([fitted[0] - before[0], fitted[1] - before[1], drawn[0] - fitted[0]])
            truth = {"shape": SHAPE, "scale": SCALE}
            right &= all(abs(estimates[name] - truth[name]) < 4.5 * se[name] for name in truth)
    print(f"From {SIZES[0]:,} to {SIZES[1]:,} interval-censored rows")
    figures = (("reading and fitting", "s"), ("its memory", "MB"), ("Turnbull's plot", "s"))
    for (title, unit), few, many in zip(figures, *costs, strict=True):
        linear = many < MOST_GROWTH * few
        right &= linear
        verdict = "ok" if linear else "TOO STEEP"
        print(f"    {title}: {many / few:.1f}x, {few:.3g} to {many:.3g} {unit}: {verdict}")
    return right
