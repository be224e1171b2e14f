"""The one place for numba's options."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import caching, codegen, compiler, serialize, types
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from mcstudy.compiler.cache import Entry, sources_hash

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _KernelCache(caching.NullCache):
    """In place of numba's, which has no checksum and misses edits outside a kernel's own file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._sources = sources_hash(Path(function.__code__.co_filename))

    def _entry(self, signature: Any) -> Entry:
        code = self._function.__code__
        enclosed = [cell.cell_contents for cell in self._function.__closure__ or ()]
        place = self._function.__module__, code.co_qualname, code.co_firstlineno
        identity = repr((place, signature)).encode() + serialize.dumps(enclosed)
        return Entry(self._sources, identity, ".kernel")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (content := self._entry(sig).read()) is None:
            return None
        try:
            compiled_for, reduced = pickle.loads(content)
        except (ImportError, AttributeError):  # an argument's class has moved since
            return None
        if compiled_for != sig:  # two types may print alike
            return None
        # numba's own cache first imports all that compiling needs, which takes 0.4 s.
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *reduced)

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Such code holds addresses that are valid only in this process.
        if not cres.library.has_dynamic_globals:
            self._entry(sig).write(serialize.dumps((sig, cres._reduce())))


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    compiled._cache = _KernelCache(function)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, and run without the GIL.

    The kernel may allocate nothing, so that slicing costs no reference counting.
    """
    options: dict[str, Any] = {"_nrt": False, "nogil": True}
    return _cached(numba.njit(**_OPTIONS, **options)(function), function)


class _SubroutineLibrary(codegen.JITCodeLibrary):
    """Code that is only ever linked into a kernel, and is optimised and compiled with it.

    numba would do both for each function together with all that it calls, so the deepest
    ones again at every level. That took half the time of a cold start.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _SubroutineCompiler(compiler.Compiler):
    def __init__(
        self, typing: Any, target: Any, _: Any, args: Any, returns: Any, flags: Any, locals_: Any
    ) -> None:
        flags.no_compile = True
        library = _SubroutineLibrary(target.codegen(), "subroutine")
        super().__init__(typing, target, library, args, returns, flags, locals_)

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Callers find a function by its entry point, so any unique built-in stands for that."""
        result = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        self.state.targetctx.insert_user_function(
            result.entry_point, result.fndesc, [result.library]
        )
        return result


def subroutine(function: Callable[..., Any]) -> Any:
    """A part of kernels that Python never calls. It is cached within its callers."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
    return numba.njit(**_OPTIONS, **options, pipeline_class=_SubroutineCompiler)(function)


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
