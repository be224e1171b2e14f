"""The formats that tables are written in."""

import os
from collections.abc import Sequence
from pathlib import Path

from mcstudy.errors import InputError, unknown
from mcstudy.output import html, latex, plain, sheets
from mcstudy.output.content import Content
from mcstudy.output.files import format_of, write_file

BY_ENDING = {
    ".txt": "text",
    ".md": "markdown",
    ".csv": "csv",
    ".tex": "latex",
    ".html": "html",
    ".xlsx": "xlsx",
    ".docx": "docx",
}


def render(tables: Sequence[Content], format: str = "text", width: int | None = None) -> str:
    """`width` is the terminal's, for text."""
    if format == "text":
        return "\n".join(plain.text(table, width) for table in tables)
    if format == "markdown":
        return "\n".join(map(plain.markdown, tables))
    if format == "csv":
        return "\n".join(map(sheets.table_csv, tables))
    if format == "latex":
        source = "\n".join(latex.latex(table, len(tables) == 1) for table in tables)
        return latex.requirements(source) + source
    if format == "html":
        return html.tables_page(tables)
    if format in ("xlsx", "docx"):
        raise InputError(f"{format} is not text: name a file for it, as in --out table.{format}")
    raise unknown("format", format, BY_ENDING.values())


def save(tables: Sequence[Content], path: str | os.PathLike[str], format: str = "") -> Path:
    format = format or format_of(path, BY_ENDING)
    if format == "docx":
        from mcstudy.output.word import tables_document

        return write_file(path, tables_document(tables))
    return write_file(path, sheets.workbook(tables) if format == "xlsx" else render(tables, format))
