"""mcstudy status"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.engine.stored import StoredResults


def command(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR]...", help="Results folders, or folders that hold them. [default: here]"
        ),
    ] = None,
) -> None:
    """Show how far each run has come, and what its folder holds."""
    from mcstudy.engine.folder import MANIFEST, explained
    from mcstudy.engine.stored import StoredResults

    found: list[Path] = []
    for folder in folders or [Path()]:
        with explained(folder):
            inside = sorted(path.parent for path in folder.glob(f"*/{MANIFEST}"))
            found += [folder] if (folder / MANIFEST).exists() or not inside else inside
    if not folders and not (found[0] / MANIFEST).exists():
        raise InputError("there is no results folder here: give one, as in `mcstudy status DIR`")
    for at, folder in enumerate(found):
        with explained(folder):
            print("\n" * bool(at) + "\n".join(_lines(StoredResults(folder))))


def _lines(results: "StoredResults") -> list[str]:
    from mcstudy.engine.folder import in_use
    from mcstudy.engine.progress import counted, disk_size
    from mcstudy.engine.upkeep import surplus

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
    unused = surplus(folder, manifest, results.inventory)
    if unused.fits:
        facts["unused"] = (
            f"{counted(unused.fits, 'fit')}, about {disk_size(unused.nbytes)}: "
            "`mcstudy clean` deletes them"
        )
    facts["damaged"] = ", ".join(path.name for path in results.inventory.damaged)
    return [str(folder), *(f"  {name:<11}{text}" for name, text in facts.items() if text)]


def describe_shards(results: "StoredResults") -> str:
    """Such as "shards 2,5-7 of 10 are missing or unfinished"; empty if none is."""
    from mcstudy.engine.merging import missing_shards
    from mcstudy.engine.ranges import size

    runs = missing_shards(results)
    if not runs:
        return ""
    # Without spaces, as `sbatch --array` takes it.
    listed = ",".join(f"{low}-{high - 1}" if high - low > 1 else str(low) for low, high in runs)
    noun, verb = ("shards", "are") if size(runs) > 1 else ("shard", "is")
    return f"{noun} {listed} of {results.manifest.shards} {verb} missing or unfinished"
