"""mcstudy reproduce"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mcstudy import limits
from mcstudy.cli import showing
from mcstudy.data.inputs import user_path
from mcstudy.errors import InputError, unknown
from mcstudy.papers.catalogue import PAPERS

_FEWEST_REPLICATES = 10


def command(
    paper: Annotated[
        str | None,
        typer.Argument(metavar="[PAPER]", help=f"{', '.join(PAPERS)}. By default all."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Each paper gets a folder in this one.")
    ] = Path("results"),
    replicates: Annotated[
        int | None, typer.Option(metavar="R", help="In place of each paper's own number.")
    ] = None,
) -> None:
    """Reproduce the papers' tables and plots, and give a verdict on every printed figure.

    Exits with 1 if a difference is unexplained, or if a figure of ours is not the right value.
    """
    from mcstudy.papers import pages
    from mcstudy.papers.reproduction import reproduce

    names = list(PAPERS) if paper is None else [Path(paper).name.lower()]
    if names[0] not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    if replicates is not None and not _FEWEST_REPLICATES <= replicates <= limits.REPLICATES:
        raise InputError(
            f"--replicates is {replicates:,}: give from {_FEWEST_REPLICATES} to "
            f"{limits.REPLICATES:,}"
        )
    out = user_path(out)
    pages.write_index(out)  # a folder that cannot be written is refused before the work
    outcomes, problems = {}, []
    for name in names:
        print(f"reproducing {name}", file=sys.stderr, flush=True)
        found = reproduce(name, replicates)
        pages.write_paper(found, out)
        index = pages.write_index(out)
        showing.emit(f"{name}\n{'=' * len(name)}\n\n")
        showing.emit_tables(found.tables)
        showing.emit("\n")
        outcomes[name] = pages.outcome(found)
        problems += [f"{name}: {problem}" for problem in found.problems]
    for problem in problems:
        print(f"problem: {problem}", file=sys.stderr)
    showing.say_written(index)
    showing.emit_tables([pages.counts_table(outcomes, "Verdicts")])
    if problems:
        raise typer.Exit(1)
