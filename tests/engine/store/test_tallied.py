"""target_mcse, and keep = "summary"."""

import itertools

import numpy as np
import pandas as pd
import pytest
from engine_studies import KNOWN, WALD, command, count_fits, fingerprint, weibull

import mcstudy
from mcstudy.engine.run.precision import Growth
from mcstudy.engine.run.stopping import Stopped
from mcstudy.engine.store.folder import list_parts
from mcstudy.engine.store.stored import StoredResults

MEASURES = ["bias", "emp_se", "mse", "coverage", "width", "failure_rate"]
CHECKPOINTS = [300, 400, 500, 625, 782, 978, 1223, 1529, 1912, 2390, 2988, 3000]


def precise(mcse=0.012, **changes):
    target = {"measure": "bias", "mcse": mcse, "max_replicates": 3000, "estimand": "scale"}
    return weibull(sample={"n": [10, 40, 400]}, target_mcse=target, **changes)


def counts(folder):
    stored = StoredResults(folder)
    assert not stored.partial
    return list(stored.finished.values())


def assert_same_summary(one, other):
    pd.testing.assert_frame_equal(one.summary(MEASURES), other.summary(MEASURES), rtol=1e-9)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The first checkpoint that is precise enough, from the replicates of a longer plain run."""
    plain = weibull(sample={"n": [10, 40, 400]}, replicates=3000)
    rows = mcstudy.run(plain).replicates().query("estimand == 'scale'").sort_values("replicate")
    found = [
        next(k for k in CHECKPOINTS if cell["estimate"].iloc[:k].sem() <= 0.012)
        for _, cell in rows.groupby("cell")
    ]
    assert found[0] > found[1] > found[2]
    return found


@pytest.mark.parametrize("keep", ["replicates", "summary"])
@pytest.mark.parametrize("jobs", [1, 3])
def test_cells_stop_at_the_first_checkpoint_that_is_precise(tmp_path, expected, keep, jobs):
    results = mcstudy.run(precise(keep=keep), tmp_path, jobs=jobs)
    assert counts(tmp_path) == expected
    assert results.summary("bias").query("estimand == 'scale'")["used"].tolist() == expected


@pytest.mark.parametrize("keep", ["replicates", "summary"])
def test_what_the_folder_held_does_not_move_the_stop(tmp_path, expected, keep, monkeypatch):
    fresh = mcstudy.run(precise(keep=keep))
    mcstudy.run(weibull(sample={"n": [10, 40, 400]}, replicates=1100, keep=keep), tmp_path)
    assert_same_summary(mcstudy.run(precise(keep=keep), tmp_path), fresh)
    assert counts(tmp_path) == expected
    fits = count_fits(monkeypatch)
    mcstudy.run(precise(keep=keep), tmp_path)
    assert fits() == {}


def test_lost_rounds_are_made_up(tmp_path):
    mcstudy.run(precise(), tmp_path)
    calm = fingerprint(tmp_path)
    for part in list_parts(tmp_path / "replicates")[1::2]:
        part.unlink()
    assert mcstudy.load(tmp_path).partial
    mcstudy.run(precise(), tmp_path)
    assert fingerprint(tmp_path) == calm


def test_the_cap_is_kept_and_reported(tmp_path, capsys):
    mcstudy.run(precise(mcse=0.003), tmp_path, quiet=True)
    assert counts(tmp_path)[:2] == [3000, 3000]
    assert "at the cap of 3,000 replicates in cells 1, 2\n" in capsys.readouterr().err
    assert pd.read_parquet(tmp_path / "cells.parquet")["replicates"].tolist()[:4] == [3000] * 4


def test_a_precision_for_one_method_of_a_share(tmp_path):
    """Coverage's standard error is sqrt(p (1 - p) / K), whatever the other method does."""
    target = {"measure": "coverage", "mcse": 0.006, "max_replicates": 3000, "method": "known"}
    study = weibull(sample={"n": 40}, method=[WALD, KNOWN], target_mcse=target)
    rows = mcstudy.run(study, tmp_path).replicates().query("method == 'known'")
    covered = ((rows["lower"] <= 2) & (rows["upper"] >= 2)).to_numpy()
    errors = {k: covered[:k].std() / k**0.5 for k in CHECKPOINTS if k <= len(covered)}
    assert [k for k, error in errors.items() if error <= 0.006] == counts(tmp_path)
    assert 300 < len(covered) < 3000


def test_a_precision_stopped_in_any_round_ends_where_it_would_have(tmp_path, expected, monkeypatch):
    judge = Growth.judge

    def once(growth, spans):
        if next(rounds) == stop_at:
            raise Stopped
        return judge(growth, spans)

    for stop_at in (0, 1, 4):
        with monkeypatch.context() as patch:
            rounds = itertools.count()
            patch.setattr(Growth, "judge", once)
            assert mcstudy.run(precise(), tmp_path).partial
        assert mcstudy.load(tmp_path).partial
        assert max(StoredResults(tmp_path).finished.values()) == CHECKPOINTS[stop_at]
    mcstudy.run(precise(), tmp_path)
    assert counts(tmp_path) == expected


def test_a_precision_cannot_be_sharded(tmp_path):
    with pytest.raises(mcstudy.InputError, match="cannot be cut into shards"):
        mcstudy.run(precise(), tmp_path / "out", shard="1/2")
    assert not (tmp_path / "out").exists()


def test_tallies_give_the_summary_of_the_replicates(tmp_path, monkeypatch, capsys):
    study = weibull(method=[WALD, KNOWN], keep="summary")
    mcstudy.run(study, tmp_path)
    assert "which loses the measures median" in capsys.readouterr().err
    fits = count_fits(monkeypatch)
    # More; then fewer, which cuts through a stored tally; then back again.
    for replicates, most in ((500, 2 * 200), (333, 2 * 33), (500, 0)):
        fits()
        results = mcstudy.run(study, tmp_path, replicates=replicates)
        assert fits().get("wald", 0) <= most
        assert_same_summary(
            results, mcstudy.run({**study, "keep": "replicates"}, replicates=replicates)
        )
    assert not (tmp_path / "replicates").exists()
    before = results.summary(MEASURES)
    assert command(capsys, "clean", tmp_path)[0] == 0
    pd.testing.assert_frame_equal(mcstudy.load(tmp_path).summary(MEASURES), before, rtol=1e-9)
    with pytest.raises(mcstudy.InputError, match="keep"):
        results.replicates()


def test_tallies_under_another_loss_are_not_reused(tmp_path):
    mcstudy.run(weibull(keep="summary", loss="linex(1)", sample={"n": 20}), tmp_path)
    study = weibull(loss="linex(-1)", sample={"n": 20})
    tallied = mcstudy.run({**study, "keep": "summary"}, tmp_path).summary("risk")
    np.testing.assert_allclose(tallied["value"], mcstudy.run(study).summary("risk")["value"], 1e-9)


def test_shards_of_tallies_merge(tmp_path, capsys):
    folders = [tmp_path / "1", tmp_path / "2"]
    for folder in folders:
        mcstudy.run(weibull(keep="summary"), folder, shard=f"{folder.name}/2")
    assert command(capsys, "merge", *folders, folders[0], "--out", tmp_path / "all")[0] == 0
    assert_same_summary(mcstudy.load(tmp_path / "all"), mcstudy.run(weibull()))
