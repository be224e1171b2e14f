"""Compiled tallying of a block. A column that a method does not report has no rows."""

import numpy as np

from mcstudy.measures import slots
from mcstudy.measures.moments import add_pairs, add_values, merge_pairs, merge_values
from mcstudy.numerics.jit import kernel

CHUNK = 1024  # replicates whose derived values stay in the first-level cache


@kernel
def _part(column: np.ndarray, target: int, start: int, stop: int, blank: np.ndarray) -> np.ndarray:
    return column[target, start:stop] if len(column) else blank[0, : stop - start]


@kernel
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


@kernel
def _note_largest(row: np.ndarray, squared: np.ndarray, start: int) -> None:
    larger, largest = 0, row[slots.LARGEST]
    for i in range(len(squared)):
        larger += squared[i] > largest
    if larger:
        for i in range(len(squared)):
            if squared[i] > row[slots.LARGEST]:
                row[slots.LARGEST] = squared[i]
                row[slots.LARGEST_AT] = start + i + 1


@kernel
def _count_intervals(
    row: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: np.ndarray
) -> None:
    judged = left = right = unbounded = 0
    for i in range(len(lower)):
        known = (lower[i] == lower[i]) & (upper[i] == upper[i]) & (truth[i] == truth[i])
        judged += known
        left += known & (truth[i] < lower[i])
        right += known & (truth[i] > upper[i]) & (truth[i] >= lower[i])
        unbounded += upper[i] - lower[i] == np.inf
    row[slots.INTERVALS] += judged
    row[slots.COVERED] += judged - left - right
    row[slots.LEFT] += left
    row[slots.RIGHT] += right
    row[slots.UNBOUNDED] += unbounded


@kernel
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


@kernel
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


@kernel
def _keep_earlier(data: np.ndarray, at: int, replicate: float) -> None:
    if replicate and (data[at] == 0 or replicate < data[at]):
        data[at] = replicate


@kernel
def add_block(
    data: np.ndarray,
    start: int,
    status: np.ndarray,
    columns: tuple[np.ndarray, ...],
    reference: tuple[np.ndarray, ...],
    truths: np.ndarray,
    partners: np.ndarray,
    blank: np.ndarray,
    alpha: float,
    z: float,
) -> None:
    """`columns` follow records.COLUMNS. `reference` is its estimate, truth and squared_error, and
    `partners` gives each target's row in those, or -1. `blank` is one row of NaN."""
    _count_statuses(data, status, start)
    rows = data[slots.HEADER :].reshape(len(truths), -1)
    size = min(CHUNK, len(status))
    own, other, scratch = np.empty((4, size)), np.empty((4, size)), np.empty(size)
    for target in range(len(truths)):
        row = rows[target]
        for a in range(0, len(status), CHUNK):
            b = min(a + CHUNK, len(status))
            estimate, se = (
                _part(columns[0], target, a, b, blank),
                _part(columns[1], target, a, b, blank),
            )
            lower, upper = (
                _part(columns[2], target, a, b, blank),
                _part(columns[3], target, a, b, blank),
            )
            varying = _part(columns[4], target, a, b, blank)
            _errors(estimate, varying, _part(columns[5], target, a, b, blank), truths[target], own)
            n = b - a
            truth, error, spread, squared = own[0, :n], own[1, :n], own[2, :n], own[3, :n]
            values = scratch[:n]

            add_values(row, slots.ESTIMATE, estimate)
            add_values(row, slots.SPREAD, spread)
            add_values(row, slots.ERROR, error)
            add_values(row, slots.SQUARED, squared)
            _note_largest(row, squared, start + a)
            for i in range(n):
                values[i] = error[i] / (truth[i] if truth[i] != 0 else np.nan)
            add_values(row, slots.RELATIVE, values)
            for i in range(n):
                values[i] = abs(error[i])
            add_values(row, slots.ABSOLUTE, values)
            if len(columns[1]):
                for i in range(n):
                    values[i] = se[i] * se[i]
                add_values(row, slots.VARIANCE, values)
                add_pairs(row, slots.SPREAD_AND_VARIANCE, spread, values)
            if len(columns[2]):
                for i in range(n):
                    values[i] = upper[i] - lower[i]
                add_values(row, slots.WIDTH, values)
                _count_intervals(row, lower, upper, truth)
            p_value = _part(columns[8], target, a, b, blank)
            _count_tests(row, p_value, lower, upper, estimate, se, alpha, z)
            if len(columns[6]):
                for inside in columns[6][target, a:b]:
                    row[slots.REGIONS] += inside == inside
                    row[slots.INSIDE] += inside == 1
            for index, at in ((7, slots.AREA), (9, slots.SELECTED), (10, slots.ESS)):
                if len(columns[index]):
                    add_values(row, at, columns[index][target, a:b])

            partner = partners[target]
            if partner >= 0:
                _errors(
                    _part(reference[0], partner, a, b, blank),
                    _part(reference[1], partner, a, b, blank),
                    _part(reference[2], partner, a, b, blank),
                    truths[target],
                    other,
                )
                add_pairs(row, slots.PAIRED_SPREAD, spread, other[2, :n])
                for i in range(n):
                    values[i] = squared[i] - other[3, i]
                add_pairs(row, slots.PAIRED_SQUARED, values, other[3, :n])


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
            merge_values(row, new, at)
        for at in range(slots.SPREAD_AND_VARIANCE, slots.INTERVALS, slots.JOINT):
            merge_pairs(row, new, at)
        for at in range(slots.INTERVALS, slots.LARGEST):
            row[at] += new[at]
        if new[slots.LARGEST] > row[slots.LARGEST]:
            row[slots.LARGEST], row[slots.LARGEST_AT] = new[slots.LARGEST], new[slots.LARGEST_AT]
        for at in range(slots.RISKS, width, slots.MOMENTS):
            merge_values(row, new, at)
