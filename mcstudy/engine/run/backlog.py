"""The work still to do, and its cutting into tasks of about equal time.

Timing decides only how work is cut, which changes no replicate.
"""

from collections import deque
from collections.abc import Hashable, Iterable

from mcstudy.engine.run.tasks import GROWTH, Outcome, Piece, Task, Timing
from mcstudy.engine.store.chunks import BLOCK_ROWS, block_size
from mcstudy.records import Design

_SHORTEST_TASK = 0.01  # seconds
_FIRST_STEP = 4  # replicates of a cell that is like none that has been timed
_SURPRISE = 64  # how much dearer than a cell of its kind another may be, and still end in time


class Backlog:
    def __init__(self, design: Design) -> None:
        self._cells = design.cells
        self._pieces: deque[Piece] = deque()
        self._replicates = 0
        self._timings: dict[tuple[int, tuple[int, ...]], Timing] = {}
        self._least: dict[tuple[int, tuple[int, ...]], float] = {}  # seconds of the quickest step
        # Seconds a replicate, as guesses for a cell that has not been timed.
        self._by_kind: dict[Hashable, float] = {}
        self._latest: float | None = None

    def __bool__(self) -> bool:
        return bool(self._pieces)

    @property
    def seconds(self) -> float:
        """For one worker, if all that is left is like the next piece."""
        return self._replicates * self._cost(self._pieces[0]) if self._pieces else 0.0

    def extend(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            self._pieces.append(piece)
            self._replicates += piece.size

    def learn(self, outcome: Outcome) -> None:
        for piece, timing in outcome.done:
            took = timing.replicates * timing.seconds
            self._least[piece[:2]] = min(took, self._least.get(piece[:2], took))
            # A small step bears all of a call's fixed cost, and would make the next one smaller.
            known = self._timings.get(piece[:2], timing)
            if timing.replicates >= known.replicates or timing.seconds < known.seconds:
                self._timings[piece[:2]] = timing
                self._latest = self._by_kind[self._kind(piece)] = timing.seconds
        self._pieces.extendleft(reversed(outcome.left))
        self._replicates += sum(piece.size for piece in outcome.left)

    def take(self, seconds: float, workers: int) -> Task:
        """A task of about `seconds`, or less near the end so that all workers finish together."""
        safe, most_rows = seconds / _SURPRISE, BLOCK_ROWS // 2
        if workers > 1:  # a lone worker would only pay each call's fixed cost more often
            shortest = max(_SHORTEST_TASK, 4 * self._least.get(self._pieces[0][:2], 0))
            seconds = min(seconds, max(shortest, self.seconds / (2 * workers)))
            most_rows += 2 * BLOCK_ROWS  # to hand a task over is work that no other core can share
        task = Task([], [], 2 * seconds)
        rows = 0
        while self._pieces and seconds > 0 and rows < most_rows:
            piece = self._pieces.popleft()
            cell, cost = self._cells[piece.cell], self._cost(piece)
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
            task.first_steps.append(self._first_step(piece, safe))
            self._replicates -= size
            seconds -= size * cost
            rows += size * sum(len(cell.methods[at].targets) for at in piece.methods)
        return task

    def _cost(self, piece: Piece) -> float:
        timing = self._timings.get(piece[:2])
        if timing:
            return timing.seconds
        return self._by_kind.get(self._kind(piece)) or self._latest or _SHORTEST_TASK

    def _first_step(self, piece: Piece, seconds: float) -> int:
        """Each step costs as much as hundreds of fast fits, so a small cell should take one."""
        if timing := self._timings.get(piece[:2]):
            return GROWTH * timing.replicates
        least = _FIRST_STEP if self._cost(piece) < _SHORTEST_TASK else 1
        alike = self._by_kind.get(self._kind(piece))
        return max(least, int(seconds / alike)) if alike else least

    def _kind(self, piece: Piece) -> Hashable:
        """What mostly decides the cost. A generator's cell that has no n is like no other."""
        cell = self._cells[piece.cell]
        sample = [cell.factors.get(name) for name in ("family", "generator", "censoring")]
        size = cell.factors.get("n", cell.key)
        return *sample, size, *(cell.methods[at].label for at in piece.methods)
