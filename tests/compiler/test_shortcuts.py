"""A kernel does what its Python does, where the shortcuts apply and where they decline."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np
import pytest

from mcstudy.compiler.cache import PACKAGE
from mcstudy.compiler.jit import kernel, subroutine

ENDS = [-9, -4, -3, -1, 0, 1, 3, 4, 9]


@subroutine
def checksum(values):
    total = 1000.0 * len(values)
    for i, value in enumerate(values):
        total += (i + 1) * value
    return total


@kernel
def views(a, row, start, stop, out):
    line = a[1, row]
    out[0] = checksum(line[start:stop])
    out[1] = checksum(line[start:]) + 0.5 * checksum(line[:stop])
    out[2] = checksum(a[-1, row, start:stop]) + 0.5 * checksum(line[-3:-1])
    block = a[0, start:stop]
    out[3] = block.size + 100 * block.shape[0] + (checksum(block[-1, 1:]) if len(block) else 0)
    out[4] = checksum(a[0, :, row]) + 0.5 * checksum(line[::2])
    out[-1] = a[0, row, -2] + line[np.uint64(1)]


def test_indices_and_slices_mean_what_they_do_in_numpy():
    a = np.random.default_rng(1).integers(1, 100, (2, 3, 4)).astype(float)
    for row, start, stop in itertools.product(range(-3, 3), ENDS, ENDS):
        found, line, block = np.zeros(6), a[1, row], a[0, start:stop]
        views(a, row, start, stop, found)
        add = checksum.py_func
        assert found.tolist() == [
            add(line[start:stop]),
            add(line[start:]) + 0.5 * add(line[:stop]),
            add(a[-1, row, start:stop]) + 0.5 * add(line[-3:-1]),
            block.size + 100 * len(block) + (add(block[-1, 1:]) if len(block) else 0),
            add(a[0, :, row]) + 0.5 * add(line[::2]),
            a[0, row, -2] + line[1],
        ]


@kernel
def loops(start, stop, out):
    last = -99
    for last in range(start, stop):
        out[0] = 2 * out[0] + last
    for i in range(stop, start, -2):
        out[1] = 2 * out[1] + i
    for k, i in enumerate(range(start, stop)):
        if i == 2:
            seen = k  # set on some paths only
            out[2] += seen
    before = 0
    for i in range(stop):
        out[3], before = 2 * out[3] + before, i
    out[4] = last


def test_loops_count_as_in_python():
    for start, stop in itertools.product(ENDS, ENDS):
        found, right = np.zeros((2, 5), int)
        loops(start, stop, found)
        loops.py_func(start, stop, right)
        assert found.tolist() == right.tolist()


@kernel
def extremes(x, y, k, out):
    out[0], out[1], out[2], out[3] = min(x, y), max(x, y), min(x, k), max(k, 1)
    out[4], out[5] = x**2, int(y) if math.isfinite(y) else 0


def test_min_max_and_int_treat_nan_and_signs_as_python_does():
    values = [math.nan, -math.inf, -2.7, 0.0, 2.7, math.inf]
    for x, y, k in itertools.product(values, values, [-3, 2]):
        found, right = np.zeros((2, 6))
        extremes(x, y, k, found)
        extremes.py_func(x, y, k, right)
        np.testing.assert_array_equal(found, right)


class Pair(NamedTuple):
    step: int
    values: np.ndarray


@subroutine
def every(pair, flag):
    return len(pair.values[:: pair.step]), not flag


@subroutine
def passes_on(pair):
    return every(pair, False)[0], every(Pair(1, pair.values[1:]), True)


@kernel
def nested(pair):
    return passes_on(pair)


def test_subroutines_pass_tuples_and_exceptions():
    assert nested(Pair(2, np.zeros(5))) == (3, (4, False))
    with pytest.raises(ValueError, match="step cannot be zero"):
        nested(Pair(0, np.zeros(5)))


def test_one_module_uses_the_compilers_private_interfaces():
    private = re.compile(
        r"numba\.(core|cpython|np|_[a-z])|from numba import .*\b(core|cpython|np)\b"
        r"|llvmlite\.binding\.|\b_nrt\b|\w\._cache\b"
    )
    users = [file.name for file in PACKAGE.rglob("*.py") if private.search(file.read_text("utf-8"))]
    assert users == ["internals.py"]
