"""Part files: immutable Parquet, with an index in the footer and a checksum in the name."""

import json
import os
import time
import zlib
from pathlib import Path
from secrets import token_hex
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy.engine.folder import scratch_file

_INDEX = b"mcstudy.index"


class DamagedPart(Exception):
    """A part's bytes are not those that were written."""


class _Checksummed:
    """A file that sums its bytes as they pass, while they are still in the processor's cache."""

    closed = False

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.crc = 0

    def write(self, data: bytes) -> None:
        self.crc = zlib.crc32(data, self.crc)
        self._file.write(data)


def write_part(
    directory: Path, table: pa.Table, index: list[Any], durable: bool = False, **options: Any
) -> Path:
    """Write a part, which appears whole or not at all. `durable` waits for the disk."""
    with scratch_file(directory) as scratch:
        with scratch.open("wb") as file:
            sink = _Checksummed(file)
            with pq.ParquetWriter(sink, table.schema, store_schema=False, **options) as writer:
                writer.write_table(table, row_group_size=max(1, len(table)))
                writer.add_key_value_metadata({_INDEX: json.dumps(index, separators=(",", ":"))})
            if durable:
                file.flush()
                os.fsync(file.fileno())
        name = f"part-{time.time_ns() // 1000:014x}{token_hex(3)}-{sink.crc:08x}.parquet"
        return scratch.replace(directory / name)


def read_index(path: Path) -> list[Any]:
    """A part's index, after checking every byte of the file."""
    data = path.read_bytes()
    if not data or not path.name.endswith(f"-{zlib.crc32(data):08x}.parquet"):
        raise DamagedPart(path)
    return json.loads(pq.read_metadata(pa.BufferReader(data)).metadata[_INDEX])


def read_columns(path: Path, names: list[str], dictionaries: tuple[str, ...] = ()) -> pa.Table:
    # Mapped, so that the columns not asked for are never copied.
    with pa.memory_map(str(path)) as source:
        file = pq.ParquetFile(source, read_dictionary=dictionaries, pre_buffer=False)
        return file.read(names, use_threads=False)
