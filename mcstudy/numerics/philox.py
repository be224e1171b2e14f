"""The generator Philox4x32-10 as vector code: Salmon, Moraes, Dror and Shaw (2011), Parallel
random numbers: as easy as 1, 2, 3. Its counter is (position, replicate, resample, part)."""

from functools import cache
from typing import NamedTuple

from mcstudy.compiler import native
from mcstudy.compiler.emitter import LANES, Emitter, Value
from mcstudy.compiler.programs import LANE_NUMBERS, VECTOR, load_scalar, module_text

BATCH = 2 * LANES  # uniforms from a vector of positions
WORD = 2**32 - 1
_TOGETHER = 4  # batches in a turn, since each round of one waits for the round before


class _Batch(NamedTuple):
    row: Value
    draw: Value  # the first one's number in its row


@cache
def philox() -> int:
    """The program. As 64-bit integers, `params` has the key's two words, the first position and
    the part, and `data` has the replicate and the resample of each of `stride` rows.

    It writes `n` uniforms for each row, one row's after another's, and overruns the last by up to
    a BATCH. Each has 52 random bits and lies strictly between 0 and 1.
    """
    return native.load(b"philox", source)


def source() -> str:
    emitter = Emitter()
    key0, key1, start, part = (load_scalar(emitter, "%params", i, "i64") & WORD for i in range(4))
    n, rows = (Value(emitter, name, "i64") for name in ("%n", "%stride"))
    first = _Batch(*(Value(emitter, name, "i64", looped=True) for name in ("%row", "%draw")))
    batches, later = [first], _after(first, n)
    for _ in range(_TOGETHER - 1):  # beyond the last row, a batch is made again
        exists = emitter.binary("icmp slt", later.row, rows, "i1")
        batches.append(_Batch(*map(exists.select, later, batches[-1])))
        later = _after(later, n)
    counters = [[*_counter(batch, start), part] for batch in batches]
    for _ in range(10):
        counters = [_round(words, key0, key1) for words in counters]
        key0, key1 = key0 + 0x9E3779B9, key1 + 0xBB67AE85
    stores = []
    for (row, draw), words in zip(batches, counters, strict=True):
        for half in (0, 1):
            bits = ((words[2 * half] << 32) | (words[2 * half + 1] & WORD)) >> 12
            uniform = (bits | (1023 << 52)).as_double() - (1 - 2.0**-53)
            place = _place("%out", row * n + draw + half * LANES)
            stores.append(f"store {VECTOR} {uniform.text}, ptr {place}, align 8")
    return module_text(emitter, [
        "br label %loop", "loop:",
        f"%row = phi i64 [0, %entry], [{later.row.text}, %loop]",
        f"%draw = phi i64 [0, %entry], [{later.draw.text}, %loop]",
        *emitter.end_loop(), *stores,
        f"%more = icmp slt i64 {later.row.text}, %stride",
        "br i1 %more, label %loop, label %done", "done:",
    ])  # fmt: skip


def _after(batch: _Batch, n: Value) -> _Batch:
    draw = batch.draw + BATCH
    within = draw.emitter.binary("icmp slt", draw, n, "i1")
    return _Batch(within.select(batch.row, batch.row + 1), within.select(draw, 0))


def _place(base: str, index: Value) -> str:
    text = f"getelementptr i64, ptr {base}, i64 {index.text}"
    return index.emitter.instruction(text, "ptr", False, True).text


def _counter(batch: _Batch, start: Value) -> list[Value]:
    """The positions, the replicate and the resample."""
    emitter = start.emitter
    places = (_place("%data", batch.row * 2 + k) for k in (0, 1))
    numbers = [emitter.instruction(f"load i64, ptr {at}", "i64", False, True) for at in places]
    positions = (batch.draw >> 1) + start + Value(emitter, LANE_NUMBERS, "i64", True)
    return [positions, *(number & WORD for number in numbers)]


def _round(words: list[Value], key0: Value, key1: Value) -> list[Value]:
    """Bits above the 32nd are left in place: every use masks or shifts them away."""
    a, b = (words[0] & WORD) * 0xD2511F53, (words[2] & WORD) * 0xCD9E8D57
    return [(b >> 32) ^ words[1] ^ key0, b, (a >> 32) ^ words[3] ^ key1, a]
