"""One writer at a time in a results folder."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mcstudy.engine.progress import say
from mcstudy.engine.store.folder import LOCK, remove_scratch
from mcstudy.errors import InputError

# Where there is no flock, the writer keeps renewing this file, and one left alone has lapsed.
_LEASE = ".mcstudy-lease"
LEASE_SECONDS = 30.0
# As Lustre, NFS without its lock daemon, FUSE and Cray's DVS (524, the kernel's ENOTSUPP) answer.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer of `folder`. The lock of a killed process needs no removing."""
    from filelock import FileLock, Timeout

    Path(os.path.realpath(folder)).mkdir(parents=True, exist_ok=True)
    if not (folder / LOCK).exists():
        (folder / LOCK).touch()
    with ExitStack() as held:
        try:
            if has_flock := _has_flock(folder):
                held.enter_context(FileLock(folder / LOCK).acquire(timeout=1))
            # Another machine may have mounted the folder without flock.
            if not has_flock or (folder / _LEASE).exists():
                held.enter_context(_lease(folder))
        except Timeout:
            raise InputError(
                f"{folder} is in use by another mcstudy command: wait for it to end, "
                "or give another folder (each shard needs its own)"
            ) from None
        remove_scratch(folder)
        yield


def in_use(folder: Path) -> bool:
    from filelock import FileLock, Timeout

    try:
        if (folder / _LEASE).exists():
            return time.time() - (folder / _LEASE).stat().st_mtime < LEASE_SECONDS
        if (folder / LOCK).exists() and _has_flock(folder):
            FileLock(folder / LOCK).acquire(timeout=0).lock.release()
    except Timeout:
        return True
    except OSError:  # a folder that can only be read
        pass
    return False


def _has_flock(folder: Path) -> bool:
    if sys.platform != "win32":
        import fcntl

        with (folder / LOCK).open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_FLOCK
    return True


def _lease(folder: Path) -> Any:
    from filelock import SoftFileLease, Timeout

    lease = SoftFileLease(folder / _LEASE, lease_duration=LEASE_SECONDS)
    try:
        return lease.acquire(timeout=LEASE_SECONDS / 30)
    except Timeout:
        patience = 1.5 * LEASE_SECONDS
        say(f"{folder} is locked: waiting up to {patience:.0f} s, in case that run was killed")
        return lease.acquire(timeout=patience)
