"""mcstudy table"""

import sys
from collections.abc import Sequence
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
        str, typer.Option(metavar="text|markdown|csv|latex|html|xlsx|docx", help="Text by default.")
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
    pairs: Annotated[
        list[str] | None,
        typer.Option(
            "--pairs",
            "--pair",
            metavar="PAIRS",
            help='Two measures in one entry, as in "mean (mse)".',
        ),
    ] = None,
    stacked: Annotated[
        bool | None, typer.Option("--stacked/--unstacked", help="Put brackets on a row below.")
    ] = None,
    panels: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="A block of rows for each value of these."),
    ] = None,
    ranks: Annotated[
        bool, typer.Option("--ranks", help="The methods' ranks, their sums and the overall order.")
    ] = False,
    digits: showing.Digits = None,
    title: Annotated[str | None, typer.Option(help="By default the study's.")] = None,
    study: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Take the [[table]] entries and [labels] from this file."
        ),
    ] = None,
    mcse: showing.Mcse = "general",
    reference: showing.Reference = "",
    out: showing.Out = None,
) -> None:
    """Lay results out as papers do. Nothing is recomputed.

    The study's [[table]] entries are shown, unless --rows, --columns, --measure, --pairs, --panels
    or --ranks asks for another.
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
        "pairs": showing.names(pairs),
        "stacked": stacked,
        "panels": showing.names(panels),
        "ranks": ranks or None,
        "digits": digits,
        "title": title,
    }
    is_laid_out = rows or columns or measure or pairs or panels or ranks
    entries: Sequence[tabulating.Settings] = () if is_laid_out else summaries.design.tables
    if study:
        own, labels = tabulating.read_entries(study, summaries.design)
        if own and is_laid_out:
            raise InputError(
                "--study gives the layout: leave out --rows, --columns and --measure, "
                "and also --pairs, --panels and --ranks"
            )
        entries = own or entries
        summaries.labels = labels or summaries.labels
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
