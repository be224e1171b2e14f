"""Which method is best, where the simulation can tell."""

import math
from collections import defaultdict
from collections.abc import Sequence

from mcstudy.analysis.summary import Row, Summary

_Z = 1.96


def best_rows(rows: Sequence[Row], summary: Summary) -> set[int]:
    """Positions of the rows that beat every other method's beyond Monte Carlo error.

    Methods with the very same figure, as two intervals around one estimate have, win together.
    The errors are combined as if independent, which is cautious when methods share samples.
    """
    sizes = any(row.measure in ("width", "area") for row in rows)
    # A short interval that misses too often is no achievement.
    undercovering = {
        (row.cell, row.method, row.estimand)
        for row in (summary.rows(["coverage"]) if sizes else [])
        if row.value + _Z * row.mcse < row.level
    }
    contests: dict[tuple, list[int]] = defaultdict(list)
    for i, row in enumerate(rows):
        if summary.request.measures[row.measure].best and not math.isnan(row.value):
            about_intervals = row.measure in ("width", "area", "coverage", "be_coverage")
            contests[row.cell, row.estimand, row.measure, about_intervals and row.level].append(i)

    best: set[int] = set()
    for (_, _, measure, _), entrants in contests.items():
        kind = summary.request.measures[measure].best
        gaps = {i: _gap(rows[i], kind) for i in entrants}
        score = (lambda gap: gap) if kind == "low" else abs
        leader = min(entrants, key=lambda i: score(gaps[i]))
        tied = [leader]
        if not summary.request.measures[measure].is_share:  # shares are often equal by chance
            tied = [i for i in entrants if math.isclose(gaps[i], gaps[leader], rel_tol=1e-12)]
        beaten = [
            score(gaps[i]) - score(gaps[leader])
            > _Z * _error_of_lead(rows[leader], rows[i], gaps[leader] * gaps[i] < 0)
            for i in entrants
            if i not in tied
        ]
        if beaten and all(beaten):
            best.update(
                i
                for i in tied
                if measure not in ("width", "area")
                or (rows[i].cell, rows[i].method, rows[i].estimand) not in undercovering
            )
    return best


def _gap(row: Row, kind: str) -> float:
    return row.value - {"level": row.level, "truth": row.truth}.get(kind, 0)


def _error_of_lead(leader: Row, other: Row, opposite_sides: bool) -> float:
    if math.isinf(other.value):
        return 0
    # On opposite sides of the ideal, shared samples make the two errors add up.
    return leader.mcse + other.mcse if opposite_sides else math.hypot(leader.mcse, other.mcse)
