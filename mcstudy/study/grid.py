"""The one rule of the grid: a list is an axis, axes are crossed, and entries are alternatives."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import shown

# Keys whose one value is a list. They vary by a list of lists, or of texts for removals.
_LIST_VALUED = ("removals", "times", "known", "estimands", "families")


class Entry(NamedTuple):
    """One [[model]], [[sample]] or [[method]]."""

    place: str
    table: dict[str, Any]

    @property
    def size(self) -> int:
        with located(self.place):
            return _size("", self.table)

    def variants(self) -> Iterator[dict[str, Any]]:
        return _variants("", self.table)


def entries(name: str, value: object) -> list[Entry]:
    tables: list[Any] = value if isinstance(value, list) else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(
            f"{name} is {shown(value)} but must be a table: start it with the line [[{name}]]"
        )
    return [Entry(f"{name}[{at}]", table) for at, table in enumerate(tables, 1)]


def _is_axis(key: str, value: object) -> bool:
    if not isinstance(value, list):
        return False
    if (key := key.lower()) not in _LIST_VALUED:
        return True
    kinds = (list, str) if key == "removals" else (list, dict)
    return any(isinstance(item, kinds) for item in value)


def _size(key: str, value: Any, within_axis: bool = False) -> int:
    if isinstance(value, dict):
        return math.prod(_size(name, item) for name, item in value.items())
    if within_axis or not _is_axis(key, value):
        return 1
    if not value:
        raise InputError(f".{key} is an empty list: give at least one value")
    return sum(_size(key, item, within_axis=True) for item in value)


def _variants(key: str, value: Any, within_axis: bool = False) -> Iterator[Any]:
    if isinstance(value, dict):
        for chosen in product(*(_variants(name, item) for name, item in value.items())):
            yield dict(zip(value, chosen, strict=True))
    elif within_axis or not _is_axis(key, value):
        yield value
    else:
        for item in value:
            yield from _variants(key, item, within_axis=True)
