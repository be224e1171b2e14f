"""Bytes to text: byte-order marks, encodings, newlines and the size limit."""

import codecs
import os
import sys
import warnings
from contextlib import suppress
from typing import BinaryIO

from mcstudy import limits
from mcstudy.data.inputs import note_input, user_path
from mcstudy.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Python leaves five bytes of Windows-1252 undefined; Windows maps them as Latin-1 does.
_WINDOWS_1252 = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(0x80, 0xA0)}
_BLOCK = 1 << 24


def read_text(
    path: str | os.PathLike[str], encoding: str | None = None, limit: int = limits.DATA_BYTES
) -> str:
    """The text of a file, with "\\n" for every newline and no byte-order mark."""
    return decode(read_bytes(path, limit), os.fspath(path), encoding)


def read_bytes(path: str | os.PathLike[str], limit: int = limits.DATA_BYTES) -> bytes:
    """The content of a file or pipe of at most `limit` bytes."""
    name = os.fspath(path)[:300]
    try:
        file = user_path(path)
        if file.is_dir():
            raise InputError(f"{name} is a folder: name a file in it")
        if file.stat().st_size > limit:
            raise too_large(name, limit)
        note_input(file, name)
        with file.open("rb") as stream:
            return _drain(stream, name, limit)
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{name}: no such file; check its name and folder") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {reason}") from None


def read_standard_input(limit: int = limits.DATA_BYTES) -> bytes:
    """Everything piped in, up to `limit` bytes."""
    if sys.stdin is None:
        raise InputError("standard input is closed: name a file")
    if not hasattr(sys.stdin, "buffer"):  # notebooks replace it with a text stream
        return sys.stdin.read().encode("utf-8", "replace")
    with suppress(OSError):  # a stream with no descriptor
        note_input(sys.stdin.fileno(), "standard input")
    return _drain(sys.stdin.buffer, "standard input", limit)


def too_large(name: str, limit: int) -> InputError:
    return InputError(f"{name} holds more than the limit of {limit:,} bytes: is it the right file?")


def _drain(stream: BinaryIO, name: str, limit: int) -> bytes:
    # In blocks, because a pipe has no size and read(limit) would allocate the whole limit.
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        size += len(block)
        if size > limit:
            raise too_large(name, limit)
        blocks.append(block)
    return b"".join(blocks)


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else by what the bytes show."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    stated = marked or encoding or _wide_encoding(content)
    try:
        text = content.decode(stated or "utf-8")
        if encoding:
            text.encode("utf-8")  # a few codecs let lone surrogates through
    except UnicodeError as error:
        if stated:
            raise InputError(
                f"{name} is not {stated} text (at byte {getattr(error, 'start', 0) + 1}): "
                "save it as UTF-8"
            ) from None
        text = _decode_legacy(content, name)
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding '{encoding}': give a name such as utf-8, cp1252 or cp1256"
        ) from None
    # DOS programs end a file with Ctrl-Z, and some writers pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not a text file: save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    head = content[:4096]
    if b"\0" not in head.rstrip(b"\0"):
        return None
    if len(content) % 4 == 0:
        if not any(head[3::4]) and max(head[2::4]) <= 0x10:
            return "utf-32-le"
        if not any(head[0::4]) and max(head[1::4]) <= 0x10:
            return "utf-32-be"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if len(content) % 2 or max(even, odd) < max(4 * min(even, odd), len(head) / 40):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode_legacy(content: bytes, name: str) -> str:
    """Nothing marks a code page. All agree on digits, so only labels can come out wrong."""
    if b"\0" not in content:
        warnings.warn(
            f"{name} is not UTF-8 and was read as Windows-1252. Numbers are unaffected; "
            "if names look wrong, save it as UTF-8",
            stacklevel=2,
        )
    return content.decode("latin-1").translate(_WINDOWS_1252)
