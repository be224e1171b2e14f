"""Workers on this machine: joblib's threads, each of which may have a child process compute for it.

Threads start at once, but between kernels they share Python's lock, which they hold for 10 to 30%
of their time. So a run that proves long enough to repay the start of processes moves to those.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Queue, SimpleQueue
from typing import TYPE_CHECKING, Protocol

from mcstudy.engine.resources import allowed_bytes
from mcstudy.engine.run.processes import Children
from mcstudy.engine.run.tasks import Outcome, RunError, Task, WorkerDied, perform
from mcstudy.engine.store.writing import Writer
from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

THREAD_NAME = "mcstudy-work"
# What a process takes to start, and then holds; and how much more for each method of each cell.
_START_SECONDS, _SECONDS_EACH = 1.0, 3e-4
_PROCESS_BYTES, _BYTES_EACH = 150e6, 6e3
_CLOSING_SECONDS = 0.5  # for which a task in hand may still be finished and kept
_HALVING_THREADS = 16  # n threads are taken to lose n / (n + this) of their time to the lock

# Not a SimpleQueue, whose timed `get` can wait for ever once a signal has interrupted it.
Finished = Queue[tuple[Task, Outcome | BaseException]]


class Pool(Protocol):
    finished: Finished

    @property
    def workers(self) -> int: ...

    def submit(self, task: Task) -> None: ...

    def expect(self, seconds: float) -> None:
        """The run is likely to go on for so long."""

    def close(self) -> None:
        """Stop at once, abandoning any tasks."""


def _started(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name=THREAD_NAME, daemon=True)
    thread.start()
    return thread


class Local:
    """Each worker writes its own results, so that storing scales with the cores."""

    def __init__(self, study: "Study", workers: int, writer: Writer, in_processes: bool) -> None:
        """`in_processes` from the start, and without fail."""
        from threadpoolctl import threadpool_limits

        self.finished: Finished = Queue()
        self.workers = workers
        self._study, self._writer, self._in_processes = study, writer, in_processes
        self._bundle = study.bundle() if in_processes else b""
        self._children = Children(workers * in_processes)
        self._ready = threading.Semaphore(0)  # children that a thread has yet to take up
        self._may_move = workers > 1 and not in_processes
        self._methods = sum(len(cell.methods) for cell in study.design.cells)
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._cancelled = threading.Event()
        self._limits = threadpool_limits(1)
        # Never the main thread, even for one job: a kernel cannot hear Ctrl-C.
        self._thread = _started(self._run)

    def submit(self, task: Task) -> None:
        self._tasks.put(task)

    def expect(self, seconds: float) -> None:
        lost = seconds * self.workers / (self.workers + _HALVING_THREADS)
        # One thread may stay, unless the lock is needed to feed many children.
        children = self.workers - (self.workers < _HALVING_THREADS)
        start = (_START_SECONDS + _SECONDS_EACH * self._methods) * children / self.workers
        if self._may_move and lost > start:
            self._may_move = False
            room = allowed_bytes() / 2 / (_PROCESS_BYTES + _BYTES_EACH * self._methods)
            # Where a plug-in cannot be sent or no more threads can start, the threads go on.
            with suppress(InputError, RuntimeError):
                self._bundle = self._study.bundle()
                for _ in range(int(min(children, room))):
                    _started(self._add_child)

    def close(self) -> None:
        self._children.close()
        self._cancelled.set()
        self._tasks.put(None)
        self._thread.join(_CLOSING_SECONDS)
        self._limits.restore_original_limits()

    def _run(self) -> None:
        from joblib import Parallel, delayed

        parallel = Parallel(self.workers, backend="threading", batch_size=1, return_as="generator")
        try:
            ends = parallel(delayed(self._serve)() for _ in range(self.workers))
            if self.workers > 1:  # joblib would take Python's lock a hundred times a second
                self._cancelled.wait()
            list(ends)
        except Exception as error:
            problem = f"{self.workers} threads could not be started ({error}): use fewer jobs"
            self.finished.put((Task([], [], 0), RunError(problem)))

    def _add_child(self) -> None:
        """The threads work meanwhile, since on a network's disk an import can take long."""
        with suppress(Exception):  # and they go on alone if it fails
            self._children.perform(self._bundle, Task([], [], 0))
            self._ready.release()

    def _serve(self) -> None:
        in_child = self._in_processes
        while (task := self._tasks.get()) and not self._cancelled.is_set():
            in_child = in_child or self._ready.acquire(blocking=False)
            try:
                if in_child:
                    task.directory = self._writer.directory
                    outcome = self._children.perform(self._bundle, task)
                else:
                    outcome = perform(self._study, task, self._cancelled)
                self._writer.add(outcome.chunks)
                self._writer.note(outcome.written)
                outcome.chunks = []
                self.finished.put((task, outcome))
            except BaseException as error:
                if isinstance(error, WorkerDied):  # perhaps for want of memory
                    in_child = self._in_processes
                self.finished.put((task, error))
        self._tasks.put(None)  # for the next thread
