"""How cells and their factors are named in tables and plots."""

from collections.abc import Iterable, Sequence
from typing import Any

from mcstudy.output.content import Name
from mcstudy.output.digits import level_text
from mcstudy.records import CellDesign


def factor_value(name: str, value: Any) -> str:
    if value is None:
        return "-"
    text = level_text(value)
    return f"({text})" if name == "removals" and not text.startswith("(") else text


def setting(name: str, value: Any) -> str:
    """As "alpha = 2". A family called gamma is not a Greek letter, so text values stay plain."""
    text = f"{name} = {factor_value(name, value)}"
    return text if isinstance(value, str) else Name(text)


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
    return ", ".join(texts if len(texts) <= most else [*texts[: most - 4], "…", texts[-1]])


def describe_cell(cell: CellDesign, names: Iterable[str]) -> list[str]:
    return [setting(name, v) for name in names if (v := value_of(cell, name)) is not None]
