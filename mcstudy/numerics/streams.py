"""Counter-based random streams: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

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

from mcstudy.compiler import native
from mcstudy.compiler.emitter import LANES, Emitter, Value, type_of
from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.compiler.packing import aligned
from mcstudy.compiler.programs import LANE_NUMBERS, VECTOR, Map, load_scalar, module_text
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import Expr, symbol

BATCH = 2 * LANES  # uniforms per round of the generator
_WORD = 2**32 - 1
_TRIALS = 64  # pairs of gamma trials in a round
_IN_CACHE = 2000  # uniforms that wait for one call of a transform: half of a first-level cache
_U = [symbol(f"#u{i}", 0, 1) for i in range(4)]
_NO_GAPS = np.empty(0)
_SHAPE = symbol("#shape", 0)


@cache
def philox() -> int:
    """The program. As 64-bit integers, `params` has the key's two words, the first position and
    the part, and `data` has the replicate and the resample of each of `stride` rows.

    It writes `n` uniforms for each row, one row's after another's, and overruns the last by up to
    a BATCH. Each has 52 random bits and lies strictly between 0 and 1.
    """
    return native.load(b"philox", philox_source)


def philox_source() -> str:
    emitter = Emitter()
    key0, key1, first, part = (load_scalar(emitter, "%params", i, "i64") & _WORD for i in range(4))
    position, *numbers = (
        Value(emitter, name, "i64", name == "%position", True)
        for name in ("%position", "%replicate", "%resample")
    )
    words = [(position + first) & _WORD, *(number & _WORD for number in numbers), part]
    for _ in range(10):
        a, b = (words[0] & _WORD) * 0xD2511F53, (words[2] & _WORD) * 0xCD9E8D57
        # Bits above the 32nd are left in place: every use masks or shifts them away.
        words = [(b >> 32) ^ words[1] ^ key0, b, (a >> 32) ^ words[3] ^ key1, a]
        key0, key1 = key0 + 0x9E3779B9, key1 + 0xBB67AE85
    low, high = (
        ((((words[i] << 32) | (words[i + 1] & _WORD)) >> 12) | (1023 << 52)).as_double()
        - (1 - 2.0**-53)
        for i in (0, 2)
    )
    lanes = type_of("i64", True)
    return module_text(emitter, [
        "br label %row", "row:",
        "%k = phi i64 [0, %entry], [%another, %ended]",
        "%start = phi ptr [%out, %entry], [%further, %ended]",
        "%first = getelementptr [2 x i64], ptr %data, i64 %k, i64 0",
        "%second = getelementptr i64, ptr %first, i64 1",
        "%replicate = load i64, ptr %first", "%resample = load i64, ptr %second",
        "br label %loop", "loop:",
        "%i = phi i64 [0, %row], [%next, %loop]",
        f"%position = phi {lanes} [{LANE_NUMBERS}, %row], [%later, %loop]",
        *emitter.end_loop(),
        "%low = getelementptr double, ptr %start, i64 %i",
        f"%high = getelementptr double, ptr %low, i64 {LANES}",
        f"store {VECTOR} {low.text}, ptr %low, align 8",
        f"store {VECTOR} {high.text}, ptr %high, align 8",
        f"%later = add {lanes} %position, splat (i64 {LANES})",
        f"%next = add i64 %i, {BATCH}",
        "%more = icmp slt i64 %next, %n",
        "br i1 %more, label %loop, label %ended", "ended:",
        "%further = getelementptr double, ptr %start, i64 %n",
        "%another = add i64 %k, 1",
        "%rows = icmp slt i64 %another, %stride",
        "br i1 %rows, label %row, label %done", "done:",
    ])  # fmt: skip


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

    @property
    def replicate(self) -> np.ndarray:
        return self.numbers[:, 0]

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
        return np.array([self.key & _WORD, self.key >> 32, 0, part], dtype=np.int64)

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
