"""mcstudy clean"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be deleted, and change nothing.")
    ] = False,
) -> None:
    """Delete the replicates that the study, as last run, no longer uses."""
    from mcstudy.engine.progress import counted, disk_size
    from mcstudy.engine.store.upkeep import clean

    found = clean(folder, dry_run)
    if not found.fits and not found.damaged:
        print(f"Nothing to delete: the study uses all that {folder} holds.")
        return
    what = [counted(found.fits, "unused fit")] if found.fits else []
    what += [counted(found.damaged, "damaged file")] if found.damaged else []
    verb = "Would delete" if dry_run else "Deleted"
    print(f"{verb} {' and '.join(what)} from {folder}: about {disk_size(found.nbytes)}.")
