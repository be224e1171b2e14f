"""What a sample leaves open, and the sample that a choice of values makes of it."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys
from mcstudy.study.open_keys import Path, is_best, open_keys

_MOST_TIMES = 30  # a search in more dimensions takes too long to trust
_KINDS = ("n", "failures", "time", "removals", "times")
_OPEN = "n, failures, cycles, time, times, steps.times and removals"

Choice = dict[Path, Any]  # a value for each open key: a number, or a tuple of them


@dataclass(frozen=True)
class OpenKey:
    path: Path
    kind: str  # one of _KINDS, or "share" for a group's part of the n above the groups
    pattern: tuple[Any, ...] = ()  # of times: each as given, or None where it is open
    label: str = ""  # of removals that are one of several named patterns

    @property
    def name(self) -> str:
        """As the cell's factor is named."""
        names = list(self.path[1:] if self.path[0].lower() == "group" else self.path)
        names[-1] = self.path[-1].lower()
        return "_".join(names).replace("steps_times", "change_times")

    def whole(self, value: Any) -> Any:
        """As a study file has it."""
        if self.kind == "times":
            rest = iter(value)
            return [next(rest) if time is None else time for time in self.pattern]
        return list(value) if self.kind == "removals" else value


def at(table: dict[str, Any], path: Path) -> Any:
    """None if it is not there. Keys may be in any letter case."""
    found: Any = table
    for key in path:
        lowered = {k.lower(): v for k, v in found.items()} if isinstance(found, dict) else {}
        found = found[key] if lowered and key in found else lowered.get(key.lower())
    return found


def inherited(table: dict[str, Any], path: Path, key: str) -> Any:
    """The `key` beside the one at `path`, or else above the groups."""
    own = at(table, (*path[:-1], key))
    return at(table, (key,)) if own is None else own


def read_open_keys(table: dict[str, Any]) -> list[OpenKey]:
    """In the order in which they are searched: the outermost first."""
    found = []
    for path, value in open_keys(table):
        lowered = [key.lower() for key in path]
        own = lowered[2:] if lowered[0] == "group" else lowered
        with located("." + ".".join(path)):
            if own in (["times"], ["steps", "times"]):
                found.append(OpenKey(path, "times", _pattern(table, path, value)))
            elif own[:1] == ["removals"] and len(own) <= 2 and is_best(value):
                path, label = (path[:-1], path[-1]) if own[1:] else (path, "")
                _check_removals(table, path)
                found.append(OpenKey(path, "removals", label=label))
            elif own in (["n"], ["cycles"], ["failures"], ["time"]) and is_best(value):
                shared = own == ["n"] and len(path) > 1 and at(table, ("n",)) is not None
                found.append(OpenKey(path, "share" if shared else own[0].replace("cycles", "n")))
            else:
                raise InputError(
                    f'only {_OPEN} can be "best", the removals as a whole: list some values here, '
                    "and they will be ranked"
                )
    return sorted(found, key=lambda key: ("n", "share", *_KINDS[1:]).index(key.kind))


def _check_removals(table: dict[str, Any], path: Path) -> None:
    if inherited(table, path, "times") is not None:
        raise InputError('removals at fixed times cannot be "best": list some, to have them ranked')
    if any(inherited(table, path, key) is None for key in ("n", "failures")):
        raise InputError('"best" needs n and failures beside it, as in n = 20 and failures = 8')


def _pattern(table: dict[str, Any], path: Path, value: Any) -> tuple[Any, ...]:
    if is_best(value) and len(path) > 1 and path[-2].lower() == "steps":
        levels = [len(own) for own in at(table, path[:-1]).values() if isinstance(own, list)]
        value = [value] * max(1, max(levels, default=0) - 1)
    elif is_best(value):
        if (count := inherited(table, path, "inspections")) is None:
            raise InputError(
                'say how many: add inspections = 3, or write times = ["best", "best", 10]'
            )
        if is_best(count):
            raise InputError("list the counts to compare, as in inspections = [2, 3, 4]")
        value = [value] * Keys({"inspections": count}, ["inspections"]).whole(
            "inspections", high=_MOST_TIMES
        )
    if (count := sum(map(is_best, value))) > _MOST_TIMES:
        raise InputError(f"{count} times are open, and the limit is {_MOST_TIMES}: fix some")
    return tuple(None if is_best(time) else time for time in value)


def filled(table: dict[str, Any], keys: list[OpenKey], choice: Choice) -> dict[str, Any]:
    table = deepcopy(table)
    for key in keys:
        value = key.whole(choice[key.path])
        at(table, key.path[:-1])[key.path[-1]] = {key.label: value} if key.label else value
    groups = at(table, ("group",))
    for own in [table, *(groups.values() if isinstance(groups, dict) else ())]:
        if isinstance(own, dict) and any(key.kind == "times" for key in keys):
            for name in [name for name in own if name.lower() == "inspections"]:
                del own[name]
    return table
