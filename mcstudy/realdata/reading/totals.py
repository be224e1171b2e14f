"""Rows that sum up the others, as a spreadsheet's "Total" does, and so are no units."""

import re

import numpy as np
import pyarrow.compute as pc

from mcstudy.data.cells import matches, shown
from mcstudy.data.table import Table
from mcstudy.errors import InputError
from mcstudy.realdata.reading.content import Content
from mcstudy.realdata.reading.words import COMMENT, STATISTIC, STATUS, TOTAL, words

_MOST_ROWS = 8  # of statistics below a table
_MOST_LABELS = 1000  # different short texts in a column, among which subtotals are looked for
_LEAST_SUMMED = 4  # among fewer small numbers, one is often the sum of the rest by chance
_ROUNDING = 2e-3  # relative; a total or a mean may be printed to three digits


@np.errstate(invalid="ignore", over="ignore")  # open bounds are infinite
def without_totals(table: Table, column: str, choice: str | None) -> tuple[Table, list[str]]:
    """The table without such rows, and a note for each. `column` has the times.

    A row is left out unasked only where its label and its value agree that it is a total.
    """
    if choice == "keep" or len(table) < 3:
        return table, []
    contents = [Content(table, name) for name in table.columns]
    times = contents[table.columns.index(column)]
    found = _below(contents, times) or _above(contents, times)
    found |= _subtotals(contents, times)
    for row, (what, certain) in sorted(found.items()):
        if not certain and choice is None:
            raise InputError(
                f"{table.place(row)} looks like {what}, not a unit: pass --totals drop to leave "
                "the row out, or --totals keep if it is a unit"
            )
    if not found:
        return table, []
    notes = [
        f"{table.unit} {table.lines[row]} left out as {found[row][0]}" for row in sorted(found)
    ]
    return table.take(np.delete(np.arange(len(table)), list(found))), notes


def _is_label(text: str, in_comment: bool) -> bool:
    """In a comment, "total failure" and "max load" describe a unit."""
    count = len(words(text).split())
    if in_comment:
        return count == 1 and text in TOTAL
    return count <= 3 and (TOTAL.begin(text) or (STATISTIC.begin(text) and len(text) > 1))


def _label(contents: list[Content], row: int) -> str | None:
    """A cell that names a statistic, and is no category such as the level "max"."""
    for content in contents:
        text = content.cells.text[row].as_py()
        if _is_label(text, content.name in COMMENT or content.name in STATUS) and (
            pc.sum(pc.equal(content.cells.text, text)).as_py() == 1
        ):
            return text
    return None


def _breaks_pattern(contents: list[Content], row: int, body: slice) -> bool:
    """Whether a column that has a digit in every other row has none in this one."""
    return any(
        not re.search(r"\d", content.cells.text[row].as_py())
        and matches(content.cells.text[body], r"\d").all()
        for content in contents
    )


def _statistic(value: float, others: np.ndarray) -> str | None:
    others = others[np.isfinite(others)]
    if len(others) < 2 or not 0 < value < np.inf:
        return None
    figures = {"total": others.sum(), "mean": others.mean(), "spread": others.std(ddof=1)}
    return next((n for n, x in figures.items() if abs(value - x) <= _ROUNDING * value), None)


def _judge(
    contents: list[Content], times: Content, row: int, body: slice
) -> tuple[str, bool] | None:
    label, value, others = _label(contents, row), times.numbers[row], times.numbers[body]
    statistic = _statistic(value, others)
    if label:
        what = f"the {statistic} of the others" if statistic else f"a summary, {shown(label)}"
        return what, bool(statistic) or (bool(np.isnan(value)) and TOTAL.begin(label))
    rest = [content for content in contents if content is not times]
    if statistic and _breaks_pattern(rest, row, body):
        return f"the {statistic} of the others", False
    for content in rest:
        stray = content.stray_words
        if len(others) >= _LEAST_SUMMED and stray[row] and not stray[body].any():
            return f"a summary, {shown(content.cells.text[row].as_py())}", False
    # In 1, 1, 2, 4, 8 every time is the sum of those before it.
    if statistic == "total" and (others > 0).sum() >= _LEAST_SUMMED and value != 2 * others[-1]:
        exact = abs(value - np.nansum(others)) <= 1e-9 * value
        if exact or len(others) > 2 * _LEAST_SUMMED:
            return "the total of the others", False
    return None


def _below(contents: list[Content], times: Content) -> dict[int, tuple[str, bool]]:
    """The longest run of such rows at the foot."""
    rows = len(times.numbers)
    for first in range(max(2, rows - _MOST_ROWS), rows):
        found = {}
        for row in range(first, rows):
            if not (verdict := _judge(contents, times, row, slice(first))):
                break
            found[row] = verdict
        else:
            return found
    return {}


def _above(contents: list[Content], times: Content) -> dict[int, tuple[str, bool]]:
    verdict = _judge(contents, times, 0, slice(1, None))
    return {0: verdict} if verdict and "total" in verdict[0] else {}


def _subtotals(contents: list[Content], times: Content) -> dict[int, tuple[str, bool]]:
    """Labelled rows that sum those since the last such row, or all the units above."""
    labelled, stray = np.zeros((2, len(times.numbers)), dtype=bool)
    for content in contents:
        text = content.cells.text
        if content is not times:
            stray |= content.stray_words
        texts = pc.unique(text.filter(matches(text, r"^\pL{2}")))[:_MOST_LABELS]
        if labels := [t for t in texts.to_pylist() if t in TOTAL and t not in STATUS]:
            labelled |= np.isin(text.to_numpy(zero_copy_only=False), labels)
    found, start, total = {}, 0, 0.0
    for row in np.flatnonzero(labelled | stray)[:_MOST_LABELS].tolist():
        part, value = np.nansum(times.numbers[start:row]), times.numbers[row]
        if (
            row > 1
            and min(abs(value - part), abs(value - total - part)) <= _ROUNDING * value < np.inf
        ):
            found[row] = (
                "a total of the rows above",
                bool(labelled[row]) or row - start >= _LEAST_SUMMED,
            )
            start, total = row + 1, total + part
    return found
