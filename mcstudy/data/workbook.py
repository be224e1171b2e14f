"""The rows of an xlsx workbook."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

from mcstudy import limits
from mcstudy.data.cells import key, shown
from mcstudy.data.grid import Grid, Header, Row, find_header, gather, head_of
from mcstudy.data.text import too_large
from mcstudy.errors import InputError

_EXCEL_ROWS = 1_048_576


def read_sheet(
    content: bytes, name: str, sheet: str | int | None, expect: Collection[str]
) -> tuple[str, Grid, Header | None]:
    """The title, rows and header of the sheet asked for, or of the only one that holds the data."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(part.file_size for part in archive.infolist()) > limits.DATA_BYTES:
                raise too_large(f"{name}, unpacked,", limits.DATA_BYTES)
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            page = _choose(book.worksheets, name, sheet, expect)
            stored: list[float] = []
            grid = gather(_rows(page, stored), stored)
            return page.title, grid, find_header(head_of(_rows(page, [])), expect)
    except InputError:
        raise
    except Exception:  # a damaged file can raise nearly anything in zipfile, XML or openpyxl
        raise InputError(
            f"{name} is damaged or is not an xlsx workbook: save it again as xlsx or CSV"
        ) from None


def _choose(pages: list[Any], name: str, sheet: str | int | None, expect: Collection[str]) -> Any:
    if sheet is not None:
        named = [page for page in pages if key(page.title) == key(sheet)]
        numbered = [page for number, page in enumerate(pages, 1) if str(number) == str(sheet)]
        found = numbered + named if isinstance(sheet, int) else named + numbered
        if not found:
            raise InputError(
                f"{name} has no sheet {shown(sheet)}: choose from {_titles(pages)}, "
                "or give its number, counting from 1"
            )
        return found[0]
    heads = [(page, head_of(_rows(page, []))) for page in pages if page.sheet_state == "visible"]
    filled = [page for page, head in heads if head]
    likely = [page for page, head in heads if (h := find_header(head, expect)) and h.expected]
    candidates = likely or filled or pages[:1]
    if len(candidates) > 1:
        raise InputError(f"{name} has data on sheets {_titles(candidates)}: choose with --sheet")
    return candidates[0]


def _titles(pages: list[Any]) -> str:
    return ", ".join(shown(page.title) for page in pages[:20])


def _rows(page: Any, stored: list[float]) -> Iterator[Row]:
    """The rows as text, adding each cell's stored number (or NaN) to `stored`."""
    page.reset_dimensions()  # some writers state a size that would cut the data short
    for line, cells in enumerate(page.iter_rows(), 1):
        if line > _EXCEL_ROWS:
            raise ValueError("more rows than a sheet can have")
        row = []
        for cell in cells:
            value = cell.value
            is_number = isinstance(value, int | float)
            stored.append(float(value) if is_number else math.nan)
            if is_number and not isinstance(value, bool):
                row.append(_as_typed(value, cell.number_format))
            else:
                row.append("" if value is None else str(value))
        if row:
            yield line, row


def _as_typed(value: float, number_format: str) -> str:
    """The number with the trailing zeros its format shows; never rounded."""
    if fixed := re.fullmatch(r"[#,]*0\.(0{1,20})", number_format):
        text = f"{value:.{len(fixed[1])}f}"
        if float(text) == value:
            return text
    return str(value)
