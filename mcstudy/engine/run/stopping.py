"""Ctrl-C, SIGTERM and the time limit, turned into a request that a run checks at safe points."""

import math
import re
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from mcstudy.engine.progress import say
from mcstudy.engine.run.pools import THREAD_NAME
from mcstudy.errors import InputError

POLL_SECONDS = 0.1
Value = TypeVar("Value")
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"\d+(?:\.\d+)?"
_DURATIONS = (
    r"(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+)",
    r"(?P<d>\d+)-(?P<h>\d+)(?::(?P<m>\d+)(?::(?P<s>\d+))?)?",
    rf"(?:(?P<d>{_NUMBER})d)?(?:(?P<h>{_NUMBER})h)?"
    rf"(?:(?P<m>{_NUMBER})m(?:in)?)?(?:(?P<s>{_NUMBER})s?)?",
)


class Stopped(Exception):
    """The run was asked to stop."""


class Stopper:
    """Holds back SIGINT and SIGTERM while it is entered, and acts on them as it is left."""

    def __init__(self, max_time: float | None) -> None:
        self._deadline = math.inf if max_time is None else time.monotonic() + max_time
        self._previous: dict[int, Any] = {}
        self.signal = 0

    def __enter__(self) -> "Stopper":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # A program that has its own handler keeps it.
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._previous[number] = signal.signal(number, self._hear)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if self.signal and kind is None:
            raise (
                KeyboardInterrupt if self.signal == signal.SIGINT else SystemExit(128 + self.signal)
            )

    def _hear(self, number: int, _: object) -> None:
        if self.signal == number == signal.SIGINT:  # pressed twice: do not wait
            raise KeyboardInterrupt
        self.signal = number

    def check(self) -> None:
        if self.signal or time.monotonic() >= self._deadline:
            raise Stopped

    def call(self, function: Callable[[], Value]) -> Value:
        """Call something that cannot be interrupted, such as the compiler, and still listen."""
        future: Future[Value] = Future()

        def work() -> None:
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)

        self.check()
        threading.Thread(target=work, name=THREAD_NAME, daemon=True).start()
        while not wait([future], POLL_SECONDS).done:
            self.check()
        return future.result()


def parse_duration(value: str | float) -> float:
    """Seconds from "90s", "1h30m", "2d", or any form of Slurm's --time.

    A bare number is the exception: it is seconds, as it was in release 0.1.0.
    """
    text = "".join(str(value).lower().split())[:60]
    if text in ("unlimited", "infinite"):
        return math.inf
    matches = [match for form in _DURATIONS if (match := re.fullmatch(form, text))]
    amounts = matches[0].groupdict("0") if matches else {}
    seconds = sum(float(amount) * _SECONDS[unit] for unit, amount in amounts.items())
    if not seconds > 0:
        if re.fullmatch(r"0[-:0]*|-1", text):
            raise InputError(
                f"the time limit '{text}' could mean no time or, as in Slurm, no limit: write "
                "unlimited, or a length of time such as 90s, 30m, 2h or 1:30:00"
            )
        raise InputError(
            f"the time limit '{text}' is not a length of time: write it as 90s, 30m, 2h or 1:30:00"
        )
    if isinstance(value, str) and text.isdecimal():
        say(
            f"warning: the time limit {text} is taken as seconds, though Slurm would take it as "
            f"minutes: write {text}s or {text}m"
        )
    return seconds
