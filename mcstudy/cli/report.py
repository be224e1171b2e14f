"""mcstudy report"""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from mcstudy.cli import showing


def command(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="A results folder; or a study file, which is run first if need be."
        ),
    ],
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="An .html page, or a paper's section as .tex or .docx. May be repeated. "
            "By default report.html in DIR.",
        ),
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write each figure here too, as PDF and SVG."),
    ] = None,
    mcse: showing.Mcse = "general",
    reference: showing.Reference = "",
) -> None:
    """Write the design, a methods paragraph, the tables and the plots, and print the path."""
    from mcstudy.output.files import format_of
    from mcstudy.output.report import BY_ENDING

    for path in out or ():
        format_of(path, BY_ENDING)
    if is_study := folder.suffix.lower() == ".toml" and not folder.is_dir():
        from mcstudy.cli import run

        with redirect_stdout(io.StringIO()):  # its tables are in the report
            run.command([folder])
        folder = Path(f"{folder.stem}.mcstudy")
    results = showing.open_folder(folder)
    for path in out or [folder / "report.html"]:
        showing.emit(f"{results.report(path, mcse=mcse, reference=reference, figures=figures)}\n")
    if not is_study:  # the run has warned
        showing.warn(results)
