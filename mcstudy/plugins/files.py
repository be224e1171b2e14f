"""Runs a study's plug-in files, and packs plug-ins for other processes."""

import io
import marshal
import pkgutil
import sys
import traceback
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
from numba.extending import is_jitted

from mcstudy.compiler.internals import disable_cache
from mcstudy.data.inputs import note_input
from mcstudy.errors import InputError
from mcstudy.plugins.fingerprint import GLOBAL_GENERATOR, fingerprint, own_file, own_modules
from mcstudy.plugins.registry import Registry, declared

_neighbours: dict[str, ModuleType] = {}  # the user's modules that plug-in files have imported


def run_files(paths: Iterable[Path]) -> Registry:
    found: Registry = {}
    if paths := list(paths):
        # Imported afresh, so that a long-lived process sees edits to them.
        for name in _neighbours:
            sys.modules.pop(name, None)
        _neighbours.clear()
    for path in paths:
        own = _run(path)
        for kind, name in own.keys() & found.keys():
            raise InputError(f"two files declare the {kind} '{name}': rename one")
        found |= own
    return found


def _run(path: Path) -> Registry:
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot read {path}: {reason}. Check the path; in a study it starts at the "
            "study file's folder"
        ) from None
    note_input(path)
    found: Registry = {}
    module = ModuleType(f"mcstudy_plugin_{path.stem}")
    module.__file__ = str(path)
    if module.__name__ in sys.modules:
        raise InputError(f'{path} runs its own study: put that under if __name__ == "__main__":')
    token, before, caching = declared.set(found), set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(path.parent))
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.dont_write_bytecode = True  # cached bytecode misses an edit made within a second
    try:
        exec(compile(source, str(path), "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{path} failed as it was loaded:\n{users_traceback(error).rstrip()}"
        ) from None
    finally:
        declared.reset(token)
        sys.path.remove(str(path.parent))
        del sys.modules[module.__name__]  # which makes cloudpickle send its functions whole
        sys.dont_write_bytecode = caching
        for name in set(sys.modules) - before:
            if (file := own_file(sys.modules[name])) and file.is_relative_to(path.parent):
                _neighbours[name] = sys.modules[name]
                note_input(file)
    for value in vars(module).values():
        # numba's cache=True would look for this module by name in the next run, and not find it.
        if is_jitted(value) and value.__module__ == module.__name__:
            disable_cache(value)
    if not found:
        raise InputError(f"{path} declares no plug-in: put @mcstudy.method, say, above a function")
    return {
        key: replace(plug_in, identity=fingerprint(plug_in.function), from_file=True)
        for key, plug_in in found.items()
    }


def users_traceback(error: BaseException) -> str:
    """Without the frames of mcstudy that led to the user's code."""
    frames, package = error.__traceback__, Path(__file__).parents[1]
    while frames and Path(frames.tb_frame.f_code.co_filename).is_relative_to(package):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if value is GLOBAL_GENERATOR:  # a copy would escape the replicate's seed
            return pkgutil.resolve_name, ("numpy.random.mtrand:_rand",)
        if isinstance(value, CodeType):  # cloudpickle drops the file's name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pack(content: Any, plug_ins: Registry) -> bytes:
    """Pickled with the user's own modules included, which a worker may not be able to import."""
    reached = (own_modules(plug_in.function) for plug_in in plug_ins.values())
    registered = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in set().union(*reached) - registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Packer(file := io.BytesIO()).dump(content)
        return file.getvalue()
    except Exception as error:  # pickling may raise anything
        raise InputError(
            f"a plug-in cannot be sent to worker processes ({error}): "
            "create that object inside the function, or use --jobs 1"
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
