"""Every later release must open format_1/, which version 0.1.0 wrote. Never write it anew."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from engine_studies import command, contents

import mcstudy
from mcstudy.engine.store import tallies
from mcstudy.measures.tally import Tally
from mcstudy.records import STATUS_NAMES, Estimates, MethodDesign, Status, Target

STORES = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def rows():
    """The stored replicates, as pandas alone reads them."""
    folder = STORES / "with_replicates"
    cells = pd.read_parquet(folder / "cells.parquet")
    return pd.read_parquet(folder / "replicates").merge(cells)


def test_its_replicates_are_read(rows):
    order = ["cell", "estimand", "replicate"]
    shown = [*order, "status", "estimate", "se", "lower", "upper"]
    found = mcstudy.load(STORES / "with_replicates").replicates()
    assert len(found) == 2 * 2 * 20
    assert {"ok", "undefined"} <= set(found["status"])
    pd.testing.assert_frame_equal(
        *(f[shown].astype(object).sort_values(order, ignore_index=True) for f in (found, rows))
    )


@pytest.mark.parametrize("name", ["with_replicates", "with_tallies"])
def test_it_is_summarised_and_left_unchanged(rows, name, capsys):
    before = contents(STORES)
    results = mcstudy.load(STORES / name)
    assert not results.partial
    error = rows["estimate"] - rows["true_value"]
    values = {"bias": error, "mse": error**2, "width": rows["upper"] - rows["lower"]}
    summary = results.summary(list(values))
    assert len(summary) == 2 * 2 * 3
    for row in summary.itertuples():
        own = values[row.measure][(rows["cell"] == row.cell) & (rows["estimand"] == row.estimand)]
        assert (row.value, row.mcse, row.used) == pytest.approx(
            (own.mean(), own.sem(), own.count())
        )
    assert "A store of format 1" in command(capsys, "table", STORES / name)[1]
    assert "40 of 40 (100%)" in command(capsys, "status", STORES / name)[1]
    assert contents(STORES) == before


def test_it_can_be_extended_and_loses_nothing(tmp_path):
    out = Path(shutil.copytree(STORES / "with_replicates", tmp_path / "out"))
    before = contents(out / "replicates")
    results = mcstudy.run(out / "study-as-run.toml", out, replicates=30)
    assert len(results.replicates()) == 2 * 2 * 30
    assert before.items() < contents(out / "replicates").items()


@pytest.mark.parametrize("name", ["with_replicates", "with_tallies"])
def test_its_statuses_keep_their_names(rows, name):
    found = mcstudy.load(STORES / name).summary("failure_rate").groupby("cell")["value"].max()
    failed = (~rows["status"].isin(["ok", "boundary"])).groupby(rows["cell"]).mean()
    assert found.to_dict() == pytest.approx(failed.to_dict())
    undefined = len(rows.query("status == 'undefined' and target == 1"))
    assert f"{undefined} undefined" in " ".join(mcstudy.load(STORES / name).notes())


def test_tallies_are_read_by_the_names_of_their_statuses(tmp_path, monkeypatch):
    method = MethodDesign("m", "key", "", 0.95, (Target("scale", 1.0),))
    tally = Tally(method)
    status = np.repeat(np.arange(len(Status), dtype=np.int8), np.arange(len(Status)) + 1)
    tally.add(Estimates(status, {"estimate": np.ones((1, len(status)))}))
    chunk = tallies.TallyChunk("cell", "key", 0, len(status), [], tally.data, {})
    with monkeypatch.context() as another_release:
        another_release.setattr(tallies, "STATUS_NAMES", STATUS_NAMES[::-1])
        (segment,) = tallies.write_tallies(tmp_path, [chunk])
    read = Tally.from_array(tallies.OpenTallies(segment.part).chunk(segment).sums, method)
    for name, written_as in zip(STATUS_NAMES, STATUS_NAMES[::-1], strict=True):
        assert read.statuses[name] == tally.statuses[written_as]
        assert read.first(name) == tally.first(written_as)
    assert np.array_equal(read.rows, tally.rows)
