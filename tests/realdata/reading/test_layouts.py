"""Bounds, late entry, dates, and the files of SPSS and R."""

import datetime
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mcstudy.errors import InputError
from mcstudy.realdata.reading.lifetimes import read_lifetimes

INF = np.inf
BOUNDS = {"lower": "a", "upper": "b"}
DATES = {"start": "a", "end": "b"}


def bounds(source, **options):
    return sorted(zip(*read_lifetimes(source, **options).bounds()[:3], strict=True))


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("a,b\n,2\n1,3\n4,4\n5,", BOUNDS),
        ("a;b\n-Inf;2\n1;3\n4;4\n5;∞", BOUNDS),
        ("left,right\nNA,2\n1,3\n4,4\n5,NA", {}),
        ("a,b,event\n,2,1\n1,3,1\n4,4,1\n5,5,0", BOUNDS),
        ("a,b,status\n,2,2\n1,3,3\n4,4,1\n5,,0", BOUNDS),
        ("a,b,status\n,2,left\n1,3,interval\n4,4,exact\n5,,right", BOUNDS),
        ({"a": [None, 1, 4, 5], "b": [2, 3, 4, INF]}, BOUNDS),
    ],
)
def test_forms_of_bounds(source, options):
    assert bounds(source, **options) == [(-INF, 2, 1), (1, 3, 1), (4, 4, 1), (5, INF, 1)]
    assert (
        read_lifetimes(source, **options)
        .describe()
        .startswith(
            "4 units: 1 exact failure, 1 interval-censored, 1 left-censored, 1 right-censored ("
        )
    )


def test_a_life_table():
    found = bounds("a,b,count,removed\n0,5,3,1\n5,9,0,7", **BOUNDS)
    assert found == [(0, 5, 3), (5, INF, 1), (9, INF, 7)]


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        (("2021-02-03", "2021-02-13", "2021-03-01"), {}),
        (("2021-02-03T06:00Z", "2021-02-13 08:00+02:00", "2021-03-01 06:00"), {}),
        (("03/02/2021", "13/02/2021", "1/3/2021"), {}),
        (("2/3/21", "2/13/21", "3/1/21"), {}),
        (("2/3/2021 0:00", "2/13/2021 12:00 AM", "3/1/2021"), {}),
        (("03.02.2021", "13.02.2021", "01.03.2021"), {}),
        (("3 Feb 2021", "13-FEB-2021", "1 Mar 2021"), {}),
        (("February 3, 2021", "February 13, 2021", "March 1, 2021"), {}),
        (("20210203", "20210213", "20210301"), {}),
        (("2021/02/03", "2021/02/13", "2021/03/01"), {}),
        (("034 2021", "044 2021", "060 2021"), {"date_format": "%j %Y"}),
        (("44230", "44240", "2021-03-01"), {}),
        (("100", "110", "126"), {}),
    ],
)
def test_forms_of_dates(dates, options):
    start, end, today = dates
    source = f"a\tb\n{start}\t{end}\n{start}\t\n"
    assert bounds(source, **DATES, as_of=today, **options) == [(10, 10, 1), (26, INF, 1)]


def test_typed_dates_units_entry_and_closing():
    frame = pd.DataFrame(
        {"a": ["2020-01-01"] * 3, "b": ["2020-01-15", None, "2020-06-01"]}
        | {"c": ["2020-01-08", "2019-01-01", "2020-01-01"]}
    ).apply(pd.to_datetime)
    data = read_lifetimes(frame, **DATES, entry="c", unit="weeks", as_of=datetime.date(2020, 1, 29))
    assert (data.time.tolist(), data.failures.tolist()) == ([2, 4, 4], [1, 0, 0])
    assert data.entry.tolist() == [1, -INF, -INF]
    assert "1 that ended later censored then too" in data.describe()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("a,b\n3,2", BOUNDS, "line 2.*below the lower"),
        ("a,b\n1,2\nNA,NA", BOUNDS, "line 3.*open"),
        ("a,b\n-1,2", BOUNDS, "line 2.*negative"),
        ("a,b,event\n1,2,1\n1,3,0", BOUNDS, "line 3.*--entry"),
        ("a,b,event\n1,2,1\n1,,1\n1,,0", BOUNDS, "line 3.*no upper bound"),
        ("a,b\n1,2", {"lower": "a"}, "needs --upper"),
        ("a,b\n1,2", {**BOUNDS, "time": "a"}, "keep one"),
        ("time,a\n1,0\n2,3", {"entry": "a"}, "line 3.*not before"),
        ("time,a\n1,0\n2,", {"entry": "a"}, "line 3.*write 0"),
        ("time,event\n1,1\n2,2", {"failure": 1, "left": 1}, "keep one"),
        ("time,event\n1,1\n2,2", {"failure": 1, "left": 3}, "never holds '3'"),
        ("a,b\n01/02/2021,03/04/2021", DATES, "line 2.*--date-format"),
        ("a,b\n13/02/2021,03/14/2021", DATES, "not a date like the others"),
        ("a,b\n2021-02-01,2021-02-30", DATES, "line 2, column 'b'.*not a date"),
        ("a,b\n2021-02-01,2021-01-30", DATES, "line 2.*before the unit's start"),
        ("a,b\n2021-02-01,", DATES, "line 2.*--as-of"),
        ("a,b\n2021-02-01,", {**DATES, "as_of": "soon"}, "--as-of.*not a date"),
        ("a,b\n2021-02-01,", {**DATES, "as_of": "2020-01-01"}, "line 2.*after --as-of"),
        ("a,b,event\n2021-02-01,,1", {**DATES, "as_of": "2022-01-01"}, "line 2.*failed"),
        ("a,b\n2021-02-01,2021-03-01", {**DATES, "unit": "eons"}, "unknown unit"),
        ("a,b\n2021-02-01,2021-03-01", {**DATES, "date_format": "%Q"}, "--date-format"),
        ("a,b\n1990,2001", {**DATES, "unit": "years"}, "not dates"),
        ("a,b\n1,2\n#DIV/0!,3", {"lower": "a", "upper": "b"}, "line 3.*spreadsheet's error"),
        ("time\n1", {"unit": "days"}, "goes with dates"),
        ("time,a\n1,2", {"censored_times": "a", "count": "a"}, "not one unit"),
        ("time,a\n1,2", {"entry": "a", "ignore": "a"}, "named twice"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        read_lifetimes(source, **options)


FRAME = pd.DataFrame({"time": [3.9, 33.7, 10.5], "status": [2.0, 1.0, 2.0]})
CLEAN = [(3.9, 3.9, 1), (10.5, 10.5, 1), (33.7, INF, 1)]


def test_spss_with_labels(tmp_path):
    import pyreadstat

    def written(**labels):
        pyreadstat.write_sav(FRAME, tmp_path / "a.sav", **labels)
        return tmp_path / "a.sav"

    assert bounds(written(variable_value_labels={"status": {1: "Alive", 2: "Dead"}})) == CLEAN
    assert bounds(written(column_labels={"status": "1 = censored, 2 = died"})) == CLEAN
    path = written(variable_value_labels={"status": {1: "Ehjä", 2: "Rikki"}}, compress=True)
    assert bounds(path, failure="Rikki") == bounds(path, failure=2) == CLEAN
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        read_lifetimes(path)


@pytest.mark.parametrize("compression", [None, "gzip", "bzip2", "xz"])
def test_rds(tmp_path, compression):
    import rdata

    path, status = tmp_path / "a.rds", pd.Categorical(["dead", "alive", "dead"])
    rdata.write_rds(path, FRAME.assign(status=status), compression=compression)
    assert bounds(path) == CLEAN
    rdata.write_rds(path, np.array([2.0, 1.0]), compression=compression)
    assert read_lifetimes(path).time.tolist() == [1, 2]
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(InputError, match="damaged"):
        read_lifetimes(path)


def test_files_that_r_wrote():
    folder = Path(__file__).parents[1] / "cases"
    assert bounds(folder / "labelled.rds") == CLEAN  # the code 0 has the label "Failed"
    found = bounds(folder / "dates.rds", start="installed", end="removed_on", as_of="2021-03-01")
    assert found == [(10, 10, 1), (17, 17, 1), (26, INF, 1)]


def test_a_legend_in_a_stata_label(tmp_path):
    FRAME.to_stata(tmp_path / "a.dta", variable_labels={"status": "1 = censored, 2 = died"})
    assert bounds(tmp_path / "a.dta") == CLEAN


def test_other_compressed_files_are_not_taken_for_r(saved):
    with pytest.raises(InputError, match="unpack it first"):
        read_lifetimes(saved(gzip.compress(b"time\n1\n2\n")))
