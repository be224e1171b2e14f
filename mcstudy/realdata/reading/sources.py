"""Telling what a source of lifetimes is: a table, a printed list or plain values."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstudy.data.cells import (
    decimal_mark,
    is_number,
    matches,
    normalised,
    plain,
    shown,
)
from mcstudy.data.frames import cells_of
from mcstudy.data.grid import is_numeric
from mcstudy.data.table import NoHeader, Table, read_table, text_table, typed_table
from mcstudy.data.text import decode
from mcstudy.errors import InputError
from mcstudy.realdata.reading.lists import read_list

_GROUPS_OF_THREE = r"^(\d{1,3}([ ,]\d{3}){2,}|\d{3} \d{3})\+?$"
# A cell that cannot be one number: two commas or points, or a space that marks no thousands.
_SEVERAL_VALUES = r"[\d+][,;&\t] ?\d.*[,;&\t] ?\d|\.\d+\+?[,; \t&]+\d|[\d+](, |;|\t| \d\d?\b)"


def as_table(
    source: Any,
    expect: frozenset[str],
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> Table:
    """The table in `source`; a bare list or sequence becomes the column "time"."""
    if not isinstance(source, str | os.PathLike):
        if hasattr(source, "columns"):
            return read_table(source, decimal=decimal)
        return _values_table(source, decimal)
    try:
        if isinstance(source, str) and _is_typed_data(source):
            text = decode(source.encode("utf-8", "replace"), "the list")
            table = text_table(text, "the list", decimal, expect)
        else:
            table = read_table(
                source, sheet=sheet, encoding=encoding, decimal=decimal, expect=expect
            )
    except NoHeader as bare:
        if numbered := _numbered_columns(bare, expect, decimal):
            return numbered
        return read_list(list(enumerate(bare.text.split("\n"), 1)), bare.name, decimal)
    if len(table.columns) == 1 and table.unit == "line":
        title = table.columns[0]
        if re.search(r"\d\+?[,; ]+\d|\d\+?,$", plain(title)):
            raise InputError(
                f"{table.name}: the heading {shown(title)} seems to hold times: "
                "remove the words before them, or replace the heading with 'time'"
            )
        if re.search(r"\S[,;\t|]\S", title):  # a header that its rows do not fit, not a title
            return table
        cells = table.cells(title)
        text = normalised(cells)
        if decimal is None and (grouped := matches(text, _GROUPS_OF_THREE)).any():
            row = int(grouped.argmax())
            raise InputError(
                f"{table.place(row)}: {shown(cells.text[row].as_py())} could be one number or "
                "several: pass --decimal '.' if it is one, or put one time on each line"
            )
        if (matches(text, _SEVERAL_VALUES) & ~is_number(text)).any():  # a list under a title
            lines = zip(table.lines.tolist(), cells.text.to_pylist(), strict=True)
            return read_list(list(lines), table.name, decimal)
    return table


def table_of_columns(
    source: Any, name: str, expect: set[str], encoding: str | None, decimal: str | None
) -> Table:
    """From a file, a DataFrame or a dict of columns. The last two are called `name`."""
    if isinstance(source, str | os.PathLike):
        return read_table(source, encoding=encoding, decimal=decimal, expect=expect)
    if isinstance(source, Mapping):
        table = _values_table(source, decimal_mark(decimal))
    else:
        table = read_table(source, decimal=decimal)
    table.name = name
    return table


def _numbered_columns(bare: NoHeader, expect: frozenset[str], decimal: str | None) -> Table | None:
    """pandas heads columns that have no names 0, 1, ..., and such a header looks like data."""
    found = re.match(
        r'(\s*?\n)?((?:""(?=.))?[,;\t]?"?0"?(?:[,;\t]"?\d+"?)*) *\n(?=\s*\S)', bare.text
    )
    if not found:
        return None
    names = re.split("[,;\t]", found[2].replace('"', ""))
    has_index = not names[0]
    if names[has_index:] != [str(k) for k in range(len(names) - has_index)]:
        return None
    if not (has_index or expect & set(names)):
        raise InputError(
            f"{bare.name}, line {found[0].count(chr(10))}: {shown(found[2])} could be data, or the "
            "header that pandas writes: pass --time 0 if it is the header of the column of times; "
            "if it is a time, write it as 0.0"
        )
    header = re.sub(r"\d+", r"c\g<0>", found[2])
    text = bare.text[: found.start(2)] + header + bare.text[found.end(2) :]
    table = text_table(text, bare.name, decimal, {f"c{name}" for name in names})
    table.columns = [re.sub(r"^c(?=\d)", "", column) for column in table.columns]
    return table


def _is_typed_data(source: str) -> bool:
    """Whether a string is the data itself. "2024.csv" and "1.2,3.csv" are files' names."""
    if os.path.exists(source):
        return False
    items = re.split(r"[\s,;]+", re.sub(r"^c\(|[\[\](){}$^]", "", plain(source[:10_000])).strip())
    numeric = [is_numeric(item) for item in items]
    if len(items) == 1:
        return numeric[0] and not re.search(r"\d-", source)
    if "\n" in source.strip():
        return True
    return numeric[0] and not re.search(r"[/\\]\w|\.[A-Za-z]\w*$", plain(source))


def _values_table(source: Any, decimal: str | None) -> Table:
    """A sequence of times, or a dict of columns."""
    columns = source if isinstance(source, Mapping) else {"time": source}
    cells = []
    for values in columns.values():
        if isinstance(values, np.ma.MaskedArray):
            values = np.array(values.tolist(), dtype=object)
        is_sequence = hasattr(values, "__iter__") and not isinstance(values, str | bytes | Mapping)
        if not is_sequence or getattr(values, "ndim", 1) != 1:
            raise InputError(
                f"cannot read times from this {type(values).__name__}: give a file's path, "
                "a DataFrame or a one-dimensional sequence of numbers"
            )
        cells.append(cells_of(values if hasattr(values, "ndim") else list(values)))
    lengths = {len(column.text) for column in cells}
    if len(lengths) > 1:
        raise InputError("the data's columns differ in length: give each one value per row")
    names = [str(name) for name in columns]
    return typed_table("the data", (names, cells.__getitem__, max(lengths, default=0)), decimal)
