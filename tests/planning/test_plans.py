"""Plans, against closed forms and against trying every scheme by itself."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from typer.testing import CliRunner

import mcstudy
from mcstudy.cli.app import app
from mcstudy.errors import InputError
from mcstudy.planning import compositions, search, workers
from mcstudy.study.loading import load_study

WEIBULL = {"family": "weibull", "shape": 2, "scale": 1}
EXPONENTIAL = {"family": "weibull", "shape": 1, "scale": 2}  # with the shape known
STRESSED = {
    "family": "weibull",
    "shape": 1,
    "coefficients": {"a": 3, "b": -2},
    "scale": "exp(a + b*s)",
}
KNOWN = {"method": {"name": "mle", "known": ["shape"]}}
PROGRESSIVE = {"censoring": "progressive", "n": 9, "failures": 4, "removals": "best"}
Z = stats.norm.ppf(0.975)


def planned(model, sample, criterion="", top=None, **options):
    study = {"model": model, "sample": sample, **(top or {})}
    return mcstudy.plan(study, criterion, **{"off": 0, "jobs": 1} | options)


def every(total, places):
    return [w for w in itertools.product(range(total + 1), repeat=places) if sum(w) == total]


@pytest.mark.parametrize(("total", "places"), [(0, 3), (5, 1), (5, 4), (3, 6)])
def test_the_ways_are_numbered_once_each(total, places):
    found = compositions.numbered(total, places, 0, compositions.count(total, places))
    assert list(map(tuple, found.tolist())) == every(total, places)


@pytest.mark.parametrize("criterion", ["determinant", "var(quantile(0.1))", "trace + duration/20"])
@pytest.mark.parametrize("more", [{}, {"censoring": "progressive_hybrid", "time": 0.9}])
def test_the_search_agrees_with_a_list_of_all_the_schemes(criterion, more):
    (best,) = planned(WEIBULL, PROGRESSIVE | more, criterion)
    ways = list(map(list, every(5, 4)))
    listed = planned(WEIBULL, PROGRESSIVE | more | {"removals": ways}, criterion)
    order = sorted(range(len(ways)), key=lambda k: listed[k]["rank"])
    assert best["proven"] and best["value"] == pytest.approx(listed[order[0]]["value"])
    assert [one["removals"] for one in (best, *best["runners_up"])] == [ways[k] for k in order[:5]]


def test_for_the_exponential_all_schemes_tie_and_type_2_is_the_shortest():
    sample = PROGRESSIVE | {"n": 20, "failures": 8}
    (best,) = planned(EXPONENTIAL, sample, "var(scale)", KNOWN)
    (worst,) = planned(EXPONENTIAL, sample, "-var(scale)", KNOWN)
    assert [best["value"], -worst["value"]] == pytest.approx([4 / 8] * 2, rel=1e-9)
    assert best["removals"] == [0] * 7 + [12] and "just as good" in best["notes"][0]
    (quick,) = planned(EXPONENTIAL, sample, "duration", KNOWN)
    assert quick["removals"] == [0] * 7 + [12]
    assert quick["value"] == pytest.approx(sum(2 / k for k in range(13, 21)))


def test_named_patterns_are_ranked_against_the_best():
    removals = {"last": "0*(m-1), n-m", "optimal": "best"}
    plans = planned(WEIBULL, PROGRESSIVE | {"removals": removals}, "trace", runners_up=0)
    last, best = plans
    assert (best["scheme"], best["rank"], last["rank"]) == ("optimal", 1, 2)
    assert last["efficiency"] == pytest.approx(best["value"] / last["value"])
    assert len(plans.tables()) == 1


def test_a_stopping_rule_is_searched_as_the_scheme_that_it_spells_out():
    (rule,) = planned(WEIBULL, PROGRESSIVE | {"n": 20, "stop": "min(x(m), 0.9)"})
    (named,) = planned(
        WEIBULL, PROGRESSIVE | {"n": 20, "censoring": "progressive_hybrid", "time": 0.9}
    )
    assert rule["removals"] == named["removals"] and rule["value"] == pytest.approx(named["value"])


def test_a_local_search_finds_the_proven_best_and_does_not_claim_it(monkeypatch):
    sample, criterion = PROGRESSIVE | {"n": 20, "failures": 8}, "var(quantile(0.1))"
    (proven,) = planned(WEIBULL, sample, criterion)
    monkeypatch.setattr(search, "_ALL_LINEAR", 100)
    (local,) = planned(WEIBULL, sample, criterion)
    assert local["removals"] == proven["removals"] and not local["proven"]


def test_the_optimum_simple_step_stress_time():
    """Miller and Nelson (1983): the first mean life times log((1 + 2 xi) / xi)."""
    sample = {"n": 30, "steps": {"times": "best", "s": [0.6, 1]}}
    (best,) = planned(STRESSED, sample, "var(log(mean(s = 0)))", KNOWN)
    xi = 0.6 / 0.4
    assert best["change_times"] == pytest.approx([math.exp(1.8) * math.log(2 + 1 / xi)], rel=1e-4)
    assert best["value"] == pytest.approx((1 + 2 * xi) ** 2 / 30)


def test_the_optimum_split_between_two_stresses():
    groups = {"low": {"s": 0.6, "n": "best"}, "high": {"s": 1, "n": "best"}}
    (best,) = planned(STRESSED, {"n": 40, "group": groups}, "var(a)", KNOWN)
    assert (best["low_n"], best["high_n"], best["proven"]) == (25, 15, True)
    assert best["value"] == pytest.approx(2.5**2 / 25 + 1.5**2 / 15)


@pytest.mark.parametrize("times", [[1.5936], [1.0176, 2.6112]])
def test_the_optimum_inspections_of_the_exponential(times):
    """Kulldorff (1961), in mean lives."""
    sample = {"censoring": "interval", "n": 50, "times": "best", "inspections": len(times)}
    (best,) = planned(EXPONENTIAL, sample, "var(scale)", KNOWN)
    assert np.array(best["times"]) / 2 == pytest.approx(times, abs=3e-4)


def test_the_least_n_for_a_width_and_for_a_power():
    (wide,) = planned(EXPONENTIAL, {"n": "best"}, "", KNOWN, require="width(scale) <= 1")
    assert (wide["n"], wide["proven"], wide["met"]) == (math.ceil((4 * Z) ** 2), True, True)
    (strong,) = planned(EXPONENTIAL, {"n": "best"}, "", KNOWN, require="power(scale, 1.5) >= 0.9")
    assert strong["n"] == math.ceil((4 * (Z + stats.norm.ppf(0.9))) ** 2)


def test_a_plan_that_misses_when_the_guess_is_off_has_no_efficiency():
    (best,) = planned(EXPONENTIAL, {"n": "best"}, "", KNOWN, require="width(scale) <= 1", off=0.2)
    lower, higher = best["sensitivity"]
    assert lower["met"] and lower["efficiency"] == lower["best"]["n"] / best["n"]
    assert not higher["met"] and math.isnan(higher["efficiency"])


def test_the_plot_of_a_least_n_draws_the_requirement():
    plans = planned(EXPONENTIAL, {"n": "best"}, "", KNOWN, require="se(scale) <= 0.3")
    (axes,) = plans.plot().axes
    n, error = axes.lines[0].get_data()
    assert error == pytest.approx(2 / np.sqrt(n)) and n.max() > 2 * plans[0]["n"]


def test_the_shortest_test_and_the_nearest_request_that_can_be_met():
    sample = {"censoring": "type1", "n": 100, "time": "best"}
    (best,) = planned(EXPONENTIAL, sample, "", KNOWN, require="se(scale) <= 0.25")
    assert best["time"] == pytest.approx(-2 * math.log(1 - 0.64), rel=1e-5)
    (short,) = planned(EXPONENTIAL, sample, "", KNOWN, require=["se(scale) <= 0.1", "time <= 2"])
    assert not short["met"] and short["nearest"] == {"se(scale) <= 0.1": "se(scale) <= 0.2516"}
    assert short["time"] == pytest.approx(2, rel=1e-5)


def test_a_cost_formula_and_its_sensitivity():
    sample = {"censoring": "type1", "n": 100, "time": "best"}
    (best,) = planned(EXPONENTIAL, sample, "100*var(log(scale)) + time", KNOWN, off=0.5)
    for scale, one in zip((1, 3), best["sensitivity"], strict=True):

        def cost(time, scale=scale):
            return time - 1 / math.expm1(-time / scale)

        least = optimize.minimize_scalar(cost, bounds=(0.1, 9))
        assert one["best"]["time"] == pytest.approx(least.x, rel=1e-3)
        assert one["efficiency"] == pytest.approx(least.fun / cost(best["time"]))


def test_simulated_information_states_its_error():
    censor = {"family": "weibull", "shape": 1, "scale": 2}
    sample = {"censoring": "random", "n": 20, "censor": censor}
    (one,) = planned(EXPONENTIAL, sample, "var(scale)", KNOWN)
    assert one["simulated"] and not one["proven"]
    assert abs(one["value"] - 4 / 10) < 4 * one["mcse"] < 0.01


def test_with_late_entry_the_duration_runs_from_entry():
    """An exponential unit is as good as new at any age."""
    (one,) = planned(EXPONENTIAL, {"n": 20, "entry": WEIBULL}, "duration", KNOWN)
    assert abs(one["value"] - sum(2 / k for k in range(1, 21))) < 4 * one["mcse"] < 0.1


def test_confirmation_shows_what_asymptotics_miss():
    """The estimated rate of m failures has the variance m^2 / ((m - 1)^2 (m - 2)), not 1 / m."""
    sample, top = {"censoring": "type2", "n": 20, "failures": 12}, KNOWN | {"replicates": 8000}
    wanted = "var(2/scale) <= 0.09"
    (one,) = planned(EXPONENTIAL, sample, "var(2/scale)", top, require=wanted, confirm=True)
    assert one["met"] and one["confirmed"]["missed"] == [wanted]
    drawn = one["confirmed"]["figures"]["var(2/scale)"]
    assert one["value"] == pytest.approx(1 / 12)
    assert abs(drawn["value"] - 144 / 1210) < 4 * drawn["mcse"] < 0.025


@pytest.mark.slow
def test_worker_processes_give_the_same_plans(monkeypatch):
    model = WEIBULL | {"shape": [1, 2, 3, 4]}
    inspected = {"censoring": "interval", "n": 20, "times": ["best", "best"]}
    alone = list(planned(model, PROGRESSIVE, "trace")), list(planned(WEIBULL, inspected))
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(workers, "_WORTH_SENDING", 0)
    assert list(planned(model, PROGRESSIVE, "trace", jobs=2)) == alone[0]
    assert list(planned(WEIBULL, inspected, jobs=2)) == alone[1]
    assert pickle.loads(pickle.dumps(workers.Workers(2))).jobs == 1


@pytest.mark.parametrize(
    ("sample", "criterion", "message"),
    [
        (PROGRESSIVE, "determinent", "did you mean 'determinant'"),
        (PROGRESSIVE, "var()", "takes an estimand"),
        (PROGRESSIVE, "var(shap)", "did you mean 'shape'"),
        (PROGRESSIVE | {"failures": 12}, "", "failures is 12 but n is 9"),
        ({"censoring": "progressive", "removals": "best"}, "", "needs n and failures"),
        ({"censoring": "interval", "n": 9, "times": "best"}, "", "say how many"),
        ({"censoring": "interval", "n": 9, "times": ["best"]}, "", "no finite value"),
        ({"censoring": "records", "n": 5}, "duration", "has no duration"),
        ({"n": "best"}, "", "more is always better"),
        ({"censoring": "type1", "n": 9, "censored": "best"}, "", "only n, failures"),
    ],
)
def test_refusals(sample, criterion, message):
    with pytest.raises(InputError, match=message):
        planned(WEIBULL, sample, criterion)


def test_a_run_points_to_plan():
    with pytest.raises(InputError, match=r"sample\[1\].removals is left open.*mcstudy plan"):
        load_study({"model": WEIBULL, "sample": PROGRESSIVE})


def test_the_command(tmp_path):
    study, figure = tmp_path / "s.toml", tmp_path / "n.svg"
    study.write_text('model = { family = "weibull", shape = 2, scale = 1 }\nsample.n = "best"\n')
    asked = ["plan", str(study), "--require", "width(shape) <= 1"]
    done = CliRunner().invoke(app, [*asked, "--format", "json", "--plot", str(figure)])
    (one,) = json.loads(done.stdout)
    assert one["n"] == math.ceil((2 * Z) ** 2 * 4 * 6 / math.pi**2) and figure.exists()
    unmet = CliRunner().invoke(app, [*asked, "--require", "n <= 20"])
    assert unmet.exit_code == 1 and "The nearest that can be met" in " ".join(unmet.stdout.split())
