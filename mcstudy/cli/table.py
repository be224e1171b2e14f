"""mcstudy table"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mcstudy.cli import showing
from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.api.results import Results


def command(
    folder: showing.Folder,
    format: Annotated[
        str, typer.Option(metavar="text|markdown|csv|latex|html|xlsx", help="Text by default.")
    ] = "",
    rows: showing.Rows = None,
    columns: showing.Columns = None,
    measure: showing.Measures = None,
    where: showing.Where = None,
    show_mcse: showing.ShowMcse = None,
    show_exact: Annotated[
        bool | None,
        typer.Option("--show-exact/--hide-exact", help="Exact values, where theory gives them."),
    ] = None,
    digits: showing.Digits = None,
    title: Annotated[str | None, typer.Option(help="By default the study's.")] = None,
    study: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the [[table]] entries from this file."),
    ] = None,
    mcse: showing.Mcse = "general",
    reference: showing.Reference = "",
    out: showing.Out = None,
) -> None:
    """Lay results out as papers do. Nothing is recomputed.

    The study's [[table]] entries are shown, unless --rows, --columns or --measure asks for another.
    """
    from mcstudy.output import formats, tabulating

    format = showing.choose_format(format, out, formats.BY_ENDING)
    results = showing.open_folder(folder)
    summaries = showing.summaries_of(results)
    options = {
        "rows": showing.names(rows),
        "columns": showing.names(columns),
        "measures": showing.names(measure),
        "where": showing.parse_where(where, results),
        "show_mcse": show_mcse,
        "show_exact": show_exact,
        "digits": digits,
        "title": title,
    }
    if study and (rows or columns or measure):
        raise InputError("--study gives the layout: leave out --rows, --columns and --measure")
    entries = tabulating.read_entries(study, summaries.design) if study else summaries.design.tables
    entries = () if rows or columns or measure else entries
    tables = tabulating.tables(summaries, entries, options, mcse, reference)
    showing.emit_tables(tables, format, out)
    showing.warn(results)


def print_main_table(results: "Results") -> None:
    from mcstudy.output.tabulating import main_tables

    try:
        showing.emit_tables(main_tables(showing.summaries_of(results)))
    except InputError as error:  # the run itself succeeded
        print(f"warning: no table: {error}", file=sys.stderr)
    showing.warn(results)
