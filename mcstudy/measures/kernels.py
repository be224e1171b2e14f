"""Compiled tallying of a block: the running moments (moments.py) and counts that `slots` lays out.

Each column of estimates is (targets, replicates); one that a method does not report has no rows.
A tally is one flat array: a header, and then a row for each target.
"""

import numpy as np

from mcstudy.compiler.jit import kernel, subroutine
from mcstudy.measures import slots
from mcstudy.measures.moments import (
    add_batch,
    add_pairs,
    add_values,
    batch_sums,
    merge_pairs,
    merge_values,
)
from mcstudy.records import COLUMNS

CHUNK = 512  # replicates whose derived values stay in the first-level cache
_COLUMNS = len(COLUMNS)
SCRATCH_ROWS = 2 * _COLUMNS + 9
_ESTIMATE, _SE, _LOWER, _UPPER, _TRUTH, _CURVE, _COVERED, _P_VALUE = map(
    COLUMNS.index,
    ("estimate", "se", "lower", "upper", "truth", "squared_error", "covered", "p_value"),
)
_AVERAGED = (
    (COLUMNS.index("area"), slots.AREA),
    (COLUMNS.index("selected"), slots.SELECTED),
    (COLUMNS.index("ess"), slots.ESS),
)


@subroutine
def _fetch(columns: tuple[np.ndarray, ...], target: int, start: int, out: np.ndarray) -> None:
    """Copy a chunk of each reported column to its row of `out`."""
    for k in range(len(columns)):
        if len(columns[k]):
            chunk, row = columns[k][target, start : start + CHUNK], out[k]
            for i in range(len(chunk)):
                row[i] = chunk[i]


@subroutine
def _errors(
    estimate: np.ndarray, truth: np.ndarray, curve: np.ndarray, fixed: float, out: np.ndarray
) -> None:
    """Rows of `out`: the truth, the error, what varies about its mean, and the squared error."""
    true, error, spread, squared = out[0], out[1], out[2], out[3]
    for i in range(len(estimate)):
        true[i] = truth[i] if truth[i] == truth[i] else fixed
    for i in range(len(estimate)):
        error[i] = estimate[i] - true[i]
    for i in range(len(estimate)):
        spread[i] = estimate[i] - (truth[i] if truth[i] == truth[i] else 0.0)
    for i in range(len(estimate)):
        squared[i] = curve[i] if curve[i] == curve[i] else error[i] * error[i]


@subroutine
def _note_largest(row: np.ndarray, squared: np.ndarray, start: int) -> None:
    larger, largest = 0, row[slots.LARGEST]
    for i in range(len(squared)):
        larger += squared[i] > largest
    if larger:
        for i in range(len(squared)):
            if squared[i] > row[slots.LARGEST]:
                row[slots.LARGEST] = squared[i]
                row[slots.LARGEST_AT] = start + i + 1


@subroutine
def _count_intervals(
    row: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: np.ndarray
) -> None:
    judged = left = right = unbounded = 0
    for i in range(len(lower)):
        known = (lower[i] == lower[i]) & (upper[i] == upper[i]) & (truth[i] == truth[i])
        judged += known
        left += known & (truth[i] < lower[i])
        right += known & (truth[i] > upper[i]) & (truth[i] >= lower[i])
        unbounded += (abs(lower[i]) == np.inf) | (abs(upper[i]) == np.inf)
    row[slots.INTERVALS] += judged
    row[slots.COVERED] += judged - left - right
    row[slots.LEFT] += left
    row[slots.RIGHT] += right
    row[slots.UNBOUNDED] += unbounded


@subroutine
def _count_regions(row: np.ndarray, covered: np.ndarray) -> None:
    regions = inside = 0
    for i in range(len(covered)):
        regions += covered[i] == covered[i]
        inside += covered[i] == 1
    row[slots.REGIONS] += regions
    row[slots.INSIDE] += inside


@subroutine
def _count_tests(
    row: np.ndarray,
    p_value: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    estimate: np.ndarray,
    se: np.ndarray,
    alpha: float,
    z: float,
) -> None:
    """Each replicate is judged by its p-value, else its interval, else estimate / se."""
    tests = rejected = 0
    for i in range(len(p_value)):
        has_p = p_value[i] == p_value[i]
        has_limits = (lower[i] == lower[i]) & (upper[i] == upper[i])
        has_se = (estimate[i] == estimate[i]) & (se[i] == se[i])
        tests += has_p | has_limits | has_se
        by_limits = has_limits & ((lower[i] > 0) | (upper[i] < 0))
        by_se = (not has_limits) & (abs(estimate[i]) > z * se[i])
        rejected += (p_value[i] < alpha) | ((not has_p) & (by_limits | by_se))
    row[slots.TESTS] += tests
    row[slots.REJECTED] += rejected


@subroutine
def _count_statuses(data: np.ndarray, status: np.ndarray, start: int) -> None:
    for code in range(slots.FIRST - slots.STATUS):
        count = 0
        for i in range(len(status)):
            count += status[i] == code
        if count:
            data[slots.STATUS + code] += count
            first = 0
            while status[first] != code:
                first += 1
            _keep_earlier(data, slots.FIRST + code, float(start + first + 1))


@subroutine
def _keep_earlier(data: np.ndarray, at: int, replicate: float) -> None:
    if replicate and (data[at] == 0 or replicate < data[at]):
        data[at] = replicate


@subroutine
def _add_fixed_errors(row: np.ndarray, estimate: np.ndarray, truth: float) -> None:
    """With one true value, errors are the estimates shifted and scaled: one pass serves all."""
    centre, sums = batch_sums(estimate)
    add_batch(row[slots.ESTIMATE :], centre, sums, 1.0)
    add_batch(row[slots.SPREAD :], centre, sums, 1.0)
    if truth == truth:
        add_batch(row[slots.ERROR :], centre - truth, sums, 1.0)
        if truth != 0:
            add_batch(row[slots.RELATIVE :], centre - truth, sums, 1 / truth)


@subroutine
def _add_varying_errors(
    row: np.ndarray, estimate: np.ndarray, derived: np.ndarray, values: np.ndarray
) -> None:
    n = len(estimate)
    truth, error = derived[0, :n], derived[1, :n]
    add_values(row[slots.ESTIMATE :], estimate)
    add_values(row[slots.SPREAD :], derived[2, :n])
    add_values(row[slots.ERROR :], error)
    for i in range(n):
        values[i] = error[i] / (truth[i] if truth[i] != 0 else np.nan)
    add_values(row[slots.RELATIVE :], values)


@kernel
def add_block(
    data: np.ndarray,
    start: int,
    status: np.ndarray,
    columns: tuple[np.ndarray, ...],
    reference: tuple[np.ndarray, ...],
    truths: np.ndarray,
    partners: np.ndarray,
    scratch: np.ndarray,
    alpha: float,
    z: float,
) -> None:
    """`columns` and `reference` follow records.COLUMNS, and `partners` gives each target's row in
    `reference`, or -1. `scratch` comes filled with NaN, which stands for unreported columns."""
    _count_statuses(data, status, start)
    own, theirs = scratch[:_COLUMNS], scratch[_COLUMNS : 2 * _COLUMNS]
    derived, their_derived = scratch[-9:-5], scratch[-5:-1]
    width = slots.RISKS + int(data[slots.LOSSES]) * slots.MOMENTS
    for target in range(len(truths)):
        row, fixed = data[slots.HEADER + target * width :], truths[target]
        for first in range(0, len(status), CHUNK):
            n = min(CHUNK, len(status) - first)
            _fetch(columns, target, first, own)
            estimate, se = own[_ESTIMATE, :n], own[_SE, :n]
            lower, upper = own[_LOWER, :n], own[_UPPER, :n]
            _errors(estimate, own[_TRUTH], own[_CURVE], fixed, derived)
            spread, squared, values = derived[2, :n], derived[3, :n], scratch[-1, :n]
            if len(columns[_TRUTH]) or abs(fixed) == np.inf:
                _add_varying_errors(row, estimate, derived, values)
            else:
                _add_fixed_errors(row, estimate, fixed)
            add_values(row[slots.SQUARED :], squared)
            for i in range(n):
                values[i] = abs(derived[1, i])
            add_values(row[slots.ABSOLUTE :], values)
            _note_largest(row, squared, start + first)
            _count_tests(row, own[_P_VALUE, :n], lower, upper, estimate, se, alpha, z)
            if len(columns[_SE]):
                for i in range(n):
                    values[i] = se[i] * se[i]
                add_values(row[slots.VARIANCE :], values)
                add_pairs(row[slots.SPREAD_AND_VARIANCE :], spread, values)
            if len(columns[_LOWER]):
                for i in range(n):
                    # Both limits may have run off to the same infinity.
                    is_lost = (lower[i] == upper[i]) & (abs(upper[i]) == np.inf)
                    values[i] = np.inf if is_lost else upper[i] - lower[i]
                add_values(row[slots.WIDTH :], values)
                _count_intervals(row, lower, upper, derived[0])
            if len(columns[_COVERED]):
                _count_regions(row, own[_COVERED, :n])
            for column, at in _AVERAGED:
                if len(columns[column]):
                    add_values(row[at:], own[column, :n])
            if partners[target] >= 0:
                _fetch(reference, partners[target], first, theirs)
                _errors(theirs[_ESTIMATE, :n], theirs[_TRUTH], theirs[_CURVE], fixed, their_derived)
                add_pairs(row[slots.PAIRED_SPREAD :], spread, their_derived[2, :n])
                their_squared = their_derived[3, :n]
                for i in range(n):
                    values[i] = squared[i] - their_squared[i]
                add_pairs(row[slots.PAIRED_SQUARED :], values, their_squared)


@kernel
def merge(data: np.ndarray, other: np.ndarray) -> None:
    data[slots.GIVEN] = int(data[slots.GIVEN]) | int(other[slots.GIVEN])
    for at in range(slots.MESSAGES, slots.FIRST):
        data[at] += other[at]
    for at in range(slots.FIRST, slots.HEADER):
        _keep_earlier(data, at, other[at])
    width = slots.RISKS + int(data[slots.LOSSES]) * slots.MOMENTS
    for begin in range(slots.HEADER, len(data), width):
        row, new = data[begin : begin + width], other[begin : begin + width]
        for at in range(0, slots.SPREAD_AND_VARIANCE, slots.MOMENTS):
            merge_values(row[at:], new[at:])
        for at in range(slots.SPREAD_AND_VARIANCE, slots.INTERVALS, slots.JOINT):
            merge_pairs(row[at:], new[at:])
        for at in range(slots.INTERVALS, slots.LARGEST):
            row[at] += new[at]
        if new[slots.LARGEST] > row[slots.LARGEST]:
            row[slots.LARGEST], row[slots.LARGEST_AT] = new[slots.LARGEST], new[slots.LARGEST_AT]
        for at in range(slots.RISKS, width, slots.MOMENTS):
            merge_values(row[at:], new[at:])
