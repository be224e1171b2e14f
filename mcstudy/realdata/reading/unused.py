"""A column with no role, seen beside the times: what speaks for its being harmless."""

from functools import cached_property

import numpy as np

from mcstudy.data.cells import matches
from mcstudy.data.table import Table
from mcstudy.realdata.reading import words
from mcstudy.realdata.reading.content import Content

_CHANCE = 0.02  # an order of the rows rarer than this is no accident
_MOST_STRAYS = 0.05  # the share of rows that a mistyped bound or entry may put out of order
_AGE_SHARE = 0.4  # of the median time, above which an age and the times may be on one clock
SAME_SCALE = 5  # the ratio of medians within which two columns may both be times
# Of minutes, hours, days, weeks, months and years, of miles to kilometres, and of thousands.
_UNIT_RATIOS = np.array([1, 60, 24, 7, 30, 30.4375, 365.25, 12, 52.18, 168, 3600, 8766, 1.609, 1e3])


class Unused(Content):
    def __init__(self, table: Table, name: str, times: np.ndarray, has_status: bool) -> None:
        super().__init__(table, name)
        self._times, self._has_status = times, has_status

    @cached_property
    def is_excused(self) -> bool:
        """Whether the heading names something harmless, and the content fits that."""
        name = self.name
        if words.COMMENT.head(name):
            return True
        if words.COVARIATE.head(name) and not self.is_numeric:
            return bool(self.filled.all())  # else it may be the place of a failure, if any
        if words.COVARIATE.head(name):
            # Where the times are ages too, an age below them all is that at entry.
            is_age = {"age", "alter", "edad"} & set(words.words(name).split())
            return not (is_age and self.scale > _AGE_SHARE and self.is_below)
        if not words.IDENTIFIER.head(name):
            return False
        # A unit may have several rows, which then come together.
        text = self.cells.text.to_numpy(zero_copy_only=False)
        runs, labels = np.count_nonzero(text[1:] != text[:-1]) + 1, len(set(text))
        numbered = not self.is_numeric and matches(self.cells.text, r"\d").all()
        return bool(numbered or labels > 0.9 * len(text) or (runs == labels > 3))

    @cached_property
    def is_identifier(self) -> bool:
        if not (self.is_whole and self.is_unique):
            return False
        name, values = self.name, self.values
        named = words.IDENTIFIER.head(name) or name.lower().endswith("id")
        if named and not words.COUNT.begin(name):
            return True
        if self.starts_periods:
            return False
        rising = bool((np.diff(values) > 0).all())
        if self.is_running_number and rising and values[0] == 1:
            return True
        roles = (words.ENTRY, words.LOWER, words.UPPER, words.REMOVED, words.COUNT)
        if any(name in role for role in roles):
            return False
        if self.is_running_number:
            return True
        # Serial numbers rise, or are all of one length. So may counts, but those follow the times.
        digits = np.floor(np.log10(np.maximum(values, 1))) + 1
        length = digits[0] if digits.min() == digits.max() else 0
        shuffled = len(values) > 4 and (np.diff(self._times) < 0).sum() > 1
        bound = any(is_ordered(s * self.numbers, s * self._times)[1] for s in (1, -1))
        alike = not self._has_status and 1 / SAME_SCALE < self.scale < SAME_SCALE
        return not bound and bool(
            length > 4 or (shuffled and (rising or (length > 2 and not alike)))
        )

    @cached_property
    def scale(self) -> float:
        """Its median, as a share of that of the times."""
        return float(np.median(self.values) / np.nanmedian(self._times))

    @cached_property
    def is_below(self) -> bool:
        return is_ordered(self.numbers, self._times)[0]

    def suggests(self, *roles: words.Words) -> bool:
        """Whether the heading suggests a role: not so "max" in "max temperature"."""
        name = self.name
        about_other = words.COVARIATE.head(name) and "age" not in words.words(name).split()
        return any(name in role for role in roles) and not about_other

    @cached_property
    def starts_periods(self) -> bool:
        """Whether each row begins where the one above ends, as in a life table."""
        return len(self._times) > 2 and np.array_equal(self.numbers[1:], self._times[:-1])

    @cached_property
    def repeats_the_times(self) -> bool:
        """Whether it is the times again, in the same unit or another, rounded."""
        both = np.isfinite(self.numbers) & np.isfinite(self._times)
        small, large = sorted((self.numbers[both], self._times[both]), key=np.sum)
        if not (both.all() and small.sum() > 0):
            return False
        ratio = large.sum() / small.sum()
        if ratio < 1.5:
            return np.array_equal(small, large)
        near = np.abs(large / ratio - small) <= 0.01 * small.mean()
        return bool(near.all() and (np.abs(_UNIT_RATIOS / ratio - 1) < 0.005).any())


def is_ordered(low: np.ndarray, high: np.ndarray) -> tuple[bool, bool]:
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
