"""A results folder: what is in it, and how files appear in it."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex

from mcstudy.engine.progress import disk_size
from mcstudy.errors import DISK_FULL, InputError, refusal

MANIFEST = "mcstudy.json"
CELLS = "cells.parquet"
REPLICATES = "replicates"
TALLIES = "tallies"
DAMAGED = "damaged"
_PART = re.compile(r"part-[0-9a-f]{20}-[0-9a-f]{8}\.parquet")
LOCK = ".mcstudy-lock"
_SCRATCH = ".mcstudy-writing-"
# What a file manager leaves in a folder that is otherwise empty.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


@contextmanager
def scratch_file(directory: Path) -> Iterator[Path]:
    """A path in `directory` to write and then rename. Whatever is left of it is removed."""
    path = directory / (_SCRATCH + token_hex(8))
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


def remove_scratch(folder: Path) -> None:
    """What a killed run was writing."""
    for directory in (folder, folder / REPLICATES, folder / TALLIES):
        for leftover in directory.glob(_SCRATCH + "*"):
            leftover.unlink(missing_ok=True)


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
        if error.errno in DISK_FULL:
            raise InputError(
                f"{folder}: the disk is full ({error.strerror}). Finished work is kept: "
                "make room and give the same command again"
            ) from None
        raise refusal(error, folder) from None


def list_parts(directory: Path) -> list[Path]:
    """The parts in a directory, oldest first. Other files are not ours, and are left alone."""
    if not directory.is_dir():
        return []
    return [directory / name for name in sorted(os.listdir(directory)) if _PART.fullmatch(name)]


def has_parts(folder: Path) -> bool:
    return any(list_parts(folder / name) for name in (REPLICATES, TALLIES))


def is_unstarted(folder: Path) -> bool:
    """A run has claimed it and has stored nothing: it is still compiling, or was killed then."""
    return (folder / LOCK).exists() and not (folder / MANIFEST).exists() and not has_parts(folder)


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
