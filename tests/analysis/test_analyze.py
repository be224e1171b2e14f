import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from scipy import stats
from typer.testing import CliRunner

import mcstudy
from mcstudy.cli.analyze import command

OUTSIDE = Path(__file__).resolve().parents[3] / "shared" / "outside"
THEIR_NAMES = {
    "thetamean": "mean",
    "thetamedian": "median",
    "bias": "bias",
    "rbias": "rel_bias",
    "empse": "emp_se",
    "mse": "mse",
    "relprec": "precision_gain",
    "modelse": "model_se",
    "relerror": "model_se_error",
    "cover": "coverage",
    "becover": "be_coverage",
    "power": "power",
}
MISIM = {"estimate": "b", "truth": 0.5, "method": "method", "reference": "CC"}
RELHAZ = {"estimate": "theta", "truth": -0.5, "method": "model", "reference": "Cox"}


@pytest.mark.skipif(not OUTSIDE.is_dir(), reason="rsimsum's data sets are not distributed")
@pytest.mark.parametrize(
    ("name", "program", "options", "by", "tolerance"),
    [
        ("MIsim", "readme", MISIM, [], 5e-5),
        ("MIsim", "stata", MISIM, [], 1e-5),
        ("relhaz", "stata", RELHAZ, ["n", "baseline"], 1e-5),
    ],
)
def test_normal_theory_matches_rsimsum_and_stata(name, program, options, by, tolerance):
    results = mcstudy.analyze(
        OUTSIDE / f"{name}.csv", se="se", replicate="dataset", by=by, **options
    )
    theirs = pd.read_csv(OUTSIDE / f"{name}_expected_{program}.csv")
    theirs = theirs.rename(columns={"model": "method", "mcse": "error"})
    theirs = theirs.assign(measure=theirs.stat.map(THEIR_NAMES)).dropna(subset="measure")
    both = theirs.merge(results.summary(mcse="normal"), on=["measure", "method", *by])
    assert len(both) == len(theirs) >= 24
    if program == "stata":  # its stored error divides by K - 2
        factor = np.sqrt((both.used - 2) / (both.used - 1))
        both["error"] *= np.where(both.measure == "precision_gain", factor, 1)
    np.testing.assert_allclose(both.value, both.est, atol=tolerance, rtol=0)
    both = both.dropna(subset="error")
    np.testing.assert_allclose(both.mcse, both.error, atol=tolerance, rtol=0)


@pytest.fixture
def frame():
    rng = np.random.default_rng(4)
    index = pd.MultiIndex.from_product(
        [[50, 10], ["a", "=b"], range(1, 61)], names=["n", "method", "rep"]
    )
    frame = index.to_frame(index=False)
    frame["true"] = frame.n / 10
    return frame.assign(b=rng.normal(frame.true, 1), se=rng.uniform(0.5, 1, len(frame)))


def values(data, **options):
    options = {"estimate": "b", "se": "se", "truth": "true", "by": ["n", "method"], **options}
    return mcstudy.analyze(data, **options).summary().set_index(["measure", "n", "method"])


def run(*arguments):
    app = typer.Typer()
    app.command()(command)
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0
    return done


def test_every_kind_of_file_gives_the_same_measures(frame, tmp_path):
    expected = ((frame.b - frame.true) ** 2).groupby([frame.n, frame.method]).mean()
    frame.to_csv(tmp_path / "e.csv", index=False)
    frame.to_parquet(tmp_path / "e.parquet")
    frame.to_stata(tmp_path / "e.dta", write_index=False)
    for data in (frame, *tmp_path.iterdir()):
        assert dict(values(data).value["mse"]) == pytest.approx(dict(expected))


def test_intervals_come_from_z_from_t_or_from_their_own_limits(frame):
    def width(**options):
        return values(limited, level=0.9, **options).value["width", 10, "a"]

    limited = frame.assign(lo=frame.b - 1, hi=frame.b + 2, dof=4)
    se = frame.query("n == 10 and method == 'a'").se.mean()
    assert width() == pytest.approx(2 * stats.norm.ppf(0.95) * se)
    assert width(df="dof") == width(df=4) == pytest.approx(2 * stats.t.ppf(0.95, 4) * se)
    assert width(lower="lo", upper="hi") == pytest.approx(3)


def test_pairs_follow_the_replicate_whatever_the_order_and_gaps(frame):
    gapped = frame.drop(index=[3, 64, 65, 200]).sample(frac=1, random_state=1)
    found = values(gapped, replicate="rep", reference="a")
    wide = gapped.query("n == 50").pivot(index="rep", columns="method", values="b").dropna()
    difference = (wide["=b"] - 5) ** 2 - (wide["a"] - 5) ** 2
    row = found.loc["mse_difference", 50, "=b"]
    assert (row.value, row.mcse, row.used) == pytest.approx(
        (difference.mean(), difference.sem(), 57)
    )
    assert (found.used["mse", 50, "=b"], found.value["failure_rate", 50, "=b"]) == (58, 0)


def test_a_missing_se_spares_the_bias_and_a_missing_estimate_is_a_failure(frame):
    frame.loc[:4, "se"] = np.nan
    frame.loc[10, "b"] = np.nan
    found = values(frame).xs((50, "a"), level=["n", "method"])
    assert dict(found.used[["bias", "model_se", "coverage"]]) == {
        "bias": 59,
        "model_se": 54,
        "coverage": 54,
    }
    assert found.value["failure_rate"] == 1 / 60


def test_slips_in_labels_are_pointed_out_and_accents_are_one_letter(frame):
    frame["method"] = frame.method.replace("a", "é")
    whole = values(frame)
    frame.loc[3, "method"] = "e\u0301"
    pd.testing.assert_frame_equal(values(frame), whole)
    frame.loc[3:4, "method"] = "É."
    with pytest.warns(UserWarning, match="row 4: 'É.' and 'é' count as two values of 'method'"):
        values(frame)
    frame.loc[3:4, "method"] = "é"
    frame.loc[8, "n"] = 500
    with pytest.warns(UserWarning, match="row 9: no other row has its factors"):
        values(frame)


def test_a_factor_never_takes_the_name_of_a_fixed_column(frame):
    results = mcstudy.analyze(frame.rename(columns={"n": "value"}), estimate="b", by="value")
    assert list(results.summary())[:3] == ["cell", "by_value", "method"]
    assert len(results.replicates()) == len(frame)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"se": -1.0}, {}, "row 8: the standard error is negative"),
        ({"true": np.nan}, {}, "row 8: the truth is missing"),
        ({"method": ""}, {}, "row 8: 'method' is empty"),
        ({"rep": 2}, {"replicate": "rep"}, "row 8 repeats the replicate of row 2"),
        ({}, {"reference": "a"}, "--replicate"),
        ({}, {"reference": "z", "replicate": "rep"}, "unknown reference method"),
        ({}, {"lower": "b"}, "both --lower and --upper"),
        ({}, {"level": 95}, "between 0 and 1"),
        ({}, {"truth": "ture"}, "did you mean 'true'"),
    ],
)
def test_bad_estimates_name_the_place_and_the_remedy(frame, changes, options, message):
    for column, value in changes.items():
        frame.loc[7, column] = value
    with pytest.raises(mcstudy.InputError, match=message):
        values(frame, **options)


def test_the_command_writes_summaries_tables_and_plots(frame, tmp_path):
    path = tmp_path / "e.csv"
    frame.to_csv(path, index=False)
    start = [path, "--estimate", "b", "--se", "se", "--truth", "-1", "--by", "method", "--by", "n"]
    listed = pd.read_csv(io.StringIO(run(*start, "--format", "csv").stdout))
    assert ",".join(listed) == "cell,n,method,estimand,truth,measure,value,mcse,used"
    assert set(listed.method) == {"a", "'=b"}
    records = json.loads(run(*start, "--format", "json", "--where", "n=10,50").stdout)
    assert [record["value"] for record in records] == pytest.approx(listed.value.tolist())
    assert "Coverage" in run(*start).stdout
    assert r"\toprule" in run(*start, "--format", "tex").stdout
    run(*start, "--plot", "lollipop", "--out", tmp_path / "p.svg")
    assert "MSE" in (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert "made elsewhere" in run(*start, "--format", "html", "--truth", "true").stdout
