"""How long a user waits, in fresh processes. These are figures, not ratios."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FORMULA = """
[family.mine]
parameters = {{ a = "positive", b = "positive" }}
cdf = "{}"
[model]
family = "mine"
a = 1
b = 1
"""
MODELS = {
    "weibull": '[model]\nfamily = "weibull"\nshape = 1.5\nscale = 2\n',
    "chen": FORMULA.format("1 - exp(a * (1 - exp(x^b)))"),
    "nh": FORMULA.format("1 - exp(1 - (1 + b * x)^a)"),
}
OPEN_REMOVALS = '[sample]\ncensoring = "progressive"\nn = 20\nfailures = 8\nremovals = "best"\n'


def main() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        # Bytecode is cached as in any installation; only mcstudy's own cache starts empty.
        environment = os.environ | {"MCSTUDY_CACHE": str(Path(folder) / "cache")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def wait(title: str, aim: float, *arguments: str, tries: int = 1) -> None:
            seconds = []
            for attempt in range(tries):
                out = ["--out", f"{title[-5:]}{attempt}"] if arguments[0] != "--help" else []
                command, began = (
                    [sys.executable, "-m", "mcstudy", *arguments, *out],
                    time.perf_counter(),
                )
                subprocess.run(
                    command, cwd=folder, env=environment, check=True, capture_output=True
                )
                seconds.append(time.perf_counter() - began)
            print(f"{title}: {min(seconds):.2f} s (aim {aim:g} s)", flush=True)

        for name, model in MODELS.items():
            (Path(folder) / f"{name}.toml").write_text(model + "[sample]\nn = [20, 50]", "utf-8")
        wait("mcstudy --help", 0.3, "--help", tries=5)
        wait("A small study, cold", 15, "run", "weibull.toml")
        wait("A small study, warm", 2, "run", "weibull.toml", tries=3)
        wait("The first study that needs the safeguarded optimiser", 15, "run", "nh.toml")
        wait("A new formula's first run, after that", 5, "run", "chen.toml")
        (Path(folder) / "plan.toml").write_text(MODELS["weibull"] + OPEN_REMOVALS, "utf-8")
        wait("The best of 50,388 schemes", 10, "plan", "plan.toml", "--format", "json")
        wait("mcstudy reproduce, warm, with no replicate stored", 60, "reproduce", tries=2)
    return True
