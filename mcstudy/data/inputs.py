"""What a command has read, so that it writes over none of it.

Readers call `note_input` and writers `refuse_input`. Files are told apart as the system does it,
so no link or other spelling of a path gets past. Outside a command nothing is noted: a Python
program may well read a file, and replace it later.
"""

import os
import stat
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from mcstudy.errors import InputError

AnyPath = str | os.PathLike[str]


@dataclass
class _Files:
    read: dict[Hashable, str] = field(default_factory=dict)  # the names that the user knows
    planned: dict[Hashable, str] = field(default_factory=dict)


_files: ContextVar[_Files | None] = ContextVar("files", default=None)


def user_path(path: AnyPath) -> Path:
    """With ~ expanded. Path.expanduser would raise on ~$book.xlsx, which names no user."""
    return Path(os.path.expanduser(path))


@contextmanager
def protecting_inputs() -> Iterator[None]:
    token = _files.set(_Files())
    try:
        yield
    finally:
        _files.reset(token)


def note_input(source: AnyPath | int, name: str = "") -> None:
    """A file or its descriptor; or a folder, which protects whatever is directly in it."""
    if (files := _files.get()) and (identity := _identity(source)):
        name = files.read.setdefault(identity, name or str(source))
        if identity in files.planned:
            raise _overwriting(files.planned[identity], name)


def refuse_input(path: AnyPath) -> None:
    if files := _files.get():
        if name := files.read.get(_identity(path)):
            raise _overwriting(os.fspath(path), name)
        if name := files.read.get(_identity(os.path.dirname(os.path.realpath(path)))):
            raise InputError(f"{path} would be among the files of {name}: choose another folder")


def plan_outputs(**outputs: AnyPath | None) -> None:
    """By flag. For a command with several outputs or long work, to refuse before it does any."""
    files = _files.get() or _Files()
    for flag, path in outputs.items():
        if path and (identity := _identity(user_path(path))):
            if identity in files.planned:
                raise InputError(
                    f"--{flag} {path} is the file of {files.planned[identity]} too: "
                    "choose another name"
                )
            files.planned[identity] = f"--{flag} {path}"


def _identity(source: AnyPath | int) -> Hashable:
    """None for a terminal, pipe or device, which may be both read and written."""
    try:
        found = os.stat(source)
        if not (stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode)):
            return None
        if found.st_ino:  # some network drives do not number their files
            return found.st_dev, found.st_ino
    except (OSError, ValueError):
        pass
    with suppress(OSError, ValueError):
        return None if isinstance(source, int) else os.path.realpath(source)
    return None


def _overwriting(output: str, name: str) -> InputError:
    return InputError(
        f"{output} would overwrite {name}, which this command reads: choose another name"
    )
