"""Where compiled code is kept between runs."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm
import numba
from numba.core import codegen, config
from platformdirs import user_cache_path


@cache
def processor() -> tuple[str, str]:
    """The CPU's name and features, as numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES limit them."""
    name, features = getattr(config, "CPU_NAME", None), getattr(config, "CPU_FEATURES", None)
    return (
        llvm.get_host_cpu_name() if name is None else name,
        codegen.get_host_cpu_features() if features is None else features,
    )


@cache
def cache_folder() -> Path | None:
    """A writable folder for this CPU and these sources, or None: then nothing is cached."""
    # numba notices edits only in a kernel's own file, so the shared sources name the folder.
    digest = hashlib.sha256(repr((processor(), numba.__version__, sys.version)).encode())
    for package in ("symbolic", "compiler", "numerics"):
        for source in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
            digest.update(source.read_bytes())
    root = os.environ.get("MCSTUDY_CACHE") or user_cache_path("mcstudy", appauthor=False)
    folder = Path(root) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
