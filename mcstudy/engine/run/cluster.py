"""Workers of a Dask cluster. The study travels to them and results travel back: no shared disk."""

import logging
import pickle
import time
from queue import Queue
from secrets import token_hex
from typing import TYPE_CHECKING, Any

from mcstudy.engine.progress import say
from mcstudy.engine.run import remote
from mcstudy.engine.run.pools import Finished
from mcstudy.engine.run.tasks import Outcome, RunError, Task, WorkerDied
from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2
_SMALL_BUNDLE = 100_000  # bytes


class Cluster:
    def __init__(self, study: "Study", scheduler: Any) -> None:
        """`scheduler` is an address, or a Dask client, which is then left open."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'mcstudy[cluster]'") from None
        self._is_ours = not isinstance(scheduler, Client)
        # Given no address, Dask would start a cluster of its own.
        if self._is_ours and not (isinstance(scheduler, str) and scheduler.strip()):
            raise InputError("the scheduler must be an address, such as tcp://127.0.0.1:8786")
        try:
            self._client = (
                Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                if self._is_ours
                else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at '{scheduler}' ({error}): give the address that "
                "`dask scheduler` printed, such as tcp://127.0.0.1:8786"
            ) from None
        self.finished: Finished = Queue()
        self._futures: set[Any] = set()
        self._threads, self._counted = -1, -float("inf")
        self._in_child = study.has_plug_ins or study.needs_processes
        self._entry = remote.entry_point()
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise
        # Dask piles tasks on the worker that holds their input, so a small study goes with each.
        self._bundle: Any = study.bundle()
        if len(self._bundle) > _SMALL_BUNDLE:
            # A task, not scattered data, so that the scheduler can remake it if its worker dies.
            self._bundle = self._submit(bytes, self._bundle)
            self._futures.add(self._bundle)

    @property
    def workers(self) -> int:
        """Workers may join and leave, as they do under a job queue."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise _lost(error) from None
            if not threads and self._threads:
                say("the scheduler has no workers: waiting for some to join")
            self._threads, self._counted = threads, time.monotonic()
        return max(1, self._threads)

    def submit(self, task: Task) -> None:
        try:
            future = self._submit(self._entry, self._bundle, pickle.dumps(task), self._in_child)
        except Exception as error:
            raise _lost(error) from None
        self._futures.add(future)
        future.add_done_callback(lambda future: self._report(task, future))

    def expect(self, seconds: float) -> None:
        """Its workers are the scheduler's to choose."""

    def close(self) -> None:
        if self._is_ours:
            # If the scheduler is lost, Dask logs a traceback for the reconnection it gives up.
            logger = logging.getLogger("distributed.client")
            was_disabled, logger.disabled = logger.disabled, True
            try:
                self._client.close(timeout=2)
            finally:
                logger.disabled = was_disabled
        elif self._client.status == "running":
            self._client.cancel(list(self._futures))

    def _check_workers(self) -> None:
        """Those that join later are checked by their first task."""
        try:
            answers = self._client.run(self._entry, on_error="ignore")
        except Exception as error:
            raise _lost(error) from None
        if others := {address: found for address, found in sorted(answers.items()) if found}:
            address, found = next(iter(others.items()))
            more = f", and {len(others) - 1} more differ too" if len(others) > 1 else ""
            raise _other_version(f"the worker {address} has {found}{more}")

    def _submit(self, function: Any, *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, key=f"mcstudy-{token_hex(16)}")

    def _report(self, task: Task, future: Any) -> None:
        from distributed import KilledWorker

        result: Outcome | BaseException
        try:
            answer = future.result()
        except KilledWorker:
            result = WorkerDied()
        except BaseException as error:
            result = error if future.status == "error" else _lost(error)
        else:
            result = _understood(answer)
        self._futures.discard(future)
        self.finished.put((task, result))


def _lost(error: BaseException) -> RunError:
    return RunError(f"the Dask scheduler was lost ({type(error).__name__})")


def _understood(answer: Any) -> Outcome | BaseException:
    if isinstance(answer, str):
        return _other_version(f"a worker has {answer}")
    if isinstance(answer, ImportError):
        return RunError(f"a worker lacks a package ({answer}): install it on every worker")
    return answer


def _other_version(found: str) -> RunError:
    return RunError(
        f"this is {remote.installed()}, but {found}: "
        "install the same mcstudy everywhere, and restart the workers"
    )
