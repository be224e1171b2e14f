"""Expressions compiled to vector loops.

Every program is `void program(double *params, double *data, double *out, i64 n, i64 stride)`.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mcstudy.compiler import fission, native
from mcstudy.compiler.emitter import LANES, Emitter, Value, type_of
from mcstudy.compiler.jit import invoke, kernel
from mcstudy.compiler.lowering import Lowering
from mcstudy.symbolic.expr import Expr

VECTOR, MASK = type_of("double", True), type_of("i1", True)
LANE_NUMBERS = "<" + ", ".join(f"i64 {lane}" for lane in range(LANES)) + ">"
_ONES = "splat (double 1.0)"


def module_text(emitter: Emitter, blocks: Sequence[str]) -> str:
    return "\n".join([
        *emitter.preamble(),
        "define void @program(ptr %params, ptr %data, ptr %out, i64 %n, i64 %stride) #0 {",
        "entry:", *emitter.prologue, *blocks, "ret void", "}",
        'attributes #0 = { nounwind "min-legal-vector-width"="512" }',
    ])  # fmt: skip


def load_scalar(emitter: Emitter, base: str, index: int, kind: str = "double") -> Value:
    place = emitter.instruction(f"getelementptr {kind}, ptr {base}, i64 {index}", "ptr", False)
    return emitter.instruction(f"load {kind}, ptr {place.text}", kind, False)


def place_of(emitter: Emitter, base: str, column: int, offset: int, index: str) -> str:
    """The address of element `index` of a column."""
    skip = emitter.instruction(f"mul i64 %stride, {column}", "i64", False)
    start = emitter.instruction(
        f"getelementptr double, ptr {base}, i64 {(skip + offset).text}", "ptr", False
    )
    return emitter.instruction(
        f"getelementptr double, ptr {start.text}, i64 {index}", "ptr", True
    ).text


def identity_of(kind: str, *groups: Sequence[Expr]) -> bytes:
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
        identity = identity_of(f"map {self._jets}", self._outputs, self._params, self._columns)
        return native.load(identity, self.source)

    def __call__(
        self, params: np.ndarray, columns: np.ndarray, room: np.ndarray | None = None
    ) -> np.ndarray:
        """(rows or 1, params) and (columns, rows, n) to (outputs, rows, n): at the start of the
        flat `room` if one is given, where they may replace the columns."""
        columns = np.require(columns, np.float64, ["C", "W"])
        params = np.require(params, np.float64, ["C", "W"])
        count, rows, n = columns.shape
        if count != len(self._columns) or params.shape not in {
            (r, len(self._params)) for r in (1, rows)
        }:
            raise ValueError(f"shapes {params.shape} and {columns.shape} do not fit the program")
        shape = len(self._outputs), rows, n
        out = np.empty(shape) if room is None else room[: math.prod(shape)].reshape(shape)
        run_rows(self.address, params, columns.reshape(-1), out.reshape(-1), rows, n, rows * n)
        return out

    def elementwise(self, columns: np.ndarray) -> np.ndarray:
        """For a program without params: (columns, ...) to (outputs, ...)."""
        flat = columns.reshape(len(columns), 1, columns[0].size)
        return self(np.empty((1, 0)), flat).reshape(len(self._outputs), *columns.shape[1:])

    def source(self) -> str:
        def compute(emitter: Emitter, columns: list[Value]) -> list[Value]:
            given = {p.data: load_scalar(emitter, "%params", i) for i, p in enumerate(self._params)}
            given |= {c.data: value for c, value in zip(self._columns, columns, strict=True)}
            return list(map(Lowering(emitter, given, self._jets), self._outputs))

        return elementwise_source(len(self._columns), compute)


def elementwise_source(inputs: int, compute: Callable[[Emitter, list[Value]], list[Value]]) -> str:
    """The program that stores what `compute` makes of each vector of so many columns."""
    emitter = Emitter()
    load, store = (f"@llvm.masked.{verb}.v{LANES}f64.p0" for verb in ("load", "store"))
    emitter.declarations[f"declare {VECTOR} {load}(ptr, i32, {MASK}, {VECTOR})"] = None
    emitter.declarations[f"declare void {store}({VECTOR}, ptr, i32, {MASK})"] = None
    left = emitter.instruction("sub i64 %n, %i", "i64", False, True)
    mask = emitter.binary("icmp sgt", left, Value(emitter, LANE_NUMBERS, "i64", True), "i1").text
    columns = []
    for k in range(inputs):
        place = place_of(emitter, "%data", k, 0, "%i")
        text = f"call {VECTOR} {load}(ptr {place}, i32 8, {MASK} {mask}, {VECTOR} {_ONES})"
        columns.append(emitter.instruction(text, "double", True))
    results = [
        f"{VECTOR} {emitter.widened(value)}, ptr {place_of(emitter, '%out', k, 0, '%i')}"
        for k, value in enumerate(compute(emitter, columns))
    ]
    return module_text(emitter, fission.loop(emitter, "%i", "%n", "%entry", [
        f"%full = icmp sge i64 {left.text}, {LANES}",
        "br i1 %full, label %whole, label %part", "whole:",
        *(f"store {result}, align 8" for result in results),
        "br label %stored", "part:",
        *(f"call void {store}({result}, i32 8, {MASK} {mask})" for result in results),
        "br label %stored", "stored:",
    ]))  # fmt: skip


@kernel
def run_rows(
    address: int,
    params: np.ndarray,
    data: np.ndarray,
    out: np.ndarray,
    rows: int,
    n: int,
    stride: int,
) -> None:
    """An elementwise program on flat arrays of (rows, n), with `params` (rows or 1, any)."""
    if len(params) == 1:
        invoke(address, params, data, out, rows * n, stride)
        return
    first = 0
    for row in range(1, rows + 1):  # rows with equal params, as resamples have, share a call
        same = row < rows
        for k in range(params.shape[1] if same else 0):
            same &= params[row, k] == params[first, k]
        if not same:
            at = first * n
            invoke(address, params[first], data[at:], out[at:], row * n - at, stride)
            first = row
