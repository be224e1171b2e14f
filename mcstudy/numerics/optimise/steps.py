"""Newton steps for a few variables, on one flat workspace."""

import math

import numpy as np

from mcstudy.compiler.jit import subroutine
from mcstudy.numerics.cholesky import factorise, inverse_root, solve

# The workspace. It opens with a program's params: the point, a second point, the constants.
JET, TRIAL, MATRIX, VECTORS = 256, 512, 768, 1168
STEP, BASE, BEST, ALONG = 1568, 1592, 1616, 1640
RADIUS, STALLS, GAIN = 1664, 1665, 1666
WORKSPACE = 1672


@subroutine
def hessian(w: np.ndarray, p: int, i: int, j: int) -> float:
    """For j <= i."""
    return w[JET + 1 + p + i * (i + 1) // 2 + j]


@subroutine
def newton_step(w: np.ndarray, p: int) -> bool:
    """STEP = -Hessian^-1 gradient, and its GAIN; MATRIX keeps the factors. False if not concave."""
    factorise(w[JET + 1 + p :], p, w[MATRIX:])
    for i in range(p):
        if not -math.inf < w[MATRIX + i * p + i] < 0.0:
            return False
    solve(w[MATRIX:], p, w[JET + 1 :], w[STEP:])
    gain = 0.0
    for i in range(p):
        w[STEP + i] = -w[STEP + i]
        gain += w[STEP + i] * w[JET + 1 + i]
    w[GAIN] = 0.5 * gain
    return True


@subroutine
def covariance_root(w: np.ndarray, p: int) -> None:
    """After `newton_step`, put into VECTORS a matrix R with R R' = the inverse of -Hessian."""
    for i in range(p):
        for j in range(p):
            w[VECTORS + i * p + j] = math.sqrt(-w[MATRIX + i * p + i]) if i == j else 0.0
    inverse_root(w[MATRIX:], p, w[VECTORS:])


@subroutine
def _diagonalise(w: np.ndarray, p: int) -> None:
    """Jacobi's rotations, which keep tiny eigenvalues of -Hessian accurate."""
    for i in range(p):
        for j in range(p):
            w[MATRIX + i * p + j] = -hessian(w, p, max(i, j), min(i, j))
            w[VECTORS + i * p + j] = 1.0 if i == j else 0.0
    for _ in range(30):
        rotated = False
        for i in range(p):
            for j in range(i):
                a, b, off = w[MATRIX + i * p + i], w[MATRIX + j * p + j], w[MATRIX + i * p + j]
                if not off * off > 1e-16 * abs(a * b):
                    continue
                rotated = True
                half = 0.5 * (b - a) / off
                tangent = math.copysign(1.0, half) / (abs(half) + math.sqrt(half * half + 1.0))
                c = 1.0 / math.sqrt(tangent * tangent + 1.0)
                s = tangent * c
                for k in range(2 * p):  # columns i and j of both matrices
                    row = (MATRIX + k * p) if k < p else (VECTORS + (k - p) * p)
                    x, y = w[row + i], w[row + j]
                    w[row + i], w[row + j] = c * x - s * y, s * x + c * y
                for k in range(p):
                    w[MATRIX + i * p + k] = w[MATRIX + k * p + i]
                    w[MATRIX + j * p + k] = w[MATRIX + k * p + j]
                w[MATRIX + i * p + i], w[MATRIX + j * p + j] = a - tangent * off, b + tangent * off
                w[MATRIX + i * p + j] = w[MATRIX + j * p + i] = 0.0
        if not rotated:
            break


@subroutine
def trusted_step(w: np.ndarray, p: int, radius: float) -> float:
    """The step within `radius`, with every curvature taken as downward. Returns its predicted gain.

    GAIN gets the gain of the step that no radius holds back.
    """
    _diagonalise(w, p)
    damping, w[GAIN] = 1e-300, 0.0
    for k in range(p):
        along = 0.0
        for i in range(p):
            along += w[VECTORS + i * p + k] * w[JET + 1 + i]
        curvature = abs(w[MATRIX + k * p + k])
        w[ALONG + k] = along
        w[GAIN] += 0.5 * abs(along) * min(abs(along) / (curvature + 1e-300), 1e3)
        damping = max(damping, abs(along) / radius - curvature)
    for _ in range(8):  # Newton's method on 1 / length, which is nearly linear in the damping
        square = slope = 0.0
        for k in range(p):
            inverse = 1.0 / (abs(w[MATRIX + k * p + k]) + damping)
            square += (w[ALONG + k] * inverse) ** 2
            slope += (w[ALONG + k] * inverse) ** 2 * inverse
        if not square > 1.1 * radius * radius:
            break
        damping += square / slope * (math.sqrt(square) / radius - 1.0)
    predicted = 0.0
    for i in range(p):
        w[STEP + i] = 0.0
    for k in range(p):
        curvature = w[MATRIX + k * p + k]
        length = w[ALONG + k] / (abs(curvature) + damping)
        predicted += length * (w[ALONG + k] - 0.5 * abs(curvature) * length)
        for i in range(p):
            w[STEP + i] += length * w[VECTORS + i * p + k]
    return predicted
