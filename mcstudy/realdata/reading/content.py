"""What a column holds, judged by its cells alone."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from mcstudy.data.cells import Cells, is_missing, is_number, matches, normalised, parse_numbers
from mcstudy.data.dates import DATE
from mcstudy.data.table import Table
from mcstudy.errors import InputError

_MOSTLY = 0.8  # a few stray words, such as "new" among ages, do not make a column text


class Content:
    def __init__(self, table: Table, name: str) -> None:
        self.name, self._table = name, table
        self.cells = table.cells(name)

    @cached_property
    def filled(self) -> np.ndarray:
        return ~is_missing(pc.ascii_lower(self.cells.text))

    @cached_property
    def numbers(self) -> np.ndarray:
        """NaN where a cell is no number. A doubtful decimal mark is guessed: nothing is fitted."""
        cells = self.cells
        with suppress(InputError):
            return self._table.parse(cells, self.name, missing_ok=True)
        text = pc.utf8_rtrim(normalised(cells), "+")
        text = pc.if_else(is_number(text), text, "").cast(text.type)
        cells = Cells(text, cells.stored)
        for mark in ".,":
            with suppress(InputError):
                return parse_numbers(cells, str, mark)
        return np.full(len(text), np.nan)

    @cached_property
    def is_numeric(self) -> bool:
        """Not so a labelled variable, whose numbers are only codes."""
        found = (~np.isnan(self.numbers)).sum()
        text = self.cells.text.filter(self.filled)[:1000]
        labelled = self.cells.stored is not None and not matches(text, r"^[-+.\d]").any()
        return bool(found and found >= _MOSTLY * self.filled.sum() and not labelled)

    @cached_property
    def is_dates(self) -> bool:
        text = self.cells.text.filter(self.filled)[:1000]
        return bool(len(text) and matches(text, DATE).mean() >= _MOSTLY)

    @cached_property
    def values(self) -> np.ndarray:
        """The finite numbers."""
        return self.numbers[np.isfinite(self.numbers)]

    @cached_property
    def distinct(self) -> list[str]:
        """The first thousand different cells that are not blank."""
        return pc.unique(self.cells.text.filter(self.filled))[:1000].to_pylist()

    @cached_property
    def is_whole(self) -> bool:
        values = self.values
        whole = (values >= 0) & (values == values.round())
        return bool(self.is_numeric and len(values) and whole.all())

    @cached_property
    def is_unique(self) -> bool:
        return bool(self.filled.all()) and len(pc.unique(self.cells.text)) == len(self.filled)

    @cached_property
    def is_running_number(self) -> bool:
        """Whole numbers, each once, that leave few gaps: 1, 2, 3 or 103, 101, 104."""
        if not (self.is_whole and self.is_unique and len(self.values) > 2):
            return False
        values, rising = self.values, bool((np.diff(self.values) > 0).all())
        span = np.ptp(values) + 1
        # Among a few rows, counts such as 3, 1, 2 do this by chance.
        return bool(span == len(values) and rising) or (
            len(values) > 7 and span <= 1.5 * len(values)
        )

    @cached_property
    def ends_early(self) -> bool:
        """Whether it is a shorter list than the table: filled down to some row, and blank below."""
        count = int(self.filled.sum())
        return 0 < count < len(self.filled) and bool(self.filled[:count].all())

    @cached_property
    def stray_words(self) -> np.ndarray:
        """The rows with a word, in a column that otherwise holds whole numbers."""
        text = self.cells.text
        stray = matches(text, r"^\pL\PN*$") & self.filled
        if stray.any() and matches(text, r"^\d+$").sum() > 2 * stray.sum():
            return stray & np.isnan(self.numbers)
        return np.zeros(len(text), dtype=bool)
