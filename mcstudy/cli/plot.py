"""mcstudy plot"""

from pathlib import Path
from typing import Annotated

import typer

from mcstudy.cli import showing


def command(
    folder: showing.Folder,
    kind: Annotated[
        str, typer.Argument(help="trend, nested_loop, lollipop, zip or distribution.")
    ] = "trend",
    measure: Annotated[
        str, typer.Option(metavar="NAME", help="For trend, nested_loop and lollipop.")
    ] = "",
    x: Annotated[
        str, typer.Option("--x", metavar="FACTOR", help="A trend's horizontal axis; by default n.")
    ] = "",
    where: showing.Where = None,
    mcse: showing.Mcse = "general",
    reference: showing.Reference = "",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .pdf, .svg or .png file; by default KIND.pdf."),
    ] = None,
) -> None:
    """Plot a measure, the intervals or the estimates."""
    results = showing.open_folder(folder)
    out = out or Path(f"{kind}.pdf")
    filters = showing.parse_where(where, results)
    results.plot(kind, measure=measure, x=x, where=filters, out=out, mcse=mcse, reference=reference)
    showing.say_written(out)
    showing.warn(results)
