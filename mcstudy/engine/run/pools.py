"""Workers on this machine: threads for compiled kernels, processes for plain Python."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Future
from multiprocessing import parent_process
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, Protocol

from mcstudy.engine.run.tasks import Outcome, Task, perform, perform_bundled
from mcstudy.engine.store.writing import Writer
from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

THREAD_NAME = "mcstudy-work"
_MOST_JOBS = 4096
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip

Finished = SimpleQueue[tuple[Task, Outcome | BaseException]]


class RunError(RuntimeError):
    """A run could not go on, for a reason outside the study file. Finished work is kept."""


class WorkerDied(Exception):
    """The task was lost with its worker, and may be tried again."""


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
                outcome = perform(self._study, task, self._cancelled)
                self._writer.add(outcome.chunks)
                outcome.chunks = []
                self.finished.put((task, outcome))
            except BaseException as error:
                self.finished.put((task, error))
        self._tasks.put(None)  # for the next thread


class Processes:
    def __init__(self, study: "Study", workers: int) -> None:
        self.finished: Finished = SimpleQueue()
        self.workers = workers
        self._bundle = study.bundle()
        self._executor = self._start()

    def submit(self, task: Task) -> None:
        try:
            future = self._executor.submit(_perform_in_process, task)
        except BrokenExecutor:
            self.close()
            self._executor = self._start()
            future = self._executor.submit(_perform_in_process, task)
        future.add_done_callback(lambda future: self._report(task, future))

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self.workers,
            initializer=_start_process,
            initargs=(self._bundle, os.getpid()),
            env=dict.fromkeys(_THREAD_VARIABLES, "1"),
        )

    def _report(self, task: Task, future: "Future[Outcome]") -> None:
        error = future.exception()
        if isinstance(error, BrokenExecutor):
            error = WorkerDied()
        self.finished.put((task, error or future.result()))


_bundle = b""


def _start_process(bundle: bytes, parent: int) -> None:
    global _bundle
    _bundle = bundle
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    sys.stdout = sys.stderr  # a plug-in's prints are not results
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(parent: int) -> None:
    """End with the parent, which cannot tidy up after `kill -9`."""
    if os.name == "nt":  # the parent's id never changes there, but loky passes on its handle
        if not (process := parent_process()):
            return
        process.join()
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)


def _perform_in_process(task: Task) -> Outcome:
    return perform_bundled(_bundle, task)
