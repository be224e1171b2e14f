"""Streams of blocks and tallies from the parts, in bounded memory."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.engine.ahead import map_ahead
from mcstudy.engine.store import ranges
from mcstudy.engine.store.chunks import Chunk, block_size
from mcstudy.engine.store.inventory import Inventory, Use
from mcstudy.engine.store.rows import OpenPart
from mcstudy.engine.store.tallies import OpenTallies, TallyChunk
from mcstudy.errors import InputError
from mcstudy.records import Block, CellDesign, Estimates, MethodDesign, join

if TYPE_CHECKING:
    from mcstudy.measures.tally import Tally

_CACHE_BYTES = 32 << 20


class Reader:
    """One pass over an inventory. Many small cells share a part, which is decoded once."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._open: dict[Path, Any] = {}  # least recently used first
        self._unread: dict[Path, int] = {}
        self._coming: Iterator[tuple[Path, OpenPart]] = iter(())

    def read_ahead(
        self,
        spans: Iterable[tuple[CellDesign, int, int]],
        columns: Collection[str] | None,
        threads: int,
    ) -> None:
        """Have threads decode the parts that these calls of `blocks` will need, in that order."""
        inventory, paths = self._inventory, dict[Path, None]()
        for cell, start, stop in spans:
            uses = [u for m in cell.methods for u in inventory.cover(cell.key, m.key, start, stop)]
            paths |= {use.segment.part: None for use in sorted(uses, key=lambda use: use.start)}

        def decoded(path: Path) -> tuple[Path, OpenPart]:
            part = OpenPart(path)
            with suppress(OSError, ValueError):  # it is met again, and explained, when it is read
                part.decode({n for s in inventory.by_part[path] for n in s.columns}, columns)
            return path, part

        self._coming = map_ahead(decoded, paths, threads)

    def blocks(
        self, cell: CellDesign, start: int, stop: int, columns: Collection[str] | None = None
    ) -> Iterator[Block]:
        keys = dict.fromkeys(method.key for method in cell.methods)
        uses = {key: deque(self._inventory.cover(cell.key, key, start, stop)) for key in keys}
        held = {key: ranges.union(use[:2] for use in uses[key]) for key in keys}
        size = block_size(cell)
        for low, end, present in ranges.overlay(held):
            while low < end:
                high = min(end, low - low % size + size)
                found = {key: self._take(uses[key], low, high, columns) for key in present}
                yield Block(
                    cell, low, {m.label: found[m.key] for m in cell.methods if m.key in found}
                )
                low = high

    def tally(
        self, cell: CellDesign, method: MethodDesign, start: int, stop: int, losses: tuple[str, ...]
    ) -> "Tally":
        """The sums of one method's replicates in start..stop, from either kind of part."""
        from mcstudy.measures.tally import Tally

        total = Tally(method, losses)
        if self._inventory.signature is None:
            alone = CellDesign(cell.number, cell.key, cell.factors, (method,))
            for block in self.blocks(alone, start, stop):
                total.add(block.estimates[method.label], block.start)
        else:
            for use in self._inventory.cover(cell.key, method.key, start, stop):
                chunk = self._read(use, None)
                total.merge(Tally.from_array(chunk.sums, method, losses, chunk.messages))
        return total

    def chunk(self, use: Use) -> Chunk | TallyChunk:
        """What `use` points to, ready to be written elsewhere."""
        found, segment = self._read(use, None), use.segment
        if isinstance(found, TallyChunk):
            return found
        return Chunk(segment.cell_key, segment.method_key, use.start, found, segment.targets)

    def _take(
        self, uses: deque[Use], start: int, stop: int, columns: Collection[str] | None
    ) -> Estimates:
        runs = []
        while start < stop:
            use = uses[0] if uses[0].stop > stop else uses.popleft()
            runs.append(self._read(Use(start, min(stop, use.stop), use.segment), columns))
            start = use.stop
        return join(runs)

    def _read(self, use: Use, columns: Collection[str] | None) -> Any:
        path = use.segment.part
        if path not in self._open:
            self._make_room()
        while path not in self._unread:
            first, opened = next(self._coming, (path, None))
            self._unread[first] = sum(s.stop - s.start for s in self._inventory.by_part[first])
            if opened:
                self._open[first] = opened
        part: Any = self._open.pop(path, None)
        try:
            if self._inventory.signature is None:
                part = part or OpenPart(path)
                found = part.estimates(use.segment, use.start, use.stop, columns)
            else:
                part = part or OpenTallies(path)
                found = part.chunk(use.segment)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} was changed or removed while it was being read ({error}): "
                "open the results again"
            ) from None
        self._unread[path] -= use.stop - use.start
        if self._unread[path]:
            self._open[path] = part
        return found

    def _make_room(self) -> None:
        excess = sum(part.nbytes for part in self._open.values()) - _CACHE_BYTES
        while excess > 0:
            excess -= self._open.pop(next(iter(self._open))).nbytes
