"""Users' formulas: what they mean, and which are refused."""

import math

import numpy as np
import pytest
from families.references import CASES, CATALOGUE, USERS, positive
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.families.catalogue import Catalogue, built_in
from mcstudy.families.integrals import moment
from mcstudy.families.structure import confounded
from mcstudy.families.validity import check_distribution
from mcstudy.formulas.numbers import number
from mcstudy.symbolic.calculus import Derivative
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.parser import parse
from mcstudy.symbolic.vocabulary import FUNCTIONS, SYNONYMS

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)
MEANINGS = {
    "min": np.minimum,
    "max": np.maximum,
    "Phi": special.ndtr,
    "normal_quantile": special.ndtri,
    "lgamma": special.gammaln,
    "sec": lambda z: 1 / np.cos(z),
    "csc": lambda z: 1 / np.sin(z),
    "cot": lambda z: 1 / np.tan(z),
    "sech": lambda z: 1 / np.cosh(z),
    "csch": lambda z: 1 / np.sinh(z),
    "coth": lambda z: 1 / np.tanh(z),
    **{
        f"a{name}": lambda z, other=other: getattr(np, f"arc{other}")(1 / z)
        for name, other in [("sec", "cos"), ("csc", "sin"), ("cot", "tan")]
        for name, other in [(name, other), (f"{name}h", f"{other}h")]
    },
    "normal_pdf": lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
    "trigamma": lambda z: special.polygamma(1, z),
    "lower_gamma": lambda a, z: special.gammainc(a, z) * special.gamma(a),
    "upper_gamma": lambda a, z: special.gammaincc(a, z) * special.gamma(a),
    "lbeta": special.betaln,
    "lambertw": lambda z: special.lambertw(z).real,
    "expint": special.exp1,
    "besselk": special.kv,
    "harmonic": lambda n: special.digamma(n + 1) + np.euler_gamma,
}


def own(table):
    parameters = {} if "series" in table else {"parameters": positive("a")}
    return Catalogue({"mine": parameters | table}).find("mine")


def test_each_function_and_its_derivative():
    x, points = symbol("x"), np.array([0.02, 0.3, 0.9])
    formulas, expected = [], []
    for name in [name for name in FUNCTIONS if name not in (*SYNONYMS, "if", "piecewise")]:
        count, shift = np.min(FUNCTIONS[name][0]), int(name in ("asec", "acsc", "acosh", "acoth"))
        meaning = MEANINGS.get(name) or getattr(np, name, None) or getattr(special, name)
        formula = parse(f"{name}({'0.7, ' * (count - 1)}x + {shift})", {"x": x})
        formulas += [formula, Derivative(x)(formula)]
        here, up, down = (
            meaning(*[0.7] * (count - 1), points + shift + h) for h in (0, 1e-6, -1e-6)
        )
        expected += [here, (up - down) / 2e-6]
    found = Map(formulas, [], [x]).elementwise(points[None])
    assert_allclose(found[::2], expected[::2], rtol=1e-12)
    assert_allclose(found[1::2], expected[1::2], rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2 - 1 - 1", -1),
        ("[1 + 2] × 3 − 1e1", -1),
        ("lambda * E + S", 11),
        ("e * pi", math.e * math.pi),
        ("gamma * gamma(5)", 7 * 24),
    ],
)
def test_precedence_and_names(text, value):
    assert number(text, {"lambda": 2, "E": 3, "S": 5, "gamma": 7}) == pytest.approx(value)


def _joined(parts):
    return st.builds("{} {} {}".format, parts, st.sampled_from("+-*/"), parts) | parts.map(
        "-({})".format
    )


@quick
@given(st.recursive(st.sampled_from(["1", "2.5", "7", "0.125"]), _joined, max_leaves=8))
def test_arithmetic_is_pythons(text):
    try:
        expected = eval(text)
    except ZeroDivisionError:
        return
    assert number(text, {}) == pytest.approx(expected, abs=1e-9)


@quick
@given(st.lists(st.sampled_from([*"xa01()^*/+-,.'", "exp(", "log(", "1e308", "gammainc("])))
def test_any_text_is_a_family_or_an_input_error(tokens):
    try:
        family = own({"cdf": "1 - exp(-a * x) + " + "".join(tokens)})
    except InputError as error:
        assert str(error).startswith("family.mine.cdf: ")
    else:
        assert "a" in family.law.log_cdf.symbols or family.law.log_cdf.op == "const"


@quick
@given(st.sampled_from(CASES), st.lists(st.floats(-1.5, 1.5), min_size=4, max_size=4))
def test_the_sampler_inverts_the_cdf_at_any_parameters(case, line):
    family = case.family
    params = np.array([[d.at(u) for d, u in zip(family.parameters.values(), line, strict=False)]])
    hazards = np.geomspace(1e-4, 3, 9)[None]
    x = family.time_at(params, hazards)
    assert_allclose(family.cumulative_hazard(params, x), hazards, rtol=1e-7)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"cdf": "1 - exp(-a x)"}, r"write \* to multiply"),
        ({"cdf": "1 - exp(-a * t)"}, "unknown name 't'"),
        ({"cdf": "1 - epx(-a * x)"}, "did you mean 'exp'"),
        ({"cdf": "1 - exp(-a * x"}, r"expected '\)'"),
        ({"cdf": "phi(a * x)"}, "unknown function 'phi'"),
        ({"cdf": "__import__('os').getcwd()"}, "unknown function"),
        ({"cdf": "x.real * a"}, "expected an operator"),
        ({"cdf": "9^9^9^9 * a * x"}, "too large"),
        ({"cdf": "(" * 99 + "a * x" + ")" * 99}, "nested more than"),
        ({"cdf": "1 - exp(-a)"}, "does not depend on x"),
        ({"cdf": "1 - exp(-x)"}, "does not depend on 'a'"),
        ({"cdf": "x^a", "sf": "1 - x^a"}, "exactly one of"),
        ({"pmf": "a * exp(-a * x)"}, "unknown key 'pmf'"),
        ({"cdf": "x^a", "support": [1, 0]}, "lower end first"),
        ({"cdf": "x^a", "parameters": {"a": "postive"}}, "did you mean 'positive'"),
        ({"cdf": "x^a", "start": {"b": 1}}, "unknown parameter 'b'"),
        ({"baseline": "mine", "series": "poisson", "extreme": "max"}, "built on itself"),
        ({"baseline": "weibull", "series": "poison", "extreme": "max"}, "did you mean 'poisson'"),
        ({"baseline": "lindley", "series": "poisson", "extreme": "max"}, "'theta' too"),
        ({"baseline": "weibull", "series": "poisson"}, "extreme must be given"),
    ],
)
def test_a_malformed_family_is_refused(table, message):
    with pytest.raises(InputError, match=f"^family.mine.*{message}"):
        own(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"cdf": "x^a"}, "not between 0 and 1"),
        ({"cdf": "exp(-a * x)"}, "falls"),
        ({"cumulative_hazard": "a * x + 0.1 * sin(30 * x)"}, "falls"),
        ({"cdf": "0.9 * (1 - exp(-a * x))"}, "must rise from 0 to 1"),
        ({"cdf": "1 - 0.9 * exp(-a * x)"}, "must rise from 0 to 1"),
        ({"cdf": "1 - exp(-a * x)", "support": [0, 3]}, "must rise from 0 to 1"),
        ({"cdf": "1 - exp(-a * x)", "quantile": "-log(1 - p) * a"}, "its quantile at p = 0.[456]"),
        ({"baseline": "exponential", "series": "exp(theta)", "extreme": "max"}, "must rise"),
    ],
)
def test_what_is_no_distribution_is_refused(table, message):
    family = own(table)
    with pytest.raises(InputError, match=f"mine is not a distribution at .*{message}"):
        check_distribution(family, dict.fromkeys(family.parameters, 1.5))


def test_the_three_kinds_of_formula_give_one_law():
    x, params = np.array([[1e-9, 1, 5]]), np.array([[0.5, 0.8]])
    for table in (
        {"sf": "exp(lambda * (1 - exp(x^beta)))"},
        {"cumulative_hazard": "lambda * (exp(x^beta) - 1)"},
    ):
        family = own({"parameters": USERS["chen"]["parameters"]} | table)
        assert_allclose(family.curves(params, x), CATALOGUE.find("chen").curves(params, x))


def test_a_stated_quantile_is_the_sampler():
    family = own({"cdf": "1 - exp(-a * x - x^2)", "quantile": "sqrt(a^2/4 - log(1 - p)) - a/2"})
    check_distribution(family, {"a": 2})
    assert_allclose(family.time_at(np.array([[2.0]]), np.array([[3.0, 99]])), [[1, 9]])


@pytest.mark.parametrize(("beta", "order"), [(2.5, 1), (2.5, 2), (2, 2), (0.9, 1)])
def test_a_compounds_moments_are_its_series_or_infinite(beta, order):
    z = np.arange(1, 200)
    series = special.gamma(1 - order / beta) * (
        (1.2 * z) ** (order / beta) @ (0.4 * 0.6 ** (z - 1))
    )
    found = moment(built_in("iw_geometric"), np.array([[1.2, beta, 0.6]]), order, fine=True)
    assert_allclose(found, series if beta > order else np.inf, rtol=1e-7)


def test_moments_of_a_formula_whose_far_tail_is_lost_to_rounding():
    family, params = CATALOGUE.find("half_cauchy"), np.array([[2.0]])
    for fine in (False, True):
        assert moment(family, params, 1, fine) == np.inf
        assert_allclose(moment(family, params, 0.5, fine), 2, rtol=1e-7)


def test_parameters_that_trade_off_are_found():
    family = own({"parameters": positive("a", "b", "c"), "cdf": "exp(-c * (a/x)^b)"})
    assert confounded(family, ("a", "b", "c")) == ("a", "c")
    assert confounded(family, ("a", "b")) == ()
