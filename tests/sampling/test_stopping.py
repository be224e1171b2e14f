"""Stopping rules, and removal patterns written in n and m."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods.harness import drawn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from study_dicts import load

from mcstudy.errors import InputError

N = 8
rules = st.recursive(
    st.integers(1, N).map("x({})".format) | st.sampled_from(["0.3", "1", "1.7", "2.5", "9"]),
    lambda parts: st.builds(
        lambda pick, own: f"{pick}({', '.join(own)})",
        st.sampled_from(["min", "max"]),
        st.lists(parts, min_size=2, max_size=3),
    ),
    max_leaves=8,
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(rules)
def test_any_rule_cuts_the_complete_sample_where_it_says(rule):
    lives = drawn({"n": N}, count=20).samples.time
    for life, (failed, withdrawn, _) in zip(
        lives, drawn({"censoring": "hybrid", "n": N, "stop": rule}, count=20), strict=True
    ):
        end = eval(rule, {"x": lambda i, life=life: life[i - 1]})
        assert_allclose(failed, life[life <= end], rtol=1e-12)
        assert_allclose(withdrawn, np.full(N - len(failed), end), rtol=1e-12)


@pytest.mark.parametrize(
    ("named", "stop"),
    [
        ({"censoring": "hybrid1", "failures": 5}, "min(x(m), 1.5)"),
        ({"censoring": "hybrid2", "failures": 5}, "MAX((x(failures)), 3/2)"),
        ({"censoring": "type1"}, 1.5),
        ({"censoring": "progressive_hybrid", "removals": "1*4"}, "min(1.5, x(m))"),
    ],
)
def test_the_named_hybrids_are_rules(named, stop):
    general = {"censoring": "progressive" if "removals" in named else "hybrid", "stop": stop}
    ours, theirs = (drawn(named | {"n": N} | more, count=50) for more in (general, {"time": 1.5}))
    assert_array_equal(ours.samples.time, theirs.samples.time)
    assert_array_equal(ours.samples.counts, theirs.samples.counts)


def test_binomial_removals_take_a_rule():
    design = {"censoring": "progressive", "n": 12, "failures": 5, "removal_probability": 0.3}
    whole, cut = (drawn(design | more, count=40) for more in ({}, {"stop": "min(x(m), 1.2)"}))
    for (lives, _, _), (failed, withdrawn, _) in zip(whole, cut, strict=True):
        assert_array_equal(failed, lives[lives <= 1.2])
        assert len(failed) + len(withdrawn) == 12


def test_times_may_be_quantiles_and_a_rule_is_shown_as_written():
    stop = "min(x(n), quantile(0.3))"
    rule, fixed = load(
        sample=[
            {"censoring": "hybrid", "n": 40, "stop": [stop, "min(quantile(0.3), x(40))"]},
            {"censoring": "type1", "n": 40, "time": "quantile(0.3)"},
        ]
    ).cells
    assert rule.factors["stop"] == stop
    assert_allclose(fixed.factors["time"], stats.weibull_min(1.5, 0, 2).ppf(0.3))
    assert rule.source.rule.deadline(0) == fixed.factors["time"]


@pytest.mark.parametrize(
    ("pattern", "removals"),
    [
        ("0*(m-1), n-m", "0*3, 7"),
        ("(n - m, 0*(m-1))", "7, 0*3"),
        ("Even", "2*3, 1"),
        ("1*(m-1), n - 2*m + 1", "1*3, 4"),
        ("floor((n-m)/2), 0*(m-2), ceil((n-m)/2)", "3, 0, 0, 4"),
        ("(m-1)*2, 5*(m-4), 0*m/4, (n-10)", "3, 3, 0, 1"),
        ([0, 0, 7, 0], "0, 0, 7, 0"),
    ],
)
def test_patterns_in_n_and_m(pattern, removals):
    design = {"censoring": "progressive", "n": 11, "failures": 4}
    (named,), (plain,) = (
        load(sample=design | {"removals": given}).cells for given in ({"A": pattern}, removals)
    )
    assert named.factors == plain.factors | {"scheme": "A"}
    assert named.key == plain.key


def test_a_model_keeps_its_own_m():
    model = {"family": "exponential", "scale": 1, "factors": {"m": 2}}
    design = {"censoring": "progressive", "n": 6, "failures": 4, "removals": "m, 0*(failures-1)"}
    assert load(model=model, sample=design).cells[0].factors["removals"] == "2, 0*3"


HYBRID = {"censoring": "hybrid", "n": 10}
PLANNED = {"censoring": "progressive", "n": 10, "failures": 4}


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (HYBRID | {"stop": "x(11)"}, r"stop: x\(11\) may never come"),
        (PLANNED | {"removals": "6, 0*3", "stop": "max(x(5), 1)"}, "only 4 failures"),
        (HYBRID | {"stop": "x(n/3)"}, "floor"),
        (HYBRID | {"stop": "x(0)"}, "count 1, 2, 3"),
        (HYBRID | {"stop": "x(3) + 1"}, "cannot read"),
        (HYBRID | {"stop": "min(x(3), 1"}, "cannot read"),
        (HYBRID | {"stop": "min(x(3), )"}, "cannot read"),
        (HYBRID | {"stop": "min(x(3), -1)"}, "above 0"),
        (HYBRID | {"stop": "min(x(3), quantile(1))"}, "between 0 and 1"),
        (HYBRID | {"stop": True}, "expected a number"),
        (HYBRID | {"stop": "min(" * 40 + "1" + ", 2)" * 40}, "nested"),
        (HYBRID | {"stop": 2, "failures": 4}, "not used by stop"),
        (PLANNED | {"removals": "0*m-1, n-m"}, r"is -1 for n = 10, m = 4.*brackets"),
        (PLANNED | {"removals": "0*(m-1), n/3"}, "floor"),
        (PLANNED | {"removals": "0*m, n-m"}, "removals make it 11"),
        (PLANNED | {"removals": {}}, "empty table"),
        ({"censoring": "progressive", "n": 9, "removals": "even"}, "failures is missing"),
        ({"censoring": "progressive", "n, m": [[9, 3]], "removals": "even"}, "the key failures"),
    ],
)
def test_slips_are_refused(sample, message):
    with pytest.raises(InputError, match=message):
        load(sample=sample)
