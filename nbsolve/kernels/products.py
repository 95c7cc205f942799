"""Payoff operators, and their products with a strategy."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.extending import overload
from scipy import sparse

from nbsolve.kernels.jit import Array, Vector, check_input, check_output, kernel, strict_kernel


class Dense(NamedTuple):
    """A dense payoff, kept both ways round so that either product reads whole rows."""

    rows: Array
    columns: Array


class Compressed(NamedTuple):
    """CSR arrays. Unsigned indices spare Numba a test for negative ones at every entry."""

    starts: Array
    indices: Array
    values: Array


class Sparse(NamedTuple):
    """A sparse payoff, kept both ways round so that neither product scatters."""

    rows: Compressed
    columns: Compressed


Payoff: TypeAlias = Dense | Sparse


def as_payoff(matrix: Any, dtype: Any = np.float64) -> Payoff:
    """Return the operator for an (m, n) array or SciPy sparse matrix, stored as `dtype`."""
    if np.ndim(matrix) != 2:
        raise ValueError(f"A payoff matrix has two dimensions, not {np.ndim(matrix)}.")
    if sparse.issparse(matrix):
        rows = sparse.csr_array(matrix, dtype=dtype, copy=True)
        rows.check_format(full_check=True)
        return Sparse(compressed(rows), compressed(rows.tocsc()))
    rows = np.array(matrix, dtype=dtype, order="C")
    return Dense(rows, rows.T.copy())


def compressed(matrix: Any) -> Compressed:
    """Return the arrays of a valid CSR or CSC matrix. The values are shared, not copied."""
    if max(matrix.nnz, *matrix.shape) >= 2**32:
        raise ValueError("A sparse payoff is limited to 2**32 - 1 rows, columns and nonzeros.")
    return Compressed(
        matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
    )


@kernel
def _combine_rows(rows: Array, weights: Vector, out: Vector) -> None:
    """`out = weights @ rows`, skipping zero weights: about half, near an equilibrium."""
    check_input(weights, rows.shape[0])
    check_output(out, rows.shape[1])
    for j in range(len(out)):
        out[j] = 0.0
    # Rows wait in a, b, c until a fourth arrives, so that `out` is rewritten a quarter as often.
    a = b = c = waiting = 0
    for d in range(len(weights)):
        if weights[d] == 0:
            continue
        if waiting < 3:
            a, b, c, waiting = b, c, d, waiting + 1
            continue
        wa, wb, wc, wd, waiting = weights[a], weights[b], weights[c], weights[d], 0
        for j in range(len(out)):
            out[j] += wa * rows[a, j] + wb * rows[b, j] + wc * rows[c, j] + wd * rows[d, j]
    for _ in range(waiting):
        wc = weights[c]
        for j in range(len(out)):
            out[j] += wc * rows[c, j]
        b, c = a, b


@strict_kernel
def _dot_rows(rows: Compressed, width: int, vector: Vector, out: Vector) -> None:
    """`out = rows @ vector`. Rows are short, and in strict order they stay scalar loops."""
    starts, indices, values = rows
    check_input(vector, width)
    check_output(out, len(starts) - 1)
    for i in range(len(out)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += values[k] * vector[indices[k]]
        out[i] = total


def _dense_product(payoff: Dense, y: Vector, out: Vector) -> None:
    _combine_rows(payoff.columns, y, out)


def _dense_transposed(payoff: Dense, x: Vector, out: Vector) -> None:
    _combine_rows(payoff.rows, x, out)


def _sparse_product(payoff: Sparse, y: Vector, out: Vector) -> None:
    _dot_rows(payoff.rows, len(payoff.columns.starts) - 1, y, out)


def _sparse_transposed(payoff: Sparse, x: Vector, out: Vector) -> None:
    _dot_rows(payoff.columns, len(payoff.rows.starts) - 1, x, out)


_PRODUCT: dict[Any, Any] = {Dense: _dense_product, Sparse: _sparse_product}
_TRANSPOSED: dict[Any, Any] = {Dense: _dense_transposed, Sparse: _sparse_transposed}


def multiply(payoff: Payoff, y: Vector, out: Vector) -> None:
    """Set `out` (m,) to `A @ y`, for `y` (n,). The two must not overlap."""
    _choose(_PRODUCT, type(payoff))(payoff, y, out)


def multiply_transposed(payoff: Payoff, x: Vector, out: Vector) -> None:
    """Set `out` (n,) to `A.T @ x`, for `x` (m,). The two must not overlap."""
    _choose(_TRANSPOSED, type(payoff))(payoff, x, out)


def _choose(implementations: dict[Any, Any], kind: Any) -> Callable[..., None]:
    # In compiled code `kind` is Numba's type for the named tuple.
    chosen = implementations.get(getattr(kind, "instance_class", kind))
    if chosen is None:
        raise TypeError(f"Expected a payoff operator from as_payoff, not {kind}.")
    return chosen


overload(multiply, strict=False)(lambda payoff, y, out: _choose(_PRODUCT, payoff))
overload(multiply_transposed, strict=False)(lambda payoff, x, out: _choose(_TRANSPOSED, payoff))
