"""The small print of a table of measures: what was left out, and what not to trust."""

import math
import string
from collections.abc import Mapping, Sequence

from mcstudy.analysis.findings import count_statuses
from mcstudy.analysis.summary import Row, Summary
from mcstudy.analysis.tails import Tail
from mcstudy.measures.catalogue import MOMENT_NEEDED
from mcstudy.records import FIRST_FAILURE, STATUS_NAMES

_MOST_FOOTNOTES = 10
_FAILURES = STATUS_NAMES[FIRST_FAILURE:]
_ROBUST = "prefer the measures median_bias and median_ae."
_DOMINATED = (
    f"A few replicates dominate the MSE. The estimator may have no finite variance: {_ROBUST}"
)
_INFINITE = f"Some estimates are infinite: {_ROBUST}"
_HEAVY = {
    ("theory", 1): f"By theory the estimator has no finite mean, so this never settles: {_ROBUST}",
    (
        "theory",
        2,
    ): f"By theory the estimator has no finite variance, so this never settles: {_ROBUST}",
    (
        "errors",
        1,
    ): f"The errors have a heavy tail. The estimator may have no finite mean: {_ROBUST}",
    (
        "errors",
        2,
    ): f"The errors have a heavy tail. The estimator may have no finite variance: {_ROBUST}",
}
_UNBOUNDED = "Some intervals have an infinite limit."
_BIASING = ": enough to bias this figure"
# Leaving out the share p of a normal estimator's one tail moves its mean by a Monte Carlo error
# when p is about 0.3 / sqrt(replicates). One in a hundred matters however few the replicates are.
_BIASING_SHARE, _BIASING_ERRORS = 0.01, 0.3
_KEPT = {
    "boundary": "at the edge of the parameter space",
    "poor_chain": "from a poorly mixed chain",
    "local_maximum": "at a local maximum",
    "unstable": "with a posterior expectation that did not settle",
    "no_failures": "in which a cause or a group had no failure",
}


def may_bias(row: Row) -> bool:
    """Whether enough replicates were left out to move a figure by its Monte Carlo error."""
    share = 1 - row.used / row.replicates
    return share >= min(_BIASING_SHARE, _BIASING_ERRORS / math.sqrt(row.replicates)) * (1 - 1e-9)


class Doubts:
    """Figures that stand for a moment that is, or may be, infinite."""

    def __init__(self, summary: Summary) -> None:
        self._dominated = {(o.cell, o.method, o.estimand) for o in summary.outliers}
        self._heavy = {(t.cell, t.method, t.estimand): t for t in summary.heavy_tails}
        self._request = summary.request

    def about(self, row: Row) -> str:
        """The footnote, if it needs one."""
        name, request = row.measure, self._request
        name = f"risk:{request.study_losses[0]}" if name == "risk" else name
        # LINEX grows faster than any power.
        order = MOMENT_NEEDED.get(name, 2 * name.startswith("risk:linex"))
        keys = [row[:3]]
        if request.measures[row.measure].paired:
            keys.append((row.cell, request.reference, row.estimand))
        for key in keys:
            heavy = self._heavy.get(key)
            if heavy and heavy.evidence == "infinite" and (order or not math.isfinite(row.value)):
                return _INFINITE
            if heavy and order and (order == 2 or heavy.tail == Tail.NO_MEAN):
                is_plain = heavy.evidence == "errors" and order == 2 and key in self._dominated
                return _DOMINATED if is_plain else _HEAVY[heavy.evidence, order]
            if order == 2 and key in self._dominated:
                return _DOMINATED
        return ""


class Footnotes:
    """Gives each figure its marks. With too many distinct counts, those go in a column instead.

    `shared` has the replicates on which a row is the best, by position, where it left some out.
    """

    def __init__(self, rows: Sequence[Row], summary: Summary, shared: Mapping[int, int]) -> None:
        self._rows, self._shared, self._measures = rows, shared, summary.request.measures
        self._troubles = {(t.cell.number, t.method): t.statuses for t in summary.troubles}
        self._doubts = Doubts(summary)
        self._letters: dict[str, str] = {}
        self.counts_in_column = False
        if len({note for k in range(len(rows)) for note in self._notes(k)}) > _MOST_FOOTNOTES:
            self.counts_in_column = True

    def _notes(self, position: int) -> list[str]:
        row = self._rows[position]
        if not self._measures[row.measure].needs:
            return []
        notes = []
        statuses = self._troubles.get((row.cell, row.method), {})
        if left_out := row.replicates - row.used:
            failed = {name: count for name, count in statuses.items() if name in _FAILURES}
            others = left_out - sum(failed.values())
            why = count_statuses(failed | ({"without a value": others} if others > 0 else {}))
            biasing = _BIASING * (row.used > 0 and may_bias(row))
            notes.append(
                f'Some replicates gave no value{biasing}. "Left out" has the largest count.'
                if self.counts_in_column
                else f"{left_out:,} of {row.replicates:,} replicates left out ({why}){biasing}."
            )
        for status, meaning in _KEPT.items():
            if count := statuses.get(status):
                notes.append(
                    f"Includes fits {meaning}: see the measure {status}_rate."
                    if self.counts_in_column
                    else f"Includes {count:,} fit{'s' * (count > 1)} {meaning}."
                )
        if row.measure == "width" and row.unbounded:
            notes.append(_UNBOUNDED)
        elif doubt := self._doubts.about(row):
            notes.append(doubt)
        if count := self._shared.get(position):
            notes.append(
                'The best on the replicates that all methods share. "Shared" has the least count.'
                if self.counts_in_column
                else f"The best on the {count:,} replicates that all methods share."
            )
        return notes

    def marks(self, position: int) -> str:
        letters = self._letters
        for note in (notes := self._notes(position)):
            letters.setdefault(note, string.ascii_lowercase[len(letters)])
        return "".join(sorted(letters[note] for note in notes))

    def listed(self) -> list[tuple[str, str]]:
        return [(letter, note) for note, letter in self._letters.items()]
