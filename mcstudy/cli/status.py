"""mcstudy status"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.engine.store.stored import StoredResults


def command(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR]...", help="Results folders, or folders that hold them. [default: here]"
        ),
    ] = None,
) -> None:
    """Show how far each run has come, and what its folder holds."""
    from mcstudy.engine.store.folder import MANIFEST, explained, is_unstarted
    from mcstudy.engine.store.locking import in_use
    from mcstudy.engine.store.stored import StoredResults

    def is_ours(folder: Path) -> bool:
        return os.access(folder, os.X_OK) and ((folder / MANIFEST).exists() or is_unstarted(folder))

    found: list[Path] = []
    for folder in folders or [Path()]:
        with explained(folder):
            inside = sorted(filter(is_ours, folder.glob("*/")))
            found += [folder] if is_ours(folder) or not inside else inside
    if not folders and not is_ours(found[0]):
        raise InputError("there is no results folder here: give one, as in `mcstudy status DIR`")
    for at, folder in enumerate(found):
        with explained(folder):
            if is_unstarted(folder):
                state = "starting now" if in_use(folder) else "stopped before it stored anything"
                lines = _laid_out(folder, {"state": state})
            else:
                lines = _lines(StoredResults(folder))
        print("\n" * bool(at) + "\n".join(lines))


def _lines(results: "StoredResults") -> list[str]:
    from mcstudy.engine.progress import counted, disk_size
    from mcstudy.engine.store.locking import in_use
    from mcstudy.engine.store.upkeep import surplus
    from mcstudy.output.content import one_line

    design, manifest, folder = results.design, results.manifest, results.folder
    wanted = {cell.key: manifest.wanted(cell) for cell in design.cells}
    done, total = sum(results.finished.values()), sum(wanted.values())
    cells = sum(results.finished[key] == count for key, count in wanted.items())
    state = "partial" if results.partial else "complete"
    growing = "" if manifest.settled else ", and target_mcse may ask for more"
    size = sum(path.stat().st_size for path in results.inventory.by_part)
    facts = {
        "study": design.title,
        "state": f"{state}, running now" if in_use(folder) else state,
        "replicates": f"{done:,} of {total:,} ({100 * done // total}%){growing}",
        "cells": f"{cells:,} of {len(wanted):,} finished",
        "shards": describe_shards(results),
        "stored": f"{disk_size(size)} in {counted(len(results.inventory.by_part), 'file')}",
    }
    if reasons := results.outdated.reasons:
        remedy = "`mcstudy run` recomputes just the corrected methods"
        facts["revision"] = f"\n{'':13}".join(map(one_line, [*reasons, remedy]))
    unused = surplus(folder, manifest, results.inventory)
    if unused.fits:
        facts["unused"] = (
            f"{counted(unused.fits, 'fit')}, about {disk_size(unused.nbytes)}: "
            "`mcstudy clean` deletes them"
        )
    facts["damaged"] = ", ".join(path.name for path in results.inventory.damaged)
    return _laid_out(folder, facts)


def _laid_out(folder: Path, facts: dict[str, str]) -> list[str]:
    return [str(folder), *(f"  {name:<11}{text}" for name, text in facts.items() if text)]


def describe_shards(results: "StoredResults") -> str:
    """Such as "shards 2,5-7 of 10 are missing or unfinished"; empty if none is."""
    from mcstudy.engine.store.merging import missing_shards
    from mcstudy.engine.store.ranges import size

    runs = missing_shards(results)
    if not runs:
        return ""
    # Without spaces, as `sbatch --array` takes it.
    listed = ",".join(f"{low}-{high - 1}" if high - low > 1 else str(low) for low, high in runs)
    noun, verb = ("shards", "are") if size(runs) > 1 else ("shard", "is")
    return f"{noun} {listed} of {results.manifest.shards} {verb} missing or unfinished"
