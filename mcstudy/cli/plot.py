"""mcstudy plot"""

from pathlib import Path
from typing import Annotated

import typer

from mcstudy.cli import showing


def command(
    folder: showing.Folder,
    kind: Annotated[
        str, typer.Argument(help="trend, nested_loop, lollipop, heatmap, zip or distribution.")
    ] = "trend",
    measure: Annotated[
        str, typer.Option(metavar="NAME", help="For all but zip and distribution.")
    ] = "",
    x: Annotated[
        str, typer.Option("--x", metavar="FACTOR", help="The horizontal axis; by default n.")
    ] = "",
    y: Annotated[
        str, typer.Option("--y", metavar="FACTOR", help="A heat map's vertical axis.")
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
    results.plot(
        kind, measure=measure, x=x, y=y, where=filters, out=out, mcse=mcse, reference=reference
    )
    showing.say_written(out)
    showing.warn(results)
