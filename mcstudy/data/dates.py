"""Dates, in the ways that people and programs write them."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.data.cells import is_missing, plain, shown
from mcstudy.errors import InputError

DATE = (
    r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T]|$)|\d\d?[-/. ]+\pL{3,9}[-/., ]+\d{2,4}"
    r"|\pL{3,9}\.? \d\d?,? \d{4})"
)
# A spreadsheet's count of days, which shows where a cell has lost its format: 1927 to 2091.
SERIAL = r"[1-6]\d{4}([.,]\d+)?"
_SERIAL_1970 = 25_569
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
# After _tidy, which makes every separator a hyphen.
_DAYS = (
    *("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
    *("%d-%b-%Y", "%d-%B-%Y", "%d-%b-%y", "%b-%d-%Y", "%B-%d-%Y", "%Y-%b-%d"),
)
_YEARS = (1700, 2250)  # outside them a date is a slip, or of another calendar


def parse_dates(
    columns: Sequence[pa.Array], place: Callable[[int, int], str], form: str | None = None
) -> list[np.ndarray]:
    """Seconds since 1970 for each cell of each column; NaN where it is blank.

    One order of day, month and year must fit every column. If two do, and differ, that is an error.
    `place` names a column and a row; `form` is as for strptime.
    """
    encoded = pc.dictionary_encode(pa.concat_arrays([c.cast(pa.large_string()) for c in columns]))
    rows, ends = np.asarray(encoded.indices), np.cumsum([len(column) for column in columns])
    texts = np.array([plain(text) for text in encoded.dictionary.to_pylist()], dtype=object)

    def quote(index: int) -> str:
        row = int(np.argmax(rows == index))
        column = int(np.searchsorted(ends, row, side="right"))
        row -= int(ends[column]) - len(columns[column])
        return f"{place(column, row)}: {shown(texts[index])}"

    seconds = np.full(len(texts), np.nan)
    rest = np.flatnonzero(~is_missing(pc.ascii_lower(encoded.dictionary)))
    if form:
        seconds[rest] = _read(texts[rest], form)
        rest = rest[np.isnan(seconds[rest])]
    iso = np.array([i for i in rest if re.match(r"\d{4}-\d\d-\d\d|\d{8}$", texts[i])], dtype=int)
    seconds[iso] = _read(texts[iso], "ISO8601")
    for index in rest[np.isnan(seconds[rest])]:
        if re.fullmatch(SERIAL, texts[index]):
            seconds[index] = (float(texts[index].replace(",", ".")) - _SERIAL_1970) * 86_400
    if len(rest := rest[np.isnan(seconds[rest])]):
        readings = {} if form else _readings(texts[rest])
        whole = [values for values in readings.values() if not np.isnan(values).any()]
        if not whole:
            best = min(readings.values(), key=lambda v: np.isnan(v).sum(), default=seconds[rest])
            raise InputError(
                f"{quote(rest[np.isnan(best).argmax()])} is not a date like the others: write it "
                "as 2024-01-31, or give the form, as in --date-format '%d/%m/%Y'"
            )
        if (differ := np.ptp(whole, axis=0) > 0).any():
            raise InputError(
                f"{quote(rest[differ.argmax()])} could have the day or the month first: say which, "
                "as in --date-format '%d/%m/%Y' or '%m/%d/%Y'"
            )
        seconds[rest] = whole[0]
    return np.split(seconds[rows], ends[:-1])


def _tidy(text: str) -> str:
    day, clock = re.fullmatch(r"(?s)(.*?)((?: \d\d?:\d\d.*)?)", text).groups()  # type: ignore[union-attr]
    return re.sub(r"[-/., ]+", "-", day.rstrip(",.")) + clock


def _readings(texts: np.ndarray) -> dict[str, np.ndarray]:
    """By each order that fits some of the dates."""
    tidy = np.array([_tidy(text) for text in texts], dtype=object)
    dotted = all(re.match(r"\d\d?\. ?\d\d?\.", text) for text in texts)  # always day first
    slashed = any("/" in text for text in texts)  # where a short year is never first
    clocks = _CLOCKS if any(":" in text for text in texts) else _CLOCKS[:1]
    found = {}
    for day in _DAYS:
        if (dotted and day[:2] != "%d") or (slashed and day[:2] == "%y"):
            continue
        values = np.fmax.reduce([_read(tidy, day + clock) for clock in clocks])
        if not np.isnan(values).all():
            found[day] = values
    return found


def _read(texts: np.ndarray, form: str) -> np.ndarray:
    import pandas as pd

    try:
        dates = pd.to_datetime(
            pd.Series(texts, dtype=object), format=form, errors="coerce", utc=True
        )
    except (ValueError, re.error) as error:
        raise InputError(f"--date-format {shown(form)}: {error}") from None
    dates = dates.where(dates.dt.year.between(*_YEARS))
    return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float, na_value=np.nan)
