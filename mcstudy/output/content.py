"""What a table holds, in no particular format, and what every format needs to know of it."""

import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from mcstudy.output.text import Name as Name
from mcstudy.output.text import join, sentence

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.([0-9]+))?(e[-+]?[0-9]+)?|inf)")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, slots=True)
class Entry:
    text: str
    bracket: str = ""  # a standard error or a second figure, shown after the text
    best: bool = False  # bold, or * in plain text
    marks: str = ""  # footnote letters
    value: float | None = None  # unrounded, for spreadsheets
    bracket_best: bool = False


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def unbracketed(text: str) -> str:
    """The number in "(0.12)", as a stacked table has it; any other text as it is."""
    return text[1:-1] if text[:1] + text[-1:] == "()" and is_number(text[1:-1]) else text


def one_line(text: str) -> str:
    """Without line breaks, terminal escapes and other control characters."""
    return _CONTROL.sub(" ", text)


def wrap(text: str, room: int) -> list[str]:
    """Into lines, keeping a setting such as "n = 20" on one."""
    lines = textwrap.wrap(text.replace(" = ", "\0=\0"), room)
    return [line.replace("\0", " ") for line in lines]


def padding(texts: Sequence[str]) -> list[str]:
    """The digits to leave room for after each number, so that decimal points line up."""
    numbers = list(map(unbracketed, texts))
    tails = [
        text[text.index(".") :] if "." in text else "" if text[-1:].isdigit() else None
        for text in (text if is_number(text) and "e" not in text else "" for text in numbers)
    ]
    longest = max((len(tail) for tail in tails if tail), default=0)
    template = "." + "0" * (longest - 1) if longest else ""
    closing = ")" * (numbers != list(texts))
    return [
        "" if tail is None else template[len(tail) :] + closing * (text == number)
        for tail, text, number in zip(tails, texts, numbers, strict=True)
    ]


def blanks(characters: str) -> str:
    """Spaces as wide as those digits and points."""
    return "".join("\u2007" if c.isdigit() else "\u2008" for c in characters)


@dataclass(frozen=True, repr=False)
class Content:
    columns: Sequence[str | tuple[str, ...]]
    rows: Sequence[Sequence[str | Entry]]
    stubs: int = 1
    title: str = ""
    subtitle: Sequence[str] = ()  # what holds for the whole table, piece by piece
    notes: Sequence[str] = ()
    footnotes: Sequence[tuple[str, str]] = ()  # a mark, and what it means
    warning: str = ""  # shown prominently in every format
    # For `arranging`: columns that pages show as one, with its heading, and what to say of them;
    # whether brackets go on a row below; and how many of the first labels head blocks of rows.
    pairs: Sequence[tuple[int, int, tuple[str, ...]]] = ()
    pair_notes: Sequence[str] = ()
    stacked: bool = False
    panels: int = 0
    banners: Mapping[int, str] = field(default_factory=dict)  # from `arranging`, by the row below
    totals: int = 0  # last rows that are about all the others
    second_part: int = 0  # last columns that start a new part if the table is too wide


def caption(table: Content) -> str:
    """The title and the settings. How to read the table is for the notes."""
    title, settings = table.title.strip(), join(", ", table.subtitle)
    if title and settings:
        return sentence(title.rstrip("."), " (", settings, ")")
    return sentence(title or settings) if title or settings else ""


def printed_footnotes(table: Content) -> list[tuple[str, str]]:
    """A letter or a number is raised. A row's name, such as a family's, opens its note instead."""
    return [
        (mark, note) if len(mark) == 1 or mark.isdigit() else ("", join(": ", [mark, note]))
        for mark, note in table.footnotes
    ]


def headings(table: Content) -> list[tuple[str, ...]]:
    """Every column's heading at the same depth, short ones pushed to the bottom."""
    given = [column if isinstance(column, tuple) else (column,) for column in table.columns]
    depth = max([1, *map(len, given)])
    return [("",) * (depth - len(heading)) + heading for heading in given]


def heading_rows(table: Content) -> list[list[tuple[str, int]]]:
    """Each level of the header as (text, number of columns spanned)."""
    full = headings(table)
    depth = len(full[0]) if full else 0
    spans = [
        [(key[-1], len(list(run))) for key, run in groupby(h[: level + 1] for h in full)]
        for level in range(depth - 1)
    ]
    return [*spans, [(heading[-1], 1) for heading in full]]


def entries(table: Content) -> list[list[Entry]]:
    """The body, column by column."""
    return [
        [cell if isinstance(cell := row[j], Entry) else Entry(cell) for row in table.rows]
        for j in range(len(table.columns))
    ]


def is_numeric(column: Sequence[Entry]) -> bool:
    numbers = sum(is_number(unbracketed(entry.text)) for entry in column)
    return 2 * numbers >= sum(e.text not in "-" for e in column)


def repeated_stubs(table: Content) -> list[int]:
    """For each row, how many of its leading labels merely repeat the row above."""
    counts = [0] * len(table.rows)
    for i in range(1, len(table.rows)):
        if i in table.banners:
            continue
        if table.stacked and i % 2:
            counts[i] = table.stubs
        while (j := counts[i]) < table.stubs - 1 and table.rows[i][j] == table.rows[i - 1][j]:
            counts[i] += 1
    return counts


def group_starts(table: Content) -> set[int]:
    """The rows that open a group of rows alike in all but their last label."""
    repeats = repeated_stubs(table)
    starts = {i for i, count in enumerate(repeats) if i and count < table.stubs - 1}
    starts = starts if (2 + 2 * table.stacked) * len(starts) < len(repeats) else set()
    if table.totals:
        first = len(repeats) - table.totals
        starts = {i for i in starts if i < first} | {first}
    return starts


def panels(table: Content, fits: Callable[[list[int]], bool]) -> Iterator[Content]:
    """Cut a wide table into several with the same row labels, between outer headings if possible.

    `fits` is given column positions. The first panel has the title and the last has the notes.
    """
    full = headings(table)
    labels = list(range(table.stubs))

    def pieces(columns: list[int], level: int) -> list[list[int]]:
        if fits(labels + columns):
            return [columns]
        if level == len(full[0]):
            return [[j] for j in columns]
        runs = groupby(columns, lambda j: full[j][level])
        return [piece for _, run in runs for piece in pieces(list(run), level + 1)]

    figures = list(range(table.stubs, len(full)))
    parts = [figures]
    if table.second_part and not fits(labels + figures):
        parts = [figures[: -table.second_part], figures[-table.second_part :]]
    cuts: list[list[int]] = []
    for part in parts:
        cuts.append([])
        for piece in pieces(part, 0):
            if cuts[-1] and not fits(labels + cuts[-1] + piece):
                cuts.append([])
            cuts[-1] += piece
    for cut in cuts:
        panel = replace(
            table,
            columns=[table.columns[j] for j in labels + cut],
            rows=[[row[j] for j in labels + cut] for row in table.rows],
        )
        if cut is not cuts[0]:
            panel = replace(panel, title="", subtitle=(), warning="")
        yield panel if cut is cuts[-1] else replace(panel, notes=(), footnotes=())
