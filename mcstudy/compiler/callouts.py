"""Instructions for the integrals and roots of symbolic/implicit.py.

The integrand, or the equation, becomes a function of its own in the same module. The program puts
the arguments in a room on its stack, LANES numbers for each, and calls a routine of routines.py
with that function's address. An integral and its derivatives share one call, so the function's
text is written last, when they are all known.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from mcstudy.compiler import quadrature
from mcstudy.compiler.emitter import LANES, Emitter, Value, type_of
from mcstudy.symbolic.expr import Expr
from mcstudy.symbolic.implicit import PEAKS, Peak, Quadrature, Root, T, Tail, weight

Lower = Callable[[Expr], Value]
MakeLower = Callable[[Emitter, Mapping[str, Value]], Lower]
_VECTOR = type_of("double", True)


def lower_call(emitter: Emitter, make_lower: MakeLower, e: Expr, args: list[Value]) -> Value:
    operator = e.data
    if isinstance(operator, Root):
        curve = _Function(make_lower, operator.parameters, [operator.curve, operator.slope], True)
        return _call(emitter, "root", curve, args).result(0)
    integrand = operator.integrand
    values = args[len(args) - len(integrand.parameters) :]
    own = {p.data: value for p, value in zip(integrand.parameters, values, strict=True)}
    if isinstance(operator, Tail):
        return make_lower(emitter, own | {T.data: args[0]})(operator.expansion)
    function = _Function(make_lower, integrand.parameters, [integrand.log])
    if isinstance(operator, Peak):
        return _call(emitter, "peaks", function, values).result(operator.rank)
    assert isinstance(operator, Quadrature)
    stops = map(make_lower(emitter, own), (*integrand.peaks, *integrand.cuts))
    call = _call(emitter, "integral", function, [*values, *args[:2], *stops])
    outputs = call.function.outputs
    if not operator.orders:
        return call.result(0)
    if (wanted := weight(integrand, operator.orders)) not in outputs[1:]:
        outputs.append(wanted)
    return call.result(outputs.index(wanted, 1))


@dataclass
class _Function:
    """From T to `outputs`, called as a program is, with room for whole vectors."""

    make_lower: MakeLower
    parameters: Sequence[Expr]
    outputs: list[Expr]
    by_lane: bool = False  # each lane has parameters of its own

    def text(self, name: str) -> list[str]:
        emitter = Emitter(name)

        def load(base: str, index: str, varying: bool, looped: bool) -> Value:
            kind = type_of("double", varying)
            place = f"getelementptr {'double' if looped else kind}, ptr {base}, i64 {index}"
            address = emitter.instruction(place, "ptr", False, looped).text
            return emitter.instruction(
                f"load {kind}, ptr {address}, align 8", "double", varying, looped
            )

        symbols = {
            p.data: load("%params", str(i), self.by_lane, False)
            for i, p in enumerate(self.parameters)
        }
        lower = self.make_lower(emitter, symbols | {T.data: load("%data", "%i", True, True)})
        stores = []
        for k, output in enumerate(self.outputs):
            stores += [
                f"%skip{k} = mul i64 %stride, {k}",
                f"%at{k} = add i64 %skip{k}, %i",
                f"%to{k} = getelementptr double, ptr %out, i64 %at{k}",
                f"store {_VECTOR} {emitter.widened(lower(output))}, ptr %to{k}, align 8",
            ]
        body = "\n".join([
            f"define internal void @{name}(ptr %params, ptr %data, ptr %out, i64 %n, i64 %stride)",
            "#0 {", "entry:", *emitter.prologue, "br label %loop", "loop:",
            "%i = phi i64 [0, %entry], [%next, %loop]", *emitter.end_loop(), *stores,
            f"%next = add i64 %i, {LANES}", "%more = icmp slt i64 %next, %n",
            "br i1 %more, label %loop, label %done", "done:", "ret void", "}",
        ])  # fmt: skip
        return [*emitter.preamble(), body]


@dataclass
class _Call:
    emitter: Emitter
    name: str
    function: _Function
    inputs: list[Value]
    room: str = field(init=False)

    def write(self, routine: str) -> None:
        emitter, name = self.emitter, self.name
        emitter.declarations[f"declare void @mcstudy_{routine}(ptr, i64, ptr, ptr)"] = None
        self.room = emitter.instruction(f"alloca %{name}.room, align 64", "ptr", False).text
        stores = [
            f"store {_VECTOR} {emitter.widened(value)}, ptr {self._slot(i)}"
            for i, value in enumerate(self.inputs)
        ]
        lanes = LANES if any(value.varying for value in self.inputs) else 1
        lines = emitter.body if any(value.looped for value in self.inputs) else emitter.prologue
        arguments = f"ptr {self.room}, i64 {lanes}, ptr @{name}, ptr @{name}.sizes"
        lines += [*stores, f"call void @mcstudy_{routine}({arguments})"]

    def result(self, index: int) -> Value:
        varying = any(value.varying for value in self.inputs)
        load = f"load {type_of('double', varying)}, ptr {self._slot(len(self.inputs) + index)}"
        return self.emitter.instruction(load, "double", varying, any(v.looped for v in self.inputs))

    def _slot(self, index: int) -> str:
        place = f"getelementptr double, ptr {self.room}, i64 {index * LANES}"
        return self.emitter.instruction(place, "ptr", False).text

    def __call__(self) -> list[str]:
        """What the module must define. The sizes are in the order that routines.py reads them."""
        inputs, outputs = len(self.inputs), len(self.function.outputs)
        results = max(outputs, PEAKS)
        scratch = quadrature.ROOM + (outputs + 1) * quadrature.POINTS + inputs + results
        size = (inputs + results) * LANES + scratch
        sizes = [size, inputs, len(self.function.parameters), outputs, results]
        return [
            f"%{self.name}.room = type [{size} x double]",
            f"@{self.name}.sizes = private constant [5 x i64] [i64 "
            + ", i64 ".join(map(str, sizes))
            + "]",
            *self.function.text(self.name),
        ]


def _call(emitter: Emitter, routine: str, function: _Function, inputs: list[Value]) -> _Call:
    """An equal call that was written before is used again."""
    key = routine, function.outputs[0], *(value.text for value in inputs)
    if key not in emitter.pending:
        call = _Call(emitter, f"{emitter.name}.{len(emitter.pending)}", function, inputs)
        call.write(routine)
        emitter.pending[key] = call
    found = emitter.pending[key]
    assert isinstance(found, _Call)
    return found
