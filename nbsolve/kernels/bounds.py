"""Products and best responses that carry a running bound on their own rounding error.

This is running error analysis, in units of float64's roundoff: a sum adds the size of each partial
sum, and each term adds `slack` times its own size for the roundings that went into it.
"""

import numpy as np
from scipy import sparse

from nbsolve.kernels.jit import Array, Vector, kernel, read_only, strict_kernel
from nbsolve.kernels.lanes import WIDTH, lane, larger, load, splat
from nbsolve.kernels.spaces import Space, block_of

_CHUNK = 32
"""The terms of one vectorised dot product. Its error bound grows with this length."""


def csr_arrays(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """A CSR matrix for `sparse_utilities`. Unsigned indices spare Numba a test at every entry."""
    starts, indices = (part.view(f"u{part.itemsize}") for part in (matrix.indptr, matrix.indices))
    return read_only(starts), read_only(indices), read_only(matrix.data)


@strict_kernel
def dense_utilities(
    A: Array, x: Vector, y: Vector, slack: float, rows: Array, columns: Array
) -> None:
    """Add `A @ y` and its error to `rows` (2, m), and `A.T @ x` and its error to `columns`."""
    for i in range(len(x)):
        for start in range(0, len(y), _CHUNK):
            stop = min(start + _CHUNK, len(y))
            total, size = _short_dot(A[i, start:stop], y[start:stop])
            rows[0, i] += total
            rows[1, i] += abs(rows[0, i]) + (slack + (stop - start)) * size
        weight = x[i]
        if weight != 0:
            for j in range(len(y)):
                term = weight * A[i, j]
                columns[0, j] += term
                columns[1, j] += abs(columns[0, j]) + slack * abs(term)


@kernel
def _short_dot(a: Vector, b: Vector) -> tuple[float, float]:
    """Return a dot product and the sum of its terms' magnitudes, which bounds its rounding error.

    In any order of summation, the error is at most `len(a)` unit roundoffs times that sum.
    """
    total = size = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
        size += abs(a[j] * b[j])
    return total, size


@strict_kernel
def sparse_utilities(
    A: tuple[Array, Array, Array], x: Vector, y: Vector, slack: float, rows: Array, columns: Array
) -> None:
    """As `dense_utilities`, for a CSR matrix."""
    starts, indices, values = A
    for i in range(len(x)):
        total = error = 0.0
        for k in range(starts[i], starts[i + 1]):
            term = values[k] * y[indices[k]]
            total += term
            error += (abs(total) if term != 0 else 0.0) + slack * abs(term)
        rows[0, i], rows[1, i] = total, error
        weight = x[i]
        if weight != 0:
            for k in range(starts[i], starts[i + 1]):
                j, term = indices[k], weight * values[k]
                columns[0, j] += term
                columns[1, j] += abs(columns[0, j]) + slack * abs(term)


@strict_kernel
def best_value(space: Space, utilities: Array, sign: float, roundoff: float) -> tuple[float, float]:
    """Return the best response's value as computed, and a number that the true one cannot exceed.

    `utilities` (2, size) holds utilities and their errors, and is overwritten.
    """
    plain, ceiling = utilities[0], utilities[1]
    for s in range(space.size):
        plain[s] *= sign
        ceiling[s] = plain[s] + roundoff * (ceiling[s] + abs(plain[s]))
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(0, width, WIDTH):
            best = highest = splat(-np.inf)
            for action in range(count):
                s = start + action * width + i
                best = larger(load(plain, s, width - i), best)
                highest = larger(load(ceiling, s, width - i), highest)
            if not space.rooted:
                return lane(best, 0), lane(highest, 0)
            for k in range(min(WIDTH, width - i)):
                parent = space.parent[first + i + k]
                plain[parent] += lane(best, k)
                total = ceiling[parent] + lane(highest, k)
                ceiling[parent] = total + (2 * roundoff * abs(total) if lane(highest, k) else 0.0)
    return plain[0], ceiling[0]
