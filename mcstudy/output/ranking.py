"""Which method is best, where the simulation can tell."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mcstudy.analysis.summary import Row, Summary
from mcstudy.output.footnotes import Doubts

_Z = 1.96
_SAME = 1e-12  # figures this close differ by rounding alone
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
    too_short = undercovering(rows, summary)
    ranking, doubts = Ranking(), Doubts(summary)
    for entrants, figures in comparisons(rows, summary):
        if figures is None:
            ranking.withheld = True
            continue
        ranking.counts += [figure.used for figure in figures]
        if any(rows[i].used != one.used for i, one in zip(entrants, figures, strict=True)):
            ranking.shared |= dict.fromkeys(entrants, figures[0].used)
        for k in _winners(figures, summary):
            row = rows[entrants[k]]
            if (*row[:3], row.measure) not in too_short and not doubts.about(row):
                ranking.best.add(entrants[k])
    return ranking


def undercovering(rows: Sequence[Row], summary: Summary) -> set[tuple]:
    """Cell, method, estimand and measure of sizes that are no achievement: they miss too often."""
    return {
        (*row[:3], size)
        for row in (summary.rows(["coverage"]) if any(r.measure in _SIZES for r in rows) else [])
        if row.value + _Z * row.mcse < row.level
        for size in _SIZES
    }


def comparisons(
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
    leader = min(range(len(rows)), key=scores(rows, measure.best).__getitem__)
    tied = [leader]
    if not measure.is_share:  # shares are often equal by chance
        tied = [k for k, gap in enumerate(gaps) if math.isclose(gap, gaps[leader], rel_tol=_SAME)]
    beaten = [beats(rows[leader], r, measure.best) for k, r in enumerate(rows) if k not in tied]
    return tied if beaten and all(beaten) else []


def _gap(row: Row, best: str) -> float:
    gap = row.value - {"level": row.level, "truth": row.truth}.get(best, 0)
    return -gap if best == "high" else gap


def scores(rows: Sequence[Row], best: str) -> list[float]:
    """The lower, the better."""
    gaps = [_gap(row, best) for row in rows]
    return gaps if best in ("low", "high") else list(map(abs, gaps))


def beats(leader: Row, other: Row, best: str, correlation: float | None = None) -> bool:
    """Whether the lead is beyond Monte Carlo error. Without the errors' correlation, cautiously.

    To be nearer an ideal, a figure must differ from the other and from the other's mirror image.
    """
    ahead, behind = _gap(leader, best), _gap(other, best)
    if math.isinf(ahead) or math.isinf(behind):
        return math.isfinite(ahead)
    if math.isclose(ahead, behind, rel_tol=_SAME):
        return False

    def error(r: float) -> float:
        return math.hypot(leader.mcse - r * other.mcse, math.sqrt(1 - r * r) * other.mcse)

    if best in ("low", "high"):
        return behind - ahead > _Z * error(correlation or 0)
    side = math.copysign(1, behind)
    differs = side * (behind - ahead) > _Z * error(correlation or 0)
    if correlation is None and ahead * behind >= 0:
        return differs
    # In the sum, shared samples make the two errors add up.
    return differs and side * (behind + ahead) > _Z * error(
        -1 if correlation is None else -correlation
    )
