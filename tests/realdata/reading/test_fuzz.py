"""Any input gives a valid result or an InputError; any faithful spelling gives the same one."""

import contextlib
import functools
import io
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mcstudy.errors import InputError
from mcstudy.realdata.reading.lifetimes import read_lifetimes

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")
fuzz = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", "100")),
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
HEADERS = ["", "time\n", "time,event\n", "t;removed;count\n", "Title\ntime status\n", "1, 2"]
PIECES = [*"0123456789,,;;..\n\n\n\t +-e\"'#|&()/۵٫،²\xa0\x1f", "NA", "inf", "F", "time", "000"]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "decimal": st.sampled_from(".,"),
        "failure": st.sampled_from(["0", "F", ""]),
        "entry": st.sampled_from(["count", "event"]),
        "left": st.just("2"),
        "event": st.sampled_from(["none", "status"]),
    },
)


def check(source, **options):
    with contextlib.suppress(InputError):
        data = read_lifetimes(source, **options)
        assert np.isfinite(data.time).all()
        assert (np.diff(data.time, prepend=0) >= 0).all()
        assert (data.failures + data.withdrawn > 0).all()
        assert (data.lower <= data.time).all() and (data.entry <= data.time).all()
        assert "unit" in data.describe()
        assert data.place(len(data.time) - 1).startswith(data.name)


@fuzz
@given(st.sampled_from(HEADERS), st.lists(st.sampled_from(PIECES), max_size=25), OPTIONS)
def test_text_that_is_nearly_data(saved, header, pieces, options):
    text = header + "".join(pieces)
    check(saved(text), **options)


CELLS = [*"0123", "", "", "2.5", "inf", "-1", "x", "Total", "F", "S", "2021-02-03", "1/2/21", "7+"]
ROLES = [
    {},
    {"time": "a"},
    {"time": "a", "event": "b", "failure": [1, 2]},
    {"time": "a", "entry": "b", "totals": "drop"},
    {"time": "a", "censored_times": "b"},
    {"lower": "a", "upper": "b"},
    {"lower": "a", "upper": "b", "event": "c"},
    {"start": "a", "end": "b", "as_of": "2022-01-01"},
    {"start": "a", "lower": "b", "upper": "c"},
]


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@fuzz
@given(
    st.lists(st.tuples(*[st.sampled_from(CELLS)] * 3), min_size=1, max_size=6),
    st.sampled_from(ROLES),
)
def test_any_cells_in_any_role(rows, options):
    check(dict(zip("abc", zip(*rows, strict=True), strict=True)), **options)


@fuzz
@given(st.binary(max_size=60) | st.text(max_size=30))
def test_any_file(saved, content):
    check(saved(content))


@fuzz
@given(st.lists(st.none() | st.floats() | st.integers() | st.text(max_size=3) | st.dates()))
def test_any_sequence(values):
    check(values)


@functools.cache
def intact(writer):
    stream = io.BytesIO()
    getattr(pd.DataFrame({"time": [1.5, 2], "event": ["F", "S"]}), writer)(stream)
    return stream.getvalue()


@fuzz
@given(
    st.sampled_from(["to_excel", "to_parquet", "to_stata"]),
    st.integers(0, 10_000),
    st.binary(max_size=2),
)
def test_damaged_files(saved, writer, where, patch):
    content = intact(writer)
    where %= len(content)
    check(saved(content[:where] + patch + (content[where + len(patch) :] if patch else b"")))


@fuzz
@given(
    st.lists(st.tuples(st.floats(0, 1e300), st.booleans()), min_size=1, max_size=8),
    st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ","), ("\t", ","), ("،", "٫")]),
    st.sampled_from(["0123456789", "۰۱۲۳۴۵۶۷۸۹", "٠١٢٣٤٥٦٧٨٩"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.sampled_from(["", "Test 4, bearings\r\n\r\n"]),
)
def test_times_survive_any_spelling_to_the_bit(saved, units, style, digits, codec, title):
    delimiter, point = style
    body = "".join(f"{time:.17e}{delimiter}{failed:d}\r\n" for time, failed in units)
    body = body.translate(str.maketrans("0123456789.", digits + point))
    data = read_lifetimes(
        saved(f"{title}Time{delimiter}Event\r\n{body}".encode(codec)), totals="keep"
    )
    expected = sorted(units, key=lambda unit: (unit[0], not unit[1]))
    assert list(zip(data.time, data.failures == 1, strict=True)) == expected
