"""Gathers finished work into parts of a good size. Any thread may add to it, and then writes."""

import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

from mcstudy.engine.store.chunks import BLOCK_ROWS, Chunk
from mcstudy.engine.store.inventory import Inventory
from mcstudy.engine.store.rows import write_chunks
from mcstudy.engine.store.tallies import TallyChunk, join_tallies, write_tallies
from mcstudy.records import Design, join

# The most finished work that a crash can lose. Shorter would mean more and smaller files.
FLUSH_SECONDS = 15.0
_ROWS_PER_CHUNK = 32  # what a chunk's own objects and index entry weigh


class Writer:
    def __init__(self, inventory: Inventory, design: Design | None = None) -> None:
        """With no `design` it takes copies of stored work, and waits until the disk has them."""
        self._inventory = inventory
        self._design = design
        self._methods = {m.key: m for c in design.cells for m in c.methods} if design else {}
        self._changed = threading.Condition()
        self._waiting: list[Chunk | TallyChunk] = []
        self._rows = 0
        self._since = 0.0
        self._writing = 0
        self._closed = False

    def add(self, chunks: Sequence[Chunk | TallyChunk]) -> None:
        rows = sum(chunk.rows + _ROWS_PER_CHUNK for chunk in chunks)
        with self._changed:
            # A worker that outlives a stopped run must not write once the folder is unlocked.
            if self._closed or not chunks:
                return
            if rows < BLOCK_ROWS // 2:
                if not self._waiting:
                    self._since = time.monotonic()
                self._waiting += chunks
                self._rows += rows
                if self._rows < BLOCK_ROWS:
                    return
                chunks = self._take()
            self._writing += 1
        self._write(chunks)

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
                write = write_chunks if self._inventory.signature is None else write_tallies
                joined = [chunk for run in _runs(chunks) for chunk in self._joined(run)]
                segments = write(self._inventory.directory, joined, durable=not self._design)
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
