"""Each scheme against a life test run unit by unit, as its definition reads."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from mcstudy.errors import InputError
from mcstudy.families.catalogue import built_in
from mcstudy.formulas.keys import Keys
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.removals import format_removals, parse_removals
from mcstudy.sampling.schemes.catalogue import SCHEMES, TrueLaw

WEIBULL, PARAMS, LAW = built_in("weibull"), np.array([[1.5, 2.0]]), stats.weibull_min(1.5, 0, 2)
FAILED, WITHDRAWN, UNSEEN = range(3)
N, PLAN, LONGER, TESTS = 10, [2, 0, 1, 2, 0], [2, 0, 1, 3], 3000


def scheme_of(name, **table):
    entry = SCHEMES[name]
    return entry.build(Keys(table, entry.keys), TrueLaw(WEIBULL, PARAMS, built_in))


# A life test takes the units' lifetimes, and gives (time, kind) for each unit.


def stopped(rule):
    def test(lives, _):
        end = rule(sorted(lives))
        return [(t, FAILED) if t <= end else (end, WITHDRAWN) for t in lives]

    return test


def doubly(lives, rng):
    events = sorted(stopped(lambda x: x[6])(lives, rng))
    return [(events[2][0], UNSEEN)] * 2 + events[2:]


def at_random(lives, rng):
    return [min((t, FAILED), (rng.exponential(3), WITHDRAWN)) for t in lives]


def progressively(removals, end=np.inf):
    """`removals` gives their number from the failure's rank, its time and the generator."""

    def test(lives, rng):
        events = []
        for rank in range(len(PLAN)):
            if (time := min(lives)) > end:
                return events + [(end, WITHDRAWN)] * len(lives)
            lives.remove(time)
            spare = len(lives) - (len(PLAN) - 1 - rank)
            count = len(lives) if rank == len(PLAN) - 1 else removals(rank, time, spare, rng)
            for _ in range(count):
                lives.pop(rng.integers(len(lives)))
            events += [(time, FAILED)] + [(time, WITHDRAWN)] * count
        return events

    return test


def until(rule, last_removal=np.inf):
    """LONGER with a stopping rule: a function of the failure times, infinite for those to come."""

    def test(lives, rng):
        events, x = [], [None] + [np.inf] * N
        for rank in range(N):
            if not lives or min(lives) > rule(x):
                break
            lives.remove(time := min(lives))
            x[rank + 1] = time
            due = rank < len(LONGER) - 1 and time <= last_removal
            count = LONGER[rank] if due else 0
            for _ in range(count):
                lives.pop(rng.integers(len(lives)))
            events += [(time, FAILED)] + [(time, WITHDRAWN)] * count
        return events + [(rule(x), WITHDRAWN)] * len(lives)

    return test


def as_planned(rank, *_):
    return PLAN[rank]


def in_stages(lives, rng):
    events = []
    for time, count in ((0.8, 2), (1.6, 3), (2.5, N)):
        events += [(t, FAILED) for t in lives if t <= time]
        lives = [t for t in lives if t > time]
        for _ in range(min(count, len(lives))):
            lives.pop(rng.integers(len(lives)))
            events.append((time, WITHDRAWN))
    return events


def in_groups(lives, rng):
    firsts = [min(t, *(2 * rng.weibull(1.5, 2))) for t in lives]
    groups = progressively(as_planned)(firsts, rng)
    return groups + [(time, WITHDRAWN) for time, _ in groups] * 2


LIFE_TESTS = [
    ("none", {"n": N}, stopped(lambda x: np.inf)),
    ("type1", {"n": N, "time": 1.8}, stopped(lambda x: 1.8)),
    ("type1", {"n": N, "censored": 0.8}, stopped(lambda x: 2 * (-np.log(0.8)) ** (1 / 1.5))),
    ("type2", {"n": N, "failures": 6}, stopped(lambda x: x[5])),
    ("double", {"n": N, "skipped": 2, "failures": 7}, doubly),
    ("random", {"n": N, "censor": {"family": "exponential", "scale": 3}}, at_random),
    ("hybrid1", {"n": N, "failures": 6, "time": 1.8}, stopped(lambda x: min(x[5], 1.8))),
    ("hybrid2", {"n": N, "failures": 6, "time": 1.8}, stopped(lambda x: max(x[5], 1.8))),
    ("progressive", {"removals": PLAN}, progressively(as_planned)),
    (
        "progressive",
        {"n": N, "failures": 5, "removal_probability": 0.3},
        progressively(lambda rank, time, spare, rng: rng.binomial(spare, 0.3)),
    ),
    ("progressive_type1", {"n": N, "times": [0.8, 1.6, 2.5], "removals": [2, 3]}, in_stages),
    ("progressive_hybrid", {"removals": PLAN, "time": 1.8}, progressively(as_planned, 1.8)),
    (
        "adaptive_progressive",
        {"removals": PLAN, "time": 0.9},
        progressively(lambda rank, time, *_: PLAN[rank] * (time <= 0.9)),
    ),
    (
        "hybrid",
        {"n": N, "stop": "min(max(x(7), 1.5), max(x(4), 2.2))"},
        stopped(lambda x: min(max(x[6], 1.5), max(x[3], 2.2))),
    ),
    ("progressive", {"removals": LONGER, "stop": "max(x(m), 2)"}, until(lambda x: max(x[4], 2))),
    (
        "progressive",
        {"removals": LONGER, "stop": "max(x(3), min(x(m), 0.8))"},
        until(lambda x: max(x[3], min(x[4], 0.8))),
    ),
    ("progressive", {"removals": LONGER, "stop": "x(6)"}, until(lambda x: x[6])),
    (
        "adaptive_progressive",
        {"removals": LONGER, "time": 0.6, "stop": "min(x(m), 1.4)"},
        until(lambda x: min(x[4], 1.4), 0.6),
    ),
    ("first_failure", {"removals": PLAN, "group_size": 3}, in_groups),
]
each_scheme = pytest.mark.parametrize(
    ("name", "table", "life_test"), LIFE_TESTS, ids=[name for name, *_ in LIFE_TESTS]
)


def unit_by_unit(samples):
    """(samples, units, 2): the time and kind of each unit's end, in order."""
    counts = np.broadcast_to(samples.counts, (len(samples), *samples.counts.shape[1:]))
    times, kinds = np.broadcast_arrays(samples.time[:, None], np.arange(counts.shape[1])[:, None])
    events = np.repeat(np.c_[times.ravel(), kinds.ravel()], counts.ravel().astype(int), axis=0)
    return events.reshape(len(samples), -1, 2)


def features(events):
    """Each ordered time, and the number, total time and last time of each kind of end."""
    time, kind = events[..., 0], events[..., 1]
    own = [np.where(kind == k, time, 0) for k in range(3)]
    summaries = [s for t in own for s in ((t > 0).sum(axis=1), t.sum(axis=1), t.max(axis=1))]
    return np.round(np.c_[np.sort(time, axis=1), np.transpose(summaries)], 9).T


def test_every_scheme_has_a_life_test():
    """The others are in test_observations.py."""
    assert {name for name, *_ in LIFE_TESTS} | {
        "interval",
        "records",
        "ranked_set",
    } == set(SCHEMES)


@each_scheme
def test_samples_have_the_law_of_the_life_test(name, table, life_test):
    rng, scheme = np.random.default_rng(1), scheme_of(name, **table)
    naive = np.array([life_test((2 * rng.weibull(1.5, N)).tolist(), rng) for _ in range(TESTS)])
    drawn = unit_by_unit(scheme.draw(WEIBULL, PARAMS, Streams.of(name, 0, 3 * TESTS)))
    assert drawn.shape[1] == naive.shape[1] == scheme.units
    for ours, theirs in zip(features(drawn), features(naive), strict=True):
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-5
    lost = (naive[..., 1] != FAILED).mean(axis=1)
    gap = scheme.censored_fraction(WEIBULL, PARAMS) - lost.mean()
    assert abs(gap) <= 4.5 * lost.std() / np.sqrt(TESTS) + 1e-12


@each_scheme
def test_a_sample_depends_only_on_its_own_stream_and_parameters(name, table, life_test):
    scheme = scheme_of(name, **table)
    params = PARAMS * np.linspace(0.5, 2, 9)[:, None]
    block = scheme.draw(WEIBULL, params, Streams.of("cell", 0, 9))
    assert (np.diff(block.time) >= 0).all()
    for row in range(9):
        alone = scheme.draw(WEIBULL, params[row : row + 1], Streams.of("cell", row, row + 1))
        assert_array_equal(unit_by_unit(alone)[0], unit_by_unit(block)[row])


@each_scheme
def test_a_scheme_that_claims_a_pivot_has_one(name, table, life_test):
    scheme = scheme_of(name, **table)
    samples = scheme.draw(WEIBULL, PARAMS, Streams.of(name, 0, TESTS))
    if (m := scheme.pivotal_failures) is None:
        assert samples.unseen.any() or np.ptp(samples.failed) > 0
    else:
        total = (-LAW.logsf(samples.time) * (samples.failures + samples.withdrawn)).sum(axis=1)
        assert (samples.failed == m).all()
        assert stats.kstest(total, stats.gamma(m).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("censor", "law"),
    [
        ({}, lambda scale: stats.expon(0, scale)),
        ({"censor": {"family": "weibull", "shape": 3}}, lambda s: stats.weibull_min(3, 0, s)),
    ],
)
@pytest.mark.parametrize("fraction", [0.01, 0.3, 0.9])
def test_the_censoring_law_is_solved_for_the_fraction(censor, law, fraction):
    censoring = law(scheme_of("random", n=N, censored=fraction, **censor).values["scale"])
    share = integrate.fixed_quad(
        lambda r: 2 * r * LAW.pdf(r * r) * censoring.cdf(r * r), 0, 5, n=200
    )
    assert_allclose(share[0], fraction, rtol=1e-6)


@pytest.mark.parametrize(("probability", "removals"), [(0, [0, 0, 4]), (1, [4, 0, 0])])
def test_binomial_removals_at_the_ends_of_their_range(probability, removals):
    scheme = scheme_of("progressive", n=7, failures=3, removal_probability=probability)
    assert (scheme.draw(WEIBULL, PARAMS, Streams.of("cell", 0, 20)).withdrawn == removals).all()


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.integers(0, 4), min_size=1, max_size=8),
    st.sampled_from(["progressive_hybrid", "adaptive_progressive"]),
    st.floats(1e-3, 50),
)
def test_any_plan_accounts_for_every_unit(removals, name, time):
    text = format_removals(np.array(removals))
    assert parse_removals(text).tolist() == removals
    scheme = scheme_of(name, removals=text, time=time)
    samples = scheme.draw(WEIBULL, PARAMS, Streams.of("cell", 0, 30))
    assert (samples.units == sum(removals) + len(removals)).all()
    assert (samples.counts >= 0).all() and (np.diff(samples.time) >= 0).all()
    if name == "progressive_hybrid":
        assert (samples.time <= time).all()
    else:
        assert (samples.failed == len(removals)).all()


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("type2", {"n": 50, "failures": 60}, "failures is 60 but n is 50"),
        ("type1", {"n": 5}, "either time, or censored"),
        ("type1", {"n": 5, "censored": 20}, "fraction from 0 to 1"),
        ("type1", {"n": 5, "time": -1}, "above 0"),
        ("double", {"n": 9, "skipped": 5, "failures": 5}, "none is seen"),
        ("progressive", {"removals": "0*9, 10", "n": 21}, "removals make it 20"),
        ("progressive", {"removals": "0*9, -1"}, "cannot read '-1'"),
        ("progressive", {"removals": [0, 1.5]}, "not a number of units"),
        ("progressive", {"removals": "0*99999999999"}, "must be from 1 to"),
        ("progressive_type1", {"n": 9, "times": [2, 1], "removals": [1]}, "ascending"),
        ("progressive_type1", {"n": 9, "times": [1, 2, 3], "removals": [1]}, "1 for 3 times"),
        ("progressive_type1", {"n": 9, "times": [1, 2], "removals": [10]}, "add up to 10"),
        ("random", {"n": 9}, "give censored"),
        ("random", {"n": 9, "censor": {"family": "weibull"}}, "needs a value for shape"),
        ("random", {"n": 9, "censor": {"family": "weibull"}, "censored": 0.2}, "exactly one"),
    ],
)
def test_a_design_that_cannot_be_run_is_refused(name, table, message):
    with pytest.raises(InputError, match=message):
        scheme_of(name, **table)
