import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from typer.testing import CliRunner

import mcstudy
from mcstudy import InputError, censor
from mcstudy.cli.app import app

pytestmark = pytest.mark.filterwarnings("error")
X = 10 * np.random.default_rng(12).weibull(1.6, 36)
ORDERED = np.sort(X)
AGES = {"family": "exponential", "scale": 2}


def weibull(fit):
    return stats.weibull_min(fit.estimates["shape"], scale=fit.estimates["scale"])


@pytest.mark.parametrize(
    ("scheme", "keys"),
    [
        ("none", {}),
        ("type1", {"censored": 0.3}),
        ("type2", {"failures": 20}),
        ("double", {"skipped": 3, "failures": 20}),
        ("random", {"censored": 0.3}),
        ("random", {"censor": {"family": "weibull", "shape": 2, "scale": 12}}),
        ("hybrid", {"stop": "max(x(10), quantile(0.5))"}),
        ("hybrid1", {"failures": 30, "time": 9}),
        ("hybrid2", {"failures": 30, "time": 9}),
        ("progressive", {"removals": "2*12"}),
        ("progressive", {"failures": 15, "removal_probability": 0.2}),
        ("progressive_type1", {"times": [4, 8, 12], "removals": [3, 3]}),
        ("progressive_hybrid", {"removals": "1*18", "time": 8}),
        ("adaptive_progressive", {"removals": "1*18", "time": 5}),
        ("first_failure", {"group_size": 3, "removals": "4, 0*7"}),
        ("interval", {"times": [4, 8, 12], "removed_share": 0.2}),
    ],
)
def test_fit_reads_every_unit_of_the_file(scheme, keys, tmp_path):
    sample = censor(X, scheme, seed=3, **keys)
    assert sample.equals(censor(X[::-1], scheme, seed=3, **keys))
    sample.to_csv(tmp_path / "sample.csv", index=False)
    fits = mcstudy.fit(tmp_path / "sample.csv", "weibull")
    assert fits.best.status == "ok" and fits.frame()["n"][0] == 36
    if "time" in sample:
        assert np.isin(sample["time"][sample.get("event", 0 * sample["time"] + 1) == 1], X).all()


def test_schemes_with_no_chance_in_them():
    second = censor(X, "type2", failures=20)
    assert second.to_dict("list") == {"time": [*ORDERED[:20]], "removed": [0] * 19 + [16]}
    first = censor(X, "type1", time=9)
    assert first.to_numpy().tolist() == [[t, 1, 1] for t in ORDERED if t < 9] + [
        [9, 0, (X > 9).sum()]
    ]
    counted = censor(X, "interval", times=[4, 8])
    assert counted["count"].tolist() == np.histogram(X, [0, 4, 8, np.inf])[0].tolist()
    assert censor([1, 2, 2, 2, 5], "type2", failures=3)["removed"].tolist() == [0, 0, 2]
    assert censor([1, 2, 2, 5], "interval", times=[2, 4])["count"].tolist() == [3, 1]


def test_a_progressive_sample_keeps_its_plan():
    samples = [censor(X, "progressive", removals="2*12", seed=seed) for seed in (1, 2)]
    assert samples[0]["removed"].tolist() == [2] * 12 and not samples[0].equals(samples[1])
    assert mcstudy.fit(samples[0], "weibull").best._sample["censoring"] == "progressive"
    assert len(censor(X, "progressive", n=10, removals="1*5")) == 5


@pytest.mark.slow
def test_first_failures_are_those_of_groups_made_at_random():
    rng, count, units = np.random.default_rng(1), 200, np.arange(1.0, 13)
    ours = [
        censor(units, "first_failure", group_size=2, removals="2, 0*3", seed=seed)["time"]
        for seed in range(count)
    ]
    naive = []
    for _ in range(20 * count):
        firsts = np.sort(rng.permutation(units).reshape(6, 2).min(axis=1))
        naive.append([1, *np.sort(rng.choice(firsts[1:], 3, replace=False))])
    error = np.std(naive, axis=0) * math.sqrt(1.05 / count)
    assert (np.abs(np.mean(ours, axis=0) - np.mean(naive, axis=0)) <= 4 * error).all()


def test_the_censored_share_is_about_as_asked():
    many = np.random.default_rng(2).lognormal(size=4000)
    share = 1 - censor(many, "random", censored=0.3)["event"].mean()
    assert share == approx(0.3, abs=4 * math.sqrt(0.21 / 4000))


@pytest.mark.parametrize("k", [1, 3])
def test_upper_records_have_their_likelihood(k):
    records = np.unique([np.sort(X[:i])[-k] for i in range(k, 37)])
    sample = censor(X, "records", k=k)
    assert sample["time"][sample["event"] == 1].tolist() == records.tolist()
    fit = mcstudy.fit(sample, "weibull", entry="entry").best
    law = weibull(fit)
    hazards = law.logpdf(records) - law.logsf(records)
    assert fit.loglik == approx(hazards.sum() + k * law.logsf(records[-1]))


def test_lower_records_are_not_taken_for_a_sample():
    with pytest.warns(UserWarning, match="fit cannot read"):
        sample = censor(X, "records", kind="lower")
    assert sample["lower_record"].tolist() == np.unique(np.minimum.accumulate(X))[::-1].tolist()
    with pytest.raises(InputError):
        mcstudy.fit(sample, "weibull")
    with pytest.warns(UserWarning, match="sorted"):
        censor(ORDERED, "records")


def test_ranked_sets_have_their_likelihood():
    sample = censor(X, "ranked_set", set_size=3, cycles=4)
    times = sample["lower"][sample["lower"] == sample["upper"]].to_numpy()
    smaller = sample[sample["lower"] == 0].set_index("upper")["count"].reindex(times).fillna(0)
    assert sorted(smaller) == [0] * 4 + [1] * 4 + [2] * 4
    fit = mcstudy.fit(sample, "weibull").best
    law = weibull(fit)
    terms = law.logpdf(times) + smaller * law.logcdf(times) + (2 - smaller) * law.logsf(times)
    assert fit.loglik == approx(terms.sum())


def test_late_entry_loses_the_units_that_fail_first():
    many = np.random.default_rng(3).exponential(2, 2000)
    sample = censor(many, "type1", time=3, entry=AGES)
    assert len(sample) == approx(1000, abs=4 * math.sqrt(500))
    assert (sample["time"] - sample["entry"]).max() == approx(3)
    fit = mcstudy.fit(sample, "exponential", entry="entry").best
    assert fit.estimates["scale"] == approx(2, abs=4 * fit.se["scale"])


def test_the_command_takes_a_column_and_the_keys_of_a_study(tmp_path):
    rows = "".join(f"{time},{k % 3}\n" for k, time in enumerate(X))
    (tmp_path / "all.csv").write_text(f"life,batch\n{rows}")
    words = ["censor", str(tmp_path / "all.csv"), "progressive", "removals=2*12", "--seed", "4"]
    printed = CliRunner().invoke(app, [*words, "--column", "life"]).stdout
    assert printed == censor(X, "progressive", removals="2*12", seed=4).to_csv(index=False)


def test_a_plug_in_scheme(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import mcstudy\n@mcstudy.scheme\ndef capped(lifetimes, cap):\n"
        "    assert cap > 0, 'no cap'\n    return lifetimes.clip(max=cap), lifetimes <= cap\n"
    )
    plugins = [tmp_path / "mine.py"]
    assert censor(X, "capped", cap=9, plugins=plugins).equals(censor(X, "type1", time=9))
    with pytest.raises(InputError, match="no cap"):
        censor(X, "capped", cap=-1, plugins=plugins)


@pytest.mark.parametrize(
    ("data", "scheme", "keys", "message"),
    [
        ("1, 2+, 3", "type2", {"failures": 2}, "only from complete data"),
        (X, "progressive", {"removals": "1*5"}, "n is 36 but the removals make it 10"),
        (X, "type2", {"n": 40, "failures": 2}, "needs 40 units"),
        (X, "ranked_set", {"set_size": 7}, "needs 49 units"),
        (X, "records", {"n": 30}, "leave it out"),
        (X, "type2", {"time": 3}, "does not go with"),
        (X, "type2", {"failures": 3, "seed": -1}, "seed"),
    ],
)
def test_refusals(data, scheme, keys, message):
    with pytest.raises(InputError, match=message):
        censor(data, scheme, **keys)
