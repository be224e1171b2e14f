"""The commands that show a results folder."""

import io
import json
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from simulated import exponential_study
from typer.testing import CliRunner

from mcstudy import InputError, Results
from mcstudy.cli import showing
from mcstudy.cli.app import app

TABLES = ({"title": "First", "measures": ["bias"]}, {"title": "Second", "rows": ["n"]})


@pytest.fixture
def results(monkeypatch, tmp_path):
    results = Results(exponential_study(failing=0.02, tables=TABLES))
    monkeypatch.setattr(showing, "open_folder", lambda folder: results)
    monkeypatch.chdir(tmp_path)
    return results


def run(line):
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == 0
    return done


def test_the_summary_keeps_every_digit_and_warns_apart(results):
    expected = results.summary(where={"n": [5, 20]}).value.tolist()
    done = run("summary dir --format csv --where n=5,20")
    listed = pd.read_csv(io.StringIO(done.stdout), converters={"value": float})
    assert listed.value.tolist() == expected
    assert "not_converged" in done.stderr
    records = json.loads(run("summary dir --format json --where n=5 --where n=20").stdout)
    assert [record["value"] for record in records] == expected
    run("summary dir --where n=5,20 --out s.parquet")
    assert pd.read_parquet("s.parquet").value.tolist() == expected


def test_the_studys_tables_are_shown_unless_another_is_asked_for(results):
    assert {"First", "Second"} <= set(run("table dir").stdout.splitlines())
    asked = run("table dir --rows n --measure rmse --show-mcse --format markdown").stdout
    assert asked == results.table(rows="n", measures="rmse", show_mcse=True).render("markdown")
    run("table dir --out t.xlsx")
    assert [sheet["A1"].value for sheet in openpyxl.load_workbook("t.xlsx")] == ["First", "Second"]


def test_a_plot_is_named_after_its_kind(results):
    run("plot dir lollipop --where n=5 --where estimand=mean")
    assert Path("lollipop.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("table dir --format xlsx", "name a file"),
        ("table dir --format latx", "did you mean 'latex'"),
        ("summary dir --where n", "NAME=VALUES"),
        ("summary dir --out s.doc", "cannot tell the format"),
    ],
)
def test_bad_options_name_the_remedy(results, line, message):
    with pytest.raises(InputError, match=message):
        run(line)


def test_the_table_after_a_run_loads_no_heavy_library():
    """numba itself loads scipy.linalg, to look for BLAS."""
    program = """
import sys
from simulated import exponential_study
from mcstudy import Results
from mcstudy.cli.table import print_main_table
print_main_table(Results(exponential_study()))
assert not {"pandas", "matplotlib", "jinja2", "scipy.stats", "scipy.special"} & set(sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[1], capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert b"Coverage" in done.stdout
