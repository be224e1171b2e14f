import datetime
import io

import numpy as np
import pandas as pd
import pytest

from mcstudy.errors import InputError
from mcstudy.realdata.reading.lifetimes import read_lifetimes

CLEAN = [(3.9, 1, 0), (10.5, 1, 0), (33.7, 0, 1)]


def rows(data):
    return list(zip(data.time, data.failures, data.withdrawn, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "time,event\n33.7,0\n3.9,1\n10.5,1\n",
        "Time to relapse;\n\n Time (months) ; STATUS \n33,7;0\n;\n3,9;1,0\n10,5;1\n",
        "زمان،وضعیت\n۳۳٫۷،۰\n۳٫۹،۱\n۱۰٫۵،۱",
        "id,wear,state\n1,33.7,S\n2,3.9,F\n3,10.5,F",
        "time,censored\n33.7,Censored\n3.9,failed\n10.5,failed",
        "time,failed\n33.7,FALSE\n3.9,TRUE\n10.5,TRUE",
        "time,cens\n33.7,+\n3.9,\n10.5,",
        "# time event\n3.37e+01 0.000e+00\n3.9e+00 1.000e+00\n1.05e+01 1.000e+00",
        "05.01.2024\ntime;event\n33,7;nein\n3,9;ja\n10,5;ja",
        "X,wear\n1,33.7+\n2,3.9\n3,10.5",
        "time\n33,7+\n3,9\n10,5",
        "Lifetimes\nmonths\n33.7+\n3.9\n10.5",
        "33.7+, 3.9, 10.5",
        "33.7+,3.9,10.5",
        "33.7⁺ 3.9\n10.5.",
        "33.7 +, 3.9 and 10.5",
        "33,7+; 3,9; 10,5",
        "۳۳/۷+، ۳/۹، ۱۰/۵",
        "Table 2, remission times\n33.7+, 3.9, 10.5",
        "$33.7^{+}$ & 3.9 & 10.5 \\\\",
    ],
)
def test_forms_of_one_sample(saved, text):
    assert rows(read_lifetimes(saved(text))) == CLEAN
    assert rows(read_lifetimes(text)) == CLEAN


def test_python_sources_and_standard_input(monkeypatch, tmp_path):
    columns = {"time": [33.7, 3.9, 10.5], "event": [False, True, True]}
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BytesIO("33.7+ 3.9 10.5".encode("utf-16")))
    )
    pd.DataFrame(columns).to_excel(tmp_path / "a.xlsx", index=False)
    marked = ["33.7+", 3.9, 10.5]
    pd.Series(marked).to_excel(tmp_path / "b.xlsx", index=False, header=False)
    files = (tmp_path / "a.xlsx", tmp_path / "b.xlsx", "-")
    for source in (columns, pd.DataFrame(columns), marked, pd.Series(marked), *files):
        assert rows(read_lifetimes(source)) == CLEAN
    for source in (np.array([2, 0, 1]), range(3), (t for t in (0.0, 1, 2)), "c(2, 1, 0)"):
        assert read_lifetimes(source).time.tolist() == [0, 1, 2]


def test_order_places_and_description(saved):
    path = saved("time,event,site\n5,0,a\n5,1,b\n0,1,c\n5,1,d\n")
    data = read_lifetimes(path)
    assert rows(data) == [(0, 1, 0), (5, 1, 0), (5, 1, 0), (5, 0, 1)]
    assert [data.place(i) for i in range(4)] == [f"{path}, line {n}" for n in (4, 3, 5, 2)]
    assert data.describe() == (
        "4 units: 3 failures, 1 censored "
        "(times from 'time'; column 'event': 1 = failure, 0 = censored; not used: 'site')"
    )
    assert not data.progressive
    assert "1 line without a time skipped" in read_lifetimes("time\n1\n\n2").describe()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("time,removed\n1,0\n2,3", {}, [(1, 1, 0), (2, 1, 3)]),
        ("time,event,freq\n1,1,4\n2,0,90\n3,1,0", {}, [(1, 4, 0), (2, 0, 90)]),
        (
            "time,failures,censored\n1,2,0\n2,0,5",
            {"count": "failures", "removed": "censored"},
            [(1, 2, 0), (2, 0, 5)],
        ),
        ("time,status\n1,2\n2,1", {"failure": "2"}, [(1, 1, 0), (2, 0, 1)]),
        ("time,censored\n1,0\n2,1", {"failure": 0}, [(1, 1, 0), (2, 0, 1)]),
        ("time,censored\n1,F\n2,T", {"failure": "FALSE"}, [(1, 1, 0), (2, 0, 1)]),
        ("time,censored\n1,1\n2,1", {"failure": 0}, [(1, 0, 1), (2, 0, 1)]),
        ("time,event\n1,0\n2,0", {}, [(1, 0, 1), (2, 0, 1)]),
        ("time,sex\n1,0\n2,1", {"event": "none"}, [(1, 1, 0), (2, 1, 0)]),
        ("a,b\n1,0\n2,1", {"time": "A", "event": "b"}, [(1, 0, 1), (2, 1, 0)]),
        ("12,15,22", {}, [(12, 1, 0), (15, 1, 0), (22, 1, 0)]),
        ("120 340 560", {}, [(120, 1, 0), (340, 1, 0), (560, 1, 0)]),
        ("0,55\n0,93", {"decimal": ","}, [(0.55, 1, 0), (0.93, 1, 0)]),
        ("1,234 2,500.5", {"decimal": "."}, [(1234, 1, 0), (2500.5, 1, 0)]),
    ],
)
def test_counts_and_options(text, options, expected):
    data = read_lifetimes(text, **options)
    assert rows(data) == expected
    assert data.progressive == ("removed" in text or "removed" in options)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("time,status\n1,2\n2,1", {}, "--failure VALUE"),
        ("time,censored\n1,0\n2,1", {}, "--failure VALUE"),
        ("time,censored\n1,0\n2,0", {}, "--failure VALUE"),
        ("time,alive\n1,yes\n2,no", {"event": "alive"}, "--failure VALUE"),
        ("time,event\n1,F\n2,F", {}, "--failure VALUE"),
        ("time,event\n1,1\n2,0\n3,11", {}, "line 4"),
        ("time,event\n1,1\n2,", {}, "line 3.*status is missing"),
        ("time,event\n1,F\n2,left", {"failure": "F"}, "line 3.*--left VALUE"),
        ("time,status\n1,2\n2,1", {"failure": "3"}, "never holds '3'"),
        ("time,event,status\n1,1,1", {}, "choose with --event"),
        ("time,relapse\n1,0\n2,1", {}, "looks like a status.*--event none"),
        ("time,n\n1,5\n2,7", {}, "looks like a count"),
        ("time,R\n1,0\n2,1", {}, "looks like units withdrawn"),
        ("time,event\n1+,1", {}, "line 2.*correct one"),
        ("time,removed\n1,0.5", {}, "line 2.*whole number"),
        ("time,count\n1,-1", {}, "line 2.*whole number"),
        ("time\n1\n2", {"failure": 1}, "no status column"),
        ("a,b\n1.5,2.5", {}, "--time COLUMN"),
        ("time\n1\n-2", {}, "line 3.*negative"),
        ("1, 2,\n1e999", {}, "line 2.*infinite"),
        ("NA\n1\n2", {}, "line 1.*missing"),
        ("1.x\n1\n2", {}, "line 1.*not a number"),
        ("1, 2, , 4", {}, "missing between"),
        ("3.9(2), 5.4", {}, "in brackets"),
        ("[1] 3.9 5.4", {}, "in brackets"),
        ("(3.9, 0), (5.4, 1)", {}, "in brackets"),
        ("time\n100 200\n300 400", {}, "one number or several"),
        ("time\n120,340,560\n700", {}, "one number or several"),
        ("1.5\ntime\n3.5\n4", {}, "line 2.*not a number"),
        ("1 33.7 0\n2 3.9 1\n3 10.5", {}, "without a header"),
        ("1, 2*, 4", {}, "with a plus"),
        ("1 +2 4", {}, "begins with a plus"),
        ("1,234", {}, "--decimal"),
        ("0,55 0,93", {}, "--decimal"),
        ("0,55,0,93", {}, "--decimal"),
        ("1,234.5, 2,100.5", {}, "--decimal"),
        ("950, 1 234", {}, "one number or two"),
        ("33.7,0\n3.9,1", {}, "without a header"),
        ("Melanoma\n33.7,0\n3.9,1", {}, "header"),
        ("33.7,censored\n3.9,failed", {}, "no header"),
        ("Data: 3.9, 10.5,\n5.4, 6.9, 7.7, 8.1, 9.2", {}, "seems to hold times"),
        ("wear,load\n1,5,3,5\n3,1,4,7", {}, "line 2.*not a number"),
        ([datetime.date(2000, 1, 1), -719163], {}, "row 1.*not a number"),
        ("time\n", {}, "no such file"),
        ("melanoma.cvs", {}, "no such file"),
        ("2024 data.csv", {}, "no such file"),
        ("2024-01-05", {}, "no such file"),
        ([1, None], {}, "row 2.*missing"),
        (np.ma.masked_equal([1, 9], 9), {}, "row 2.*missing"),
        (pd.Series(pd.to_timedelta([1], "D")), {}, "not a number"),
        (np.ones((3, 2)), {}, "one-dimensional"),
        ([], {}, "holds no times"),
        ([1, 2], {"event": [1, 0]}, "name columns"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        read_lifetimes(source, **options)
