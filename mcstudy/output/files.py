"""Writing results to the files that users name."""

import os
import shutil
import stat
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mcstudy.data.inputs import refuse_input, user_path
from mcstudy.errors import InputError


def format_of(path: str | os.PathLike[str], by_ending: Mapping[str, str]) -> str:
    ending = Path(path).suffix.lower()
    if ending not in by_ending:
        raise InputError(
            f"cannot tell the format of {os.fspath(path)}: end its name with {', '.join(by_ending)}"
        )
    return by_ending[ending]


def write_file(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write all of `content` or nothing, through any symbolic link, making the folder if need be.

    Every file that a user names is written here, so that no command writes over its input.
    """
    path = user_path(path)
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    try:
        refuse_input(path)
        try:
            found = path.stat()
        except FileNotFoundError:
            found = None
        if found and (not stat.S_ISREG(found.st_mode) or _is_redirected_output(path, found)):
            # A device or a pipe must not be replaced, and its reader may have had enough.
            with suppress(BrokenPipeError), path.open("ab") as stream:
                stream.write(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}: choose another path") from None
    return path


def _is_redirected_output(path: Path, found: os.stat_result) -> bool:
    """As /dev/stdout is under `>> log`, whose earlier lines must stay."""
    with suppress(OSError):
        return path.is_symlink() and any(os.path.samestat(found, os.fstat(fd)) for fd in (1, 2))
    return False


def _replace(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        draft.write_bytes(data)
        if path.exists():
            path.open("ab").close()  # a rename would replace even a write-protected file
            with suppress(OSError):  # not every file system has modes
                shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
