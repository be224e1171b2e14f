"""The instructions of AVX-512 that shorten exp and log. Each takes a scalar as a whole vector, so
that a function gives the same bits for a parameter as for a time that equals it."""

from collections.abc import Sequence

from mcstudy.compiler.cache import processor
from mcstudy.compiler.emitter import LANES, Value, type_of

_VECTOR = type_of("double", True)
_ALL_LANES = [f"{_VECTOR} poison", "i8 -1", "i32 4"]  # unmasked, with the usual rounding


def available() -> bool:
    return "+avx512f" in processor()[1]


def scale(x: Value, exponent: Value) -> Value:
    """x 2^floor(exponent), which may be subnormal or overflow."""
    return _call("mask.scalef", x, exponent, *_ALL_LANES)


def exponent(x: Value) -> Value:
    """floor(log2 |x|), also of subnormals, 0 and inf."""
    return _call("mask.getexp", x, *_ALL_LANES)


def mantissa(x: Value) -> Value:
    """x over the power of 2 that brings it to [3/4, 3/2); 1 for 0 and inf, and NaN below 0."""
    return _call("mask.getmant", x, "i32 15", *_ALL_LANES)


def look_up(table: Sequence[float], index: Value) -> Value:
    """The entry of 16 that the last four bits of `index` name."""
    entries = [f"double {index.emitter.literal(entry).text}" for entry in table]
    low, high = (f"{_VECTOR} <{', '.join(half)}>" for half in (entries[:LANES], entries[LANES:]))
    return _call("vpermi2var", low, index.bits(), high)


def _call(name: str, *operands: Value | str) -> Value:
    values = [operand for operand in operands if isinstance(operand, Value)]
    emitter, looped = values[0].emitter, any(value.looped for value in values)
    typed = [
        o if isinstance(o, str) else f"{type_of(o.kind, True)} {emitter.widened(o)}"
        for o in operands
    ]
    kinds = (text[: text.index(">") + 1] if text[0] == "<" else text.split()[0] for text in typed)
    callee = f"{_VECTOR} @llvm.x86.avx512.{name}.pd.512"
    emitter.declarations[f"declare {callee}({', '.join(kinds)})"] = None
    result = emitter.instruction(f"call {callee}({', '.join(typed)})", "double", True, looped)
    if any(value.varying for value in values):
        return result
    first = f"extractelement {_VECTOR} {result.text}, i64 0"
    return emitter.instruction(first, "double", False, looped)
