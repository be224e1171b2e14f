"""Standard output and error whose reader may go away, as `head` does."""

import errno
import io
import os
import sys
from typing import Any, TextIO

_NO_READER = (errno.EPIPE, errno.EINVAL)  # the second on Windows


def prepare_streams() -> None:
    """With nobody reading, a command still does its work, writes its files and has its status."""
    sys.stdout = _prepared(sys.stdout, sys.__stdout__)
    sys.stderr = _prepared(sys.stderr, sys.__stderr__)


def _prepared(stream: TextIO | None, original: TextIO | None) -> TextIO:
    if stream is None:
        return open(os.devnull, "w", encoding="utf-8", errors="replace")
    if stream is original and not stream.isatty():
        raw = _Descriptor(stream.fileno(), "w", closefd=False)
        stream = io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, line_buffering=True)
    if isinstance(stream, io.TextIOWrapper):  # its encoding may lack a user's letters
        stream.reconfigure(errors="backslashreplace")
    return stream


class _Descriptor(io.FileIO):
    _has_failed = False

    def write(self, data: Any) -> int:
        try:
            if not self._has_failed:
                return super().write(data)
        except OSError as error:
            self._has_failed = True
            # Results that cannot be kept are an error. A log that cannot stops nothing.
            if self.fileno() == 1 and error.errno not in _NO_READER:
                raise OSError(error.errno, error.strerror, "standard output") from None
        return len(data)
