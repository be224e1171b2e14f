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
from mcstudy.compiler.jit import invoke, kernel
from mcstudy.compiler.packing import aligned
from mcstudy.compiler.programs import LANE_NUMBERS, VECTOR, Map, load_scalar, module_text
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import Expr, symbol

BATCH = 2 * LANES  # uniforms per round of the generator
_WORD = 2**32 - 1
_TRIALS = 64  # pairs of gamma trials in a round
_IN_CACHE = 2000  # uniforms that wait for one call of a transform: half of a first-level cache
_U = [symbol(f"#u{i}", 0, 1) for i in range(4)]
_SHAPE = symbol("#shape", 0)


@cache
def philox() -> int:
    """The program: `params` holds the key's two words and the counter's four, as 64-bit integers.

    It fills `out` with `n` uniforms, rounded up to a BATCH. Each has 52 random bits and lies
    strictly between 0 and 1.
    """
    return native.load(b"philox", philox_source)


def philox_source() -> str:
    emitter = Emitter()
    key0, key1, first, *others = (
        load_scalar(emitter, "%params", i, "i64") & _WORD for i in range(6)
    )
    words = [(Value(emitter, "%position", "i64", True, True) + first) & _WORD, *others]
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
        "br label %loop", "loop:",
        "%i = phi i64 [0, %entry], [%next, %loop]",
        f"%position = phi {lanes} [{LANE_NUMBERS}, %entry], [%later, %loop]",
        *emitter.end_loop(),
        "%low = getelementptr double, ptr %out, i64 %i",
        f"%high = getelementptr double, ptr %low, i64 {LANES}",
        f"store {VECTOR} {low.text}, ptr %low, align 8",
        f"store {VECTOR} {high.text}, ptr %high, align 8",
        f"%later = add {lanes} %position, splat (i64 {LANES})",
        f"%next = add i64 %i, {BATCH}",
        "%more = icmp slt i64 %next, %n",
        "br i1 %more, label %loop, label %done", "done:",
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
    replicate: np.ndarray
    resample: np.ndarray

    @classmethod
    def of(cls, name: str, start: int, stop: int) -> "Streams":
        replicate = np.arange(start, stop, dtype=np.int64)
        return cls(0, replicate, np.zeros_like(replicate)).named(name)

    def __len__(self) -> int:
        return len(self.replicate)

    def named(self, name: str) -> "Streams":
        """Other streams for the same rows."""
        digest = hashlib.sha256(f"{self.key} {name}".encode()).digest()
        return replace(self, key=int.from_bytes(digest[:8], "little"))

    def take(self, rows: np.ndarray | slice) -> "Streams":
        return Streams(self.key, self.replicate[rows], self.resample[rows])

    def resampled(self, rows: np.ndarray, numbers: np.ndarray) -> "Streams":
        """The streams of resample `numbers[i]`, counted from 0, of row `rows[i]`."""
        return Streams(self.key, self.replicate[rows], numbers + 1)

    def generator(self, row: int) -> np.random.Generator:
        """A NumPy generator for one row, for plug-ins."""
        counter = [0, 0, int(self.replicate[row]), int(self.resample[row])]
        return np.random.Generator(np.random.Philox(counter=counter, key=self.key))

    def uniform(self, count: int, part: int = 0) -> np.ndarray:
        return self._draw(0, 1, count, part)

    def exponential(self, count: int, part: int = 0, room: np.ndarray | None = None) -> np.ndarray:
        """At the start of a `room`, if one is given."""
        return self._draw(_transform("exponential").address, 1, count, part, room)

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
        trial = _transform("gamma").address
        _fill_gamma(
            philox(),
            trial,
            self._words(part),
            self.replicate,
            self.resample,
            raised,
            aligned(6 * _TRIALS),
            out,
        )
        if len(small):
            out[small] *= np.exp(
                -self.take(small).exponential(count, part + 1) / shape[small, None]
            )
        return out

    def _words(self, part: int) -> np.ndarray:
        return np.array([self.key & _WORD, self.key >> 32, 0, 0, 0, part], dtype=np.int64)

    def _draw(
        self, transform: int, inputs: int, count: int, part: int, room: np.ndarray | None = None
    ) -> np.ndarray:
        out, rows = self.room(count) if room is None else room, (self.replicate, self.resample)
        _fill(philox(), transform, inputs, self._words(part), *rows, count, out)
        return out[: len(self) * count].reshape(len(self), count)


@kernel
def _fill(
    generator: int,
    transform: int,
    inputs: int,
    words: np.ndarray,
    replicate: np.ndarray,
    resample: np.ndarray,
    count: int,
    out: np.ndarray,
) -> None:
    """A transform of one input takes many rows at a time, while they are still in cache."""
    waiting = 0
    for row in range(len(replicate)):
        words[3], words[4] = replicate[row], resample[row]
        invoke(generator, words, out, out[row * count :], count, 0)
        waiting += count
        if transform and (inputs > 1 or waiting > _IN_CACHE or row == len(replicate) - 1):
            fresh = out[(row + 1) * count - waiting :]
            invoke(transform, out, fresh, fresh, waiting // inputs, waiting // inputs)
            waiting = 0


@kernel
def _fill_gamma(
    generator: int,
    trial: int,
    words: np.ndarray,
    replicate: np.ndarray,
    resample: np.ndarray,
    shape: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    trials = room[4 * _TRIALS :]
    for row in range(len(out)):
        words[2], words[3], words[4] = 0, replicate[row], resample[row]
        draws, filled = out[row], 0
        if math.isnan(shape[row]):
            draws[:] = math.nan
            continue
        while filled < len(draws):
            invoke(generator, words, room, room, 4 * _TRIALS, 0)
            invoke(trial, shape[row:], room, trials, _TRIALS, _TRIALS)
            words[2] += 2 * _TRIALS
            for i in range(len(trials)):
                if trials[i] > 0:
                    draws[np.uint64(filled)] = trials[i]
                    filled += 1
                    if filled == len(draws):
                        break
