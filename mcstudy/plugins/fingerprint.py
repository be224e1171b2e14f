"""A hash of the user's own code that a plug-in reaches, so that an edit recomputes its results."""

import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_INSTALLED = [Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]]


def own_file(module: ModuleType | None) -> Path | None:
    """The source of a module that is the user's, not part of Python or of an installed package."""
    if not isinstance(name := getattr(module, "__dict__", {}).get("__file__"), str):
        return None
    path = Path(name)
    installed = {"site-packages", "dist-packages"} & set(path.parts) or any(
        map(path.is_relative_to, _INSTALLED)
    )
    return path if not installed and path.suffix == ".py" and path.is_file() else None


def source_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def fingerprint(function: Any) -> str:
    """Of its code, its defaults, and the functions and values that it refers to, as they are now."""
    digest = hashlib.sha256()
    for part in _parts(function, {}):
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _is_own(value: Any) -> bool:
    module = sys.modules.get(value.__module__ or "")
    return module is None or module.__name__ == "__main__" or own_file(module) is not None


def _contents(value: Any) -> list[Any] | None:
    """What a function, class or container is made of; None for anything else."""
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
    if isinstance(value, FunctionType) and _is_own(value):
        used = sorted(_names(value.__code__) & value.__globals__.keys())
        cells = [
            cell.cell_contents for cell in value.__closure__ or () if "empty" not in repr(cell)[-8:]
        ]
        return [
            value.__code__,
            value.__defaults__,
            value.__kwdefaults__,
            cells,
            [value.__globals__[n] for n in used],
        ]
    if isinstance(value, type) and _is_own(value):
        return [
            value.__bases__,
            {k: v for k, v in vars(value).items() if callable(v) or not k.startswith("_")},
        ]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple):
        return list(value)
    for wrapped in ("py_func", "__wrapped__", "__func__", "fget"):
        if not isinstance(value, ModuleType) and hasattr(value, wrapped):
            return [getattr(value, wrapped), getattr(value, "__self__", None)]
    return [type(value), getattr(value, "__dict__", None)] if _is_own(type(value)) else None


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    if value is None or isinstance(value, str | bytes | int | float):
        yield value
    elif isinstance(value, ModuleType):
        yield source_hash(path) if (path := own_file(value)) else value.__name__
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that its id is not reused
        if (contents := _contents(value)) is not None:
            yield len(contents)
            for item in contents:
                yield from _parts(item, seen)
            return
        try:
            yield pickle.dumps(value, 5)
        except Exception:  # pickling may raise anything
            yield type(value).__name__
