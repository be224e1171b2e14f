"""Cholesky's factorisation without square roots, A = L D L', for a few variables.

Golub and Van Loan (2013), Matrix Computations, 4th edition, section 4.1.

The routines use nothing but +, -, * and / on flat sequences, and never branch on a value. So the
one text serves twice: numba compiles it for kernels, and its `py_func`, run on the compiler's
registers, writes vector code. A is definite if all of D has one sign, which the caller checks.
"""

from typing import Any

from mcstudy.compiler.jit import subroutine


@subroutine
def factorise(triangle: Any, p: int, factor: Any) -> None:
    """From A's lower `triangle`, row by row, to `factor`, which is (p, p) flattened.

    That gets L below the diagonal, 1 / D on it, and D L' above it.
    """
    for i in range(p):
        row = i * (i + 1) // 2
        pivot = triangle[row + i]
        for j in range(i):
            entry = triangle[row + j]
            for k in range(j):
                entry = entry - factor[k * p + i] * factor[j * p + k]
            factor[j * p + i] = entry
            factor[i * p + j] = entry * factor[j * p + j]
            pivot = pivot - entry * factor[i * p + j]
        factor[i * p + i] = 1.0 / pivot


@subroutine
def solve(factor: Any, p: int, b: Any, x: Any) -> None:
    """A x = b."""
    for i in range(p):
        entry = b[i]
        for k in range(i):
            entry = entry - factor[i * p + k] * x[k]
        x[i] = entry
    for i in range(p - 1, -1, -1):
        entry = x[i] * factor[i * p + i]
        for k in range(i + 1, p):
            entry = entry - factor[k * p + i] * x[k]
        x[i] = entry


@subroutine
def inverse_root(factor: Any, p: int, root: Any) -> None:
    """Completes the upper triangular R with R R' = the inverse of |A|, as (p, p) flattened.

    `root` comes with sqrt|1 / D| on its diagonal and zeros elsewhere.
    """
    for j in range(p):
        for i in range(j - 1, -1, -1):
            for k in range(i + 1, j + 1):
                root[i * p + j] = root[i * p + j] - factor[k * p + i] * root[k * p + j]
