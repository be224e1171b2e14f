"""Joining the folders of one study's shards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os.path import realpath
from pathlib import Path

from mcstudy.engine.progress import say
from mcstudy.engine.store import ranges, upkeep
from mcstudy.engine.store.folder import (
    MANIFEST,
    explained,
    has_parts,
    is_unstarted,
    refuse_foreign,
    require_room,
)
from mcstudy.engine.store.inventory import Inventory
from mcstudy.engine.store.locking import locked
from mcstudy.engine.store.manifest import Manifest, read_manifest, write_manifest
from mcstudy.engine.store.outdated import superseded
from mcstudy.engine.store.reading import Reader
from mcstudy.engine.store.stored import StoredResults
from mcstudy.engine.store.writing import Writer
from mcstudy.errors import InputError


@dataclass(frozen=True)
class Merged:
    results: StoredResults
    added: int  # fits: one replicate of one method in one cell
    duplicates: int


def merge(folders: Sequence[Path], out: Path) -> Merged:
    """Copy into `out` what it lacks. The sources are only read."""
    with explained(out):
        refuse_foreign(out)
        others = [folder for folder in folders if realpath(folder) != realpath(out)]
        # Its shard is reported as missing, if any other folder tells which shards there are.
        started = [folder for folder in others if not is_unstarted(folder)]
        sources = [StoredResults(folder) for folder in started or others]
        _common_manifest(sources, out)  # refuses before anything is made
        with locked(out):
            manifest = _common_manifest(sources, out)
            inventory = Inventory.of(out.absolute(), manifest.design)
            upkeep.repair(inventory)
            if not inventory.by_part:
                sizes = [sum(p.stat().st_size for p in s.inventory.by_part) for s in sources]
                require_room(out, max(sizes, default=0))
            write_manifest(out, manifest)
            counts = [_copy(source, inventory, manifest) for source in sources]
    added = sum(added for added, _ in counts)
    duplicates = sum(offered for _, offered in counts) - added
    return Merged(StoredResults(out, manifest, inventory), added, duplicates)


def missing_shards(results: StoredResults) -> list[ranges.Range]:
    """The shards, of those into which the study was last cut, that are absent or unfinished."""
    replicates, count = results.design.replicates, results.manifest.shards
    return ranges.union(
        numbers
        for cell in (results.design.cells if count else ())
        for gaps in results.inventory.missing(cell, 0, replicates).values()
        for gap in gaps
        for numbers in ranges.sharers(gap, replicates, count, cell.key)
    )


def _identity(manifest: Manifest) -> object:
    design = manifest.design
    work = {(cell.key, method.key) for cell in design.cells for method in cell.methods}
    losses = design.averaged if design.keep == "summary" else ()
    return work, design.keep, losses, design.target_mcse


def _common_manifest(sources: list[StoredResults], out: Path) -> Manifest:
    found = [(source.folder, source.manifest) for source in sources]
    if (out / MANIFEST).exists() or has_parts(out) or not found:
        found.append((out, read_manifest(out)))
    identity = _identity(found[0][1])
    for folder, manifest in found[1:]:
        if _identity(manifest) != identity:
            _refuse_other_revision(found[0], (folder, manifest))
            raise InputError(
                f"{folder} holds another study than {found[0][0]}: their seeds, cells, methods or "
                "plug-ins differ. Merge only folders made from one study file. Nothing was changed"
            )
    manifests = [manifest for _, manifest in found]
    largest = max(manifests, key=lambda m: (m.design.replicates, m.settled, sum(m.grown.values())))
    others = []
    for manifest in manifests:
        for versions in (*manifest.earlier_versions, manifest.versions):
            if versions != largest.versions and versions not in others:
                others.append(versions)
    shards = largest.shards or max(manifest.shards for manifest in manifests)
    return replace(largest, earlier_versions=others, shards=shards)


def _refuse_other_revision(*pair: tuple[Path, Manifest]) -> None:
    for (old, earlier), (new, later) in (pair, pair[::-1]):
        if behind := superseded(earlier.design, later.design):
            why = "".join(f" ({reason})" for reason in behind.reasons)
            raise InputError(
                f"{old} was made by an earlier revision of a method than {new}{why}. Revisions are "
                f"never mixed: run the study again on {old}, with its --shard if it had one, "
                "which recomputes just that, and merge then. Nothing was changed"
            )


def _copy(source: StoredResults, inventory: Inventory, manifest: Manifest) -> tuple[int, int]:
    """Returns the fits that were added, and those that the source offered."""
    if source.versions != manifest.versions:
        say(f"warning: {source.folder} was computed with other library versions; all are recorded")
    reader, writer = Reader(source.inventory), Writer(inventory)
    added = offered = 0
    for cell in manifest.design.cells:
        wanted = manifest.wanted(cell)
        for at, gaps in inventory.missing(cell, 0, wanted).items():
            keys = cell.key, cell.methods[at].key
            offered += ranges.size(use[:2] for use in source.inventory.cover(*keys, 0, wanted))
            for use in (use for gap in gaps for use in source.inventory.cover(*keys, *gap)):
                writer.add([reader.chunk(use)])
                added += use.stop - use.start
    writer.close()
    return added, offered
