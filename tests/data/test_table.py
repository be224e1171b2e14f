import numpy as np
import openpyxl
import pandas as pd
import pytest

from mcstudy import limits
from mcstudy.data.table import read_table
from mcstudy.errors import InputError


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("expect", [(), ("b",)])
@pytest.mark.parametrize(
    "text",
    [
        "method,b\nCC,0.5\nMI,1250\n",
        "Method ; B ;;\nCC ; 0,5 ;;\n;;;\nMI ; 1.250,0 ;;\n",
        "Results, final\n\nmethod\tb\nCC\t5e-1\nMI\t1 250",
        'sep=,\n"method", "b"\n"CC", "0.5"\n# a note\n"MI", "1,250.0"\n',
        "Results,\nmethod,b\nCC,۰٫۵\nMI,۱٬۲۵۰\n",
        "method    b\n    CC  0.5\n    MI 1250\n",
        '"method" "b"\n"1" "CC" 0.5\n"2" "MI" 1250\n',
        ",method,b\n0,CC,0.5\n1,MI,1250\n",
        "```\n| method | b |\n|---|--:|\n| CC | .5 |\n| MI | 1250 |\n```\n",
    ],
)
def test_layouts(saved, text, expect):
    table = read_table(saved(text), expect=expect)
    assert table.texts("method") == ["CC", "MI"]
    assert table.numbers("b").tolist() == [0.5, 1250]


def test_texts_keep_their_digits_and_places_count_every_line(saved):
    path = saved('Title\n\nnote,printed\n"two\nlines", 0.050 \n\nNA,1\n')
    table = read_table(path)
    assert table.texts("printed") == ["0.050", "1"]
    assert table.texts("note") == ["two\nlines", "NA"]
    assert [table.place(0), table.place(1)] == [f"{path}, line 4", f"{path}, line 7"]


def test_finding_columns(saved):
    table = read_table(saved("Std Err,Time (days),a,a\n1,2,3,4\n"))
    assert [table.find(n) for n in ("std_err", "TIME", "z")] == ["Std Err", "Time (days)", None]
    with pytest.raises(InputError, match="did you mean 'Std Err'"):
        table.require("stderror")
    with pytest.raises(InputError, match="rename"):
        table.numbers("a")


def test_missing_values(saved):
    table = read_table(saved("a,b\n1,NA\n2,\n3,#N/A\n4,.\n5\n6,−2\n"))
    np.testing.assert_equal(table.numbers("b", missing_ok=True), [np.nan] * 5 + [-2])
    with pytest.raises(InputError, match="line 2, column 'b': the value is missing"):
        table.numbers("b")


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ("a\n1.234\n2.345", None, [1.234, 2.345]),
        ("a\n1,234\n0,345", None, [1.234, 0.345]),
        ("a;b\n1,234;0,5", None, [1.234]),
        ("a;b\n1.234;0.5", None, [1.234]),
        ("a\n1,234\n2,345,678", None, [1234, 2345678]),
        ("a\n1,234\n12", ",", [1.234, 12]),
        ("a\n1,234\n12", ".", [1234, 12]),
        ("a\n1.234\n12", ",", [1234, 12]),
        ("a\n۱/۵\n\u200f٢", None, [1.5, 2]),
    ],
)
def test_decimal_marks(saved, text, decimal, values):
    assert read_table(saved(text), decimal=decimal).numbers("a").tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\n12\n1,234", "line 3.*could be 1.234 or 1234"),
        ("a\n2.5\n1,234", "line 3.*--decimal"),
        ("a\n2,5\n1.234", "line 3.*--decimal"),
        ("a;b\n1.234;1", "line 2.*--decimal"),
        ("a\n2.5\n3.5\n1,5", "line 4.*same mark"),
        ("a\n1\n1_000", "line 3.*not a number"),
        ("a\n1\n1/2", "line 3.*not a number"),
        ("a\n1\n5%", "line 3.*not a number"),
        ('a\n1\n""\n2', "line 3.*missing"),
        ("a,b\n1,2\n33,7,0", "line 3 has more values"),
        ('a,b\n1,"x\n2,y\n', "line 2.*never closed"),
        ('a,b\n1,"x\n2,"y\n', "line 2.*never closed"),
        pytest.param(
            "a" + ",b" * 5000 + "\n1" * 5000, "rows are nearly all far shorter", id="wide"
        ),
        ("a,b\n1,x\na,b\n2,y\n", "line 3.*not a number"),
        ("1,2\n3,4", "no header"),
        (" \n", "is empty"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"PK\x03\x04", "damaged"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text), expect=["a"]).numbers("a")


@pytest.mark.parametrize("kind", ["frame", "parquet", "dta", "old dta", "xlsx", "csv"])
def test_every_format_gives_what_pandas_wrote(tmp_path, kind):
    frame = pd.DataFrame({"method": pd.Categorical(["CC", "MI", "CC"]), "b": [1.234, None, 1e-9]})
    path = tmp_path / "export"
    writers = {
        "parquet": lambda: frame.set_index("method").to_parquet(path),
        "dta": lambda: frame.to_stata(path, version=118),
        "old dta": lambda: frame.to_stata(path, version=114),
        "xlsx": lambda: frame.to_excel(path, engine="openpyxl"),
        "csv": lambda: frame.to_csv(path),
    }
    writers.get(kind, list)()
    table = read_table(frame if kind == "frame" else path)
    assert table.texts("method") == ["CC", "MI", "CC"]
    np.testing.assert_equal(table.numbers("b", missing_ok=True), frame["b"].to_numpy())


def test_stored_numbers_ignore_the_style_of_typed_ones(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["Title"], [], ["a"], [1.234], ["2,5"]])
    for source in (path, pd.DataFrame({"a": [1.234, "2,5"]})):
        assert read_table(source).numbers("a").tolist() == [1.234, 2.5]
    assert read_table(path).place(1).endswith("sheet 'data', row 5")


def test_a_cell_format_adds_zeros_but_never_rounds(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["a"], [0.05], [0.12345]])
    book = openpyxl.load_workbook(path)
    book.active["A2"].number_format = book.active["A3"].number_format = "0.000"
    book.save(path)
    assert read_table(path).texts("a") == ["0.050", "0.12345"]


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], old=[["a"], [1]], new=[["b"], [2]])
    assert read_table(path, expect=["b"]).numbers("b") == [2]
    assert read_table(path, sheet="OLD").columns == read_table(path, sheet="2").columns == ["a"]
    with pytest.raises(InputError, match="'old', 'new': choose with --sheet"):
        read_table(path, expect=["a", "b"])
    with pytest.raises(InputError, match="no sheet 'x'"):
        read_table(path, sheet="x")


def test_the_size_limit_applies_after_unpacking(tmp_path, monkeypatch):
    workbook(tmp_path / "a.xlsx", data=[["a"]] + [[1]] * 2000)
    pd.DataFrame({"a": np.ones(100_000)}).to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(limits, "DATA_BYTES", 50_000)
    for name in ("a.xlsx", "a.parquet"):
        assert (tmp_path / name).stat().st_size < limits.DATA_BYTES
        with pytest.raises(InputError, match=r"unpacked.*limit"):
            read_table(tmp_path / name)


def test_a_table_longer_than_one_block(saved):
    table = read_table(saved("a,b,c\n" + "".join(f"{i},x,{i}.5\n" for i in range(70_000))))
    np.testing.assert_equal(table.numbers("c"), np.arange(70_000) + 0.5)
    assert table.place(69_999).endswith("line 70001")
