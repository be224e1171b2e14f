"""Rows of cells as a text file or a sheet holds them, and finding the header among them."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa

from mcstudy.data.cells import INVISIBLE, MISSING, SPACES, Cells, key, matches, plain, trimmed
from mcstudy.errors import InputError

Row = tuple[int, list[str]]  # the line it starts on, and its cells

HEAD_ROWS = 200
_WHOLE_LINE = "\x1f"  # a delimiter that no one types, for files of one column
# In order of preference.
_DELIMITERS = ("\t", ";", "؛", "|", ",", "،", "，", " ", _WHOLE_LINE)
_NUMBER_START = re.compile(r"(c\()?[\[({$<>~'+\-.,;\s]*\d")
_NUMBERS_ONLY = re.compile(r"[\d\s.,;'+\-e٫]+", re.IGNORECASE)
_WORD = re.compile(r"\b(?!and\b|NA\b)[^\W\d]{2}")
_DATE = re.compile(r"(19|20)\d\d|\d{1,4}([.-])\d\d?\2\d{1,4}")
_COMMENT = r"^#(\s|#|$)"


@dataclass(frozen=True)
class Grid:
    """Rows of any lengths, end to end, so that one very long row costs only its own size."""

    cells: Cells
    starts: np.ndarray
    widths: np.ndarray
    lines: np.ndarray

    def column(self, index: int) -> Cells:
        absent = self.widths <= index
        where = np.where(absent, 0, self.starts + index)
        text = self.cells.text.take(pa.array(where, mask=absent)).fill_null("")
        stored = self.cells.stored
        return Cells(text, None if stored is None else np.where(absent, np.nan, stored[where]))

    def filled_widths(self) -> np.ndarray:
        """Each row's length without its trailing empty cells."""
        filled = np.append(-1, np.flatnonzero(matches(self.cells.text, "(?s).")))
        last = filled[np.searchsorted(filled, self.starts + self.widths) - 1]
        return np.maximum(last + 1 - self.starts, 0)

    def below(self, line: int) -> "Grid":
        """The rows after `line`, without empty rows and comments."""
        keep = (self.lines > line) & (self.filled_widths() > 0)
        keep &= ~matches(self.column(0).text, _COMMENT)
        return Grid(self.cells, self.starts[keep], self.widths[keep], self.lines[keep])

    def remarks(self, line: int, separator: str) -> list[str]:
        """The rows above the header at `line`, and the comments below it, as text."""
        aside = (self.lines < line) | matches(self.column(0).text, _COMMENT)
        rows = np.flatnonzero(aside & (self.lines != line))[:HEAD_ROWS]
        return [
            separator.join(filter(None, self.cells.text[start : start + width].to_pylist()))
            for start, width in zip(self.starts[rows], self.widths[rows], strict=True)
        ]


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]
    expected: int  # how many of the names the caller looked for


def gather(rows: Iterable[Row], stored: Sequence[float] | None = None) -> Grid:
    """Pack `rows`. `stored` has a value per cell, and may be filled while they are read."""
    blocks, block = [], []
    lines, widths = [], []
    for line, row in rows:
        lines.append(line)
        widths.append(len(row))
        block += row
        if len(block) > 200_000:
            blocks.append(pa.array(block, pa.large_string()))
            block.clear()
    blocks.append(pa.array([*block, ""], pa.large_string()))  # never empty, so index 0 exists
    values = None if stored is None else np.append(stored, np.nan)
    sizes = np.array(widths, dtype=np.int64)
    cells = Cells(trimmed(pa.concat_arrays(blocks)), values)
    return Grid(cells, np.cumsum(sizes) - sizes, sizes, np.array(lines, dtype=np.int64))


def head_of(rows: Iterable[Row]) -> list[Row]:
    """The first rows that hold anything, trimmed."""
    tidy = ((line, [cell.strip(SPACES + INVISIBLE) for cell in row]) for line, row in rows)
    return list(islice((row for row in tidy if any(row[1])), HEAD_ROWS))


def name_keys(name: str) -> set[str]:
    """The keys under which a header answers: "Time (days)" is also "time"."""
    return {key(name), key(re.split(r"[(\[（]", name, maxsplit=1)[0])}


def is_numeric(cell: str) -> bool:
    """Whether `cell` holds digits and nothing but what goes with them."""
    text = plain(cell)
    return bool(_NUMBERS_ONLY.fullmatch(text) and _NUMBER_START.match(text))


def find_header(head: list[Row], expect: Collection[str]) -> Header | None:
    """The row with most of the expected keys, else the first as wide as the data; None if the
    rows begin with data."""
    best, best_rank = None, (0, 0)
    dates, data_since_best = 0, False
    for line, row in head:
        if is_numeric(joined := " ".join(row).strip()):
            dates += 1  # one date may stand above the header; any other row of numbers is data
            if dates > 1 or not _DATE.fullmatch(plain(joined)):
                break
        if any(map(is_numeric, row)):  # "33.7,censored" is data, whatever its words
            data_since_best = True
            continue
        names = [row[0].removeprefix("#").strip() or row[0], *row[1:]]
        hits = sum(any(k in expect for k in name_keys(name)) for name in names[:1000] if name)
        rank = (hits, sum(map(bool, row)))
        # Of equals the later wins, as a title comes first; but not a header repeated among data.
        if hits > best_rank[0] or (hits and rank >= best_rank and not data_since_best):
            best, best_rank, data_since_best = Header(line, names, hits), rank, False
    return best or _header_by_shape([row for row in head if not re.match(_COMMENT, row[1][0])])


def _header_by_shape(head: list[Row]) -> Header | None:
    if not head:
        return None
    counts = [sum(map(bool, row)) for _, row in head]
    usual = max(Counter(counts[len(counts) // 2 :]).items(), key=lambda item: item[::-1])[0]
    is_data = [_is_data(row) for _, row in head]
    first_data = is_data.index(True) if True in is_data else None
    if first_data == 0:
        return None
    if usual == 1 and first_data is not None:
        return Header(*head[first_data - 1], 0)
    above = range(first_data or len(head))
    # A column of row names has no name, so the header may be one cell short.
    wide = (i for i in above if counts[i] + (not head[i][1][0]) >= usual)
    index = next(wide, max(above, key=counts.__getitem__))
    if index and head[index][1][0] == "1" and counts[index - 1] == counts[index] - 1:
        index -= 1  # it was the first numbered row
    return Header(*head[index], 0)


def _is_data(row: list[str]) -> bool:
    cells = [plain(cell).lower() for cell in row[:1000] if cell]
    return all(_NUMBER_START.match(c) or c in MISSING or c in ("inf", "-inf") for c in cells)


def split_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    """The rows of delimited text, with the line each starts on."""
    pending: list[str] = []

    def lines() -> Iterator[str]:
        for raw in _lines(text):
            pending.append(raw.replace("\t", " ").strip() + "\n" if delimiter == " " else raw)
            yield pending[-1]

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if len(pending) > 1:  # a stray quote would swallow rows, so look again, strictly
                next(csv.reader(pending, reader.dialect, strict=True))
            if row:
                yield line, row
            line += len(pending)
            pending.clear()
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quotation mark is never closed, or a cell is far too long: "
            "correct the line"
        ) from None


def _lines(text: str) -> Iterator[str]:
    # In blocks: io.StringIO would hold four bytes a character, and splitlines() splits too much.
    start = 0
    while start < len(text):
        end = text.find("\n", start + 65_536) + 1 or len(text)
        for line in text[start:end].removesuffix("\n").split("\n"):
            yield line + "\n"
        start = end


def find_layout(text: str, name: str, expect: Collection[str]) -> tuple[str, Header | None]:
    """The delimiter under which a header best fits the rows below it, and that header."""
    best: tuple[tuple[float, ...], str, Header | None] = ((), _WHOLE_LINE, None)
    sample, trouble = text[:1_000_000], None
    for delimiter in _DELIMITERS:
        if delimiter != _WHOLE_LINE and delimiter not in sample:
            continue
        try:
            head = head_of(split_rows(text, delimiter, name))
        except InputError as error:
            trouble = trouble or error
            continue
        header = find_header(head, expect)
        if header is None:
            continue
        body = [row for line, row in head if line > header.line]
        if header.names[0] == "#" and body and len(body[0]) < len(header.names):
            header = Header(header.line, header.names[1:], header.expected)  # numpy.savetxt's
        width = len(header.names)
        fitting = sum(len(row) >= width and not any(row[width:]) for row in body)
        row_names = has_row_names(text, header, body)
        fits = 2 * fitting >= len(body) or row_names
        splits = delimiter != _WHOLE_LINE
        if splits and ((width == 1 and not row_names) or (delimiter == " " and not fits)):
            continue
        score = (header.expected, fits, splits)
        if score > best[0]:
            best = (score, delimiter, header)
    _, delimiter, header = best
    if not (header and header.expected):
        first = next((line for line in _lines(sample) if line.strip() and line[0] != "#"), "")
        if _NUMBER_START.match(plain(first)) and not _WORD.search(first):
            return _WHOLE_LINE, None  # however a delimiter splits them, numbers are no header
    if trouble and delimiter == _WHOLE_LINE:
        raise trouble
    return delimiter, header


def has_row_names(text: str, header: Header, body: list[list[str]]) -> bool:
    """R's write.table starts each row with its quoted number, and gives that column no name."""
    return (
        bool(body)
        and all(len(row) == len(header.names) + 1 and row[0].isdigit() for row in body)
        and f'\n"{body[0][0]}"' in text[:100_000]
    )
