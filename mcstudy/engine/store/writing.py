"""Gathers finished work into parts of a good size. Any thread may add to it, and then writes."""

import threading
import time
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from mcstudy.engine.store.chunks import BLOCK_ROWS, Chunk
from mcstudy.engine.store.inventory import Inventory
from mcstudy.engine.store.rows import Segment, write_chunks
from mcstudy.engine.store.tallies import TallyChunk, join_tallies, write_tallies
from mcstudy.records import Design, join

# The most finished work that a crash can lose. Shorter would mean more and smaller files.
FLUSH_SECONDS = 15.0
_ROWS_PER_CHUNK = 32  # what a chunk's own objects and index entry weigh


def _weight(chunks: Sequence[Chunk | TallyChunk]) -> int:
    return sum(chunk.rows + _ROWS_PER_CHUNK for chunk in chunks)


def fills_a_part(chunks: Sequence[Chunk | TallyChunk]) -> bool:
    return _weight(chunks) >= BLOCK_ROWS // 2


def in_parts(chunks: Sequence[Chunk | TallyChunk]) -> Iterator[list[Chunk | TallyChunk]]:
    """Cut wherever they fill a part, but never between the methods of a block."""
    part: list[Chunk | TallyChunk] = []
    weight = 0
    for _, block in groupby(chunks, lambda chunk: (chunk.cell_key, chunk.start)):
        part += (own := list(block))
        if (weight := weight + _weight(own)) >= BLOCK_ROWS // 2:
            yield part
            part, weight = [], 0
    if part:
        yield part


def write(directory: Path, chunks: Sequence[Any], durable: bool = False) -> list[Segment]:
    """One part, of chunks that are all of one kind."""
    writer = write_chunks if isinstance(chunks[0], Chunk) else write_tallies
    return writer(directory, chunks, durable)


class Writer:
    def __init__(self, inventory: Inventory, design: Design | None = None) -> None:
        """With no `design` it takes copies of stored work, and waits until the disk has them."""
        self._inventory, self.directory = inventory, inventory.directory
        self._design = design
        self._methods = {m.key: m for c in design.cells for m in c.methods} if design else {}
        self._changed = threading.Condition()
        self._waiting: list[Chunk | TallyChunk] = []
        self._rows = 0
        self._since = 0.0
        self._writing = 0
        self._closed = False

    def add(self, chunks: Sequence[Chunk | TallyChunk]) -> None:
        for part in in_parts(chunks):
            self._add(part)

    def _add(self, chunks: Sequence[Chunk | TallyChunk]) -> None:
        with self._changed:
            # A worker that outlives a stopped run must not write once the folder is unlocked.
            if self._closed:
                return
            if not fills_a_part(chunks):
                if not self._waiting:
                    self._since = time.monotonic()
                self._waiting += chunks
                self._rows += _weight(chunks)
                if self._rows < BLOCK_ROWS:
                    return
                chunks = self._take()
            self._writing += 1
        self._write(chunks)

    def note(self, segments: Sequence[Segment]) -> None:
        """Of a part that a child process has written."""
        with self._changed:
            self._inventory.add(segments)

    def flush_if_due(self) -> None:
        if self._waiting and time.monotonic() - self._since > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Return once all that has been added is in the folder and in the inventory."""
        with self._changed:
            chunks = self._take()
            self._writing += 1
        try:
            self._write(chunks)
        finally:
            with self._changed:
                self._changed.wait_for(lambda: not self._writing)

    def close(self) -> None:
        with self._changed:
            self._closed = True
        self.flush()

    def _take(self) -> list[Chunk | TallyChunk]:
        chunks, self._waiting, self._rows = self._waiting, [], 0
        return chunks

    def _write(self, chunks: Sequence[Any]) -> None:
        segments = []
        try:
            if chunks:
                joined = [chunk for run in _runs(chunks) for chunk in self._joined(run)]
                segments = write(self.directory, joined, durable=not self._design)
        finally:
            with self._changed:
                self._inventory.add(segments)
                self._writing -= 1
                self._changed.notify_all()

    def _joined(self, run: list[Any]) -> list[Any]:
        """A slow method gives a chunk for every few replicates, each of which would be indexed."""
        if len(run) == 1:
            return run
        if isinstance(run[0], Chunk):
            return [run[0]._replace(estimates=join([chunk.estimates for chunk in run]))]
        if not self._design:  # a tally cannot be cut again, and target_mcse needs these cuts
            return run
        return [join_tallies(run, self._methods[run[0].method_key], self._design.averaged)]


def _runs(chunks: Sequence[Chunk | TallyChunk]) -> Iterator[list[Chunk | TallyChunk]]:
    """The chunks of a method in a cell that follow one another with no gap."""
    by_keys: dict[tuple[str, str], list[Chunk | TallyChunk]] = {}
    for chunk in chunks:
        by_keys.setdefault((chunk.cell_key, chunk.method_key), []).append(chunk)
    for group in by_keys.values():
        group.sort(key=lambda chunk: chunk.start)
        first = 0
        for at in range(1, len(group) + 1):
            if at == len(group) or group[at].start != group[at - 1].stop:
                yield group[first:at]
                first = at
