"""Which method is best, where the simulation can tell."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mcstudy.analysis.summary import Row, Summary
from mcstudy.output.footnotes import Doubts

_Z = 1.96
_SIZES = ("width", "area")


@dataclass
class Ranking:
    best: set[int] = field(default_factory=set)  # positions among the rows
    # By position, the replicates that a figure was compared on, if those are not all its own.
    shared: dict[int, int] = field(default_factory=dict)
    counts: list[int] = field(default_factory=list)  # the replicates of each comparison
    withheld: bool = False  # for some comparison, the shared replicates could not be found


def rank(rows: Sequence[Row], summary: Summary) -> Ranking:
    """The best rows beat every other method's beyond Monte Carlo error, on the same replicates.

    Methods with the very same figure, as two intervals around one estimate have, win together.
    The errors are combined as if independent, which is cautious when methods share samples.
    """
    # A short interval that misses too often is no achievement.
    undercovering = {
        row[:3]
        for row in (summary.rows(["coverage"]) if any(r.measure in _SIZES for r in rows) else [])
        if row.value + _Z * row.mcse < row.level
    }
    ranking, doubts = Ranking(), Doubts(summary)
    for entrants, figures in _comparisons(rows, summary):
        if figures is None:
            ranking.withheld = True
            continue
        ranking.counts += [figure.used for figure in figures]
        if any(rows[i].used != one.used for i, one in zip(entrants, figures, strict=True)):
            ranking.shared |= dict.fromkeys(entrants, figures[0].used)
        for k in _winners(figures, summary):
            row = rows[entrants[k]]
            undercovers = row.measure in _SIZES and row[:3] in undercovering
            if not undercovers and not doubts.about(row):
                ranking.best.add(entrants[k])
    return ranking


def _comparisons(
    rows: Sequence[Row], summary: Summary
) -> Iterator[tuple[list[int], list[Row] | None]]:
    """The positions of rows that compete, and their figures on the replicates that all share."""
    measures = summary.request.measures
    contests: dict[tuple, list[int]] = defaultdict(list)
    for i, row in enumerate(rows):
        if measures[row.measure].best and not math.isnan(row.value):
            about_intervals = row.measure in (*_SIZES, "coverage", "be_coverage")
            contests[row.cell, row.estimand, row.measure, about_intervals and row.level].append(i)

    # One reading serves all the contests of the same methods that need the same columns.
    uneven: dict[tuple, list[list[int]]] = defaultdict(list)
    for entrants in (found for found in contests.values() if len(found) > 1):
        own = [rows[i] for i in entrants]
        is_whole = all(row.used == row.replicates for row in own)
        if is_whole and (len({row.used for row in own}) == 1 or not summary.has_shared_samples):
            yield entrants, own
        else:
            labels = tuple(row.method for row in own)
            uneven[labels, measures[own[0].measure].needs].append(entrants)
    for (labels, _), group in uneven.items():
        cells = sorted({rows[entrants[0]].cell for entrants in group})
        names = list(dict.fromkeys(rows[entrants[0]].measure for entrants in group))
        again = {(*row[:3], row.measure): row for row in summary.shared(cells, labels, names)}
        for entrants in group:
            found = [
                again[key] for i in entrants if (key := (*rows[i][:3], rows[i].measure)) in again
            ]
            # A loss may have no value for some estimates, so the counts can still differ.
            is_even = len(found) == len(entrants) and len({row.used for row in found}) == 1
            yield entrants, found if is_even and found[0].used else None


def _winners(rows: Sequence[Row], summary: Summary) -> list[int]:
    measure = summary.request.measures[rows[0].measure]
    gaps = [_gap(row, measure.best) for row in rows]
    scores = gaps if measure.best == "low" else list(map(abs, gaps))
    leader = min(range(len(rows)), key=scores.__getitem__)
    tied = [leader]
    if not measure.is_share:  # shares are often equal by chance
        tied = [k for k, gap in enumerate(gaps) if math.isclose(gap, gaps[leader], rel_tol=1e-12)]
    beaten = [
        scores[k] - scores[leader]
        > _Z * _error_of_lead(rows[leader], row, gaps[leader] * gaps[k] < 0)
        for k, row in enumerate(rows)
        if k not in tied
    ]
    return tied if beaten and all(beaten) else []


def _gap(row: Row, kind: str) -> float:
    return row.value - {"level": row.level, "truth": row.truth}.get(kind, 0)


def _error_of_lead(leader: Row, other: Row, opposite_sides: bool) -> float:
    if math.isinf(other.value):
        return 0
    # On opposite sides of the ideal, shared samples make the two errors add up.
    return leader.mcse + other.mcse if opposite_sides else math.hypot(leader.mcse, other.mcse)
