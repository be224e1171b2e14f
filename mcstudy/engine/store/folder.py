"""A results folder: what is in it, who may write to it, and how files appear in it."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex

from mcstudy.engine.progress import disk_size, say
from mcstudy.errors import InputError

MANIFEST = "mcstudy.json"
CELLS = "cells.parquet"
REPLICATES = "replicates"
TALLIES = "tallies"
DAMAGED = "damaged"
_PART = re.compile(r"part-[0-9a-f]{20}-[0-9a-f]{8}\.parquet")
_LOCK = ".mcstudy-lock"
# Parquet readers skip names that start with a dot.
_SCRATCH = ".mcstudy-writing-"
# What a file manager leaves in a folder that is otherwise empty.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


@contextmanager
def scratch_file(directory: Path) -> Iterator[Path]:
    """A path to write and then rename. Whatever is left of it is removed."""
    directory.mkdir(exist_ok=True)
    path = directory / (_SCRATCH + token_hex(8))
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


def replace_file(path: Path, data: bytes) -> None:
    """Put `data` at `path`, so that a crash leaves either the old content or the new."""
    with suppress(OSError):
        if path.read_bytes() == data:
            return
    with scratch_file(path.parent) as scratch:
        with scratch.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn a refusal by the file system into a message with its remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(
                f"{folder}: the disk is full ({error.strerror}). Finished work is kept: "
                "make room and give the same command again"
            ) from None
        raise InputError(
            f"{error.filename or folder}: {error.strerror or error}. "
            "Check the path and its permissions"
        ) from None


def list_parts(directory: Path) -> list[Path]:
    """The parts in a directory, oldest first. Other files are not ours, and are left alone."""
    if not directory.is_dir():
        return []
    return [directory / name for name in sorted(os.listdir(directory)) if _PART.fullmatch(name)]


def has_parts(folder: Path) -> bool:
    return any(list_parts(folder / name) for name in (REPLICATES, TALLIES))


def is_unstarted(folder: Path) -> bool:
    """A run has claimed it and has stored nothing: it is still compiling, or was killed then."""
    return (folder / _LOCK).exists() and not (folder / MANIFEST).exists() and not has_parts(folder)


def refuse_foreign(folder: Path) -> None:
    """Raise unless `folder` is absent, empty, or holds a manifest or parts."""
    if not folder.exists() or (folder / MANIFEST).exists() or has_parts(folder):
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file: give a new or empty folder for the results")
    others = [n for n in os.listdir(folder) if n not in _LITTER and not n.startswith(".mcstudy-")]
    # A run that has just started here writes its manifest before anything else.
    if others and not (folder / MANIFEST).exists():
        raise InputError(
            f"{folder} is not a results folder (it has no {MANIFEST}) and is not empty, so it is "
            "left alone: give a new or empty folder for the results"
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer of `folder`. The system frees the lock if the process is killed."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=1)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another mcstudy command: wait for it to end, "
            "or give another folder (each shard needs its own)"
        ) from None
    except NotImplementedError:  # some cluster file systems are mounted so
        say(f"warning: {folder} is on a file system without locks: run one command on it at a time")
    try:
        for directory in (folder, folder / REPLICATES, folder / TALLIES):
            for leftover in directory.glob(_SCRATCH + "*"):
                leftover.unlink()
        yield
    finally:
        lock.release()


def in_use(folder: Path) -> bool:
    from filelock import FileLock, Timeout

    if not (folder / _LOCK).exists():
        return False
    try:
        with FileLock(folder / _LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except (OSError, NotImplementedError):  # a folder that can only be read, or has no locks
        return False


def free_bytes(folder: Path) -> int:
    """Room on the disk where `folder` is, or would be."""
    folder = folder.absolute()
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free


def require_room(folder: Path, needed: int) -> None:
    if needed > (free := free_bytes(folder)):
        raise InputError(
            f"{folder}: the replicates need at least {disk_size(needed)} but the disk has "
            f'{disk_size(free)} free. Use fewer replicates, another disk, or keep = "summary"'
        )
