"""Which columns of a table hold the time, the status, the counts and so on."""

from dataclasses import dataclass

from mcstudy.data.cells import key, shown
from mcstudy.data.grid import is_numeric, name_keys
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading.content import Content
from mcstudy.realdata.reading.covariates import columns_named
from mcstudy.realdata.reading.legends import stem
from mcstudy.realdata.reading.request import ReadingRequest, flag
from mcstudy.realdata.reading.words import IDENTIFIER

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
_USUAL_BOUNDS = (("lower", "upper"), ("left", "right"))
_MAY_BE_NONE = ("event", "removed", "count", "entry")
USUAL_NAMES = frozenset().union(*_USUAL.values())


@dataclass(frozen=True)
class Roles:
    columns: dict[str, str]  # by role
    declined: frozenset[str]  # the roles that the user said no column has
    carried: list[str]
    unused: list[str]
    ignored: list[str]  # those of the unused that the user said to leave out
    covariates: dict[str, str]  # by their names in the formulas; they are carried too


def assign_roles(table: Table, request: ReadingRequest) -> Roles:
    """The user's choices, then the columns with usual names."""
    chosen: dict[str, str] = {}
    declined = set()
    for role, name in request.named.items():
        if role in _MAY_BE_NONE and key(name) == "none" and not table.find(name):
            declined.add(role)
        elif (column := table.require(name)) in chosen.values():
            raise _twice(table, column)
        else:
            chosen[role] = column
    carried = list(dict.fromkeys(map(table.require, request.carried)))
    covariates = columns_named(table, request.mentioned)
    carried = list(dict.fromkeys([*carried, *covariates.values()]))
    the_rest = [name for name in request.ignore if key(name) == "all" and not table.find(name)]
    ignored = [table.require(name) for name in request.ignore if name not in the_rest]
    for column in ignored:
        if column in (*chosen.values(), *carried):
            raise _twice(table, column)

    def free() -> list[str]:
        return [c for c in table.columns if c not in (*chosen.values(), *carried, *ignored)]

    def has_times() -> bool:
        return bool(chosen.keys() & {"time", "lower", "end"})

    for role in _USUAL:
        settled = has_times() if role == "time" else "censored_times" in chosen
        if not (settled or role in request.named) and (usual := _usual(table, role, free())):
            chosen[role] = usual
    for name, column in covariates.items():
        _check_covariate(table, name, column, chosen, declined | _settled(chosen))
    for pair in _USUAL_BOUNDS:
        found = [column for name in pair for column in free() if name in name_keys(column)]
        if len(found) == 2 and not has_times() and _are_bounds(table, *found):
            chosen["lower"], chosen["upper"] = found
    if not has_times():
        chosen["time"] = _only_candidate(table, free())
    unused = [column for column in table.columns if column not in (*chosen.values(), *carried)]
    ignored = unused if the_rest else ignored
    return Roles(chosen, frozenset(declined), carried, unused, ignored, covariates)


def _settled(chosen: dict[str, str]) -> set[str]:
    return {*chosen, *["time"] * bool(chosen.keys() & {"lower", "end"})}


def _check_covariate(
    table: Table, name: str, column: str, chosen: dict[str, str], settled: set[str]
) -> None:
    """A formula must not take a column that says what happened to a unit."""
    roles = [role for role, own in chosen.items() if own == column and role != "entry"]
    usual = [r for r in _USUAL if r not in settled and name_keys(column) & _USUAL[r] - {"x"}]
    if roles or usual:
        role = [*roles, *usual][0]
        other = f", or name another with {flag(role)}" if usual and not roles else ""
        raise InputError(
            f"{table.name}: {name}, in a formula, is the column {shown(column)} of "
            f"{flag(role)}, so it is no covariate: give a coefficient another name{other}"
        )


def _twice(table: Table, column: str) -> InputError:
    return InputError(f"{table.name}: column {shown(column)} is named twice: give it one role")


def _usual(table: Table, role: str, free: list[str]) -> str | None:
    found = [column for column in free if name_keys(column) & _USUAL[role]]
    if role == "time":
        # R calls a column of row numbers "X".
        found = [column for column in found if "time" in name_keys(column)] or [
            column for column in found if key(column) != "x" or len(table.columns) == 1
        ]
    elif role == "event":
        found = found or [c for c in free if "=" in c and key(stem(c)) in _USUAL[role]]
    elif role == "removed":
        found = [column for column in found if not Content(table, column).is_dates]
    if len(found) > 1:
        raise InputError(
            f"{table.name}: any of {listed(found)} could be the {role} column: "
            f"choose with --{role} COLUMN"
        )
    return found[0] if found else None


def _are_bounds(table: Table, lower: str, upper: str) -> bool:
    low, high = (Content(table, column) for column in (lower, upper))
    return low.is_numeric and high.is_numeric and not (low.numbers > high.numbers).any()


def _only_candidate(table: Table, free: list[str]) -> str:
    if len(table.columns) == 1 and free:
        return free[0]
    if any(is_numeric(column) and column != "0" for column in table.columns):
        raise InputError(
            f"{table.name} seems to have no header: add a first row such as 'time,event', "
            f"or choose among {listed(table.columns)} with --time COLUMN"
        )
    contents = [Content(table, column) for column in free]
    candidates = [c for c in contents if not c.is_running_number]
    if len(candidates) > 1:
        candidates = [
            c
            for c in candidates
            if c.is_dates
            or (c.is_numeric and not (c.name in IDENTIFIER and c.is_whole and c.is_unique))
        ]
    if len(candidates) != 1 or candidates[0].is_dates:
        raise InputError(
            f"{table.name} has no column called 'time': choose among {listed(table.columns)} "
            "with --time COLUMN; or name the bounds of intervals with --lower and --upper, or "
            "dates with --start and --end"
        )
    return candidates[0].name
