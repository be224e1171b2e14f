"""Interval censoring, records, ranked sets and late entry: their samplers and their likelihoods."""

import json

import numpy as np
import pytest
from methods.harness import WEIBULL, argmax, assert_share, covariance, drawn, study
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from mcstudy.errors import InputError
from mcstudy.likelihood.objective import log_likelihood
from mcstudy.methods.catalogue import METHODS
from mcstudy.models.model import Model
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.sections import Kind
from mcstudy.study.replaying import Replay

LAW, TESTS, TIMES = stats.weibull_min(1.5, 0, 2), 1500, [0.7, 1.4, 2.1, 3]
ENTRY = {"entry": {"family": "exponential", "scale": 1.2}}
INTERVAL = {"censoring": "interval", "n": 40, "times": TIMES}
DESIGNS = {
    "interval": INTERVAL | {"removed_share": [0.25, 0, 0.5]},
    "upper": {"censoring": "records", "n": 12, "k": 3},
    "lower": {"censoring": "records", "n": 12, "k": 3, "kind": "lower"},
    "ranked": {"censoring": "ranked_set", "set_size": 4, "cycles": 5},
    "entry": {"censoring": "random", "n": 40, "censored": 0.3} | ENTRY,
}
each_design = pytest.mark.parametrize("name", DESIGNS)


def assert_same_laws(ours, theirs):
    """Of each column."""
    for one, other in zip(np.transpose(ours), np.transpose(theirs), strict=True):
        assert stats.ks_2samp(one, other, method="asymp").pvalue > 1e-5


def lives(rng, n):
    return 2 * rng.weibull(1.5, n)


@pytest.mark.parametrize(
    ("keys", "removed"),
    [
        ({}, lambda visit, alive: 0),
        ({"removals": "9, 0, 12"}, lambda visit, alive: min([9, 0, 12][visit], alive)),
        ({"removed_share": 0.3}, lambda visit, alive: 3 * alive // 10),
        ({"removed_share": [0.25, 0, 0.5, 1]}, lambda visit, alive: alive * [1, 0, 2][visit] // 4),
    ],
)
def test_inspections_have_the_law_of_the_life_test(keys, removed):
    rng = np.random.default_rng(1)

    def life_test():
        alive, counts = lives(rng, 40), []
        for visit, time in enumerate(TIMES):
            left = alive[alive > time]
            taken = len(left) if time == TIMES[-1] else removed(visit, len(left))
            counts += [len(alive) - len(left), taken]
            alive = left[taken:]
        return counts

    samples = drawn(INTERVAL | keys, count=TESTS).samples
    ours = np.stack([samples.failing, samples.withdrawn], axis=2).reshape(TESTS, -1)
    assert_same_laws(ours, [life_test() for _ in range(TESTS)])
    assert (samples.units == 40).all()


@pytest.mark.parametrize(("kind", "sign"), [("upper", 1), ("lower", -1)])
def test_records_have_the_law_of_a_watched_sequence(kind, sign):
    rng, k = np.random.default_rng(2), 3

    def watch():
        top = np.sort(sign * lives(rng, k))
        records = [top[0]]
        while len(records) < 4:
            fresh = sign * lives(rng, 50)
            for value in fresh[fresh > top[0]]:
                if value > top[0]:
                    top = np.sort([value, *top[1:]])
                    records.append(top[0])
        return np.sort(sign * np.array(records[:4]))

    ours = drawn({"censoring": "records", "n": 4, "k": k, "kind": kind}, count=TESTS).samples
    assert_same_laws(ours.time, [watch() for _ in range(TESTS)])
    assert (ours.units == 4).all()


@pytest.mark.parametrize("kind", ["upper", "lower"])
@pytest.mark.parametrize(("family", "law"), [("weibull", LAW), ("gamma", stats.gamma(1.5, 0, 2))])
def test_the_fiftieth_record_is_gamma_and_keeps_its_digits(family, law, kind):
    time = drawn({"censoring": "records", "n": 50, "kind": kind}, family, count=200).samples.time
    depth = -law.logsf(time) if kind == "upper" else -law.logcdf(time[:, ::-1])
    assert stats.kstest(depth[:, -1], stats.gamma(50).cdf).pvalue > 1e-4
    assert_allclose(depth, Streams.of("data", 0, 200).exponential(50).cumsum(axis=1), rtol=1e-9)


def test_ranked_sets_have_the_law_of_sorted_sets():
    sets = np.sort(lives(np.random.default_rng(3), (TESTS, 4, 4)), axis=2)
    samples = drawn({"censoring": "ranked_set", "set_size": 4, "cycles": 1}, count=TESTS).samples
    smaller = samples.count(Kind.SMALLER)
    ours = np.take_along_axis(samples.time, np.argsort(smaller, axis=1), axis=1)
    theirs = np.diagonal(sets, axis1=1, axis2=2)
    assert_same_laws(np.c_[ours, samples.time], np.c_[theirs, np.sort(theirs, axis=1)])
    assert (smaller + samples.count(Kind.LARGER) == 3).all() and (samples.units == 4).all()


@pytest.mark.parametrize(
    ("keys", "follow_up"),
    [
        ({}, lambda rng: np.inf),
        ({"censoring": "type1", "time": 0.9}, lambda rng: 0.9),
        ({"censoring": "random", "censor": ENTRY["entry"]}, lambda rng: rng.exponential(1.2)),
    ],
)
def test_late_entry_has_the_law_of_units_found_alive(keys, follow_up):
    rng = np.random.default_rng(4)

    def unit():
        age = 2 * rng.weibull(4)
        while (life := lives(rng, None)) <= age:
            pass
        end = age + follow_up(rng)
        return age, min(life, end), min(life, end) - age, life > end

    entry = {"entry": {"family": "weibull", "shape": 4, "scale": 2}}
    data = drawn({"n": 1} | keys | entry, count=TESTS)
    (age, end), theirs = data.samples.time.T, np.array([unit() for _ in range(TESTS)])
    assert (data.samples.count(Kind.ENTRY) == [1, 0]).all()
    ours = np.c_[age, end, end - age, data.samples.withdrawn[:, 1]]
    assert_same_laws(ours.round(9), theirs.round(9))
    if keys:
        assert_share(theirs[:, 3], data.scheme.censored_fraction(data.family, np.array([[1.5, 2]])))


def test_the_time_after_entry_is_solved_for_the_fraction():
    time = drawn({"censoring": "type1", "n": 5, "censored": 0.3} | ENTRY).scheme.time
    share = integrate.quad(
        lambda age: stats.expon.pdf(age, 0, 1.2) * np.exp(LAW.logsf(age + time) - LAW.logsf(age)),
        0,
        60,
    )
    assert_allclose(share[0], 0.3, rtol=1e-6)


def test_no_unit_enters_beyond_the_end_of_life():
    design = {"n": 1, "entry": {"family": "exponential", "scale": 1}}
    age, end = drawn(design, "kumaraswamy", (2, 3), TESTS).samples.time.T
    assert stats.kstest(age, stats.truncexpon(1).cdf).pvalue > 1e-4
    assert ((age < end) & (end < 1)).all()


@each_design
def test_a_sample_depends_only_on_its_own_stream_and_parameters(name):
    params = np.linspace(0.5, 2, 9)[:, None] * [1.5, 2]
    data = drawn(DESIGNS[name], values=params, count=9)
    assert (np.diff(data.samples.time) >= 0).all()
    for row in range(9):
        alone = data.scheme.draw(data.family, params[[row]], Streams.of("data", row, row + 1))
        own = data.samples.take(slice(row, row + 1))
        assert_array_equal(alone.time, own.time)
        assert_array_equal(alone.counts, own.counts)


def textbook(name, sample, law):
    """The log-likelihood of one sample, as its source writes it."""
    x, failed, withdrawn = sample.time[0], sample.failing[0], sample.withdrawn[0]
    if name == "interval":
        return failed @ np.log(np.diff(law.cdf(np.r_[0, x]))) + withdrawn @ law.logsf(x)
    if name == "upper":
        return (law.logpdf(x) - law.logsf(x)).sum() + 3 * law.logsf(x[-1])
    if name == "lower":
        return (law.logpdf(x) - law.logcdf(x)).sum() + 3 * law.logcdf(x[0])
    if name == "ranked":
        i = sample.count(Kind.SMALLER)[0] + 1
        return (law.logpdf(x) + (i - 1) * law.logcdf(x) + (4 - i) * law.logsf(x)).sum()
    return failed @ law.logpdf(x) + (withdrawn - sample.count(Kind.ENTRY)[0]) @ law.logsf(x)


@each_design
@pytest.mark.parametrize(
    ("family", "law"), [("weibull", stats.weibull_min), ("gamma", stats.gamma)]
)
def test_the_likelihood_and_its_maximum_agree_with_scipy(name, family, law):
    data = drawn(DESIGNS[name], family, count=1)

    def reference(shape, scale):
        return textbook(name, data.samples, law(shape, 0, scale))

    ours = log_likelihood(Model.of(data.family), {"shape": 1.1, "scale": 2.7}, data.samples)
    assert_allclose(ours, reference(1.1, 2.7), rtol=1e-11)
    found = data.fit()
    assert found.status == ["ok"]
    assert_allclose(found.estimate[0], argmax(reference, found.estimate[0]), rtol=1e-5)
    se = np.sqrt(np.diag(covariance(reference, found.estimate[0])))
    assert_allclose(found.se[0], se, rtol=1e-3)


@pytest.mark.slow
@each_design
def test_profile_limits_and_the_posterior_agree_with_scipy(name):
    from scipy.optimize import minimize_scalar

    data = drawn(DESIGNS[name], count=1)

    def reference(shape, scale):
        return textbook(name, data.samples, stats.weibull_min(shape, 0, scale))

    found = data.fit(interval="profile")
    for shape in (found.lower[0, 0], found.upper[0, 0]):
        best = minimize_scalar(lambda u, shape=shape: -reference(shape, np.exp(u)), (0, 1))
        assert_allclose(2 * (reference(*found.estimate[0]) + best.fun), 3.841459, rtol=1e-3)
    scales = np.geomspace(0.2, 40, 300)
    weight = np.exp([reference(1.5, s) for s in scales]) * scales * stats.gamma.pdf(scales, 2)
    posterior = data.fit("bayes", ["scale"], {"shape": 1.5}, prior="gamma(2, 1)")
    error = posterior.estimate[0, 0] - weight @ scales / weight.sum()
    assert abs(error) < 0.25 * posterior.se[0, 0]  # four errors of 250 effective draws


@each_design
def test_the_bootstrap_resamples_under_the_scheme(name):
    """So its limits are quantiles of the estimates from samples of the fitted model."""
    data = drawn(DESIGNS[name], count=1)
    found = data.fit(interval="bootstrap", resamples=1000, level=0.5)
    again = data.scheme.draw(data.family, found.estimate, Streams.of("again", 0, 1000))
    estimates = type(data)(data.family, data.scheme, again).fit().estimate
    inside = (estimates > found.lower) & (estimates < found.upper)
    assert np.abs(inside.mean(axis=0) - 0.5).max() < 4 * np.sqrt(2 * 0.25 / 1000)


def test_upper_records_have_the_exact_theory_of_the_exponential():
    methods = [{"name": "mle", "interval": "exact"}, {"name": "umvue"}]
    model, estimands = {"family": "exponential", "scale": 2}, ["scale", "sf(1)", "pdf(x)"]
    made = study(model, DESIGNS["upper"], methods, estimands=estimands)
    mle, umvue = made.compute(0, [0, 1], 0, 4000)
    scale = made.methods[0][0].targets[0]
    assert_allclose(scale.exact["mse"], 4 / 12)
    assert stats.kstest(mle.columns["estimate"][0], stats.gamma(12, 0, 2 / 12).cdf).pvalue > 1e-4
    assert_share((mle.columns["lower"][0] < 2) & (mle.columns["upper"][0] > 2), 0.95)
    assert [target.name for target in made.methods[0][1].targets] == estimands[:2]
    assert stats.ttest_1samp(umvue.columns["estimate"][1], np.exp(-0.5)).pvalue > 1e-4


@each_design
def test_methods_that_need_ranked_failures_are_refused_by_name(name):
    exponential = {"family": "exponential", "scale": 2}
    refused = ["mps", "ls", "wls", "cvm", "ad", "percentile", "moments", "lmoments", "menon"]
    refused += ["region", "longest-time", *(m for m in METHODS if m.startswith("joint"))]
    refused += [] if name == "upper" else ["umvue", "empirical-bayes"]
    for method in [*({"name": m} for m in refused), {"name": "test", "kind": "ks"}]:
        with pytest.raises(
            InputError, match=rf"\({method['name']}\) cannot be used: it cannot serve"
        ):
            study(exponential, DESIGNS[name], method)
    with pytest.raises(InputError, match="interval"):
        study(WEIBULL, DESIGNS[name], {"name": "mle", "interval": "exact"})


@each_design
def test_replay_shows_the_counts_of_each_kind(name):
    from mcstudy.cli.replay import _for_json

    data = json.loads(
        json.dumps(_for_json(Replay(study(WEIBULL, DESIGNS[name], {"name": "mle"}), 1, 1).data()))
    )
    totals = {key: sum(values) for key, values in data.items() if key != "times"}
    if name in ("upper", "lower"):
        assert data == {"times": sorted(data["times"], reverse=name == "lower")}
    elif name == "ranked":
        assert totals == {"failures": 20, "smaller": 30, "larger": 30}
    else:
        assert totals.pop("entered", 40) == sum(totals.values()) == 40


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (INTERVAL | {"removals": [1, 1, 1], "removed_share": 0.1}, "cannot go with removals"),
        (INTERVAL | {"removed_share": [0.1, 0.2]}, "2 for 4 times"),
        (INTERVAL | {"removed_share": 25}, "fractions from 0 to 1"),
        (INTERVAL | {"removals": "even"}, "fixed number of failures"),
        ({"censoring": "records", "n": 900, "kind": "lower"}, "fewer records"),
        ({"censoring": "records", "n": 5, "kind": "top"}, "unknown kind"),
        ({"censoring": "ranked_set", "set_size": 3, "cycles": 2, "n": 7}, "cycles is 6"),
        ({"censoring": "ranked_set", "set_size": 10**5}, "limit"),
        ({"censoring": "type2", "n": 5, "failures": 2} | ENTRY, "one of none, type1, random"),
        ({"n": 5, "entry": {"family": "weibull", "shape": 2}}, "entry.*scale"),
        ({"n": 5, "entry": {"family": "exponential2", "location": -1, "scale": 1}}, "negative"),
    ],
)
def test_slips_are_refused(sample, message):
    with pytest.raises(InputError, match=message):
        study(WEIBULL, sample, {"name": "mle"})


def test_the_last_record_may_estimate_an_end_of_the_support():
    data = drawn({"censoring": "records", "n": 3, "kind": "lower"}, "pareto", (2, 3), count=20)
    found = data.fit(estimands=["k"], known={"a": 3}, interval="none")
    own = data.samples.time

    def reference(row, k):
        law = stats.pareto(3, 0, k)
        return law.logpdf(own[row]).sum() - law.logcdf(own[row, 1:]).sum()

    assert set(found.status) == {"ok"}
    assert_allclose(found.estimate[:, 0], own[:, 0], rtol=1e-12)
    assert all(
        reference(row, own[row, 0]) > reference(row, 0.999 * own[row, 0]) for row in range(20)
    )
