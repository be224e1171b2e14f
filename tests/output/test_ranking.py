"""The best method is found on the replicates that all methods share."""

import numpy as np
import pandas as pd
import pytest
from simulated import Held, estimates_of, exponential_study, one_cell

import mcstudy
from mcstudy import Results
from mcstudy.records import Status

NOISE = np.random.default_rng(1).normal(size=2000)
HARD = np.abs(NOISE) > 1


def giving_up(errors, failed):
    return estimates_of(failed * Status.NOT_CONVERGED, estimate=np.where(failed, np.nan, errors))


def best(table):
    return [row[0] for row in table.rows if row[1].best]


@pytest.mark.parametrize("block", [300, 10**9])
@pytest.mark.parametrize("measure", ["mse", "mae", "median_ae"])
def test_a_method_does_not_win_by_failing_on_the_hard_samples(block, measure):
    methods = {"steady": estimates_of(estimate=NOISE), "shy": giving_up(1.2 * NOISE, HARD)}
    table = Results(one_cell(0.0, block=block, **methods)).table(measures=measure)
    assert table.rows[1][1].value < table.rows[0][1].value
    assert best(table) == ["steady"]
    for format in ("text", "markdown", "csv", "latex", "html"):
        text = " ".join(table.render(format).split())
        assert f"on the {(~HARD).sum():,} replicates that all methods share" in text
        assert "enough to bias this figure" in text


def test_only_the_methods_shown_must_share():
    methods = {
        "a": estimates_of(estimate=NOISE),
        "b": estimates_of(estimate=2 * NOISE),
        "c": giving_up(NOISE, HARD),
    }
    table = Results(one_cell(0.0, **methods)).table(measures="mse", where={"method": ["a", "b"]})
    assert best(table) == ["a"] and not table.footnotes


def test_a_rare_failure_is_counted_but_not_called_a_bias():
    table = Results(one_cell(0.0, a=giving_up(NOISE, np.arange(2000) < 3))).table(measures="mse")
    assert table.footnotes == [("a", "3 of 2,000 replicates left out (3 not_converged).")]


def test_many_different_counts_go_in_a_column():
    source = exponential_study(sizes=range(20, 30), labels=("poor", "good"), failing=0.3)
    for cell in source.estimates.values():
        cell["poor"].columns["estimate"] *= 2
    table = Results(Held(source.design, source.estimates)).table(
        measures="mse", where={"estimand": "mean"}
    )
    assert table.columns[-2:] == [("Left out",), ("Shared",)]
    for poor, good in zip(table.rows[::2], table.rows[1::2], strict=True):
        assert good[-3].best and good[-1].value == 400 - poor[-2].value


def test_there_is_no_star_where_the_shared_replicates_are_unknown():
    shy = np.where(HARD, np.nan, 1.2 * NOISE)
    frame = pd.DataFrame(
        {
            "b": np.r_[NOISE, shy],
            "method": np.repeat(["steady", "shy"], 2000),
            "id": [*range(2000)] * 2,
        }
    )
    roles = {"estimate": "b", "truth": 0, "method": "method"}
    table = mcstudy.analyze(frame, **roles).table(measures="mse")
    assert best(table) == [] and "--replicate" in table.notes[-1]
    assert best(mcstudy.analyze(frame, **roles, replicate="id").table(measures="mse")) == ["steady"]


def test_tallies_give_a_star_only_where_nothing_was_left_out():
    study = {
        "replicates": 300,
        "keep": "summary",
        "model": {"family": "exponential", "scale": 1},
        "sample": {"n": 6, "censoring": "type1", "time": [0.2, 50]},
        "method": [{"name": "mle", "level": [0.95], "interval": ["wald", "log-wald"]}],
    }
    table = mcstudy.run(study).table(measures="coverage")
    assert [row[-1].best for row in table.rows] == [False, False, False, True]
    assert 'keep = "summary"' in table.notes[-1]
