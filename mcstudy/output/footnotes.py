"""The small print of a table of measures: what was left out, and what not to trust."""

import string
from collections.abc import Sequence

from mcstudy.analysis.findings import count_statuses
from mcstudy.analysis.summary import Row, Summary
from mcstudy.records import FIRST_FAILURE, STATUS_NAMES

_MOST_FOOTNOTES = 10
_FAILURES = STATUS_NAMES[FIRST_FAILURE:]
_SWAYED_BY_OUTLIERS = ("mse", "rmse", "emp_se", "mse_ratio", "mse_difference", "precision_gain")
_DOMINATED = (
    "A few replicates dominate the MSE. The estimator may have no finite variance: "
    "prefer the measures median_bias and median_ae."
)
_UNBOUNDED = "Some intervals have an infinite limit."
_LEFT_OUT = 'Some replicates gave no value; "Left out" has the largest count.'
_KEPT = {
    "boundary": "at the edge of the parameter space",
    "poor_chain": "from a poorly mixed chain",
}


class Footnotes:
    """Gives each figure its marks. With too many distinct counts, those go in a column instead."""

    def __init__(self, rows: Sequence[Row], summary: Summary) -> None:
        self._measures = summary.request.measures
        self._troubles = {(t.cell.number, t.method): t.statuses for t in summary.troubles}
        self._dominated = {(o.cell, o.method, o.estimand) for o in summary.outliers}
        self._letters: dict[str, str] = {}
        self.counts_in_column = False
        if len({note for row in rows for note in self._notes(row)}) > _MOST_FOOTNOTES:
            self.counts_in_column = True

    def _notes(self, row: Row) -> list[str]:
        if not self._measures[row.measure].needs:
            return []
        notes = []
        statuses = self._troubles.get((row.cell, row.method), {})
        if left_out := row.replicates - row.used:
            failed = {name: count for name, count in statuses.items() if name in _FAILURES}
            others = left_out - sum(failed.values())
            why = count_statuses(failed | ({"without a value": others} if others > 0 else {}))
            counted = f"{left_out:,} of {row.replicates:,} replicates left out ({why})."
            notes.append(_LEFT_OUT if self.counts_in_column else counted)
        for status, meaning in _KEPT.items():
            if count := statuses.get(status):
                notes.append(
                    f"Includes fits {meaning}: see the measure {status}_rate."
                    if self.counts_in_column
                    else f"Includes {count:,} fit{'s' * (count > 1)} {meaning}."
                )
        if row.measure == "width" and row.unbounded:
            notes.append(_UNBOUNDED)
        key = (row.cell, row.method, row.estimand)
        if row.measure in _SWAYED_BY_OUTLIERS and key in self._dominated:
            notes.append(_DOMINATED)
        return notes

    def marks(self, row: Row) -> str:
        letters = self._letters
        for note in (notes := self._notes(row)):
            letters.setdefault(note, string.ascii_lowercase[len(letters)])
        return "".join(sorted(letters[note] for note in notes))

    def listed(self) -> list[tuple[str, str]]:
        return [(letter, note) for note, letter in self._letters.items()]
