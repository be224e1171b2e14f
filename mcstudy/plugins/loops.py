"""Loops over a block that numba compiles around a numba plug-in.

Each makes a step `(row, options, arrays)` that says whether the row is done. A row that raised or
returned something unusable is not, and is then called from Python, which words the message.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from mcstudy.compiler.internals import to_fixed_tuple
from mcstudy.plugins.sample import Sample

Step = Callable[..., bool]


@lru_cache(64)
def over_rows(make_step: Callable[[Any], Step], function: Any) -> Callable[..., None]:
    step = numba.njit(make_step(function))

    @numba.njit(nogil=True)
    def loop(done: np.ndarray, options: Any, arrays: Any) -> None:
        for row in range(len(done)):
            try:  # noqa: SIM105 (numba has no contextlib)
                done[row] = step(row, options, arrays)
            except Exception:
                pass

    refused = set()  # types of options for which it did not compile, since failing is slow

    def run(done: np.ndarray, options: tuple[Any, ...], arrays: Any) -> None:
        if (kinds := tuple(map(type, options))) not in refused:
            try:
                loop(done, options, arrays)
            except Exception:  # numba's compile errors have no common base
                refused.add(kinds)

    return run


# The steps keep to scalar loops: numba takes seconds longer to compile whole-array operations.
def method_loop(function: Any) -> Step:
    def step(row: int, options: Any, arrays: Any) -> bool:
        time, counts, out = arrays
        own, packed, size = counts[min(row, len(counts) - 1)], np.empty((3, time.shape[1])), 0
        for k in range(time.shape[1]):
            if own[0, k] + own[1, k] > 0:
                packed[0, size] = time[row, k]
                packed[1, size], packed[2, size] = own[0, k], own[1, k]
                size += 1
        skipped = own[2, 0] if len(own) > 2 else 0.0
        sample = Sample(packed[0, :size], packed[1, :size], packed[2, :size], skipped)
        found, targets = np.asarray(function(sample, *options)), out.shape[2]
        each = found.size // targets
        if each * targets != found.size or each not in (1, 2, 4):
            return False
        if targets > 1 and each > 1 and (found.ndim != 2 or found.shape[:1] != (targets,)):
            return False
        for k, value in enumerate(found.flat):
            out[row, k % each, k // each] = value
        return True

    return step


def scheme_loop(function: Any) -> Step:
    def step(row: int, options: Any, arrays: Any) -> bool:
        lifetimes, time, failures = arrays
        times, failed = function(lifetimes[row], *options)
        if len(times) != len(failed) or not 0 < len(times) <= time.shape[1]:
            return False
        for k in range(len(times)):
            if not math.isfinite(times[k]) or (failed[k] != 0 and failed[k] != 1):
                return False
        for k in range(len(times)):
            time[row, k], failures[row, k] = times[k], failed[k]
        return True

    return step


def measure_loop(function: Any) -> Step:
    count = function.py_func.__code__.co_argcount

    def step(row: int, options: Any, arrays: Any) -> bool:
        arguments, out = arrays  # the options are among the arguments
        out[row] = function(*to_fixed_tuple(arguments[row], count))
        return True

    return step
