"""Removing from a folder: damaged parts, duplicates and, on request, what the study no longer uses.

Whatever is kept of a part is safely on disk in a new one before the old one is deleted.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from mcstudy.engine.progress import say
from mcstudy.engine.store.folder import DAMAGED, REPLICATES, TALLIES, explained, list_parts
from mcstudy.engine.store.inventory import Inventory, Use
from mcstudy.engine.store.locking import locked
from mcstudy.engine.store.manifest import Manifest, read_manifest
from mcstudy.engine.store.reading import Reader
from mcstudy.engine.store.writing import Writer
from mcstudy.limits import REPLICATES as MOST_REPLICATES

Wanted = Mapping[tuple[str, str], int]  # replicates, by cell key and method key
_SMALL_PART = 1 << 20  # bytes
_BATCH_BYTES = 64 << 20


def repair(inventory: Inventory) -> None:
    """Set damaged parts aside and drop duplicates, either of which would mislead other readers."""
    aside = inventory.directory.parent / DAMAGED
    for path in inventory.damaged:
        aside.mkdir(exist_ok=True)
        path.replace(aside / f"{path.stem}.damaged")
        say(f"warning: {path} is damaged: it was moved to {aside}, and what it held is recomputed")
    inventory.damaged = []
    if inventory.has_duplicates():
        uses = _uses(inventory, dict.fromkeys(inventory.segments, MOST_REPLICATES))
        _rewrite(inventory, uses, [path for path in uses if _share_used(inventory, path, uses) < 1])


@dataclass(frozen=True)
class Surplus:
    """What a folder holds that its study does not use."""

    fits: int  # one replicate of one method in one cell
    nbytes: int
    damaged: int  # files


def surplus(folder: Path, manifest: Manifest, inventory: Inventory) -> Surplus:
    uses = _uses(inventory, _wanted(manifest))
    other = Inventory(_other_directory(inventory))
    fits = sum(_held(each, path) for each in (inventory, other) for path in each.by_part)
    fits -= sum(use.stop - use.start for used in uses.values() for use in used)
    damaged = [*inventory.damaged, *other.damaged, *(folder / DAMAGED).glob("part-*.damaged")]
    nbytes = sum(path.stat().st_size * (1 - _share_used(inventory, path, uses)) for path in uses)
    nbytes += sum(path.stat().st_size for path in (*other.by_part, *damaged))
    return Surplus(fits, round(nbytes), len(damaged))


def clean(folder: Path, dry_run: bool = False) -> Surplus:
    """Delete what the study, as last run, does not use, and join small parts."""
    with explained(folder):
        manifest = read_manifest(folder)
        if dry_run:
            return surplus(folder, manifest, Inventory.of(folder, manifest.design))
        with locked(folder):
            manifest = read_manifest(folder)
            inventory = Inventory.of(folder, manifest.design)
            found = surplus(folder, manifest, inventory)
            unused = list_parts(_other_directory(inventory))
            for path in (*unused, *inventory.damaged, *(folder / DAMAGED).glob("part-*.damaged")):
                path.unlink()
            for directory in (folder / DAMAGED, _other_directory(inventory)):
                if directory.is_dir() and not any(directory.iterdir()):
                    directory.rmdir()
            uses = _uses(inventory, _wanted(manifest))
            small = {path for path in uses if path.stat().st_size < _SMALL_PART}
            small = small if len(small) > 1 else set()
            doomed = [p for p in uses if p in small or _share_used(inventory, p, uses) < 1]
            # Wholly unused parts go first, which makes room on a full disk for the rest.
            _rewrite(inventory, uses, sorted(doomed, key=lambda path: bool(uses[path])))
            return found


def _other_directory(inventory: Inventory) -> Path:
    """That of tallies if the study keeps replicates, and the reverse."""
    return inventory.directory.with_name(TALLIES if inventory.signature is None else REPLICATES)


def _wanted(manifest: Manifest) -> Wanted:
    target = manifest.design.target_mcse
    # Until target_mcse has settled, any stored replicate up to the cap may yet be needed.
    cap = target.max_replicates if target and not manifest.settled else 0
    return {
        (cell.key, method.key): max(cap, manifest.wanted(cell))
        for cell in manifest.design.cells
        for method in cell.methods
    }


def _uses(inventory: Inventory, wanted: Wanted) -> dict[Path, list[Use]]:
    uses: dict[Path, list[Use]] = {path: [] for path in inventory.by_part}
    for keys, stop in wanted.items():
        for use in inventory.cover(*keys, 0, stop):
            uses[use.segment.part].append(use)
    return uses


def _held(inventory: Inventory, path: Path) -> int:
    return sum(segment.stop - segment.start for segment in inventory.by_part[path])


def _share_used(inventory: Inventory, path: Path, uses: dict[Path, list[Use]]) -> float:
    return sum(use.stop - use.start for use in uses[path]) / _held(inventory, path)


def _rewrite(inventory: Inventory, uses: dict[Path, list[Use]], doomed: list[Path]) -> None:
    reader, writer = Reader(inventory), Writer(inventory)
    batch, size = set(), 0
    for path in doomed:
        for use in uses[path]:
            writer.add([reader.chunk(use)])
        batch.add(path)
        size += path.stat().st_size
        if not uses[path]:
            path.unlink()
        if size > _BATCH_BYTES or path == doomed[-1]:
            writer.flush()
            for old in batch:
                old.unlink(missing_ok=True)
            inventory.forget(batch)
            batch, size = set(), 0
