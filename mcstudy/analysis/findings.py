"""What a reader must be told beside the measures: failed fits, and errors that swamp an MSE."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mcstudy.analysis.tails import Tail
from mcstudy.measures import slots
from mcstudy.measures.tally import Tally
from mcstudy.records import CellDesign

_LISTED = 5
_EXTREME = 30  # the largest squared error over the MSE: 5.5 sigma for a normal estimator
_DOMINANT_SHARE = 0.1  # without that one replicate the MSE's first digit would change
_FEW = 25  # an MSE that weighs as fewer equal terms has a Monte Carlo error of over a fifth
_EVIDENCE = {
    "infinite": "Some estimates are infinite, and so is an MSE",
    "theory": "By theory the estimator has no finite variance, so an MSE is infinite",
    "errors": "The errors have so heavy a tail that there may be no finite variance or MSE",
}


@dataclass(frozen=True)
class Trouble:
    """A method in a cell where not every fit was plainly ok."""

    cell: CellDesign
    method: str
    replicates: int
    statuses: dict[str, int]  # without "ok"
    first: dict[str, int]  # each status's first replicate
    messages: dict[str, int]

    @classmethod
    def of(cls, cell: CellDesign, tally: Tally) -> "Trouble":
        statuses = {name: count for name, count in tally.statuses.items() if name != "ok"}
        first = {name: tally.first(name) for name in statuses}
        return cls(cell, tally.method.label, tally.replicates, statuses, first, tally.messages)


@dataclass(frozen=True)
class Outlier:
    """The largest of the few replicates that dominate an MSE."""

    cell: int
    method: str
    estimand: str
    replicate: int
    share: float


@dataclass(frozen=True)
class HeavyTail:
    """An estimator whose errors have, or may have, an infinite moment."""

    cell: int
    method: str
    estimand: str
    tail: Tail
    evidence: str  # "theory", "infinite" (some estimates are) or "errors" (the largest of them)


def dominant_shares(rows: np.ndarray) -> np.ndarray:
    """The largest squared error's share of each MSE that a few replicates dominate, else 0.

    `rows` are a tally's, one for each target.
    """
    count, mse, spread = rows[:, slots.SQUARED : slots.SQUARED + 3].T
    largest = rows[:, slots.LARGEST]
    with np.errstate(all="ignore"):
        share = largest / (count * mse)
        effective = count / (1 + spread / count / mse / mse)  # Kish's effective sample size
        is_few = (share > _DOMINANT_SHARE) | (effective < _FEW)
        return np.where(is_few & (largest > _EXTREME * mse), share, 0)


def count_statuses(statuses: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in statuses.items())


def _cells(numbers: Iterable[int]) -> str:
    numbers = list(dict.fromkeys(numbers))
    more = f" and {len(numbers) - _LISTED:,} more" if len(numbers) > _LISTED else ""
    return f"cell{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_LISTED]))}{more}"


def describe_troubles(troubles: Sequence[Trouble]) -> list[str]:
    """A sentence for each method, and one for each of its commonest messages."""
    sentences = []
    for method in dict.fromkeys(trouble.method for trouble in troubles):
        own = [trouble for trouble in troubles if trouble.method == method]
        statuses: Counter[str] = Counter()
        messages: Counter[str] = Counter()
        for trouble in own:
            statuses.update(trouble.statuses)
            messages.update(trouble.messages)
        if statuses:
            affected = [trouble for trouble in own if trouble.statuses]
            fits = sum(trouble.replicates for trouble in affected)
            place = _cells(trouble.cell.number for trouble in affected)
            sentences.append(
                f"{method}: {count_statuses(statuses)} among {fits:,} fits in {place}."
            )
        sentences += [
            f"{method} said, in {count:,} of its fits: {text}"
            for text, count in messages.most_common(_LISTED)
        ]
    return sentences


def describe_tails(tails: Sequence[HeavyTail], outliers: Sequence[Outlier]) -> list[str]:
    """A sentence for each kind of evidence, for what `describe_outliers` does not already say."""
    told = {(one.cell, one.method, one.estimand) for one in outliers}
    tails = [
        t for t in tails if t.evidence != "errors" or (t.cell, t.method, t.estimand) not in told
    ]
    sentences = []
    for evidence, text in _EVIDENCE.items():
        if own := [one for one in tails if one.evidence == evidence]:
            names = list(dict.fromkeys(f"{one.method}'s for {one.estimand}" for one in own))
            listed = ", ".join(names[:_LISTED]) + " and others" * (len(names) > _LISTED)
            sentences.append(
                f"{text} in {_cells(one.cell for one in own)}: {listed}. "
                "The measures median_bias and median_ae are robust."
            )
    return sentences


def describe_outliers(outliers: Sequence[Outlier]) -> list[str]:
    if not outliers:
        return []
    worst = max(outliers, key=lambda outlier: outlier.share)
    return [
        f"A few replicates dominate an MSE in {_cells(o.cell for o in outliers)}: replicate "
        f"{worst.replicate} of cell {worst.cell} gives {worst.share:.0%} of {worst.method}'s for "
        f"{worst.estimand}. The estimator may have no finite variance, and then neither the MSE "
        "nor its Monte Carlo error settles. The measures median_bias and median_ae are robust."
    ]
