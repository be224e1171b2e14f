"""mcstudy analyze"""

from pathlib import Path
from typing import Annotated, Any

import typer

from mcstudy.cli import showing


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COLUMN", help=meaning, show_default=False)


def command(
    file: Annotated[
        str, typer.Argument(help="CSV, xlsx, Parquet or Stata, a row per estimate; - for a pipe.")
    ],
    estimate: Annotated[str | None, _column("The estimates.")] = None,
    se: Annotated[str | None, _column("Their standard errors.")] = None,
    truth: Annotated[
        str | None, typer.Option(metavar="NUMBER|COLUMN", help="The true value.")
    ] = None,
    by: Annotated[list[str] | None, _column("A factor of the study. May be repeated.")] = None,
    method: Annotated[str | None, _column("The methods' names.")] = None,
    estimand: Annotated[str | None, _column("The estimands' names.")] = None,
    replicate: Annotated[str | None, _column("Identifies the data set, to pair methods.")] = None,
    lower: Annotated[str | None, _column("Lower limits of the intervals.")] = None,
    upper: Annotated[str | None, _column("Upper limits of the intervals.")] = None,
    df: Annotated[
        str | None,
        typer.Option(metavar="NUMBER|COLUMN", help="Degrees of freedom, for t intervals."),
    ] = None,
    p_value: Annotated[str | None, _column("P-values, for power.")] = None,
    level: Annotated[float, typer.Option(help="The intervals' nominal level.")] = 0.95,
    reference: showing.Reference = "",
    measure: showing.Measures = None,
    where: showing.Where = None,
    mcse: showing.Mcse = "general",
    format: Annotated[
        str,
        typer.Option(
            metavar="FORMAT",
            help="A table (text, markdown, latex, xlsx), the summary (csv, json, parquet) "
            "or the report (html).",
        ),
    ] = "",
    rows: showing.Rows = None,
    columns: showing.Columns = None,
    show_mcse: showing.ShowMcse = None,
    digits: showing.Digits = None,
    plot: Annotated[
        str, typer.Option(metavar="KIND", help="Draw this plot instead: see `mcstudy plot`.")
    ] = "",
    x: Annotated[
        str, typer.Option("--x", metavar="FACTOR", help="A trend plot's horizontal axis.")
    ] = "",
    out: showing.Out = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of an xlsx file.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of a text file, as in cp1252.")] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar=".|,", help="The decimal mark, if it is in doubt.")
    ] = None,
) -> None:
    """Work out the measures, tables and plots for estimates made elsewhere."""
    from mcstudy.api.analyzing import analyze
    from mcstudy.output.formats import BY_ENDING

    if not plot:
        format = showing.choose_format(format, out, BY_ENDING | showing.LISTINGS)
    results = analyze(
        file,
        estimate=estimate,
        se=se,
        truth=truth,
        by=by or (),
        method=method,
        estimand=estimand,
        replicate=replicate,
        lower=lower,
        upper=upper,
        df=df,
        p_value=p_value,
        level=level,
        reference=reference,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    measures, filters = showing.names(measure), showing.parse_where(where, results)
    is_laid_out = bool(rows or columns)
    if plot:
        out = out or Path(f"{plot}.pdf")
        results.plot(plot, measure=measures or "", x=x, where=filters, out=out, mcse=mcse)
        showing.say_written(out)
    elif format in ("json", "parquet") or (format == "csv" and not is_laid_out):
        return showing.emit_summary(results, format, out, measures, where=filters, mcse=mcse)
    elif format == "html" and not (is_laid_out or measures or filters):
        from mcstudy.output.report import report_html

        showing.emit(report_html(showing.summaries_of(results), mcse), out)
    else:
        table = results.table(
            rows=showing.names(rows),
            columns=showing.names(columns),
            measures=measures,
            where=filters,
            show_mcse=show_mcse is not False,
            digits=digits,
            mcse=mcse,
        )
        showing.emit_tables([table], format, out)
    showing.warn(results)
