"""Compiles LLVM text to machine code, caches it on disk, and loads it."""

import hashlib
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from mcstudy.compiler.cache import cache_folder, processor

_loaded: dict[str, tuple[int, Any]] = {}  # the engine owns the code, so it is kept too


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=2, reloc=relocation, jit=True)


def _module(source: str) -> Any:
    module = llvm.parse_assembly(source)
    module.triple = llvm.get_process_triple()
    module.data_layout = str(_target_machine().target_data)
    module.verify()
    return module


def assembly(source: str) -> str:
    with global_compiler_lock:
        return str(_target_machine().emit_assembly(_module(source)))


@cache
def _link(name: str) -> None:
    from mcstudy.compiler.special import address_of

    llvm.add_symbol(f"mcstudy_{name}", address_of(name))


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def _write(path: Path, code: bytes) -> None:
    """Concurrent writers have the same bytes, and a rename is atomic, so no lock is needed."""
    with suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        Path(file.name).replace(path)


def load(identity: bytes, write_source: Callable[[], str]) -> int:
    """The address of the function `@program` in the source, which `identity` determines."""
    key = hashlib.sha256(identity).hexdigest()[:32]
    with global_compiler_lock:  # LLVM is not thread-safe, and numba shares it
        if key not in _loaded:
            folder = cache_folder()
            code = _read(folder / f"{key}.o") if folder else None
            if code is None:
                code = _target_machine().emit_object(_module(write_source()))
                if folder:
                    _write(folder / f"{key}.o", code)
            for name in re.findall(rb"mcstudy_([a-z_]+)\0", code):
                _link(name.decode())
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[key] = engine.get_function_address("program"), engine
        return _loaded[key][0]
