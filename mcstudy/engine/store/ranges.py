"""Arithmetic on sets of replicates, held as sorted, disjoint, half-open ranges."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

Range = tuple[int, int]
Name = TypeVar("Name")


def union(ranges: Iterable[Range]) -> list[Range]:
    joined: list[Range] = []
    for start, stop in sorted(ranges):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        elif start < stop:
            joined.append((start, stop))
    return joined


def gaps(held: Iterable[Range], start: int, stop: int) -> list[Range]:
    """The parts of start..stop that are not in `held`."""
    missing = []
    for low, high in union(held):
        if low >= stop:
            break
        if low > start:
            missing.append((start, low))
        start = max(start, high)
    return [*missing, (start, stop)] if start < stop else missing


def size(ranges: Iterable[Range]) -> int:
    return sum(stop - start for start, stop in ranges)


def overlay(sets: Mapping[Name, Sequence[Range]]) -> Iterator[tuple[int, int, tuple[Name, ...]]]:
    """The ranges over which the same sets are present, in order, each with those sets' names."""
    toggles: dict[int, list[Name]] = {}
    for name, ranges in sets.items():
        for span in ranges:
            for edge in span:
                toggles.setdefault(edge, []).append(name)
    present = dict.fromkeys(sets, False)
    for start, stop in pairwise(sorted(toggles)):
        for name in toggles[start]:
            present[name] = not present[name]
        if names := tuple(name for name, inside in present.items() if inside):
            yield start, stop, names


def share(replicates: int, shard: tuple[int, int] | None, cell_key: str) -> Range:
    """The replicates of a cell that shard I of N computes. Equal shares balance any costs."""
    if shard is None:
        return 0, replicates
    number, count = shard
    place = (number - 1 + _turn(replicates, count, cell_key)) % count
    return replicates * place // count, replicates * (place + 1) // count


def sharers(span: Range, replicates: int, count: int, cell_key: str) -> list[Range]:
    """The numbers of the shards whose shares hold any of `span`."""
    turn = _turn(replicates, count, cell_key)

    def owner(replicate: int) -> int:
        return (((replicate + 1) * count - 1) // replicates - turn) % count + 1

    if replicates >= count:
        return [(owner(span[0]), owner(span[1] - 1) + 1)]
    return [(number, number + 1) for number in map(owner, range(*span))]


def _turn(replicates: int, count: int, cell_key: str) -> int:
    """With fewer replicates than shards, cells take turns, or some shards would never work."""
    return zlib.crc32(cell_key.encode()) if replicates < count else 0
