"""Parts are written by mcstudy's own encoder, so other people's readers are the judge."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy.engine.store import parts
from mcstudy.engine.store.chunks import Chunk
from mcstudy.engine.store.rows import NAMES, OpenPart, write_chunks
from mcstudy.records import COLUMNS, STATUS_NAMES, Estimates

ODD = [np.inf, -np.inf, 0.0, 5e-324, 1.7e308]


def make_chunk(seed, key, start, length, targets, names, holes, failing, texts):
    rng = np.random.default_rng(seed)
    columns = {name: rng.normal(size=(targets, length)) for name in names}
    for values in columns.values():
        values.flat[rng.integers(values.size)] = rng.choice(ODD)
        values[rng.random(values.shape) < holes] = np.nan
    status = rng.integers(len(STATUS_NAMES) if failing else 1, size=length).astype(np.int8)
    messages = {int(rng.integers(length)): text for text in texts}
    return Chunk(key, f"m{key}", start, Estimates(status, columns, messages), targets)


chunks = st.builds(
    make_chunk,
    st.integers(0, 1000),
    st.text("0123456789abcdef", min_size=1, max_size=3),
    st.sampled_from([0, 1, 63, 127, 70_000, 3_999_999_000]),
    st.sampled_from([1, 2, 7, 8, 9, 64, 128, 129, 130, 257]),
    st.integers(1, 3),
    st.lists(st.sampled_from(COLUMNS), unique=True, max_size=4),
    st.sampled_from([0, 0, 0.3, 1]),
    st.booleans(),
    st.lists(st.text(max_size=8), max_size=5),
)


def naive_rows(written):
    rows = []
    for chunk in written:
        found = chunk.estimates
        for target in range(chunk.targets):
            for at, status in enumerate(found.status):
                values = [
                    found.columns[c][target, at] if c in found.columns else None for c in COLUMNS
                ]
                values = [None if v is None or np.isnan(v) else v for v in values]
                place = (chunk.cell_key, chunk.method_key, target + 1, chunk.start + at + 1)
                rows.append((*place, STATUS_NAMES[status], *values, found.messages.get(at)))
    return rows


def by_pyarrow(path):
    table = pq.read_table(path)
    assert table.column_names == list(NAMES)
    return list(zip(*table.to_pydict().values(), strict=True))


def by_duckdb(path):
    return pytest.importorskip("duckdb").read_parquet(str(path)).fetchall()


@pytest.mark.parametrize("read", [by_pyarrow, by_duckdb])
@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(written=st.lists(chunks, min_size=1, max_size=4))
def test_other_readers_find_the_rows_that_were_written(read, written):
    with tempfile.TemporaryDirectory() as folder:
        assert read(write_chunks(Path(folder), written)[0].part) == naive_rows(written)


@pytest.mark.parametrize("read", [by_pyarrow, by_duckdb])
def test_dictionaries_of_more_than_a_byte(read, tmp_path):
    written = [make_chunk(k, f"{k:x}", k, 2, 1, ["se"], 0, True, [f"no. {k}"]) for k in range(300)]
    written.append(make_chunk(0, "wide", 0, 2, 300, ["estimate"], 0, False, []))
    assert read(write_chunks(tmp_path, written)[0].part) == naive_rows(written)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(chunks, min_size=1, max_size=4), st.integers(0, 300))
def test_the_index_leads_back_to_each_chunk(written, skip):
    with tempfile.TemporaryDirectory() as folder:
        segments = write_chunks(Path(folder), written)
        assert parts.read_index(segments[0].part) == [list(s[1:]) for s in segments]
        part = OpenPart(segments[0].part)
        for chunk, segment in zip(written, segments, strict=True):
            low = skip % (chunk.stop - chunk.start)
            found, given = (
                part.estimates(segment, chunk.start + low, chunk.stop, None),
                chunk.estimates,
            )
            assert found.status.tolist() == given.status[low:].tolist()
            assert found.messages == {k - low: m for k, m in given.messages.items() if k >= low}
            assert {name: values.tobytes() for name, values in found.columns.items()} == {
                name: values[:, low:].tobytes() for name, values in given.columns.items()
            }


def test_every_part_has_one_schema(tmp_path):
    plain = make_chunk(1, "a", 0, 5, 1, ["estimate"], 0, False, [])
    full = make_chunk(2, "b", 0, 50, 2, COLUMNS, 0.3, True, ["warned"])
    first, second = (pq.read_schema(write_chunks(tmp_path, [c])[0].part) for c in (plain, full))
    assert first.equals(second)
    assert pq.read_table(tmp_path).num_rows == 105


def test_a_change_to_any_byte_is_noticed(tmp_path):
    path = write_chunks(tmp_path, [make_chunk(1, "a", 0, 3, 1, ["se"], 0, False, [])])[0].part
    data = path.read_bytes()
    for at in range(0, len(data), 7):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(parts.DamagedPart):
                parts.read_index(path)
