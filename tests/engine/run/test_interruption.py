"""Whatever stops a run, the same command finishes it with the same replicates."""

import errno
import os
import shutil
import signal
import sys
import time
from pathlib import Path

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
    spawn,
    wait_until,
    weibull,
    write_crashing_study,
    write_plug_in_study,
    write_study,
)

import mcstudy
from mcstudy.engine.run import backlog
from mcstudy.engine.run.tasks import RunError
from mcstudy.engine.store import parts, upkeep, writing
from mcstudy.engine.store.folder import list_parts
from mcstudy.engine.store.stored import StoredResults
from mcstudy.study.loading import Study

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture(scope="module")
def plugged(tmp_path_factory):
    """A study with a plug-in, and the fingerprint of an undisturbed run of it."""
    folder = tmp_path_factory.mktemp("plugged")
    study = write_plug_in_study(folder)
    return study, fingerprint(mcstudy.run(study, folder / "calm", jobs=1).folder)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(backlog, "block_size", lambda cell: 100)
    monkeypatch.setattr(backlog, "BLOCK_ROWS", 200)
    monkeypatch.setattr(writing, "BLOCK_ROWS", 200)


@pytest.fixture
def hanging(plugged, tmp_path):
    """Starts a run, and returns once it is stuck in its plug-in."""
    started = []

    def start(jobs, before=""):
        marker = tmp_path / "stuck"
        arguments = ("run", plugged[0], "--out", tmp_path / "out", "--jobs", jobs)
        environment = {**os.environ, "FATE": f"hang {marker}"}
        started.append(spawn(*arguments, before=before, env=environment, start_new_session=True))
        wait_until(marker.exists, started[0])
        return started[0]

    yield start
    for process in started:
        process.kill()
        process.communicate(timeout=60)


def finishes(plugged, out):
    study, calm = plugged
    assert 0 < sum(StoredResults(out).finished.values()) < 600
    partial = mcstudy.load(out)
    assert partial.partial
    with pytest.warns(UserWarning, match="(?i)partial"):
        assert len(partial.summary())
    assert not mcstudy.run(study, out, jobs=1).partial
    assert fingerprint(out) == calm
    assert len(plain_rows(out)) == 600


@posix
@pytest.mark.parametrize(("number", "jobs"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_saves_and_does_not_wait_for_the_workers(plugged, hanging, tmp_path, number, jobs):
    process = hanging(jobs)
    os.killpg(process.pid, number)  # as a terminal or a queue does
    output, messages = process.communicate(timeout=60)
    assert (process.returncode, output) == (128 + number, "")
    assert "partial results" in messages
    assert "Traceback" not in messages
    finishes(plugged, tmp_path / "out")


def interrupted(process):
    process.send_signal(signal.SIGINT)
    try:
        return process.communicate(timeout=60)[1]
    finally:
        process.kill()


@posix
def test_ctrl_c_does_not_wait_for_a_kernel(tmp_path):
    """The second cell's one chain would take a quarter of an hour."""
    study, out = write_study(tmp_path), tmp_path / "out"
    text = study.read_text(encoding="utf-8").replace("[10, 15]", "[5, 500_000]")
    chain = '"bayes"\nsampler = "metropolis"\ndraws = 500_000'
    study.write_text(text.replace('"mle"', chain), encoding="utf-8")
    process = spawn("run", study, "--out", out, "--replicates", 1)
    wait_until((out / "cells.parquet").exists, process)
    time.sleep(0.5)
    assert "stopped with 1 replicate finished" in interrupted(process)
    assert process.returncode == 130
    assert list(StoredResults(out).finished.values()) == [1, 0]


@posix
@pytest.mark.parametrize("compiling", ["fits", "summary"])
def test_ctrl_c_during_a_cold_compile(tmp_path, compiling):
    study, out, cache = write_study(tmp_path), tmp_path / "out", tmp_path / "cache"
    if compiling == "summary":
        mcstudy.run(study, out)
    process = spawn("run", study, "--out", out, env={**os.environ, "MCSTUDY_CACHE": str(cache)})
    assert "comput" in process.stderr.readline()
    time.sleep(0.3)
    messages = interrupted(process)
    if compiling == "fits":
        assert (process.returncode, messages[:25]) == (130, "stopped with 0 replicates")
    else:  # a shell shows this as 130 too
        assert (process.returncode, messages) == (-signal.SIGINT, "")
    assert not mcstudy.run(study, out).partial


@posix
def test_a_second_run_is_refused_until_the_first_is_killed(plugged, hanging, tmp_path, capsys):
    out = tmp_path / "out"
    process = hanging(
        2, before="from mcstudy.engine.store import writing; writing.FLUSH_SECONDS = 0.1"
    )
    wait_until(lambda: list_parts(out / "replicates"), process)
    status, _, messages = command(capsys, "run", plugged[0], "--out", out)
    assert status == 2
    assert "in use by another" in messages
    assert "partial, running now" in command(capsys, "status", out)[1]
    process.kill()
    process.communicate(timeout=60)  # the pipes close only once the orphaned workers have gone too
    finishes(plugged, out)


def test_a_crash_between_any_two_file_operations(tmp_path, monkeypatch, small_parts):
    """Copies the folder as it is before each rename or deletion of a run and a clean."""
    study, out, copies = weibull(replicates=250), tmp_path / "out", []
    calm = fingerprint(mcstudy.run(study, tmp_path / "calm").folder)

    def copying_first(operation):
        def wrapped(path, *arguments, **options):
            if out in path.parents and path.exists():
                copies.append(tmp_path / f"crash-{len(copies)}")
                shutil.copytree(out, copies[-1], ignore=shutil.ignore_patterns("*-lock"))
            return operation(path, *arguments, **options)

        return wrapped

    with monkeypatch.context() as patch:
        patch.setattr(writing.Writer, "flush_if_due", lambda self: None)
        patch.setattr(Path, "replace", copying_first(Path.replace))
        patch.setattr(Path, "unlink", copying_first(Path.unlink))
        mcstudy.run(weibull(method=[WALD, KNOWN]), out, jobs=1)
        mcstudy.run(study, out, jobs=1)
        before_clean = len(copies)
        upkeep.clean(out)
    assert 8 < before_clean < len(copies)
    for at, copy in enumerate(copies):
        if at >= before_clean:
            assert fingerprint(copy) == calm
        mcstudy.run(study, copy, jobs=1)
        assert fingerprint(copy) == calm
        assert len(plain_rows(copy)) >= 2 * 2 * 250
        assert not list(copy.rglob(".mcstudy-writing-*"))


def test_a_full_disk(tmp_path, monkeypatch, small_parts):
    write, room = parts.write_part, iter(range(3))

    def until_full(pieces):
        yield pieces[0]
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        yield from pieces[1:]

    with monkeypatch.context() as patch:
        patch.setattr(
            parts, "write_part", lambda to, pieces, _: write(to, until_full(pieces), False)
        )
        with pytest.raises(mcstudy.InputError, match=r"disk is full.*Finished work is kept"):
            mcstudy.run(weibull(), tmp_path / "out", jobs=2)
    assert len(os.listdir(tmp_path / "out/replicates")) == 3
    kept = sum(StoredResults(tmp_path / "out").finished.values())
    fits = count_fits(monkeypatch)
    mcstudy.run(weibull(), tmp_path / "out")
    assert fits() == {"wald": 600 - kept}
    assert fingerprint(tmp_path / "out") == fingerprint(
        mcstudy.run(weibull(), tmp_path / "calm").folder
    )


@pytest.mark.skipif(sys.platform == "win32", reason="sets a POSIX limit")
def test_a_write_that_the_system_refuses(tmp_path, capsys):
    import resource

    study, out = write_study(tmp_path), tmp_path / "out"
    mcstudy.run(study, out)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, before[1]))
    try:
        status, _, messages = command(capsys, "run", study, "--out", out, "--replicates", 20_000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert status == 2
    assert "Finished work is kept" in messages
    assert 600 <= sum(StoredResults(out).finished.values()) < 40_000
    assert not list(out.rglob(".mcstudy-writing-*"))
    mcstudy.run(study, out, replicates=20_000)
    assert fingerprint(out) == fingerprint(
        mcstudy.run(study, tmp_path / "calm", replicates=20_000).folder
    )


def test_running_out_of_memory_keeps_what_is_done(tmp_path, monkeypatch, small_parts, capsys):
    compute = Study.compute

    def until_full(self, cell, methods, start, stop):
        if start >= 200:
            raise MemoryError
        return compute(self, cell, methods, start, stop)

    monkeypatch.setattr(Study, "compute", until_full)
    study, out = write_study(tmp_path), tmp_path / "out"
    status, _, messages = command(capsys, "run", study, "--out", out, "--jobs", 1)
    assert status == 1
    assert "memory ran out: use fewer jobs" in messages
    assert sum(StoredResults(out).finished.values()) >= 200


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-100], lambda data: b"", lambda data: data[:900] + b"abcd" + data[904:]],
    ids=["truncated", "emptied", "overwritten"],
)
def test_a_damaged_part_is_named_and_recomputed(tmp_path, monkeypatch, small_parts, capsys, damage):
    mcstudy.run(weibull(), tmp_path)
    calm = fingerprint(tmp_path)
    part = max(list_parts(tmp_path / "replicates"), key=lambda path: path.stat().st_size)
    lost = sum(stop - start for _, _, start, stop, *_ in parts.read_index(part))
    part.write_bytes(damage(part.read_bytes()))
    assert mcstudy.load(tmp_path).partial
    assert part.name in capsys.readouterr().err
    fits = count_fits(monkeypatch)
    mcstudy.run(weibull(), tmp_path)
    assert part.name in capsys.readouterr().err
    assert fits() == {"wald": lost}
    assert fingerprint(tmp_path) == calm
    assert len(plain_rows(tmp_path)) == 2 * 2 * 300
    assert "1 damaged file" in command(capsys, "clean", tmp_path)[1]
    assert not (tmp_path / "damaged").exists()


@pytest.mark.parametrize(
    "damage", [Path.unlink, lambda path: path.write_bytes(b'{"format": 1, "ve')]
)
def test_a_lost_manifest_is_rebuilt(tmp_path, monkeypatch, damage):
    mcstudy.run(weibull(), tmp_path)
    before = contents(tmp_path)
    damage(tmp_path / "mcstudy.json")
    with pytest.raises(mcstudy.InputError, match="run the study again"):
        mcstudy.load(tmp_path)
    mcstudy.run(weibull(), tmp_path)
    assert contents(tmp_path) == before


def test_a_dead_worker_is_replaced(plugged, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("FATE", f"die-once {tmp_path / 'died'}")
    mcstudy.run(plugged[0], tmp_path / "out", jobs=2)
    assert "a worker died" in capsys.readouterr().err
    assert fingerprint(tmp_path / "out") == plugged[1]
    assert len(plain_rows(tmp_path / "out")) == 600


def test_a_plug_in_that_crashes_twice_stops_the_run(tmp_path):
    study, deaths = write_crashing_study(tmp_path)
    named = r"died twice \(exit status 9\) while computing replicate 137 of cell 2: "
    with pytest.raises(RunError, match=named + ".*--cell 2 --replicate 137"):
        mcstudy.run(study, tmp_path / "out", jobs=2)
    assert deaths.read_text() == "xx"
    assert 0 < sum(StoredResults(tmp_path / "out").finished.values()) < 600


def test_max_time(tmp_path):
    study = weibull(replicates=3_000_000_000, keep="summary")
    mcstudy.run(study, tmp_path, replicates=10)
    assert mcstudy.run(study, tmp_path, max_time=0.3).partial
    assert sum(StoredResults(tmp_path).finished.values()) >= 20


@pytest.mark.parametrize("options", [{}, {"shard": "2/2"}])
def test_a_plug_in_that_can_only_fail_stops_early(tmp_path, monkeypatch, options):
    out = tmp_path / "out"
    mcstudy.run(write_plug_in_study(tmp_path), out, jobs=1)
    before, fits = contents(out), count_fits(monkeypatch)
    broken = write_plug_in_study(tmp_path, PLUG_IN.replace("noise < 0.1", "noise < 2"))
    with pytest.raises(mcstudy.InputError, match="first 50 replicates") as raised:
        mcstudy.run(broken, out, jobs=1, **options)
    assert "mine.py" in str(raised.value)
    assert "ValueError: unlucky" in str(raised.value)
    assert fits() == {"jittered": 50}
    assert contents(out) == before


def test_a_plug_in_that_mostly_fails_goes_on(tmp_path, monkeypatch):
    study = write_plug_in_study(tmp_path, PLUG_IN.replace("noise < 0.1", "noise < 0.85"))
    fits = count_fits(monkeypatch)
    rates = mcstudy.run(study, jobs=1).summary("failure_rate")
    assert fits() == {"jittered": 600}
    assert (abs(rates["value"] - 0.85) < 4 * (0.85 * 0.15 / 300) ** 0.5).all()
