"""mcstudy summary"""

from typing import Annotated

import typer

from mcstudy.cli import showing


def command(
    folder: showing.Folder,
    format: Annotated[
        str, typer.Option(metavar="text|csv|json|parquet", help="Text by default.")
    ] = "",
    measure: showing.Measures = None,
    where: showing.Where = None,
    mcse: showing.Mcse = "general",
    reference: showing.Reference = "",
    out: showing.Out = None,
) -> None:
    """List the measures: a row for each cell, method, estimand and measure."""
    format = showing.choose_format(format, out, showing.LISTINGS)
    results = showing.open_folder(folder)
    showing.emit_summary(
        results,
        format,
        out,
        showing.names(measure),
        where=showing.parse_where(where, results),
        mcse=mcse,
        reference=reference,
    )
