"""Counter-based random streams: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

A draw is a function of a 64-bit key and the counter (position, replicate, resample, part), so it
never depends on what was drawn before it, or where.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mcstudy.numerics import functions as fn
from mcstudy.numerics import native
from mcstudy.numerics.emitter import LANES, Emitter, Value, type_of
from mcstudy.numerics.expr import Expr, symbol
from mcstudy.numerics.jit import invoke, lean_kernel
from mcstudy.numerics.programs import LANE_NUMBERS, VECTOR, Map, load_scalar, module_text

BATCH = 2 * LANES  # uniforms per round of the generator
_WORD = 2**32 - 1
_U = [symbol(f"#u{i}", 0, 1) for i in range(3)]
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
    words = [(Value(emitter, "%position", "i64", True) + first) & _WORD, *others]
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


def _normal() -> Expr:
    """Box and Muller's transform, with the sine of a half turn by its Taylor series."""
    angle = fn.hold(math.pi * (_U[1] - 0.5))
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
    return fn.sqrt(-2 * fn.log(_U[0])) * angle * fn.polynomial(angle * angle, series)


@cache
def _transform(law: str) -> Map:
    if law == "exponential":
        return Map([-fn.log(_U[0])], [], _U[:1])
    if law == "normal":
        return Map([_normal()], [], _U[:2])
    # One trial of Marsaglia and Tsang's (2000) gamma generator; -1 for a rejection.
    z, d = _normal(), fn.hold(_SHAPE - 1 / 3)
    root = 1 + z / fn.sqrt(9 * d)
    cube = root * root * root
    bound = 0.5 * z * z + d * (1 - cube + 3 * fn.log(root))
    return Map([fn.where_below(fn.log(_U[2]), bound, d * cube, -1)], [_SHAPE], _U)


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

    def exponential(self, count: int, part: int = 0) -> np.ndarray:
        return self._draw(_transform("exponential").address, 1, count, part)

    def normal(self, count: int, part: int = 0) -> np.ndarray:
        return self._draw(_transform("normal").address, 2, count, part)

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
            np.empty(4 * 64),
            out,
        )
        if len(small):
            out[small] *= np.exp(
                -self.take(small).exponential(count, part + 1) / shape[small, None]
            )
        return out

    def _words(self, part: int) -> np.ndarray:
        return np.array([self.key & _WORD, self.key >> 32, 0, 0, 0, part], dtype=np.int64)

    def _draw(self, transform: int, inputs: int, count: int, part: int) -> np.ndarray:
        out = np.empty((len(self), count))
        room = np.empty(inputs * count + BATCH)
        _fill(
            philox(), transform, inputs, self._words(part), self.replicate, self.resample, room, out
        )
        return out


@lean_kernel
def _fill(
    generator: int,
    transform: int,
    inputs: int,
    words: np.ndarray,
    replicate: np.ndarray,
    resample: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    count = out.shape[1]
    for row in range(len(out)):
        words[3], words[4] = replicate[row], resample[row]
        invoke(generator, words, room, room, inputs * count, 0)
        if transform:
            invoke(transform, room, room, out[row], count, count)
        else:
            for i in range(count):
                out[row, i] = room[i]


@lean_kernel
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
    batch = len(room) // 4
    trials = room[3 * batch :]
    for row in range(len(out)):
        words[2], words[3], words[4] = 0, replicate[row], resample[row]
        draws, filled = out[row], 0
        if math.isnan(shape[row]):
            draws[:] = math.nan
            continue
        while filled < len(draws):
            invoke(generator, words, room, room, 3 * batch, 0)
            invoke(trial, shape[row:], room, trials, batch, batch)
            words[2] += 3 * batch // 2
            for value in trials:
                draws[filled] = value
                filled += value > 0
                if filled == len(draws):
                    break
