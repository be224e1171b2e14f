"""Scalar functions that programs call by name: SciPy's, the C library's, and routines.py's."""

import ctypes
import ctypes.util
import os

from numba.extending import get_cython_function_address

from mcstudy.compiler import routines

_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "atan")


def address_of(name: str) -> int:
    if name in routines.ROUTINES:
        return int(routines.compiled(name).address)
    if name in _TRIGONOMETRIC:
        library = ctypes.CDLL("ucrtbase" if os.name == "nt" else ctypes.util.find_library("m"))
        return ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0
    from scipy.special import cython_special

    # Where SciPy has a complex version too, the real one is told by its C signature.
    export = next(
        export
        for export, capsule in vars(cython_special)["__pyx_capi__"].items()
        if export.removeprefix("__pyx_fuse_").lstrip("01") == name
        and '"double (double, int' in repr(capsule)
    )
    return int(get_cython_function_address(cython_special.__name__, export))
