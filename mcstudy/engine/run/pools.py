"""Workers on this machine: threads for compiled kernels, processes for plain Python."""

import os
import threading
from queue import SimpleQueue
from typing import TYPE_CHECKING, Protocol

from mcstudy.engine.run.tasks import Outcome, RunError, Task, perform
from mcstudy.engine.store.writing import Writer
from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

THREAD_NAME = "mcstudy-work"
_MOST_JOBS = 4096

Finished = SimpleQueue[tuple[Task, Outcome | BaseException]]


class Pool(Protocol):
    finished: Finished

    @property
    def workers(self) -> int: ...

    def submit(self, task: Task) -> None: ...

    def close(self) -> None:
        """Stop at once, abandoning any tasks."""


def count_jobs(jobs: int | None) -> int:
    """`jobs`, or the cores that affinity, a container's quota and Slurm leave to this process."""
    if jobs is None or jobs == -1:
        from joblib import cpu_count

        allotted = os.environ.get("SLURM_CPUS_PER_TASK", "")
        cores = cpu_count()
        return max(1, min(cores, int(allotted))) if allotted.isdecimal() else cores
    if isinstance(jobs, bool) or not hasattr(jobs, "__index__") or not 1 <= jobs <= _MOST_JOBS:
        raise InputError(
            f"jobs is {jobs!r}: give a whole number from 1 to {_MOST_JOBS}, "
            "or leave it out to use every core"
        )
    return int(jobs)


class Threads:
    """Each thread writes its own results, so that storing scales with the cores."""

    def __init__(self, study: "Study", workers: int, writer: Writer) -> None:
        from threadpoolctl import threadpool_limits

        self.finished: Finished = SimpleQueue()
        self.workers = workers
        self._study, self._writer = study, writer
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._cancelled = threading.Event()
        self._limits = threadpool_limits(1)
        # Never the main thread, even for one job: a kernel cannot hear Ctrl-C.
        self._thread = threading.Thread(target=self._run, name=THREAD_NAME, daemon=True)
        self._thread.start()

    def submit(self, task: Task) -> None:
        self._tasks.put(task)

    def close(self) -> None:
        self._cancelled.set()
        self._tasks.put(None)
        self._thread.join(timeout=0.5)
        self._limits.restore_original_limits()

    def _run(self) -> None:
        from joblib import Parallel, delayed

        parallel = Parallel(self.workers, backend="threading", batch_size=1)
        try:
            parallel(delayed(self._serve)() for _ in range(self.workers))
        except Exception as error:
            problem = RunError(
                f"{self.workers} threads could not be started ({error}): use fewer jobs"
            )
            self.finished.put((Task([], [], 0), problem))

    def _serve(self) -> None:
        while (task := self._tasks.get()) and not self._cancelled.is_set():
            try:
                outcome = self._perform(task)
                self._writer.add(outcome.chunks)
                outcome.chunks = []
                self.finished.put((task, outcome))
            except BaseException as error:
                self.finished.put((task, error))
        self._tasks.put(None)  # for the next thread

    def _perform(self, task: Task) -> Outcome:
        return perform(self._study, task, self._cancelled)


class Processes(Threads):
    """Each thread has a child process compute for it."""

    def __init__(self, study: "Study", workers: int, writer: Writer) -> None:
        from mcstudy.engine.run.processes import Children

        self._bundle = study.bundle()
        self._children = Children(workers)
        super().__init__(study, workers, writer)

    def close(self) -> None:
        self._children.close()
        super().close()

    def _perform(self, task: Task) -> Outcome:
        return self._children.perform(self._bundle, task)
