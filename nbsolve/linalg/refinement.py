"""Iterative refinement by the generalised conjugate residual method (GCR).

The preconditioner is an inexact factorisation of the matrix.
"""

from collections.abc import Callable

import numpy as np

from nbsolve.kernels.jit import Vector

Operator = Callable[[Vector], Vector]


def correction(
    multiply: Operator, solve: Operator, error: Vector, enough: float, most_solves: int
) -> Vector:
    """Return the correction `d` for which `multiply(d)` comes nearest to `error`.

    Plain iterative refinement converges slowly along the directions in which `solve` is inaccurate.
    GCR spends about one solve on each such direction, and never increases the residual's norm.

    Args:
        multiply: The product with the true matrix.
        solve: An approximate inverse of that matrix.
        error: (n,) the residual `b - A x` of the current solution.
        enough: Stop once no entry of the error is larger.
        most_solves: Stop after this many solves.
    """
    total = np.zeros(len(error))
    basis: list[tuple[Vector, Vector]] = []
    while len(basis) < most_solves and np.abs(error).max() > enough:
        change = solve(error)
        product = multiply(change)
        for earlier_change, earlier_product in basis:
            overlap = _dot(product, earlier_product)
            change, product = change - overlap * earlier_change, product - overlap * earlier_product
        if not (length := np.sqrt(_dot(product, product))) > 0:
            break
        change, product = change / length, product / length
        basis.append((change, product))
        weight = _dot(error, product)
        total, error = total + weight * change, error - weight * product
    return total


def _dot(left: Vector, right: Vector) -> float:
    # BLAS is avoided because its rounding depends on the number of threads.
    return float((left * right).sum())
