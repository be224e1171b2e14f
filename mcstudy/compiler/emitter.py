"""Writes LLVM instructions on vectors of eight doubles.

The width is the same on every CPU (LLVM splits vectors to fit), so a sum's order never changes.
Equal instructions are written once, and those that do not depend on the data go before the loop.
"""

import struct
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

LANES = 8


@dataclass(frozen=True, eq=False)
class Value:
    """A register or literal. Operators write instructions that round exactly as written."""

    emitter: "Emitter"
    text: str
    kind: str  # "double", "i64" or "i1"
    varying: bool = False  # a vector
    looped: bool = False  # it changes from one turn of the loop to the next
    negated: "Value | None" = None  # the value of which it is the negative

    def __add__(self, other: "Value | float") -> "Value":
        return self.emitter.binary("fadd" if self.kind == "double" else "add", self, other)

    def __sub__(self, other: "Value | float") -> "Value":
        return self.emitter.binary("fsub" if self.kind == "double" else "sub", self, other)

    def __mul__(self, other: "Value | float") -> "Value":
        return self.emitter.binary("fmul" if self.kind == "double" else "mul", self, other)

    def __truediv__(self, other: "Value | float") -> "Value":
        return self.emitter.binary("fdiv", self, other)

    def __rsub__(self, other: float) -> "Value":
        return self.emitter.literal(other, self.kind) - self

    def __rtruediv__(self, other: float) -> "Value":
        return self.emitter.literal(other) / self

    def __neg__(self) -> "Value":
        return self.negated or replace(self.emitter.write("fneg {0}", "double", self), negated=self)

    def __abs__(self) -> "Value":
        """The same register for x and -x, so that what follows from it is written once."""
        return self.emitter.intrinsic("fabs", self.negated or self)

    def __and__(self, other: "Value | int") -> "Value":
        return self.emitter.binary("and", self, other)

    def __or__(self, other: "Value | int") -> "Value":
        return self.emitter.binary("or", self, other)

    def __xor__(self, other: "Value | int") -> "Value":
        return self.emitter.binary("xor", self, other)

    def __lshift__(self, bits: int) -> "Value":
        return self.emitter.binary("shl", self, bits)

    def __rshift__(self, bits: int) -> "Value":
        return self.emitter.binary("lshr", self, bits)

    def __lt__(self, other: "Value | float") -> "Value":
        return self.emitter.binary("fcmp olt", self, other, "i1")

    def __gt__(self, other: "Value | float") -> "Value":
        return self.emitter.binary("fcmp ogt", self, other, "i1")

    def equals(self, other: "Value | float") -> "Value":
        return self.emitter.binary("fcmp oeq", self, other, "i1")

    def select(self, then: "Value | float", otherwise: "Value | float") -> "Value":
        kind = then.kind if isinstance(then, Value) else "double"
        branches = (self.emitter.literal(branch, kind) for branch in (then, otherwise))
        return self.emitter.write("select {0}, {1}, {2}", kind, self, *branches)

    def bits(self) -> "Value":
        return self.emitter.write("bitcast {0} to {type}", "i64", self)

    def as_double(self) -> "Value":
        return self.emitter.write("bitcast {0} to {type}", "double", self)

    def times_plus(self, factor: "Value | float", term: "Value | float") -> "Value":
        """self * factor + term, fused where the CPU can."""
        return self.emitter.intrinsic("fmuladd", self, factor, term)


def type_of(kind: str, varying: bool) -> str:
    return f"<{LANES} x {kind}>" if varying else kind


class Emitter:
    def __init__(self, name: str = "program") -> None:
        self.name = name  # of the function
        self.pending: dict[Hashable, Callable[[], list[str]]] = {}  # definitions, written last
        self.declarations: dict[str, None] = {}  # an ordered set
        self.prologue: list[str] = []
        self.body: list[str] = []
        self.registers = 0
        self._written: dict[str, Value] = {}

    def preamble(self) -> list[str]:
        """What the module must declare and define before this function."""
        defined = [line for write in self.pending.values() for line in write()]
        return list(dict.fromkeys([*self.declarations, *defined]))

    def literal(self, value: Value | float, kind: str = "double") -> Value:
        if isinstance(value, Value):
            return value
        text = "0x" + struct.pack(">d", value).hex() if kind == "double" else str(value)
        return Value(self, text, kind)

    def instruction(
        self, text: str, kind: str, varying: bool, in_loop: bool | None = None
    ) -> Value:
        if text not in self._written:
            self.registers += 1
            looped = varying if in_loop is None else in_loop
            self._written[text] = Value(self, f"%r{self.registers}", kind, varying, looped)
            lines = self.body if looped else self.prologue
            lines.append(f"%r{self.registers} = {text}")
        return self._written[text]

    def in_loop(self) -> dict[str, Value]:
        """The loop's values so far, by register."""
        return {value.text: value for value in self._written.values() if value.looped}

    def end_loop(self) -> list[str]:
        """The loop's instructions. A later loop shares the prologue's registers only."""
        body, self.body = self.body, []
        for line in body:
            self._written.pop(line.partition(" = ")[2], None)
        return body

    def widened(self, value: Value) -> str:
        """The operand that has `value` in every lane."""
        if value.varying:
            return value.text
        if not value.text.startswith("%"):
            return f"splat ({value.kind} {value.text})"
        vector = type_of(value.kind, True)
        insert = f"insertelement {vector} poison, {value.kind} {value.text}, i64 0"
        first = self.instruction(insert, value.kind, True, value.looped).text
        shuffle = (
            f"shufflevector {vector} {first}, {vector} poison, <{LANES} x i32> zeroinitializer"
        )
        return self.instruction(shuffle, value.kind, True, value.looped).text

    def write(self, template: str, kind: str, *operands: Value) -> Value:
        """In the template, {0} is an operand with its type, {bare[0]} one without."""
        varying = any(operand.varying for operand in operands)
        bare = [self.widened(operand) if varying else operand.text for operand in operands]
        typed = [f"{type_of(o.kind, varying)} {b}" for o, b in zip(operands, bare, strict=True)]
        text = template.format(*typed, bare=bare, type=type_of(kind, varying))
        return self.instruction(text, kind, varying, any(operand.looped for operand in operands))

    def binary(self, opcode: str, a: Value, b: Value | float, kind: str = "") -> Value:
        return self.write(opcode + " {0}, {bare[1]}", kind or a.kind, a, self.literal(b, a.kind))

    def intrinsic(self, name: str, *arguments: Value | float) -> Value:
        operands = [self.literal(argument) for argument in arguments]
        varying = any(operand.varying for operand in operands)
        kind = type_of("double", varying)
        callee = f"{kind} @llvm.{name}.{f'v{LANES}' if varying else ''}f64"
        self.declarations[f"declare {callee}({', '.join([kind] * len(operands))})"] = None
        slots = ", ".join(f"{{{i}}}" for i in range(len(operands)))
        return self.write(f"call {callee}({slots})", "double", *operands)

    def each_lane(self, name: str, argument: Value) -> Value:
        """Call one of SciPy's scalar C functions; their second argument is Cython's own."""
        self.declarations[f"declare double @mcstudy_{name}(double, i32)"] = None
        call = f"call double @mcstudy_{name}({{0}}, i32 0)"
        if not argument.varying:
            return self.write(call, "double", argument)
        vector = type_of("double", True)
        result, looped = Value(self, "poison", "double", True), argument.looped
        for lane in range(LANES):
            extract = f"extractelement {vector} {argument.text}, i64 {lane}"
            one = self.instruction(extract, "double", False, looped)
            one = self.instruction(call.format(f"double {one.text}"), "double", False, looped)
            insert = f"insertelement {vector} {result.text}, double {one.text}, i64 {lane}"
            result = self.instruction(insert, "double", True, looped)
        return result
