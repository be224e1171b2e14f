"""Options and printing shared by the commands that show results."""

import io
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcstudy.errors import InputError, unknown

if TYPE_CHECKING:
    from mcstudy.analysis.summaries import Summaries
    from mcstudy.api.results import Results
    from mcstudy.output.table import Table

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Measures = Annotated[
    list[str] | None,
    typer.Option(
        "--measure",
        "--measures",
        metavar="NAMES",
        help="Measures, as in bias,mse; all; or formulas. `mcstudy list` names them.",
    ),
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUES",
        help="Keep some cells, methods or estimands, as in n=20,50. May be repeated.",
    ),
]
Mcse = Annotated[
    str,
    typer.Option(
        metavar="general|normal",
        help="Monte Carlo errors that hold for skewed estimators, or those of rsimsum and Stata.",
    ),
]
Reference = Annotated[
    str, typer.Option(metavar="METHOD", help="The method that paired measures compare with.")
]
Rows = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAMES", help="Factors, cell, method, estimand or measure: as in n,method."
    ),
]
Columns = Annotated[
    list[str] | None, typer.Option(metavar="NAMES", help="The same, across the top.")
]
ShowMcse = Annotated[
    bool | None,
    typer.Option("--show-mcse/--hide-mcse", help="Monte Carlo standard errors, in brackets."),
]
Digits = Annotated[
    int | None,
    typer.Option(metavar="N", help="Decimal places. By default they follow the Monte Carlo error."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write to this file, whose ending gives the format."),
]

LISTINGS = {".txt": "text", ".csv": "csv", ".json": "json", ".parquet": "parquet"}


def summaries_of(results: "Results") -> "Summaries":
    return results._summaries


def open_folder(folder: Path) -> "Results":
    from mcstudy.api.running import load

    return load(folder)


def names(given: list[str] | None) -> str | None:
    """A repeated option, as one list with commas."""
    return ",".join(given) if given else None


def parse_where(conditions: list[str] | None, results: "Results") -> dict[str, list[str]] | None:
    """Commas part values, except inside brackets or where the whole is a value, as removals are."""
    from mcstudy.measures.layout import check_filters
    from mcstudy.measures.names import split_list

    where: dict[str, list[str]] = {}
    for condition in conditions or ():
        name, equals, text = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition}: write NAME=VALUES, as in --where n=20,50")
        try:
            check_filters({name: text}, summaries_of(results).design)
            values = [text]
        except InputError:
            values = split_list(text)
        where.setdefault(name.strip(), []).extend(values)
    return where or None


def choose_format(format: str, out: Path | None, by_ending: dict[str, str]) -> str:
    from mcstudy.output.files import format_of

    if not format:
        return format_of(out, by_ending) if out else "text"
    format = by_ending.get(f".{format.lower()}", format.lower())
    if format not in by_ending.values():
        raise unknown("format", format, dict.fromkeys(by_ending.values()))
    return format


def emit(content: str | bytes, out: Path | None = None) -> None:
    from mcstudy.output.files import write_file

    if out:
        say_written(write_file(out, content))
    elif isinstance(content, bytes):
        raise InputError("that format is not text: name a file for it with --out")
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Redirected output is a file for other programs, whatever the local code page.
            encoding = None if sys.stdout.isatty() else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="replace")
        sys.stdout.write(content)
        sys.stdout.flush()


def say_written(path: Path) -> None:
    print(f"wrote {path}", file=sys.stderr)


def warn(results: "Results") -> None:
    from mcstudy.output.content import one_line

    for note in filter(None, [summaries_of(results).warning, *results.notes()]):
        print(f"warning: {one_line(note)}", file=sys.stderr)


def emit_tables(tables: Sequence["Table"], format: str = "text", out: Path | None = None) -> None:
    from mcstudy.output import formats

    if out:
        say_written(formats.save(tables, out, format))
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
        emit(formats.render(tables, format, width))


def emit_summary(
    results: "Results", format: str, out: Path | None, measures: str | None, **options: Any
) -> None:
    import warnings

    from mcstudy.output.listing import listing

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # `warn` says it below
        frame = results.summary(measures, **options)
    emit(listing(frame, format, summaries_of(results).warning), out)
    warn(results)
