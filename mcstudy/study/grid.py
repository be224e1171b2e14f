"""The one rule of the grid: a list is an axis, axes are crossed, and entries are alternatives.

A key that names several factors, as "n, failures" does, is one axis whose values are rows. In a
sample, a table of named removals is an axis whose values are tables of one name each.
"""

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import shown
from mcstudy.sampling.schemes.catalogue import NAMED_KEYS, SCHEMES

# Keys whose one value is a list. They vary by a list of lists, or of texts for removals.
_LIST_VALUED = ("removals", "removed_share", "times", "known", "estimands", "families")
_PATH = r"\s*[\w-]+(?:\.[\w-]+)*\s*"
_PAIRED = re.compile(rf"{_PATH}(?:,{_PATH})+")


class Entry(NamedTuple):
    """One [[model]], [[sample]] or [[method]]."""

    place: str
    table: dict[str, Any]

    @property
    def size(self) -> int:
        with located(self.place):
            return _size(self._axes())

    def variants(self) -> Iterator[dict[str, Any]]:
        with located(self.place):
            yield from _variants(self._axes())

    def _axes(self) -> Any:
        # A plug-in's options are its own, even one that is called removals.
        return _axes("", self.table, self.place.startswith("sample") and not is_plugged(self.table))


def is_plugged(sample: dict[str, Any]) -> bool:
    given = {key.lower(): value for key, value in sample.items()}.get("censoring")
    return isinstance(given, str) and re.sub("[- ]", "_", given.strip().lower()) not in SCHEMES


def entries(name: str, value: object) -> list[Entry]:
    tables: list[Any] = value if isinstance(value, list) else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(
            f"{name} is {shown(value)} but must be a table: start it with the line [[{name}]]"
        )
    return [Entry(f"{name}[{at}]", table) for at, table in enumerate(tables, 1)]


class _Axis(NamedTuple):
    values: list[Any]


class _Crossed(NamedTuple):
    """The parts of a table: each has its key, or None where its values are tables to merge."""

    parts: list[tuple[str | None, Any]]


def _is_axis(key: str, value: object) -> bool:
    if not isinstance(value, list):
        return False
    if (key := key.lower()) not in _LIST_VALUED:
        return True
    kinds = (list, str, dict) if key == "removals" else (list, dict)
    return any(isinstance(item, kinds) for item in value)


def _axes(key: str, value: Any, named: bool, within_axis: bool = False) -> Any:
    """`value` as a tree of axes, crossed parts and single values."""
    if isinstance(value, dict) and named and key.lower() == "steps":  # all its values are lists
        return _Crossed([(name, _axes("times", item, named)) for name, item in value.items()])
    if isinstance(value, dict) and named and key.lower() in NAMED_KEYS:
        if not value:
            raise InputError(f'.{key} is an empty table: name a pattern, as in {{ I = "even" }}')
        return _Axis([{name: pattern} for name, pattern in value.items()])
    if isinstance(value, dict):
        return _Crossed(
            [
                (None, _Axis([_axes("", row, named) for row in _rows(name, item)]))
                if _PAIRED.fullmatch(name)
                else (name, _axes(name, item, named))
                for name, item in value.items()
            ]
        )
    if within_axis or not _is_axis(key, value):
        return value
    if not value:
        raise InputError(f".{key} is an empty list: give at least one value")
    return _Axis([_axes(key, item, named, within_axis=True) for item in value])


def _rows(key: str, value: object) -> Iterator[dict[str, Any]]:
    """A table for each row of a paired key. A name with dots reaches into an inner table."""
    paths = [name.strip().split(".") for name in key.split(",")]
    several = isinstance(value, list) and value and all(isinstance(row, list) for row in value)
    for row in value if several and isinstance(value, list) else [value]:
        if not isinstance(row, list) or len(row) != len(paths):
            raise InputError(
                f'."{key}" names {len(paths)} keys but has {shown(row)}: give a list of rows, '
                f'each with {len(paths)} values, as in "n, failures" = [[30, 15], [50, 30]]'
            )
        table: dict[str, Any] = {}
        for path, item in zip(paths, row, strict=True):
            for name in reversed(path):
                item = {name: item}
            table = _merged(table, item)
        yield table


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    both = first | second
    for key in first.keys() & second.keys():
        if key.lower() in NAMED_KEYS or not all(isinstance(t[key], dict) for t in (first, second)):
            raise InputError(f".{key} is given twice, once in a paired key: remove one")
        with located(f".{key}"):
            both[key] = _merged(first[key], second[key])
    return both


def _size(tree: Any) -> int:
    if isinstance(tree, _Crossed):
        return math.prod(_size(part) for _, part in tree.parts)
    return sum(map(_size, tree.values)) if isinstance(tree, _Axis) else 1


def _variants(tree: Any) -> Iterator[Any]:
    if isinstance(tree, _Crossed):
        for chosen in product(*(_variants(part) for _, part in tree.parts)):
            table: dict[str, Any] = {}
            for (key, _), value in zip(tree.parts, chosen, strict=True):
                table = _merged(table, value if key is None else {key: value})
            yield table
    elif isinstance(tree, _Axis):
        for value in tree.values:
            yield from _variants(value)
    else:
        yield tree
