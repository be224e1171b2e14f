"""Which columns of a table hold the time, the status, the removals and the counts."""

import re
from dataclasses import dataclass

from mcstudy.data.cells import key, shown
from mcstudy.data.grid import is_numeric, name_keys
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading.status import looks_like_status

_USUAL = {
    "time": {
        *("time", "times", "t", "x", "life", "lifetime", "lifetimes", "duration", "futime", "ttf"),
        *("failuretime", "failuretimes", "survivaltime", "survtime", "timetofailure", "زمان"),
        *("timetoevent", "hours", "days", "weeks", "months", "years", "cycles"),
    },
    "event": {
        *("event", "status", "delta", "δ", "failed", "failure", "fail", "dead", "death", "died"),
        *("observed", "eventobserved", "fustat", "state", "uncensored", "وضعیت"),
        *("censored", "censor", "cens", "censoring", "iscensored", "cnsr", "suspended"),
    },
    "removed": {"removed", "removal", "removals"},
    "count": {"count", "counts", "freq", "frequency", "quantity", "qty", "فراوانی"},
}
# Names that often have the role and often do not, so the user is asked.
_POSSIBLE = {
    "count": re.compile(
        r"count(?!r|y)|freq|^(n|num|number|weights?|units|failures|deaths|events)$"
    ),
    "removed": re.compile("remov|withdraw|suspensions|^ri?$"),
    "event": re.compile("cens|status|event|outcome|indicator|^[cde]$"),
}
_MEANING = {"event": "a status", "removed": "units withdrawn", "count": "a count of units"}
USUAL_NAMES = frozenset().union(*_USUAL.values())


@dataclass(frozen=True)
class Roles:
    time: str
    event: str | None
    removed: str | None
    count: str | None
    unused: list[str]


def assign_roles(table: Table, named: dict[str, str | None]) -> Roles:
    """`named` has the user's choice for each role: a column, "none", or None to find it."""
    chosen: dict[str, str] = {}
    for role, name in named.items():
        if name is None or (role != "time" and key(name) == "none" and not table.find(name)):
            continue
        column = table.require(name)
        if column in chosen.values():
            raise InputError(
                f"{table.name}: column {shown(column)} is named twice: give it one role"
            )
        chosen[role] = column

    def free() -> list[str]:
        return [column for column in table.columns if column not in chosen.values()]

    open_roles = [role for role, name in named.items() if name is None]
    for role in open_roles:
        found = [column for column in free() if name_keys(column) & _USUAL[role]]
        if role == "time":
            # R calls a column of row numbers "X".
            found = [column for column in found if "time" in name_keys(column)] or [
                column for column in found if key(column) != "x" or len(table.columns) == 1
            ]
        if len(found) > 1:
            raise InputError(
                f"{table.name}: any of {listed(found)} could be the {role} column: "
                f"choose with --{role} COLUMN"
            )
        if found:
            chosen[role] = found[0]
    if "time" not in chosen:
        chosen["time"] = _only_candidate(table, free())
    for role in _POSSIBLE:
        if role in open_roles and role not in chosen:
            _refuse_overlooked(table, role, free())
    return Roles(
        chosen["time"], chosen.get("event"), chosen.get("removed"), chosen.get("count"), free()
    )


def _only_candidate(table: Table, free: list[str]) -> str:
    if len(table.columns) > 1 and any(map(is_numeric, table.columns)):
        raise InputError(
            f"{table.name} seems to have no header: add a first row such as 'time,event', "
            "or choose with --time COLUMN"
        )
    candidates = [column for column in free if not _numbers_the_rows(table, column)]
    if len(table.columns) == 1:
        candidates = free
    if len(candidates) != 1:
        raise InputError(
            f"{table.name} has no column called 'time': choose among {listed(table.columns)} "
            "with --time COLUMN"
        )
    return candidates[0]


def _numbers_the_rows(table: Table, column: str) -> bool:
    text = table.cells(column).text
    return len(text) > 2 and any(
        all(cell.as_py() == str(number) for number, cell in enumerate(text[:1000], first))
        for first in (0, 1)
    )


def _refuse_overlooked(table: Table, role: str, free: list[str]) -> None:
    for column in free:
        by_name = any(_POSSIBLE[role].search(name) for name in name_keys(column))
        if (by_name and not _numbers_the_rows(table, column)) or (
            role == "event" and looks_like_status(table, column)
        ):
            raise InputError(
                f"{table.name}: column {shown(column)} looks like {_MEANING[role]}: pass "
                f"--{role} {shown(column)} to use it, or --{role} none to leave it out"
            )
