"""Any input gives a result or an InputError. MCSTUDY_FUZZ=50 tries fifty times as many."""

import math
import os
from contextlib import suppress
from copy import deepcopy

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from study_dicts import WEIBULL, content

from mcstudy.errors import InputError
from mcstudy.formulas.numbers import number
from mcstudy.methods.catalogue import METHODS
from mcstudy.sampling.removals import format_removals, parse_removals
from mcstudy.sampling.schemes.catalogue import SCHEMES
from mcstudy.study.loading import load_study
from mcstudy.study.methods import SHARED_KEYS
from mcstudy.study.settings import KEYS
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.parser import parse
from mcstudy.symbolic.vocabulary import FUNCTIONS


def fuzz(examples):
    times = int(os.environ.get("MCSTUDY_FUZZ", 1))
    return settings(
        max_examples=examples * times,
        derandomize=times == 1,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def joined(*pieces):
    return st.lists(st.sampled_from(pieces), max_size=12).map("".join)


NAMES = {"a": symbol("a"), "x": symbol("x", 0.0)}
TOKENS = joined(*"ax0129.e+-*/^(),[] _'٣²", "1e308", "1e-320", "**", *(f"{f}(" for f in FUNCTIONS))
UNARY = [name for name, (count, _) in FUNCTIONS.items() if count == 1]
BINARY = [name for name, (count, _) in FUNCTIONS.items() if count == 2]


def formulas(atoms, operators, unary, binary):
    return st.recursive(
        st.sampled_from(atoms),
        lambda inner: (
            st.builds("({} {} {})".format, inner, st.sampled_from(operators), inner)
            | st.builds("{}({})".format, st.sampled_from(unary), inner)
            | st.builds("{}({}, {})".format, st.sampled_from(binary), inner, inner)
        ),
        max_leaves=8,
    )


FORMULAS = formulas(["a", "x", "0", "1", "-1", "0.5", "1e308", "999"], "+-*/^", UNARY, BINARY)


@fuzz(400)
@given(st.text(max_size=30) | TOKENS | FORMULAS)
def test_the_formula_parser(text):
    with suppress(InputError):
        assert set(parse(text, NAMES).symbols) <= NAMES.keys()


@fuzz(100)
@given(formulas(["a", "2", "-3", "0.5"], "+-*", ["abs", "-"], ["min", "max"]))
def test_formulas_mean_what_they_do_in_python(text):
    assert number(text, {"a": 1.25}) == pytest.approx(eval(text, {"a": 1.25}))


def test_a_formula_is_never_run(tmp_path):
    marker = tmp_path / "ran"
    code = f"__import__('pathlib').Path({str(marker)!r}).touch()"
    definition = {"parameters": {"a": "positive"}, "cdf": code}
    for changes in (
        {"estimands": [code]},
        {"model": WEIBULL | {"shape": code}},
        {"family": {"f": definition}},
        {"sample": {"censoring": "progressive", "removals": code}},
    ):
        with pytest.raises(InputError):
            load_study(content(**changes))
    assert not marker.exists()


@fuzz(300)
@given(
    st.text(max_size=20)
    | joined(*"0123*×,;() -.٣", "9" * 12)
    | st.lists(st.integers() | st.floats() | st.booleans() | st.text(max_size=2), max_size=5)
)
def test_the_removals_parser(value):
    try:
        removals = parse_removals(value)
    except InputError:
        return
    assume(len(removals) < 1000)
    assert removals.min() >= 0
    np.testing.assert_array_equal(parse_removals(format_removals(removals)), removals)


OWN = {"parameters": {"a": "positive"}, "sf": "exp(-a*x)", "support": [0, "inf"], "start": {"a": 1}}
STUDIES = [
    content(
        estimands=["shape", {"r": "sf(1)"}],
        sample=[
            {"n": 9, "censoring": "random", "censor": {"family": "exponential", "scale": 3}},
            {"censoring": "progressive_type1", "n": 9, "times": [1, 2], "removals": [2]},
        ],
        method=[{"name": "mle", "known": ["scale"]}, {"name": "bayes", "prior": {"shape": "flat"}}],
        table=[{"rows": ["n"], "measures": ["mse"], "where": {"method": "mle"}, "digits": 2}],
        target_mcse={"measure": "bias", "mcse": 0.1, "max_replicates": 99},
        published={"file": "printed.csv", "replicates": 5},
    ),
    content(
        family={"f": OWN, "g": {"baseline": "f", "series": "poisson", "extreme": "min"}},
        model={"family": "f", "a": 1, "factors": {"k": 2}},
        sample={"censoring": "adaptive_progressive", "removals": "1*4", "time": 1},
        method=[{"name": "test", "null": {"a": 1}}, {"name": "select", "families": ["f", "gamma"]}],
        measures=["power"],
        loss=["linex(1)"],
    ),
    content(
        model={"family": "exponential", "scale": 2},
        sample={"n": 9, "censoring": "type2", "failures": 5},
        method={"name": "shrinkage", "guess": "scale", "loss": "entropy(1)"},
    ),
]
OPTIONS = {key for entry in (*SCHEMES.values(), *METHODS.values()) for key in entry.keys}
KEY_NAMES = st.sampled_from(
    sorted({*KEYS, *OPTIONS, *SHARED_KEYS, *OWN, "label", "generator", "fixed", "quantile", ""})
)
NUMBERS = [0, -1, 1, 3, 0.5, 1e-300, 1e300, 10**30, 10**400, math.inf, math.nan, True]
WORDS = ["", " ", "\0", "\ud800", "n", "shape", "a", "x", "1/0", "mean", "f", "weibull", "all"]
VALUES = st.recursive(
    st.sampled_from(NUMBERS) | st.sampled_from(WORDS) | st.sampled_from([*SCHEMES, *METHODS]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(KEY_NAMES | st.sampled_from(WORDS), inner, max_size=2)
    ),
    max_leaves=3,
)


def places(value):
    """Every (container, key) within."""
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@pytest.mark.parametrize("valid", STUDIES, ids=["options", "formulas", "exact"])
@fuzz(120)
@given(st.data())
def test_whole_studies(valid, data):
    load_study(study := deepcopy(valid))
    for _ in range(data.draw(st.integers(1, 2))):
        found = list(places(study))
        holder, key = found[data.draw(st.integers(0, len(found) - 1))]
        if isinstance(holder, dict) and data.draw(st.booleans()):
            key = data.draw(KEY_NAMES)
        holder[key] = data.draw(st.none() | VALUES, label=repr(key))
    with suppress(InputError):
        assert load_study(study).design.cells
