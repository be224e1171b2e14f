"""mcstudy censor"""

import inspect
import sys
from pathlib import Path
from typing import Annotated

import typer

from mcstudy.cli import showing
from mcstudy.cli.arguments import described, nest, read_pairs
from mcstudy.errors import InputError


def command(
    data: Annotated[str, typer.Argument(help="Complete lifetimes, in any form that fit reads.")],
    censoring: Annotated[str, typer.Argument(help="A scheme: see `mcstudy list schemes`.")],
    keys: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY=VALUE]...", help="As in a study: failures=15 time=100."),
    ] = None,
    seed: Annotated[int, typer.Option(help="For the units that are picked or removed.")] = 0,
    column: Annotated[str | None, described("NAME", "The lifetimes; leave out the others.")] = None,
    plugin: Annotated[
        list[Path] | None, described("FILE", "Python that declares the scheme.")
    ] = None,
    out: Annotated[Path | None, described("FILE", "Write the sample to this CSV file.")] = None,
) -> None:
    """Draw a censored sample from complete data, ready for fit."""
    from mcstudy.api.censoring import censor
    from mcstudy.output.sheets import frame_csv

    showing.choose_format("", out, {".csv": "csv", ".txt": "csv"})
    given = nest(read_pairs("the key", keys or []))
    for key in given.keys() & inspect.signature(censor).parameters.keys():
        raise InputError(f"{key} is no key of the scheme: see `mcstudy censor --help`")
    sample = censor(data, censoring, seed=seed, column=column, plugins=plugin or (), **given)
    showing.emit(frame_csv(sample), out)
    if "entry" in sample:
        print("fit this sample with --entry entry", file=sys.stderr)
