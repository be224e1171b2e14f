import ctypes

import numpy as np
import pytest
from scipy import stats

from mcstudy.numerics.philox import philox
from mcstudy.numerics.streams import Streams

# Random123's known-answer vectors for philox4x32 with 10 rounds: counter, key, result.
KNOWN_ANSWERS = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_known_answers(counter, key, expected):
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2)
    words, row = (np.array(w, dtype=np.int64) for w in (key + counter[::3], counter[1:3]))
    out = np.empty(16)
    prototype(philox())(words.ctypes.data, row.ctypes.data, out.ctypes.data, 16, 1)
    for uniform, (high, low) in zip(out[[0, 8]], (expected[:2], expected[2:]), strict=True):
        assert uniform == (((high << 32 | low) >> 12) + 0.5) / 2**52


@pytest.mark.parametrize(
    ("law", "cdf"), [("uniform", "uniform"), ("exponential", "expon"), ("normal", "norm")]
)
def test_laws(law, cdf):
    draws = getattr(Streams.of("laws", 0, 2000), law)(101)
    assert stats.kstest(draws.ravel(), cdf).pvalue > 1e-3
    for a, b in ((draws[:, 1:], draws[:, :-1]), (draws[1:], draws[:-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)


def test_gamma_law_for_each_row():
    shapes = np.array([0.05, 0.7, 1.0, 2.5, 300.0, 0.0])
    draws = Streams.of("gamma", 0, 6).gamma(shapes, 100_000)
    for shape, row in zip(shapes[:-1], draws, strict=False):
        assert stats.kstest(row, stats.gamma(shape).cdf).pvalue > 1e-3
    assert np.isnan(draws[-1]).all()


def test_a_replicate_has_its_own_stream_whatever_the_block():
    whole = Streams.of("cell", 0, 20)
    assert (whole.normal(9)[7:12] == Streams.of("cell", 7, 12).normal(9)).all()
    first = np.zeros(20, dtype=np.int64)
    others = [
        whole.named("method").uniform(9),
        whole.uniform(9, part=1),
        whole.resampled(np.arange(20), first).uniform(9),
    ]
    assert len(np.unique([whole.uniform(9), *others])) == 4 * 20 * 9


@pytest.mark.parametrize("count", [1, 15, 16, 17, 40, 700, 2500])
@pytest.mark.parametrize("rows", [1, 2, 3, 5, 53])
def test_rows_that_are_drawn_together_are_those_drawn_alone(rows, count):
    streams, means = Streams.of("together", 3, 3 + rows), 1 / np.arange(count, 0, -1.0)
    alone = np.vstack([streams.take(slice(k, k + 1)).uniform(3000) for k in range(rows)])[:, :count]
    assert (streams.uniform(count) == alone).all()
    found = streams.arrivals(means, streams.room(count))
    np.testing.assert_allclose(found, np.cumsum(-np.log(alone) * means, axis=1), rtol=1e-14)
