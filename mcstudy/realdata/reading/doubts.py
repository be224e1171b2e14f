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
from mcstudy.realdata.reading.roles import Roles
from mcstudy.realdata.reading.status import MOST_CODES, looks_like_status
from mcstudy.realdata.reading.words import Meaning, meaning

# Headings that raise the question whatever the column holds.
_TELLING = {
    "count": re.compile(
        r"(?<!ac)count(?!r|y)|freq|^(n|num|number|weights?|units|failures|deaths|events)$"
    ),
    "removed": re.compile("remov|withdraw|suspensions|^ri?$"),
    "event": re.compile("(?<!li)cens|status|event|outcome|indicator|^[cde]$"),
}
_CHANCE = 0.02  # an order of the rows rarer than this is no accident
_MOST_STRAYS = 0.05  # the share of rows that a mistyped bound or entry may put out of order
_MANY_COVARIATES = 3  # so many columns in weak doubt cannot all be what each might be
_SAME_SCALE = 5  # the ratio of medians within which two columns may both be times
# Of minutes, hours, days, weeks, months and years, of miles to kilometres, and of thousands.
_UNIT_RATIOS = np.array([1, 60, 24, 7, 30, 30.4375, 365.25, 12, 52.18, 168, 3600, 8766, 1.609, 1e3])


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
        if column not in roles.ignored and (doubt := judge.doubt(Content(table, column))):
            doubts[column] = doubt
    weak = [column for column, doubt in doubts.items() if not doubt.strong]
    passed = weak if explicit or len(weak) >= _MANY_COVARIATES else []

    def sentence(column: str) -> str:
        doubt, name = doubts[column], shown(column)
        also = f" (or --{doubt.role} none)" if doubt.role in _TELLING else ""
        return (
            f"column {name} {'looks like' if doubt.strong else 'could be'} {doubt.what}: pass "
            f"{doubt.remedy.format(name)}, or --ignore {name}{also} to leave it out"
        )

    if stopping := [column for column in doubts if column not in passed]:
        lines = [f"{table.name}: {sentence(column)}" for column in stopping[:MOST_CODES]]
        if len(stopping) > 2:
            lines.append("--ignore all leaves out every column that has no role")
        raise InputError("\n".join(lines))
    if len(passed) >= _MANY_COVARIATES:
        return [
            f"columns {listed(passed)} were left out as covariates: if one holds counts, ages at "
            "entry or a status, name it with its flag; --ignore all confirms that none does"
        ]
    return [sentence(column) for column in passed]


class _Judge:
    def __init__(self, table: Table, roles: Roles, times: np.ndarray) -> None:
        self._table, self._roles, self._times = table, roles, times
        self._has = roles.columns.keys()
        self._has_status = bool(self._has & {"event", "lower", "censored_times"})
        self._time = (
            shown(roles.columns.get("time", "COLUMN")).replace("{", "{{").replace("}", "}}")
        )

    def doubt(self, column: Content) -> Doubt | None:
        """The likeliest one, unless the user has said that no column has that role."""
        if not column.filled.any() or column.is_dates or self._is_identifier(column):
            return None
        doubts = [*self._as_flag(column), *self._as_numbers(column), *self._as_words(column)]
        told = self._by_heading(column)
        if told and told.role in self._roles.declined:
            return None
        if told:
            doubts.insert(len(doubts) if told.role == "event" else 0, told)
        doubt = next((d for d in doubts if d.strong), doubts[0] if doubts else None)
        if doubt is None or doubt.role in self._roles.declined:
            return None
        describes = any(column.name in w for w in (words.COVARIATE, words.COMMENT))
        # A unit may have several rows, so an identifier need not be unique.
        names = column.name in words.IDENTIFIER and column.name not in words.COUNT
        return doubt if doubt.strong or not (describes or names) else None

    def _is_identifier(self, column: Content) -> bool:
        if not (column.is_whole and column.is_unique):
            return False
        name, values = column.name, column.values
        if self._starts_periods(column) and name not in words.IDENTIFIER:
            return False
        suggestive = any(name in w for w in (words.ENTRY, words.LOWER, words.UPPER))
        if column.is_running_number:
            return not suggestive or bool(values[0] == 1 and (np.diff(values) == 1).all())
        if suggestive or name in words.REMOVED or re.search(r"\b(of|at)\b", words.words(name)):
            return False
        if name in words.IDENTIFIER and (name not in words.COUNT or len(values) > MOST_CODES):
            return True
        # Serial numbers are long, all of one length, and have nothing to do with the times.
        digits = np.floor(np.log10(np.maximum(values, 1)))
        return bool(digits.min() == digits.max() >= 3 and name not in words.COUNT) and not any(
            _is_ordered(sign * column.numbers, sign * self._times)[1] for sign in (1, -1)
        )

    def _by_heading(self, column: Content) -> Doubt | None:
        for role, pattern in _TELLING.items():
            taken = role in self._has or (role == "event" and self._has_status)
            if not taken and any(map(pattern.search, name_keys(column.name))):
                return self._status(True) if role == "event" else self._counts(role, True)
        return None

    def _status(self, strong: bool) -> Doubt:
        remedy = "--event {0} with --failure VALUE for each value that means a failure"
        return Doubt("event", "a status", remedy, strong)

    def _counts(self, role: str, strong: bool) -> Doubt:
        if role == "count":
            return Doubt(role, "a count of units", "--count {0} to use it", strong)
        remedy = "--removed {0} if it counts them, --censored-times {0} if it lists their times"
        return Doubt(role, "units withdrawn", remedy, strong)

    def _as_flag(self, column: Content) -> Iterator[Doubt]:
        is_flag = looks_like_status(self._table, column.name)
        if is_flag and not self._has_status:
            # With dates, a blank end already tells the survivors.
            yield self._status("end" not in self._has or column.name not in words.COVARIATE)
        elif "lower" not in self._has and len(column.distinct) <= MOST_CODES:
            kinds = {meaning(text) for text in column.distinct}
            named = column.name in words.OTHER_CENSORING and (is_flag or not column.is_numeric)
            sides = "left" in map(str.lower, column.distinct) and column.name in words.NEGATIVE
            if named or sides or kinds & {Meaning.LEFT, Meaning.INTERVAL}:
                remedy = "--event {0} with --failure and --left if it tells every kind of unit"
                yield Doubt("", "a mark of left or interval censoring", remedy, True)

    def _as_words(self, column: Content) -> Iterator[Doubt]:
        """Without a status, any few repeated labels could be modes, one of them "none"."""
        if self._has_status or column.is_numeric:
            return
        distinct, filled = column.distinct, int(column.filled.sum())
        if any(text in words.UNFAILED for text in distinct):
            yield self._status(True)
        kinds = len(distinct) + (filled < len(column.filled))
        if kinds > 1 and column.name in words.STATUS and column.name not in words.COMMENT:
            yield self._status(True)
        repeated = len(distinct) <= max(2, 0.6 * filled) and len(distinct) < filled
        if kinds > 1 and repeated and not matches(column.cells.text, r"(\S+ ){4}").any():
            telling = any(meaning(text) or text in words.NEGATIVE for text in distinct if text[1:])
            plain = column.name in words.COMMENT or column.name in words.COVARIATE
            yield self._status(telling and not plain)

    def _as_numbers(self, column: Content) -> Iterator[Doubt]:
        if not column.is_numeric or not len(column.values) or (column.values < 0).any():
            return
        name, values = column.name, column.values
        if self._repeats_the_times(column) or (column.filled.all() and not values.any()):
            return
        varies = bool(np.ptp(values) > 0) or not column.filled.all()
        is_flag = column.is_whole and values.max() <= 1
        if (
            column.is_whole
            and not self._has_status
            and varies
            and len(column.distinct) <= MOST_CODES
        ):
            if name in words.STATUS and name not in words.COUNT and "count" not in self._has:
                yield self._status(True)
            elif is_flag:
                yield self._status(name not in words.COVARIATE)
        if is_flag and name not in words.ENTRY:
            return
        bounds = list(self._as_bound(column, varies))
        yield from (doubt for doubt in bounds if doubt.strong)
        if not (self._has_status or "count" in self._has) and varies and "time" in self._has:
            ragged = column.ends_early or bool(np.isnan(self._times[column.filled]).any())
            typical = np.median(self._times[~np.isnan(self._times)]) if ragged else 0
            ratio = np.median(values) / (typical or np.nanmedian(self._times) or 1)
            if ragged or 1 / _SAME_SCALE < ratio < _SAME_SCALE:
                strong = (ragged and name not in words.COVARIATE) or name in words.REMOVED
                if ragged or not column.is_whole:
                    what = "a second list of times, such as those of censored units"
                    yield Doubt("removed", what, "--censored-times {0} to use it", strong)
        if column.is_whole and (varies or name in words.COUNT) and values.max() > 1:
            yield from self._as_counts(column)
        yield from bounds

    def _as_counts(self, column: Content) -> Iterator[Doubt]:
        name, values = column.name, column.values
        if "removed" not in self._has and name in words.REMOVED:
            yield self._counts("removed", True)
        elif "count" not in self._has:
            # Counts include small ones, come in no order, and leave no two rows alike. Codes of
            # groups come in runs or in turn.
            runs = np.count_nonzero(np.diff(values)) + 1
            levels = len(np.unique(values))
            in_turn = np.array_equal(values[levels:], values[:-levels]) and len(values) > levels
            tallied = len(np.unique(self._times)) >= 0.5 * len(self._times)
            shaped = 1 <= values.min() <= 3 and runs > levels and not in_turn and tallied
            plain = name in words.COVARIATE or name in words.IDENTIFIER
            named = name in words.COUNT and (words.COUNT.begin(name) or not plain)
            yield self._counts("count", named or (bool(shaped) and not plain))
        elif "removed" not in self._has and not self._has_status:
            yield self._counts("removed", False)

    def _as_bound(self, column: Content, varies: bool) -> Iterator[Doubt]:
        name, numbers = column.name, column.numbers
        below, surely = _is_ordered(numbers, self._times)
        surely = surely or self._starts_periods(column)
        named = name in words.ENTRY or name in words.LOWER
        if name in words.ENTRY and not column.is_whole and not below:
            below = bool(np.nanmean(numbers <= self._times) > 0.5)
        if below and (varies or named) and not self._has >= {"entry", "lower"}:
            remedies = []
            if "entry" not in self._has:
                remedies.append("--entry {0} if units were observed only from that age")
            if "time" in self._has:
                remedies.append(f"--lower {{0}} --upper {self._time} if they failed in between")
            if remedies:
                role = "" if "entry" in self._has else "entry"
                what = "an age at entry or a lower bound, as it is below the times"
                yield Doubt(role, what, ", ".join(remedies), surely or named)
        above, surely = _is_ordered(-numbers, -self._times)
        is_open = bool((~np.isfinite(numbers)).any())
        if above and "time" in self._has and varies and (surely or is_open or name in words.UPPER):
            remedy = (
                f"--lower {self._time} --upper {{0}} if units failed in between, "
                f"--entry {self._time} --time {{0}} if they were observed in between"
            )
            what = "an upper bound or an age at exit, as it is above the times"
            yield Doubt("", what, remedy, surely or name in words.UPPER)

    def _starts_periods(self, column: Content) -> bool:
        """Whether each row begins where the one above ends, as in a life table."""
        return len(self._times) > 2 and np.array_equal(column.numbers[1:], self._times[:-1])

    def _repeats_the_times(self, column: Content) -> bool:
        """Whether it is the times again, in the same unit or another, rounded."""
        both = np.isfinite(column.numbers) & np.isfinite(self._times)
        small, large = sorted((column.numbers[both], self._times[both]), key=np.sum)
        if not (both.all() and small.sum() > 0):
            return False
        ratio = large.sum() / small.sum()
        if ratio < 1.5:
            return np.array_equal(small, large)
        near = np.abs(large / ratio - small) <= 0.01 * small.mean()
        return bool(near.all() and (np.abs(_UNIT_RATIOS / ratio - 1) < 0.005).any())


def _is_ordered(low: np.ndarray, high: np.ndarray) -> tuple[bool, bool]:
    """Whether low <= high in (nearly) every row; and whether shuffled rows would seldom be so.

    Dealing out the largest lows first, the k-th has (highs at least as large) - k of the n - k
    remaining partners to choose from, so the chance is the product of those shares.
    """
    both = ~(np.isnan(low) | np.isnan(high))
    in_order = both & (low <= high)
    n, strays = int(in_order.sum()), int((both & ~in_order).sum())
    if not n or strays > _MOST_STRAYS * both.sum():
        return False, False
    partners = n - np.searchsorted(np.sort(high[in_order]), np.sort(low[in_order])[::-1])
    dealt = np.arange(n)
    log_chance = np.log((partners - dealt) / (n - dealt)).sum()
    # Any row could have been the one let off, which makes the order that much likelier.
    surely = bool(log_chance + strays * np.log(n) < np.log(_CHANCE))
    return surely or not strays, surely
