"""Two workers against one on long studies, and the serial share that decides what 64 can do.

    python benchmarks/workers.py [serial | two] [--length SHARE]

The serial share is of processor time, so a busy machine hardly changes it. A timer samples the
run's own process, and a tick is serial if it is on the main thread or holds Python's lock: reading
the study, planning, collecting, writing what is small, and merging tallies. With that share s, N
cores are 1 / (s + (1 - s) / N) times quicker, if memory and the disk keep up: Amdahl (1967), AFIPS
Conference Proceedings 30. The Weibull study needs 9 GB of temporary disk.
"""

import argparse
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from harness import report
from turns import Team, timed

import mcstudy
from mcstudy.engine.resources import count_jobs
from mcstudy.engine.run import runner
from mcstudy.engine.run.dispatch import PACE_SECONDS
from mcstudy.engine.run.pools import Local
from mcstudy.engine.store.stored import MOST_THREADS

CORES, MOST_SERIAL, HOUR = 64, 0.02, 3600
WEIBULL = {"family": "weibull", "scale": 2}
# Each with replicates for half a minute to two minutes of one core.
STUDIES: dict[str, tuple[dict[str, Any], int]] = {
    "the cheapest fit: Weibull MLE, 4 cells": (
        {
            "model": WEIBULL | {"shape": [0.8, 1.5, 2, 3]},
            "sample": {"n": 50, "censoring": "type2", "failures": 40},
        },
        12_000_000,
    ),
    "a paper's study: MLE, spacings, Bayes and bootstrap, 36 cells": (
        {
            "estimands": ["shape", "scale", "sf(1)"],
            "model": WEIBULL | {"shape": [0.8, 1.5, 3]},
            "sample": {
                "censoring": "progressive",
                "n, failures": [[30, 20], [50, 30], [50, 40], [80, 60]],
                "removals": {"I": "0*(m-1), n-m", "II": "n-m, 0*(m-1)", "III": "even"},
            },
            "method": [
                {"name": "mle"},
                {"name": "mps"},
                {"name": "bayes"},
                {"name": "mle", "interval": "bootstrap", "label": "bootstrap"},
            ],
        },
        5_000,
    ),
}


class Spent(NamedTuple):
    """Seconds of processor time."""

    total: float  # child processes included
    serial: float


def sampler(folder: Path) -> Any:
    source, library = Path(__file__).with_name("serial.c"), folder / "serial.so"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
    loaded = ctypes.CDLL(str(library))
    loaded.listen_for_ticks(ctypes.pythonapi.PyGILState_Check)
    return loaded


def spent(library: Any, work: Callable[[], Any]) -> tuple[Any, Spent]:
    ticks, serial = (ctypes.c_long.in_dll(library, name) for name in ("ticks", "serial_ticks"))
    ticks.value = serial.value = 0
    began, with_children = time.process_time(), sum(os.times()[:4])
    signal.setitimer(signal.ITIMER_PROF, 1e-3, 1e-3)
    try:
        result = work()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    own, total = time.process_time() - began, sum(os.times()[:4]) - with_children
    return result, Spent(total, own * serial.value / ticks.value if ticks.value else own)


def start_of_a_process(study: dict[str, Any]) -> float:
    code = f"import mcstudy.study.loading as s; s.load_study({study!r}).prepare()"
    began = sum(os.times()[2:4])
    subprocess.run([sys.executable, "-c", code], check=True)
    return sum(os.times()[2:4]) - began


def serial_share(library: Any, title: str, study: dict[str, Any], replicates: int) -> bool:
    mcstudy.run(study, jobs=1, replicates=20, quiet=True).summary()  # compiles and imports
    start = start_of_a_process(study)
    # As 64 workers would be once they had moved. What their threads do until then is left out.
    in_processes = mock.patch.object(runner, "Local", lambda *given: Local(*given[:-1], True))
    with tempfile.TemporaryDirectory() as folder, in_processes:
        results, run = spent(
            library, lambda: mcstudy.run(study, folder, 2, replicates=replicates, quiet=True)
        )
        _, summary = spent(library, results.summary)
    total = run.total - 2 * start + summary.total
    share = (run.serial + summary.serial) / total
    start += PACE_SECONDS
    tallying = max(0, summary.total - summary.serial) / total
    part = share + tallying / MOST_THREADS + (1 - share - tallying) / CORES
    print(
        f"Serial share of {title}\n    {share:.2%} of {total:.0f} s (must be under "
        f"{MOST_SERIAL:.0%}): {run.serial:.2f} s in the run and {summary.serial:.2f} s in its "
        f"summary: {'ok' if share < MOST_SERIAL else 'SHORT'}\n    With {start:.1f} s to move "
        f"to processes, that predicts {HOUR / (start + HOUR * part):.0f}x on {CORES} cores for "
        f"an hour's work, and {total / (start + total * part):.0f}x for this run",
        flush=True,
    )
    return share < MOST_SERIAL


def serial(length: float) -> bool:
    if sys.platform != "linux" or not shutil.which("cc"):
        print("The serial share needs Linux and a C compiler: skipped")
        return True
    with tempfile.TemporaryDirectory() as folder:
        library = sampler(Path(folder))
    passed = [serial_share(library, k, s, round(r * length)) for k, (s, r) in STUDIES.items()]
    return all(passed)


def two(length: float) -> bool:
    """The floor is 90% of two cores. A shared machine's two may do less than twice the work of one,
    so two separate runs of half the replicates show what they can do."""
    if count_jobs(None) < 2 or os.name != "posix":
        print("Two workers need two cores, and Linux or macOS to take turns: skipped")
        return True
    passed = []
    for title, (study, replicates) in STUDIES.items():
        teams = Team(runs=1, jobs=1), Team(runs=1, jobs=2), Team(runs=2, jobs=1)
        single, double, separate = timed(study, round(replicates * length), *teams)
        most = single.seconds / separate.seconds
        heading = f"Two workers against one, on {title} (two separate runs: {most:.2f}x)"
        passed.append(report(heading, double, single, round(0.9 * min(2, most), 2), 1.95))
    return all(passed)


def main() -> bool:
    return all([serial(1), two(1)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=["serial", "two"], help="both by default")
    parser.add_argument("--length", type=float, default=1, help="of the studies, as a share")
    arguments = parser.parse_args()
    chosen = [part for part in (serial, two) if arguments.part in (None, part.__name__)]
    passed = [part(arguments.length) for part in chosen]
    sys.exit(not all(passed))
