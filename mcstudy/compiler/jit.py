"""The one place for numba's options."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from llvmlite import ir
from numba.core import caching, config, types
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from mcstudy.compiler.cache import cache_folder

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _SharedCache(caching.FunctionCache):
    """numba's cache, made safe for concurrent writers, damaged files and a full disk."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own version first imports all that compiling needs, which takes 0.4 s.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError), FileLock(Path(self.cache_path) / "lock", timeout=10):
            super().save_overload(sig, data)


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    if folder := cache_folder():
        # numba reads the folder from its configuration once, as the cache is made.
        settings: Any = config
        users_folder, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            compiled._cache = _SharedCache(function)
        finally:
            settings.CACHE_DIR = users_folder
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, and run without the GIL.

    The kernel may allocate nothing, so that slicing costs no reference counting.
    """
    options: dict[str, Any] = {"_nrt": False, "nogil": True}
    return _cached(numba.njit(**_OPTIONS, **options)(function), function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A part of kernels that Python never calls. It is cached within its callers."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
    return numba.njit(**_OPTIONS, **options)(function)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now as a C function, which programs can call by its `address`."""
    compiled = CFunc(
        function, (signature.args, signature.return_type), {}, {"error_model": "numpy"}
    )
    _cached(compiled, function).compile()
    return compiled


def _invoke(
    typing_context: Any, address: Any, params: Any, data: Any, out: Any, n: Any, stride: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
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
trailing_zeros: Any = numbers.trailing_zeros
