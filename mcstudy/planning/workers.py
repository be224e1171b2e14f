"""The cores that a long search uses, and what it says while it runs."""

import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mcstudy.engine.progress import duration, say

_WORTH_PROCESSES = 8.0  # seconds of work: starting them takes two or three
_FIRST_LINE, _TERMINAL_LINES, _LOG_LINES = 3.0, 0.5, 30.0  # seconds


class Workers:
    def __init__(self, jobs: int = 1, quiet: bool = True) -> None:
        self.jobs, self.stage, self.tried = jobs, "", 0
        self._quiet, self._started, self._shown = quiet, False, False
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

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """In this process, until the pace shows that the rest is worth sharing out."""
        found: list[Any] = []
        quickest = float("inf")
        while len(found) < len(items):
            rest = items[len(found) :]
            worth = _WORTH_PROCESSES / (20 if self._started else 1)
            # The first may have had to compile.
            if self.jobs > 1 and len(found) > 1 and len(rest) > 1 and quickest * len(rest) > worth:
                from joblib import Parallel, delayed

                self._started = True
                for one in Parallel(self.jobs, return_as="generator")(map(delayed(function), rest)):
                    found.append(one)
                    self.advance(0)
            else:
                began = time.monotonic()
                found.append(function(rest[0]))
                quickest = min(quickest, time.monotonic() - began)
        return found
