"""Counter-based random streams, from the generator in philox.py.

A draw is a function of a 64-bit key and the counter (position, replicate, resample, part), so it
never depends on what was drawn before it, or where. Each method of `Streams` gives (rows, count).
Exponentials are by inversion, normals by Box and Muller (1958), and gammas by the rejection method
of Marsaglia and Tsang (2000), with G(a) = G(a + 1) U^(1/a) for a shape below 1.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.compiler.packing import aligned
from mcstudy.compiler.programs import Map
from mcstudy.numerics.philox import BATCH, WORD, philox
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import Expr, symbol

_TRIALS = 64  # pairs of gamma trials in a round
_IN_CACHE = 2000  # uniforms that wait for one call of a transform: half of a first-level cache
_U = [symbol(f"#u{i}", 0, 1) for i in range(4)]
_NO_GAPS = np.empty(0)
_SHAPE = symbol("#shape", 0)


def _normals() -> list[Expr]:
    """Box and Muller's pair, from the Taylor series of the sine and cosine of half the angle."""
    half = fn.hold(math.pi * (_U[1] - 0.5))
    odd, even = ([(-1) ** k / math.factorial(2 * k + first) for k in range(11)] for first in (1, 0))
    sine, cosine = half * fn.polynomial(half * half, odd), fn.polynomial(half * half, even)
    radius = fn.sqrt(-2 * fn.log(_U[0]))
    return [radius * 2 * sine * cosine, radius * (1 - 2 * sine * sine)]


def _gamma_trial(normal: Expr, uniform: Expr) -> Expr:
    """Of Marsaglia and Tsang's (2000) generator; -1 for a rejection."""
    d = fn.hold(_SHAPE - 1 / 3)
    root = 1 + normal / fn.sqrt(9 * d)
    cube = root * root * root
    chance = fn.exp(0.5 * normal * normal + d * (1 - cube + 3 * fn.log(root)))
    return fn.where_below(uniform, chance, d * cube, -1)


@cache
def _transform(law: str) -> Map:
    """From some columns of uniforms to as many of variates; for the gamma, to half as many."""
    if law == "exponential":
        return Map([-fn.log(_U[0])], [], _U[:1])
    if law == "normal":
        return Map(_normals(), [], _U[:2])
    return Map(list(map(_gamma_trial, _normals(), _U[2:])), [_SHAPE], _U)


@dataclass(frozen=True)
class Streams:
    """One independent stream per row. `part` separates the uses of one stream."""

    key: int
    numbers: np.ndarray  # (rows, 2): the replicate, and the resample or 0

    @classmethod
    def of(cls, name: str, start: int, stop: int) -> "Streams":
        numbers = np.zeros((stop - start, 2), np.int64)
        numbers[:, 0] = np.arange(start, stop)
        return cls(0, numbers).named(name)

    def __len__(self) -> int:
        return len(self.numbers)

    def named(self, name: str) -> "Streams":
        """Other streams for the same rows."""
        digest = hashlib.sha256(f"{self.key} {name}".encode()).digest()
        return replace(self, key=int.from_bytes(digest[:8], "little"))

    def take(self, rows: np.ndarray | slice) -> "Streams":
        return Streams(self.key, np.ascontiguousarray(self.numbers[rows]))

    def resampled(self, rows: np.ndarray, numbers: np.ndarray) -> "Streams":
        """The streams of resample `numbers[i]`, counted from 0, of row `rows[i]`."""
        both = self.numbers.take(rows, axis=0)
        both[:, 1] = numbers + 1
        return Streams(self.key, both)

    def generator(self, row: int) -> np.random.Generator:
        """A NumPy generator for one row, for plug-ins."""
        counter = [0, 0, *self.numbers[row].tolist()]
        return np.random.Generator(np.random.Philox(counter=counter, key=self.key))

    def uniform(self, count: int, part: int = 0) -> np.ndarray:
        return self._draw(0, 1, count, part)

    def exponential(self, count: int, part: int = 0) -> np.ndarray:
        return self._draw(_transform("exponential").address, 1, count, part)

    def arrivals(self, mean_gap: np.ndarray, room: np.ndarray) -> np.ndarray:
        """The running sums of `exponential` times these means, at the start of the `room`."""
        return self._draw(_transform("exponential").address, 1, len(mean_gap), 0, mean_gap, room)

    def room(self, count: int) -> np.ndarray:
        """Flat memory for so many draws in each row."""
        return aligned(len(self) * count + BATCH)  # the generator overruns a row

    def normal(self, count: int, part: int = 0) -> np.ndarray:
        even = self._draw(_transform("normal").address, 2, count + count % 2, part)
        return np.ascontiguousarray(even[:, :count])

    def gamma(self, shape: np.ndarray, count: int, part: int = 0) -> np.ndarray:
        """One shape per row, and NaN where it is not positive. Uses `part` and `part + 1`."""
        shape = np.broadcast_to(shape, len(self)).astype(float)
        small = np.flatnonzero((shape < 1) & (shape > 0))
        raised = np.where((shape > 0) & np.isfinite(shape), shape + (shape < 1), np.nan)
        out = np.empty((len(self), count))
        trial, room = _transform("gamma").address, aligned(6 * _TRIALS)
        _fill_gamma(philox(), trial, self._words(part), self.numbers, raised, room, out)
        if len(small):
            out[small] *= np.exp(
                -self.take(small).exponential(count, part + 1) / shape[small, None]
            )
        return out

    def _words(self, part: int) -> np.ndarray:
        return np.array([self.key & WORD, self.key >> 32, 0, part], dtype=np.int64)

    def _draw(
        self,
        transform: int,
        inputs: int,
        count: int,
        part: int,
        mean_gap: np.ndarray = _NO_GAPS,
        room: np.ndarray | None = None,
    ) -> np.ndarray:
        out = self.room(count) if room is None else room
        _fill(philox(), transform, inputs, self._words(part), self.numbers, count, mean_gap, out)
        return out[: len(self) * count].reshape(len(self), count)


@kernel
def _fill(
    generator: int,
    transform: int,
    inputs: int,
    words: np.ndarray,
    numbers: np.ndarray,
    count: int,
    mean_gap: np.ndarray,
    out: np.ndarray,
) -> None:
    """A transform of one input takes many rows at a time, while they are still in cache."""
    step = 1 + _IN_CACHE // max(count, 1) if inputs == 1 else 1
    for row in range(0, len(numbers), step):
        rows, fresh = min(step, len(numbers) - row), out[row * count :]
        invoke(generator, words, numbers[row], fresh, count, rows)
        if transform:
            invoke(transform, out, fresh, fresh, rows * count // inputs, rows * count // inputs)
        if len(mean_gap):
            _accumulate(fresh, rows, mean_gap)


@subroutine
def _accumulate(gaps: np.ndarray, rows: int, mean_gap: np.ndarray) -> None:
    """Four rows go together, since each sum waits for the last. A short group repeats a row."""
    count, last = len(mean_gap), (rows - 1) * len(mean_gap)
    for at in range(0, last + 1, 4 * count):
        a, b = gaps[at:], gaps[min(at + count, last) :]
        c, d = gaps[min(at + 2 * count, last) :], gaps[min(at + 3 * count, last) :]
        w = x = y = z = 0.0
        for j in range(count):
            mean = mean_gap[j]
            w, x, y, z = w + a[j] * mean, x + b[j] * mean, y + c[j] * mean, z + d[j] * mean
            a[j], b[j], c[j], d[j] = w, x, y, z


@kernel
def _fill_gamma(
    generator: int,
    trial: int,
    words: np.ndarray,
    numbers: np.ndarray,
    shape: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    trials = room[4 * _TRIALS :]
    for row in range(len(out)):
        words[2], draws, filled = 0, out[row], 0
        if math.isnan(shape[row]):
            draws[:] = math.nan
            continue
        while filled < len(draws):
            invoke(generator, words, numbers[row], room, 4 * _TRIALS, 1)
            invoke(trial, shape[row:], room, trials, _TRIALS, _TRIALS)
            words[2] += 2 * _TRIALS
            for i in range(len(trials)):
                if trials[i] > 0:
                    draws[np.uint64(filled)] = trials[i]
                    filled += 1
                    if filled == len(draws):
                        break
