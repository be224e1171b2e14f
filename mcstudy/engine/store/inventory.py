"""What a folder holds, as found in its parts. There is no other record that could disagree."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mcstudy.engine.store import parts, ranges, tallies
from mcstudy.engine.store.folder import REPLICATES, TALLIES, list_parts
from mcstudy.engine.store.rows import Segment
from mcstudy.records import CellDesign, Design


class Use(NamedTuple):
    """The replicates that are taken from a segment."""

    start: int
    stop: int
    segment: Segment


class Inventory:
    """The intact parts of one directory. With a `signature` they are tallies, else replicates."""

    def __init__(self, directory: Path, signature: list[str] | None = None) -> None:
        self.directory = directory
        self.signature = signature
        self.segments: dict[tuple[str, str], list[Segment]] = {}
        self.by_part: dict[Path, list[Segment]] = {}
        self.damaged: list[Path] = []
        for path in list_parts(directory):
            try:
                self.add([Segment(path, *entry) for entry in parts.read_index(path)])
            except parts.DamagedPart:
                self.damaged.append(path)
            except FileNotFoundError:  # another command has just cleaned it away
                continue

    @classmethod
    def of(cls, folder: Path, design: Design) -> "Inventory":
        if design.keep == "summary":
            return cls(folder / TALLIES, tallies.signature(design))
        return cls(folder / REPLICATES)

    def add(self, segments: Iterable[Segment]) -> None:
        for segment in segments:
            self.by_part.setdefault(segment.part, []).append(segment)
            if self.signature is None or segment.columns == self.signature:
                self.segments.setdefault((segment.cell_key, segment.method_key), []).append(segment)

    def forget(self, doomed: set[Path]) -> None:
        for path in doomed:
            del self.by_part[path]
        for held in self.segments.values():
            held[:] = [segment for segment in held if segment.part not in doomed]

    def cover(self, cell_key: str, method_key: str, start: int, stop: int) -> list[Use]:
        """Where to find as many of those replicates as are held, in order and each once."""
        held = self.segments.get((cell_key, method_key), [])
        if self.signature is not None:
            return _most_of([s for s in held if start <= s.start and s.stop <= stop])
        uses = []
        for segment in sorted(held, key=lambda segment: (segment.start, -segment.stop)):
            low, high = max(start, segment.start), min(stop, segment.stop)
            if low < high:
                uses.append(Use(low, high, segment))
                start = high
        return uses

    def gaps(self, cell_key: str, method_key: str, start: int, stop: int) -> list[ranges.Range]:
        uses = self.cover(cell_key, method_key, start, stop)
        return ranges.gaps([use[:2] for use in uses], start, stop)

    def missing(self, cell: CellDesign, start: int, stop: int) -> dict[int, list[ranges.Range]]:
        """The gaps of each distinct method of a cell, by the method's position."""
        return {
            at: self.gaps(cell.key, cell.methods[at].key, start, stop)
            for at in distinct_methods(cell)
        }

    def has_duplicates(self) -> bool:
        return self.signature is None and any(
            before[1] > after[0]
            for held in self.segments.values()
            for before, after in pairwise(sorted((s.start, s.stop) for s in held))
        )


def distinct_methods(cell: CellDesign) -> list[int]:
    """The position of the first method with each key: the others have the same numbers."""
    first: dict[str, int] = {}
    for at, method in enumerate(cell.methods):
        first.setdefault(method.key, at)
    return list(first.values())


def _most_of(segments: list[Segment]) -> list[Use]:
    """The disjoint segments that cover most. A tally cannot be cut, so overlaps need a choice."""
    segments.sort(key=lambda segment: segment.stop)
    stops = [segment.stop for segment in segments]
    best = [0]  # best[k] is the most that the first k can cover
    for segment in segments:
        with_it = best[bisect_right(stops, segment.start)] + segment.stop - segment.start
        best.append(max(best[-1], with_it))
    uses, k = [], len(segments)
    while k:
        if best[k] == best[k - 1]:
            k -= 1
        else:
            segment = segments[k - 1]
            uses.append(Use(segment.start, segment.stop, segment))
            k = bisect_right(stops, segment.start)
    return uses[::-1]
