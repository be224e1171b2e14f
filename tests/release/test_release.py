"""Release 0.1.0 wrote `results/` and `samples.json` (see pin.py). Every later one is held to them.

Only public names and commands are used here, so that the inside is free to change.
"""

import json
import os
import platform
import shutil
import subprocess
import sys
from fnmatch import fnmatchcase
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcstudy

# The methods whose revision has been raised since, as patterns for "study/family/label",
# or for "study/family/label/censoring".
# These must get new keys and be recomputed; all others must keep their keys and numbers.
REVISED = [
    # Posteriors
    "general/*/bayes *",
    "joint/*/joint-bayes*",
    "tallied/*/bayes*",
    # Lindley's approximation
    "general/*/lindley*",
    # Searches and supports
    "compound/*",
    "families/burr12/*",
    "families/exponentiated_weibull/*",
    "families/iw_*",
    "families/lomax/*",
    "families/weibull_*",
    "general/chen/*",
    "joint/*/joint-ls*",
    "joint/*/joint-wls*",
    "general/weibull/ls*",
    "general/weibull/wls*",
    "general/weibull/cvm*",
    # Profile and bootstrap intervals
    "general/chen/resampled *",
    "general/chen/corrected",
    "general/chen/mle profile",
    "general/weibull/resampled */random",
    "general/weibull/corrected/random",
]

HERE = Path(__file__).parent
STUDIES = sorted(path.stem for path in (HERE / "studies").glob("*.toml"))
KEYS = ["cell_key", "method_key"]
FIT = ["cell", "method", "estimand"]
AGREEMENT = {"rtol": 1e-9, "atol": 1e-12}  # processors differ in the last digits
# Finite differences magnify those digits, in the release's own numbers too. They are behind
# standard errors, and behind the estimates of these two methods.
DIFFERENCED, DIFFERENCED_AGREEMENT = ["percentile", "lindley"], {"rtol": 1e-6, "atol": 1e-7}

each_study = pytest.mark.parametrize("name", STUDIES)


def cells(folder):
    return pd.read_parquet(folder / "cells.parquet")


def stored(folder):
    """The rows of the study as last run, as pandas alone reads them."""
    return pd.read_parquet(folder / "replicates").merge(cells(folder), on=[*KEYS, "target"])


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("*/*.parquet")}


def pinned(name):
    return HERE / "results" / name


def names(name):
    table = cells(pinned(name))
    return name + "/" + table["family"] + "/" + table["method"]


def matching(name, patterns):
    fits, schemes = names(name), cells(pinned(name)).get("censoring", "none")
    plain, with_scheme = (
        own.map(lambda fit: any(fnmatchcase(str(fit), p) for p in patterns))
        for own in (fits, fits + "/" + schemes)
    )
    return plain | with_scheme


def revised(name):
    """For each row of the pinned cells.parquet, whether its method must be computed again."""
    patterns = list(REVISED)
    written_by = json.loads((pinned(name) / "mcstudy.json").read_text())["versions"]["python"]
    if tuple(written_by.split(".")[:2]) != platform.python_version_tuple()[:2]:
        patterns += ["plugged/*/jittered", "plugged/*/exposure"]  # their keys hash bytecode
    return matching(name, patterns)


def unrevised(name, frame):
    kept = cells(pinned(name)).loc[~revised(name), FIT]
    frame = frame.astype({"method": str, "estimand": str}).merge(kept)
    order = [column for column in (*FIT, "replicate", "measure") if column in frame]
    return frame.sort_values(order, ignore_index=True)


def run(name, out, **options):
    return mcstudy.run(HERE / "studies" / f"{name}.toml", out, jobs=1, quiet=True, **options)


def assert_same(found, expected, columns):
    assert len(found) == len(expected)
    for column in columns:
        if pd.api.types.is_float_dtype(expected[column]):
            sharp = ~expected["method"].isin(DIFFERENCED) & (column in ("estimate", "truth"))
            for rows, agreement in ((sharp, AGREEMENT), (~sharp, DIFFERENCED_AGREEMENT)):
                pair = found[column][rows], expected[column][rows]
                np.testing.assert_allclose(*pair, err_msg=column, **agreement)
        else:
            assert list(found[column].astype(str)) == list(expected[column].astype(str)), column


@pytest.fixture
def command(monkeypatch, capsys):
    def printed(*arguments):
        (installed,) = entry_points(group="console_scripts", name="mcstudy")
        monkeypatch.setattr(sys, "argv", ["mcstudy", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            installed.load()()
        assert not stop.value.code
        return capsys.readouterr().out

    return printed


def test_each_revised_pattern_names_a_pinned_method():
    assert [p for p in REVISED if not any(matching(name, [p]).any() for name in STUDIES)] == []


@each_study
def test_the_folder_opens_whole_and_is_left_unchanged(name, command):
    folder = pinned(name)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    results = mcstudy.load(folder)
    assert not results.partial
    assert set(results.summary()["method"]) == set(cells(folder)["method"])
    assert "(100%)" in command("status", folder)
    assert command("table", folder)
    if name != "tallied":
        order = [*FIT, "replicate"]
        found, expected = (
            frame.astype({"method": str, "estimand": str}).sort_values(order, ignore_index=True)
            for frame in (results.replicates(), stored(folder))
        )
        values = [c for c in ("estimate", "se", "lower", "upper", "p_value") if c in found]
        assert_same(found, expected, [*order, "status", *values])
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


@each_study
@pytest.mark.filterwarnings("ignore:EARLIER REVISION")
def test_just_what_is_revised_is_marked_as_an_earlier_revision(name, capsys):
    summary, table = mcstudy.load(pinned(name)).summary(), cells(pinned(name))
    marks = summary.get("method_revision", pd.Series("current", summary.index))
    assert set(marks) <= {"current", "earlier"}
    expected = table[matching(name, REVISED)]
    found = summary[marks == "earlier"]
    assert set(map(tuple, found[FIT[:2]].values)) == set(map(tuple, expected[FIT[:2]].values))
    assert "damaged" not in capsys.readouterr().err


def test_the_tallies_count_each_status_as_they_did():
    found = mcstudy.load(pinned("tallied")).summary("all")
    expected = pd.read_csv(HERE / "tallied-summary.csv")
    found = expected[[*FIT, "measure"]].merge(found.astype({"measure": str}))
    assert_same(found, expected, ["value", "mcse", "used"])
    assert any("undefined" in note for note in mcstudy.load(pinned("tallied")).notes())


@each_study
def test_running_it_again_computes_only_what_is_revised(name, tmp_path):
    out = shutil.copytree(pinned(name), tmp_path / "out")
    assert not run(name, out).partial
    old, new = cells(pinned(name)), cells(out)
    assert_same(new, old, [*FIT, "cell_key", "true_value"])
    rekeyed = new["method_key"] != old["method_key"]
    assert set(names(name)[rekeyed]) == set(names(name)[revised(name)])
    before, after = files(pinned(name)), files(out)
    assert before.items() <= after.items()
    computed = {
        pair
        for path in after.keys() - before.keys()
        for pair in pd.read_parquet(out / path, columns=KEYS).itertuples(index=False)
    }
    assert computed == set(new.loc[rekeyed, KEYS].itertuples(index=False))


@each_study
def test_a_fresh_run_gives_the_pinned_numbers(name, tmp_path):
    results = run(name, tmp_path / "out")
    if name == "tallied":
        found, expected = (r.summary() for r in (results, mcstudy.load(pinned(name))))
        # Every method lists this rate if any has a poor chain, as the revised Bayes had.
        expected = expected[expected["measure"] != "poor_chain_rate"]
        columns = ["measure", "value", "mcse", "used"]
    else:
        found, expected = stored(tmp_path / "out"), stored(pinned(name))
        columns = list(pd.read_parquet(pinned(name) / "replicates").columns)
    assert_same(unrevised(name, found), unrevised(name, expected), [*FIT, *columns])


@pytest.mark.parametrize("name", ["general", "exponential", "tallied"])
def test_more_replicates_extend_it(name, tmp_path):
    out = shutil.copytree(pinned(name), tmp_path / "out")
    more = int(cells(out)["replicates"].max()) + 2
    extended, fresh = (run(name, to, replicates=more) for to in (out, tmp_path / "fresh"))
    summaries = extended.summary(), fresh.summary()
    for rows in summaries:  # as a ratio, which has the relative error of the standard errors
        rows.loc[rows["measure"] == "model_se_error", "value"] += 100
    assert_same(*summaries, [*FIT, "measure", "value", "used"])
    if name != "tallied":
        rows = stored(out)
        assert set(rows.groupby(FIT).size()) == {more}
        first = unrevised(name, rows[rows["replicate"] <= more - 2])
        pd.testing.assert_series_equal(
            first["estimate"], unrevised(name, stored(pinned(name)))["estimate"], check_exact=True
        )


@pytest.mark.parametrize("name", ["schemes", "families"])
def test_the_samples_are_the_pinned_ones(name, command):
    samples = [s[1:] for s in json.loads((HERE / "samples.json").read_text()) if s[0] == name]
    assert len(samples) == cells(pinned(name))["cell"].max()
    for cell, expected in samples:
        place = ["--cell", cell, "--replicate", 2, "--format", "json"]
        found = json.loads(command("replay", HERE / "studies" / f"{name}.toml", *place))["sample"]
        for column, values in expected.items():
            np.testing.assert_allclose(found[column], values, err_msg=f"cell {cell}", **AGREEMENT)


def test_a_script_for_the_release_still_works(tmp_path):
    path = os.pathsep.join([str(Path(mcstudy.__file__).parents[1]), *sys.path[1:]])
    ran = subprocess.run(
        [sys.executable, HERE / "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert ran.stdout == "the script ran to its end\n", ran.stderr
