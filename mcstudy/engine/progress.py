"""What a run says on standard error: a bar in a terminal, and plain lines anywhere else."""

import sys
import time
from typing import Any

LOG_SECONDS = 30.0
_BAR_AFTER = 0.5  # seconds: a short run needs no bar, and starts sooner without one


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    for limit, unit, name in ((120, 1, "s"), (7200, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / unit:.0f} {name}"
    return f"{seconds / 86_400:,.0f} days"


def disk_size(size: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 1000 or unit == "TB":
            break
    return f"{size:,.{1 if size < 10 else 0}f} {unit}"


class Progress:
    """Counts replicates, each of which is one sample of one cell."""

    def __init__(self, quiet: bool) -> None:
        self.total = self.done = 0
        self._quiet = quiet
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._began = self._logged = time.monotonic()
        self._first: tuple[float, int] | None = None
        self._bar: Any = None

    def note(self, text: str) -> None:
        if not self._quiet:
            say(text)

    def advance(self, replicates: int) -> None:
        self.done += replicates
        # The rate is taken from the first result on, since what came before was compiling.
        self._first = self._first or (time.monotonic(), self.done)

    def show(self) -> None:
        now = time.monotonic()
        if self._quiet or not self.total:
            return
        if not self._on_terminal:
            if now - self._logged >= LOG_SECONDS:
                self._logged = now
                say(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {self._line(now)}")
        elif now - self._began >= _BAR_AFTER:
            self._bar = self._bar or _start_bar()
            task = self._bar.task_ids[0]
            self._bar.update(
                task, total=self.total, completed=self.done, description=self._line(now)
            )

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

    def _line(self, now: float) -> str:
        text = f"{100 * self.done // self.total}%, {self.done:,} of {self.total:,} replicates"
        if self._first and self.done > self._first[1]:
            pace = (now - self._first[0]) / (self.done - self._first[1])
            text += f", about {duration(pace * (self.total - self.done))} left"
        return text


def _start_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(bar_width=24),
        progress.TextColumn("{task.description}"),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
    )
    bar.add_task("")
    bar.start()
    return bar
