"""Shards and Dask give the replicates of a local run."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest
from engine_studies import (
    command,
    contents,
    fingerprint,
    plain_rows,
    wait_until,
    weibull,
    write_crashing_study,
    write_plug_in_study,
    write_study,
)

import mcstudy
from mcstudy.engine.run import cluster, remote
from mcstudy.engine.run.tasks import RunError
from mcstudy.engine.store.locking import locked


def test_shards_merge_into_the_local_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study, out = write_study(tmp_path), tmp_path / "all"
    calm = fingerprint(mcstudy.run(study, "calm").folder)
    shards = [f"study.shard-{i}-of-7.mcstudy" for i in range(1, 8)]
    for i in range(1, 8):
        assert command(capsys, "run", study, "--shard", f"{i}/7")[0] == 0
    before = contents(tmp_path / shards[0])

    status, output, messages = command(capsys, "merge", *shards[:5:4], shards[2], "--out", out)
    assert status == 3
    assert "shards 2,4,6-7 of 7 are missing" in messages
    assert mcstudy.load(out).partial

    status, output, _ = command(capsys, "merge", *shards, shards[1], out, "--out", out)
    assert status == 0
    assert "duplicates counted once" in output
    assert fingerprint(out) == calm
    assert len(plain_rows(out)) == 2 * 2 * 300
    assert contents(tmp_path / shards[0]) == before


def test_shards_of_different_counts_overlap_and_a_run_fills_the_rest(tmp_path, capsys):
    for name, shard in (("a", "1/2"), ("b", "2/3")):
        mcstudy.run(weibull(), tmp_path / name, shard=shard)
    output = command(capsys, "merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "all")[1]
    assert "400 new fits, and 100 duplicates" in output
    mcstudy.run(weibull(), tmp_path / "all")
    assert "computing 200 replicates" in capsys.readouterr().err
    assert fingerprint(tmp_path / "all") == fingerprint(
        mcstudy.run(weibull(), tmp_path / "c").folder
    )
    assert len(plain_rows(tmp_path / "all")) == 2 * 2 * 300


def test_a_shard_killed_as_it_started_is_missing(tmp_path, capsys):
    folders = [tmp_path / "1", tmp_path / "2"]
    mcstudy.run(weibull(), folders[0], shard="1/2")
    with locked(folders[1]):
        assert "starting now" in command(capsys, "status", folders[1])[1]
    assert "before it stored anything" in command(capsys, "status", tmp_path)[1]
    status, _, messages = command(capsys, "merge", *folders, "--out", tmp_path / "all")
    assert status == 3
    assert "shard 2 of 2 is missing" in messages
    assert command(capsys, "merge", folders[1], "--out", tmp_path / "none")[0] == 2


def test_more_shards_than_replicates(tmp_path, capsys):
    folders = [tmp_path / str(i) for i in range(1, 6)]
    for folder in folders:
        mcstudy.run(weibull(replicates=2), folder, shard=f"{folder.name}/5")
    assert command(capsys, "merge", *folders, "--out", tmp_path / "all")[0] == 0
    assert len(plain_rows(tmp_path / "all")) == 2 * 2 * 2


def test_another_study_is_refused(tmp_path, capsys):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    mcstudy.run(weibull(), ours, shard="1/2")
    mcstudy.run(weibull(seed=8), theirs, shard="2/2")
    before = contents(tmp_path)
    for arguments in ((ours, theirs, "--out", tmp_path / "all"), (ours, "--out", theirs)):
        status, _, messages = command(capsys, "merge", *arguments)
        assert status == 2
        assert "another study" in messages
    assert contents(tmp_path) == before


def loopback_scheduler():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "port": 0,
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }
    return distributed.SpecCluster(scheduler={"cls": distributed.Scheduler, "options": options})


WORKER = """
import asyncio, sys, distributed
async def main():
    worker = distributed.Worker(sys.argv[1], nthreads=1, host="127.0.0.1",
        dashboard=False, dashboard_address="127.0.0.1:0", local_directory=".")
    await (await worker).finished()
asyncio.run(main())
"""


@contextmanager
def worker_of(address, home, **environment):
    worker = subprocess.Popen(
        [sys.executable, "-c", WORKER, address],
        cwd=home,
        env=os.environ | environment,
        stderr=subprocess.DEVNULL,
    )
    try:
        yield worker
    finally:
        worker.kill()
        worker.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A scheduler and two worker processes on loopback, in a folder of their own."""
    home = tmp_path_factory.mktemp("dask")
    distributed = pytest.importorskip("distributed")
    with (
        loopback_scheduler() as spec,
        # Only the first will get stuck, and is then killed.
        worker_of(spec.scheduler_address, home, FATE=f"stick {home / 'stuck'}") as first,
        worker_of(spec.scheduler_address, home) as second,
        distributed.Client(spec, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        yield client, [first, second], home / "stuck"


def test_dask_runs_a_formula_family_to_a_precision(dask, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SMALL_BUNDLE", 0)  # sent once, as a large study is
    client = dask[0]
    study = weibull(
        family={"mine": {"parameters": {"scale": "positive"}, "cdf": "1 - exp(-(x / scale)^2)"}},
        model={"family": "mine", "scale": 2},
        sample={"n": [10, 20]},
        target_mcse={"measure": "bias", "mcse": 0.01, "max_replicates": 5000},
    )
    mcstudy.run(study, tmp_path / "here")
    mcstudy.run(study, tmp_path / "there", scheduler=client)
    assert fingerprint(tmp_path / "there") == fingerprint(tmp_path / "here")
    assert client.status == "running"


def test_a_plug_in_that_crashes_kills_no_dask_worker_and_is_placed(dask, tmp_path):
    client, workers, _ = dask
    study, deaths = write_crashing_study(tmp_path)
    with pytest.raises(RunError, match=r"died twice .* replicate 137 of cell 2: "):
        mcstudy.run(study, tmp_path / "out", scheduler=client)
    assert deaths.read_text() == "xx"
    assert [worker.poll() for worker in workers] == [None, None]


def test_dask_workers_with_other_source_are_refused(dask, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "installed", lambda: "mcstudy 9.9")
    monkeypatch.setattr(cluster.Cluster, "submit", None)
    with pytest.raises(RunError, match=r"9.9, but the worker tcp.* has mcstudy \d.*1 more"):
        mcstudy.run(weibull(), tmp_path, scheduler=dask[0])
    assert not (tmp_path / "replicates").exists()


@pytest.mark.parametrize("when", ["at the start", pytest.param("later", marks=pytest.mark.slow)])
def test_a_dask_worker_with_another_layout_is_refused(tmp_path, monkeypatch, when):
    """As release 0.1.0 is, which lacks the modules that check a worker."""
    (tmp_path / "mcstudy").mkdir()
    (tmp_path / "mcstudy/__init__.py").write_text('__version__ = "0.1.0"')
    if when == "later":
        monkeypatch.setattr(cluster.Cluster, "_check_workers", lambda self: None)
    with loopback_scheduler() as spec, worker_of(spec.scheduler_address, tmp_path):
        wait_until(lambda: spec.scheduler.workers)
        with pytest.raises(RunError, match=r"has a different or incomplete mcstudy 0\.1\.0"):
            mcstudy.run(weibull(), tmp_path / "out", scheduler=spec.scheduler_address)
    assert not (tmp_path / "out/replicates").exists()


def test_dask_needs_no_files_and_survives_a_killed_worker(dask, tmp_path, monkeypatch):
    client, workers, stuck = dask
    study = write_plug_in_study(tmp_path)
    mcstudy.run(study, tmp_path / "here", jobs=1)
    connect = cluster.Cluster.__init__

    def with_the_files_gone(*arguments):
        study.unlink()
        (tmp_path / "mine.py").unlink()
        connect(*arguments)

    def kill_when_stuck():
        wait_until(stuck.exists)
        workers[0].kill()

    monkeypatch.setattr(cluster.Cluster, "__init__", with_the_files_gone)
    threading.Thread(target=kill_when_stuck, daemon=True).start()
    mcstudy.run(study, tmp_path / "there", scheduler=client.scheduler.address)
    assert stuck.exists()
    assert fingerprint(tmp_path / "there") == fingerprint(tmp_path / "here")
    assert len(plain_rows(tmp_path / "there")) == 600


def test_a_lost_scheduler_stops_the_run(tmp_path):
    def close_once_it_has_work():
        wait_until(lambda: spec.scheduler.tasks)
        spec.close()

    with loopback_scheduler() as spec:
        closing = threading.Thread(target=close_once_it_has_work, daemon=True)
        closing.start()
        with pytest.raises(RunError, match="scheduler was lost"):
            mcstudy.run(weibull(), tmp_path, scheduler=spec.scheduler_address, max_time=60)
        closing.join()
    assert not mcstudy.run(weibull(), tmp_path).partial


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # bound, so that nothing else is there, but not listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(mcstudy.InputError, match="no Dask scheduler answers"):
            mcstudy.run(weibull(), tmp_path, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    with pytest.raises(mcstudy.InputError, match="must be an address"):
        mcstudy.run(weibull(), tmp_path, scheduler=" ")
