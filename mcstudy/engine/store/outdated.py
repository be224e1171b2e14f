"""Stored results that an earlier revision of their method made, and the words for them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from mcstudy.engine.store import ranges
from mcstudy.engine.store.manifest import Manifest
from mcstudy.errors import InputError
from mcstudy.methods import revisions
from mcstudy.records import Design

_MOST_LISTED = 6  # methods in a table's warning, or runs of cells after a method


@dataclass(frozen=True)
class Outdated:
    design: Design
    # The names of the corrections that they lack, by the cell's number and the method's label.
    lacking: dict[tuple[int, str], frozenset[str]] = field(default_factory=dict)
    doubt: str = ""  # why it could not be told which methods are affected

    def __bool__(self) -> bool:
        return bool(self.lacking or self.doubt)

    def among(self, cells: Collection[int], labels: Collection[str] | None) -> "Outdated":
        kept = {
            (cell, label): names
            for (cell, label), names in self.lacking.items()
            if cell in cells and (labels is None or label in labels)
        }
        return Outdated(self.design, kept, self.doubt)

    @property
    def warning(self) -> str:
        """Short enough for the head of a table or a plot."""
        if self.doubt:
            return "EARLIER REVISION: some of these methods may have been corrected since the run."
        if not self.lacking:
            return ""
        methods = self._methods(self.lacking)
        more = f" and {len(methods) - _MOST_LISTED:,} more" if methods[_MOST_LISTED:] else ""
        return (
            f"EARLIER REVISION: the results of {', '.join(methods[:_MOST_LISTED])}{more} were made "
            "by an earlier revision, since corrected. Run the study again to recompute them."
        )

    @property
    def reasons(self) -> list[str]:
        """A clause for each correction: the methods that lack it, and what was wrong."""
        if self.doubt:
            return [f"it cannot be told which methods were corrected since the run: {self.doubt}"]
        return [
            ", ".join(self._methods(pair for pair, names in self.lacking.items() if name in names))
            + f": in the earlier revision, {correction.reason}"
            for name, correction in revisions.declared().items()
            if any(name in names for names in self.lacking.values())
        ]

    def _methods(self, pairs: Iterable[tuple[int, str]]) -> list[str]:
        """Such as "bayes" or, where only some cells are meant, "mle (cells 3-4, 7)"."""
        cells: dict[str, list[int]] = {}
        for cell, label in pairs:
            cells.setdefault(label, []).append(cell)
        return [
            label if len(numbers) == len(self.design.cells) else f"{label} ({_listed(numbers)})"
            for label, numbers in cells.items()
        ]


def _listed(cells: list[int]) -> str:
    runs = ranges.union((cell, cell + 1) for cell in cells)
    texts = [f"{low}-{high - 1}" if high - low > 1 else str(low) for low, high in runs]
    more = " and more" if texts[_MOST_LISTED:] else ""
    return f"cell{'s' * (len(cells) > 1)} {', '.join(texts[:_MOST_LISTED])}{more}"


def outdated_in(manifest: Manifest) -> Outdated:
    """What this release would compute otherwise. Free, unless a correction came after the run."""
    design = manifest.design
    if revisions.declared().keys() <= set(manifest.corrections):
        return Outdated(design)
    from mcstudy.study.revising import corrections_today

    try:
        today = corrections_today(manifest.snapshot, design)
    except (InputError, LookupError) as error:
        problem = str(error).removeprefix(".").partition("\n")[0]
        return Outdated(design, doubt=f"the stored study does not load ({problem})")
    lacking = {
        (cell.number, method.label): names
        for cell, of_cell in zip(design.cells, today, strict=True)
        for method, now in zip(cell.methods, of_cell, strict=True)
        if (names := frozenset(now).difference(method.corrections))
    }
    return Outdated(design, lacking)


def superseded(earlier: Design, later: Design) -> Outdated:
    """The methods of `later` that `earlier` has, in the same cell, in an earlier revision."""
    then = {(c.key, m.label): m.corrections for c in earlier.cells for m in c.methods}
    lacking = {
        (cell.number, method.label): names
        for cell in later.cells
        for method in cell.methods
        if (had := then.get((cell.key, method.label))) is not None
        and (names := frozenset(method.corrections).difference(had))
    }
    return Outdated(later, lacking)
