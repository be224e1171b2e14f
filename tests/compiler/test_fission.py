"""A loop that is cut into stages gives what NumPy does, at every length."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mcstudy.compiler.packing import Rows
from mcstudy.compiler.programs import Map
from mcstudy.compiler.sums import Sum
from mcstudy.numerics.optimise import newton
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.parser import parse

A, X = symbol("a", 0), symbol("x", 0)
CHAIN = parse("x * log(2 + exp(log(x + 3) * a))", {"a": A, "x": X})
LENGTHS = [1, 7, 8, 9, 255, 256, 257, 1001]  # a strip has 256 numbers


def chain(a, x):
    return x * np.log(2 + (x + 3) ** a)


@pytest.mark.parametrize("n", LENGTHS)
def test_a_map_may_write_over_its_input_and_writes_nothing_further(n):
    program = Map([CHAIN, X + A], [A], [X])
    assert "i.1:" in program.source()
    room = np.random.default_rng(n).uniform(0.1, 9, 2 * n + 16)
    x, beyond = room[:n].copy(), room[2 * n :].copy()
    found = program(np.array([[1.7]]), room[:n].reshape(1, 1, n), room)
    assert_allclose(found[:, 0], [chain(1.7, x), x + 1.7], rtol=1e-14)
    assert_array_equal(room[2 * n :], beyond)


@pytest.mark.parametrize("n", LENGTHS)
def test_a_sum_runs_on_through_strips_and_sections(n):
    program, rng = (
        Sum([CHAIN, 2 * CHAIN, CHAIN], [A, symbol("earlier")], [X]),
        np.random.default_rng(n),
    )
    assert "i2.1:" in program.source()
    x, weights = rng.uniform(0.1, 9, (3, n)), rng.integers(0, 3, (3, 3, n)) * 1.0
    weights[1, 1] = 0
    rows, a = Rows(x, x, weights, np.empty((1, 0, 0)), np.empty((0, 3))), np.array([[0.5, 1, 2]])
    expected = (chain(a.T, x) * np.einsum("s,rsj->rj", [1, 2, 1], weights)).sum(axis=1)
    assert_allclose(newton.evaluate(program.address, 1, rows, a)[:, 0], expected, rtol=1e-13)
