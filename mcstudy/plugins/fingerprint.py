"""A hash of the user's own code that a plug-in reaches, so that an edit recomputes its results."""

import dis
import hashlib
import io
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = [Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]]
# SciPy's distributions each hold it, and its state differs from one process to the next.
GLOBAL_GENERATOR = np.random.mtrand._rand


def own_file(module: ModuleType | None) -> Path | None:
    """The source of a module that is the user's, not part of Python or of an installed package."""
    return _own_path(getattr(module, "__dict__", {}).get("__file__"))


def _own_path(name: object) -> Path | None:
    if not isinstance(name, str):
        return None
    path = Path(name)
    in_package = {"site-packages", "dist-packages"} & set(path.parts)
    if in_package or any(map(path.is_relative_to, _INSTALLED)):
        return None
    return path if path.suffix == ".py" and path.is_file() else None


def fingerprint(function: Any) -> str:
    """Of its code, its defaults, and the functions and values that it uses, as they are now."""
    digest = hashlib.sha256()
    for part in _parts(function, {}):
        digest.update(part if isinstance(part, bytes) else f"{part!r},".encode())
    return digest.hexdigest()


def own_modules(function: Any) -> set[str]:
    """The names of the user's imported modules that it reaches."""
    seen: dict[int, tuple[int, Any]] = {}
    for _ in _parts(function, seen):
        pass
    names = {
        value.__name__ if isinstance(value, ModuleType) else value.__module__
        for _, value in seen.values()
        if isinstance(value, ModuleType | FunctionType | type)
    }
    return {name for name in names if own_file(sys.modules.get(name))}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_own(value: Any) -> bool:
    module = sys.modules.get(value.__module__ or "")
    return module is None or module.__name__ == "__main__" or own_file(module) is not None


def _function_contents(function: FunctionType) -> list[Any]:
    steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
    used = [
        function.__globals__.get(step.argval)
        for step in steps
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is not bound yet
            used.append(cell.cell_contents)
    # A module imported inside the function may not be loaded yet, so its text stands for it.
    for name in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
        with suppress(ImportError, ValueError):
            if (spec := find_spec(name.partition(".")[0])) and (path := _own_path(spec.origin)):
                sources = path.parent.rglob("*.py") if path.name == "__init__.py" else [path]
                used += [source.read_bytes() for source in sorted(sources)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used]


def _contents(value: Any) -> list[Any] | None:
    """What a function, class, module or container is made of; None for anything else."""
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames
        return [value.co_code, value.co_exceptiontable, *names, value.co_consts]
    if isinstance(value, ModuleType):
        if not own_file(value):
            return [value.__name__]
        return [item for item in vars(value).items() if not item[0].startswith("__")]
    if isinstance(value, FunctionType) and _is_own(value):
        return _function_contents(value)
    if isinstance(value, type) and _is_own(value):
        members = vars(value).items()
        return [value.__bases__, {k: v for k, v in members if callable(v) or k[:2] != "__"}]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple):
        return list(value)
    for wrapped in ("py_func", "__wrapped__", "__func__", "fget"):
        if hasattr(value, wrapped):
            return [getattr(value, wrapped), getattr(value, "__self__", None)]
    if _is_own(type(value)):
        return [type(value), object.__getstate__(value)]
    return None


class _Pickler(pickle.Pickler):
    """For a library's object. The user's own code inside it is set aside, to be looked into."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, 5)
        self.own: list[Any] = []

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, FunctionType | type) and _is_own(value):
            self.own.append(value)
            return "own"
        return "global" if value is GLOBAL_GENERATOR else None


def _parts(value: Any, seen: dict[int, tuple[int, Any]]) -> Iterator[Any]:
    if value is None or isinstance(value, str | bytes | int | float):
        yield value
        return
    if id(value) in seen:
        yield "as before", seen[id(value)][0]
        return
    seen[id(value)] = len(seen), value  # kept alive, so that its id is not reused
    if (contents := _contents(value)) is None:
        pickler = _Pickler(file := io.BytesIO())
        try:
            pickler.dump(value)
            contents = [file.getvalue(), *pickler.own]
        except Exception:  # pickling may raise anything
            contents = [type(value).__name__]
    yield len(contents)
    for item in contents:
        yield from _parts(item, seen)
