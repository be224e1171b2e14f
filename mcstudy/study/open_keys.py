"""The keys of a [[sample]] that are left open as "best", for `mcstudy plan` to fill."""

from collections.abc import Iterator
from typing import Any

from mcstudy.errors import InputError
from mcstudy.study.grid import is_plugged

Path = tuple[str, ...]


def is_best(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "best"


def open_keys(table: dict[str, Any], within: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Each with its value: "best", or a list with that among its items."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from open_keys(value, (*within, key))
        elif any(map(is_best, value if isinstance(value, list) else [value])):
            yield (*within, key), value


def refuse_open_keys(table: dict[str, Any]) -> None:
    """To a plug-in scheme, "best" is an ordinary value."""
    if not is_plugged(table):
        for path, _ in open_keys(table):
            raise InputError(
                f'.{".".join(path)} is left open as "best": `mcstudy plan` on this study finds '
                "it. Write its answer here to run the study"
            )
