"""Terms are separated into equal forms, and what a statistician would see at once is found."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcstudy.compiler.programs import Map
from mcstudy.symbolic.expr import symbol, total
from mcstudy.symbolic.parser import parse
from mcstudy.symbolic.separation import linear_parts, separate, within_factors

A, B, X, C = (symbol(name, 0) for name in "abxc")


@pytest.mark.parametrize(
    ("text", "inner"),
    [
        ("(a - 1)*log(x) - x/b - a*log(b)", ""),
        ("log(a)/2 - a*(x/b - 1)^2/(2*x)", ""),
        ("-((log(x) - c - a)/b)^2", ""),
        ("log(a*(1 + a + a*x)/(1 + a) - a/(1 + a)) - a*x", ""),  # Lindley's, from its cdf
        ("log(a + a^2*x) - b*x", "a"),
        ("log(a + a*x + a*b*1e-30*x^2)", "ab"),
        ("log(a) - (a + 1)*log(1 + x/b)", "b"),
        ("-exp((log(x) - c - a*b)/b)", "b"),
        ("(1 - exp(-a*x) - b)^2", "ab"),  # a square of a gap stays whole
        ("log(1 + exp(a*x + b)) + x/(a + x)", "ab"),
    ],
)
def test_the_parts_add_up_and_leave_only_these_variables_with_the_data(text, inner):
    term = parse(text, {"a": A, "b": B, "x": X, "c": C})
    (parts,) = separate([term], [A, B], [X])
    assert within_factors([parts]) & {"a", "b"} == set(inner)
    assert not any("x" in coefficient.symbols for coefficient in parts.values())
    whole = total((1.0, c * factor) for factor, c in parts.items())
    values = np.random.default_rng(1).uniform(0.3, 3, (4, 50))
    found, expected = Map([whole, term], [], [A, B, X, C]).elementwise(values)
    assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


def test_linear_parts_take_out_coefficients_and_multiply_nothing_out():
    names = {"a": A, "b": B, "x": X}
    parts = linear_parts(parse("3 + a + a*x*exp(b*x) - x*exp(b*x)/b + b*(x - a)^2", names), {"x"})
    expected = {"1": "3 + a", "x*exp(b*x)": "a - 1/b", "(x - a)^2": "b"}
    assert parts == {parse(a, names): parse(c, names) for a, c in expected.items()}
