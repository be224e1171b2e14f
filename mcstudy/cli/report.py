"""mcstudy report"""

from pathlib import Path
from typing import Annotated

import typer

from mcstudy.cli import showing


def command(
    folder: showing.Folder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default report.html in DIR.")
    ] = None,
    mcse: showing.Mcse = "general",
    reference: showing.Reference = "",
) -> None:
    """Write one HTML page with the design, tables, plots and failures, and print its path."""
    results = showing.open_folder(folder)
    path = results.report(out or folder / "report.html", mcse=mcse, reference=reference)
    showing.emit(f"{path}\n")
    showing.warn(results)
