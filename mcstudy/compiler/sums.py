"""Objective functions: sums over a sample, compiled in two ways.

The plain program puts eight points of one sample in a vector. The `batched` one puts one
point of eight samples there, so that short samples pay for no padding and no scalar work; its
params and outputs are vectors too.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

from mcstudy.compiler import fission, native
from mcstudy.compiler.emitter import LANES, Emitter, Value
from mcstudy.compiler.lowering import Lowering
from mcstudy.compiler.programs import VECTOR, identity_of, load_scalar, module_text, place_of
from mcstudy.symbolic.calculus import jet
from mcstudy.symbolic.expr import ZERO, Expr, symbol

# The data starts with HEADER numbers: each section's length, a multiple of LANES, and last the
# total weight. Then come the sections, each with its columns `stride` apart.
HEADER = 128  # so a sample has at most 127 sections
LOG_TIME, WEIGHT = symbol("#log_time"), symbol("#weight")
OWN_COLUMNS = 3  # the time, LOG_TIME and WEIGHT, which any further columns follow


class Sum:
    """`once` plus, for each section, the sum of WEIGHT times its term.

    With `variables`, the output is a jet in them: value, gradient, lower triangle of the Hessian.
    `jets` replaces the terms' own derivatives. The first of `columns` is the time.
    """

    def __init__(
        self,
        terms: Sequence[Expr],
        params: Sequence[Expr],
        columns: Sequence[Expr],
        variables: Sequence[Expr] = (),
        once: Expr = ZERO,
        jets: Sequence[Sequence[Expr]] = (),
    ) -> None:
        self._terms, self._params, self._variables, self._once = terms, params, variables, once
        self._columns, self._jets = packed_columns(columns), jets

    @cached_property
    def address(self) -> int:
        return self._load(False)

    def batched(self) -> int:
        return self._batched

    @cached_property
    def _batched(self) -> int:
        return self._load(True)

    def _load(self, batched: bool) -> int:
        given = self._terms, self._params, self._columns, self._variables, [self._once]
        identity = identity_of(f"sum {batched}", *given, *self._jets)
        return native.load(identity, lambda: self.source(batched))

    def source(self, batched: bool = False) -> str:
        emitter = Emitter()
        load = load_vector if batched else load_scalar
        params = {p.data: load(emitter, "%params", i) for i, p in enumerate(self._params)}
        lower = Lowering(emitter, params, bool(self._variables))
        once = [lower(e) for e in jet(self._once, self._variables)]
        loops = Loops(emitter, params, self._columns, batched, bool(self._variables))
        totals = [loops.zero] * len(once)
        for s, term in enumerate(self._terms):
            totals = loops.add(
                s, self._jets[s] if self._jets else jet(term, self._variables), totals
            )
        if batched:
            totals = [total + extra for total, extra in zip(totals, once, strict=True)]
            return loops.module(out=totals)
        for k, (total, extra) in enumerate(zip(totals, once, strict=True)):
            loops.blocks += _store_total(k, total.text, extra)
        return loops.module()


def packed_columns(columns: Sequence[Expr]) -> tuple[Expr, ...]:
    """From the time and any further columns, to all that a section holds."""
    return (columns[0], LOG_TIME, WEIGHT, *columns[1:])


class Loops:
    """Writes a program's loops over sections, one after another."""

    def __init__(
        self,
        emitter: Emitter,
        params: Mapping[str, Value],
        columns: Sequence[Expr],
        batched: bool,
        jets: bool,
    ) -> None:
        self._emitter, self._params, self._columns = emitter, params, columns
        self._batched, self._jets, self._last = batched, jets, "%entry"
        self.zero = Value(emitter, "zeroinitializer", "double", True, True)
        self.blocks: list[str] = []

    def add(self, s: int, parts: Sequence[Expr], before: Sequence[Value]) -> list[Value]:
        """Each total `before`, plus the sum over section `s` of WEIGHT times its part."""
        emitter, symbols, index = self._emitter, dict(self._params), f"%i{s}"
        for k, column in enumerate(self._columns):
            place = place_of(emitter, "%data", s * len(self._columns) + k, HEADER, index)
            load = f"load {VECTOR}, ptr {place}, align 8"
            symbols[column.data] = emitter.instruction(load, "double", True)
        weight, *values = map(Lowering(emitter, symbols, self._jets), [WEIGHT, *parts])
        sums = [Value(emitter, f"%sum{s}_{k}", "double", True, True) for k in range(len(before))]
        added = [value.times_plus(weight, old) for value, old in zip(values, sums, strict=True)]
        if self._batched:  # padding depends on a sample's neighbours, so it must leave no trace
            added = list(map((weight > 0.0).select, added, sums))
        count = emitter.write("fptosi {0} to i64", "i64", load_scalar(emitter, "%data", s))
        running = list(map(fission.Running, sums, before, added))
        self.blocks += fission.loop(emitter, index, count.text, self._last, (), running)
        self._last = f"{index}.done"
        return [total.last for total in running]

    def module(self, **vectors: Sequence[Value]) -> str:
        """The program, which ends by storing vectors from the start of `out`, and of `params`."""
        stores = []
        for base, values in vectors.items():
            for k, value in enumerate(values):
                text = self._emitter.widened(value)
                stores.append(f"%{base}{k} = getelementptr {VECTOR}, ptr %{base}, i64 {k}")
                stores.append(f"store {VECTOR} {text}, ptr %{base}{k}, align 8")
        return module_text(self._emitter, [*self.blocks, *self._emitter.end_loop(), *stores])


def load_vector(emitter: Emitter, base: str, index: int) -> Value:
    place = emitter.instruction(f"getelementptr {VECTOR}, ptr {base}, i64 {index}", "ptr", False)
    return emitter.instruction(f"load {VECTOR}, ptr {place.text}, align 8", "double", True, False)


def _store_total(k: int, vector: str, extra: Value) -> list[str]:
    """out[k] = extra + the sum of the lanes, by halves."""
    lines, width = [], LANES
    while width > 1:
        whole, width = f"<{width} x double>", width // 2
        for half in (0, 1):
            picks = ", ".join(f"i32 {half * width + lane}" for lane in range(width))
            shuffle = f"shufflevector {whole} {vector}, {whole} poison, <{width} x i32> <{picks}>"
            lines.append(f"%h{k}_{width}_{half} = {shuffle}")
        vector = f"%h{k}_{width}"
        lines.append(f"{vector} = fadd <{width} x double> {vector}_0, {vector}_1")
    return [
        *lines,
        f"%lanes{k} = extractelement <1 x double> {vector}, i64 0",
        f"%total{k} = fadd double %lanes{k}, {extra.text}",
        f"%to{k} = getelementptr double, ptr %out, i64 {k}",
        f"store double %total{k}, ptr %to{k}",
    ]
