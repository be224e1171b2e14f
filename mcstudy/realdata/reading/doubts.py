"""What an unused column could be, if leaving it out would change the meaning of the data.

Each rule asks whether the column's content *could* play a role. The doubt is strong if its heading
or a pattern that chance would not give points the same way, and weak if a covariate would look just
the same. A heading that names an identifier or a covariate answers only a weak doubt.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcstudy.data.cells import matches, shown
from mcstudy.data.grid import name_keys
from mcstudy.data.table import Table, listed
from mcstudy.errors import InputError
from mcstudy.realdata.reading import words
from mcstudy.realdata.reading.content import Content
from mcstudy.realdata.reading.legends import code_of
from mcstudy.realdata.reading.roles import Roles
from mcstudy.realdata.reading.status import MOST_CODES, looks_like_status
from mcstudy.realdata.reading.unused import SAME_SCALE, Unused, is_ordered
from mcstudy.realdata.reading.words import Meaning, meaning

# Headings that raise the question whatever the column holds.
_TELLING = {
    "count": re.compile(
        r"(?<!ac)count(?!r|y)|freq|^(n|num|number|weights?|units|failures|deaths|events)$"
    ),
    "removed": re.compile("remov|withdraw|suspensions|^ri?$"),
    "event": re.compile("(?<!li)cens|status|event|outcome|indicator|^[cde]$"),
}
_MANY_COVARIATES = 3  # so many columns in weak doubt cannot all be what each might be
_ROUNDED_SUM = 1e-3  # how far rounding may leave the sum of normalised weights
_BURN_IN_SHARE = 0.2  # of the median time, above which a constant could be a common age at entry


@dataclass(frozen=True)
class Doubt:
    role: str  # "none" for it settles the doubt
    what: str
    remedy: str  # {0} is the column
    strong: bool


def question_columns(table: Table, roles: Roles, times: np.ndarray, explicit: bool) -> list[str]:
    """Raises InputError for the columns in doubt, or gives the cautions to go on with.

    A weak doubt is only a caution where the user has named columns, and so has seen this one.
    """
    judge, doubts = _Judge(table, roles, times), {}
    for column in roles.unused:
        if column not in roles.ignored and (
            doubt := judge.doubt(Unused(table, column, times, judge.has_status))
        ):
            doubts[column] = doubt
    weak = [column for column, doubt in doubts.items() if not doubt.strong]
    passed = weak if explicit or len(weak) >= _MANY_COVARIATES else []

    def sentence(column: str) -> str:
        doubt, name = doubts[column], shown(column)
        also = f" (or --{doubt.role} none)" if doubt.role in _TELLING else ""
        remedy = doubt.remedy.format(name)
        if not doubt.strong or doubt.role != "event":
            numeric = Content(table, column).is_numeric
            remedy += f", --group {name}{' or --formula' * numeric} if lifetimes depend on it"
        return (
            f"column {name} {'looks like' if doubt.strong else 'could be'} {doubt.what}: pass "
            f"{remedy}, or --ignore {name}{also} to leave it out"
        )

    if stopping := [column for column in doubts if column not in passed]:
        lines = [f"{table.name}: {sentence(column)}" for column in stopping[:MOST_CODES]]
        if len(stopping) > 2:
            lines.append("--ignore all leaves out every column that has no role")
        raise InputError("\n".join(lines))
    if len(passed) >= _MANY_COVARIATES:
        return [
            f"columns {listed(passed)} were left out as covariates (see --formula and --group): if "
            "one holds counts, ages at entry or a status, name it with its flag; --ignore all "
            "confirms that none does"
        ]
    return [sentence(column) for column in passed]


def question_removals(table: Table, column: str, removed: np.ndarray, times: np.ndarray) -> None:
    """Removals are mostly 0 or alike. Numbers as varied and as large as the times may be times."""
    varied = removed.all() and len(np.unique(removed)) > max(3, len(removed) / 2)
    if (
        varied
        and np.median(times) / SAME_SCALE < np.median(removed) < np.median(times) * SAME_SCALE
    ):
        raise InputError(
            f"{table.name}: column {shown(column)} could count the units withdrawn or list their "
            f"times: pass --removed {shown(column)} or --censored-times {shown(column)}"
        )


class _Judge:
    def __init__(self, table: Table, roles: Roles, times: np.ndarray) -> None:
        self._table, self._roles, self._times = table, roles, times
        self._has = roles.columns.keys()
        self.has_status = bool(self._has & {"event", "lower", "censored_times"})
        self._time = (
            shown(roles.columns.get("time", "COLUMN")).replace("{", "{{").replace("}", "}}")
        )

    def doubt(self, column: Unused) -> Doubt | None:
        """The likeliest one, unless the user has said that no column has that role."""
        if not column.filled.any() or column.is_dates or column.is_identifier:
            return None
        rules = self._as_flag, self._as_numbers, self._as_words, self._as_constant, self._as_weights
        doubts = [doubt for rule in rules for doubt in rule(column)]
        told = self._by_heading(column)
        if told and told.role in self._roles.declined:
            return None
        if told:
            doubts.insert(len(doubts) if told.role == "event" else 0, told)
        doubt = next((d for d in doubts if d.strong), doubts[0] if doubts else None)
        if doubt is None or doubt.role in self._roles.declined:
            return None
        return doubt if doubt.strong or not column.is_excused else None

    def _by_heading(self, column: Unused) -> Doubt | None:
        for role, pattern in _TELLING.items():
            taken = role in self._has or (role == "event" and self.has_status)
            if not taken and any(map(pattern.search, name_keys(column.name))):
                return self._status(True) if role == "event" else self._counts(role, True)
        return None

    def _status(self, strong: bool) -> Doubt:
        remedy = "--event {0} with --failure VALUE for each value that means a failure"
        if "cause" not in self._has:
            remedy += ", --cause {0} if they are ways to fail"
        return Doubt("event", "a status", remedy, strong)

    def _counts(self, role: str, strong: bool) -> Doubt:
        if role == "count":
            return Doubt(role, "a count of units", "--count {0} to use it", strong)
        remedy = "--removed {0} if it counts them, --censored-times {0} if it lists their times"
        return Doubt(role, "units withdrawn", remedy, strong)

    def _as_flag(self, column: Unused) -> Iterator[Doubt]:
        is_flag = looks_like_status(self._table, column.name)
        if is_flag and not self.has_status:
            # With dates, a blank end already tells the survivors.
            yield self._status("end" not in self._has or column.name not in words.COVARIATE)
        elif "lower" not in self._has and len(column.distinct) <= MOST_CODES:
            kinds = {meaning(text) for text in column.distinct}
            named = column.name in words.OTHER_CENSORING and (is_flag or not column.is_numeric)
            sides = "left" in map(str.lower, column.distinct) and column.name in words.NEGATIVE
            signs = {"<", "<=", "≤"} & set(column.distinct)
            if named or sides or signs or kinds & {Meaning.LEFT, Meaning.INTERVAL}:
                remedy = "--event {0} with --failure and --left if it tells every kind of unit"
                yield Doubt("", "a mark of left or interval censoring", remedy, True)
            elif "interval" in words.words(column.name) and column.is_numeric:
                remedy = "the two ends of each interval as --lower and --upper"
                yield Doubt("", "the length of an interval", remedy, False)

    def _as_words(self, column: Unused) -> Iterator[Doubt]:
        """Without a status, any few repeated labels could be modes, one of them "none"."""
        if self.has_status or column.is_numeric:
            return
        distinct, filled = column.distinct, int(column.filled.sum())
        kinds = len(distinct) + (filled < len(column.filled))
        if any(text in words.UNFAILED or words.words(text) == "removed" for text in distinct):
            yield self._status(True)
        if kinds == 2 and 4 * filled > len(column.filled) and any(map(meaning, distinct)):
            yield self._status(True)
        if kinds > 1 and column.name in words.STATUS and column.name not in words.COMMENT:
            yield self._status(True)
        repeated = len(distinct) <= max(2, 0.6 * filled) and len(distinct) < filled
        if kinds > 1 and repeated and not matches(column.cells.text, r"(\S+ ){4}").any():
            telling = any(meaning(text) or text in words.NEGATIVE for text in distinct if text[1:])
            plain = column.name in words.COMMENT or column.name in words.COVARIATE
            yield self._status(telling and not plain)

        labels = not matches(column.cells.text, r"(\S+ ){4}").any() and filled > 1
        if labels and filled < len(column.filled) < 4 * filled and column.name not in words.COMMENT:
            yield self._status(False)  # modes that happen not to repeat, blank for the survivors

    def _as_constant(self, column: Unused) -> Iterator[Doubt]:
        """One value throughout may say that nothing failed."""
        if self.has_status or len(column.distinct) > 1 or not column.filled.all():
            return
        name, code = column.name, code_of(column.distinct[0])
        survival = name in words.NEGATIVE or (name in words.FAILED and name in words.NEGATION)
        says = code == "1" if survival else code == "0" and name in words.STATUS
        if says or meaning(column.distinct[0]) is Meaning.CENSORED:
            yield self._status(True)

    def _as_weights(self, column: Unused) -> Iterator[Doubt]:
        """Fractions may weight the rows: by their heading, or by adding up to 1, 100 or n."""
        name, values = column.name, column.values
        if not column.is_numeric or column.is_whole or not len(values) or values.min() < 0:
            return
        named = name in words.WEIGHT or words.COUNT.head(name)
        totals = np.array([1, 100, len(values)])
        summed = len(values) > 4 and (np.abs(values.sum() / totals - 1) < _ROUNDED_SUM).any()
        if np.ptp(values) > 0 and (summed or (named and name not in words.MASS)):
            remedy = "whole numbers of units as --count, since fractional weights are not fitted"
            yield Doubt("count", "the weights of the rows", remedy, named)

    def _as_numbers(self, column: Unused) -> Iterator[Doubt]:
        if not column.is_numeric or not len(column.values) or (column.values < 0).any():
            return
        name, values = column.name, column.values
        if column.repeats_the_times or (column.filled.all() and not values.any()):
            return
        varies = bool(np.ptp(values) > 0) or not column.filled.all()
        is_flag = column.is_whole and values.max() <= 1
        if (
            column.is_whole
            and not self.has_status
            and varies
            and len(column.distinct) <= MOST_CODES
        ):
            if name in words.STATUS and name not in words.COUNT and "count" not in self._has:
                yield self._status(True)
            elif is_flag:
                yield self._status(name not in words.COVARIATE)
        if is_flag and not words.words(name).startswith("entry"):
            return
        bounds = list(self._as_bound(column, varies))
        yield from (doubt for doubt in bounds if doubt.strong)
        if not (self.has_status or "count" in self._has) and varies and "time" in self._has:
            ragged = column.ends_early or bool(np.isnan(self._times[column.filled]).any())
            if ragged or 1 / SAME_SCALE < column.scale < SAME_SCALE:
                strong = (ragged and name not in words.COVARIATE) or column.suggests(words.REMOVED)
                if ragged or not column.is_whole:
                    what = "a second list of times, such as those of censored units"
                    yield Doubt("removed", what, "--censored-times {0} to use it", strong)
        if column.is_whole and (varies or name in words.COUNT) and values.max() > 1:
            yield from self._as_counts(column)
        yield from bounds

    def _as_counts(self, column: Unused) -> Iterator[Doubt]:
        name, values = column.name, column.values
        if "removed" not in self._has and column.suggests(words.REMOVED):
            yield self._counts("removed", True)
        elif "count" not in self._has:
            # Counts include small ones, come in no order, and leave no two rows alike. Codes of
            # groups come in runs or in turn.
            runs = np.count_nonzero(np.diff(values)) + 1
            levels = len(np.unique(values))
            in_turn = np.array_equal(values[levels:], values[:-levels]) and len(values) > levels
            tallied = len(np.unique(self._times)) >= 0.5 * len(self._times)
            shaped = 1 <= values.min() <= 3 and runs > levels and not in_turn and tallied
            plain = column.is_excused
            named = name in words.COUNT and not plain
            yield self._counts("count", named or (bool(shaped) and not plain))
        elif "removed" not in self._has and not self.has_status:
            yield self._counts("removed", False)

    def _as_bound(self, column: Unused, varies: bool) -> Iterator[Doubt]:
        numbers = column.numbers
        below, surely = is_ordered(numbers, self._times)
        surely = surely or column.starts_periods
        named = column.suggests(words.ENTRY, words.LOWER)
        if column.suggests(words.ENTRY) and not column.is_whole and not below:
            below = bool(np.nanmean(numbers <= self._times) > 0.5)
        burn_in = column.scale > _BURN_IN_SHARE and not column.suggests(words.COUNT)
        if below and (varies or named or burn_in) and not self._has >= {"entry", "lower"}:
            remedies = []
            if "entry" not in self._has:
                remedies.append("--entry {0} if units were observed only from that age")
            if "time" in self._has:
                remedies.append(f"--lower {{0}} --upper {self._time} if they failed in between")
            if remedies:
                role = "" if "entry" in self._has else "entry"
                what = "an age at entry or a lower bound, as it is below the times"
                yield Doubt(role, what, ", ".join(remedies), surely or named)
        above, surely = is_ordered(-numbers, -self._times)
        named = column.suggests(words.UPPER)
        is_open = bool((~np.isfinite(numbers)).any())
        if above and "time" in self._has and varies and (surely or is_open or named):
            remedy = (
                f"--lower {self._time} --upper {{0}} if units failed in between, "
                f"--entry {self._time} --time {{0}} if they were observed in between"
            )
            what = "an upper bound or an age at exit, as it is above the times"
            yield Doubt("", what, remedy, surely or named)
