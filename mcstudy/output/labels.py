"""How cells and their factors are named in tables and plots."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from mcstudy.measures.layout import Labels
from mcstudy.output.digits import level_text
from mcstudy.output.text import Name, join, label
from mcstudy.records import CellDesign

_MOST_PATTERNS = 18  # spelt out in a note


def factor_value(name: str, value: Any) -> str:
    if value is None:
        return "-"
    text = level_text(value)
    return f"({text})" if name == "removals" and not text.startswith("(") else text


@dataclass(frozen=True)
class Names:
    """What things are called: by the study's labels, or else by their own names."""

    labels: Labels = field(default_factory=dict)

    def over(self, others: Labels) -> "Names":
        kinds = self.labels | others
        return Names({k: self.labels.get(k, {}) | others.get(k, {}) for k in kinds})

    def _given(self, kind: str, name: Any) -> str:
        typed = self.labels.get(kind, {}).get(str(name), "")
        return typed and label(typed)

    def factor(self, name: str) -> str:
        return self._given("factor", name) or Name(name)

    def value(self, name: str, value: Any) -> str:
        """Of a factor, "method" or "estimand". A family called gamma is not a Greek letter."""
        own = Name(value) if name == "estimand" else factor_value(name, value)
        return self._given(name, value) or own

    def measure(self, name: str, heading: str) -> str:
        return self._given("measure", name) or heading

    def setting(self, name: str, value: Any) -> str:
        """As "alpha = 2". A value that has a label needs no name before it."""
        return self._given(name, value) or join(" = ", [self.factor(name), self.value(name, value)])

    def cell(self, cell: CellDesign, names: Iterable[str]) -> list[str]:
        return [self.setting(name, v) for name in names if (v := value_of(cell, name)) is not None]

    def patterns(self, cells: Sequence[CellDesign]) -> list[str]:
        """What each named scheme withdraws: a sentence for each size, unless there are too many."""
        sizes = [name for name in ("n", "failures") if name in split_factors(cells)[0]]
        found: dict[str, dict[str, None]] = defaultdict(dict)
        for cell in (cell for cell in cells if {"scheme", "removals"} <= cell.factors.keys()):
            texts = [self.value(name, cell.factors[name]) for name in ("scheme", "removals")]
            found[join(", ", self.cell(cell, sizes))][join(" ", texts)] = None
        if sum(map(len, found.values())) > _MOST_PATTERNS:
            return []
        return [
            join("", ["Removals", size and " for ", size, ": ", join("; ", texts), "."])
            for size, texts in found.items()
        ]


def split_factors(cells: Sequence[CellDesign]) -> tuple[list[str], dict[str, Any]]:
    """The factors that differ among `cells`, and the values of those that do not."""
    names = dict.fromkeys(name for cell in cells for name in cell.factors)
    varying = [name for name in names if len({cell.factors.get(name) for cell in cells}) > 1]
    return varying, {name: cells[0].factors[name] for name in names if name not in varying}


def value_of(cell: CellDesign, name: str) -> Any:
    return cell.number if name == "cell" else cell.factors.get(name)


def telling_apart(
    cells: Sequence[CellDesign], given: Iterable[str], candidates: Iterable[str]
) -> list[str]:
    """Those of `candidates`, and "cell" at last, that `given` needs to identify every cell."""
    names = list(given)

    def distinct(names: list[str]) -> int:
        return len({tuple(value_of(cell, name) for name in names) for cell in cells})

    added: list[str] = []
    for name in [*candidates, "cell"]:
        if distinct([*names, *added, name]) > distinct([*names, *added]):
            added.append(name)
    return added


def count_range(counts: Sequence[int]) -> str:
    fewest, most = min(counts), max(counts)
    return f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"


def listed(texts: Sequence[str], most: int = 12) -> str:
    return join(", ", texts if len(texts) <= most else [*texts[: most - 4], "…", texts[-1]])


def describe_cell(cell: CellDesign, names: Iterable[str]) -> list[str]:
    return Names().cell(cell, names)
