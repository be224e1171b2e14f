"""Finished work is kept, and never mixed."""

import shutil

import pytest
from engine_studies import (
    KNOWN,
    PLUG_IN,
    WALD,
    command,
    contents,
    count_fits,
    fingerprint,
    plain_rows,
    weibull,
    write_plug_in_study,
)

import mcstudy
from mcstudy.engine.store.manifest import read_manifest, write_manifest
from mcstudy.engine.store.stored import StoredResults


@pytest.fixture
def fits(monkeypatch):
    return count_fits(monkeypatch)


def test_only_what_is_new_is_computed(tmp_path, fits, capsys):
    out = tmp_path / "grown"
    mcstudy.run(weibull(), out)
    assert fits() == {"wald": 600}
    before = contents(out)
    mcstudy.run(weibull(), out)
    assert fits() == {}
    assert contents(out) == before
    assert "nothing to compute" in capsys.readouterr().err

    mcstudy.run(weibull(replicates=350), out)
    assert fits() == {"wald": 100}
    assert "computing 100 replicates in 2 cells; reusing 600" in capsys.readouterr().err

    study = weibull(replicates=350, sample=[{"n": 12}, *weibull()["sample"]])
    mcstudy.run(study, out)
    assert fits() == {"wald": 350}

    study["method"] = [KNOWN, WALD]
    mcstudy.run(study, out)
    assert fits() == {"known": 1050}
    assert "for known only" in capsys.readouterr().err

    mcstudy.run(study, tmp_path / "fresh")
    assert fingerprint(out) == fingerprint(tmp_path / "fresh")
    assert len(plain_rows(out)) == len(plain_rows(tmp_path / "fresh"))


def test_labels_and_order_change_without_computing(tmp_path, fits):
    mcstudy.run(weibull(), tmp_path)
    before = fingerprint(tmp_path)
    fits()
    methods = [{**WALD, "label": "one"}, {**WALD, "label": "twin"}]
    mcstudy.run(weibull(method=methods, sample=weibull()["sample"][::-1], title="New"), tmp_path)
    assert fits() == {}
    assert StoredResults(tmp_path).design.cells[0].factors["n"] == 4
    assert fingerprint(tmp_path) == {
        (key, label): digest for (key, _), digest in before.items() for label in ("one", "twin")
    }


def formula(power):
    parameters = {"scale": "positive"}
    return {
        "family": {"mine": {"parameters": parameters, "cdf": f"1 - exp(-(x / scale)^{power})"}},
        "model": {"family": "mine", "scale": 2},
    }


def bayes(**options):
    return {"replicates": 20, "method": {"name": "bayes", "draws": 200, **options}}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"seed": 8}),
        ({}, {"level": 0.9}),
        ({}, {"method": [{**KNOWN, "label": "wald"}]}),
        ({"estimands": ["shape", "scale"]}, {"estimands": ["scale", "shape"]}),
        ({"estimands": {"rate": "1/scale"}}, {"estimands": {"rate": "2/scale"}}),
        (formula(2), formula(3)),
        (bayes(loss="linex(1)"), bayes(loss="linex(2)")),
        (bayes(), bayes(prior="gamma(2, 1)")),
        (bayes(sampler="metropolis"), bayes(sampler="metropolis", draws=300)),
    ],
)
def test_a_change_never_reuses_stale_replicates(tmp_path, fits, first, second):
    mcstudy.run(weibull(**first), tmp_path / "reused")
    before = fingerprint(tmp_path / "reused")
    mcstudy.run(weibull(**second), tmp_path / "reused")
    mcstudy.run(weibull(**second), tmp_path / "fresh")
    assert fingerprint(tmp_path / "reused") == fingerprint(tmp_path / "fresh") != before
    fits()
    mcstudy.run(weibull(**first), tmp_path / "reused")
    assert fits() == {}
    assert fingerprint(tmp_path / "reused") == before


def test_an_edited_plug_in_is_recomputed(tmp_path):
    before = mcstudy.run(write_plug_in_study(tmp_path), tmp_path / "out", jobs=1).replicates()
    edited = write_plug_in_study(tmp_path, PLUG_IN.replace("+ noise}", "+ noise + 100}"))
    after = mcstudy.run(edited, tmp_path / "out", jobs=1).replicates()
    assert before["estimate"].max() < 50 < after["estimate"].min()


def test_only_clean_deletes(tmp_path, capsys):
    mcstudy.run(weibull(method=[WALD, KNOWN]), tmp_path)
    (tmp_path / "replicates" / "_notes.txt").write_text("mine", encoding="utf-8")
    stored = len(plain_rows(tmp_path))
    smaller = mcstudy.run(weibull(replicates=100, sample={"n": 10}), tmp_path)
    assert smaller.replicates()["replicate"].max() == 100
    assert len(plain_rows(tmp_path)) == stored
    before, files = fingerprint(tmp_path), contents(tmp_path)

    assert "1,100 fits" in command(capsys, "status", tmp_path)[1]
    assert "Would delete 1,100 unused fits" in command(capsys, "clean", tmp_path, "--dry-run")[1]
    assert contents(tmp_path) == files
    assert "Deleted 1,100 unused fits" in command(capsys, "clean", tmp_path)[1]
    assert len(plain_rows(tmp_path)) == 2 * 100
    assert fingerprint(tmp_path) == before
    assert (tmp_path / "replicates" / "_notes.txt").exists()
    assert "Nothing to delete" in command(capsys, "clean", tmp_path)[1]


def test_parts_copied_in_by_hand_count_once_and_are_then_removed(tmp_path, fits):
    mcstudy.run(weibull(replicates=200), tmp_path / "other")
    mcstudy.run(weibull(), tmp_path / "out")
    before = fingerprint(tmp_path / "out")
    shutil.copytree(tmp_path / "other/replicates", tmp_path / "out/replicates", dirs_exist_ok=True)
    assert fingerprint(tmp_path / "out") == before
    fits()
    mcstudy.run(weibull(), tmp_path / "out")
    assert fits() == {}
    assert len(plain_rows(tmp_path / "out")) == 2 * 2 * 300
    assert fingerprint(tmp_path / "out") == before


@pytest.mark.parametrize("name", ["thesis.tex", "mcstudy.json", "replicates/data.parquet"])
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name, capsys):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"precious": true}', encoding="utf-8")
    before = contents(tmp_path)
    with pytest.raises(mcstudy.InputError, match=r"not a results folder|is not mcstudy's"):
        mcstudy.run(weibull(), tmp_path)
    with pytest.raises(mcstudy.InputError, match="is a file"):
        mcstudy.run(weibull(), tmp_path / name)
    assert command(capsys, "clean", tmp_path)[0] == 2
    assert contents(tmp_path) == before


def test_a_newer_format_is_refused(tmp_path, capsys):
    mcstudy.run(weibull(), tmp_path)
    (tmp_path / "mcstudy.json").write_text('{"format": 3}', encoding="utf-8")
    before = contents(tmp_path)
    for attempt in (mcstudy.load, lambda folder: mcstudy.run(weibull(), folder)):
        with pytest.raises(mcstudy.InputError, match=r"format 3.*upgrade mcstudy"):
            attempt(tmp_path)
    assert command(capsys, "clean", tmp_path)[0] == 2
    assert contents(tmp_path) == before


def test_other_library_versions_are_announced_and_recorded(tmp_path, capsys):
    mcstudy.run(weibull(), tmp_path)
    manifest = read_manifest(tmp_path)
    manifest.versions["numba"] = "0.1"
    write_manifest(tmp_path, manifest)
    mcstudy.run(weibull(), tmp_path)
    assert StoredResults(tmp_path).versions["numba"] == "0.1"
    mcstudy.run(weibull(replicates=301), tmp_path)
    assert "computed with numba 0.1" in capsys.readouterr().err
    stored = StoredResults(tmp_path)
    assert stored.versions["numba"] != "0.1"
    assert stored.manifest.earlier_versions == [manifest.versions]


def test_a_run_that_cannot_fit_is_refused_and_changes_nothing(tmp_path, monkeypatch, fits):
    monkeypatch.setattr("mcstudy.engine.store.folder.free_bytes", lambda folder: 1_000_000)
    with pytest.raises(mcstudy.InputError, match='keep = "summary"'):
        mcstudy.run(weibull(replicates=4_000_000_000), tmp_path / "new")
    assert not (tmp_path / "new").exists()
    assert fits() == {}
    mcstudy.run(weibull(), tmp_path)
    before = contents(tmp_path)
    # Too much only once it is known that each estimate has a standard error and an interval.
    with pytest.raises(mcstudy.InputError, match=r"at least 1\.3 MB"):
        mcstudy.run(weibull(replicates=10_300), tmp_path)
    assert contents(tmp_path) == before
