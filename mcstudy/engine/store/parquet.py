"""Just enough of the Parquet format to write results. pyarrow reads them back.

pyarrow's writer visits every row of every column, the constant and the empty ones too, and so took
half as long as the fastest fits themselves. Here such a column is a few bytes, and doubles go from
their arrays straight to the file. It also spares a short run the import of pandas, which building a
pyarrow array sets off. The numbers below are those of the format's parquet.thrift.
"""

import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy import __version__

Bytes = bytes | memoryview

_INT32, _INT64, _DOUBLE, _BYTE_ARRAY = 1, 2, 5, 6
_PLAIN, _RLE, _DELTA_BINARY_PACKED, _RLE_DICTIONARY = 0, 3, 5, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_MAGIC = b"PAR1"
WRITER = "mcstudy version "


class Column(NamedTuple):
    kind: int
    nullable: bool
    encoding: int
    pages: list[Bytes]
    dictionary: bytes = b""


def numbers(values: np.ndarray, present: np.ndarray | int) -> Column:
    """`present` marks the rows that hold `values`; or counts the rows, if all or none do."""
    rows, levels = _levels(present, len(values))
    kind, dtype = (_INT64, "<i8") if values.dtype.kind == "i" else (_DOUBLE, "<f8")
    data = np.ascontiguousarray(values, dtype).view(np.uint8).data
    return Column(kind, True, _PLAIN, _page(rows, _PLAIN, levels, data))


def counters(spans: Iterable[tuple[int, int, int]]) -> Column:
    """Whole numbers that count up by one: `length` of them from `first`, `times` over."""
    pages: list[Bytes] = []
    for first, length, times in spans:
        # Blocks of 128 differences in 4 miniblocks. All differences are 1, which takes no bits.
        header = _varint(128) + _varint(4) + _varint(length) + _varint(first << 1)
        blocks = b"\x02\0\0\0\0" * ((length + 126) // 128)
        pages.append(b"".join(_page(length, _DELTA_BINARY_PACKED, header + blocks)) * times)
    return Column(_INT64, False, _DELTA_BINARY_PACKED, [b"".join(pages)])


def repeats(runs: Iterable[tuple[Any, int]]) -> Column:
    """Strings or small whole numbers, each with the number of rows that it fills."""
    codes: dict[Any, int] = {}
    coded = [(codes.setdefault(value, len(codes)), count) for value, count in runs]
    width = _width(len(codes))
    size = (width + 7) // 8
    data = b"".join([_varint(n << 1) + code.to_bytes(size, "little") for code, n in coded])
    pages = _page(sum(count for _, count in coded), _RLE_DICTIONARY, bytes([width]), data)
    kind, dictionary = _dictionary(list(codes))
    return Column(kind, False, _RLE_DICTIONARY, pages, dictionary)


def coded(names: Sequence[str], codes: np.ndarray, present: np.ndarray | int | None) -> Column:
    """Strings by position in `names`. `present` is as for `numbers`, or None if never null."""
    rows, levels = (len(codes), b"") if present is None else _levels(present, len(codes))
    if not len(codes):
        return Column(_BYTE_ARRAY, True, _PLAIN, _page(rows, _PLAIN, levels))
    width = _width(len(names))
    bits = np.empty((len(codes), width), np.uint8)
    for bit in range(width):
        bits[:, bit] = (codes >> bit) & 1
    pages = _page(rows, _RLE_DICTIONARY, levels, bytes([width]), _packed(bits, width))
    return Column(_BYTE_ARRAY, present is not None, _RLE_DICTIONARY, pages, _dictionary(names)[1])


def file(columns: Mapping[str, Column], rows: int, metadata: Mapping[str, str]) -> list[Bytes]:
    """The pieces of an uncompressed file with one row group."""
    pieces: list[Bytes] = [_MAGIC]
    schema: list[dict[int, Any]] = [{4: "schema", 5: len(columns)}]
    chunks = []
    offset = len(_MAGIC)
    for name, column in columns.items():
        as_text = {6: 0, 10: {1: {}}} if column.kind == _BYTE_ARRAY else {}
        schema.append({1: column.kind, 3: int(column.nullable), 4: name, **as_text})
        size = _Long(len(column.dictionary) + sum(map(len, column.pages)))
        encodings = sorted({_PLAIN, _RLE, column.encoding})
        about = {1: column.kind, 2: encodings, 3: [name], 4: 0, 5: _Long(rows), 6: size, 7: size}
        about[9] = _Long(offset + len(column.dictionary))
        if column.dictionary:
            about[11] = _Long(offset)
        chunks.append({2: _Long(0), 3: about})
        pieces += [column.dictionary, *column.pages]
        offset += size
    group = {1: chunks, 2: _Long(offset - len(_MAGIC)), 3: _Long(rows)}
    pairs = [{1: key, 2: value} for key, value in metadata.items()]
    footer = _thrift(
        {1: 2, 2: schema, 3: _Long(rows), 4: [group], 5: pairs, 6: WRITER + __version__}
    )
    return [*pieces, footer, struct.pack("<I", len(footer)), _MAGIC]


def _width(values: int) -> int:
    return max(1, (values - 1).bit_length())


def _packed(bits: np.ndarray, width: int) -> bytes:
    groups = (len(bits) + 7) // 8
    data = np.packbits(bits, bitorder="little").tobytes()
    return _varint(groups << 1 | 1) + data.ljust(groups * width, b"\0")


def _levels(present: np.ndarray | int, values: int) -> tuple[int, bytes]:
    """The number of rows, and the definition levels that say which are null."""
    if isinstance(present, int):
        rows, data = present, _varint(present << 1) + bytes([values > 0])
    else:
        rows, data = len(present), _packed(present, 1)
    return rows, struct.pack("<I", len(data)) + data


def _page(rows: int, encoding: int, *body: Bytes) -> list[Bytes]:
    size = sum(map(len, body))
    about = {1: rows, 2: encoding, 3: _RLE, 4: _RLE}
    return [_thrift({1: _DATA_PAGE, 2: size, 3: size, 5: about}), *body]


def _dictionary(values: Sequence[Any]) -> tuple[int, bytes]:
    if isinstance(values[0], str):
        texts = [value.encode("utf-8", "backslashreplace") for value in values]
        kind, body = _BYTE_ARRAY, b"".join([struct.pack("<I", len(text)) + text for text in texts])
    else:
        kind, body = _INT32, struct.pack(f"<{len(values)}i", *values)
    about = {1: len(values), 2: _PLAIN}
    return kind, _thrift({1: _DICTIONARY_PAGE, 2: len(body), 3: len(body), 7: about}) + body


class _Long(int):
    """Thrift's i64. A plain int is its i32."""


_THRIFT_TYPES = {int: 5, _Long: 6, str: 8, list: 9, dict: 12}


def _thrift(value: Any) -> bytes:
    """Thrift's compact protocol. A dict is a struct by ascending field; no number is negative."""
    if isinstance(value, int):
        return _varint(value << 1)
    if isinstance(value, str):
        text = value.encode()
        return _varint(len(text)) + text
    if isinstance(value, list):
        head = bytes([min(len(value), 15) << 4 | _THRIFT_TYPES[type(value[0])]])
        return (
            head
            + (_varint(len(value)) if len(value) >= 15 else b"")
            + b"".join(map(_thrift, value))
        )
    encoded, last = bytearray(), 0
    for field, item in value.items():
        encoded.append((field - last) << 4 | _THRIFT_TYPES[type(item)])
        encoded += _thrift(item)
        last = field
    return bytes(encoded) + b"\0"


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 127:
        encoded.append(number & 127 | 128)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)
