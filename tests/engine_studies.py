"""Small studies, and ways of watching them run, for the tests of the engine."""

import hashlib
import subprocess
import sys
import time
from collections import Counter

import pandas as pd

from mcstudy.cli import app
from mcstudy.engine.store.stored import StoredResults
from mcstudy.study.loading import Study, load_study

WALD = {"name": "mle", "label": "wald"}
KNOWN = {"name": "mle", "label": "known", "known": ["shape"]}

STUDY_FILE = """
seed = 7
replicates = 300
{extra}
[model]
family = "weibull"
shape = 1.5
scale = 2
[sample]
n = [10, 15]
[method]
name = "{method}"
"""

# Its numbers never change. Only what befalls its process does, as the environment says.
PLUG_IN = """
import os, time, warnings
from pathlib import Path
import mcstudy

calls = 0

@mcstudy.method
def jittered(sample, rng):
    global calls
    calls += 1
    fate, _, marker = os.environ.get("FATE", "").partition(" ")
    if fate == "hang":
        time.sleep(0.005)
    if fate == "stick" or (fate == "hang" and calls > 150):
        Path(marker).touch()
        time.sleep(600)
    if fate == "die-once" and calls > 20 and not os.path.exists(marker):
        Path(marker).touch()
        os._exit(9)
    noise = rng.random()
    if noise < 0.1:
        raise ValueError("unlucky")
    if noise < 0.2:
        warnings.warn("wobbly")
    return {"scale": sample.times.mean() + noise}
"""


def weibull(**changes):
    """Its Type-I samples are so small that some fits fail."""
    return {
        "seed": 7,
        "replicates": 300,
        "model": {"family": "weibull", "shape": 1.5, "scale": 2},
        "sample": [{"n": 10}, {"n": 4, "censoring": "type1", "time": 1}],
        "method": [WALD],
        **changes,
    }


def write_study(folder, name="study", extra=""):
    path = folder / f"{name}.toml"
    path.write_text(STUDY_FILE.format(extra=extra, method="mle"), encoding="utf-8")
    return path


def write_plug_in_study(folder, source=PLUG_IN):
    (folder / "mine.py").write_text(source, encoding="utf-8")
    path = folder / "plugged.toml"
    text = STUDY_FILE.format(
        extra='plugins = ["mine.py"]\nestimands = ["scale"]', method="jittered"
    )
    path.write_text(text, encoding="utf-8")
    return path


def write_crashing_study(folder):
    """Its plug-in ends its process at replicate 137 of cell 2, and counts that in a file."""
    (fit,) = load_study(write_plug_in_study(folder)).compute(1, [0], 136, 137)
    deaths = folder / "deaths"
    crash = f"""
    os.write(1, b"a plug-in may print")
    if sample.times.mean() + noise == {fit.columns["estimate"].item()!r}:
        with open({str(deaths)!r}, "a") as file:
            file.write("x")
        os._exit(9)
    return"""
    source = PLUG_IN.replace("\n    return", crash).replace("FATE", "NO_FATE")
    return write_plug_in_study(folder, source), deaths


def fingerprint(folder):
    """A hash of every bit of the replicates, by cell key and method label."""
    found = {}
    for block in StoredResults(folder).blocks():
        for label, estimates in block.estimates.items():
            digest = found.setdefault((block.cell.key, label), hashlib.sha256())
            digest.update(repr((block.start, sorted(estimates.messages.items()))).encode())
            digest.update(estimates.status.tobytes())
            for _, values in sorted(estimates.columns.items()):
                digest.update(values.tobytes())
    assert found
    return {key: digest.hexdigest() for key, digest in found.items()}


def plain_rows(folder):
    """All stored rows, as pandas alone reads them. None may be there twice."""
    rows = pd.read_parquet(folder / "replicates")
    assert not rows.duplicated(["cell_key", "method_key", "target", "replicate"]).any()
    return rows


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def count_fits(monkeypatch):
    """Returns a function that counts the fits made in this process since it was last called."""
    calls, compute = [], Study.compute
    monkeypatch.setattr(Study, "prepare", lambda self: None)  # its fits only set off compiling

    def counting(self, cell, methods, start, stop):
        calls.extend((self.design.cells[cell].methods[at].label, stop - start) for at in methods)
        return compute(self, cell, methods, start, stop)

    def since_last_asked():
        fits = Counter()
        while calls:
            label, count = calls.pop()
            fits[label] += count
        return dict(fits)

    monkeypatch.setattr(Study, "compute", counting)
    return since_last_asked


def command(capsys, *arguments):
    """Run the command line in this process: its exit status, output and messages."""
    capsys.readouterr()
    argv, sys.argv = sys.argv, ["mcstudy", *map(str, arguments)]
    try:
        app.main()
    except SystemExit as stop:
        return stop.code or 0, *capsys.readouterr()
    finally:
        sys.argv = argv
    raise AssertionError("the command line always exits")


def spawn(*arguments, before="", **options):
    # A shell's background job would otherwise pass on an ignored SIGINT.
    before += "\nimport signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    program = f"{before}\nfrom mcstudy.cli.app import main\nmain()"
    return subprocess.Popen(
        [sys.executable, "-c", program, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        **options,
    )


def wait_until(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)
