"""What a worker is given, what it does with it and what it hands back."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mcstudy.engine.store import tallies
from mcstudy.engine.store.chunks import Chunk
from mcstudy.engine.store.rows import Segment
from mcstudy.engine.store.tallies import TallyChunk
from mcstudy.records import Design, Estimates, join

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

# How far a step may outgrow the last one timed, whose few replicates may have been lucky.
GROWTH = 64
# How much longer a task may take one replicate at a time, to get as far as its crash again.
_RETRY_SLOWNESS = 100


class RunError(RuntimeError):
    """A run could not go on, for a reason outside the study file. Finished work is kept."""


class Piece(NamedTuple):
    """Replicates start..stop of some of a cell's methods, all counted from 0."""

    cell: int
    methods: tuple[int, ...]
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class Timing(NamedTuple):
    replicates: int
    seconds: float  # for each


@dataclass
class Task:
    pieces: list[Piece]
    first_steps: list[int]  # replicates of each piece that are safe to compute untimed
    seconds: float  # after which the rest is handed back
    raw: bool = False  # return the estimates as they are, and store nothing
    is_retry: bool = False  # it was lost with a worker
    directory: Path | None = None  # where a child process writes what fills a part of its own


class WorkerDied(Exception):
    """The task was lost with its worker, and may be tried again."""

    def __init__(self, in_hand: Piece | None = None, cause: str = "") -> None:
        super().__init__(in_hand, cause)
        self.in_hand, self.cause = in_hand, cause


@dataclass
class Outcome:
    chunks: list[Chunk | TallyChunk] = field(default_factory=list)
    written: list[Segment] = field(default_factory=list)  # in place of chunks
    done: list[tuple[Piece, Timing]] = field(default_factory=list)
    left: list[Piece] = field(default_factory=list)
    raw: list[list[Estimates]] = field(default_factory=list)  # for each of `done`


def perform(
    study: "Study",
    task: Task,
    cancelled: threading.Event | None = None,
    announce: Callable[[Piece], None] | None = None,
) -> Outcome:
    """Compute in timed steps, so that a cell far dearer than expected cannot hold a worker.

    A retry goes one replicate at a time and announces each, so that a second crash can be placed.
    """
    outcome = Outcome()
    announce = announce if task.is_retry else None
    deadline = time.perf_counter() + task.seconds * (_RETRY_SLOWNESS if announce else 1)
    in_time = True
    for piece, step in zip(task.pieces, task.first_steps, strict=True):
        reached, steps = piece.start, []
        while reached < piece.stop and in_time:
            step = 1 if announce else min(step, piece.stop - reached)
            if announce:
                announce(piece._replace(start=reached, stop=reached + 1))
            began = time.perf_counter()
            steps.append(study.compute(piece.cell, piece.methods, reached, reached + step))
            now = time.perf_counter()
            reached += step
            timing = Timing(step, max(now - began, 1e-9) / step)
            step = int(min(GROWTH * step, (deadline - now) / timing.seconds))
            in_time = step > 0 and not (cancelled and cancelled.is_set())
        if steps:
            done = piece._replace(stop=reached)
            estimates = [join(runs) for runs in zip(*steps, strict=True)]
            outcome.done.append((done, timing))
            if task.raw:
                outcome.raw.append(estimates)
            else:
                outcome.chunks += to_chunks(study.design, done, estimates)
        if reached < piece.stop:
            outcome.left.append(piece._replace(start=reached))
    return outcome


def to_chunks(design: Design, piece: Piece, found: list[Estimates]) -> list[Chunk | TallyChunk]:
    """A piece's estimates in the form in which the study keeps them."""
    cell = design.cells[piece.cell]
    chunks: list[Chunk | TallyChunk] = []
    for at, estimates in zip(piece.methods, found, strict=True):
        method = cell.methods[at]
        place = (cell.key, method.key, piece.start)
        if design.keep == "summary":
            from mcstudy.measures.tally import Tally

            tally = Tally(method, design.averaged)
            tally.add(estimates, piece.start)
            signature = tallies.signature(design)
            chunks.append(TallyChunk(*place, piece.stop, signature, tally.data, tally.messages))
        else:
            chunks.append(Chunk(*place, estimates, len(method.targets)))
    return chunks
