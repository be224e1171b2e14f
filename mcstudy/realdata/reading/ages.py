"""The columns that hold ages: written as numbers, or as dates counted from each unit's start."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.data.cells import Cells, matches, plain, shown, trimmed
from mcstudy.data.dates import DATE, SERIAL, parse_dates
from mcstudy.data.table import Table
from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice
from mcstudy.realdata.reading.content import Content
from mcstudy.realdata.reading.request import ReadingRequest

_AGES = ("time", "end", "lower", "upper", "entry", "censored_times")
_CENSOR_MARK = "[+⁺＋]$"
_SHEET_ERROR = r"(?i)^#(div/0|value|num|null)!$"
_COMPACT_DATE = r"^((19|20)\d\d[01]\d[0-3]\d)?$"
_DAY = 86_400
_SECONDS = {
    **{"seconds": 1, "minutes": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY},
    **{"months": 365.25 / 12 * _DAY, "years": 365.25 * _DAY},
}


@dataclass
class Ages:
    values: dict[str, np.ndarray]  # by role, with "time" for "end"; NaN where blank
    running: np.ndarray  # the rows with a censoring mark, or with no end
    overdue: np.ndarray  # the rows that end after --as-of, and are censored there
    notes: list[str] = field(default_factory=list)


def refuse_rows(table: Table, bad: np.ndarray, column: str, problem: str) -> None:
    """`problem` follows the first bad row's cell."""
    if bad.any():
        row = int(bad.argmax())
        cell = table.cells(column).text[row].as_py()
        raise InputError(
            f"{table.place(row)}, column {shown(column)}: "
            f"{shown(cell) if cell else 'the value'} {problem}"
        )


def read_ages(table: Table, columns: dict[str, str], request: ReadingRequest) -> Ages:
    own = {role: columns[role] for role in _AGES if role in columns}
    nothing = np.zeros(len(table), dtype=bool)
    if "start" in columns:
        ages = _since_start(table, columns["start"], own, request)
    else:
        ages = Ages({}, nothing, nothing)
        for role, column in own.items():
            ages.values[role], marked = _numbers(table, column, role in ("time", "censored_times"))
            ages.running = marked if role == "time" else ages.running
    for role, values in ages.values.items():
        column = own.get(role) or own["end"]
        if role in ("lower", "upper"):
            values[values == (-np.inf if role == "lower" else np.inf)] = np.nan
        early = "is before the unit's start" if "start" in columns else "is negative"
        if "start" in columns or not request.signed:
            refuse_rows(table, values < 0, column, f"{early}: correct or remove it")
        refuse_rows(table, np.isinf(values), column, "is infinite: correct or remove it")
    return ages


def _numbers(table: Table, column: str, marks: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The ages, and which of them carry the censoring mark."""
    cells = table.cells(column)
    marked = matches(cells.text, _CENSOR_MARK) & marks
    if marks:
        refuse_rows(
            table,
            matches(cells.text, r"^[<>≤≥]|[*∗†]$"),
            column,
            "has a mark that cannot be read: write a censored time with a plus, as in 33.7+, and "
            "give other censoring with --left, or with --lower and --upper",
        )
    else:  # a blank bound is open, but a formula that failed says nothing
        failed = matches(cells.text, _SHEET_ERROR)
        refuse_rows(
            table, failed, column, "is a spreadsheet's error: correct it, or leave it blank"
        )
    if marked.any():
        bare = trimmed(pc.replace_substring_regex(cells.text, _CENSOR_MARK, ""))
        cells = Cells(bare, cells.stored)
    return table.parse(cells, column, missing_ok=True) + 0.0, marked  # -0.0 becomes 0.0


def _since_start(table: Table, start: str, own: dict[str, str], request: ReadingRequest) -> Ages:
    def are_dates(column: str, serial: bool) -> bool:
        content = Content(table, column)
        forms = _COMPACT_DATE + f"|^{SERIAL}$" * serial
        return not content.is_numeric or bool(matches(content.cells.text, forms).all())

    as_of = "" if request.as_of is None else plain(str(request.as_of)).strip()
    wants_dates = request.unit is not None or bool(matches(pa.array([as_of]), DATE)[0])
    clock = {"start": start} | own
    if request.date_format or are_dates(start, serial=wants_dates):
        if "entry" in own and not are_dates(own["entry"], serial=Content(table, start).is_numeric):
            del clock["entry"]  # an age already
        unit = find_choice("unit", f"{str(request.unit or 'days').removesuffix('s')}s", _SECONDS)
        names = list(clock.values())

        def place(k: int, row: int) -> str:
            return f"{table.place(row)}, column {shown(names[k])}" if names[k:] else "--as-of"

        texts = [*(table.cells(name).text for name in names), pa.array([as_of])]
        *moments, (closing,) = parse_dates(texts, place, request.date_format)
        length, notes = _SECONDS[unit], [f"{unit} since {shown(start)}"]
    elif request.unit is not None:
        raise InputError(
            f"{table.name}: column {shown(start)} holds numbers, not dates, so their unit is not "
            "known: drop --unit, and the lifetimes are their differences"
        )
    else:
        moments = [_numbers(table, column)[0] for column in clock.values()]
        try:
            closing = float(as_of or "nan")
        except ValueError:
            raise InputError(f"--as-of must be a number, as column {shown(start)} is") from None
        length, notes = 1, [f"counted from {shown(start)}"]
    at = dict(zip(clock, moments, strict=True))
    began = at.pop("start")
    refuse_rows(table, np.isnan(began), start, "is missing: fill it in or remove the row")
    running = overdue = np.zeros(len(table), dtype=bool)
    if "end" in at:
        end = at.pop("end")
        running, overdue = np.isnan(end), end > closing
        if np.isnan(closing):
            remedy = "is missing: if the unit is still running, pass --as-of DATE to close it"
            refuse_rows(table, running, own["end"], remedy)
        else:
            notes.append(f"{running.sum():,} with no end censored on {as_of}")
        if overdue.any():
            notes.append(f"{overdue.sum():,} that ended later censored then too")
        refuse_rows(table, began > closing, start, "is after --as-of: correct it or remove the row")
        at["time"] = np.where(running | overdue, closing, end)
    values = {role: (moment - began) / length for role, moment in at.items()}
    if "entry" in values:  # a unit that started after observation began was seen from new
        values["entry"] = np.where(values["entry"] < 0, 0.0, values["entry"])
    elif "entry" in own:
        values["entry"] = _numbers(table, own["entry"])[0]
    return Ages(values, running, overdue, notes)
