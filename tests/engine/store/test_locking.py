"""One writer at a time, where the file system has no flock; and what a killed writer leaves."""

import errno
import os
import sys
from pathlib import Path

import pytest
from engine_studies import command, spawn, wait_until, weibull, write_study

import mcstudy
from mcstudy.engine.store import locking

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="has no flock to lack")

NO_FLOCK = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = flock
"""


@pytest.fixture
def no_flock(request, monkeypatch):
    number = getattr(request, "param", errno.ENOSYS)

    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(locking, "LEASE_SECONDS", 1.5)


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP], indirect=True)
def test_a_run_needs_no_flock(no_flock, tmp_path):
    for replicates in (10, 20):
        assert not mcstudy.run(weibull(replicates=replicates), tmp_path).partial
        assert not locking.in_use(tmp_path)


def test_a_held_lease_keeps_a_second_run_out_for_longer_than_it_lasts(no_flock, tmp_path, capsys):
    study, out = write_study(tmp_path), tmp_path / "out"
    with locking.locked(out):
        status, _, messages = command(capsys, "run", study, "--out", out)
        assert (status, "in use by another" in messages) == (2, True)
        assert "starting now" in command(capsys, "status", out)[1]
    assert command(capsys, "run", study, "--out", out)[0] == 0


def test_the_lease_of_a_run_killed_on_another_machine_lapses(no_flock, tmp_path, capsys):
    out = tmp_path / "out"
    holding = f"""{NO_FLOCK}
import pathlib, socket, time
socket.gethostname = lambda: "another-machine"
from mcstudy.engine.store import locking
locking.LEASE_SECONDS = {locking.LEASE_SECONDS}
with locking.locked(pathlib.Path({str(out)!r})):
    pathlib.Path({str(tmp_path / "held")!r}).touch()
    time.sleep(120)
"""
    process = spawn(before=holding)
    wait_until((tmp_path / "held").exists, process)
    process.kill()
    process.communicate()
    assert not mcstudy.run(weibull(), out).partial
    assert "in case that run was killed" in capsys.readouterr().err


def test_a_lease_keeps_out_a_machine_that_has_flock(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "LEASE_SECONDS", 1.5)
    with monkeypatch.context() as patch:
        patch.setattr(locking, "_has_flock", lambda folder: False)
        (held := locking.locked(tmp_path)).__enter__()
    with pytest.raises(mcstudy.InputError, match="in use by another"), locking.locked(tmp_path):
        pass
    held.__exit__(None, None, None)


def test_replicates_never_holds_anything_but_whole_parts(tmp_path, monkeypatch):
    """polars reads every file there, hidden or not."""
    seen, rename = [], Path.replace

    def watching(path, target):
        seen.extend(found.name for found in tmp_path.glob("replicates/*"))
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", watching)
    for replicates in (10, 20):
        mcstudy.run(weibull(replicates=replicates), tmp_path)
    assert seen
    assert [name for name in seen if not name.startswith("part-")] == []
    # Release 0.1.0 left them among the parts.
    leftovers = [tmp_path / ".mcstudy-writing-1", tmp_path / "replicates/.mcstudy-writing-2"]
    for path in leftovers:
        path.write_bytes(b"PAR1")
    mcstudy.run(weibull(replicates=20), tmp_path)
    assert not any(path.exists() for path in leftovers)
