"""A results folder, opened for reading."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.data.inputs import note_input
from mcstudy.engine.progress import say
from mcstudy.engine.resources import count_jobs
from mcstudy.engine.store import ranges
from mcstudy.engine.store.folder import CELLS, MANIFEST, explained
from mcstudy.engine.store.inventory import Inventory
from mcstudy.engine.store.manifest import Manifest, cell_table_differs, read_manifest
from mcstudy.engine.store.outdated import Outdated, outdated_in
from mcstudy.engine.store.reading import Reader
from mcstudy.records import Block, CellDesign, Design

if TYPE_CHECKING:
    from mcstudy.measures.tally import Tally

_FEW_PARTS = 8  # which are read in a few hundredths of a second
MOST_THREADS = 16  # more would wait for Python's lock, each with its megabytes


class StoredResults:
    """Implements records.Source. It shows the folder as it was when it was opened."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        manifest: Manifest | None = None,
        inventory: Inventory | None = None,
        jobs: int | None = None,
    ) -> None:
        self.folder, self._jobs = Path(folder), jobs
        with explained(self.folder):
            self.manifest = manifest or read_manifest(self.folder)
            # Absolute, so that a later change of directory does no harm.
            self.inventory = inventory or Inventory.of(self.folder.absolute(), self.design)
            if not manifest and cell_table_differs(self.folder, self.manifest):
                say(
                    f"warning: {self.folder / CELLS} does not agree with {MANIFEST}, so one is "
                    "damaged: run the study again, which rebuilds both and reuses the replicates"
                )
        for name in (MANIFEST, CELLS, self.inventory.directory.name):
            note_input(self.folder / name)
        for path in self.inventory.damaged:
            say(f"warning: {path} is damaged and is left out: run the study again to recompute it")

    @property
    def design(self) -> Design:
        return self.manifest.design

    @property
    def study_text(self) -> str:
        return self.manifest.study_text

    @property
    def snapshot(self) -> dict[str, Any]:
        return self.manifest.snapshot

    @property
    def versions(self) -> dict[str, str]:
        return self.manifest.versions

    @cached_property
    def threads(self) -> int:
        """For decoding and tallying."""
        if len(self.inventory.by_part) < _FEW_PARTS:
            return 1
        return min(count_jobs(self._jobs), MOST_THREADS)

    @property
    def partial(self) -> bool:
        return not self.manifest.settled or any(
            self.finished[cell.key] < self.manifest.wanted(cell) for cell in self.design.cells
        )

    @cached_property
    def outdated(self) -> Outdated:
        """What an earlier revision of a method made."""
        return outdated_in(self.manifest)

    @cached_property
    def finished(self) -> dict[str, int]:
        """By cell key, the wanted replicates that all the cell's methods have."""
        counts = {}
        for cell in self.design.cells:
            wanted = self.manifest.wanted(cell)
            missing = self.inventory.missing(cell, 0, wanted).values()
            lacking = ranges.union(gap for gaps in missing for gap in gaps)
            counts[cell.key] = wanted - ranges.size(lacking)
        return counts

    def blocks(
        self,
        cells: Sequence[CellDesign] | None = None,
        columns: Sequence[str] | None = None,
        replicates: range | None = None,
    ) -> Iterator[Block]:
        """See records.Source. `replicates` counts from 0. Under keep = "summary" there are none."""
        if self.design.keep == "summary":
            return
        reader, spans = Reader(self.inventory), []
        for cell in self.design.cells if cells is None else cells:
            start, stop = 0, self.manifest.wanted(cell)
            if replicates is not None:
                start, stop = replicates.start, min(stop, replicates.stop)
            spans.append((cell, start, stop))
        if self.threads > 1:
            reader.read_ahead(spans, columns, self.threads)
        for span in spans:
            yield from reader.blocks(*span, columns)

    def tallies(
        self, cells: Sequence[CellDesign] | None = None
    ) -> Iterator[tuple[CellDesign, dict[str, "Tally"]]]:
        """Each cell with its methods' tallies by label, leaving out those with no replicate yet."""
        reader = Reader(self.inventory)
        for cell in self.design.cells if cells is None else cells:
            wanted = self.manifest.wanted(cell)
            found = [reader.tally(cell, m, 0, wanted, self.design.averaged) for m in cell.methods]
            if held := {tally.method.label: tally for tally in found if tally.replicates}:
                yield cell, held
