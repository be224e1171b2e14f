"""The one place for numba's options."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mcstudy.compiler import internals
from mcstudy.compiler.cache import Entry, sources_hash
from mcstudy.compiler.shortcuts import Shortcuts

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    """In place of numba's cache, which has no checksum and misses edits in other files."""
    sources = sources_hash(Path(function.__code__.co_filename))
    internals.cache_in(compiled, function, partial(Entry, sources, suffix=".kernel"))
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, and run without the GIL.

    The kernel may allocate nothing, so that slicing costs no reference counting.
    """
    return _cached(internals.jit_kernel(function, nogil=True, **_OPTIONS), function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A part of kernels that Python never calls. It is cached within its callers."""
    return internals.jit_subroutine(function, **_OPTIONS)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now as a C function, which programs can call by its `address`."""
    compiled = _cached(internals.c_function(function, signature), function)
    compiled.compile()
    return compiled


def _invoke(
    typing_context: Any, address: Any, params: Any, data: Any, out: Any, n: Any, stride: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [
            Shortcuts(context, builder).field(kind, value, "data")
            for kind, value in zip(signature.args[1:4], args[1:4], strict=True)
        ]
        operands = [*pointers, *args[4:]]
        prototype = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.inttoptr(args[0], prototype.as_pointer()), operands)
        return context.get_dummy_value()

    return types.none(types.int64, params, data, out, types.int64, types.int64), generate


# invoke(address, params, data, out, n, stride) calls a program from inside a kernel. Taking
# programs by address lets each kernel be compiled once, for all families.
invoke: Any = intrinsic(_invoke)
trailing_zeros: Any = internals.trailing_zeros
