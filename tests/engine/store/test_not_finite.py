"""One estimand's value may be infinite or absent while its replicate, and the others, are kept."""

import json

import numpy as np
import pandas as pd
import pytest
from engine_studies import command

import mcstudy
from mcstudy.methods.point import PointMethod
from mcstudy.records import FIRST_FAILURE, STATUS_NAMES, Estimates

STUDY = {
    "replicates": 44,  # every status with every value
    "estimands": ["scale", "mean"],
    "model": {"family": "exponential", "scale": 2},
    "sample": {"n": 10},
}
VALUES = np.array([np.inf, -np.inf, np.nan, 3.0])


def made_up(replicate):
    status = (replicate % len(STATUS_NAMES)).astype(np.int8)
    estimate = np.array([replicate + 0.5, VALUES[replicate % 4]])
    return status, np.where(status < FIRST_FAILURE, estimate, np.nan)


@pytest.fixture(autouse=True)
def odd_method(monkeypatch):
    def run(self, work):
        status, estimate = made_up(np.asarray(work.streams.numbers[:, 0], int))
        return Estimates(status, {"estimate": estimate, "upper": np.abs(estimate)})

    monkeypatch.setattr(PointMethod, "run", run)


def test_they_survive_shards_merge_and_clean(tmp_path, capsys):
    shards = [mcstudy.run(STUDY, tmp_path / n, jobs=1, shard=f"{n}/2").folder for n in "12"]
    out = tmp_path / "out"
    assert command(capsys, "merge", *shards, "--out", out)[0] == 0
    assert command(capsys, "clean", out)[0] == 0
    status, estimate = made_up(np.arange(44))
    plain = pd.read_parquet(out / "replicates").merge(pd.read_parquet(out / "cells.parquet"))
    for frame in (mcstudy.load(out).replicates(), plain):
        for name, expected in zip(STUDY["estimands"], estimate, strict=True):
            rows = frame[frame["estimand"] == name].sort_values("replicate")
            np.testing.assert_array_equal(rows["estimate"], expected)
            np.testing.assert_array_equal(rows["upper"], np.abs(expected))
            assert list(rows["status"]) == [STATUS_NAMES[code] for code in status]


@pytest.mark.parametrize(
    ("replicate", "text", "in_json"),
    [(1, "inf", "Infinity"), (2, "-inf", "-Infinity"), (3, "-", None)],
)
def test_replay_shows_them_and_finds_them_equal(tmp_path, capsys, replicate, text, in_json):
    mcstudy.run(STUDY, tmp_path, jobs=1)
    place = ["replay", tmp_path, "--replicate", replicate]
    (fit,) = json.loads(command(capsys, *place, "--format", "json")[1])["fits"]
    assert fit["stored"] == "equal"
    assert fit["values"]["mean"].get("estimate") == in_json
    assert fit["values"]["scale"]["estimate"] == replicate - 0.5
    (line,) = [line for line in command(capsys, *place)[1].splitlines() if " mean " in line]
    assert line.split()[-2] == text


def test_tallies_agree_with_replicates_and_the_report_is_written(tmp_path):
    kept, tallied = (
        mcstudy.run(STUDY | {"keep": keep}, tmp_path / keep, jobs=1)
        for keep in ("replicates", "summary")
    )
    measures = ["mean", "mse", "failure_rate"]
    pd.testing.assert_frame_equal(kept.summary(measures), tallied.summary(measures))
    status, estimate = made_up(np.arange(44))
    mean = kept.summary("mean", where={"estimand": "scale"})
    assert mean["value"].item() == pytest.approx(np.nanmean(estimate[0]))
    assert mean["used"].item() == (status < FIRST_FAILURE).sum()
    page = kept.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(name in page for name in STATUS_NAMES[1:])
