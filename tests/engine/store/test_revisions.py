"""A correction is made up here, for `mle` at n = 20, and meets results stored before it."""

import json
import shutil
from pathlib import Path

import openpyxl
import pytest
from engine_studies import command, contents

import mcstudy
from mcstudy.methods import revisions
from mcstudy.methods.point import PointMethod
from mcstudy.study import revising

RELEASE = Path(__file__).parents[2] / "release"
REASON = "the scale was <wrong> & 5% low"
STUDY = {
    "replicates": 10,
    "model": {"family": "exponential", "scale": 2},
    "sample": {"n": [10, 20]},
    "method": {"name": ["mle", "umvue"]},
}

pytestmark = pytest.mark.filterwarnings("ignore:EARLIER REVISION")


@pytest.fixture
def correct(monkeypatch):
    correction, original = revisions.Correction("made up", REASON), PointMethod.__init__

    def corrected(self, name, estimator, setting, keys):
        original(self, name, estimator, setting, keys)
        self.corrections += (correction,) * (name == "mle" and setting.scheme.units == 20)

    def release_it():
        monkeypatch.setattr(revisions, "MADE_UP", correction, raising=False)
        monkeypatch.setattr(PointMethod, "__init__", corrected)

    return release_it


@pytest.fixture
def old(tmp_path, correct):
    mcstudy.run(STUDY, tmp_path / "old", jobs=1, quiet=True)
    correct()
    return tmp_path / "old"


def marked(folder):
    frame = mcstudy.load(folder).summary("bias").query("method_revision == 'earlier'")
    return set(zip(frame["cell"], frame["method"], strict=True))


def test_only_the_corrected_method_and_cell_are_marked(old):
    results = mcstudy.load(old)
    assert not results.partial
    assert marked(old) == {(2, "mle")}
    with pytest.warns(UserWarning, match=r"EARLIER REVISION: the results of mle \(cell 2\)"):
        assert (results.replicates()["method_revision"] == "earlier").sum() == 10
    assert REASON in results.notes()[0]
    assert not results.table(where={"n": 10}).warning
    assert not results.table(where={"method": "umvue"}).warning
    assert results.table(where={"method": "umvue"}, measures="mse_ratio", reference="mle").warning


def test_every_output_is_marked_and_the_folder_is_unchanged(old, tmp_path, capsys):
    before, results = contents(old), mcstudy.load(old)
    for format in ("text", "markdown", "csv", "latex", "html"):
        assert "EARLIER REVISION" in results.table().render(format)
    results.table().save(tmp_path / "t.xlsx")
    assert "EARLIER REVISION" in str(
        list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    )
    for format in ("text", "csv", "json"):
        assert "earlier" in command(capsys, "summary", old, "--format", format)[1]
    assert REASON in command(capsys, "status", old)[1]
    assert "EARLIER REVISION" in " ".join(text.get_text() for text in results.plot().texts)
    page = results.report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert "EARLIER REVISION" in page and "&lt;wrong&gt;" in page
    assert "Nothing to delete" in command(capsys, "clean", old, "--dry-run")[1]
    assert contents(old) == before


@pytest.mark.parametrize("keep", ["replicates", "summary"])
def test_a_run_recomputes_just_those_says_why_and_deletes_nothing(tmp_path, correct, capsys, keep):
    study, parts = STUDY | {"keep": keep}, "replicates" if keep == "replicates" else "tallies"
    mcstudy.run(study, tmp_path, jobs=1, quiet=True)
    before = contents(tmp_path / parts)
    correct()
    assert marked(tmp_path) == {(2, "mle")}
    mcstudy.run(study, tmp_path, jobs=1)
    said = capsys.readouterr().err
    assert f"recomputing mle (cell 2): in the earlier revision, {REASON}" in said
    assert "computing 10 replicates in 1 cell, for mle only" in said
    assert before.items() < contents(tmp_path / parts).items()
    assert "method_revision" not in mcstudy.load(tmp_path).summary()
    mcstudy.run(study, tmp_path, jobs=1)
    assert "recomputing" not in capsys.readouterr().err
    assert "Deleted 10 unused fits" in command(capsys, "clean", tmp_path)[1]


def test_merge_never_mixes_revisions(tmp_path, correct, capsys):
    def shard(number, name):
        return mcstudy.run(STUDY, tmp_path / name, jobs=1, quiet=True, shard=f"{number}/2").folder

    first, second = shard(1, "first"), shard(2, "second")
    correct()
    later = shard(2, "later")
    for pair in ((first, later), (later, first)):
        status, _, said = command(capsys, "merge", *pair, "--out", tmp_path / "mixed")
        assert status == 2 and f"{first} was made by an earlier revision" in said
    assert not (tmp_path / "mixed").exists()
    assert command(capsys, "merge", first, second, "--out", tmp_path / "both")[0] == 0
    assert marked(tmp_path / "both") == {(2, "mle")}
    assert command(capsys, "merge", later, "--out", tmp_path / "both")[0] == 2
    assert command(capsys, "merge", shard(1, "first"), later, "--out", tmp_path / "new")[0] == 0
    assert "method_revision" not in mcstudy.load(tmp_path / "new").summary()


def test_replay_says_so(old, capsys):
    fits = json.loads(command(capsys, "replay", old, "--cell", 2, "--format", "json")[1])["fits"]
    assert [fit["stored"] for fit in fits] == ["earlier_revision", "equal"]
    assert "earlier revision" in command(capsys, "replay", old, "--cell", 2)[1]


def test_the_release_s_folder_is_marked_without_its_plug_ins(tmp_path, correct):
    correct()
    assert marked(shutil.copytree(RELEASE / "results/plugged", tmp_path / "out")) == {(1, "mle")}


def test_plug_ins_of_every_kind_are_stood_in_for(tmp_path, correct):
    (tmp_path / "mine.py").write_text(
        "import mcstudy\n"
        "@mcstudy.scheme\n"
        "def cut(lifetimes, at): return lifetimes.clip(0, at), lifetimes < at\n"
        "@mcstudy.generator\n"
        "def normal(rng, mu, n): return rng.normal(mu, 1, n)\n"
        "@mcstudy.method\n"
        "def mps(data, guess): return {'scale': guess}\n"
        "@mcstudy.method\n"
        "def average(data): return {'estimate': data.mean()}\n"
        "@mcstudy.measure\n"
        "def near(estimate, truth): return abs(estimate - truth) < 1\n"
    )
    common = {"plugins": [str(tmp_path / "mine.py")], "replicates": 3, "measures": ["near"]}
    own = {
        "model": STUDY["model"],
        "sample": {"n": 20, "censoring": "cut", "at": 5},
        "method": [{"name": "mle"}, {"name": "mps", "label": "mine", "guess": [1, 2]}],
        "reference": "mle",
    }
    generated = {
        "estimands": {"centre": "mu"},
        "model": {"generator": "normal", "mu": 1},
        "sample": {"n": 20},
        "method": {"name": "average"},
    }
    for name, study in (("own", own), ("generated", generated)):
        mcstudy.run(common | study, tmp_path / name, jobs=1, quiet=True)
    (tmp_path / "mine.py").unlink()
    correct()
    assert marked(tmp_path / "own") == {(1, "mle")}
    assert "method_revision" not in mcstudy.load(tmp_path / "generated").summary()


def test_a_study_that_no_longer_loads_still_opens_with_a_doubt(old, monkeypatch):
    def refuse(*arguments):
        raise mcstudy.InputError("no longer valid")

    monkeypatch.setattr(revising, "Study", refuse)
    assert set(mcstudy.load(old).summary()["method_revision"]) == {"unknown"}
    assert "may have been corrected" in mcstudy.load(old).table().warning


def test_current_results_open_without_building_their_study(tmp_path, monkeypatch):
    mcstudy.run(STUDY, tmp_path, jobs=1, quiet=True)
    monkeypatch.delattr(revising, "Study")
    assert not mcstudy.load(tmp_path).table().warning
