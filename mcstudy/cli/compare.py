"""mcstudy compare"""

import sys
from os.path import realpath
from pathlib import Path
from typing import Annotated

import typer

from mcstudy.cli import showing
from mcstudy.errors import InputError


def command(
    folder: showing.Folder,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="The published figures. By default the study's `published`."
        ),
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many the publication ran.")
    ] = None,
    format: Annotated[
        str, typer.Option(metavar="text|markdown|csv|latex|html|xlsx", help="Text by default.")
    ] = "",
    out: showing.Out = None,
) -> None:
    """Compare results with published figures, allowing for rounding and Monte Carlo error.

    Exits with 1 if a difference has no note, or if a result has drifted from its reference.
    """
    from mcstudy.analysis.comparison import compare
    from mcstudy.output import formats
    from mcstudy.output.content import one_line
    from mcstudy.papers import verdicts

    format = showing.choose_format(format, out, formats.BY_ENDING)
    summaries = showing.summaries_of(showing.open_folder(folder))
    published = summaries.design.published
    if not (file or published):
        raise InputError(
            "there is nothing to compare with: name a CSV of published figures after DIR, or in "
            'the study, as in published = { file = "printed.csv", replicates = 1000 }'
        )
    # The study's count belongs to the study's own file.
    is_own = not file or (published and realpath(file) == realpath(published["file"]))
    replicates = replicates or (published.get("replicates") if is_own else None)
    found = compare(summaries, file or published["file"], replicates)
    table = (
        verdicts.listing(found)
        if format in ("csv", "xlsx")
        else verdicts.for_reading(found, summaries.design.title, summaries.warning)
    )
    showing.emit_tables([table], format, out)
    problems = sum(bool(one.problem) for one in found)
    if summaries.warning:
        print(f"warning: {one_line(summaries.warning)}", file=sys.stderr)
    print(f"{verdicts.counts_in_words(found)}; problems: {problems:,}", file=sys.stderr)
    if problems:
        raise typer.Exit(1)
