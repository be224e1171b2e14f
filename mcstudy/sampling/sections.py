"""What a sample is made of: sections, each with a kind of observation and a population."""

from enum import Enum
from typing import NamedTuple

LOWER = "#lower"  # the column that holds the start of an interval


class Kind(Enum):
    """What is known of a unit at a time. `likelihood/kinds.py` has the term of each.

    `fails` and `leaves` say how it changes the set at risk, as nearly as a right-censored sample
    can. Starting values rest on that, so it need not be exact.
    """

    EXACT = "exact failure times", 1, 0
    RIGHT = "right censoring", 0, 1
    UNSEEN = "failures before the first recorded one", 0, 0
    LEFT = "left censoring", 1, 0
    INTERVAL = "interval censoring", 1, 0
    ENTRY = "late entry", 0, -1
    RECORD = "upper records", 1, -1
    LOWER_RECORD = "lower records", 1, 0
    # Units that are not measured, and are known only to be smaller, or larger, than one that is.
    SMALLER = "ranked set samples", 0, 0
    LARGER = "the larger units of ranked sets", 0, 0

    def __init__(self, words: str, fails: int, leaves: int) -> None:
        self.words, self.fails, self.leaves = words, fails, leaves


class Section(NamedTuple):
    kind: Kind
    population: int = 0  # its place in the model


class Stratum(NamedTuple):
    """The columns of a sample that hold one group of units, with their times ascending."""

    arm: int  # its place among the model's
    start: int
    stop: int


Sections = tuple[Section, ...]

# The sections of every sample begin with these two, even where they are empty.
RIGHT_CENSORED: Sections = (Section(Kind.EXACT), Section(Kind.RIGHT))
DOUBLY_CENSORED: Sections = (*RIGHT_CENSORED, Section(Kind.UNSEEN))
UPPER_RECORDS: Sections = (*RIGHT_CENSORED, Section(Kind.RECORD))

ALL_KINDS = frozenset(Kind)
# With these alone, every failure that is seen has a known time and a known rank.
RANKED_KINDS = frozenset(section.kind for section in DOUBLY_CENSORED)
