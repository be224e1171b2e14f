"""Relative error, Pitman closeness, distances between cdfs, formulas, and their names."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from simulated import estimates_of, one_cell

import mcstudy
from mcstudy import Results
from mcstudy.errors import InputError
from mcstudy.measures.layout import check_measures
from mcstudy.study.loading import load_study

NAN = np.nan
STUDY = {
    "replicates": 120,
    "model": {"family": "weibull", "shape": 1.5, "scale": 2},
    "sample": {"n": 12, "censoring": "type2", "failures": 9},
}


def figure(results, measure, **options):
    (row,) = results.summary([measure], **options).itertuples()
    return row.value, row.mcse, row.used


def mean_of(values):
    return pytest.approx((np.mean(values), stats.sem(values), len(values)))


@pytest.mark.parametrize("truth", [{}, {"truth": [1, -4, 2, 0]}])
def test_mean_relative_error(truth):
    own = estimates_of(estimate=[-1, -3, NAN, 2], **truth)
    results = Results(one_cell(NAN if truth else -2.0, block=3, a=own))
    assert figure(results, "MRE") == mean_of([2, 0.25] if truth else [0.5, 0.5, 2])


def test_pitman_closeness_is_on_shared_replicates_and_a_tie_counts_half():
    own, other = [1, 3, -2, NAN, 1, np.inf], [2, 1, 2, 1, NAN, 5]
    results = Results(
        one_cell(0.0, block=4, a=estimates_of(estimate=own), b=estimates_of(estimate=other))
    )
    assert figure(results, "pitman", reference="b", where={"method": "a"}) == mean_of(
        [1, 0, 0.5, 0]
    )


def test_a_formula_is_averaged_over_the_replicates_that_have_what_it_needs():
    own = estimates_of(estimate=[1, 3, NAN, 6], se=[1, NAN, NAN, 2])
    results = Results(one_cell(2.0, block=3, a=own))
    assert figure(results, "max(estimate - true, 0)") == mean_of([0, 1, 4])
    assert figure(results, "z = (estimate - true)/se") == mean_of([-1, 2])
    assert figure(results, "estimate >= true") == mean_of([0, 1, 1])
    assert figure(results, "z = se") == mean_of([1, 2])
    assert results.table(measures="bias, z = se").columns[1:] == [("Bias",), ("z",)]


def test_a_study_s_formula_is_tallied_and_can_set_the_precision():
    study = STUDY | {"estimands": ["shape"], "measures": ["mre", {"Ratio": "estimate/true"}]}
    study["target_mcse"] = {"measure": "ratio", "mcse": 0.025, "max_replicates": 2000}
    whole, tallied = mcstudy.run(study), mcstudy.run(study | {"keep": "summary"})
    ratios = whole.replicates().estimate / 1.5
    assert 120 < len(ratios) < 2000 and stats.sem(ratios) <= 0.025
    assert figure(whole, "Ratio") == figure(whole, "estimate/true") == mean_of(ratios)
    assert figure(tallied, "Ratio") == mean_of(ratios)
    assert figure(tallied, "mre") == mean_of(abs(ratios - 1))
    with pytest.raises(InputError, match="needs the replicates"):
        tallied.summary("estimate^2")


def test_distances_are_those_at_each_sample_s_failures():
    results = mcstudy.run(STUDY)
    fits = results.replicates().pivot(index="replicate", columns="estimand", values="estimate")
    x = load_study(STUDY).work(0, 0, 120).samples.time[:, :9]
    fitted = stats.weibull_min(fits[["shape"]], scale=fits[["scale"]])
    gaps = abs(fitted.cdf(x) - stats.weibull_min(1.5, scale=2).cdf(x))
    without_parameters = mcstudy.run(STUDY | {"estimands": ["median"]})
    for one in (results, without_parameters):
        assert figure(one, "D_abs") == mean_of(gaps.mean(axis=1))
        assert figure(one, "Dmax") == mean_of(gaps.max(axis=1))
    assert "D abs" not in results.table().render()
    results.plot("lollipop", measure="d_max")


def test_new_measures_come_from_the_replicates_of_an_earlier_release(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "release/results/complete", tmp_path / "old")
    results = mcstudy.load(tmp_path / "old")
    found = results._summaries.get("d_abs,d_max,mre,abs(estimate/true - 1)")[0]
    mean, largest, *relative = (
        np.array([row.value for row in found.rows([name])])
        for name in ("d_abs", "d_max", "mre", "abs(estimate/true - 1)")
    )
    assert len(mean) and ((mean > 0) & (mean < largest) & (largest < 1)).all()
    assert relative[0] == pytest.approx(relative[1])


def test_abbreviations_are_understood():
    design = one_cell(a=estimates_of(estimate=[1])).design
    typed = "MAE, MRE, RMSE, CP, AIL, RB, SD, emp-se, PC, AE"
    expected = "mae mre rmse coverage width rel_bias emp_se pitman mean"
    assert check_measures(typed, design) == tuple(expected.split())


@pytest.mark.parametrize(
    ("typed", "remedy"),
    [
        ("AB", "bias for the mean error, or mae"),
        ("RE", "mre for the relative error, or mse_ratio"),
        ("bais", "did you mean 'bias'"),
        ("median_se", "choose from"),
        ("mise", "choose from"),
        ("nrmse", "choose from"),
        ("mse = estimate^2", "rename"),
        ("abs(estimate - theta)", "unknown name 'theta'"),
        ("2*true", "uses no result"),
        ({"a,b": "estimate"}, "name a formula with a word"),
    ],
)
def test_only_what_means_the_same_is_suggested(typed, remedy):
    with pytest.raises(InputError, match=remedy):
        check_measures(typed, one_cell(a=estimates_of(estimate=[1])).design)
