"""Part files: immutable Parquet, with an index in the footer and a checksum in the name."""

import json
import os
import time
import zlib
from collections.abc import Iterable
from pathlib import Path
from secrets import token_hex
from typing import Any

from mcstudy.engine.store.folder import scratch_file

_INDEX = "mcstudy.index"


class DamagedPart(Exception):
    """A part's bytes are not those that were written."""


def write_part(directory: Path, pieces: Iterable[bytes | memoryview], durable: bool) -> Path:
    """Write a part, which appears whole or not at all. `durable` waits for the disk."""
    crc = 0
    directory.mkdir(exist_ok=True)
    # Not among the parts, where polars reads even hidden files. But no rename crosses disks.
    is_same_disk = directory.stat().st_dev == directory.parent.stat().st_dev
    with scratch_file(directory.parent if is_same_disk else directory) as scratch:
        with scratch.open("wb") as file:
            for piece in pieces:
                crc = zlib.crc32(piece, crc)
                file.write(piece)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        name = f"part-{time.time_ns() // 1000:014x}{token_hex(3)}-{crc:08x}.parquet"
        return scratch.replace(directory / name)


def footer(index: list[Any]) -> dict[str, str]:
    return {_INDEX: json.dumps(index, separators=(",", ":"))}


def read_index(path: Path) -> list[Any]:
    """A part's index, after checking every byte of the file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    data = path.read_bytes()
    if not data or not path.name.endswith(f"-{zlib.crc32(data):08x}.parquet"):
        raise DamagedPart(path)
    return json.loads(pq.read_metadata(pa.BufferReader(data)).metadata[_INDEX.encode()])


def read_columns(path: Path, names: list[str], dictionaries: tuple[str, ...] = ()) -> Any:
    """A pyarrow table. Imported late, since worker processes never read."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    # Mapped, so that the columns not asked for are never copied.
    with pa.memory_map(os.fsencode(path.absolute())) as source:
        file = pq.ParquetFile(source, read_dictionary=dictionaries, pre_buffer=False)
        return file.read(names, use_threads=False)
