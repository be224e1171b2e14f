import math
import os
import re
import sys
from types import SimpleNamespace

import pytest
from engine_studies import PLUG_IN, command, weibull, write_plug_in_study, write_study

import mcstudy
from mcstudy.engine import progress
from mcstudy.engine.resources import count_jobs
from mcstudy.engine.run.forecast import forecast
from mcstudy.study.loading import load_study


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_prints_the_table_and_logs_plainly(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    (tmp_path / "studies").mkdir()
    study = write_study(tmp_path / "studies")
    status, output, messages = command(capsys, "run", study, "--replicates", 120)
    assert status == 0
    assert "Bias" in output
    assert "computing" not in output
    assert re.search(r"%, \d+ of 240 replicates", messages)
    assert not re.search("[\x1b\r]", messages)
    assert "240 of 240 (100%)" in command(capsys, "status")[1]
    assert len(mcstudy.load("study.mcstudy").replicates()) == 2 * 2 * 120
    messages = command(capsys, "run", study, "--quiet")[2]
    assert all(line.startswith("warning") for line in messages.splitlines())


def test_a_terminal_gets_a_bar_with_the_time_left(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    now = 0
    shown = progress.Progress(quiet=False)
    shown.total = 1000
    for now in (40, 50):  # noqa: B007 - the clock reads it
        shown.advance(100)
        shown.show()
    shown.close()
    # The first 40 seconds may have been compiling, so the pace is 100 replicates in 10 seconds.
    assert "20%, 200 of 1,000 replicates, about 80 s left" in capsys.readouterr().err


def test_a_plug_ins_prints_are_not_results(tmp_path, capsys):
    study = write_plug_in_study(tmp_path, PLUG_IN.replace("calls += 1", "print('chatter')"))
    _, output, messages = command(capsys, "run", study, "--jobs", 1, "--replicates", 20)
    assert "chatter" in messages
    assert "chatter" not in output


def test_several_studies_are_all_checked_and_then_run(tmp_path, capsys):
    studies = [write_study(tmp_path, name, f'title = "Study {name}"') for name in "ab"]
    faulty = write_study(tmp_path, "c", "replicate = 5")
    assert command(capsys, "run", *studies, faulty, "--out", "batch")[0] == 2
    assert "would share the folder" in command(capsys, "run", *studies, studies[0])[2]
    assert not (tmp_path / "batch").exists()
    status, output, _ = command(capsys, "run", *studies, "--out", "batch")
    assert status == 0
    assert output.index("Study a") < output.index("Study b")
    assert sorted(os.listdir("batch")) == ["a.mcstudy", "b.mcstudy"]
    assert command(capsys, "status", "batch")[1].count("complete") == 2


def test_running_out_of_time_has_its_own_status(tmp_path, capsys):
    studies = [write_study(tmp_path, name) for name in "ab"]
    status, output, messages = command(capsys, "run", *studies, "--max-time", "0.000001")
    assert (status, output) == (3, "")
    assert "b.toml was not started" in messages
    assert "partial" in command(capsys, "status", "a.mcstudy")[1]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["run", "study.toml", "--jobs", "0"], "whole number from 1"),
        (["run", "study.toml", "--shard", "0/3"], "I from 1 to N"),
        (["run", "study.toml", "--max-time", "soon"], "30m"),
        (["run", "study.toml", "--out", "."], "not a results folder"),
        (["run", "study.toml", "--out", "study.toml/inside"], "Check the path"),
        (["run", "absent.toml"], "absent.toml"),
        (["status"], "no results folder here"),
        (["status", "study.toml"], "is not a folder"),
        (["clean", "absent"], "does not exist"),
        (["merge", "absent", "--out", "all"], "does not exist"),
    ],
)
def test_bad_arguments_name_a_remedy_and_make_nothing(tmp_path, capsys, arguments, remedy):
    write_study(tmp_path)
    status, output, messages = command(capsys, *arguments)
    assert (status, output) == (2, "")
    assert remedy in messages
    assert os.listdir() == ["study.toml"]


def test_check_shows_cells_and_costs_and_writes_nothing(tmp_path, capsys):
    study = write_study(tmp_path)
    text = study.read_text(encoding="utf-8")
    study.write_text(text.replace("[sample]", '[sample]\ncensoring = "type1"\ntime = 2'), "utf-8")
    status, output, _ = command(capsys, "check", study)
    assert status == 0
    assert "2 cells of 300 replicates" in output
    shown = [float(line.split()[-1]) for line in output.splitlines() if re.match(r" +\d ", line)]
    assert shown == pytest.approx([100 * math.exp(-1)] * 2, abs=1.5)
    assert "Expected time" in output
    assert os.listdir() == ["study.toml"]


def test_the_expected_disk_is_near_what_is_written(tmp_path):
    study = weibull(replicates=20_000, sample={"n": 10})
    mcstudy.run(study, "out")
    written = sum(path.stat().st_size for path in (tmp_path / "out/replicates").iterdir())
    assert forecast(load_study(study)).disk_bytes == pytest.approx(written, rel=0.05)


@pytest.mark.skipif(sys.platform != "linux", reason="sets the CPU affinity")
def test_workers_follow_affinity_and_slurm(monkeypatch):
    cores = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(cores)})
        assert count_jobs(None) == 1
    finally:
        os.sched_setaffinity(0, cores)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert (count_jobs(None), count_jobs(5)) == (1, 5)


def test_no_thread_pool_is_nested_in_a_worker(tmp_path):
    probe = "max([1] + [p['num_threads'] for p in __import__('threadpoolctl').threadpool_info()])"
    study = write_plug_in_study(tmp_path, PLUG_IN.replace("sample.times.mean() + noise", probe))
    assert mcstudy.run(study, jobs=1, replicates=5).replicates()["estimate"].max() == 1
