"""The four kinds of plug-in, declared as a script declares them."""

import warnings

import numba
import numpy as np
import pytest
from scipy import stats
from study_dicts import content, estimates, load

import mcstudy
from mcstudy.errors import InputError
from mcstudy.plugins.calling import Log
from mcstudy.records import Status

EXPONENTIAL = {"family": "exponential", "scale": 2}
TYPE1 = {"n": 12, "censoring": "type1", "time": 1.5}


def first(study, method=0, replicates=40):
    return study.compute(0, [method], 0, replicates)[0]


def assert_same(one, other):
    np.testing.assert_array_equal(one.status, other.status)
    assert one.messages == other.messages
    assert one.columns.keys() == other.columns.keys()
    for name, values in one.columns.items():
        np.testing.assert_allclose(values, other.columns[name], rtol=1e-9)


def test_a_method_gets_wald_limits_and_the_estimands_that_follow_from_its_parameters():
    @mcstudy.method
    def exposure(sample):
        failed = len(sample.failure_times)
        scale = (sample.failure_times.sum() + sample.censored_times.sum()) / failed
        return {"scale": (scale, scale / failed**0.5)}

    methods = {"name": ["exposure", "mle"]}
    study = load(model=EXPONENTIAL, sample=TYPE1, estimands=["scale", "sf(1)"], method=methods)
    own, built_in = first(study, 0).columns, first(study, 1).columns
    np.testing.assert_allclose(own["estimate"], built_in["estimate"])
    for name in ("se", "lower", "upper"):
        np.testing.assert_allclose(own[name][0], built_in[name][0])


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ((1, 2), {"estimate": [1, 2]}),
        ({"scale": 2}, {"estimate": [np.nan, 2]}),
        ([(1, 3, 0, 5), (2, 4, 1, 6)], {"estimate": [1, 2], "se": [3, 4], "upper": [5, 6]}),
        ({"shape": {"p_value": 0.3}}, {"p_value": [0.3, np.nan]}),
        (None, "undefined"),
        ((np.inf, np.nan), "undefined"),
        ((1, 2, 3), "it returned 3 numbers for shape, scale"),
        ({"rate": 1}, "it returned 'rate', but the estimands are shape, scale"),
        ({"shape": {"sd": 1}}, "it returned 'sd', which is none of"),
        ({"shape": 1, "scale": "big"}, "ValueError"),
    ],
)
def test_what_a_method_may_return(returned, expected):
    @mcstudy.method
    def constant(sample):
        return returned

    found = first(load(method={"name": "constant"}), replicates=1)
    if isinstance(expected, dict):
        assert found.status[0] == Status.OK
        for name, values in expected.items():
            np.testing.assert_array_equal(found.columns[name][:, 0], values)
    else:
        assert found.status[0] == (Status.UNDEFINED if expected == "undefined" else Status.ERROR)
        assert expected in found.messages.get(0, "undefined")
        assert np.isnan(found.columns["estimate"]).all()


def test_arguments_come_from_keys_then_factors_then_defaults():
    seen = []

    @mcstudy.method
    def spy(sample, guess, n, level, known, weights, kind="n", tries=3):
        seen.append((guess, n, level, known, list(weights), kind, tries))
        weights.clear()

    keys = {"guess": "1.5 * scale", "weights": [[1, 2]], "kind": "shape", "known": ["shape"]}
    first(load(method={"name": "spy", **keys}), replicates=2)
    assert seen == [(3, 12, 0.95, {"shape": 1.5}, [1, 2], "shape", 3)] * 2
    with pytest.raises(InputError, match="the plug-in spy takes 'guess'"):
        load(method={"name": "spy"})
    with pytest.raises(InputError, match="unknown key 'gues': did you mean 'guess'"):
        load(method={"name": "spy", "gues": 1})


def test_exceptions_and_warnings_are_recorded_tallied_and_affect_no_other_method():
    @mcstudy.method
    def fragile(sample):
        smallest = sample.times[0]
        sample.times[:] = 0
        if smallest < 0.2:
            raise ArithmeticError("too early")
        if smallest > 0.5:
            warnings.warn("late", stacklevel=1)
        return {"scale": smallest}

    study = content(method={"name": ["fragile", "mle"]})
    results = mcstudy.run(study, jobs=1, quiet=True)
    smallest = np.array([load().replay(0, [], k)[0].time[0, 0] for k in range(40)])
    assert (smallest < 0.2).any() and (smallest > 0.5).any()
    rows = results.replicates(where={"method": "fragile", "estimand": "scale"})
    assert list(rows["status"]) == list(np.where(smallest < 0.2, "error", "ok"))
    assert set(rows["message"][smallest < 0.2]) == {"ArithmeticError: too early"}
    assert set(rows["message"][smallest > 0.5]) == {"UserWarning: late"}
    rates = results.summary(["failure_rate", "message_rate"], where={"method": "fragile"})
    expected = [np.mean(smallest < 0.2), np.mean((smallest < 0.2) | (smallest > 0.5))]
    assert list(rates["value"][:2]) == pytest.approx(expected)
    assert "too early" in " ".join(results.notes())
    others = results.replicates(where={"method": "mle", "estimand": "shape"})
    np.testing.assert_array_equal(others["estimate"], estimates(load(), replicates=40)[0])


@pytest.mark.parametrize("kind", ["method", "scheme", "measure", "generator"])
def test_a_plug_in_that_can_only_fail_stops_the_run_with_its_traceback(kind):
    def broken(estimate=None):
        return {}["missing"]

    getattr(mcstudy, kind)(broken)
    mcstudy.method(average)
    changes = {
        "method": {"method": {"name": "broken"}},
        "scheme": {"sample": {"n": 5, "censoring": "broken"}},
        "measure": {"measures": ["broken"]},
        "generator": generated("broken"),
    }
    with pytest.raises(InputError, match="so the run was stopped") as stop:
        mcstudy.run(content(**changes[kind]), jobs=1, quiet=True)
    assert 'return {}["missing"]' in str(stop.value)
    assert "KeyError: 'missing'" in str(stop.value)


def average(data):
    return data.mean()


def generated(name, **keys):
    model = {"generator": name, **keys}
    return {"model": model, "sample": {}, "estimands": {"mu": 0}, "method": {"name": "average"}}


def test_a_scheme_gives_the_law_of_the_built_in_one_and_may_fail_for_some_samples():
    @mcstudy.scheme
    def clock(lifetimes, end):
        if lifetimes[0] > 5:
            return lifetimes
        return np.minimum(lifetimes, end), lifetimes <= end

    own = first(load(sample={"n": 12, "censoring": "clock", "end": 1.5}), replicates=1500)
    lost = own.status == Status.ERROR
    assert stats.binomtest(lost.sum(), 1500, np.exp(-(2.5**1.5))).pvalue > 1e-4
    assert set(own.messages) == set(np.flatnonzero(lost))
    assert "two arrays" in next(iter(own.messages.values()))
    pair = own.columns["estimate"][1], estimates(load(sample=TYPE1), replicates=1500)[1]
    assert stats.ks_2samp(*pair, nan_policy="omit").pvalue > 1e-4


def test_a_measure_is_the_mean_of_its_values_with_their_standard_error():
    @mcstudy.measure
    def scaled(estimate, truth, n):
        return n * (estimate - truth) ** 2

    results = mcstudy.run(content(measures=["scaled", "mse"]), jobs=1, quiet=True)
    summary = results.summary(["scaled", "mse"]).set_index("measure")[["value", "mcse"]]
    np.testing.assert_allclose(summary.loc["scaled"], 12 * summary.loc["mse"])


def test_numpys_global_generator_is_seeded_for_the_call_and_then_put_back():
    @mcstudy.generator
    def careless():
        return np.random.normal(size=3) + stats.norm.rvs(size=3)

    mcstudy.method(average)
    np.random.seed(1)
    study = load(**generated("careless"))
    drawn = estimates(study)[0]
    assert np.random.random() == np.random.RandomState(1).random()
    assert len(set(drawn)) == 8
    np.testing.assert_array_equal(study.compute(0, [0], 5, 8)[0].columns["estimate"][0], drawn[5:])


def test_numba_plug_ins_run_in_the_kernel_and_give_what_python_does(monkeypatch):
    def clock(lifetimes, end):
        return np.minimum(lifetimes, end), lifetimes <= end

    def exposure(sample, least=3):
        failed = len(sample.failure_times)
        if failed < least:
            raise ValueError("too few failures")
        scale = (sample.times * (sample.failures + sample.withdrawn)).sum() / failed
        return scale, scale / failed**0.5

    def scaled(n, truth, estimate):
        return n * (estimate - truth) ** 2

    def study(wrap):
        mcstudy.scheme(wrap(clock)), mcstudy.method(wrap(exposure)), mcstudy.measure(wrap(scaled))
        sample = {"n": 8, "censoring": "clock", "end": 1.5}
        return load(
            model=EXPONENTIAL, sample=sample, method={"name": "exposure"}, measures=["scaled"]
        )

    plain, compiled = study(lambda function: function), study(numba.njit)
    assert (plain.needs_processes, compiled.needs_processes) == (True, False)
    expected, called = first(plain), []
    call = Log.call
    monkeypatch.setattr(Log, "call", lambda log, row, *a: called.append(row) or call(log, row, *a))
    assert_same(first(compiled), expected)
    # Only the rows that raised went through Python, for their message.
    assert called == list(expected.messages) != []


def test_a_numba_generator_is_handed_the_seeded_generator():
    def noise(rng, size):
        return rng.standard_normal(size)

    mcstudy.method(average)
    found = []
    for function in (noise, numba.njit(noise)):
        mcstudy.generator(function)
        found.append(first(load(**generated("noise", size=4))))
    assert_same(*found)

    @mcstudy.generator
    @numba.njit
    def unseeded():
        return np.random.normal(0, 1, 4)

    with pytest.raises(InputError, match="give it an argument rng"):
        load(**generated("unseeded"))


def test_a_decorator_with_brackets_is_explained():
    with pytest.raises(InputError, match="without brackets"):
        mcstudy.method("name")
    with pytest.raises(InputError, match="without brackets"):
        mcstudy.method()
