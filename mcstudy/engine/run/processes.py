"""Child processes that perform tasks, so that a crash in a plug-in costs only its own process.

They are plain subprocesses, which exchange pickles over their standard streams: a Dask worker is
a daemon, and multiprocessing and loky let a daemon have no children.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from mcstudy.engine.run.tasks import Outcome, Piece, RunError, Task, WorkerDied, perform
from mcstudy.engine.store.writing import fills_a_part, in_parts, write

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip
# The parent decides what Ctrl-C does.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]\n"
    f"from {__name__} import serve; serve()"
)
_READY = b"mcstudy is ready\n"  # what comes before it was printed as Python started


class Children:
    """Gives each thread that calls `perform` a process, and keeps it for later tasks."""

    def __init__(self, count: int = 0) -> None:
        self._lock = threading.Lock()
        self._is_closed = False
        self._all: set[_Child] = set()
        self._idle: list[_Child] = []
        try:
            self._idle = [self._start() for _ in range(count)]
        except BaseException:
            self.close()
            raise

    def perform(self, bundle: bytes, task: Task) -> Outcome:
        with self._lock:
            if self._is_closed:
                raise WorkerDied
            child = self._idle.pop() if self._idle else self._start()
        try:
            answer = child.ask(bundle, task)
        except BaseException:
            child.close()
            with self._lock:
                self._all.discard(child)
            raise
        with self._lock:
            self._idle.append(child)
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for child in self._all:
                child.process.kill()
            for child in self._idle:  # a busy one's pipes are closed by the thread that reads them
                child.close()

    def _start(self) -> "_Child":
        try:
            child = _Child()
        except OSError as error:
            raise RunError(f"a process could not be started ({error}): use fewer jobs") from None
        self._all.add(child)
        return child


class _Child:
    def __init__(self) -> None:
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
        )
        self._bundle = b""  # the study that it holds

    def ask(self, bundle: bytes, task: Task) -> Outcome | BaseException:
        in_hand = None
        try:
            if not self._bundle:
                any(line.endswith(_READY) for line in self.process.stdout)
            _send(self.process.stdin, (None if bundle == self._bundle else bundle, task))
            self._bundle = bundle
            while isinstance(answer := pickle.load(self.process.stdout), Piece):
                in_hand = answer
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            raise WorkerDied(in_hand, _cause(self.process.returncode)) from None
        return answer

    def close(self) -> None:
        self.process.kill()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()
        self.process.wait()


def _cause(status: int | None) -> str:
    with suppress(ValueError):
        return "" if status is None else signal.Signals(-status).name
    return f"exit status {status}"


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def serve() -> None:
    """The child's side."""
    nothing = os.open(os.devnull, os.O_RDWR)
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A plug-in must neither read the tasks nor print among the answers.
    os.dup2(nothing, 0)
    os.dup2(2 if sys.stderr else nothing, 1)
    sys.stdout = sys.stderr
    requests: SimpleQueue[tuple[bytes | None, Task]] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(incoming))
        finally:  # the parent has gone, and after `kill -9` could not tidy up
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        outgoing.write(_READY)
        outgoing.flush()
        _answer(requests, outgoing)
    os._exit(1)


def _answer(requests: SimpleQueue[tuple[bytes | None, Task]], outgoing: IO[bytes]) -> None:
    from mcstudy.study.loading import unbundle

    study, bundle = None, b""
    while True:
        sent, task = requests.get()
        if sent:
            study, bundle = None, sent
        answer: Outcome | BaseException
        try:
            study = study or unbundle(bundle)
            if not task.pieces:
                study.prepare()
            answer = perform(study, task, announce=lambda piece: _send(outgoing, piece))
            if task.directory:
                _write_full_parts(answer, task.directory)
        except BaseException as error:
            answer = _portable(error)
        _send(outgoing, answer)


def _write_full_parts(outcome: Outcome, directory: Path) -> None:
    parts, outcome.chunks = in_parts(outcome.chunks), []
    for part in parts:
        if fills_a_part(part):
            outcome.written += write(directory, part)
        else:
            outcome.chunks += part


def _portable(error: BaseException) -> BaseException:
    """Pickling drops a traceback, and not every exception survives it."""
    text = "".join(traceback.format_exception(error))
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"In a worker process:\n{text}")
    return copy
