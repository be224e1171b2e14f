"""The grid rule, labels and estimands."""

import math

import numpy as np
import pytest
from scipy import stats
from study_dicts import WEIBULL, content, estimates, load

from mcstudy.errors import InputError
from mcstudy.study.loading import load_study


def factors(study, *names):
    return [tuple(cell.factors.get(name) for name in names) for cell in study.design.cells]


def labels(*methods):
    return [method.label for method in load(method=list(methods)).design.cells[0].methods]


def truths(study, cell=0, method=0):
    return {t.name: t.truth for t in study.design.cells[cell].methods[method].targets}


def test_axes_are_crossed_and_entries_are_alternatives():
    study = load(
        model=[WEIBULL | {"shape": [1, 2]}, {"family": "exponential", "scale": 3}],
        sample=[{"n": 10}, {"n": [20, 30], "censoring": "type2", "failures": [5, 8]}],
    )
    samples = [(10, None), (20, 5), (20, 8), (30, 5), (30, 8)]
    expected = [(shape, *sample) for shape in (1, 2, None) for sample in samples]
    assert factors(study, "shape", "n", "failures") == expected
    assert [cell.number for cell in study.design.cells] == list(range(1, 16))


@pytest.mark.parametrize(
    ("removals", "expected"),
    [
        ([0, 0, 3], [(6, "0, 0, 3")]),
        ("0*9, 10", [(20, "0*9, 10")]),
        ([[0, 0, 3], [1, 1]], [(6, "0, 0, 3"), (4, "1, 1")]),
        (["(2, 0*4)", [2, 0, 0, 0, 0], "1*3"], [(7, "2, 0*4"), (6, "1*3")]),
    ],
)
def test_removals_vary_by_a_list_of_lists_or_texts(removals, expected):
    study = load(sample={"censoring": "progressive", "removals": removals})
    assert factors(study, "n", "removals") == expected


def test_times_vary_by_a_list_of_lists_and_a_nested_table_has_axes():
    staged = {"censoring": "progressive_type1", "n": 9, "removals": [2]}
    assert len(load(sample=staged | {"times": [1, 2]}).cells) == 1
    assert len(load(sample=staged | {"times": [[1, 2], [1, 3]]}).cells) == 2
    censor = {"family": "exponential", "scale": [3, "2 * scale"]}
    study = load(sample={"n": 9, "censoring": "random", "censor": censor})
    assert factors(study, "censor_scale") == [(3,), (4,)]


def test_values_may_be_formulas_in_the_factors():
    study = load(
        model={"family": "weibull", "factors": {"rate": [2, 4]}, "shape": 1, "scale": "1/rate"},
        sample={"n": 20, "censoring": "Type-II", "failures": "0.8 * n"},
    )
    assert factors(study, "rate", "scale", "censoring", "failures") == [
        (2, 0.5, "type2", 16),
        (4, 0.25, "type2", 16),
    ]


def test_arrays_and_ranges_are_axes_and_a_repeated_cell_is_kept_once():
    study = load(model=WEIBULL | {"shape": np.array([1, 1.0, 2])}, sample={"n": range(5, 7)})
    assert factors(study, "shape", "n") == [(1, 5), (1, 6), (2, 5), (2, 6)]


def test_defaults():
    design = load_study({"model": WEIBULL, "sample": {"n": 5}}).design
    assert (design.seed, design.replicates, design.level) == (1, 1000, 0.95)
    [method] = design.cells[0].methods
    assert (method.label, [t.name for t in method.targets]) == ("mle", ["shape", "scale"])


def test_a_label_is_the_name_plus_what_varies():
    mle = {"name": "mle"}
    assert labels(mle, {"name": "mps"}, mle) == ["mle", "mps"]
    assert labels(mle | {"interval": ["wald", "profile"], "level": 0.9}) == [
        "mle wald",
        "mle profile",
    ]
    assert labels(mle, mle | {"interval": "profile", "label": "lr"}) == ["mle", "lr"]
    assert labels(mle | {"level": [0.9, 0.99]}) == ["mle level=0.9", "mle level=0.99"]
    assert labels(mle | {"known": ["shape"]}) == ["mle"]
    assert labels(mle | {"known": [[], ["shape"]]}) == ["mle known=none", "mle known=shape"]
    assert labels({"name": ["mle", "mps"], "label": "a"}) == ["a mle", "a mps"]


def test_true_values_are_worked_out_for_each_cell():
    formulas = ["1/scale", "sf(1.5)", "hazard(1)", "mean", "median", {"B10": "quantile(0.1)"}]
    study = load(model=WEIBULL | {"shape": [0.7, 3]}, estimands=formulas)
    for cell, shape in enumerate([0.7, 3]):
        law = stats.weibull_min(shape, scale=2)
        expected = [0.5, law.sf(1.5), law.pdf(1) / law.sf(1), law.mean(), law.median()]
        found = truths(study, cell)
        assert list(found) == [*formulas[:-1], "B10"]
        assert list(found.values()) == pytest.approx([*expected, law.ppf(0.1)], rel=1e-12)


def test_a_cell_has_the_estimands_whose_names_it_knows():
    models = [WEIBULL, {"family": "exponential", "scale": 3}]
    study = load(model=models, estimands=["shape", "mean"])
    assert list(truths(study, 0)) == ["shape", "mean"]
    assert truths(study, 1) == {"mean": 3}


def test_a_method_may_leave_out_estimands_and_leaves_out_what_is_known():
    methods = [{"name": "mle", "estimands": ["Shape"]}, {"name": "mle", "known": ["shape"]}]
    study = load(method=methods)
    assert (truths(study, 0, 0), truths(study, 0, 1)) == ({"shape": 1.5}, {"scale": 2})


def test_a_known_parameter_may_be_given_a_wrong_value():
    study = load(method={"name": "mle", "known": {"shape": "2 * shape"}})
    samples, [found] = study.replay(0, [0], 0)
    expected = np.mean(samples.time[0] ** 3) ** (1 / 3)
    assert found.columns["estimate"][0, 0] == pytest.approx(expected, rel=1e-9)


def test_a_misspecified_fit_is_judged_against_the_simulated_family():
    study = load(
        estimands=["shape", "scale", "mean", "sf(1)"],
        method={"name": "mle", "family": "exponential"},
    )
    mean, survival = 2 * math.gamma(1 + 1 / 1.5), math.exp(-(0.5**1.5))
    # Both families have a `scale`, but not the same one.
    assert truths(study) == pytest.approx({"mean": mean, "sf(1)": survival})
    average = study.replay(0, [0], 3)[0].time.mean()
    assert estimates(study)[:, 3] == pytest.approx([average, math.exp(-1 / average)])


def test_paired_keys_are_one_axis():
    study = load(
        model={"family": "weibull", "shape, scale": [[1, 2], [3, "2 * shape"]]},
        sample={"censoring": "type2", "n, failures": [[10, [4, 5]], [20, "n/2"]]},
    )
    samples = [(10, 4), (10, 5), (20, 10)]
    expected = [(*model, *sample) for model in [(1, 2), (3, 6)] for sample in samples]
    assert factors(study, "shape", "scale", "n", "failures") == expected
    alone = load(
        model=WEIBULL | {"shape": 1}, sample={"censoring": "type2", "n": 10, "failures": 4}
    )
    assert study.cells[0].key == alone.cells[0].key


def test_paired_keys_reach_into_tables_and_serve_methods():
    sample = {"censoring": "random", "censor": {"family": "exponential"}}
    study = load(sample=sample | {"n, censor.scale": [[10, 3], [20, 9]]})
    assert factors(study, "n", "censor_scale") == [(10, 3), (20, 9)]
    paired = {"name": "mle", "label, interval": [["a", "wald"], ["b", "log-wald"]]}
    assert labels(paired) == ["a", "b"]


def test_two_names_for_the_same_removals_are_two_cells():
    patterns = {"I": "0*(m-1), n-m", "II": "n-m, 0*(m-1)"}
    study = load(
        sample={"censoring": "progressive", "n": 5, "failures": [3, 5], "removals": patterns}
    )
    assert factors(study, "scheme", "removals") == [
        ("I", "0, 0, 2"),
        ("II", "2, 0, 0"),
        ("I", "0*5"),
        ("II", "0*5"),
    ]


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (
            {"n, failures": [[10, 5], [20]]},
            r'sample\[1\]\."n, failures" names 2 keys but has \[20\]',
        ),
        ({"n, failures": []}, "names 2 keys"),
        ({"n, failures": [[10, 5]], "n": 3}, r"sample\[1\]\.n is given twice"),
        ({"n, n": [[10, 5]]}, "given twice"),
    ],
)
def test_slips_in_paired_keys(sample, message):
    with pytest.raises(InputError, match=message):
        load(sample={"censoring": "type2"} | sample)


def test_schemes_stand_side_by_side_in_a_table(tmp_path):
    import mcstudy

    patterns = {"I": "0*(m-1), n-m", "II": "even"}
    sample = {"censoring": "progressive", "n, failures": [[8, 4], [12, 6]], "removals": patterns}
    results = mcstudy.run(content(sample=sample, estimands=["shape"]), out=tmp_path / "r", jobs=1)
    lines = str(results.table(columns=["scheme"], measures=["mse"])).splitlines()
    assert [line.count(".") for line in lines if line[:2].strip() in ("8", "12")] == [2, 2]
    assert not any("removals" in line for line in lines)
