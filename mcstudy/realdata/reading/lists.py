"""Bare lists of times, as papers print them: "33.7+, 3.9, 10.5"."""

import re

import numpy as np
import pyarrow as pa

from mcstudy.data.cells import Cells, plain, shown
from mcstudy.data.table import Table
from mcstudy.errors import InputError

_Line = tuple[int, str]

_LONE_NUMBER = re.compile(r"(\d+(\.\d+)?([eE][+-]?\d+)?\+?)?", re.ASCII)
_WRAPPING = re.compile(r'[\[\](){}"$]')
_COMMA_NUMBER = re.compile(r"-?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][+-]?\d+)?\+?")
_COMMA_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?\+?")
_SPACE_THOUSANDS = re.compile(r"[1-9]\d{0,2} \d{3}([.,]\d+)?\+?")
_SEPARATOR = re.compile(r"[\s;&|]+|,(?!\d)|(?<!\d),")


def read_list(lines: list[_Line], name: str, decimal: str | None) -> Table:
    """A table whose one column, "time", holds the list's items with their "+" marks."""
    if all(_LONE_NUMBER.fullmatch(line) for _, line in lines):  # the usual form of a long list
        items, numbers = [line for _, line in lines if line], [n for n, line in lines if line]
        return _one_column(name, items, np.array(numbers), decimal)
    _refuse_numbering(lines, name)
    lines = [(number, tidy) for number, line in lines if (tidy := _tidy(line))]
    if lines:  # the full stop of the sentence that held the list
        lines[-1] = (lines[-1][0], lines[-1][1].removesuffix(".") or ".")
    _refuse_gaps(lines, name)
    chunks = [[chunk for chunk in _SEPARATOR.split(line) if chunk] for _, line in lines]
    _refuse_spaced_thousands(lines, chunks, name)
    mark = _mark_inside_numbers(lines, chunks, name, decimal)
    rows = chunks if mark else [",".join(row).split(",") if row else [] for row in chunks]
    if _looks_like_columns(lines, rows):
        raise InputError(
            f"{name}, line {lines[0][0]}: this looks like columns without a header: add a first "
            "row such as 'time,event'. If every number is a time, put one on each line"
        )
    places = np.repeat([number for number, _ in lines], [len(row) for row in rows])
    return _one_column(name, [item for row in rows for item in row], places, mark or decimal)


def _one_column(name: str, items: list[str], lines: np.ndarray, decimal: str | None) -> Table:
    cells = Cells(pa.array(items, pa.large_string()))
    return Table(name, ["time"], lambda _: cells, lines, unit="line", decimal=decimal)


def _tidy(line: str) -> str:
    line = plain(line).partition("#")[0].replace(" and ", " ").replace("\\\\", " ")
    line = _WRAPPING.sub(" ", line.replace("c(", "(").replace("^{+}", "+").replace("^+", "+"))
    if " +" in line:
        line = re.sub(r"(?<=\d) {1,3}\+(?![\d.])", "+", line)
    return line.strip().removeprefix("and ").removesuffix(" and")


def _refuse_numbering(lines: list[_Line], name: str) -> None:
    """Brackets around the list are harmless; "[1] 3.9" and "3.9(2)" hold numbers of other kinds."""
    bracketed = [
        (number, found[0])
        for number, line in lines
        if (found := re.search(r"[(\[]\d+[)\]]", line.partition("#")[0])) and found[0] != line
    ]
    text = "".join(line.partition("#")[0] for _, line in lines)
    if bracketed or text.count("(") + text.count("[") > 1:
        number = bracketed[0][0] if bracketed else next(n for n, line in lines if line)
        raise InputError(
            f"{name}, line {number}: numbers in brackets may be counts, pairs or labels, not "
            "times: remove them, or give columns under a header such as 'time,count'"
        )


def _refuse_gaps(lines: list[_Line], name: str) -> None:
    for number, line in lines:
        if re.search(r"[,;] *[,;]", line.strip(",; \t")):
            raise InputError(
                f"{name}, line {number}: a value is missing between two separators: "
                "fill it in or remove one"
            )
        if "+" in line and (found := re.search(r"(?<![^\s,;])\+[\d.]+", line)):
            raise InputError(
                f"{name}, line {number}: {shown(found[0])} begins with a plus: "
                "put the + of a censored time right after it, as in 33.7+"
            )


def _refuse_spaced_thousands(lines: list[_Line], chunks: list[list[str]], name: str) -> None:
    """Where spaces otherwise separate nothing, "1 234" is likelier one number than two."""
    if not any(re.search(r" (?<=\d )\d{3}", line) for _, line in lines):
        return
    spaced, alone = [], False
    for (number, line), row in zip(lines, chunks, strict=True):
        if len(row) == 1:
            alone = True
            continue
        for item in map(str.strip, re.split(r";|\t|, ", line)):
            if " " not in item:
                alone = alone or bool(item)
            elif _SPACE_THOUSANDS.fullmatch(item):
                spaced.append((number, item))
            else:
                return
    if spaced and alone:
        raise InputError(
            f"{name}, line {spaced[0][0]}: {shown(spaced[0][1])} could be one number or two: "
            "remove the space, or put a comma before it"
        )


def _mark_inside_numbers(
    lines: list[_Line], chunks: list[list[str]], name: str, decimal: str | None
) -> str | None:
    """The decimal mark, if a comma between two digits is part of a number; None if it separates."""
    joined = [
        (number, chunk)
        for (number, _), row in zip(lines, chunks, strict=True)
        for chunk in row
        if "," in chunk
    ]
    if not joined or decimal == ",":
        return decimal
    number, first = joined[0]
    only_chunk = sum(map(len, chunks)) == 1
    if only_chunk and first.count(",") > 1:
        # "0,55,0,93" is two numbers, by its zeros; "12,15,22" and "120,340,560" are three.
        doubtful = "." not in first and bool(re.search(r",0[\d,]", first))
    else:
        thousands = all(_COMMA_THOUSANDS.fullmatch(chunk) for _, chunk in joined)
        if thousands and decimal == ".":
            return "."
        decimals = all(_COMMA_NUMBER.fullmatch(chunk) for _, chunk in joined)
        if decimals and not thousands and not decimal and any(";" in line for _, line in lines):
            return ","
        doubtful = thousands or decimals
    if doubtful and not decimal:
        raise InputError(
            f"{name}, line {number}: in {shown(first)} a comma could separate two values or be "
            "part of one: put a space after each comma that separates, or pass --decimal ',' "
            "for decimal commas or --decimal '.' for thousands"
        )
    return None


def _looks_like_columns(lines: list[_Line], rows: list[list[str]]) -> bool:
    """Rows such as "33.7,0" are a table that has lost its header, not two times each."""
    width = max(map(len, rows), default=0)
    if len(rows) < 2 or width < 2 or any(line.endswith("+") for _, line in lines):
        return False
    full = [row for row in rows if len(row) == width]
    even = len(full) == len(rows)
    if width == 2 and even:
        return True
    if len(full) < 2:
        return width == 2 and full[0][1].isdigit() and not lines[0][1].endswith(",")
    for column in zip(*full, strict=True):
        if {re.sub(r"[.,]0+$", "", item) for item in column} <= {"0", "1", "2"}:
            return True
        if width <= 3 and (even or width == 2) and all(item.isdigit() for item in column):
            return True
    return False
