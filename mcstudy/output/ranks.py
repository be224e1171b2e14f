"""Rank tables: each method's rank by cell, estimand and measure, the sums and the order."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.correlations import correlations
from mcstudy.analysis.summary import Row, Summary
from mcstudy.errors import InputError
from mcstudy.measures.layout import Layout, levels
from mcstudy.output import labels, ranking
from mcstudy.output.content import Entry
from mcstudy.output.footnotes import Doubts
from mcstudy.output.table import Table
from mcstudy.output.text import join

_INNER = ("estimand", "measure")
_SHARED = "Some replicates were left out: ranked on those that all these methods share."
_UNSHARED = "Some replicates were left out, and each method is ranked on its own."
_UNDERCOVERS = "Ranked by the size of intervals or regions that cover too seldom."
_DOUBTED = "Ranked by a figure that may stand for an infinite moment."


class _Contest(NamedTuple):
    row: Row  # any of its figures
    ranks: dict[str, float]  # by method
    notes: dict[str, set[str]]


def rank_table(summary: Summary, rows: Sequence[Row], layout: Layout, warning: str) -> Table:
    contests = _contests(summary, rows)
    ranked = {method for contest in contests for method in contest.ranks}
    methods = [method for method in levels(summary.design, "method") if method in ranked]
    # Ranks among fewer methods would flatter those that took part.
    whole = [contest for contest in contests if len(contest.ranks) == len(methods)]
    if not whole:
        raise InputError(
            "ranks need two or more methods that all have a measure in which one can be best, "
            "such as mse: choose the methods with where, or other measures"
        )
    names = labels.Names(layout.labels)
    cells = [summary.cells[n] for n in dict.fromkeys(contest.row.cell for contest in whole)]
    varying, fixed = labels.split_factors(cells)
    down = [*layout.panels, *layout.rows]
    if not layout.rows:
        down += [name for name in [*varying, *_INNER] if name not in down]
        factors = [name for name in down if name not in _INNER]
        down = labels.telling_apart(cells, factors, varying) + down

    panels = min(len(layout.panels), len(down) - 1)  # the totals need a column for their name

    def value(name: str, row: Row) -> Any:
        if name in _INNER:
            return getattr(row, name)
        return labels.value_of(summary.cells[row.cell], name)

    def shown(name: str, level: Any) -> str:
        if name == "measure":
            return names.measure(level, summary.request.measures[level].heading)
        return names.value(name, level)

    order = {name: list(dict.fromkeys(value(name, c.row) for c in whole)) for name in down}
    lines: dict[tuple, list[_Contest]] = defaultdict(list)
    for contest in whole:
        lines[tuple(value(name, contest.row) for name in down)].append(contest)
    keys = sorted(lines, key=lambda key: list(map(list.index, order.values(), key)))
    letters: dict[str, str] = {}

    def sums(members: Sequence[_Contest], marked: bool = True) -> list[Entry]:
        found = []
        for method in methods:
            notes = sorted(
                {n for contest in members for n in contest.notes[method]} if marked else ()
            )
            marks = [letters.setdefault(note, ascii_lowercase[len(letters)]) for note in notes]
            found.append(_entry(sum(contest.ranks[method] for contest in members), marks))
        return found

    # A cell's rows are summed where they follow one another.
    outer = max((i + 1 for i, name in enumerate(down) if name not in _INNER), default=0)
    outer = max(outer, panels)
    body: list[list[str | Entry]] = []
    for prefix, run in groupby(keys, lambda key: key[:outer]):
        group = list(run)
        body += [[*map(shown, down, key), *sums(lines[key])] for key in group]
        if 1 < len(group) < len(keys):
            members = [contest for key in group for contest in lines[key]]
            blank = [""] * (len(down) - outer - 1)
            body.append([*map(shown, down, prefix), "Sum", *blank, *sums(members, False)])
    totals = sums(whole, False)
    overall = _mean_ranks([entry.value or 0 for entry in totals])
    for title, figures in (("Sum of all", totals), ("Overall rank", list(map(_entry, overall)))):
        body.append(
            [
                *[""] * panels,
                title,
                *[""] * (len(down) - panels - 1),
                *figures,
            ]
        )

    subtitle = [names.setting(name, v) for name, v in fixed.items() if name not in down]
    notes = [
        "Rank 1 is the best. Methods next to each other in order share their mean rank where Monte "
        "Carlo error cannot tell them apart. The overall rank follows the sums, however close."
    ]
    if len(lines) < len(whole):
        over = [dict.fromkeys(shown(n, getattr(c.row, n)) for c in whole) for n in _INNER]
        listed = [join(", ", texts) for texts in over]
        notes.append(
            join("", ["Entries are sums of ranks, by ", listed[1], " for ", listed[0], "."])
        )
    if left_out := len(contests) - len(whole):
        notes.append(
            f"Left out: {left_out:,} of {len(contests):,} comparisons, in which not every method "
            "has a figure."
        )
    return Table(
        [*map(names.factor, down), *(names.value("method", method) for method in methods)],
        body,
        stubs=len(down),
        title=layout.title or summary.design.title,
        subtitle=subtitle,
        notes=notes,
        footnotes=[(letter, note) for note, letter in letters.items()],
        warning=warning,
        panels=panels,
        totals=2,
    )


def _entry(rank: float, marks: Sequence[str] = ()) -> Entry:
    return Entry(f"{rank:.1f}".removesuffix(".0"), marks="".join(sorted(marks)), value=rank)


def _contests(summary: Summary, rows: Sequence[Row]) -> list[_Contest]:
    found = sorted(ranking.comparisons(rows, summary), key=lambda pair: pair[0])
    own = [[rows[i] for i in entrants] for entrants, _ in found]
    undercovering, doubts = ranking.undercovering(rows, summary), Doubts(summary)
    contests = []
    for originals, (_, figures), matrix in zip(own, found, correlations(summary, own), strict=True):
        compared = figures or originals
        best = summary.request.measures[compared[0].measure].best
        ranks = tied_ranks(compared, best, matrix if figures else None)
        notes = {}
        for row, figure in zip(originals, compared, strict=True):
            about = {
                _SHARED: bool(figures) and figure.used < row.replicates,
                _UNSHARED: not figures,
                _UNDERCOVERS: (*row[:3], row.measure) in undercovering,
                _DOUBTED: bool(doubts.about(row)),
            }
            notes[row.method] = {note for note, applies in about.items() if applies}
        contests.append(_Contest(originals[0], dict(zip(notes, ranks, strict=True)), notes))
    return contests


def tied_ranks(rows: Sequence[Row], best: str, correlation: np.ndarray | None) -> list[float]:
    """Mean ranks, with a method tied to the one before it unless that one is clearly better."""
    scores = ranking.scores(rows, best)
    order = sorted(range(len(rows)), key=scores.__getitem__)
    places = [0] * len(rows)
    for ahead, behind in pairwise(order):
        r = None if correlation is None else float(correlation[ahead, behind])
        places[behind] = places[ahead] + ranking.beats(rows[ahead], rows[behind], best, r)
    return _mean_ranks(places)


def _mean_ranks(values: Sequence[float]) -> list[float]:
    return [sum(v < own for v in values) + (values.count(own) + 1) / 2 for own in values]
