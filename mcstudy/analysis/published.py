"""Reading a table of published figures: a row for each, or a column for each measure."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcstudy.data.cells import Cells, plain
from mcstudy.data.frames import cells_of
from mcstudy.data.table import Table, read_table
from mcstudy.errors import InputError, located, unknown

_OWN_COLUMNS = ("table", "printed", "se", "tolerance", "reference", "note")


@dataclass(frozen=True)
class Printed:
    place: str  # the file and line
    table: str
    keys: dict[str, str]  # what it is a figure of, as typed
    text: str
    value: float
    rounding: float  # one in the last digit, since some papers truncate; plus any tolerance
    se: float  # the publication's own Monte Carlo error; NaN if not given
    reference: float  # the right value; NaN if not known
    note: str  # why it differs, or cannot be checked


def read_printed(
    path: str | os.PathLike[str], keys: Sequence[str], measures: Sequence[str] = ()
) -> list[Printed]:
    """`keys` are the columns that may say what a figure is; `measures` may head columns too."""
    table = read_table(path, expect=["printed", *keys, *measures])
    names = list(dict.fromkeys([*keys, *_OWN_COLUMNS, *measures]))
    spellings = {name.casefold(): name for name in names} | {name: name for name in names}
    columns: dict[str, str] = {}
    with located(table.name):
        for column in table.columns:
            if not (name := spellings.get(column) or spellings.get(column.casefold())):
                raise unknown("column", column, names)
            if name in columns:
                raise InputError(f"two columns are called {name}: remove one")
            columns[name] = column
        wide = [name for name in columns if name in measures and name not in keys]
        if bool(wide) == ("printed" in columns) or (
            wide and columns.keys() & {"measure", "se", "reference"}
        ):
            raise InputError(
                "give the columns measure and printed; or else a column for each measure, "
                "such as bias and mse, and none called measure, printed, se or reference"
            )
    texts = {name: table.texts(column) for name, column in columns.items()}
    blank = [""] * len(table)
    se, reference, tolerance = (
        _numbers(table, columns[name]) if name in columns else np.full(len(table), np.nan)
        for name in ("se", "reference", "tolerance")
    )
    for row in np.flatnonzero((se < 0) | (tolerance < 0)).tolist():
        raise InputError(f"{table.place(row)}: se and tolerance cannot be negative")
    values = {name: _numbers(table, columns[name], bool(wide)) for name in wide or ["printed"]}
    found = []
    for row in range(len(table)):
        given = {name: texts[name][row] for name in columns if name in keys and texts[name][row]}
        for name, numbers in values.items():
            if math.isnan(value := float(numbers[row])):
                continue
            relative = texts.get("tolerance", blank)[row].endswith("%")
            extra = np.nan_to_num(tolerance[row]) * (abs(value) if relative else 1)
            found.append(
                Printed(
                    table.place(row),
                    texts.get("table", blank)[row],
                    given | ({"measure": name} if wide else {}),
                    texts[name][row],
                    value,
                    _last_digit(texts[name][row], value) + float(extra),
                    float(se[row]),
                    float(reference[row]),
                    texts.get("note", blank)[row],
                )
            )
    if not found:
        raise InputError(f"{table.name} has no figures: add a row for each")
    return found


def _numbers(table: Table, column: str, missing_ok: bool = True) -> np.ndarray:
    """95.2% is 0.952."""
    texts = table.texts(column)
    bare = cells_of([text.removesuffix("%") for text in texts]).text
    values = table.parse(Cells(bare, table.cells(column).stored), column, missing_ok)
    for row in np.flatnonzero(np.isinf(values)).tolist():
        raise InputError(f"{table.place(row)}: {column} is infinite: remove the row")
    return values / np.where([text.endswith("%") for text in texts], 100, 1)


def _last_digit(text: str, value: float) -> float:
    """Worked out from the digits and the value, so that it holds for any decimal mark."""
    mantissa = re.split("[ed]", plain(text).lower())[0]
    digits = re.sub("[^0-9]", "", mantissa)
    if value and digits.strip("0"):
        return abs(value) / float(digits)
    decimals = re.search("[^0-9+-]([0-9]+)", mantissa)
    return 10.0 ** -((len(decimals[1]) if decimals else 0) + 2 * text.endswith("%"))
