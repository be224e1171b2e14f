"""A paper's printed tables, with our figure beside each of theirs."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from string import ascii_lowercase

from mcstudy.analysis.comparison import Comparison
from mcstudy.output.content import Entry
from mcstudy.output.table import Table
from mcstudy.papers.catalogue import Paper
from mcstudy.papers.headings import heading

LEGEND = (
    "Each cell has the printed figure, then ours in brackets. A figure in bold differs from ours, "
    "one marked (?) is undetermined, and the rest agree. Letters point to the notes below a table."
)
_LEAST_DIGITS = 3  # significant ones of ours, where the printed figure has fewer
_MOST_COLUMNS = 6  # of figures: more do not fit the page of a git host
_MOST_PARTS = 3
_SELF_EVIDENT = ("case", "method", "quantity", "measure", "estimand")

_Key = tuple[str, ...]


def printed_tables(comparisons: Sequence[Comparison], paper: Paper) -> list[Table]:
    by_label: dict[str, list[Comparison]] = {}
    for one in comparisons:
        by_label.setdefault(one.printed.table, []).append(one)
    return [table for label, own in by_label.items() for table in _tables(label, own, paper)]


def _tables(label: str, figures: Sequence[Comparison], paper: Paper) -> Iterator[Table]:
    """Keys that do not vary are left to the caption."""
    keys = figures[0].printed.keys
    varying = [k for k in keys if len({one.printed.keys[k] for one in figures}) > 1]
    along = [key for key in paper.across if key in varying]
    down = [key for key in varying if key not in along]

    # Figures that their keys cannot tell apart take a row each.
    seen: Counter[tuple[_Key, _Key]] = Counter()
    columns: dict[_Key, dict[tuple[_Key, int], Comparison]] = {}
    order: dict[tuple[_Key, int], None] = {}
    for one in figures:
        row = tuple(heading(one.printed.keys[key]) for key in down)
        column = _column({key: one.printed.keys[key] for key in along})
        seen[row, column] += 1
        columns.setdefault(column, {})[row, seen[row, column]] = one
        order[row, seen[row, column]] = None
    # The rows of one case stay together, whatever the order of the file.
    rank = {text: k for k, text in enumerate(dict.fromkeys(row[:1] for row, _ in order))}
    rows = sorted(order, key=lambda row: rank[row[0][:1]])

    parts = _parts({column: frozenset(own) for column, own in columns.items()})
    name = f"Table {label}. " if label[:1].isdigit() else ""
    for part in parts:
        notes: dict[str, str] = {}
        body: list[list[str | Entry]] = [
            [*row[0], *(_entry(columns[column].get(row), notes) for column in part)]
            for row in rows
            if any(row in columns[column] for column in part)
        ]
        yield Table(
            [
                *("data" if key == "case" else key for key in down),
                *(column or "figure" for column in part),
            ],
            body,
            len(down),
            name + (paper.captions[label] if part is parts[0] else "Continued"),
            footnotes=[(mark, note) for note, mark in notes.items()],
        )


def _parts(rows_of: dict[_Key, frozenset]) -> list[list[_Key]]:
    """The columns of each part of a table. Those that have the same rows stay together."""
    columns = list(rows_of)
    if len(columns) <= _MOST_COLUMNS:
        return [columns]
    alike = [[c for c in columns if rows_of[c] == rows] for rows in dict.fromkeys(rows_of.values())]
    if len(alike) == 1:
        half = (len(columns) + 1) // 2
        return [columns[:half], columns[half:]]
    if len(alike) <= _MOST_PARTS:
        return alike
    fullest = max(alike, key=lambda part: len(rows_of[part[0]]))
    return [fullest, [column for column in columns if column not in fullest]]


def _column(keys: dict[str, str]) -> _Key:
    """The settings on one line, as "n = 20, m = 10", above the method or the quantity."""
    settings = [
        f"{heading(key)} = {text}" for key, text in keys.items() if key not in _SELF_EVIDENT
    ]
    names = [heading(text) for key, text in keys.items() if key in _SELF_EVIDENT]
    return tuple(filter(None, [", ".join(settings), *names]))


def _entry(one: Comparison | None, notes: dict[str, str]) -> Entry:
    """Adds its note, if that is new, to the marks by note in `notes`."""
    if one is None:
        return Entry("")
    note = one.problem or one.printed.note
    mark = note and notes.setdefault(note, ascii_lowercase[len(notes) % len(ascii_lowercase)])
    ours = "?" if one.verdict == "undetermined" else _as_printed(one.ours.value, one.printed.text)
    return Entry(one.printed.text, ours, one.verdict == "differs", mark)


def _as_printed(value: float, printed: str) -> str:
    decimals = len(printed.partition(".")[2])
    if value and math.isfinite(value):
        decimals = max(decimals, _LEAST_DIGITS - 1 - math.floor(math.log10(abs(value))))
    return f"{value:.{decimals}f}"
