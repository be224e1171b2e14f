"""Expressions compiled to vector loops.

Every program is `void program(double *params, double *data, double *out, i64 n, i64 stride)`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcstudy.numerics import native
from mcstudy.numerics.calculus import jet
from mcstudy.numerics.emitter import LANES, Emitter, Value, type_of
from mcstudy.numerics.expr import ZERO, Expr, symbol
from mcstudy.numerics.jit import invoke, lean_kernel
from mcstudy.numerics.lowering import Lowering

VECTOR, MASK = type_of("double", True), type_of("i1", True)
LANE_NUMBERS = "<" + ", ".join(f"i64 {lane}" for lane in range(LANES)) + ">"

# A Sum's data starts with HEADER numbers: each section's length, a multiple of LANES. Then come
# the sections, each with these columns, `stride` apart.
HEADER = 8
LOG_TIME, WEIGHT, EXTRA = symbol("#log_time"), symbol("#weight"), symbol("#extra")
SECTION_COLUMNS = 4  # time, LOG_TIME, WEIGHT, EXTRA


def module_text(emitter: Emitter, blocks: Sequence[str]) -> str:
    return "\n".join([
        *emitter.declarations,
        "define void @program(ptr %params, ptr %data, ptr %out, i64 %n, i64 %stride) #0 {",
        "entry:", *emitter.prologue, *blocks, "ret void", "}",
        'attributes #0 = { nounwind "min-legal-vector-width"="512" }',
    ])  # fmt: skip


def load_scalar(emitter: Emitter, base: str, index: int, kind: str = "double") -> Value:
    place = emitter.instruction(f"getelementptr {kind}, ptr {base}, i64 {index}", "ptr", False)
    return emitter.instruction(f"load {kind}, ptr {place.text}", kind, False)


def _place(emitter: Emitter, base: str, column: int, offset: int, index: str) -> str:
    """The address of element `index` of a column."""
    skip = emitter.instruction(f"mul i64 %stride, {column}", "i64", False)
    start = emitter.instruction(
        f"getelementptr double, ptr {base}, i64 {(skip + offset).text}", "ptr", False
    )
    return emitter.instruction(
        f"getelementptr double, ptr {start.text}, i64 {index}", "ptr", True
    ).text


def _lowering(
    emitter: Emitter, params: Sequence[Expr], columns: dict[str, Value], jets: bool
) -> Lowering:
    uniform = {p.data: load_scalar(emitter, "%params", i) for i, p in enumerate(params)}
    return Lowering(emitter, uniform | columns, jets)


def _identity(kind: str, *groups: Sequence[Expr]) -> bytes:
    return repr((kind, [[e.key for e in group] for group in groups])).encode()


class Map:
    """Evaluates `outputs` elementwise over `columns`, with `params` constant along a row."""

    def __init__(
        self,
        outputs: Sequence[Expr],
        params: Sequence[Expr],
        columns: Sequence[Expr],
        jets: bool = False,
    ) -> None:
        self._outputs, self._params, self._columns, self._jets = outputs, params, columns, jets

    @cached_property
    def address(self) -> int:
        identity = _identity(f"map {self._jets}", self._outputs, self._params, self._columns)
        return native.load(identity, self.source)

    def __call__(self, params: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(rows or 1, params) and (columns, rows, n) to (outputs, rows, n)."""
        columns = np.require(columns, np.float64, "CW")
        params = np.require(params, np.float64, "CW")
        count, rows, n = columns.shape
        if count != len(self._columns) or params.shape not in {
            (r, len(self._params)) for r in (1, rows)
        }:
            raise ValueError(f"shapes {params.shape} and {columns.shape} do not fit the program")
        out = np.empty((len(self._outputs), rows, n))
        _map_rows(self.address, params, columns.reshape(-1), out.reshape(-1), rows, n)
        return out

    def elementwise(self, columns: np.ndarray) -> np.ndarray:
        """For a program without params: (columns, ...) to (outputs, ...)."""
        flat = columns.reshape(len(columns), 1, columns[0].size)
        return self(np.empty((1, 0)), flat).reshape(len(self._outputs), *columns.shape[1:])

    def source(self) -> str:
        emitter, lanes = Emitter(), type_of("i64", True)
        load, store = (f"@llvm.masked.{verb}.v{LANES}f64.p0" for verb in ("load", "store"))
        emitter.declarations[f"declare {VECTOR} {load}(ptr, i32, {MASK}, {VECTOR})"] = None
        emitter.declarations[f"declare void {store}({VECTOR}, ptr, i32, {MASK})"] = None
        columns = {}
        for k, column in enumerate(self._columns):
            place = _place(emitter, "%data", k, 0, "%i")
            text = f"call {VECTOR} {load}(ptr {place}, i32 8, {MASK} %mask, {VECTOR} splat (double 1.0))"
            columns[column.data] = emitter.instruction(text, "double", True)
        lower = _lowering(emitter, self._params, columns, self._jets)
        results = [
            f"{VECTOR} {emitter.widened(lower(e))}, ptr {_place(emitter, '%out', k, 0, '%i')}"
            for k, e in enumerate(self._outputs)
        ]
        return module_text(emitter, [
            "br label %loop", "loop:",
            "%i = phi i64 [0, %entry], [%next, %whole]",
            "%left = sub i64 %n, %i",
            f"%left0 = insertelement {lanes} poison, i64 %left, i64 0",
            f"%lefts = shufflevector {lanes} %left0, {lanes} poison, <{LANES} x i32> zeroinitializer",
            f"%mask = icmp slt {lanes} {LANE_NUMBERS}, %lefts",
            *emitter.end_loop(),
            f"%more = icmp sgt i64 %left, {LANES}",
            "br i1 %more, label %whole, label %last", "whole:",
            *(f"store {result}, align 8" for result in results),
            f"%next = add i64 %i, {LANES}", "br label %loop", "last:",
            *(f"call void {store}({result}, i32 8, {MASK} %mask)" for result in results),
        ])  # fmt: skip


@lean_kernel
def _map_rows(
    address: int, params: np.ndarray, data: np.ndarray, out: np.ndarray, rows: int, n: int
) -> None:
    if len(params) == 1:
        invoke(address, params, data, out, rows * n, rows * n)
        return
    for row in range(rows):
        invoke(address, params[row], data[row * n :], out[row * n :], n, rows * n)


class Sum:
    """`once` plus, for each section, the sum of WEIGHT times its term: an objective function.

    With `variables`, the output is a jet in them: value, gradient, lower triangle of the Hessian.
    `jets` replaces the terms' own derivatives.
    """

    def __init__(
        self,
        terms: Sequence[Expr],
        params: Sequence[Expr],
        time: Expr,
        variables: Sequence[Expr] = (),
        once: Expr = ZERO,
        jets: Sequence[Sequence[Expr]] = (),
    ) -> None:
        self._terms, self._params, self._variables, self._once = terms, params, variables, once
        self._columns = (time, LOG_TIME, WEIGHT, EXTRA)
        self._jets = jets

    @cached_property
    def address(self) -> int:
        groups = self._terms, self._params, self._variables, [self._once]
        return native.load(_identity("sum", *groups, *self._jets), self.source)

    def source(self) -> str:
        emitter, jets = Emitter(), bool(self._variables)
        lower = _lowering(emitter, self._params, {}, jets)
        once = [lower(e) for e in jet(self._once, self._variables)]
        blocks, totals, came_from = [], ["zeroinitializer"] * len(once), "entry"
        for s, term in enumerate(self._terms):
            columns = {}
            for k, column in enumerate(self._columns):
                place = _place(emitter, "%data", s * SECTION_COLUMNS + k, HEADER, f"%i{s}")
                columns[column.data] = emitter.instruction(
                    f"load {VECTOR}, ptr {place}, align 8", "double", True
                )
            lower = _lowering(emitter, self._params, columns, jets)
            sums = [Value(emitter, f"%sum{s}_{k}", "double", True) for k in range(len(once))]
            parts = self._jets[s] if self._jets else jet(term, self._variables)
            updated = [
                lower(e).times_plus(lower(WEIGHT), total)
                for e, total in zip(parts, sums, strict=True)
            ]
            count = emitter.write("fptosi {0} to i64", "i64", load_scalar(emitter, "%data", s))
            blocks += [
                f"br label %head{s}", f"head{s}:",
                f"%i{s} = phi i64 [0, %{came_from}], [%next{s}, %loop{s}]",
                *(
                    f"{total.text} = phi {VECTOR} [{before}, %{came_from}], [{after.text}, %loop{s}]"
                    for total, before, after in zip(sums, totals, updated, strict=True)
                ),
                f"%more{s} = icmp slt i64 %i{s}, {count.text}",
                f"br i1 %more{s}, label %loop{s}, label %done{s}", f"loop{s}:",
                *emitter.end_loop(),
                f"%next{s} = add i64 %i{s}, {LANES}", f"br label %head{s}", f"done{s}:",
            ]  # fmt: skip
            totals, came_from = [total.text for total in sums], f"done{s}"
        for k, (total, extra) in enumerate(zip(totals, once, strict=True)):
            blocks += _store_total(k, total, extra)
        return module_text(emitter, blocks)


def _store_total(k: int, vector: str, extra: Value) -> list[str]:
    """out[k] = extra + the sum of the lanes, by halves."""
    lines, width = [], LANES
    while width > 1:
        whole, width = f"<{width} x double>", width // 2
        for half in (0, 1):
            picks = ", ".join(f"i32 {half * width + lane}" for lane in range(width))
            lines.append(
                f"%h{k}_{width}_{half} = shufflevector {whole} {vector}, {whole} poison, <{width} x i32> <{picks}>"
            )
        vector = f"%h{k}_{width}"
        lines.append(f"{vector} = fadd <{width} x double> {vector}_0, {vector}_1")
    return [
        *lines,
        f"%lanes{k} = extractelement <1 x double> {vector}, i64 0",
        f"%total{k} = fadd double %lanes{k}, {extra.text}",
        f"%to{k} = getelementptr double, ptr %out, i64 {k}",
        f"store double %total{k}, ptr %to{k}",
    ]
