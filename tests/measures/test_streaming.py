"""Summaries in bounded memory, from tallies alone, and what they tell the reader."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import estimates_of, exponential_study, one_cell

from mcstudy import InputError, Results
from mcstudy.analysis.medians import RunningMedian
from mcstudy.measures.tally import Tally
from mcstudy.records import Block, Status, Target


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(1, 200_000), st.integers(500, 70_000), st.sampled_from([2, 3, 50, 3000, 10**12]))
def test_the_running_median_is_exact_with_any_ties(size, block, distinct):
    values = np.random.default_rng(size).integers(distinct, size=size).astype(float)
    running, whole = RunningMedian(), RunningMedian(trim=False)
    for start in range(0, size, block):
        running.add(values[start : start + block])
    whole.add(values)
    assert running.figures()[::2] == (np.median(values), size)
    np.testing.assert_equal(running.figures(), whole.figures())


def test_sorted_estimates_are_read_again_and_stay_exact():
    values = np.sort(np.random.default_rng(1).normal(size=100_001))
    source = one_cell(block=10_000, a=estimates_of(estimate=values))
    assert Results(source).summary("median").value[0] == np.median(values)
    assert source.readings == 2


class Endless:
    def __init__(self, blocks):
        self.design, self.count = one_cell(a=estimates_of(estimate=[1])).design, blocks

    def blocks(self, cells=None, columns=None):
        rng = np.random.default_rng(3)
        for i in range(self.count):
            estimates = estimates_of(estimate=rng.random(20_000))
            yield Block(self.design.cells[0], 20_000 * i, {"a": estimates})


def test_memory_stays_far_below_the_size_of_the_replicates():
    Results(Endless(1)).summary("all")  # compile and import first
    tracemalloc.start()
    frame = Results(Endless(300)).summary("all")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert set(frame.used) == {6_000_000}
    assert peak < 8 * 6_000_000 / 8


class OnlyTallies:
    def __init__(self, source):
        self.source, self.design = source, replace(source.design, keep="summary")

    def tallies(self):
        for block in self.source.blocks():
            tallies = {method.label: Tally(method) for method in block.cell.methods}
            for label, tally in tallies.items():
                tally.add(block.estimates[label])
            yield block.cell, tallies


def test_tallies_alone_give_the_same_summary_and_name_what_is_lost():
    source = exponential_study(failing=0.05)
    kept = Results(OnlyTallies(source))
    pd.testing.assert_frame_equal(kept.summary(), Results(source).summary())
    assert {"mse", "coverage"} <= set(kept.summary("all").measure)
    for lost in (kept.replicates, lambda: kept.summary("median"), lambda: kept.plot("zip")):
        with pytest.raises(InputError, match='keep = "summary"'):
            lost()


def test_a_dominating_replicate_is_named_and_normal_ones_are_not():
    values = np.random.default_rng(5).normal(size=1000)
    assert Results(one_cell(0.0, a=estimates_of(estimate=values))).notes() == []
    values[700] = 40
    (note,) = Results(one_cell(0.0, block=64, a=estimates_of(estimate=values))).notes()
    assert f"replicate 701 of cell 1 gives {1600 / (values**2).sum():.0%}" in note
    assert "median_ae" in note


def test_several_replicates_that_share_an_mse_are_noticed_too():
    values = np.random.default_rng(5).normal(size=10_000)
    values[:15] = 100
    (note,) = Results(one_cell(0.0, a=estimates_of(estimate=values))).notes()
    assert f"gives {100**2 / (values**2).sum():.0%}" in note


def test_the_summary_has_the_contracts_columns_and_exact_only_where_known():
    columns = ["method", "estimand", "truth", "measure", "value", "mcse", "used"]
    frame = Results(exponential_study()).summary()
    assert list(frame) == ["cell", "family", "lambda", "n", *columns]
    target = Target("theta", 2.0, {"mean": 2.3, "mse": 0.25})
    frame = Results(one_cell(targets=[target], a=estimates_of(estimate=[1, 2]))).summary()
    assert list(frame) == ["cell", "n", *columns, "exact"]
    exact = {"mean": 2.3, "bias": 0.3, "rel_bias": 0.15, "emp_se": 0.4, "mse": 0.25, "rmse": 0.5}
    assert dict(frame.set_index("measure").exact.dropna()) == pytest.approx(exact)


def test_replicates_are_long_and_counted_from_one():
    estimates = estimates_of(
        [0, 0, Status.ERROR], {2: "ValueError: no"}, estimate=[1.5, 2.5, np.nan]
    )
    frame = Results(one_cell(block=2, a=estimates, b=estimates)).replicates(where={"method": "b"})
    assert frame[
        ["cell", "n", "replicate", "method", "truth", "status", "message"]
    ].values.tolist() == [
        [1, 10, 1, "b", 1.0, "ok", ""],
        [1, 10, 2, "b", 1.0, "ok", ""],
        [1, 10, 3, "b", 1.0, "error", "ValueError: no"],
    ]
    assert frame.estimate.tolist()[:2] == [1.5, 2.5]


def test_a_run_with_nothing_finished_has_an_empty_summary_labelled_partial():
    source = exponential_study()
    source.blocks, source.partial = lambda *_: iter(()), True
    results = Results(source)
    with pytest.warns(UserWarning, match="PARTIAL"):
        summary, replicates = results.summary(where={"method": "mle"}), results.replicates()
    assert summary.empty and replicates.empty and summary.attrs["partial"]
    with pytest.raises(InputError, match="no replicates yet"):
        results.table()
