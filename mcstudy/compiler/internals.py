"""The one place that uses numba's and llvmlite's private interfaces.

They may change in any release, so pyproject.toml bounds both, and `make test-versions` tries the
lowest and the highest allowed. Most of this module shortens compiling, and changes no result.
"""

import gc
import operator
import pickle
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Protocol

import llvmlite.binding as llvm
import numba
from llvmlite import ir as llvm_ir
from numba import types
from numba.core import (
    analysis,
    caching,
    cgutils,
    codegen,
    compiler,
    config,
    ir,
    lowering,
    serialize,
    typed_passes,
    untyped_passes,
)
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.runtime import rtsys
from numba.cpython.unsafe import numbers
from numba.np.unsafe import ndarray

from mcstudy.compiler.shortcuts import FoldingBuilder, Shortcuts, result_type

llvm_lock: Any = global_compiler_lock  # LLVM is not thread-safe, and numba shares it
trailing_zeros: Any = numbers.trailing_zeros
to_fixed_tuple: Any = ndarray.to_fixed_tuple


def chosen_processor() -> tuple[str | None, str]:
    """The CPU's name if NUMBA_CPU_NAME sets it, and the features that numba compiles for."""
    name, features = getattr(config, "CPU_NAME", None), getattr(config, "CPU_FEATURES", None)
    return name, codegen.get_host_cpu_features() if features is None else features


class Stored(Protocol):
    def read(self) -> bytes | None: ...

    def write(self, content: bytes) -> None: ...


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any], place: Callable[[bytes], Stored]) -> None:
        self._function, self._place = function, place

    def _entry(self, signature: Any) -> Stored:
        code = self._function.__code__
        enclosed = [cell.cell_contents for cell in self._function.__closure__ or ()]
        origin = self._function.__module__, code.co_qualname, code.co_firstlineno
        return self._place(repr((origin, signature)).encode() + serialize.dumps(enclosed))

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
        return compiler.CompileResult._rebuild(target_context, *reduced)

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Such code holds addresses that are valid only in this process.
        if not cres.library.has_dynamic_globals:
            self._entry(sig).write(serialize.dumps((sig, cres._reduce())))


def cache_in(compiled: Any, function: Callable[..., Any], place: Callable[[bytes], Stored]) -> None:
    """Keep each compiled version where `place` puts the bytes that identify it."""
    compiled._cache = _Cache(function, place)


def disable_cache(compiled: Any) -> None:
    """Undo `cache=True`."""
    compiled._cache = caching.NullCache()


def jit_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """As `numba.njit`, without reference counts."""
    options |= {"_nrt": False, "pipeline_class": _KernelCompiler}
    return numba.njit(**options)(function)


def jit_subroutine(function: Callable[..., Any], **options: Any) -> Any:
    """As `jit_kernel`, but only kernels can call it."""
    options |= {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": _SubroutineCompiler}
    return numba.njit(**options)(function)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """As `numba.cfunc`, but compiled only by `.compile()`, so that it can be given a cache."""
    typed = signature.args, signature.return_type
    pipeline: Any = _KernelCompiler
    return CFunc(function, typed, {}, {"error_model": "numpy"}, pipeline)


class _Typing:
    """A typing context that remembers its answers: inference asks each many times."""

    _calls: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, args, keywords)
        if isinstance(function, types.Dispatcher):  # else each constant gets a compilation
            args = [types.unliteral(kind) for kind in args]
        if (key := (function, *args)) not in self._calls:
            if result := result_type(getattr(function, "typing_key", None), args):
                self._calls[key] = result(*args)
            else:
                self._calls[key] = self._context.resolve_function_type(function, tuple(args), {})
        return self._calls[key]


class _Lowering(lowering.Lower):
    """Takes the shortcuts, and keeps a variable that is set once out of memory."""

    def init(self) -> None:
        self._values: dict[str, Any] = {}
        self._addresses: dict[int, Any] = {}
        self._singly_assigned_vars: set[str] = set()
        self._blk_local_varmap: dict[str, Any] = {}
        self._set_once = _set_once(self.func_ir.blocks)
        self._is_subroutine = isinstance(self.library, _SubroutineLibrary)

    def setup_function(self, fndesc: Any) -> None:
        self.function = self._declare(fndesc, self._is_subroutine)
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = FoldingBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)
        self._shortcuts = Shortcuts(self.context, self.builder)

    def _declare(self, fndesc: Any, subroutine: bool) -> Any:
        """A subroutine takes a tuple by its address, where numba passes every member's members."""
        if not subroutine:
            return self.context.declare_function(self.module, fndesc)
        plain = self.call_conv.get_function_type(fndesc.restype, ())
        args = [self.context.get_value_type(kind) for kind in fndesc.argtypes]
        for k, kind in enumerate(fndesc.argtypes):
            args[k] = args[k].as_pointer() if isinstance(kind, types.BaseTuple) else args[k]
        prototype = llvm_ir.FunctionType(plain.return_type, [*plain.args, *args])
        return cgutils.get_or_insert_function(self.module, prototype, fndesc.mangled_name)

    def extract_function_arguments(self) -> Any:
        if not self._is_subroutine:
            return super().extract_function_arguments()
        self.fnargs = list(self.call_conv.get_arguments(self.function))
        for k, kind in enumerate(self.fndesc.argtypes):
            if isinstance(kind, types.BaseTuple):
                address, self.fnargs[k] = self.fnargs[k], self.builder.load(self.fnargs[k])
                self._addresses[id(self.fnargs[k])] = address
        return self.fnargs

    def _call_subroutine(self, compiled: Any, args: list[Any]) -> Any:
        builder, callee = self.builder, self._declare(compiled.fndesc, subroutine=True)
        self.library.add_linking_library(compiled.library)
        for k, kind in enumerate(compiled.signature.args):
            if isinstance(kind, types.BaseTuple):
                known = self._addresses.get(id(args[k]))
                args[k] = known or cgutils.alloca_once_value(builder, args[k])
        result = cgutils.alloca_once(builder, callee.args[0].type.pointee)
        status = builder.call(callee, [result, self.function.args[1], *args])
        with builder.if_then(builder.icmp_signed(">", status, status.type(0)), likely=False):
            builder.ret(status)  # it raised an exception
        returns = compiled.signature.return_type
        if returns == types.none:
            return self.context.get_dummy_value()
        return self.context.get_returned_value(builder, returns, builder.load(result))

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Assign):  # the general path first formats each as text
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            elif not isinstance(statement, ir.Del):
                self.lower_inst(statement)

    def loadvar(self, name: str) -> Any:
        return self._values.get(name) or self.builder.load(self.getvar(name))

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._set_once:
            self._values[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def _arguments(self, variables: Sequence[Any], signature: Any) -> list[Any]:
        return [self._cast_var(v, kind) for v, kind in zip(variables, signature.args, strict=True)]

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        signature, value = self.fndesc.calltypes.get(expr), None
        if expr.op == "getattr" and expr.attr == "shape":
            if isinstance(kind := self.typeof(expr.value.name), types.Array):
                return self._shortcuts.field(kind, self.loadvar(expr.value.name), "shape")
        elif signature is not None:
            value = self._shortcut(expr, signature)
        if value is None:
            return super().lower_expr(resty, expr)
        return self.context.cast(self.builder, value, signature.return_type, resty)

    def _shortcut(self, expr: Any, signature: Any) -> Any:
        """The value, or None where numba's own way must serve."""
        shortcuts = self._shortcuts
        if expr.op == "call":
            return self._call(expr, signature)
        if expr.op in ("binop", "inplace_binop"):
            return self._arithmetic(expr, signature)
        if expr.op in ("getitem", "static_getitem"):
            return self._item(expr, signature)
        if expr.op == "getiter":
            span, counter = expr.value.name, partial(cgutils.alloca_once, self.builder)
            return shortcuts.start_loop(self.typeof(span), self.loadvar(span), counter)
        if expr.op == "iternext" and signature.args[0] == types.range_iter64_type:
            return shortcuts.next_in_loop(signature, self.loadvar(expr.value.name))
        return None

    def _call(self, expr: Any, signature: Any) -> Any:
        if expr.kws or expr.vararg:
            return None
        args, callee = partial(self._arguments, expr.args, signature), self.typeof(expr.func.name)
        if not isinstance(callee, types.Dispatcher):
            return self._shortcuts.call(getattr(callee, "typing_key", None), signature, args)
        compiled = callee.dispatcher.overloads[signature.args]
        if not isinstance(compiled.library, _SubroutineLibrary):
            return None
        return self._call_subroutine(compiled, args())

    def _arithmetic(self, expr: Any, signature: Any) -> Any:
        if not all(isinstance(kind, types.Number | types.Boolean) for kind in signature.args):
            return None
        function = expr.fn if expr.op == "binop" else expr.immutable_fn
        args = partial(self._arguments, (expr.lhs, expr.rhs), signature)
        if function is operator.pow:
            return self._shortcuts.call(function, signature, args)
        return self._operator(function, signature)(self.builder, args())

    def _item(self, expr: Any, signature: Any) -> Any:
        index = expr.index if expr.op == "getitem" else expr.index_var
        if index is None or not isinstance(signature.args[0], types.Array):
            return None
        return self._shortcuts.getitem(signature, *self._arguments((expr.value, index), signature))

    def _operator(self, function: Any, signature: Any) -> Any:
        typing = _Typing(self.context.typing_context)
        kind = typing.resolve_value_type(function)
        return self.context.get_function(
            kind, typing.resolve_function_type(kind, signature.args, {})
        )

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if isinstance(signature.args[2], types.Number | types.Boolean):
            args = self._arguments((target_var, index_var, value_var), signature)
            if self._shortcuts.setitem(signature, *args):
                return None
        return super().lower_setitem(target_var, index_var, value_var, signature)


def _set_once(blocks: dict[int, Any]) -> set[str]:
    """The variables whose one assignment comes before each use, on every path and in the text."""
    dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
    home: dict[str, int] = {}
    others = set()
    for label, block in sorted(blocks.items()):
        for statement in block.body:
            target = statement.target.name if isinstance(statement, ir.Assign) else None
            source = statement.value if target else statement
            if isinstance(source, ir.Var | ir.Inst):
                for used in [source] if isinstance(source, ir.Var) else source.list_vars():
                    if home.get(used.name) not in dominators.get(label, ()):
                        others.add(used.name)
            if target:
                if target in home:
                    others.add(target)
                home[target] = label
    return home.keys() - others


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.BaseNativeLowering):
    _name: Any = "mcstudy_lowering"
    lowering_class = _Lowering


class _KernelLibrary(codegen.JITCodeLibrary):
    """Optimised once. numba does so three times, to be rid of reference counts."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.name.startswith("_ZN7cpython"):  # the wrapper: long, and run once a call
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        """Subroutines become private to the kernel, so that those inlined are not kept too."""
        module, waiting = self._final_module, self._linking_libraries
        own = {function.name for function in module.functions if not function.is_declaration}
        subroutines, self._linking_libraries = set(), []
        while waiting:
            if not isinstance(library := waiting.pop(), _SubroutineLibrary):
                self._linking_libraries.append(library)
            elif library not in subroutines:
                subroutines.add(library)
                module.link_in(library._final_module, preserve=True)
                waiting += library._linking_libraries
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Unrolling and level 3 double the time that this takes, and make no kernel quicker."""
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.loop_unrolling = True, False
        options.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _SubroutineLibrary(_KernelLibrary):
    """Code that is only ever linked into a kernel, and is optimised and compiled with it.

    numba would do both for each function together with all that it calls, so the deepest
    ones again at every level.
    """

    def finalize(self) -> None:
        self._finalized = True


class _KernelCompiler(compiler.CompilerBase):
    """Without the passes for what no kernel has: closures, generators, `with`, array arithmetic."""

    _library = _KernelLibrary

    def __init__(
        self, typing: Any, target: Any, _: Any, args: Any, returns: Any, flags: Any, locals_: Any
    ) -> None:
        library = self._library(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(_Typing(typing), target, library, args, returns, flags, locals_)

    def define_pipelines(self) -> list[Any]:
        return [_passes()]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and little garbage
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class _SubroutineCompiler(_KernelCompiler):
    _library = _SubroutineLibrary

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """The dispatcher wants an entry point, though it has none: any built-in will do."""
        self.state.flags.no_compile = True
        result = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        result.library.finalize()
        return result


def _passes() -> Any:
    manager = PassManager("nopython")
    for step in (
        untyped_passes.TranslateByteCode,
        untyped_passes.FixupArgs,
        untyped_passes.IRProcessing,
        untyped_passes.RewriteSemanticConstants,
        untyped_passes.DeadBranchPrune,
        untyped_passes.GenericRewrites,
        untyped_passes.ReconstructSSA,
        typed_passes.NopythonTypeInference,
        typed_passes.PreLowerStripPhis,
        typed_passes.AnnotateTypes,
        _LoweringPass,
        typed_passes.NoPythonBackend,
    ):
        manager.add_pass(step)
    manager.finalize()
    return manager
