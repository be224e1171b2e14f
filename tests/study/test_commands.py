"""`mcstudy new`, `list` and `replay`, and the example studies."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from engine_studies import command
from scipy import stats

import mcstudy
from mcstudy.cli.new import TEMPLATES
from mcstudy.families.catalogue import BUILT_IN
from mcstudy.measures.catalogue import MEASURES
from mcstudy.methods.catalogue import METHODS
from mcstudy.sampling.schemes.catalogue import SCHEMES
from mcstudy.study.loading import load_study

EXAMPLES = Path(__file__).parents[2] / "studies" / "examples"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_runs_as_it_is_and_is_never_overwritten(capsys):
    assert command(capsys, "new")[0] == 0
    status, output, _ = command(capsys, "run", "study.toml", "--replicates", 20)
    assert status == 0
    assert "Coverage" in output
    Path("study.toml").write_text("mine")
    status, _, errors = command(capsys, "new", "study")
    assert (status, Path("study.toml").read_text()) == (2, "mine")
    assert errors.startswith("error: study.toml exists already")
    assert command(capsys, "new", "study.toml/below")[0] == 2


def test_what_the_starter_has_commented_out_is_valid(capsys):
    command(capsys, "new", "deep/er/mine.toml")
    path = Path("deep/er/mine.toml")
    head, _, rest = path.read_text().partition("## ")
    path.write_text(head + "## " + re.sub("^# ", "", rest, flags=re.MULTILINE))
    cells = load_study(path).design.cells
    assert (len(cells), len(cells[0].methods)) == (10, 5)


def test_list_names_everything(capsys):
    everything = command(capsys, "list")[1]
    kinds = {"families": BUILT_IN, "Scheme": SCHEMES, "methods": METHODS, "measures": MEASURES}
    for kind, names in kinds.items():
        output = command(capsys, "list", kind)[1]
        assert re.findall(r"^  (\w\S*)", output, re.MULTILINE) == list(names)
        assert output in everything
    assert "did you mean 'methods'?" in command(capsys, "list", "metods")[2]


def test_check_cuts_a_long_grid_short_unless_asked(capsys):
    grid = f"sample = {{ n = {list(range(1001, 1071))} }}\n"
    Path("long.toml").write_text(grid + 'model = { family = "exponential", scale = 1 }', "utf-8")
    short = command(capsys, "check", "long.toml")[1]
    assert "and 10 more" in short and "1070" not in short
    assert "1070" in command(capsys, "check", "long.toml", "--all-cells")[1]


def test_replay_shows_the_sample_behind_the_stored_fit(capsys):
    command(capsys, "new")
    results = mcstudy.run("study.toml", "out", replicates=30, quiet=True)
    place = ("--cell", 3, "--replicate", 17)
    shown = json.loads(command(capsys, "replay", "out", *place, "--format", "json")[1])
    stored = results.replicates(where={"cell": 3}).query("replicate == 17")
    for fit in shown["fits"]:
        assert fit["stored"] == "equal"
        for row in stored[stored["method"] == fit["method"]].itertuples():
            values = fit["values"][row.estimand]
            assert (values["estimate"], values["upper"]) == (row.estimate, row.upper)
    times, withdrawn = shown["sample"]["times"], np.array(shown["sample"]["withdrawn"], dtype=int)
    data = stats.CensoredData(times, right=np.repeat(times, withdrawn))
    shape = stats.weibull_min.fit(data, floc=0)[0]
    assert shown["fits"][0]["values"]["shape"]["estimate"] == pytest.approx(shape, rel=1e-3)

    text = command(capsys, "replay", "out", *place)[1]
    assert "30 failed and 20 withdrawn" in text
    assert text == command(capsys, "replay", "study.toml", *place)[1] + "Equal to what is stored.\n"
    assert "mps" not in command(capsys, "replay", "out", "--method", "MLE")[1]
    assert "Not stored" in command(capsys, "replay", "out", "--replicate", 31)[1]
    for arguments, message in [
        (("out", "--cell", 4), "there is no cell 4: the study has cells 1 to 3"),
        (("out", "--replicate", 0), "they count from 1"),
        (("out", "--method", "ls"), "unknown method 'ls'"),
        (("absent.toml",), "absent.toml"),
        (("absent",), "absent"),
    ]:
        status, _, errors = command(capsys, "replay", *arguments)
        assert status == 2
        assert message in errors


def run_example(capsys, name, replicates):
    arguments = ("--out", "out", "--jobs", 1, "--replicates", replicates)
    assert command(capsys, "run", EXAMPLES / f"{name}.toml", *arguments)[0] == 0
    assert "Equal to what is stored." in command(capsys, "replay", "out", "--replicate", 9)[1]
    summary = mcstudy.load("out").summary()
    assert summary.query("measure == 'failure_rate'")["value"].max() < 0.1
    return summary


def within_error(summary, measure, expected, allowance):
    rows = summary[summary["measure"] == measure]
    return len(rows) and (abs(rows["value"] - expected) < allowance + 4 * rows["mcse"]).all()


def test_the_new_distribution_example(capsys):
    assert len((EXAMPLES / "new-distribution.toml").read_text().splitlines()) <= 50
    summary = run_example(capsys, "new-distribution", 40)
    coverage = summary.query("measure == 'coverage'")
    assert coverage["method"].nunique() == 7
    assert coverage["value"].min() > 0.95 - 4 * (0.95 * 0.05 / 40) ** 0.5
    assert within_error(summary, "rel_bias", 0, 0.1)


def test_the_shoot_out_example(capsys):
    summary = run_example(capsys, "shoot-out", 40).query("n == 100 and shape == 2")
    assert summary["method"].nunique() == 9
    assert within_error(summary, "rel_bias", 0, 0.05)


def test_the_plug_in_example(capsys):
    summary = run_example(capsys, "plug-in", 40).query("n == 50")
    assert within_error(summary.query("method == 'rank_regression'"), "rel_bias", 0, 0.05)
    assert summary.query("measure == 'within_20_percent'")["value"].between(0.5, 1).sum() == 8


def test_the_example_with_no_lifetimes(capsys):
    summary = run_example(capsys, "t-test", 60)
    equal_groups = summary.query("method == 'Student' and effect > 0 and sd2 == 1 and n2 == 30")
    power = stats.nct.sf(stats.t.ppf(0.975, 58), 58, 0.8 * 15**0.5)
    assert within_error(equal_groups, "power", power, 0)


def test_a_long_heading_breaks_between_settings(capsys):
    heading = command(capsys, "replay", EXAMPLES / "new-distribution.toml", "--method", "mps")[1]
    assert heading.splitlines()[2].startswith("removals = (0*10, 1*20)")


@pytest.mark.parametrize("template", TEMPLATES[1:])
def test_each_template_runs_and_replays(template, capsys):
    command(capsys, "new", "--template", template)
    status, output, _ = command(capsys, "run", "study.toml", "--replicates", 8, "--jobs", 1)
    assert status == 0 and "Coverage" in output
    place = "--cell", 1, "--replicate", 2, "--format", "json"
    replayed = json.loads(command(capsys, "replay", "study.mcstudy", *place)[1])
    assert {fit["stored"] for fit in replayed["fits"]} == {"equal"}
    assert len(set(map(len, replayed["sample"].values()))) == 1
