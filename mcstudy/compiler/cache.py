"""Compiled code kept between runs.

An entry is one file. Its name is a hash of all that decides the code, sources included, so it never
goes stale. It opens with a SHA-256 of its name and content, so a damaged one is compiled again.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numba
from platformdirs import user_cache_path

from mcstudy.compiler.internals import chosen_processor

PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# A pattern, since parsing the files would add a tenth of a second to every start. It knows the one
# form of import that the package uses, and a test compares it with Python's own parser.
_IMPORT = re.compile(r"from mcstudy([\w.]*) import (\([^)]*\)|.*)")


@cache
def processor() -> tuple[str, str]:
    """The CPU's name and features, as numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES limit them."""
    name, features = chosen_processor()
    return llvm.get_host_cpu_name() if name is None else name, features


@cache
def cache_folder() -> Path | None:
    """A writable folder for this CPU and these compilers, or None: then nothing is cached."""
    tools = processor(), numba.__version__, llvmlite.__version__, sys.version
    root = os.environ.get("MCSTUDY_CACHE") or user_cache_path("mcstudy", appauthor=False)
    folder = Path(root) / hashlib.sha256(repr(tools).encode()).hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


@cache
def _scan(source: Path) -> tuple[bytes, list[Path]]:
    """A source's hash, and the package's files that it imports."""
    text = source.read_bytes()
    modules = []
    for dotted, names in _IMPORT.findall(text.decode()):
        module = PACKAGE.joinpath(*dotted.split("."))
        modules.append(module)
        if module.is_dir():
            modules += [module / name for name in re.findall(r"\w+", names)]
    files = [m / "__init__.py" if m.is_dir() else m.with_suffix(".py") for m in modules]
    return hashlib.sha256(text).digest(), [file for file in files if file.is_file()]


def dependencies(sources: Iterable[Path]) -> set[Path]:
    """These files, and all of the package's that they import, directly or not."""
    found, waiting = set(), list(sources)
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += _scan(source)[1]
    return found


@cache
def sources_hash(*sources: Path) -> bytes | None:
    """Of their `dependencies`, wherever those are installed. None if some cannot be read."""
    try:
        return hashlib.sha256(b"".join(sorted(_scan(s)[0] for s in dependencies(sources)))).digest()
    except OSError:
        return None


class Entry:
    """The place of the code that `identity` and the sources with this hash determine."""

    def __init__(self, sources: bytes | None, identity: bytes, suffix: str) -> None:
        self._path = None
        if sources and (folder := cache_folder()):
            self._path = folder / (hashlib.sha256(sources + identity).hexdigest()[:32] + suffix)

    def read(self) -> bytes | None:
        """What was written, or None if that is absent or damaged."""
        if self._path:
            with suppress(OSError):
                stored = self._path.read_bytes()
                content = stored[_CHECKSUM_BYTES:]
                if stored[:_CHECKSUM_BYTES] == _checksum(self._path, content):
                    return content
        return None

    def write(self, content: bytes) -> None:
        """Any writer's content will do, and a rename is atomic, so no lock is needed."""
        if not self._path:
            return
        scratch = self._path.with_suffix(f".{os.urandom(8).hex()}.writing")
        with suppress(OSError):
            try:
                scratch.write_bytes(_checksum(self._path, content) + content)
                scratch.replace(self._path)
            finally:
                scratch.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
