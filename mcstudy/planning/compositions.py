"""The best way to share a whole number among some places: removals, or units among groups.

All the ways are tried where that is quick. Otherwise it is steepest descent from several starts,
by moving units from one place to another: in large lots first, and at last one at a time.
A `Scorer` takes ways (count, places) and gives a score for each.
"""

import math
from collections.abc import Callable

import numpy as np

Scorer = Callable[[np.ndarray], np.ndarray]
Scored = dict[tuple[int, ...], float]

KEPT = 100  # of the best ways: the most runners-up that can be asked for


def count(total: int, places: int) -> int:
    return math.comb(total + places - 1, places - 1)


def numbered(total: int, places: int, start: int, stop: int) -> np.ndarray:
    """Ways start..stop, in ascending order of the first place, then of the second, and so on."""
    ways = np.empty((stop - start, places), np.int64)
    # Counted from the end, a way is among the first count(t, k) if its later places hold up to t.
    rank = count(total, places) - 1 - np.arange(start, stop)
    left = np.full(len(rank), total)
    for place in range(places - 1):
        within = np.array([0, *(count(t, places - place) for t in range(total + 1))])
        later = np.searchsorted(within, rank, side="right") - 1
        ways[:, place], rank, left = left - later, rank - within[later], later
    ways[:, -1] = left
    return ways


def best_of(ways: np.ndarray, scores: np.ndarray) -> Scored:
    order = np.argsort(scores, kind="stable")[:KEPT]
    return dict(zip(map(tuple, ways[order].tolist()), scores[order].tolist(), strict=True))


def starts(total: int, places: int, most: int) -> np.ndarray:
    """Even shares; all at one place, which is often best for removals; and some at random."""
    even = total // places + (np.arange(places) < total % places)
    single = total * np.eye(places, dtype=np.int64)[np.linspace(0, places - 1, most).astype(int)]
    rng = np.random.default_rng(0)
    drawn = rng.multinomial(total, rng.dirichlet(np.full(places, 0.5), most))
    return np.unique(np.vstack([even, single, drawn]), axis=0)


def descend(score: Scorer, way: np.ndarray, most_moves: int) -> Scored:
    """The best that were seen. Of more than `most_moves` moves, a step tries some at random."""
    found, rng = best_of(way[None], score(way[None])), np.random.default_rng(0)
    value, lot = min(found.values()), int(way.max())
    while lot:
        source, target = np.nonzero((way > 0)[:, None] & ~np.eye(len(way), dtype=bool))
        if not len(source):
            break
        moves = rng.permutation(len(source))[:most_moves]
        source, target, rows = source[moves], target[moves], np.arange(len(moves))
        ways, moved = np.tile(way, (len(moves), 1)), np.minimum(way[source], lot)
        ways[rows, source] -= moved
        ways[rows, target] += moved
        found |= best_of(ways, scores := score(ways))
        if scores.min() < value:
            way, value = ways[scores.argmin()], scores.min()
        else:
            lot //= 2
    return found
