"""A run that proves long moves from threads to processes, or goes on without them."""

import sys
import threading

import numpy as np
import pytest
from engine_studies import count_fits, fingerprint, plain_rows, weibull

import mcstudy
from mcstudy.engine import resources
from mcstudy.engine.run import dispatch, pools
from mcstudy.engine.store import writing
from mcstudy.engine.store.chunks import Chunk
from mcstudy.engine.store.writing import Writer
from mcstudy.records import Estimates

LONG = weibull(replicates=100_000, sample={"n": 10})


@pytest.fixture
def tried(monkeypatch):
    """Any run seems long, and waits until its processes have started or failed to."""
    add, expect, done = pools.Local._add_child, pools.Local.expect, threading.Semaphore(0)
    attempts = []

    def add_and_tell(self):
        add(self)
        attempts.append(1)
        done.release()

    def expect_and_wait(self, seconds):
        expect(self, 1e6)
        while len(attempts) < self.workers - 1:  # one thread stays
            assert done.acquire(timeout=300)

    monkeypatch.setattr(dispatch, "PACE_SECONDS", 0)
    monkeypatch.setattr(pools.Local, "_add_child", add_and_tell)
    monkeypatch.setattr(pools.Local, "expect", expect_and_wait)
    return attempts


@pytest.fixture(scope="module")
def on_a_thread(tmp_path_factory):
    mcstudy.run(LONG, folder := tmp_path_factory.mktemp("thread"), jobs=1)
    return fingerprint(folder)


def test_processes_write_their_own_parts_with_the_same_numbers(
    on_a_thread, tmp_path, monkeypatch, tried
):
    noted, note = [], Writer.note
    monkeypatch.setattr(Writer, "note", lambda self, own: (noted.extend(own), note(self, own)))
    monkeypatch.setattr("mcstudy.engine.run.backlog._SHORTEST_TASK", 1e3)  # whole blocks
    monkeypatch.setattr("mcstudy.engine.run.backlog.Backlog._cost", lambda self, piece: 1e-9)
    fits = count_fits(monkeypatch)
    results = mcstudy.run(LONG, tmp_path, jobs=2, replicates=900_000)
    assert noted and fits()["wald"] < 900_000
    assert results.summary("failure_rate")["used"].max() == 900_000
    assert len(plain_rows(tmp_path)) == 2 * 900_000
    mcstudy.run(LONG, tmp_path)
    assert fingerprint(tmp_path) == on_a_thread


def test_threads_go_on_where_no_process_starts(on_a_thread, tmp_path, monkeypatch, tried):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    mcstudy.run(LONG, tmp_path / "out", jobs=3)
    assert len(tried) == 2 and fingerprint(tmp_path / "out") == on_a_thread


def test_no_process_starts_without_room_for_it(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert resources.allowed_bytes() == 200 << 20
    started = []
    monkeypatch.setattr(dispatch, "PACE_SECONDS", 0)
    monkeypatch.setattr(pools, "_START_SECONDS", -1)
    monkeypatch.setattr(pools.Local, "_add_child", lambda self: started.append(1))
    mcstudy.run(weibull(), tmp_path / "small", jobs=3)
    assert not started
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "400")
    mcstudy.run(weibull(), tmp_path / "larger", jobs=3)
    assert started == [1]


def test_threads_that_cannot_start_get_a_remedy(tmp_path, monkeypatch):
    def refuse(*_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("multiprocessing.dummy.DummyProcess.start", refuse)
    with pytest.raises(RuntimeError, match=r"3 threads could not be started .* use fewer jobs"):
        mcstudy.run(weibull(), tmp_path, jobs=3)


def test_several_blocks_of_one_task_become_a_part_each_with_all_their_methods(monkeypatch):
    monkeypatch.setattr(writing, "BLOCK_ROWS", 1000)

    def block(start, stop):
        found = Estimates(np.zeros(stop - start, np.int8), {})
        return [Chunk("cell", method, start, found, 1) for method in "ab"]

    blocks = [block(0, 500), block(500, 1000), block(1000, 1010), block(1010, 1020)]
    parts = writing.in_parts([chunk for one in blocks for chunk in one])
    starts = [[chunk.start for chunk in part] for part in parts]
    assert starts == [[0, 0], [500, 500], [1000, 1000, 1010, 1010]]
