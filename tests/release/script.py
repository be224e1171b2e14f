"""A user's script, in the Python names and command flags that release 0.1.0 documented.

It must keep working as it stands. Run it in an empty folder.
"""

import io
import json
import math
import shlex
import sys
from contextlib import redirect_stdout
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd

import mcstudy


def command(line, status=0):
    """What `mcstudy LINE` prints. It runs in this process, which saves starting Python anew."""
    (installed,) = entry_points(group="console_scripts", name="mcstudy")
    sys.argv = ["mcstudy", *shlex.split(line)]
    ended = 0
    with redirect_stdout(io.StringIO()) as printed:
        try:
            installed.load()()
        except SystemExit as stop:
            ended = stop.code or 0
    assert ended == status, (line, ended)
    return printed.getvalue()


# Studies from Python.
study = {
    "seed": 3,
    "replicates": 40,
    "reference": "mle",
    "model": {"family": "weibull", "shape": 1.5, "scale": 2},
    "sample": {"n": range(20, 41, 20)},
    "method": {"name": ["mle", "mps"]},
}
results = mcstudy.run(
    study, "first", 1, replicates=30, max_time=None, shard=None, scheduler=None, quiet=True
)
assert isinstance(results, mcstudy.Results) and not results.partial
results = mcstudy.load(results.folder)
summary = results.summary(["bias", "coverage"], where={"estimand": "shape"})
assert {"cell", "n", "method", "estimand", "measure", "value", "mcse", "used"} <= set(summary)
fits = results.replicates(where={"n": 20, "method": "mle", "estimand": "shape"})
bias = summary.query("n == 20 and method == 'mle' and measure == 'bias'")["value"].item()
assert len(fits) == 30 and math.isclose(bias, fits["estimate"].mean() - 1.5)
assert isinstance(results.notes(), list)
table = results.table(rows="n", measures=["bias", "rmse"], show_mcse=True, digits=3, title="T")
assert "\\toprule" in table.render("latex")
table.save("table.xlsx")
assert results.plot("zip", where={"n": 20}).axes
try:
    mcstudy.run({"model": {"family": "no such"}})
except mcstudy.InputError as error:
    assert isinstance(error, ValueError)
else:
    raise AssertionError("an unknown family was accepted")


# Plug-ins of all four kinds.
@mcstudy.scheme
def staggered(lifetimes, rng, duration):
    followed = rng.uniform(0, duration, len(lifetimes))
    return np.minimum(lifetimes, followed), lifetimes <= followed


@mcstudy.method
def exposure(sample, level):
    assert len(sample.times) == len(sample.withdrawn) and not sample.skipped
    total = sample.failure_times.sum() + sample.censored_times.sum()
    return {"scale": total / sample.failures.sum()}


@mcstudy.measure
def near(estimate, truth):
    return abs(estimate / truth - 1) < 0.2


@mcstudy.generator
def normal(rng, mu, n):
    return rng.normal(mu, 1, n)


@mcstudy.method
def average(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / len(data) ** 0.5}


plugged = {
    "replicates": 10,
    "measures": ["near"],
    "model": {"family": "exponential", "scale": 2},
    "sample": {"n": 30, "censoring": "staggered", "duration": 8},
    "method": {"name": ["mle", "exposure"]},
}
both = mcstudy.run(plugged, jobs=1, quiet=True).summary("near")["value"]
assert both[0] == both[1]
generated = {
    "replicates": 10,
    "estimands": {"centre": "mu"},
    "model": {"generator": "normal", "mu": 1},
    "sample": {"n": 20},
    "method": {"name": "average"},
}
assert mcstudy.run(generated, jobs=1, quiet=True).summary("coverage")["used"].item() == 10

# Real data and distributions.
Path("pumps.csv").write_text(
    "time,event\n3.9,1\n5.4,1\n7.9,1\n10.5,1\n12.2,0\n19.5,1\n23.8,0\n24.4,1\n33.7,0\n"
)
fitted = mcstudy.fit("pumps.csv", ["weibull", "exponential"], interval="profile", level=0.9)
low, high = fitted["weibull"].intervals["shape"]
assert low < fitted["weibull"].estimates["shape"] < high and fitted[0].status == "ok"
assert math.isclose(fitted["exponential"].estimates["scale"], 141.3 / 6)
assert 0 < fitted.best.distribution.sf(10) < 1 and fitted.best.rank == 1
assert len(fitted.frame()) and fitted.table("estimates") and fitted.json() and fitted.reading
fitted.write_study("from-fit.toml", "weibull")
region = mcstudy.fit([17.4, 17.7, 17.9, 18.1, 18.3, 18.9], method="region").best.region
assert region.area > 0 and region.contains(location=17.3, scale=1)
assert region.interval("mean") and region.outline() and region.band([18, 19, 20])
chen = {
    "parameters": {"lambda": "positive", "beta": "positive"},
    "cdf": "1 - exp(lambda * (1 - exp(x^beta)))",
}
law = mcstudy.distribution("chen", {"lambda": 1, "beta": 2}, define={"chen": chen})
assert math.isclose(law.cdf(law.median()), 0.5)
law = mcstudy.distribution("weibull", shape=1, scale=2)
assert np.allclose(
    [law.mean(), law.var(), law.hazard(3), law.mean_residual_life(1)], [2, 4, 0.5, 2]
)
assert len(law.rvs(3, random_state=1)) == 3 and law.order_statistic_pdf(1, 2, 5) > 0

# Estimates made elsewhere.
elsewhere = results.replicates(where={"n": 20, "estimand": "shape"})
elsewhere = elsewhere[["replicate", "method", "estimate", "se"]]
elsewhere.to_csv("estimates.csv", index=False)
again = mcstudy.analyze(elsewhere, estimate="estimate", se="se", truth=1.5, by="method")
assert math.isclose(again.summary("bias", where={"method": "mle"})["value"].item(), bias)

# The commands.
assert command("--version").startswith("mcstudy")
assert "progressive" in command("list schemes")
command("new study.toml")
command("check from-fit.toml --all-cells")
Path("small.toml").write_text(
    'model = { family = "weibull", shape = 1.5, scale = 2 }\nsample = { n = [20, 50] }\n'
)
for shard in (1, 2):
    command(f"run small.toml --replicates 40 --shard {shard}/2 --jobs 1 --quiet")
command("merge small.shard-1-of-2.mcstudy --out merged", status=3)
command("merge small.shard-1-of-2.mcstudy small.shard-2-of-2.mcstudy --out merged")
assert "complete" in command("status merged")
command("run small.toml --out merged --replicates 30 --max-time 10m --quiet")
command("clean merged --dry-run")
command("clean merged")
listed = command("summary merged --measure bias --where n=20 --mcse normal --format csv")
assert list(pd.read_csv(io.StringIO(listed))["used"]) == [30, 30]
assert "|" in command(
    "table merged --rows estimand --columns n --measure coverage --show-mcse --hide-exact "
    "--digits 3 --title Coverage --format markdown"
)
Path("layout.toml").write_text('[[table]]\nrows = ["n"]\nmeasures = ["mse"]\n')
command("table merged --study layout.toml --out table.tex")
command("plot merged trend --measure mse --x n --out mse.svg")
command("report merged")
replayed = json.loads(command("replay merged --cell 2 --replicate 7 --method mle --format json"))
assert [fit["stored"] for fit in replayed["fits"]] == ["equal"]
(fit,) = json.loads(
    command(
        "fit pumps.csv --family weibull --known shape=1 --estimand b10=quantile(0.1) "
        "--method mle --option interval=log-wald --level 0.9 --seed 1 --p-values 40 --format json"
    )
)
assert math.isclose(fit["estimates"]["scale"], 141.3 / 6) and fit["failures"] == 6
command("fit '33.7+, 3.9, 10.5' --family exponential --method bayes --prior 'scale=gamma(2, 1)'")
command("fit pumps.csv --family weibull --interval profile --out fits.csv --study pumps.toml")
assert "mse_ratio" in command(
    "analyze estimates.csv --estimate estimate --se se --truth 1.5 --method method "
    "--replicate replicate --reference mle --measure mse_ratio --format csv"
)
command("run missing.toml", status=2)
for name in ("table.xlsx", "table.tex", "mse.svg", "merged/report.html", "fits.csv", "pumps.toml"):
    assert Path(name).stat().st_size
print("the script ran to its end")
