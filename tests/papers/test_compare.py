"""`mcstudy compare`, and the rule behind its verdicts."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import mcstudy
from mcstudy.analysis.comparison import Ours, judge
from mcstudy.analysis.published import Printed, read_printed
from mcstudy.cli.app import app
from mcstudy.measures.catalogue import MEASURES

STUDY = """
replicates = 4000
published = { file = "printed.csv", replicates = 1000 }
[model]
family = "exponential"
scale = 2
[sample]
n = [10, 40]
[method]
name = "mle"
interval = "exact"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    (folder / "study.toml").write_text(STUDY)
    mcstudy.run(folder / "study.toml", folder / "out", quiet=True)
    return folder


def compare(folder, text, *options):
    (folder / "printed.csv").write_text(text, encoding="utf-8")
    return CliRunner().invoke(app, ["compare", str(folder / "out"), *options])


def verdicts(folder, text, *options):
    result = compare(folder, text, "--format", "csv", *options)
    return list(pd.read_csv(io.StringIO(result.stdout)).verdict), result.exit_code


# By theory the mean is 2 and the MSE is 4/n. At 1,000 replicates and n = 10, their errors are 0.02.
@pytest.mark.parametrize(
    ("row", "verdict", "code"),
    [
        ("10,mean,2.04,,", "agrees", 0),
        ("10,mse,0.400,,", "agrees", 0),
        ("10,coverage,94.1%,,", "agrees", 0),
        ("10,coverage,0.880,,", "differs", 1),
        ("10,mean,2.20,,", "differs", 1),
        ("10,mean,2.20,,misprint", "differs", 0),
        ("10,mean,2.20,2,misprint", "differs", 0),
        ("10,mean,2.20,2.1,misprint", "differs", 1),
        ("10,mean,2.00,2.1,", "agrees", 1),
        ("10,mean,2.00,2,a note changes no verdict", "agrees", 0),
        ("10,exact mse,0.400,,", "agrees", 0),
        ("10,exact mse,0.402,,", "differs", 1),
        ("99,mean,2.00,,not in our design", "undetermined", 0),
        ("99,mean,2.00,2,not in our design", "undetermined", 1),
    ],
)
def test_verdict_and_exit_code(folder, row, verdict, code):
    assert verdicts(folder, f"n,measure,printed,reference,note\n{row}\n") == ([verdict], code)


def test_the_allowance_follows_the_publication_s_error_and_digits(folder):
    assert verdicts(folder, "n,mean\n10,2.20\n", "--replicates", "50")[0] == ["agrees"]
    assert verdicts(folder, "n,mean\n10,2.07\n")[0] == ["agrees"]
    assert verdicts(folder, "n,mean\n10,2.07\n", "--replicates", "1000000")[0] == ["differs"]
    assert verdicts(folder, "n,mse\n40,0.2\n40,0.200\n")[0] == ["agrees", "differs"]
    text = "n,measure,printed,se,tolerance\n10,mean,2.30,0.1,\n10,mean,2.30,,15%\n10,mean,2.30,,\n"
    assert verdicts(folder, text)[0] == ["agrees", "agrees", "differs"]


def test_a_column_for_each_measure(folder):
    text = "N;Bias;MSE\n10;0,012;0,41\n40;;0,102\n"
    assert verdicts(folder, text) == (["agrees"] * 3, 0)


def test_notes_stay_text(folder):
    text = "n,mean,note\n10,3.00,=1+1 <script>\n"
    assert "'=1+1" in compare(folder, text, "--format", "csv").stdout
    assert "<script>" not in compare(folder, text, "--format", "html").stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n,mesure,printed\n10,mse,1\n", "did you mean 'measure'"),
        ("n,measure,printed\n10,msee,1\n", "line 2.*did you mean 'mse'"),
        ("n,measure,printed\n10,mse,1\n15,mse,1\n", "line 3.*n is never 15"),
        ("measure,printed\nmse,1\n", "fits 2 of our figures: give its n"),
        ("n,measure,printed\n10,area,1\n", "no results have this area"),
        ("n,measure,printed\n10,mse,about 1\n", "line 2"),
        ("n,measure,printed\n10,mse,\n", "missing"),
        ("n,measure,printed\n10,mse,inf\n", "line 2"),
        ("n,measure,printed\n10,,1\n", "the measure is missing"),
        ("n,measure,printed,se\n10,mse,1,-1\n", "cannot be negative"),
        ("n,coverage\n10,95.2\n", "95.2%"),
        ("n,method\n10,mle\n", "give the columns measure and printed"),
        ("n,measure,printed\n", "no figures|no rows"),
    ],
)
def test_bad_files_are_refused(folder, text, message):
    with pytest.raises(mcstudy.InputError, match=message):
        raise compare(folder, text).exception


def test_another_file_needs_its_own_replicates(folder):
    (other := folder / "other.csv").write_text("n,mean\n10,2.0\n")
    assert "--replicates" in str(compare(folder, "", str(other)).exception)
    assert compare(folder, "", str(other), "--replicates", "500").exit_code == 0


@pytest.mark.parametrize(
    ("text", "digit"),
    [("12.30", 0.01), ("-0.0040", 1e-4), ("1.77e-3", 1e-5), ("109", 1), ("0.000", 1e-3),
     ("-0.00", 0.01), ("0", 1), ("95.2%", 1e-3), ("۰٫۲۵", 0.01)],
)  # fmt: skip
def test_the_last_digit(tmp_path, text, digit):
    (tmp_path / "p.csv").write_text(f"measure,printed\nmse,{text}\n", encoding="utf-8")
    assert read_printed(tmp_path / "p.csv", ["measure"])[0].rounding == pytest.approx(digit)


@pytest.mark.parametrize("replicates", [30, 1000])
def test_honest_reruns_agree_and_wrong_ones_do_not(replicates):
    """Two runs of an MSE, which is skewed: false alarms are as rare as four errors promise."""
    squares = np.random.default_rng(1).chisquare(1, (2, 2000, replicates))
    theirs, ours = squares.mean(axis=2)
    errors = squares[1].std(axis=1, ddof=1) / math.sqrt(replicates)

    def differing(factor):
        return sum(
            judge(
                Printed("", "", {}, "", factor * printed, 0, math.nan, math.nan, ""),
                Ours(value, mcse, replicates, measure=MEASURES["mse"]),
                replicates,
            ).verdict
            == "differs"
            for printed, value, mcse in zip(theirs, ours, errors, strict=True)
        )

    assert differing(1) <= 2
    assert differing(1.6 if replicates == 1000 else 1e5) > 1900
