"""Stopping rules: any nest of min and max over fixed times and x(i), the time of the i-th failure.

Each is the earliest of a few terms max(x(r), T), so it is kept as a deadline for each number of
failures: with r seen, the test stops at T, or at once if T has passed.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from mcstudy import limits
from mcstudy.errors import InputError
from mcstudy.formulas.keys import shown
from mcstudy.sampling.notation import split_outside_brackets

_CALL = re.compile(r"(min|max|x|)\s*[(\[](.*)[)\]]", re.IGNORECASE | re.DOTALL)
_FAILURE = re.compile(r"\bx\s*[(\[]", re.IGNORECASE)
_EXAMPLE = 'write min and max of times and failures, as in "max(x(10), min(x(15), 2))"'


@dataclass(frozen=True)
class StoppingRule:
    # (r, T), with r ascending from 0 and T descending. T is inf for never, and -inf for at once.
    deadlines: tuple[tuple[int, float], ...]

    @classmethod
    def at_time(cls, time: float) -> "StoppingRule":
        return cls(((0, time),))

    @classmethod
    def at_failure(cls, rank: int) -> "StoppingRule":
        return cls(((0, math.inf), (rank, -math.inf)))

    def earlier(self, other: "StoppingRule") -> "StoppingRule":
        return self._combined(other, min)

    def later(self, other: "StoppingRule") -> "StoppingRule":
        return self._combined(other, max)

    def deadline(self, failures: int) -> float:
        return min(time for rank, time in self.deadlines if rank <= failures)

    @property
    def most_failures(self) -> int | None:
        """The failure at which the test stops whatever the time, if there is one."""
        rank, time = self.deadlines[-1]
        return rank if time == -math.inf else None

    @property
    def has_times(self) -> bool:
        return any(math.isfinite(time) for _, time in self.deadlines)

    def __str__(self) -> str:
        """One spelling for all the ways of writing a rule."""
        terms = [
            repr(time) if not rank else f"max(x({rank}), {time!r})"
            for rank, time in self.deadlines
            if time < math.inf
        ]
        return f"min({', '.join(terms)})"

    def _combined(
        self, other: "StoppingRule", pick: Callable[[float, float], float]
    ) -> "StoppingRule":
        first_at: dict[float, int] = {}
        for rank in sorted({rank for rank, _ in self.deadlines + other.deadlines}):
            first_at.setdefault(pick(self.deadline(rank), other.deadline(rank)), rank)
        return StoppingRule(tuple((rank, time) for time, rank in first_at.items()))


def parse_rule(text: str, rank: Callable[[str], int], time: Callable[[str], float]) -> StoppingRule:
    """`rank` and `time` work out, and check, the formula inside x() and that of a time."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"it has {len(text):,} characters: the limit is {limits.FORMULA_LENGTH:,}")

    def read(part: str, depth: int) -> StoppingRule:
        if depth > limits.FORMULA_DEPTH:
            raise InputError(f"the rule is nested more than {limits.FORMULA_DEPTH} deep")
        call = _CALL.fullmatch(part := part.strip())
        # In "min(1, 2) * (3)" the first bracket and the last are no pair.
        arguments = split_outside_brackets(call[2], ",") if call else None
        if call and arguments:
            if (name := call[1].lower()) in ("min", "max"):
                pick = StoppingRule.earlier if name == "min" else StoppingRule.later
                return reduce(pick, (read(argument, depth + 1) for argument in arguments))
            if len(arguments) == 1:
                return StoppingRule.at_failure(rank(call[2])) if name else read(call[2], depth + 1)
        if not part or _FAILURE.search(part):
            raise InputError(f"cannot read {shown(part or text)}: {_EXAMPLE}")
        return StoppingRule.at_time(time(part))

    return read(text, 0)
