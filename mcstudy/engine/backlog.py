"""The work still to do, and its cutting into tasks of about equal time.

Timing decides only how work is cut, which changes no replicate.
"""

from collections import deque
from collections.abc import Iterable

from mcstudy.engine.chunks import BLOCK_ROWS, block_size
from mcstudy.engine.tasks import GROWTH, Outcome, Piece, Task, Timing
from mcstudy.records import Design

_SHORTEST_TASK = 0.01  # seconds
_FIRST_STEP = 4  # replicates of a cell that has not been timed


class Backlog:
    def __init__(self, design: Design) -> None:
        self._cells = design.cells
        self._pieces: deque[Piece] = deque()
        self._replicates = 0
        self._timings: dict[tuple[int, tuple[int, ...]], Timing] = {}
        self._latest: float | None = None  # seconds a replicate: the guess for an untimed cell

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def extend(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            self._pieces.append(piece)
            self._replicates += piece.size

    def learn(self, outcome: Outcome) -> None:
        for piece, timing in outcome.done:
            self._timings[piece[:2]] = timing
            self._latest = timing.seconds
        self._pieces.extendleft(reversed(outcome.left))
        self._replicates += sum(piece.size for piece in outcome.left)

    def take(self, seconds: float, workers: int) -> Task:
        """A task of about `seconds`, or less near the end so that all workers finish together."""
        remaining = self._replicates * self._cost(self._pieces[0])
        seconds = min(seconds, max(_SHORTEST_TASK, remaining / (2 * workers)))
        task = Task([], [], 2 * seconds)
        rows = 0
        while self._pieces and seconds > 0 and rows < BLOCK_ROWS // 2:
            piece = self._pieces.popleft()
            cell, cost = self._cells[piece.cell], self._cost(piece)
            timing = self._timings.get(piece[:2])
            # Pieces end where blocks do, so that most blocks are read back without a copy.
            block = block_size(cell)
            size = min(piece.size, block - piece.start % block)
            is_cut = size * cost > 1.5 * seconds
            if is_cut and task.pieces:
                self._pieces.appendleft(piece)
                break
            if is_cut:
                size = max(1, int(seconds / cost))
            if size < piece.size:
                self._pieces.appendleft(piece._replace(start=piece.start + size))
            task.pieces.append(piece._replace(stop=piece.start + size))
            untimed_step = _FIRST_STEP if cost < _SHORTEST_TASK else 1
            task.first_steps.append(GROWTH * timing.replicates if timing else untimed_step)
            self._replicates -= size
            seconds -= size * cost
            rows += size * sum(len(cell.methods[at].targets) for at in piece.methods)
        return task

    def _cost(self, piece: Piece) -> float:
        timing = self._timings.get(piece[:2])
        return timing.seconds if timing else self._latest or _SHORTEST_TASK
