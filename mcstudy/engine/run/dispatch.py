"""Keeps the workers busy until a backlog is done."""

import time
from collections.abc import Callable, Iterable
from queue import Empty

from mcstudy.engine.progress import Progress, say
from mcstudy.engine.run.backlog import Backlog
from mcstudy.engine.run.pools import Pool
from mcstudy.engine.run.stopping import POLL_SECONDS, Stopper
from mcstudy.engine.run.tasks import Outcome, Piece, RunError, Task, WorkerDied
from mcstudy.engine.store.writing import Writer
from mcstudy.records import Design, Estimates

_TASK_SECONDS = 1.0
PACE_SECONDS = 0.5  # of work, before its pace is believed


class Dispatcher:
    def __init__(
        self, design: Design, pool: Pool, writer: Writer, progress: Progress, stopper: Stopper
    ) -> None:
        self._design, self._pool, self._writer = design, pool, writer
        self._progress, self._stopper = progress, stopper
        self._backlog = Backlog(design)
        self._running = 0
        self._lost: list[Task] = []
        self._began = 0.0
        self._has_timing = False  # of more than the trial's few replicates

    def compute(self, piece: Piece) -> list[Estimates]:
        """A few replicates, returned and not stored."""
        found: list[Estimates] = []
        self._submit(Task([piece], [piece.size], 0, raw=True))
        self._work(lambda outcome: found.extend(outcome.raw[0]))
        return found

    def store(self, pieces: Iterable[Piece]) -> None:
        self._began = self._began or time.monotonic()
        self._backlog.extend(pieces)
        self._work(self._accept)
        self._writer.flush()

    def _accept(self, outcome: Outcome) -> None:
        self._has_timing = True
        self._writer.add(outcome.chunks)
        self._progress.advance(sum(piece.size for piece, _ in outcome.done))
        if (taken := time.monotonic() - self._began) > PACE_SECONDS:
            # The pace so far may include compiling, and the latest timing a call's fixed cost.
            by_pace = taken * (self._progress.total / max(1, self._progress.done) - 1)
            left = min(by_pace, self._backlog.seconds / self._pool.workers)
            # Under target_mcse, or with dearer cells to come, more is left than is known.
            self._pool.expect(max(left, taken / 2))

    def _submit(self, task: Task) -> None:
        self._pool.submit(task)
        self._running += 1

    def _work(self, accept: Callable[[Outcome], None]) -> None:
        pool, retrying = self._pool, False
        while self._running or self._lost or self._backlog:
            self._stopper.check()
            workers = pool.workers
            if not self._running:
                # Alone, so that a second death is not for want of the memory that others hold.
                retrying = bool(self._lost)
                if retrying:
                    self._submit(self._lost.pop())
            # Spare tasks wait in the pool, so that no worker waits for this thread. Before the
            # first result, they would be cut far too small.
            room = workers * (2 if self._has_timing else 1)
            while self._backlog and not (retrying or self._lost) and self._running < room:
                self._submit(self._backlog.take(_TASK_SECONDS, workers))
            self._writer.flush_if_due()
            self._progress.show()
            try:
                task, result = pool.finished.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            self._running -= 1
            if isinstance(result, WorkerDied):
                self._stopper.check()  # a queue's SIGTERM reaches the workers too
                self._retry(task, result)
            elif isinstance(result, BaseException):
                raise result
            else:
                self._backlog.learn(result)
                accept(result)

    def _retry(self, task: Task, death: WorkerDied) -> None:
        if task.is_retry:
            raise RunError(self._second_death(task, death))
        task.is_retry = True
        if not self._lost:
            say("warning: a worker died; its work is being computed again")
        self._lost.append(task)

    def _second_death(self, task: Task, death: WorkerDied) -> str:
        pieces = [death.in_hand] if death.in_hand else task.pieces
        first, last = pieces[0], pieces[-1]
        cell, last_cell = (self._design.cells[piece.cell].number for piece in (first, last))
        suspect = "a plug-in may crash there"
        if cell != last_cell:
            place = f"cells {cell} to {last_cell}"
        elif last.stop - first.start > 1:
            place = f"replicates {first.start + 1} to {last.stop} of cell {cell}"
        else:
            place = f"replicate {last.stop} of cell {cell}"
            suspect += f" (try `mcstudy replay STUDY --cell {cell} --replicate {last.stop}`)"
        cause = f" ({death.cause})" if death.cause else ""
        return (
            f"a worker died twice{cause} while computing {place}: {suspect}, "
            "or memory may have run out (then use fewer jobs)"
        )
