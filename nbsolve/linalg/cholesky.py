"""Blocked dense Cholesky factorisations, which poll the clock between blocks."""

import numpy as np

from nbsolve.core.clock import Clock
from nbsolve.core.threads import blas_threads
from nbsolve.kernels.jit import Array, Vector

_FLOPS_PER_CALL = 1.5e10
"""The work of one call into BLAS, which then takes a fraction of a second."""

_MIN_BLOCK_COLUMNS = 64
"""BLAS needs blocks of at least this many columns to run at full speed."""


def gram(M: Array, clock: Clock, threads: int | None) -> Array:
    """Return the lower half of `M Mᵀ`, for `M` (k, n) in Fortran order."""
    from scipy.linalg import blas

    k, n = M.shape
    product, step = (
        np.zeros((k, k), order="F"),
        max(_MIN_BLOCK_COLUMNS, int(_FLOPS_PER_CALL / k**2)),
    )
    with blas_threads(threads, k * k * n):
        for first in range(0, n, step):
            clock.poll()
            part = M[:, first : first + step]
            product = blas.dsyrk(1.0, part, beta=1.0, c=product, lower=True, overwrite_c=True)
    return product


def gram_cholesky(M: Array, diagonal: Vector, clock: Clock, threads: int | None) -> Array:
    """Return the lower factor of `M Mᵀ + diag(diagonal)`."""
    product = gram(M, clock, threads)
    product[np.diag_indices(len(M))] += diagonal
    with blas_threads(threads, len(M) ** 3 / 3):
        return cholesky(product, clock)


def cholesky(matrix: Array, clock: Clock) -> Array:
    """Overwrite the lower half of a Fortran-order `matrix` with its factor, and return that.

    Raises:
        LinAlgError: If rounding has made the matrix indefinite.
    """
    from scipy.linalg import blas, lapack

    clock.poll()
    k = len(matrix)
    if k**3 / 3 <= _FLOPS_PER_CALL:
        factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite in float64")
        return factor
    step = max(_MIN_BLOCK_COLUMNS, int(_FLOPS_PER_CALL / k**2))
    for first in range(0, k, step):
        here = slice(first, first + step)
        panel, done = matrix[first:, here], matrix[first:, :first]
        if first:
            panel = blas.dgemm(-1.0, done, done[:step], 1.0, panel, trans_b=True)
        matrix[here, here] = corner = cholesky(np.asfortranarray(panel[:step]), clock)
        if first + step < k:
            below = blas.dtrsm(1.0, corner, panel[step:], side=1, lower=True, trans_a=True)
            matrix[first + step :, here] = below
    return matrix
