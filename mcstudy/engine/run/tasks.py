"""What a worker is given, what it does with it and what it hands back."""

import threading
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from mcstudy.engine.store import tallies
from mcstudy.engine.store.chunks import Chunk
from mcstudy.engine.store.tallies import TallyChunk
from mcstudy.records import Design, Estimates, join

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

# How far a step may outgrow the last one timed, whose few replicates may have been lucky.
GROWTH = 64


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
    attempts: int = 0


@dataclass
class Outcome:
    chunks: list[Chunk | TallyChunk] = field(default_factory=list)
    done: list[tuple[Piece, Timing]] = field(default_factory=list)
    left: list[Piece] = field(default_factory=list)
    raw: list[list[Estimates]] = field(default_factory=list)  # for each of `done`


def perform(study: "Study", task: Task, cancelled: threading.Event | None = None) -> Outcome:
    """Compute in timed steps, so that a cell far dearer than expected cannot hold a worker."""
    outcome = Outcome()
    deadline = time.perf_counter() + task.seconds
    in_time = True
    for piece, step in zip(task.pieces, task.first_steps, strict=True):
        reached, steps = piece.start, []
        while reached < piece.stop and in_time:
            step = min(step, piece.stop - reached)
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


_unbundling = threading.Lock()
_one_at_a_time = threading.Lock()
_studies: dict[bytes, "Study"] = {}


def perform_bundled(bundle: bytes, task: Task) -> Outcome:
    """`perform` in another process, which keeps the last few studies it has been sent."""
    from mcstudy.study.loading import unbundle

    with _unbundling:
        if bundle not in _studies:
            if len(_studies) >= 4:
                del _studies[next(iter(_studies))]
            _studies[bundle] = unbundle(bundle)
        study = _studies[bundle]
    if not study.needs_processes:
        return perform(study, task)
    # Catching a plug-in's warnings changes the whole process, and a Dask worker has threads.
    with _one_at_a_time:
        return perform(study, task)
