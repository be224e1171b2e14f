"""Compiles LLVM text to machine code, caches it on disk, and loads it."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from mcstudy.compiler.cache import PACKAGE, Entry, processor, sources_hash
from mcstudy.compiler.internals import llvm_lock

_loaded: dict[bytes, tuple[int, Any]] = {}  # the engine owns the code, so it is kept too
# Whoever writes a program's text may be handed any of these packages' objects to do it with.
_GENERATORS = [
    file for package in ("symbolic", "compiler") for file in (PACKAGE / package).rglob("*.py")
]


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
    with llvm_lock:
        return str(_target_machine().emit_assembly(_module(source)))


@cache
def _link(name: str) -> None:
    from mcstudy.compiler.special import address_of

    llvm.add_symbol(f"mcstudy_{name}", address_of(name))


def load(identity: bytes, write_source: Callable[[], str]) -> int:
    """The address of the function `@program` in the source, which `identity` determines."""
    with llvm_lock:
        if identity not in _loaded:
            writer = Path(write_source.__code__.co_filename)
            entry = Entry(sources_hash(writer, *_GENERATORS), identity, ".o")
            if (code := entry.read()) is None:
                code = _target_machine().emit_object(_module(write_source()))
                entry.write(code)
            for name in re.findall(rb"mcstudy_([a-z_]+)\0", code):
                _link(name.decode())
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[identity] = engine.get_function_address("program"), engine
        return _loaded[identity][0]
