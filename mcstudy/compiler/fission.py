"""Writes a vector loop as several short ones, which pass their values on through the stack.

An exp or a log is a long chain of steps that wait for each other. The processor hides the waits by
running several turns of a loop at once, but it looks only so far ahead, so turns must be short.
This is loop fission with scalar expansion: Allen and Kennedy (2002), Optimizing Compilers for
Modern Architectures, chapters 5 and 6.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from mcstudy.compiler.emitter import LANES, Emitter, Value, type_of

_VECTOR = type_of("double", True)
_REGISTER = re.compile(r"%[\w.]+")
_FOREIGN_CALL = re.compile(r"call [^@]*@(?!llvm\.)")  # it may have a memory, and is slow anyway
_STRIP = 32  # vectors that a stage takes before the next begins; they stay in the first-level cache
_MOST_PASSED = 6  # values from one stage to the later ones
_WEIGHED = 400  # instructions; by then a loop has so many chains that they fill each other's waits
# Costs, in instructions: of a stage's own counting, and of passing a value. A chain of up to
# _HIDDEN steps is free, and each _DOUBLING more doubles a stage's time, in trials.
_STAGE, _PASSING, _HIDDEN, _DOUBLING = 3, 2, 14, 15


class Running(NamedTuple):
    """A vector that one turn hands to the next."""

    now: Value
    first: Value
    later: Value

    @property
    def last(self) -> Value:
        """After the loop."""
        return Value(self.now.emitter, f"{self.now.text}.all", "double", True, True)


def loop(
    emitter: Emitter,
    index: str,
    count: str,
    entered: str,
    ending: Sequence[str] = (),
    running: Sequence[Running] = (),
) -> list[str]:
    """The emitter's loop, for the register `index` from 0 to below `count` in steps of LANES. Each
    turn ends with the lines of `ending`. It leads from the block `entered` to `index`.done."""
    stages = _Body(emitter, index, ending, running).stages()
    strip, last = f"{index}.strip", len(stages) - 1
    again = f"{index}.{last}.end"
    lines = [
        f"br label {strip}", f"{strip[1:]}:",
        f"{index}.from = phi i64 [0, {entered}], [{index}.to, {again}]",
        *(_phi(r.last, r.first, entered, r.later, again) for r in running),
        f"{index}.most = add i64 {index}.from, {_STRIP * LANES}",
        f"{index}.cut = icmp slt i64 {index}.most, {count if last else 0}",
        f"{index}.to = select i1 {index}.cut, i64 {index}.most, i64 {count}",
        f"{index}.any = icmp slt i64 {index}.from, {count}",
        f"br i1 {index}.any, label {index}.0, label {index}.done",
    ]  # fmt: skip
    for k, stage in enumerate(stages):
        own, before = f"{index}.{k}", f"{index}.{k - 1}.end" if k else strip
        at = index if k == last else f"{own}.at"
        lines += [
            f"{own[1:]}:",
            f"{at} = phi i64 [{index}.from, {before}], [{own}.next, {own}.end]",
            *(_phi(r.now, r.last, before, r.later, again) for r in running if k == last),
            f"{own}.slot = sub i64 {at}, {index}.from",
            *stage,
            f"br label {own}.end", f"{own[1:]}.end:",
            f"{own}.next = add i64 {at}, {LANES}",
            f"{own}.more = icmp slt i64 {own}.next, {index}.to",
            f"br i1 {own}.more, label {own}, label {strip if k == last else f'{index}.{k + 1}'}",
        ]  # fmt: skip
    return [*lines, f"{index[1:]}.done:"]


def _phi(value: Value, first: Value, entered: str, later: Value, again: str) -> str:
    return f"{value.text} = phi {_VECTOR} [{first.text}, {entered}], [{later.text}, {again}]"


class _Body:
    """A loop's instructions, of three kinds. Loads, with their addresses and masks, are repeated
    in each stage that needs them. What follows from a running value is in the last stage. The rest,
    the work, keeps its order and is cut."""

    def __init__(
        self, emitter: Emitter, index: str, ending: Sequence[str], running: Sequence[Running]
    ) -> None:
        self._emitter, self._index, self._values = emitter, index, emitter.in_loop()
        lines = emitter.end_loop()
        whole = any(map(_FOREIGN_CALL.search, lines))
        self._text = {} if whole else dict(line.split(" = ", 1) for line in lines)
        late = {r.now.text for r in running}
        known = self._text.keys() | late
        self._reads = {r: known.intersection(_REGISTER.findall(t)) for r, t in self._text.items()}
        self._repeated: set[str] = set()
        for register, reads in self._reads.items():
            plain = self._values[register].kind != "double" or "load" in self._text[register]
            if plain and reads <= self._repeated:
                self._repeated.add(register)
            elif reads & late:
                late.add(register)
        self._work = [r for r in self._text if r not in self._repeated and r not in late]
        self._final = [*(lines if whole else self._lines(r for r in self._text if r in late))]
        self._final += ending
        # For each register, the place in the work of the last instruction that reads it.
        self._last_read = {r: k for k, own in enumerate(self._work) for r in self._reads[own]}
        self._last_read |= dict.fromkeys(_registers(self._final), len(self._work))

    def stages(self) -> list[list[str]]:
        return [self._stage(k, *ends) for k, ends in enumerate(pairwise(self._cuts()))]

    def _lines(self, registers: Iterable[str]) -> list[str]:
        return [f"{register} = {self._text[register]}" for register in registers]

    def _passed(self, registers: Iterable[str], cut: int) -> list[str]:
        return [register for register in registers if self._last_read.get(register, -1) >= cut]

    def _cuts(self) -> list[int]:
        """The places in the work with the least cost in all, by dynamic programming."""
        end, passing = min(len(self._work), _WEIGHED), {}
        live: list[str] = []
        for cut in range(1, end):
            live = self._passed([*live, self._work[cut - 1]], cut)
            vectors = all(
                self._values[r].kind == "double" and self._values[r].varying for r in live
            )
            if vectors and len(live) <= _MOST_PASSED:
                passing[cut] = _PASSING * len(live)
        best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
        for start in (0, *passing):
            before, cuts = best[start]
            for stop, cost in enumerate(self._costs(start, end), start + 1):
                if stop in passing or stop == end:
                    found = before + cost + passing.get(stop, 0), [*cuts, start]
                    best[stop] = min(found, best.get(stop, found))
        return [*(best[end][1] or [0]), len(self._work)]

    def _costs(self, start: int, end: int) -> Iterator[float]:
        """Of a stage from `start` to each later place."""
        depths, deepest = dict[str, int](), 0
        for register in self._work[start:end]:
            depths[register] = 1 + max((depths.get(r, 0) for r in self._reads[register]), default=0)
            deepest = max(deepest, depths[register])
            yield _STAGE + len(depths) * max(0, deepest - _HIDDEN) / _DOUBLING

    def _stage(self, k: int, start: int, stop: int) -> list[str]:
        own, is_last = f"{self._index}.{k}", stop == len(self._work)
        lines = self._lines(self._work[start:stop]) + (self._final if is_last else [])
        wanted = _registers(lines)
        for register in reversed(self._text):
            if register in self._repeated and register in wanted:
                wanted |= self._reads[register]
        repeated = [r for r in self._text if r in self._repeated and r in wanted]
        fetched = [r for r in self._work[:start] if r in wanted]
        stored = [] if is_last else self._passed(self._work[start:stop], stop)
        self._emitter.prologue += [
            f"{r}.room = alloca [{_STRIP} x {_VECTOR}], align 64" for r in stored
        ]
        names = {r: f"{r}.{k}" for r in repeated + fetched}
        names |= {} if is_last else {self._index: f"{own}.at"}
        place = "{0}.in{1} = getelementptr double, ptr {0}.room, i64 {2}.slot"
        lines = [
            *(place.format(r, k, own) for r in fetched + stored),
            *self._lines(repeated),
            *(f"{r} = load {_VECTOR}, ptr {r}.in{k}" for r in fetched),
            *lines,
            *(f"store {_VECTOR} {r}, ptr {r}.in{k}" for r in stored),
        ]
        return [_REGISTER.sub(lambda found: names.get(found[0], found[0]), line) for line in lines]


def _registers(lines: Iterable[str]) -> set[str]:
    return set(_REGISTER.findall("\n".join(lines)))
