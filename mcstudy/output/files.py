"""Writing results to the files that users name."""

import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mcstudy.errors import InputError


def format_of(path: str | os.PathLike[str], by_ending: Mapping[str, str]) -> str:
    ending = Path(path).suffix.lower()
    if ending not in by_ending:
        raise InputError(
            f"cannot tell the format of {os.fspath(path)}: end its name with {', '.join(by_ending)}"
        )
    return by_ending[ending]


def write_file(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write all of `content` or nothing, making the folder if need be."""
    path = Path(path)
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(data)
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}: choose another path") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return path
