"""Long runs that take turns on the machine, so that each meets the same drift in its speed.

Each is a group of processes, which is stopped and continued by signals. A run sees the pauses as
slow work and cuts its tasks smaller, which costs it a little.
"""

import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from harness import Rival, confined, run_and_summarise

import mcstudy

TURN_SECONDS = 3.0  # of one core's work


class Team(NamedTuple):
    runs: int  # which know nothing of each other, and each do an equal share
    jobs: int  # of each


class _Runs:
    def __init__(self, study: Mapping[str, Any], replicates: int, team: Team, folder: str) -> None:
        self.rival, self._cores, self._spent = Rival(replicates, dict), team.runs * team.jobs, 0.0
        given = dict(study), replicates // team.runs, team.jobs, folder
        self._processes = [
            subprocess.Popen(
                [sys.executable, "-c", f"import turns; turns.run(*{given!r}, {k})"],
                cwd=Path(__file__).parent,
                stdout=subprocess.PIPE,
                process_group=0,
            )
            for k in range(team.runs)
        ]
        ready = [os.WIFSTOPPED(os.waitpid(p.pid, os.WUNTRACED)[1]) for p in self._processes]
        if not all(ready):
            raise RuntimeError("a run failed before it was timed")

    @property
    def going(self) -> list[Any]:
        return [process for process in self._processes if process.returncode is None]

    def _signal(self, number: int) -> None:
        for process in self.going:
            os.killpg(process.pid, number)

    def take_turn(self) -> None:
        began = time.perf_counter()
        until = began + TURN_SECONDS / self._cores
        self._signal(signal.SIGCONT)
        while self.going and (left := until - time.perf_counter()) > 0:
            done = select.select([process.stdout for process in self.going], [], [], left)[0]
            for process in (process for process in self.going if process.stdout in done):
                self.rival.figures = pickle.loads(process.communicate()[0])
        self._signal(signal.SIGSTOP)
        self._spent += time.perf_counter() - began
        self.rival.seconds = self._spent / self.rival.replicates

    def close(self) -> None:
        self._signal(signal.SIGKILL)


def run(study: dict[str, Any], replicates: int, jobs: int, folder: str, number: int) -> None:
    mcstudy.run(study, jobs=1, replicates=20, quiet=True).summary()  # compiles and imports
    os.kill(os.getpid(), signal.SIGSTOP)
    with confined(jobs, first=number):
        figures = run_and_summarise(study, f"{folder}/{number}", jobs, replicates)
    pickle.dump(figures, sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)


def timed(study: Mapping[str, Any], replicates: int, *teams: Team) -> list[Rival]:
    """Each team's time is the sum of its turns."""
    with ExitStack() as stack:
        everyone = []
        for team in teams:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            everyone.append(stack.enter_context(closing(_Runs(study, replicates, team, folder))))
        while going := [runs for runs in everyone if runs.going]:
            for runs in going:
                runs.take_turn()
    return [runs.rival for runs in everyone]
