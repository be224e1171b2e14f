"""Moves of whole vectors, for kernels. numba would move their numbers one at a time.

Places count doubles from an array's first, whatever its shape. Nothing checks them.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mcstudy.compiler.emitter import LANES
from mcstudy.compiler.shortcuts import Shortcuts

_VECTOR, _ORDER = (ir.VectorType(kind, LANES) for kind in (ir.DoubleType(), ir.IntType(32)))


def _pointers(context: Any, builder: Any, kind: Any, array: Any, places: list[Any]) -> list[Any]:
    data = Shortcuts(context, builder).field(kind, array, "data")
    return [builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer()) for at in places]


def _copy_vector(typing_context: Any, source: Any, start: Any, out: Any, to: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (origin,) = _pointers(context, builder, source, args[0], [args[1]])
        (target,) = _pointers(context, builder, out, args[2], [args[3]])
        builder.store(builder.load(origin, align=8), target, align=8)
        return context.get_dummy_value()

    return types.none(source, types.int64, out, types.int64), generate


def _transpose(typing_context: Any, source: Any, start: Any, apart: Any, out: Any, to: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        steps = [ir.IntType(64)(k) for k in range(LANES)]
        starts = [builder.add(args[1], builder.mul(args[2], k)) for k in steps]
        origins = _pointers(context, builder, source, args[0], starts)
        vectors, bit = [builder.load(origin, align=8) for origin in origins], 1
        while bit < LANES:  # each round swaps one bit of the row with that of the column
            low = [lane ^ bit | LANES if lane & bit else lane for lane in range(LANES)]
            orders = _ORDER(low), _ORDER([lane | bit for lane in low])
            vectors = [
                builder.shuffle_vector(vectors[k & ~bit], vectors[k | bit], orders[bool(k & bit)])
                for k in range(LANES)
            ]
            bit *= 2
        (target,) = _pointers(context, builder, out, args[3], [args[4]])
        for k, vector in zip(steps, vectors, strict=True):
            builder.store(vector, builder.gep(target, [k]), align=8)
        return context.get_dummy_value()

    return types.none(source, types.int64, types.int64, out, types.int64), generate


def _prefetch(typing_context: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (place,) = _pointers(context, builder, source, args[0], [args[1]])
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        reading, near, data = word(0), word(3), word(1)
        builder.call(function, [builder.bitcast(place, byte), reading, near, data])
        return context.get_dummy_value()

    return types.none(source, types.int64), generate


# prefetch(source, start) has a vector brought to the cache meanwhile. Any place is harmless.
prefetch: Any = intrinsic(_prefetch)
# copy_vector(source, start, out, to) copies LANES numbers.
copy_vector: Any = intrinsic(_copy_vector)
# transpose(source, start, apart, out, to) reads LANES vectors, `apart` from each other, and writes
# their first numbers, then their second, and so on.
transpose: Any = intrinsic(_transpose)
