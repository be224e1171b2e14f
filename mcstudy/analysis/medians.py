"""The exact median of a stream, in memory that grows only as the square root of its length.

Only a window of central values is held; the rest are counted. Replicates arrive in random order,
so the median stays inside a window twelve of its standard errors wide on each side. If it does
not (a sorted file), `figures` says so and the caller reads again with `trim=False`.

This is Munro and Paterson's (1980) one-pass selection. The standard error is McKean and Schrader's
(1984): the distance between the order statistics z sqrt(n) / 2 ranks to each side, over 2z.
"""

import math

import numpy as np

_ALWAYS_HELD = 20_000  # so few values cost less to keep than to trim
_HALF_WINDOW = 6  # ranks, in units of sqrt(count), which is two standard errors of a rank
_Z = 1.96  # a narrower span of ranks gives a noisier slope, a wider one a biased slope


class RunningMedian:
    def __init__(self, trim: bool = True) -> None:
        self._trim = trim
        self._count = 0
        self._inside: list[np.ndarray] = []
        self._held = 0
        self._window: tuple[float, float] | None = None
        # Values on the window's edges are counted too, so that ties take no memory.
        self._below = self._at_low = self._at_high = 0

    def add(self, values: np.ndarray) -> None:
        values = values[~np.isnan(values)]
        self._count += len(values)
        self._hold(values)
        if self._trim and self._held > _ALWAYS_HELD + 4 * _HALF_WINDOW * math.sqrt(self._count):
            self._narrow()

    def _hold(self, values: np.ndarray) -> None:
        if self._window:
            low, high = self._window
            self._below += int(np.count_nonzero(values < low))
            self._at_low += int(np.count_nonzero(values == low))
            self._at_high += int(np.count_nonzero(values == high)) if high > low else 0
            values = values[(values > low) & (values < high)]
        self._inside.append(values)
        self._held += len(values)

    def _narrow(self) -> None:
        reach = int(_HALF_WINDOW * math.sqrt(self._count))
        middle = self._count // 2
        edges = self._order_statistics([middle - reach, middle + reach])
        if edges is None:
            return
        (low, high), held = edges, np.concatenate(self._inside)
        if self._window:
            old_low, old_high = self._window
            at_low, at_high = self._at_low, self._at_high
            self._below += at_low if low > old_low else 0
            self._at_low = (at_low if low == old_low else 0) + (at_high if low == old_high else 0)
            self._at_high = at_high if low < high == old_high else 0
        self._window, self._inside, self._held = (low, high), [], 0
        self._hold(held)

    def _order_statistics(self, ranks: list[int]) -> list[float] | None:
        """The values of those ranks, from 0; None if any has left the window."""
        places = [rank - self._below - self._at_low for rank in ranks]
        if min(places) < -self._at_low or max(places) >= self._held + self._at_high:
            return None
        held = np.concatenate(self._inside)
        if inside := [place for place in places if 0 <= place < self._held]:
            held.partition(inside)
        low, high = self._window or (math.nan, math.nan)
        return [low if p < 0 else high if p >= self._held else float(held[p]) for p in places]

    def figures(self) -> tuple[float, float, int] | None:
        """The median, its standard error and the count; None if the window lost the median."""
        n = self._count
        if n == 0:
            return math.nan, math.nan, 0
        # The median's rank has standard deviation sqrt(n) / 2; order statistics give the slope.
        first = max(0, round((n - 1) / 2 - _Z * math.sqrt(n) / 2))
        found = self._order_statistics([first, (n - 1) // 2, n // 2, n - 1 - first])
        if found is None:
            return None
        low, left, right, high = found
        slope = (high - low) / (n - 1 - 2 * first) if n > 1 else math.nan
        return (left + right) / 2, slope * math.sqrt(n) / 2, n
