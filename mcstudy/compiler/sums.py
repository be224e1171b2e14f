"""Objective functions: sums over a sample, compiled in two ways.

The plain program puts eight points of one sample in a vector. The one that runs `abreast` puts one
point of eight samples there, so that short samples pay for no padding and no scalar work; its
params and outputs are vectors too.
"""

from collections.abc import Sequence
from functools import cached_property

from mcstudy.compiler import native
from mcstudy.compiler.emitter import LANES, Emitter, Value
from mcstudy.compiler.lowering import Lowering
from mcstudy.compiler.programs import VECTOR, identity_of, load_scalar, module_text, place_of
from mcstudy.symbolic.calculus import jet
from mcstudy.symbolic.expr import ZERO, Expr, symbol

# The data starts with HEADER numbers: each section's length, a multiple of LANES. Then come the
# sections, each with these columns, `stride` apart.
HEADER = 8
LOG_TIME, WEIGHT, EXTRA = symbol("#log_time"), symbol("#weight"), symbol("#extra")
SECTION_COLUMNS = 4  # time, LOG_TIME, WEIGHT, EXTRA


class Sum:
    """`once` plus, for each section, the sum of WEIGHT times its term.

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
        self._columns, self._jets = (time, LOG_TIME, WEIGHT, EXTRA), jets
        self._variants: dict[tuple[Expr, ...], Sum] = {}
        self.reads_time = any(time.data in term.symbols for term in terms)

    @cached_property
    def address(self) -> int:
        return self._load(abreast=False)

    @cached_property
    def abreast(self) -> int:
        """With `variables` it gives the value, then what `_newton_step` does."""
        return self._load(abreast=True)

    def in_variables(self, variables: tuple[Expr, ...]) -> "Sum":
        if variables not in self._variants:
            time, once = self._columns[0], self._once
            self._variants[variables] = Sum(self._terms, self._params, time, variables, once)
        return self._variants[variables]

    def _load(self, abreast: bool) -> int:
        groups = self._terms, self._params, self._variables, [self._once], *self._jets
        return native.load(identity_of(f"sum {abreast}", *groups), lambda: self.source(abreast))

    def source(self, abreast: bool = False) -> str:
        emitter = Emitter()
        load = _load_vector if abreast else load_scalar
        params = {p.data: load(emitter, "%params", i) for i, p in enumerate(self._params)}
        lower = Lowering(emitter, params, bool(self._variables))
        once = [lower(e) for e in jet(self._once, self._variables)]
        totals = [Value(emitter, "zeroinitializer", "double", True, True)] * len(once)
        blocks: list[str] = []
        for s in range(len(self._terms)):
            totals = self._loop(emitter, s, params, totals, blocks, abreast)
        if not abreast:
            for k, (total, extra) in enumerate(zip(totals, once, strict=True)):
                blocks += _store_total(k, total.text, extra)
            return module_text(emitter, blocks)
        totals = [total + extra for total, extra in zip(totals, once, strict=True)]
        results = [totals[0], *_newton_step(totals, len(self._variables))]
        stores = []
        for k, result in enumerate(results):
            stores.append(f"%to{k} = getelementptr {VECTOR}, ptr %out, i64 {k}")
            stores.append(f"store {VECTOR} {emitter.widened(result)}, ptr %to{k}, align 8")
        return module_text(emitter, [*blocks, *emitter.end_loop(), *stores])

    def _loop(
        self,
        emitter: Emitter,
        s: int,
        params: dict[str, Value],
        before: list[Value],
        blocks: list[str],
        abreast: bool,
    ) -> list[Value]:
        """Append section `s` to `blocks`, and return the running totals after it."""
        columns = {}
        for k, column in enumerate(self._columns):
            place = place_of(emitter, "%data", s * SECTION_COLUMNS + k, HEADER, f"%i{s}")
            columns[column.data] = emitter.instruction(
                f"load {VECTOR}, ptr {place}, align 8", "double", True
            )
        lower = Lowering(emitter, params | columns, bool(self._variables))
        sums = [Value(emitter, f"%sum{s}_{k}", "double", True, True) for k in range(len(before))]
        parts = self._jets[s] if self._jets else jet(self._terms[s], self._variables)
        updated = [
            lower(e).times_plus(lower(WEIGHT), total) for e, total in zip(parts, sums, strict=True)
        ]
        if abreast:  # padding depends on a sample's neighbours, so it must leave no trace
            weighs = lower(WEIGHT) > 0.0
            updated = [weighs.select(new, old) for old, new in zip(sums, updated, strict=True)]
        count = emitter.write("fptosi {0} to i64", "i64", load_scalar(emitter, "%data", s))
        entered = f"%done{s - 1}" if s else "%entry"
        blocks += [
            f"br label %head{s}", f"head{s}:",
            f"%i{s} = phi i64 [0, {entered}], [%next{s}, %loop{s}]",
            *(
                f"{total.text} = phi {VECTOR} [{old.text}, {entered}], [{new.text}, %loop{s}]"
                for total, old, new in zip(sums, before, updated, strict=True)
            ),
            f"%more{s} = icmp slt i64 %i{s}, {count.text}",
            f"br i1 %more{s}, label %loop{s}, label %done{s}", f"loop{s}:",
            *emitter.end_loop(),
            f"%next{s} = add i64 %i{s}, {LANES}", f"br label %head{s}", f"done{s}:",
        ]  # fmt: skip
        return sums


def _load_vector(emitter: Emitter, base: str, index: int) -> Value:
    place = emitter.instruction(f"getelementptr {VECTOR}, ptr {base}, i64 {index}", "ptr", False)
    return emitter.instruction(f"load {VECTOR}, ptr {place.text}, align 8", "double", True, False)


def _newton_step(totals: list[Value], p: int) -> list[Value]:
    """The gain that it predicts, its length, the step, and R with R R' = the inverse of -Hessian.

    All are NaN where the objective is not concave.
    """
    if not p:
        return []
    emitter = totals[0].emitter
    zero = emitter.literal(0.0)

    def dot(a: Sequence[Value], b: Sequence[Value]) -> Value:
        products = [x * y for x, y in zip(a, b, strict=False)]
        return sum(products[1:], products[0]) if products else zero

    factor: list[list[Value]] = []  # Cholesky's, without its diagonal
    inverse: list[list[Value]] = []  # of the whole factor
    for i in range(p):
        entries, row = totals[1 + p + i * (i + 1) // 2 :], list[Value]()
        for j in range(i):
            row.append((-entries[j] - dot(row, factor[j])) * inverse[j][j])
        scale = 1.0 / emitter.intrinsic("sqrt", -entries[i] - dot(row, row))
        below = [-dot(row[j:], [earlier[j] for earlier in inverse[j:]]) * scale for j in range(i)]
        factor.append(row)
        inverse.append([*below, scale])
    whitened = [dot(row, totals[1:]) for row in inverse]
    step = [dot([row[j] for row in inverse[j:]], whitened[j:]) for j in range(p)]
    root = [inverse[j][i] if i <= j else zero for i in range(p) for j in range(p)]
    return [dot(whitened, whitened) * 0.5, emitter.intrinsic("sqrt", dot(step, step)), *step, *root]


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
