"""One pass over a source, cell by cell: tallies, and the measures that tallies cannot give."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import numpy as np

from mcstudy.analysis import tails
from mcstudy.analysis.medians import RunningMedian
from mcstudy.analysis.request import Request
from mcstudy.engine.ahead import map_ahead
from mcstudy.measures import moments, slots
from mcstudy.measures.catalogue import MEASURES
from mcstudy.measures.scores import closer, true_values
from mcstudy.measures.tally import Tally
from mcstudy.records import Block, CellDesign, Estimates, MethodDesign, Source

_LARGE_BLOCK = 50_000  # numbers, which take longer to tally than to hand to a thread
_MEDIANS: dict[str, Callable[[np.ndarray, np.ndarray | float], np.ndarray]] = {
    "median": lambda estimate, truth: estimate,
    "median_bias": lambda estimate, truth: estimate - truth,
    "median_ae": lambda estimate, truth: np.abs(estimate - truth),
}


@dataclass
class Gathered:
    """All that is kept of one method in one cell."""

    cell: CellDesign
    tally: Tally
    # By measure and target's position: value, mcse and used.
    extra: dict[tuple[str, int], tuple[float, float, int]] = field(default_factory=dict)
    hills: dict[int, float] = field(default_factory=dict)  # by target's position: see tails.py


def gather(source: Source, request: Request) -> Iterator[Gathered]:
    if source.design.keep == "summary":
        for cell, tallies in source.tallies():  # type: ignore[attr-defined]
            yield from (
                Gathered(cell, tallies[m.label]) for m in cell.methods if m.label in tallies
            )
        return
    threads = getattr(source, "threads", 1)
    tallied = map_ahead(partial(_tallied, request), source.blocks(), threads, _is_large)
    for _, blocks in groupby(tallied, lambda both: both[0].cell.number):
        yield from _gather_cell(source, blocks, request)


def _is_large(block: Block) -> bool:
    return sum(c.size for e in block.estimates.values() for c in e.columns.values()) > _LARGE_BLOCK


def _paired_with(block: Block, reference: str) -> tuple[MethodDesign, Estimates] | None:
    if reference not in block.estimates:
        return None
    return next(m for m in block.cell.methods if m.label == reference), block.estimates[reference]


def _tallied(request: Request, block: Block) -> tuple[Block, list[Tally]]:
    """Each block has its own tallies, merged in order, so that threads change no bit."""
    tallies = [Tally(m, request.losses) for m in block.cell.methods if m.label in block.estimates]
    pair = _paired_with(block, request.reference)
    with np.errstate(all="ignore"):
        for tally in tallies:
            tally.add(block.estimates[tally.method.label], block.start, pair)
    return block, tallies


def _gather_cell(
    source: Source, blocks: Iterable[tuple[Block, list[Tally]]], request: Request
) -> Iterator[Gathered]:
    measures = [name for name, measure in request.measures.items() if measure is MEASURES.get(name)]
    means = _Means(measures)
    tallies: dict[str, Tally] = {}
    medians: dict[str, _Medians] = {}
    wanted = [name for name in _MEDIANS if name in measures]
    count = 0
    for block, own in blocks:
        count += 1
        pair = _paired_with(block, request.reference)
        for tally in own:
            if (label := tally.method.label) in tallies:
                tallies[label].merge(tally)
            else:
                tallies[label], medians[label] = tally, _Medians(tally, wanted)
            medians[label].add(block.estimates[label])
            means.add(tally.method, block.estimates[label], pair)

    def read_again() -> Iterable[Block]:
        columns = ["estimate", "lower", "upper", "truth"]
        return [block] if count == 1 else source.blocks([block.cell], columns)

    in_order = [tallies[m.label] for m in block.cell.methods if m.label in tallies]
    gathered = {tally.method.label: Gathered(block.cell, tally) for tally in in_order}
    for label, one in gathered.items():
        if not medians[label].finish(one):
            untrimmed = _Medians(one.tally, wanted, trim=False)
            for again in read_again():
                if label in again.estimates:
                    untrimmed.add(again.estimates[label])
            untrimmed.finish(one)
    if "be_coverage" in measures:
        _add_bias_eliminated_coverage(gathered, read_again())
    means.finish(gathered)
    if request.judges_tails:
        _add_tail_indices(gathered, read_again)
    yield from gathered.values()


def _errors(method: MethodDesign, estimates: Estimates, index: int) -> np.ndarray:
    truth = true_values(estimates, index, method.targets[index].truth)
    return estimates.columns["estimate"][index] - truth


def _add_tail_indices(
    gathered: dict[str, Gathered], read_again: Callable[[], Iterable[Block]]
) -> None:
    suspects = [
        (one, index, tails.Largest(one.tally.rows[index]))
        for one in gathered.values()
        for index in tails.suspects(one.tally.rows)
    ]
    for block in read_again() if suspects else ():
        for one, index, largest in suspects:
            own = block.estimates.get(one.tally.method.label)
            if own and "estimate" in own.columns:
                largest.add(_errors(one.tally.method, own, index))
    for one, index, largest in suspects:
        one.hills[index] = largest.hill()


class _Means:
    """Pitman closeness, and the mean relative error where the truth varies."""

    def __init__(self, measures: Sequence[str]) -> None:
        self._measures = {"pitman", "mre"} & set(measures)
        self._moments: dict[tuple[str, str, int], np.ndarray] = {}

    def add(
        self,
        method: MethodDesign,
        estimates: Estimates,
        pair: tuple[MethodDesign, Estimates] | None,
    ) -> None:
        if not self._measures or "estimate" not in estimates.columns:
            return
        theirs = [t.name for t in pair[0].targets] if pair and "estimate" in pair[1].columns else []
        for index, target in enumerate(method.targets):
            error, found = _errors(method, estimates, index), {}
            if "pitman" in self._measures and pair and target.name in theirs:
                found["pitman"] = closer(error, _errors(*pair, theirs.index(target.name)))
            if "mre" in self._measures and "truth" in estimates.columns:
                truth = true_values(estimates, index, target.truth)
                found["mre"] = np.abs(error / np.where(truth == 0, np.nan, truth))
            for name, values in found.items():
                own = self._moments.setdefault((method.label, name, index), np.zeros(slots.MOMENTS))
                moments.add_values(own, values)

    def finish(self, gathered: dict[str, Gathered]) -> None:
        for (label, name, index), (count, mean, squares, *_) in self._moments.items():
            mcse = math.sqrt(max(squares, 0) / count / (count - 1)) if count > 1 else math.nan
            gathered[label].extra[name, index] = mean, mcse, int(count)


class _Medians:
    def __init__(self, tally: Tally, names: Sequence[str], trim: bool = True) -> None:
        self._targets = tally.method.targets
        self._running = {
            (name, index): RunningMedian(trim)
            for name in names
            for index in range(len(self._targets))
        }

    def add(self, estimates: Estimates) -> None:
        if not self._running or "estimate" not in estimates.columns:
            return
        with np.errstate(all="ignore"):
            for (name, index), running in self._running.items():
                truth = true_values(estimates, index, self._targets[index].truth)
                running.add(_MEDIANS[name](estimates.columns["estimate"][index], truth))

    def finish(self, gathered: Gathered) -> bool:
        """Record the medians, or return False if one needs a second reading."""
        for key, running in self._running.items():
            if (figures := running.figures()) is None:
                return False
            gathered.extra[key] = figures
        return True


def _add_bias_eliminated_coverage(gathered: dict[str, Gathered], blocks: Iterable[Block]) -> None:
    counts: dict[str, np.ndarray] = {}
    for block in blocks:
        for label, estimates in block.estimates.items():
            columns = estimates.columns
            if "lower" not in columns or "upper" not in columns or label not in gathered:
                continue
            used, mean = gathered[label].tally.rows[:, slots.SPREAD : slots.SPREAD + 2].T
            # Where the truth varies, `mean` is the bias, and the point to cover moves with it.
            varying = columns.get("truth", np.nan)
            centre = np.where(used > 0, mean, np.nan)[:, None]
            centre = centre + np.where(np.isnan(varying), 0, varying)
            lower, upper = columns["lower"], columns["upper"]
            judged = ~(np.isnan(lower) | np.isnan(upper) | np.isnan(centre))
            held = (lower <= centre) & (centre <= upper)
            counts[label] = counts.get(label, 0) + np.array([held.sum(1), judged.sum(1)])
    for label, both in counts.items():
        for index, (hits, trials) in enumerate(both.T.tolist()):
            if trials:
                share = hits / trials
                mcse = math.sqrt(share * (1 - share) / trials) if trials > 1 else math.nan
                gathered[label].extra["be_coverage", index] = share, mcse, trials
