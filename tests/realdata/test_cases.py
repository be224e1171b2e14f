"""Invented files in the layouts of public ones. The right estimates were computed with SciPy."""

import json
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

from mcstudy import InputError
from mcstudy.cli.app import app

FOLDER = Path(__file__).parent / "cases"
CASES = {case["file"]: case for case in json.loads((FOLDER / "expected.json").read_text())}
POPULATIONS = json.loads((FOLDER / "populations.json").read_text())
# With no flags: what the refusal names, and the flags that then settle it.
DOUBTS = {
    "late-entry.csv": ("'entry'.*--entry", None),
    "counts.csv": ("'units'.*--count", None),
    "inspections.csv": ("'last_seen_ok'.*--lower", None),
    "inverted.csv": ("'runout'.*--failure", None),
    "modes.csv": ("'mode'.*--event", "--event mode --failure bearing --failure seal"),
    "two-codes.csv": ("'status'.*--failure", None),
    "left-code.csv": ("'status'.*--left", None),
    "side-by-side.csv": ("'suspensions'.*--censored-times", "--censored-times suspensions"),
    "pandas-header.csv": ("line 1.*--time 0", "--time 0"),
    "dates.csv": ("'installed'.*--start", None),
}


def estimates(case, flags):
    command = ["fit", str(FOLDER / case["file"]), "--family", case["family"], "--format", "json"]
    result = CliRunner().invoke(app, [*command, *flags], catch_exceptions=False)
    return json.loads(result.stdout)[0]["estimates"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_the_right_fit_or_a_refusal_that_leads_to_it(name):
    case, right = CASES[name], approx(CASES[name]["right"], rel=1e-5)
    if name in DOUBTS:
        message, flags = DOUBTS[name]
        with pytest.raises(InputError, match=message):
            estimates(case, [])
        assert estimates(case, case["flags"] or flags.split()) == right
    else:
        assert estimates(case, []) == right
        assert estimates(case, case["flags"] or []) == right


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", POPULATIONS, ids=lambda case: case["file"])
def test_groups_causes_covariates_and_steps(case, monkeypatch):
    monkeypatch.chdir(FOLDER)
    assert estimates(case, case["flags"]) == approx(case["right"], rel=1e-5)
