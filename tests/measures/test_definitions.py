"""Each measure against its definition, written plainly in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from simulated import estimates_of, method_of, one_cell, part_of

from mcstudy import InputError, Results
from mcstudy.measures.catalogue import check_measure
from mcstudy.measures.tally import Tally
from mcstudy.records import Status, Target

NAN, INF = np.nan, np.inf


def figures(source, measures="all", method=None, **options):
    frame = Results(source).summary(measures, **options)
    frame = frame[frame.method == (method or frame.method[0])]
    return {row.measure: (row.value, row.mcse, row.used) for row in frame.itertuples()}


def mean_of(values):
    values = values[~np.isnan(values)]
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values)), len(values)


def share_of(hits):
    return hits.mean(), np.sqrt(hits.mean() * (1 - hits.mean()) / len(hits)), len(hits)


def skewed(size, seed=0):
    rng = np.random.default_rng(seed)
    estimate = 20 / rng.gamma(10, 1, size)
    se = estimate * rng.uniform(0.2, 0.6, size)
    estimate[rng.random(size) < 0.1] = NAN
    se[np.isnan(estimate) | (rng.random(size) < 0.1)] = NAN
    status = np.isnan(estimate) * Status.NO_MAXIMUM
    return estimates_of(status, estimate=estimate, se=se, lower=estimate - se, upper=estimate + se)


@pytest.mark.parametrize("block", [7, 1500, 10**6])
def test_every_measure_uses_the_replicates_that_have_what_it_needs(block):
    own, other = skewed(3000), skewed(3000, 1)
    source = one_cell(2.0, block=block, design={"losses": ("linex(0.5)",)}, a=own, b=other)
    found = figures(source, reference="b")
    t, se, u = own.columns["estimate"][0], own.columns["se"][0], other.columns["estimate"][0]
    error, has_se, paired = t - 2, ~np.isnan(se), ~np.isnan(t + u)
    lower, upper, usable = (t - se)[has_se], (t + se)[has_se], t[~np.isnan(t)]
    sd, size = usable.std(ddof=1), len(usable)
    mse, variance = mean_of(error**2), mean_of(se**2)
    expected = {
        "mean": mean_of(t),
        "bias": mean_of(error),
        "rel_bias": mean_of(error / 2),
        "emp_se": (sd, sd * np.sqrt((stats.kurtosis(usable) + 2) / (4 * size)), size),
        "mse": mse,
        "rmse": (mse[0] ** 0.5, mse[1] / (2 * mse[0] ** 0.5), size),
        "mae": mean_of(abs(error)),
        "risk": mean_of(np.exp(error / 2) - error / 2 - 1),
        "model_se": (variance[0] ** 0.5, variance[1] / (2 * variance[0] ** 0.5), variance[2]),
        "coverage": share_of((lower <= 2) & (upper >= 2)),
        "be_coverage": share_of((lower <= usable.mean()) & (usable.mean() <= upper)),
        "left_noncoverage": share_of(lower > 2),
        "right_noncoverage": share_of(upper < 2),
        "width": mean_of(2 * se),
        "power": share_of(lower > 0),
        "mse_difference": mean_of(error**2 - (u - 2) ** 2),
        "failure_rate": share_of(np.isnan(t)),
    }
    for name, wanted in expected.items():
        assert found[name] == pytest.approx(wanted, rel=1e-10), name
    values = {
        "median": np.median(usable),
        "median_bias": np.median(usable) - 2,
        "median_ae": np.median(abs(usable - 2)),
        "model_se_error": 100 * (variance[0] ** 0.5 / t[has_se].std(ddof=1) - 1),
        "precision_gain": 100 * (u[paired].var() / t[paired].var() - 1),
        "mse_ratio": (error[paired] ** 2).mean() / ((u[paired] - 2) ** 2).mean(),
    }
    for name, wanted in values.items():
        assert found[name][0] == pytest.approx(wanted, rel=1e-10), name
    assert found["mse_ratio"][2] == found["precision_gain"][2] == paired.sum()


def test_normal_theory_errors_follow_morris_white_and_crowther():
    rng = np.random.default_rng(3)
    size = 500
    t, noise = rng.normal(size=(2, size))
    u, v = t + noise, rng.chisquare(5, size) / 5
    source = one_cell(0.0, a=estimates_of(estimate=t, se=v**0.5), b=estimates_of(estimate=u))
    found = figures(source, reference="b", mcse="normal")
    sd, model, gain = t.std(ddof=1), v.mean() ** 0.5, u.var() / t.var()
    relative = v.var(ddof=1) / (4 * size * model**4) + 1 / (2 * (size - 1))
    expected = {
        "emp_se": sd / np.sqrt(2 * (size - 1)),
        "model_se_error": 100 * model / sd * np.sqrt(relative),
        "precision_gain": 200 * gain * np.sqrt((1 - np.corrcoef(t, u)[0, 1] ** 2) / (size - 1)),
    }
    assert {name: found[name][1] for name in expected} == pytest.approx(expected, rel=1e-10)


def test_a_truth_given_by_replicate_agrees_with_a_fixed_one():
    fixed, varying = skewed(700), skewed(700)
    varying.columns["truth"] = np.full((1, 700), -3.0)
    expected = figures(one_cell(-3.0, a=fixed))
    for name, found in figures(one_cell(NAN, a=varying)).items():
        assert found == pytest.approx(expected.pop(name), rel=1e-10), name
    assert not expected


def test_moments_survive_a_mean_far_larger_than_the_spread():
    noise = np.random.default_rng(2).exponential(size=5000)
    near, far = (
        figures(one_cell(0.0, block=333, a=estimates_of(estimate=shift + noise)))["emp_se"]
        for shift in (0, 1e9)
    )
    assert far == pytest.approx(near, rel=1e-6)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(0, 1200), max_size=6), st.randoms(use_true_random=False))
def test_tallies_merge_in_any_order_through_their_stored_form(cuts, random):
    method, losses = method_of("a", Target("theta", 2.0)), ("absolute", "squared")
    own, other = skewed(1200), skewed(1200, 1)
    whole, merged = Tally(method, losses), Tally(method, losses)
    whole.add(own, 0, (method, other))
    edges = [0, *sorted(cuts), 1200]
    for i in random.sample(range(len(edges) - 1), len(edges) - 1):
        part = Tally(method, losses)
        span = edges[i : i + 2]
        part.add(part_of(own, *span), span[0], (method, part_of(other, *span)))
        merged.merge(Tally.from_array(part.data, method, losses))
    np.testing.assert_allclose(merged.data, whole.data, rtol=1e-9)
    assert merged.first("no_maximum") == np.flatnonzero(own.status)[0] + 1
    assert merged.measure("risk:absolute")["theta"] == pytest.approx(whole.measure("mae")["theta"])


def test_a_tally_stored_under_other_losses_is_refused():
    method = method_of("a", Target("theta", 2.0))
    with pytest.raises(InputError, match="run the study again"):
        Tally.from_array(Tally(method).data, method, ["absolute"])


def test_infinite_limits_cover_and_make_the_width_infinite():
    limits = estimates_of(estimate=[1, 2, 3, 4], lower=[0, -INF, 2, NAN], upper=[2, 0, INF, NAN])
    found = figures(one_cell(1.0, block=2, a=limits))
    assert found["coverage"][::2] == (pytest.approx(1 / 3), 3)
    assert found["width"][0] == INF
    assert "model_se" not in found


def test_an_infinite_estimate_is_not_dropped():
    found = figures(one_cell(1.0, block=2, a=estimates_of(estimate=[1, 2, INF, 3, 4])))
    assert (found["mean"][0], found["mse"][0], found["mse"][2]) == (INF, INF, 5)
    assert found["median"][0] == 3


def test_one_replicate_has_no_monte_carlo_error_and_a_constant_has_zero():
    single = figures(one_cell(1.0, a=estimates_of(estimate=[3], lower=[0], upper=[4])))
    assert all(np.isnan(mcse) for _, mcse, _ in single.values())
    constant = figures(one_cell(0.0, block=4, a=estimates_of(estimate=[0.1] * 11)))
    assert constant["emp_se"][:2] == pytest.approx((0, 0), abs=1e-18)
    assert "rel_bias" not in constant


def test_a_method_that_always_fails_keeps_empty_rows():
    found = figures(one_cell(a=estimates_of([Status.ERROR] * 3, estimate=[NAN] * 3)))
    assert found["failure_rate"] == (1, 0, 3)
    assert np.isnan(found["mse"][0]) and found["mse"][2] == 0


def test_regions_tests_selections_curves_and_plug_ins_each_get_their_own_measures():
    names = ["region", "test", "weibull", "curve", "moving", "theta"]
    targets = [Target(name, 1.0 if name == "theta" else NAN) for name in names]
    targets.append(Target("pitman(theta)", NAN, measure="pitman", of="theta"))
    given = {
        "covered": {0: [1, 1, 0, NAN]},
        "area": {0: [1, 2, 3, NAN]},
        "p_value": {1: [0.01, 0.05, 0.5, 0.049]},
        "selected": {2: [1, 0, 0, 0]},
        "squared_error": {3: [1, 2, 3, 6]},
        "truth": {4: [10, 20, 30, 40]},
        "estimate": {4: [11, 19, 33, 41], 5: [1, 1, 2, 2], 6: [0, 1, 1, 1]},
        "ess": {5: [100, 200, 300, 400]},
    }
    columns = {k: [rows.get(i, [NAN] * 4) for i in range(7)] for k, rows in given.items()}
    status = [Status.OK, Status.BOUNDARY, Status.POOR_CHAIN, Status.POOR_CHAIN]
    source = one_cell(targets=targets, a=estimates_of(status, {0: "careful"}, **columns))
    frame = Results(source).summary()
    value = frame.set_index(["estimand", "measure"]).value
    rates = {"failure_rate": 0, "boundary_rate": 0.25, "poor_chain_rate": 0.5, "message_rate": 0.25}
    assert dict(value["region"]) == {"coverage": 2 / 3, "area": 2, **rates}
    assert dict(value["test"]) == {"power": 0.5, **rates}
    assert dict(value["weibull"]) == {"selection_rate": 0.25, **rates}
    assert dict(value["curve"]) == {"mse": 3, "rmse": 3**0.5, **rates}
    assert (value["moving", "bias"], value["moving", "mse"]) == (1, 3)
    assert value["moving", "emp_se"] == pytest.approx(np.std([1, -1, 3, 1], ddof=1))
    assert (value["theta", "pitman"], value["theta", "ess"]) == (0.75, 250)
    assert frame[frame.measure == "pitman"].truth.tolist() == [1]
    assert "a said, in 1 of its fits: careful" in Results(source).notes()


def test_power_without_limits_is_a_wald_test():
    found = figures(one_cell(a=estimates_of(estimate=[1.9, 2, -2, 0], se=[1, 1, 1, NAN])))
    assert found["power"][::2] == (pytest.approx(2 / 3), 3)


def test_risks_are_named_by_loss_and_can_be_added_later():
    source = one_cell(2.0, design={"losses": ("squared", "entropy(1)")}, a=skewed(200))
    found = figures(source, "risk,risk:Absolute,mse,mae")
    assert set(found) == {"risk:squared", "risk:entropy(1)", "risk:absolute", "mse", "mae"}
    assert found["risk:squared"] == found["mse"]
    assert found["risk:absolute"] == pytest.approx(found["mae"])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("covrage", {}, "did you mean 'coverage'"),
        ("risk", {}, "needs a loss"),
        ("risk:linex(2)", {"losses": ["linex(1)"]}, r"choose from risk:linex\(1\)"),
        ("median", {"tallied": True}, "stored replicates"),
    ],
)
def test_bad_measures_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        check_measure(name, **options)
