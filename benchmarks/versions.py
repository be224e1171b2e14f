"""Runs a study in this version and in release 0.1.0, which is taken from git."""

import compileall
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import mcstudy

RELEASE = "d1ef6f8"
CURRENT = Path(__file__).resolve().parents[1]
# It uses public names only, so that it serves both versions.
_WORKER = """
import pickle, sys, tempfile, time
import mcstudy
while sys.stdin.buffer.peek(1):
    study, replicates, keep = pickle.load(sys.stdin.buffer)
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        results = mcstudy.run(study, folder, 1, replicates=replicates, quiet=True)
        results.summary()
        seconds = time.process_time() - began
        pickle.dump((seconds, results.replicates() if keep else None), sys.stdout.buffer)
    sys.stdout.buffer.flush()
"""


def released() -> Path:
    """A folder that holds the release's package. It is kept, since the release finds its compiled
    code by the path of its sources."""
    folder = CURRENT / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "mcstudy"], cwd=CURRENT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(partial := folder.with_suffix(".partial"), filter="data")
        partial.rename(folder)
    return folder


def _environment(source: Path) -> dict[str, str]:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(source)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    return environment


class Run(NamedTuple):
    seconds: float  # of processor time: reading, computing, storing and summarising
    replicates: pd.DataFrame | None


class Version:
    """A process that imports the package from `source`."""

    def __init__(self, source: Path) -> None:
        self._source = source
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _WORKER],
            env=_environment(source),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

    def __enter__(self) -> "Version":
        return self

    def __exit__(self, *error: Any) -> None:
        self._process.__exit__(*error)

    def run(self, study: Mapping[str, Any], replicates: int, keep: bool = False) -> Run:
        """With `keep`, each replicate's results come back too."""
        pickle.dump((dict(study), replicates, keep), self._process.stdin)
        self._process.stdin.flush()
        return Run(*pickle.load(self._process.stdout))

    def first_run(self, study: str) -> Run:
        """The whole command `mcstudy run` on this text, in a new process with an empty cache."""
        compileall.compile_dir(self._source / "mcstudy", quiet=1)
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "study.toml").write_text(study, "utf-8")
            command = [sys.executable, "-P", "-m", "mcstudy", "run", "study.toml"]
            environment = _environment(self._source) | {"MCSTUDY_CACHE": f"{folder}/cache"}
            before = os.times()
            subprocess.run(
                [*command, "--out", "results", "--jobs", "1"],
                cwd=folder,
                env=environment,
                check=True,
                capture_output=True,
            )
            after = os.times()
            seconds = sum(after[2:4]) - sum(before[2:4])  # of the children, which Windows omits
            with warnings.catch_warnings(action="ignore"):  # the release's are an earlier revision
                replicates = mcstudy.load(Path(folder) / "results").replicates()
            return Run(seconds or after.elapsed - before.elapsed, replicates)
