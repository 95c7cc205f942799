"""Small dense linear algebra, which uses LAPACK from Python and plain loops in compiled code.

The methods are written once and run both ways. Compiled games are small, and there a call into
LAPACK would cost more than the whole step.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from nbsolve.kernels.jit import Array, Function, Vector

JIT_OPTIONS = {"error_model": "numpy"}
"""Division by zero gives infinity or NaN, as in NumPy, and does not raise."""
EPSILON = 2.0**-52
"""The gap between 1 and the next float64."""
ROUNDING = 4 * EPSILON
"""The fraction of a number that a few operations may lose."""
FLAT = 1e-9
"""Curvature below this fraction of `‖J‖` counts as none."""
TINY = 1e-300
"""Added to a denominator that may be zero."""
RIDGE = 1e-14
"""A ridge, relative to a matrix's norm, that survives rounding and keeps the matrix invertible."""
_MAX_SWEEPS = 30
"""The sweep limit of Jacobi's method, which converges quadratically and needs far fewer."""
_NEGLIGIBLE = 1e-17
"""An entry below this fraction of the diagonal changes no eigenvalue in float64."""


def jitable(function: Function) -> Function:
    """Leave a function as Python, and let compiled code call a compiled copy."""
    return register_jitable(**JIT_OPTIONS)(function)


def compiled_as(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have compiled code call `twin` in place of the decorated function."""

    def register(function: Function) -> Function:
        overload(function, strict=False, jit_options=JIT_OPTIONS)(wraps(twin)(lambda *_: twin))
        return function

    return register


def _length(array: Array) -> float:
    total = 0.0
    for entry in array.flat:
        total += entry * entry
    return math.sqrt(total)


@compiled_as(_length)
def length(array: Array) -> float:
    """The Euclidean norm of a vector, or the Frobenius norm of a matrix."""
    return math.sqrt(np.vdot(array, array))


def _eliminate(matrix: Array, shift: float, rhs: Vector) -> Vector:
    """Gaussian elimination with partial pivoting."""
    M, x, n = matrix.copy(), rhs.copy(), len(rhs)
    for k in range(n):
        M[k, k] += shift
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(M[i, k]) > abs(M[best, k]) else best
        for j in range(k, n):
            M[k, j], M[best, j] = M[best, j], M[k, j]
        x[k], x[best] = x[best], x[k]
        for i in range(k + 1, n):
            ratio = M[i, k] / M[k, k]
            x[i] -= ratio * x[k]
            for j in range(k + 1, n):
                M[i, j] -= ratio * M[k, j]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            x[k] -= M[k, j] * x[j]
        x[k] /= M[k, k]
    return x


@compiled_as(_eliminate)
def solve_shifted(matrix: Array, shift: float, rhs: Vector) -> Vector:
    """`(matrix + shift I)⁻¹ rhs`, which is not finite if that is singular."""
    try:
        shifted = matrix + shift * np.eye(len(rhs)) if shift else matrix
        return np.asarray(np.linalg.solve(shifted, rhs), np.float64)
    except np.linalg.LinAlgError:
        return np.full(len(rhs), np.nan)


def _rotate(matrix: Array) -> tuple[Vector, Array]:
    """Jacobi's method: rotate pairs of axes until the matrix is diagonal."""
    S, V, n = matrix.copy(), np.eye(len(matrix)), len(matrix)
    for _ in range(_MAX_SWEEPS):
        rotated = False
        for p in range(n):
            for q in range(p):
                if not abs(S[p, q]) > _NEGLIGIBLE * (abs(S[p, p]) + abs(S[q, q])):
                    continue
                angle = 0.5 * math.atan(2 * S[p, q] / (S[q, q] - S[p, p]))
                c, s, rotated = math.cos(angle), math.sin(angle), True
                for k in range(n):
                    S[k, p], S[k, q] = c * S[k, p] - s * S[k, q], s * S[k, p] + c * S[k, q]
                    V[k, p], V[k, q] = c * V[k, p] - s * V[k, q], s * V[k, p] + c * V[k, q]
                for k in range(n):
                    S[p, k], S[q, k] = c * S[p, k] - s * S[q, k], s * S[p, k] + c * S[q, k]
                S[p, q] = S[q, p] = 0.0
        if not rotated:
            break
    return np.array([S[k, k] for k in range(n)]), V


@compiled_as(_rotate)
def eigen(matrix: Array) -> tuple[Vector, Array]:
    """The eigenvalues of a symmetric matrix, in no set order, and its eigenvectors as columns."""
    return np.linalg.eigh(matrix)


def _cholesky_succeeds(matrix: Array, shift: float) -> bool:
    if len(matrix) == 1:
        return matrix[0, 0] + shift > 0
    M = matrix.copy()
    for k in range(len(M)):
        if not M[k, k] + shift > 0:
            return False
        for i in range(k + 1, len(M)):
            for j in range(k + 1, len(M)):
                M[i, j] -= M[i, k] * M[k, j] / (M[k, k] + shift)
    return True


@compiled_as(_cholesky_succeeds)
def is_positive(matrix: Array, shift: float) -> bool:
    """Whether the symmetric `matrix + shift I` is positive definite."""
    try:
        np.linalg.cholesky(matrix + shift * np.eye(len(matrix)) if shift else matrix)
    except np.linalg.LinAlgError:
        return False
    return True


@jitable
def gauss_newton(J: Array, w: Vector, damping: float) -> Vector:
    """`(JᵀJ + damping I)⁻¹ Jᵀw`. A tiny damping is always added, in case `J` is singular."""
    return solve_shifted(J.T @ J, damping + RIDGE * length(J) ** 2 + TINY, w @ J)


@jitable
def has_positive_curvature(J: Array, m: int, slack: float) -> bool:
    """Whether both players' own curvature is above `-slack`. `x` has `m` entries."""
    return is_positive(J[:m, :m], slack) and is_positive(J[m:, m:], slack)


def _beyond_rounding(w: Vector, J: Array, z: Vector, error: float | Vector) -> Vector:
    left = np.empty(len(w))
    for i in range(len(w)):
        noise = error
        for j in range(len(z)):
            noise += ROUNDING * abs(J[i, j] * z[j])
        left[i] = math.copysign(max(abs(w[i]) - noise, 0.0), w[i])
    return left


@compiled_as(_beyond_rounding)
def beyond_rounding(w: Vector, J: Array, z: Vector, error: float | Vector) -> Vector:
    """The part of the field `w` that neither the rounding of `z` nor its own `error` explains."""
    noise = ROUNDING * (np.abs(J) @ np.abs(z)) + error
    return w - np.clip(w, -noise, noise)
