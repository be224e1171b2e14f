"""A user's table, from any supported file or a DataFrame, behind one interface."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from copy import copy
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from mcstudy.data import frames, packages
from mcstudy.data.cells import Cells, decimal_mark, key, marks_proved, matches, parse_numbers, shown
from mcstudy.data.grid import (
    Grid,
    Header,
    find_layout,
    gather,
    has_row_names,
    head_of,
    name_keys,
    split_rows,
)
from mcstudy.data.text import decode, read_bytes, read_standard_input
from mcstudy.data.workbook import read_sheet
from mcstudy.errors import InputError

_MOST_COLUMNS = 20_000
_MARKDOWN_RULES = re.compile(r"^(```\w*|\|[ :]*---[-:| ]*)$", re.MULTILINE)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook: save it as xlsx or CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"BZh9": "compressed: unpack it first",
    b"\xfd7zXZ": "compressed: unpack it first",
    b"%PDF": "a PDF: copy the numbers into a text file",
}


class NoHeader(InputError):
    """The file begins with data. It carries the text, for readers that take bare lists."""

    def __init__(self, message: str, name: str = "", text: str = "") -> None:
        super().__init__(message)
        self.name, self.text = name, text


class Table:
    """Named columns of equal length. Rows count from 0; columns are parsed when asked for."""

    def __init__(
        self,
        name: str,
        columns: Sequence[str],
        load: Callable[[int], Cells],
        lines: np.ndarray,
        *,
        unit: str = "row",
        decimal: str | None = None,
        semicolons: bool = False,
        remarks: Sequence[str] = (),
    ) -> None:
        self.name = name
        self.columns = [title.strip() or f"column {i}" for i, title in enumerate(columns, 1)]
        self.remarks = remarks  # titles, comments and variables' labels, which may hold a legend
        self.lines = lines
        self.unit = unit
        self._load = load
        self._decimal = decimal
        self._semicolons = semicolons

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: np.ndarray) -> "Table":
        """Some of the rows, which keep their places in the source."""

        def load(position: int) -> Cells:
            cells = self._load(position)
            return Cells(
                cells.text.take(rows), None if cells.stored is None else cells.stored[rows]
            )

        part = copy(self)
        part.lines, part._load = self.lines[rows], load
        return part

    def place(self, row: int) -> str:
        """Where `row` is in the source: "file, line 12"."""
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def find(self, name: str) -> str | None:
        """The column called `name`, ignoring case, spaces and a unit in brackets."""
        wanted = key(name)
        found = (
            [column for column in self.columns if column == name]
            or [column for column in self.columns if key(column) == wanted]
            or [column for column in self.columns if wanted and wanted in name_keys(column)]
        )
        if len(found) > 1:
            raise InputError(
                f"{self.name}: {shown(name)} could be any of the columns {listed(found)}: "
                "rename all but one"
            )
        return found[0] if found else None

    def require(self, name: str) -> str:
        """As `find`, but a column that is not there is an error."""
        if (found := self.find(name)) is not None:
            return found
        by_key = {key(column): column for column in self.columns}
        near = get_close_matches(key(name)[:100], by_key, n=1)
        remedy = (
            f"did you mean {shown(by_key[near[0]])}?"
            if near
            else f"choose from {listed(self.columns)}"
        )
        raise InputError(f"{self.name} has no column {shown(name)}: {remedy}")

    def cells(self, column: str) -> Cells:
        return self._load(self.columns.index(self.require(column)))

    def texts(self, column: str) -> list[str]:
        """The column as typed, trimmed; "" for an empty cell."""
        return self.cells(column).text.to_pylist()

    def numbers(self, column: str, missing_ok: bool = False) -> np.ndarray:
        """The column as float64. Missing values are NaN if `missing_ok`, else an error."""
        return self.parse(self.cells(column), column, missing_ok)

    def parse(self, cells: Cells, column: str, missing_ok: bool = False) -> np.ndarray:
        """As `numbers`, for a column's cells after the caller has edited them."""

        def place(row: int) -> str:
            return f"{self.place(row)}, column {shown(column)}"

        values = parse_numbers(cells, place, self._decimal, lambda: self._likely_marks)
        if not missing_ok and (missing := np.isnan(values)).any():
            raise InputError(
                f"{place(int(missing.argmax()))}: the value is missing: "
                "fill it in or remove the row"
            )
        return values

    @cached_property
    def _likely_marks(self) -> set[str]:
        """Semicolons usually go with decimal commas, so there even "1.234" needs evidence."""
        proved = set().union(*(marks_proved(self._load(i)) for i in range(len(self.columns))))
        return proved or ({".", ","} if self._semicolons else set())


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(map(shown, names[:most])) + (", ..." if len(names) > most else "")


def read_table(
    source: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    expect: Iterable[str] = (),
) -> Table:
    """Read delimited text, xlsx, Parquet, Stata, SPSS or rds from a path ("-": standard input),
    or a DataFrame. The names in `expect` help to find the header below title rows."""
    decimal = decimal_mark(decimal)
    if not isinstance(source, str | os.PathLike):
        if not (hasattr(source, "iloc") and hasattr(source, "columns")):
            raise InputError(
                f"cannot read a table from a {type(source).__name__}: "
                "give a file's path or a pandas DataFrame"
            )
        return typed_table("the data", frames.frame_columns(source), decimal)
    piped = source == "-"
    name = "standard input" if piped else os.fspath(source)
    content = read_standard_input() if piped else read_bytes(source)
    keys = {key(column) for column in expect} - {""}
    # The content decides, since exports often carry the wrong extension.
    if content.startswith(b"PK\x03\x04"):
        return _sheet_table(content, name, sheet, decimal, keys)
    if sheet is not None:
        raise InputError(f"{name} is not an xlsx workbook, so it has no sheets: drop --sheet")
    if content.startswith(b"PAR1") and b"\0" in content:
        return typed_table(name, frames.parquet_columns(content, name), decimal)
    if content.startswith(b"<stata_dta>") or content[1:4] in (b"\1\1\0", b"\2\1\0"):
        columns, labels = packages.stata_columns(content, name)
        return typed_table(name, columns, decimal, labels)
    if content.startswith((b"$FL2", b"$FL3")):
        columns, labels = packages.spss_columns(content, name)
        return typed_table(name, columns, decimal, labels)
    if serialised := packages.serialised_by_r(content, name):
        return typed_table(name, packages.r_columns(serialised, name), decimal)
    for signature, what in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {what}")
    return text_table(decode(content, name, encoding), name, decimal, keys)


def typed_table(
    name: str, columns: frames.Columns, decimal: str | None, remarks: Sequence[str] = ()
) -> Table:
    names, load, rows = columns
    return Table(name, names, load, np.arange(1, rows + 1), decimal=decimal, remarks=remarks)


def text_table(text: str, name: str, decimal: str | None, expect: Collection[str]) -> Table:
    """The table in delimited text; `expect` holds keys of column names."""
    if "```" in text or "|" in text:
        text = _MARKDOWN_RULES.sub("", text)
    delimiter, header = find_layout(text, name, expect)
    if header is None:
        raise _no_header(name, text)
    body = [row for line, row in head_of(split_rows(text, delimiter, name)) if line > header.line]
    if has_row_names(text, header, body):
        header = Header(header.line, ["", *header.names], header.expected)
    if len(header.names) == 1:  # pandas writes a missing value as "" to tell it from an empty line
        text = re.sub(r'\n""(?=\n[^"\n])', "\nNA", text)
    whole = gather(split_rows(text, delimiter, name))
    grid = whole.below(header.line)
    overflowing = grid.filled_widths() > len(header.names)
    if overflowing.any():
        raise InputError(
            f"{name}, line {grid.lines[overflowing.argmax()]} has more values than the header "
            f"(line {header.line}) has names: name every column, and put quotes around a value "
            f"that contains {delimiter!r}"
        )
    table = _grid_table(name, header.names, grid, "line", decimal, delimiter == ";")
    table.remarks = whole.remarks(header.line, " " if delimiter == " " else ", ")
    return table


def _sheet_table(
    content: bytes, name: str, sheet: str | int | None, decimal: str | None, expect: set[str]
) -> Table:
    title, grid, header = read_sheet(content, name, sheet, expect)
    name = f"{name}, sheet {shown(title)}"
    if header is None:
        cells = grid.cells.text.to_pylist()
        rows = [""] * int(grid.lines.max(initial=0))
        for line, start, width in zip(grid.lines, grid.starts, grid.widths, strict=True):
            rows[line - 1] = "\t".join(cells[start : start + width])
        raise _no_header(name, "\n".join(rows))
    remarks, grid = grid.remarks(header.line, " "), grid.below(header.line)
    unnamed = [""] * (int(grid.filled_widths().max(initial=0)) - len(header.names))
    table = _grid_table(name, header.names + unnamed, grid, "row", decimal, False)
    table.remarks = remarks
    return table


def _grid_table(
    name: str, titles: list[str], grid: Grid, unit: str, decimal: str | None, semicolons: bool
) -> Table:
    if len(titles) > _MOST_COLUMNS:
        raise InputError(f"{name} has over {_MOST_COLUMNS:,} columns: put one record on each row")
    if len(titles) * len(grid.lines) > max(20 * int(grid.widths.sum()), 10_000_000):
        raise InputError(
            f"{name} has {len(titles):,} columns, but its rows are nearly all far shorter: "
            "remove the stray columns"
        )
    used = int(grid.filled_widths().max(initial=0))
    # Spreadsheets pad a table with columns that have neither a name nor a value.
    kept = [
        index
        for index, title in enumerate(titles)
        if title or (index < used and matches(grid.column(index).text, ".").any())
    ]
    return Table(
        name,
        [titles[index] or f"column {index + 1}" for index in kept],
        lambda position: grid.column(kept[position]),
        grid.lines,
        unit=unit,
        decimal=decimal,
        semicolons=semicolons,
    )


def _no_header(name: str, text: str) -> InputError:
    if not text.strip():
        return InputError(f"{name} is empty: check that the data were saved")
    return NoHeader(f"{name} has no header: add a first row that names the columns", name, text)
