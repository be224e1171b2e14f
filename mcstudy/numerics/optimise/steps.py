"""The steps of Newton's method for up to 20 variables, on one flat workspace.

With gradient g and Hessian H, the Newton step is -H^-1 g, by Cholesky's factorisation. Within a
radius r it is (|H| + lambda I)^-1 g, where |H| has the absolute values of H's eigenvalues
(Greenstadt 1967, Mathematics of Computation 21, 360-367) and lambda >= 0 makes the length at most
about r (Moré and Sorensen 1983, SIAM Journal on Scientific and Statistical Computing 4, 553-572).
"""

import math

import numpy as np

from mcstudy.compiler.jit import subroutine
from mcstudy.numerics.cholesky import factorise, inverse_root, solve

MOST_VARIABLES = 20
# The workspace. It opens with a program's params: the point, a second point, the constants.
JET, TRIAL = 256, 512  # jets: at the point, and at a trial point
MATRIX, VECTORS = 768, 1168  # (p, p): the Hessian's factors; its eigenvectors or inverse root
STEP, BASE, BEST = 1568, 1592, 1616  # (p,): the step, where it starts, the best end so far
ALONG = 1640  # the gradient along each eigenvector
ON_PROFILE, TANGENT = 1664, 1688  # the last point of a profile, and its direction there
RADIUS, STALLS, GAIN = 1712, 1713, 1714  # STALLS counts the steps in a row that gained nothing
HELD = 1715  # the number, from 1, of a variable that must not move; or 0
SAVED = 1720  # (p,): a point to go back to
WORKSPACE = 1744

_SWEEPS = 30  # Jacobi's method converges quadratically, in under ten
_DIAGONAL = 1e-16  # a squared off-diagonal entry this small, relatively, changes no eigenvalue
_DAMPINGS, _LONG_ENOUGH = 8, 1.1  # a step need not meet the radius exactly: 5% over will do
_LONGEST = 1e3  # of a step along a direction with no curvature, in the gain that it promises
_TINY = 1e-300  # keeps a divisor from 0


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
    """Cyclic Jacobi rotations (Golub and Van Loan 2013, section 8.5), which keep tiny eigenvalues
    of -Hessian accurate. They go on MATRIX's diagonal, and the eigenvectors in VECTORS."""
    for i in range(p):
        for j in range(p):
            w[MATRIX + i * p + j] = -hessian(w, p, max(i, j), min(i, j))
            w[VECTORS + i * p + j] = 1.0 if i == j else 0.0
    for _ in range(_SWEEPS):
        rotated = False
        for i in range(p):
            for j in range(i):
                a, b, off = w[MATRIX + i * p + i], w[MATRIX + j * p + j], w[MATRIX + i * p + j]
                if not off * off > _DIAGONAL * abs(a * b):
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
    damping, w[GAIN] = _TINY, 0.0
    for k in range(p):
        along = 0.0
        for i in range(p):
            along += w[VECTORS + i * p + k] * w[JET + 1 + i]
        curvature = abs(w[MATRIX + k * p + k])
        w[ALONG + k] = along
        w[GAIN] += 0.5 * abs(along) * min(abs(along) / (curvature + _TINY), _LONGEST)
        damping = max(damping, abs(along) / radius - curvature)
    for _ in range(_DAMPINGS):  # Newton's method on 1 / length, nearly linear in the damping
        square = slope = 0.0
        for k in range(p):
            inverse = 1.0 / (abs(w[MATRIX + k * p + k]) + damping)
            square += (w[ALONG + k] * inverse) ** 2
            slope += (w[ALONG + k] * inverse) ** 2 * inverse
        if not square > _LONG_ENOUGH * radius * radius:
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
