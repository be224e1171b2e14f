"""Two groups against two single fits, and a Weibull regression against lifelines."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import ours, race

from mcstudy.study.loading import load_study

TYPE_II = {"n": 50, "censoring": "type2", "failures": 40}
SINGLE = {"model": {"family": "weibull", "shape": 1.5, "scale": 2}, "sample": TYPE_II}
GROUPS = {
    "a shared shape": {"shape": 1.5, "group": {"a": {"scale": 2}, "b": {"scale": 3}}},
    "their own shapes": {"group": {"a": {"shape": 1.5, "scale": 2}, "b": {"shape": 2, "scale": 3}}},
}
REGRESSION = {
    "model": {
        "family": "weibull",
        "shape": 1.5,
        "coefficients": {"a": 1, "b": -0.7},
        "scale": "exp(a + b*z)",
    },
    "sample": {
        "n": 100,
        "censoring": "type1",
        "time": 4,
        "covariates": {"z": {"family": "normal", "mu": 0, "sigma": 1}},
    },
}
MOST_FOR_GROUPS, LEAST_OVER_LIFELINES = 1.5, 100
# lifelines holds pandas back, so `make bench` gives it an environment of its own.
LIFELINES = Path(sys.prefix, "lifelines", *Path(sys.executable).parts[-2:])
LIFELINES_SCRIPT = """
import json, sys, time
import numpy as np, pandas as pd
from lifelines import WeibullAFTFitter
data, found, seconds = np.load(sys.argv[1]), [], []
for columns in zip(data["time"], data["failed"], data["z"]):
    began = time.process_time()
    frame = pd.DataFrame(dict(zip(["time", "failed", "z"], columns)))
    fit = WeibullAFTFitter().fit(frame, "time", "failed")
    seconds.append(time.process_time() - began)
    names = [("rho_", "Intercept"), ("lambda_", "Intercept"), ("lambda_", "z")]
    found.append([[fit.params_[n] for n in names], [fit.standard_errors_[n] for n in names]])
print(json.dumps([min(seconds), found]))
"""


def two_groups() -> bool:
    single = ours(SINGLE, 600_000)
    rivals = {
        name: ours({"model": {"family": "weibull"} | model, "sample": TYPE_II}, 300_000)
        for name, model in GROUPS.items()
    }
    race(single, *rivals.values())
    ratios = [rival.seconds / (2 * single.seconds) for rival in rivals.values()]
    for (name, rival), ratio in zip(rivals.items(), ratios, strict=True):
        print(
            f"Two Weibull groups with {name}, against two single fits\n    {ratio:.2f} times the "
            f"time (at most {MOST_FOR_GROUPS}): {rival.seconds * 1e6:.2f} us a replicate: "
            f"{'ok' if ratio <= MOST_FOR_GROUPS else 'SHORT'}"
        )
    return max(ratios) <= MOST_FOR_GROUPS


def regression(rows: int = 20) -> bool:
    """lifelines is timed on its quickest fit alone; we, on sampling and storing too."""
    fast = ours(REGRESSION, 50_000)
    race(fast)
    study = load_study(REGRESSION)
    samples = [study.replay(0, [], row)[0] for row in range(rows)]
    (estimates,) = study.compute(0, [0], 0, rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.npz")
        np.savez(
            path,
            time=[s.time[0] for s in samples],
            failed=[s.failures[0] for s in samples],
            z=[s.columns["z"][0] for s in samples],
        )
        printed = subprocess.check_output([LIFELINES, "-c", LIFELINES_SCRIPT, path])
    seconds, found = json.loads(printed)
    theirs, their_errors = np.moveaxis(found, 0, -1)
    estimate, se = estimates.columns["estimate"].copy(), estimates.columns["se"].copy()
    estimate[0], se[0] = np.log(estimate[0]), se[0] / estimate[0]
    gap = max(np.abs((estimate - theirs) / se).max(), np.abs(their_errors / se - 1).max())
    ratio = seconds / fast.seconds
    verdict = "DISAGREE" if not gap < 0.01 else "SHORT" if ratio < LEAST_OVER_LIFELINES else "ok"
    print(
        f"Weibull regression, n = 100, against lifelines\n    {ratio:,.0f}x (must "
        f"{LEAST_OVER_LIFELINES}x): {fast.seconds * 1e6:.1f} us against {seconds * 1e6:,.0f} us; "
        f"on the same data, estimates and errors within {gap:.1g} standard errors: {verdict}"
    )
    return verdict == "ok"


def main() -> bool:
    return all([two_groups(), regression()])
