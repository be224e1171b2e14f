"""Objective functions: sums over a sample, compiled in two ways.

The plain program puts eight points of one sample in a vector. The `batched` one puts one
point of eight samples there, so that short samples pay for no padding and no scalar work; its
params and outputs are vectors too.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

from mcstudy.compiler import native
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

# From the totals and the number of variables, to what a batched program gives in their place.
Finish = Callable[[list[Value], int], list[Value]]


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
        self._given, self._jets = columns, jets
        self._columns = (columns[0], LOG_TIME, WEIGHT, *columns[1:])
        self._batched: dict[Finish | None, int] = {}
        self._variants: dict[tuple[Expr, ...], Sum] = {}
        self.reads_time = any(columns[0].data in term.symbols for term in terms)

    @cached_property
    def address(self) -> int:
        return self._load(False, None)

    def batched(self, finish: Finish | None = None) -> int:
        if finish not in self._batched:
            self._batched[finish] = self._load(True, finish)
        return self._batched[finish]

    def in_variables(self, variables: tuple[Expr, ...]) -> "Sum":
        if variables not in self._variants:
            given = self._terms, self._params, self._given
            self._variants[variables] = Sum(*given, variables, self._once)
        return self._variants[variables]

    def _load(self, batched: bool, finish: Finish | None) -> int:
        groups = self._terms, self._params, self._given, self._variables, [self._once], *self._jets
        kind = f"sum {batched} {finish and finish.__qualname__}"
        return native.load(identity_of(kind, *groups), lambda: self.source(batched, finish))

    def source(self, batched: bool = False, finish: Finish | None = None) -> str:
        emitter = Emitter()
        load = _load_vector if batched else load_scalar
        params = {p.data: load(emitter, "%params", i) for i, p in enumerate(self._params)}
        lower = Lowering(emitter, params, bool(self._variables))
        once = [lower(e) for e in jet(self._once, self._variables)]
        totals = [Value(emitter, "zeroinitializer", "double", True, True)] * len(once)
        blocks: list[str] = []
        for s in range(len(self._terms)):
            totals = self._loop(emitter, s, params, totals, blocks, batched)
        if not batched:
            for k, (total, extra) in enumerate(zip(totals, once, strict=True)):
                blocks += _store_total(k, total.text, extra)
            return module_text(emitter, blocks)
        totals = [total + extra for total, extra in zip(totals, once, strict=True)]
        results = finish(totals, len(self._variables)) if finish else totals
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
        batched: bool,
    ) -> list[Value]:
        """Append section `s` to `blocks`, and return the running totals after it."""
        columns = {}
        for k, column in enumerate(self._columns):
            place = place_of(emitter, "%data", s * len(self._columns) + k, HEADER, f"%i{s}")
            columns[column.data] = emitter.instruction(
                f"load {VECTOR}, ptr {place}, align 8", "double", True
            )
        lower = Lowering(emitter, params | columns, bool(self._variables))
        sums = [Value(emitter, f"%sum{s}_{k}", "double", True, True) for k in range(len(before))]
        parts = self._jets[s] if self._jets else jet(self._terms[s], self._variables)
        updated = [
            lower(e).times_plus(lower(WEIGHT), total) for e, total in zip(parts, sums, strict=True)
        ]
        if batched:  # padding depends on a sample's neighbours, so it must leave no trace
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
