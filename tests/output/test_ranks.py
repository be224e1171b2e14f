"""Rank tables, and their ties."""

import numpy as np
import pytest
from simulated import estimates_of, one_cell

from mcstudy import InputError, Results
from mcstudy.analysis.correlations import correlations
from mcstudy.records import Status

NOISE, OTHER = np.random.default_rng(2).normal(size=(2, 2000))


def results_of(block=700, **estimates):
    methods = {
        name: estimates_of(np.isnan(x) * Status.NOT_CONVERGED, estimate=x)
        for name, x in estimates.items()
    }
    return Results(one_cell(0.0, block=block, **methods))


def ranks(table):
    return [[entry.value for entry in row[table.stubs :]] for row in table.rows]


def test_ranks_their_sums_and_the_order():
    results = results_of(a=NOISE, b=OTHER, c=0.1 * NOISE - 0.5, d=2 * NOISE + 1)
    table = results.table(measures="bias,mse", ranks=True)
    assert ranks(table) == [[1.5, 1.5, 3, 4], [2.5, 2.5, 1, 4], [4, 4, 4, 8], [2, 2, 2, 4]]
    assert ranks(results.table(measures="bias,mse", ranks=True, rows="cell"))[0] == [4, 4, 4, 8]


def test_shared_samples_tell_close_methods_apart():
    assert ranks(results_of(a=1.01 * NOISE, b=NOISE).table(measures="mse", ranks=True))[0] == [2, 1]
    apart = results_of(a=1.01 * NOISE[::-1], b=NOISE)
    assert ranks(apart.table(measures="mse", ranks=True))[0] == [1.5, 1.5]


def test_equal_biases_on_opposite_sides_tie():
    noise = NOISE - NOISE.mean() + 0.02  # within its Monte Carlo error of none
    table = results_of(a=noise + 0.5, b=noise - 0.5).table(measures="bias", ranks=True)
    assert ranks(table)[0] == [1.5, 1.5]


def test_equally_good_methods_are_parted_one_time_in_twenty():
    rng, parted, trials = np.random.default_rng(3), 0, 300
    for _ in range(trials):
        shared, a, b = rng.normal(size=(3, 300))
        table = results_of(a=shared + 0.3 * a, b=shared + 0.3 * b).table(measures="mse", ranks=True)
        parted += ranks(table)[0] != [1.5, 1.5]
    assert abs(parted / trials - 0.05) < 3 * (0.05 * 0.95 / trials) ** 0.5


def test_correlations_are_those_of_the_replicates_that_all_have():
    b = np.where(np.arange(2000) % 7, NOISE + OTHER, np.nan)
    summary, _ = results_of(a=NOISE + 1e6, b=b)._summaries.get("bias,mae")
    bias, mae = correlations(summary, [summary.rows(["bias"]), summary.rows(["mae"])])
    kept = ~np.isnan(b)
    assert bias == pytest.approx(np.corrcoef(NOISE[kept], b[kept]), abs=1e-8)
    assert mae == pytest.approx(np.corrcoef(NOISE[kept], np.abs(b[kept])), abs=1e-8)


def test_failing_on_hard_samples_gains_no_rank():
    shy = np.where(np.abs(NOISE) > 1, np.nan, 1.2 * NOISE)
    table = results_of(steady=NOISE, shy=shy).table(measures="mse", ranks=True)
    assert ranks(table)[0] == [1, 2] and "all these methods share" in table.footnotes[0][1]


def test_a_measure_that_one_method_lacks_is_not_summed():
    methods = {
        name: estimates_of(estimate=k * NOISE, lower=NOISE - 3 * k, upper=NOISE + 3 * k)
        for name, k in (("a", 1), ("b", 2))
    }
    source = one_cell(0.0, c=estimates_of(estimate=3 * NOISE), **methods)
    table = Results(source).table(measures="mse,width", ranks=True)
    assert ranks(table) == [[3, 1, 2]] * 3 and "1 of 2 comparisons" in table.notes[-1]


def test_one_method_cannot_be_ranked():
    with pytest.raises(InputError, match="two or more methods"):
        results_of(a=NOISE).table(ranks=True)
