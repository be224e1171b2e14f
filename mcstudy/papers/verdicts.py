"""Comparisons with printed figures, as tables."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from mcstudy.analysis.comparison import VERDICTS, Comparison
from mcstudy.analysis.published import Printed
from mcstudy.output.table import Table

_HEADINGS = (
    "table", "case", "method", "quantity", "printed", "ours", "mcse", "exact", "reference",
    "verdict", "note", "problem",
)  # fmt: skip
_LABELS = 4
# The verdict comes early, to stay in sight on a narrow screen.
_FOR_READING = (
    *_HEADINGS[:_LABELS], "verdict", "note", "printed", "ours", "mcse", "reference", "exact",
    "problem",
)  # fmt: skip


def counts(comparisons: Sequence[Comparison]) -> dict[str, int]:
    seen = Counter(one.verdict for one in comparisons)
    return {verdict: seen[verdict] for verdict in VERDICTS}


def counts_in_words(comparisons: Sequence[Comparison]) -> str:
    return ", ".join(f"{verdict}: {count:,}" for verdict, count in counts(comparisons).items())


def counts_as_sentence(seen: Mapping[str, int]) -> str:
    agree, differ, undetermined = (seen[verdict] for verdict in VERDICTS)
    return (
        f"Of {agree + differ + undetermined:,} printed figures, {agree:,} agree with ours, "
        f"{differ:,} differ and {undetermined or 'none'} are undetermined."
    )


def number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def labels(printed: Printed) -> list[str]:
    """Its table, case, method and quantity."""
    keys = dict(printed.keys)
    method = keys.pop("method", "")
    quantity = " of ".join(keys.pop(k) for k in ("quantity", "measure", "estimand") if k in keys)
    case = " ".join(text if name == "case" else f"{name}={text}" for name, text in keys.items())
    return [printed.table, case, method, quantity]


def problem_in_words(one: Comparison) -> str:
    place = ", ".join(filter(None, labels(one.printed)))
    ours = "" if math.isnan(one.ours.value) else f", ours {number(one.ours.value)}"
    return f"{place}: printed {one.printed.text}{ours}: {one.problem}"


def _line(one: Comparison) -> list[str]:
    printed, ours = one.printed, one.ours
    return [
        *labels(printed),
        printed.text,
        number(ours.value, 5 if ours.mcse else 7),
        number(ours.mcse or math.nan, 2),
        number(ours.exact, 7),
        number(printed.reference, 7),
        one.verdict,
        printed.note or ours.why_none * (one.verdict == "undetermined"),
        one.problem,
    ]


def listing(comparisons: Sequence[Comparison]) -> Table:
    """Every column, for programs."""
    return Table(_HEADINGS, list(map(_line, comparisons)), _LABELS)


def for_reading(comparisons: Sequence[Comparison], title: str, warning: str = "") -> Table:
    """Without empty columns, and with each note written once, below."""
    lines = [_line(one) for one in comparisons]
    note, exact, reference = map(_HEADINGS.index, ("note", "exact", "reference"))
    notes = list(dict.fromkeys(line[note] for line in lines if line[note]))
    for line in lines:
        line[note] = line[note] and str(notes.index(line[note]) + 1)
        if line[reference] != "-":
            line[exact] = "-"
    order = map(_HEADINGS.index, _FOR_READING)
    kept = [j for j in order if any(line[j] not in ("", "-") for line in lines)]
    return Table(
        [_HEADINGS[j] for j in kept],
        [[line[j] for j in kept] for line in lines],
        sum(j < _LABELS for j in kept),
        title,
        [counts_in_words(comparisons)],
        footnotes=[(str(k), text) for k, text in enumerate(notes, 1)],
        warning=warning,
    )
