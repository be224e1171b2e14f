from itertools import combinations
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy.api.running import parse_shard
from mcstudy.engine.run.stopping import parse_duration
from mcstudy.engine.store import ranges
from mcstudy.engine.store.inventory import Inventory
from mcstudy.engine.store.rows import Segment
from mcstudy.errors import InputError

quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)
span = st.tuples(st.integers(0, 30), st.integers(1, 12)).map(lambda s: (s[0], s[0] + s[1]))
spans = st.lists(span, max_size=7)


def members(listed):
    return [k for start, stop in listed for k in range(start, stop)]


def inventory_of(held, signature=None):
    inventory = Inventory(Path("no such folder"), signature)
    inventory.add(Segment(Path("p"), "c", "m", *s, 0, 1, signature) for s in held)
    return inventory


@quick
@given(spans, span)
def test_union_and_gaps_agree_with_sets(held, wanted):
    assert members(ranges.union(held)) == sorted(set(members(held)))
    assert members(ranges.gaps(held, *wanted)) == sorted(set(range(*wanted)) - set(members(held)))


@quick
@given(st.dictionaries(st.sampled_from("abc"), spans.map(ranges.union)))
def test_overlay_names_the_sets_that_hold_each_replicate(sets):
    found = [(k, set(names)) for *s, names in ranges.overlay(sets) for k in range(*s)]
    expected = [(k, {name for name in sets if k in members(sets[name])}) for k in range(50)]
    assert found == [(k, names) for k, names in expected if names]


@quick
@given(st.integers(1, 40), st.integers(1, 25), st.text("0123456789abcdef"), span)
def test_shards_share_every_replicate_once_and_evenly(replicates, count, key, gap):
    shares = {i: ranges.share(replicates, (i, count), key) for i in range(1, count + 1)}
    assert sorted(members(shares.values())) == list(range(replicates))
    assert {stop - start for start, stop in shares.values()} <= {
        replicates // count,
        -(-replicates // count),
    }
    gap = (min(gap[0], replicates - 1), min(gap[1], replicates))
    holders = [i for i, share in shares.items() if set(range(*share)) & set(range(*gap))]
    assert sorted(members(ranges.sharers(gap, replicates, count, key))) == holders


@quick
@given(spans, span)
def test_overlapping_replicates_are_each_used_once(held, wanted):
    inventory = inventory_of(held)
    uses = inventory.cover("c", "m", *wanted)
    assert members(use[:2] for use in uses) == sorted(set(members(held)) & set(range(*wanted)))
    assert all(use.segment.start <= use.start < use.stop <= use.segment.stop for use in uses)
    assert inventory.has_duplicates() == (len(members(held)) > len(set(members(held))))


@quick
@given(spans, st.integers(1, 45))
def test_overlapping_tallies_are_chosen_whole_to_cover_most(held, stop):
    uses = inventory_of(held, ["1"]).cover("c", "m", 0, stop)
    chosen = members(use[:2] for use in uses)
    inside = [s for s in held if s[1] <= stop]
    subsets = (members(c) for k in range(len(inside) + 1) for c in combinations(inside, k))
    assert chosen == sorted(set(chosen))
    assert all(use[:2] in inside for use in uses)
    assert len(chosen) == max(len(subset) for subset in subsets if len(subset) == len(set(subset)))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [(90, 90), (0.5, 0.5), ("90s", 90), ("30 min", 1800), ("1h30m", 5400), ("1.5H", 5400),
     ("2d", 172_800), ("1:30:00", 5400), ("1-12:00:05", 129_605), ("30", 30), ("30:00", 1800),
     ("1:30", 90), ("1-12", 129_600), ("1-12:30", 131_400), ("0-0:90", 5400), ("1:5:0", 3900),
     ("UNLIMITED", float("inf"))],
)  # fmt: skip
def test_lengths_of_time(text, seconds):
    assert parse_duration(text) == seconds


def test_a_bare_number_is_seconds_and_says_so(capsys):
    assert parse_duration("30") == 30
    assert "Slurm would take it as minutes: write 30s or 30m" in capsys.readouterr().err
    assert parse_duration(30) == parse_duration("30s") == parse_duration("0:30")
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("text", ["", "0", "-5", "soon", "0:00", "1:2:3:4", "1-", "nan", "m"])
def test_unclear_lengths_of_time_are_refused(text):
    with pytest.raises(InputError, match="1:30:00"):
        parse_duration(text)


@pytest.mark.parametrize("text", ["0/4", "5/4", "1/0", "3", "a/b", "1/2/3", "1/999999999"])
def test_impossible_shards_are_refused(text):
    with pytest.raises(InputError, match="I from 1 to N"):
        parse_shard(text)
