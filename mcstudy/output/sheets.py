"""Tables for spreadsheets: numbers stay numbers, and text never becomes a formula."""

import csv
import io
import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mcstudy.errors import InputError
from mcstudy.output import content as model
from mcstudy.output.content import Content, Entry, one_line

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_000, 16_384


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet opening a CSV would run as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky and value != "-" and not model.is_number(value) else value


def frame_csv(frame: "pd.DataFrame") -> str:
    safe = frame.copy(deep=False)
    for name in frame.columns:
        if frame[name].dtype.kind not in "biuf":
            changed = {v: as_text(v) for v in frame[name].dropna().unique() if as_text(v) != v}
            if changed:
                safe[name] = frame[name].replace(changed)
    return safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def _apart(table: Content) -> Content:
    """The table with each bracketed standard error in a column of its own."""
    headings: list[tuple[str, ...]] = []
    columns = []
    for heading, column in zip(model.headings(table), model.entries(table), strict=True):
        headings.append(heading)
        columns.append(column)
        if any(entry.bracket for entry in column):
            headings.append((*heading[:-1], f"{heading[-1]} (MCSE)"))
            columns.append([Entry(entry.bracket) for entry in column])
    return Content(headings, list(zip(*columns, strict=True)), table.stubs)


def table_csv(table: Content) -> str:
    """One header line and nothing but rows. Warnings, and footnotes with their columns, go last."""
    apart = _apart(table)
    meanings = dict(table.footnotes)
    lines = [[": ".join(filter(None, heading)) for heading in model.headings(apart)] + ["notes"]]
    for row in zip(*model.entries(apart), strict=True):
        marks = sorted({mark for entry in row for mark in entry.marks})
        pieces = [table.warning]
        for mark in marks:
            at = [name for name, entry in zip(lines[0], row, strict=False) if mark in entry.marks]
            pieces.append(f"[{'; '.join(at)}] {meanings.get(mark, mark)}")
        notes = " ".join(filter(None, pieces))
        lines.append(["" if entry.text == "-" else entry.text for entry in row] + [notes])
    kept = None if any(line[-1] for line in lines[1:]) else -1
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([as_text(one_line(text)) for text in line[:kept]] for line in lines)
    return out.getvalue()


def _write(sheet: Any, row: int, column: int, entry: Entry) -> Any:
    from openpyxl.styles import Font

    cell = sheet.cell(row, column)
    plain = model.is_number(entry.text) and not re.match(r"\+|-?0[0-9]|[0-9]{16}", entry.text)
    if plain and math.isfinite(float(entry.text)):
        cell.value = float(entry.text) if entry.value is None else entry.value
        digits, exponent, _ = entry.text.partition("e")
        decimals = len(digits.partition(".")[2])
        cell.number_format = (
            "0" + "." * bool(decimals) + "0" * decimals + "E+00" * bool(exponent)
        ) + (f'" [{entry.marks}]"' if entry.marks.isalpha() else "")
    elif entry.text:
        cell.value = one_line(entry.text) + (entry.marks and f" [{entry.marks}]")
        cell.data_type = "s"
        cell.quotePrefix = as_text(entry.text) != entry.text
    if entry.best:
        cell.font = Font(bold=True)
    return cell


def _fill(sheet: Any, table: Content) -> None:
    from openpyxl.styles import Alignment, Border, Side
    from openpyxl.utils import get_column_letter

    apart = _apart(table)
    if len(apart.rows) > _SHEET_ROWS or len(apart.columns) > _SHEET_COLUMNS:
        raise InputError("the table is too large for a spreadsheet: filter it, or write CSV")
    row = 1
    for text in filter(None, [table.title, ", ".join(table.subtitle), table.warning]):
        _write(sheet, row, 1, Entry(text, best=row == 1))
        row += 1
    for level in model.heading_rows(apart):
        column = 1
        for text, span in level:
            cell = _write(sheet, row, column, Entry(text, best=True))
            cell.alignment = Alignment(horizontal="center" if column > table.stubs else "left")
            cell.border = Border(bottom=Side("thin" if text else None))
            if span > 1:
                sheet.merge_cells(None, row, column, row, column + span - 1)
            column += span
        row += 1
    sheet.freeze_panes = f"{get_column_letter(table.stubs + 1)}{row}"
    for j, (heading, body) in enumerate(
        zip(model.headings(apart), model.entries(apart), strict=True), 1
    ):
        for i, entry in enumerate(body, row):
            _write(sheet, i, j, entry)
        longest = max([len(heading[-1]), *(len(e.text) + 4 * bool(e.marks) for e in body)])
        sheet.column_dimensions[get_column_letter(j)].width = min(60, longest + 3)
    notes = [*table.notes, *(f"[{mark}] {note}" for mark, note in table.footnotes)]
    for i, note in enumerate(notes, row + len(table.rows) + 1):
        _write(sheet, i, 1, Entry(note))


def workbook(tables: Sequence[Content]) -> bytes:
    """An xlsx file with a sheet for each table."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for number, table in enumerate(tables, 1):
        _fill(book.create_sheet(f"Table {number}"), table)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
