"""Fixed-size, mergeable summaries of one method's replicates in one cell.

    tally = Tally(method, design.averaged)        # method is a records.MethodDesign
    tally.add(estimates, start)                   # any number of blocks, in any order
    tally.merge(other)                            # a tally of other replicates
    array = tally.data                            # one-dimensional float64, for storage
    tally = Tally.from_array(array, method, design.averaged, messages)
    tally.measure("mse")                          # {estimand: (value, mcse, used)}

The result depends on how replicates were cut into blocks only through rounding. A stored tally is
valid for the same method key, the same losses in the same order and the same `slots.FORMAT`.
`tally.messages` (text to count, bounded) is not in the array: store it beside it.
`catalogue.LOST_WITHOUT_REPLICATES` says what tallies alone cannot give.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from mcstudy.errors import InputError
from mcstudy.measures import kernels, moments, slots
from mcstudy.measures.catalogue import find_measure
from mcstudy.measures.formulas import Sums, mean_of
from mcstudy.measures.scores import score
from mcstudy.records import COLUMNS, STATUS_NAMES, Estimates, MethodDesign

_DISTINCT_MESSAGES = 20
OTHER_MESSAGES = "(other messages)"


def _frozen(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """A read-only, contiguous view, so that one compiled kernel serves every source."""
    view: np.ndarray = np.ascontiguousarray(array, dtype).view()
    view.setflags(write=False)
    return view


_ABSENT = _frozen(np.empty((0, 0)))


@cache
def _test_limits(level: float) -> tuple[float, float]:
    # Rounded, because 1 - 0.95 is just above 0.05 and would reject a p-value of exactly 0.05.
    return round(1 - level, 15), NormalDist().inv_cdf((1 + level) / 2)


def _columns(estimates: Estimates, targets: int) -> tuple[np.ndarray, ...]:
    given, shape = estimates.columns, (targets, len(estimates.status))
    if any(column.shape != shape for column in given.values()):
        raise ValueError(f"every column of estimates must have the shape {shape}")
    return tuple([_frozen(given[name]) if name in given else _ABSENT for name in COLUMNS])


class Tally:
    def __init__(self, method: MethodDesign, losses: Sequence[str] = ()) -> None:
        self.method = method
        self.losses = tuple(losses)
        self.messages: dict[str, int] = {}
        targets = len(method.targets)
        self.data = np.zeros(slots.HEADER + targets * slots.row_width(len(self.losses)))
        self.data[: slots.GIVEN] = slots.FORMAT, targets, len(self.losses)

    @property
    def rows(self) -> np.ndarray:
        return self.data[slots.HEADER :].reshape(-1, slots.row_width(len(self.losses)))

    @property
    def replicates(self) -> int:
        return int(self.data[slots.STATUS : slots.FIRST].sum())

    @property
    def statuses(self) -> dict[str, int]:
        """The count of each status that occurred."""
        counts = self.data[slots.STATUS : slots.FIRST].tolist()
        return {name: int(n) for name, n in zip(STATUS_NAMES, counts, strict=True) if n}

    def first(self, status: str) -> int:
        """The first replicate, counted from 1, that ended with `status`; 0 if none did."""
        return int(self.data[slots.FIRST + STATUS_NAMES.index(status)])

    def add(
        self,
        estimates: Estimates,
        start: int = 0,
        reference: tuple[MethodDesign, Estimates] | None = None,
    ) -> None:
        """Add replicates `start`, `start + 1`, ..., paired with the same ones of `reference`."""
        targets = self.method.targets
        if not len(estimates.status):
            return
        partners = [-1] * len(targets)
        paired: tuple[np.ndarray, ...] = (_ABSENT,) * len(COLUMNS)
        if reference:
            method, theirs = reference
            if len(theirs.status) != len(estimates.status):
                raise ValueError("paired estimates must be of the same replicates")
            rows = {target.name: row for row, target in enumerate(method.targets)}
            partners = [rows.get(target.name, -1) for target in targets]
            paired = _columns(theirs, len(method.targets))
        kernels.add_block(
            self.data,
            int(start),
            _frozen(estimates.status, np.int8),
            _columns(estimates, len(targets)),
            paired,
            np.array([target.truth for target in targets], np.float64),
            np.array(partners, np.int64),
            np.full((kernels.SCRATCH_ROWS, min(kernels.CHUNK, len(estimates.status))), np.nan),
            *_test_limits(self.method.level),
        )
        given = sum([1 << COLUMNS.index(name) for name in estimates.columns])
        self.data[slots.GIVEN] = int(self.data[slots.GIVEN]) | given
        if self.losses:
            self._add_losses(estimates)
        if estimates.messages:
            self.data[slots.MESSAGES] += len(estimates.messages)
            self._count_messages((text, 1) for _, text in sorted(estimates.messages.items()))

    def _add_losses(self, estimates: Estimates) -> None:
        for index, (row, target) in enumerate(zip(self.rows, self.method.targets, strict=True)):
            for number, text in enumerate(self.losses):
                at = slots.RISKS + number * slots.MOMENTS
                if text == "squared":  # also right for curves, whose error is averaged
                    row[at : at + slots.MOMENTS] = row[slots.SQUARED :][: slots.MOMENTS]
                elif (values := score(text, estimates, index, target.truth)) is not None:
                    moments.add_values(row[at:], values)

    def _count_messages(self, counts: Iterable[tuple[str, int]]) -> None:
        for text, count in counts:
            has_room = text in self.messages or len(self.messages) < _DISTINCT_MESSAGES
            key = text if has_room else OTHER_MESSAGES
            self.messages[key] = self.messages.get(key, 0) + count

    def merge(self, other: "Tally") -> None:
        if other.data.shape != self.data.shape or other.losses != self.losses:
            raise ValueError("only tallies of the same targets and losses can be merged")
        kernels.merge(self.data, other.data)
        self._count_messages(other.messages.items())

    @classmethod
    def from_array(
        cls,
        array: np.ndarray,
        method: MethodDesign,
        losses: Sequence[str] = (),
        messages: Mapping[str, int] | None = None,
    ) -> "Tally":
        tally = cls(method, losses)
        if len(array) != len(tally.data) or any(array[: slots.GIVEN] != tally.data[: slots.GIVEN]):
            raise InputError(
                f"the stored summary of '{method.label}' is of another format or other losses: "
                "run the study again"
            )
        tally.data[:] = array
        tally.messages = dict(messages or {})
        return tally

    def measure(self, name: str) -> dict[str, tuple[float, float, int]]:
        """Value, Monte Carlo standard error and replicates used, by estimand.

        Estimands to which the measure does not apply, or with no usable replicate, are left out.
        The standard error is NaN with fewer than two replicates. `name` may be a plug-in's measure.
        """
        targets = self.method.targets
        headers = np.tile(self.data[: slots.HEADER], (len(targets), 1))
        sums = Sums(headers, self.rows, np.array([target.truth for target in targets]))
        plug_in = any(target.measure == name for target in targets)
        with np.errstate(all="ignore"):
            if plug_in:
                value, mcse, used = mean_of(slots.ESTIMATE)(sums)
            else:
                formula = find_measure(name, self.losses).formula
                if formula is None:
                    raise InputError(f"'{name}' needs the replicates themselves")
                value, mcse, used = formula(sums)
        return {
            target.of or target.name: (float(value[i]), float(mcse[i]), int(used[i]))
            for i, target in enumerate(targets)
            if used[i] and target.measure == (name if plug_in else "")
        }
