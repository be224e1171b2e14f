"""mcstudy merge"""

from pathlib import Path
from typing import Annotated

import typer

from mcstudy.cli.run import UNFINISHED
from mcstudy.cli.status import describe_shards
from mcstudy.data.inputs import user_path


def command(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The shards' folders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder that receives them.")],
) -> None:
    """Join the results of one study's shards. The exit status is 3 if some are missing."""
    from mcstudy.engine.progress import counted, say
    from mcstudy.engine.store.merging import merge

    merged = merge([user_path(folder) for folder in folders], user_path(out))
    text = (
        f"Merged {counted(len(folders), 'folder')} into {out}: {counted(merged.added, 'new fit')}"
    )
    if merged.duplicates:
        text += f", and {counted(merged.duplicates, 'duplicate')} counted once"
    print(text + ".")
    if outdated := merged.results.outdated:
        say(f"warning: {outdated.warning}")
    if merged.results.partial:
        shards = describe_shards(merged.results)
        say(
            f"warning: the results are partial{f': {shards}' if shards else ''}. Merge the rest "
            f"later, or compute it with `mcstudy run STUDY --out {out}`"
        )
        raise typer.Exit(UNFINISHED)
