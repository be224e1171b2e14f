"""What the user said about the columns of a table of lifetimes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mcstudy.errors import InputError

# Each names one column, by the flag of the same name.
ROLES = (
    *("time", "event", "removed", "count", "entry"),
    *("lower", "upper", "start", "end", "censored_times", "cause"),
)


def flag(role: str) -> str:
    return f"--{role.replace('_', '-')}"


def several(given: Any) -> tuple[Any, ...]:
    """The values of a repeatable flag, which Python may give as one value or as a list."""
    if given is None:
        return ()
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


@dataclass(frozen=True)
class ReadingRequest:
    named: dict[str, str]  # by role: a column, or "none"
    failure: tuple[object, ...] = ()
    left: tuple[object, ...] = ()
    masked: tuple[object, ...] = ()
    carried: tuple[str, ...] = ()  # columns that go along with the rows, as groups do
    mentioned: tuple[str, ...] = ()  # names in formulas: those of columns are covariates
    ignore: tuple[str, ...] = ()
    totals: str | None = None
    unit: str | None = None
    as_of: object = None
    date_format: str | None = None
    signed: bool = False  # negative values are data, as every family asked for is on the whole line

    @classmethod
    def of(cls, **options: Any) -> "ReadingRequest":
        """From the keywords of `mcstudy.fit`, which are checked against each other."""
        named = {role: name for role in ROLES if (name := options.pop(role, None)) is not None}
        repeatable = ("failure", "left", "masked", "carried", "mentioned", "ignore")
        lists = {name: several(options.pop(name, None)) for name in repeatable}
        columns = [*named.values(), *lists["carried"], *lists["ignore"]]
        if not all(isinstance(name, str | int) for name in columns):
            raise InputError(
                "time, event, entry and the like name columns: put the values in a DataFrame or "
                "a dict, such as {'time': times, 'event': events}"
            )
        for key in ("carried", "ignore"):
            lists[key] = tuple(map(str, lists[key]))
        options |= lists
        if "cause" in named and named["cause"] == named.get("event"):
            named["event"] = "none"  # the causes tell the survivors too
        request = cls({role: str(name) for role, name in named.items()}, **options)
        request._check()
        return request

    @property
    def is_explicit(self) -> bool:
        """Whether the user has looked at the columns, and said what some of them are."""
        return bool(self.named or self.failure)

    def _check(self) -> None:
        named = self.named
        for role, other in (("lower", "upper"), ("upper", "lower"), ("end", "start")):
            if role in named and other not in named:
                raise InputError(f"{flag(role)} needs {flag(other)} COLUMN as well")
        if len(ways := [flag(role) for role in ("time", "lower", "end") if role in named]) > 1:
            raise InputError(f"{' and '.join(ways)} both give the lifetimes: keep one")
        if "start" in named and not named.keys() & {"end", "lower"}:
            raise InputError(
                "--start needs --end COLUMN as well. For the age at which a unit came under "
                "observation, use --entry"
            )
        for option in ("unit", "as_of", "date_format"):
            if getattr(self, option) is not None and "start" not in named:
                raise InputError(f"{flag(option)} goes with dates: add --start and --end")
        if self.as_of is not None and "end" not in named:
            raise InputError("--as-of closes the units with no --end: with bounds, leave it out")
        if "censored_times" in named:
            others = [flag(r) for r in named if r not in ("time", "censored_times")]
            if others := [f for f in others if named[f[2:]].lower() != "none"]:
                raise InputError(
                    f"with --censored-times a row is not one unit, so {others[0]} has no meaning: "
                    "put each unit on a row of its own"
                )
        if self.masked and "cause" not in named:
            raise InputError("--masked is a value of the causes: add --cause COLUMN")
        if self.totals not in (None, "drop", "keep"):
            raise InputError(f"--totals is {self.totals!r}: give drop or keep")
