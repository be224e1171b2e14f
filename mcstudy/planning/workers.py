"""The cores that a long search uses, and what it says while it runs."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mcstudy.engine.progress import duration, say

# Seconds of work. Starting the processes takes two or three, and using them again a few hundredths.
_WORTH_PROCESSES, _WORTH_SENDING = 6.0, 0.3
_FIRST_LINE, _TERMINAL_LINES, _LOG_LINES = 3.0, 0.5, 30.0  # seconds


class Workers:
    def __init__(self, jobs: int = 1, quiet: bool = True) -> None:
        self.jobs, self.stage, self.tried = jobs, "", 0
        self._quiet, self._shown = quiet, False
        self._pace = self._shareable = 0.0  # seconds: for an item, and that processes could spare
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._began = time.monotonic()
        self._due = self._began + (_FIRST_LINE if self._on_terminal else _LOG_LINES / 3)

    def __reduce__(self) -> tuple[Any, ...]:
        """Within a worker process there is one core, and nobody to tell."""
        return Workers, ()

    def advance(self, plans: int = 1) -> None:
        self.tried += plans
        if self._quiet or (now := time.monotonic()) < self._due:
            return
        self._due = now + (_TERMINAL_LINES if self._on_terminal else _LOG_LINES)
        line = f"{self.stage}: {self.tried:,} plans tried in {duration(now - self._began)}"
        if self._on_terminal:
            self._shown = True
            print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True)
        else:
            say(line)

    def close(self) -> None:
        if self._shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)

    def in_threads(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """For work in kernels and whole arrays. The first item compiles what is needed."""
        first = function(items[0])
        pool = ThreadPoolExecutor(self.jobs)
        try:
            return [first, *pool.map(function, items[1:])]
        finally:
            pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Any], Any], items: Sequence[Any], like: int = 0) -> list[Any]:
        """In this process, until the pace shows that the rest is worth sharing out. If `like` is
        given, an item is about as much work as so many of the last map's."""
        found: list[Any] = []
        each, quickest = like * self._pace, math.inf
        while len(found) < len(items):
            rest = items[len(found) :]
            if len(rest) > 1 and self._worth_sharing(each * len(rest)):
                return found + self._in_processes(function, rest)
            began = time.monotonic()
            found.append(function(rest[0]))
            self._pace = quickest = min(quickest, time.monotonic() - began)
            if len(found) > 1:  # the first may have had to compile
                each = quickest
                self._shareable += each * (each * len(items) > _WORTH_SENDING)
        return found

    def _worth_sharing(self, seconds: float) -> bool:
        """Many short maps also repay the start of the processes."""
        if self.jobs == 1 or seconds <= _WORTH_SENDING:
            return False
        return seconds + self._shareable > _WORTH_PROCESSES

    def _in_processes(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        from joblib import Parallel, delayed

        self._shareable, found = math.inf, []
        tasks = (delayed(_counted)(self, function, item) for item in items)
        for one, tried in Parallel(self.jobs, return_as="generator")(tasks):
            found.append(one)
            self.advance(tried)
        return found


def _counted(workers: Workers, function: Callable[[Any], Any], item: Any) -> tuple[Any, int]:
    """In a worker process, where `workers` is the copy that `function` tells of each plan."""
    before = workers.tried
    return function(item), workers.tried - before
