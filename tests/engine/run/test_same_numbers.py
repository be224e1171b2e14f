"""Same seed, same numbers; and plain Parquet that says the same as mcstudy."""

import gc
import json

import numpy as np
import pandas as pd
import pytest
from engine_studies import KNOWN, WALD, fingerprint, plain_rows, weibull, write_plug_in_study

import mcstudy
from mcstudy.analysis import gathering
from mcstudy.engine.run import backlog
from mcstudy.engine.store import chunks, writing
from mcstudy.engine.store.stored import StoredResults
from mcstudy.records import STATUS_NAMES
from mcstudy.study.loading import load_study


def test_the_store_gives_back_what_one_call_computes(tmp_path):
    study = load_study(weibull(method=[WALD, KNOWN]))
    mcstudy.run(weibull(method=[WALD, KNOWN]), tmp_path, jobs=2)
    stored = StoredResults(tmp_path)
    blocks = list(stored.blocks())
    assert repr(stored.design) == repr(study.design)
    assert [block.start for block in blocks] == [0, 0]
    assert blocks[1].estimates["wald"].status.any()
    for at, block in enumerate(blocks):
        for label, direct in zip(("wald", "known"), study.compute(at, [0, 1], 0, 300), strict=True):
            np.testing.assert_array_equal(block.estimates[label].status, direct.status)
            np.testing.assert_equal(block.estimates[label].columns, direct.columns)


def test_workers_and_the_cutting_of_work_change_no_bit(tmp_path, monkeypatch):
    whole = mcstudy.run(weibull(), tmp_path / "whole", jobs=1)
    with monkeypatch.context() as patch:
        patch.setattr(backlog, "block_size", lambda cell: 7)
        patch.setattr(backlog, "BLOCK_ROWS", 20)
        patch.setattr(writing, "BLOCK_ROWS", 200)
        cut = mcstudy.run(weibull(), tmp_path / "cut", jobs=3)
    assert len(list((tmp_path / "cut" / "replicates").iterdir())) > 10
    assert fingerprint(tmp_path / "cut") == fingerprint(tmp_path / "whole")
    pd.testing.assert_frame_equal(cut.summary(), whole.summary(), check_exact=True)


def test_methods_that_draw_and_share_fits_change_no_bit(tmp_path, monkeypatch):
    """All at once in one piece, against one method after another in pieces of three."""
    methods = [
        {"name": "mle", "interval": "bootstrap-t", "resamples": 40},
        {"name": "mle", "interval": "bootstrap", "resamples": 60},
        {"name": "mle", "interval": "profile"},
        {"name": "bayes", "draws": 200, "loss": "linex(1)"},
        {"name": "bayes", "draws": 200, "interval": "hpd"},
        {"name": "mps"},
    ]
    samples = [
        {"n": 12, "censoring": "random", "censored": 0.3},
        {"n": 15, "censoring": "progressive", "failures": 8, "removal_probability": 0.2},
        {"n": 12, "censoring": "hybrid1", "failures": 9, "time": 2},
    ]
    study = weibull(replicates=20, sample=samples, estimands=["shape", "mean", "sf(1)"])
    mcstudy.run({**study, "method": methods}, tmp_path / "whole", jobs=1)
    monkeypatch.setattr(backlog, "block_size", lambda cell: 3)
    for first in reversed(range(len(methods))):
        mcstudy.run({**study, "method": methods[first:]}, tmp_path / "cut", jobs=2)
    assert fingerprint(tmp_path / "cut") == fingerprint(tmp_path / "whole")


@pytest.mark.parametrize("keep", ["replicates", "summary"])
def test_a_slow_methods_many_small_pieces_are_stored_as_one(tmp_path, monkeypatch, keep):
    monkeypatch.setattr(backlog, "block_size", lambda cell: 10)
    mcstudy.run(weibull(keep=keep), tmp_path, jobs=2)
    held = StoredResults(tmp_path).inventory.segments.values()
    assert [[(s.start, s.stop) for s in segments] for segments in held] == [[(0, 300)]] * 2


def test_order_and_other_content_change_no_bit(tmp_path):
    mcstudy.run(weibull(), tmp_path / "plain")
    samples = [{"n": 30}, *reversed(weibull()["sample"])]
    model = {"scale": 2.0, "shape": [3, 1.5], "family": "weibull"}
    mcstudy.run(weibull(sample=samples, model=model, method=[KNOWN, WALD]), tmp_path / "busy")
    assert fingerprint(tmp_path / "plain").items() < fingerprint(tmp_path / "busy").items()


def test_processes_give_a_plug_in_the_same_numbers_and_messages(tmp_path):
    study = write_plug_in_study(tmp_path)
    mcstudy.run(study, tmp_path / "here", jobs=1)
    mcstudy.run(study, tmp_path / "apart", jobs=2)
    assert fingerprint(tmp_path / "apart") == fingerprint(tmp_path / "here")
    rows = plain_rows(tmp_path / "apart")
    errors = rows["status"] == "error"
    assert errors.any()
    assert rows["message"][errors].str.contains("unlucky").all()
    assert rows["estimate"][errors].isna().all()
    assert rows["message"][~errors].str.contains("wobbly").any()


def test_pandas_alone_gets_the_summary_from_a_folder_with_stale_rows(tmp_path):
    mcstudy.run(weibull(seed=1), tmp_path)
    mcstudy.run(weibull(), tmp_path, replicates=500)
    summary = mcstudy.run(weibull(), tmp_path).summary(["bias", "failure_rate"])
    cells = pd.read_parquet(tmp_path / "cells.parquet")
    rows = plain_rows(tmp_path).merge(cells).query("replicate <= replicates")
    assert len(rows) == 2 * 2 * 300
    assert set(rows["status"]) <= set(STATUS_NAMES)
    assert cells["n"].tolist() == [10, 10, 4, 4]
    assert cells["time"].isna().tolist() == [True, True, False, False]
    bias = (rows["estimate"] - rows["true_value"]).groupby([rows["cell"], rows["estimand"]]).mean()
    expected = summary.query("measure == 'bias'").set_index(["cell", "estimand"])["value"]
    np.testing.assert_allclose(bias[expected.index], expected, rtol=1e-10)


def test_the_study_and_versions_lie_beside_the_replicates(tmp_path):
    mcstudy.run(weibull(), tmp_path)
    text = (tmp_path / "mcstudy.json").read_text(encoding="utf-8")
    manifest = json.loads(text, parse_constant=pytest.fail)
    assert manifest["format"] == 2
    assert manifest["versions"]["numpy"] == np.__version__
    assert json.loads((tmp_path / "study-as-run.json").read_bytes()) == weibull()
    assert StoredResults(tmp_path).snapshot == load_study(weibull()).snapshot()


def test_blocks_are_bounded_and_can_be_narrowed(tmp_path, monkeypatch):
    mcstudy.run(weibull(), tmp_path)
    stored = StoredResults(tmp_path)
    cell = stored.design.cells[1]
    (whole,) = stored.blocks([cell])
    (one,) = stored.blocks([cell], ["se"], range(41, 42))
    assert one.start == 41
    np.testing.assert_equal(
        one.estimates["wald"].columns, {"se": whole.estimates["wald"].columns["se"][:, 41:42]}
    )
    monkeypatch.setattr(chunks, "BLOCK_ROWS", 256)
    assert [block.start for block in stored.blocks([cell])] == [0, 128, 256]


def test_blocks_read_ahead_come_whole_and_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "block_size", lambda cell: 20)
    monkeypatch.setattr(backlog, "BLOCK_ROWS", 20)
    monkeypatch.setattr(writing, "BLOCK_ROWS", 100)
    mcstudy.run(weibull(), tmp_path)
    stored = StoredResults(tmp_path, jobs=2)
    assert stored.threads == 2
    cell = stored.design.cells[0]
    (whole,) = stored.blocks([cell])
    monkeypatch.setattr(chunks, "BLOCK_ROWS", 32)
    pieces = [block.estimates["wald"].columns["estimate"] for block in stored.blocks([cell])]
    assert len(pieces) > 10
    np.testing.assert_equal(np.hstack(pieces), whole.estimates["wald"].columns["estimate"])
    for part in (tmp_path / "replicates").iterdir():
        part.unlink()
    with pytest.raises(mcstudy.InputError, match="changed or removed"):
        list(stored.blocks([cell]))


def test_many_cells_share_few_files(tmp_path):
    model = {"family": "weibull", "shape": [1 + k / 100 for k in range(250)], "scale": 2}
    results = mcstudy.run(weibull(model=model, replicates=20), tmp_path)
    assert not results.partial
    assert len(plain_rows(tmp_path)) == 500 * 20 * 2
    assert len(list((tmp_path / "replicates").iterdir())) <= 3


def test_a_temporary_folder_lasts_as_long_as_the_results():
    results = mcstudy.run(weibull())
    folder = results.folder
    gc.collect()
    assert len(results.replicates()) == 2 * 2 * 300
    del results
    gc.collect()
    assert not folder.exists()


def test_threads_that_read_and_tally_change_no_bit(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "block_size", lambda cell: 23)
    monkeypatch.setattr(backlog, "BLOCK_ROWS", 20)
    monkeypatch.setattr(writing, "BLOCK_ROWS", 200)
    study = weibull(method=[WALD, KNOWN], reference="wald")
    whole = mcstudy.run(study, tmp_path, jobs=1).summary("all")
    monkeypatch.setattr(chunks, "BLOCK_ROWS", 128)
    monkeypatch.setattr(gathering, "_LARGE_BLOCK", 100)
    one, three = (mcstudy.run(study, tmp_path, jobs=jobs).summary("all") for jobs in (1, 3))
    assert StoredResults(tmp_path, jobs=3).threads == 3
    pd.testing.assert_frame_equal(three, one, check_exact=True)
    pd.testing.assert_frame_equal(one, whole, rtol=1e-8, atol=1e-10)
