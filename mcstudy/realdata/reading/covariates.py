"""Which of the names in a formula are a table's columns."""

from collections.abc import Collection

from mcstudy.data.cells import key, shown
from mcstudy.data.grid import name_keys
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading.labels import identifier, short_name


def columns_named(table: Table, names: Collection[str]) -> dict[str, str]:
    """By name, its column. As in the flags, case, spacing and a unit in brackets do not count;
    but a single letter in the other case could as well be a coefficient, so it is refused."""
    found = {}
    for name in names:
        if own := [c for c in table.columns if c == name] or [
            c for c in table.columns if name in _spellings(c)
        ]:
            found[name] = _only(table, name, own)
    # Beside a covariate A, the name a is a coefficient.
    others = [column for column in table.columns if column not in found.values()]
    for name in [name for name in names if name not in found]:
        among = others if len(name) == 1 else table.columns
        if own := [c for c in among if key(name) in {*name_keys(c), *map(key, _spellings(c))}]:
            if len(name) == 1:
                raise InputError(
                    f"{table.name}: {name}, in a formula, could be a coefficient or the column "
                    f"{shown(own[0])}: write {identifier(own[0])} for the column, or give the "
                    "coefficient another name"
                )
            found[name] = _only(table, name, own)
    return found


def _spellings(column: str) -> set[str]:
    return {identifier(column), short_name(column)}


def _only(table: Table, name: str, columns: list[str]) -> str:
    if len(columns) > 1:
        raise InputError(
            f"{table.name}: {name}, in a formula, could be any of the columns {listed(columns)}: "
            "rename all but one"
        )
    return columns[0]
