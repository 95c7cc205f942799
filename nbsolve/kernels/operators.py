"""From an array, an `efg` payoff or a `LinearOperator` to the form that kernels multiply by."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial, singledispatch
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from efg.model.arrays import Entries
from efg.model.payoffs.base import Operator, PayoffMatrix
from efg.model.payoffs.kronecker import KroneckerSum
from efg.model.payoffs.mapped import MappedPayoff
from efg.model.payoffs.operator import OperatorPayoff
from efg.model.public.payoff import PublicPayoff
from efg.support.fork_join import fork_join, helper_pool
from nbsolve.kernels.external import Product, Products, external
from nbsolve.kernels.jit import Vector
from nbsolve.kernels.kronecker import KroneckerProduct
from nbsolve.kernels.products import Dense, Payoff, Sparse, combine_rows, dot_rows, sliced
from nbsolve.kernels.public.runner import Passes


def as_payoff(
    matrix: Any, dtype: DTypeLike = np.float64, *, scale: float = 1.0, threads: int = 1
) -> Payoff:
    """Return the operator for `scale` times an (m, n) payoff.

    Args:
        matrix: An array, a SciPy sparse matrix or `LinearOperator`, or an `efg.KroneckerSum`.
        dtype: How a dense array is stored. float32 halves what a product reads, at seven digits.
        scale: The factor on every entry.
        threads: How many threads work on each product with an array or a sparse matrix.

    Returns:
        What `multiply` and `multiply_transposed` take. It holds a copy of an array's entries.

    Raises:
        ValueError: If `matrix` has not two dimensions, or is a damaged sparse matrix.
    """
    if hasattr(matrix, "matvec"):
        return external(
            matrix.shape, *operator_products(matrix, scale), paired_products(matrix, scale)
        )
    if np.ndim(matrix) != 2:
        raise ValueError(f"A payoff matrix has two dimensions, not {np.ndim(matrix)}.")
    if 0 in np.shape(matrix):
        threads = 1
    if sparse.issparse(matrix):
        rows = sparse.csr_array(matrix, dtype=np.float64)
        rows.check_format(full_check=True)
        if threads == 1:
            return Sparse(sliced(rows, scale), sliced(rows.tocsc(), scale))
    else:
        rows = np.array(matrix if scale == 1 else scale * np.asarray(matrix), dtype, order="C")
        if threads == 1:
            return Dense(rows, rows.T.copy())
    pool = helper_pool(threads)
    forward, backward = (_ThreadedProduct(each, scale, threads, pool) for each in (rows, rows.T))
    return external(rows.shape, forward, backward)


@singledispatch
def operator_products(operator: Operator, scale: float) -> tuple[Product, Product]:
    """Return functions `(vector, out)` that write `scale * A @ vector` and `scale * Aᵀ @ vector`.

    These call `write_product`. A kind of payoff whose products are kernels registers them here.
    """
    payoff = operator if isinstance(operator, PayoffMatrix) else OperatorPayoff(operator)
    write = partial(payoff.write_product, scale=scale)
    return partial(write, 0), partial(write, 1)


@operator_products.register
def _kronecker_products(payoff: KroneckerSum, scale: float) -> tuple[Product, Product]:
    return KroneckerProduct(payoff, scale, False), KroneckerProduct(payoff, scale, True)


@operator_products.register
def _public_tree_products(payoff: PublicPayoff, scale: float) -> tuple[Product, Product]:
    multiply = Passes(payoff, scale).multiply
    return partial(multiply, 0), partial(multiply, 1)


@operator_products.register
def _mapped_products(payoff: MappedPayoff, scale: float) -> tuple[Product, Product]:
    """Use the inner payoff's compiled products, which its own `matvec` may not do."""

    def composed(after: sparse.sparray, product: Product, before: sparse.sparray) -> Product:
        def apply(vector: Vector, out: Vector) -> None:
            inner = np.empty(after.shape[1])
            product(before @ vector, inner)
            out[:] = after @ inner

        return apply

    (forward, backward), (P, Q) = operator_products(payoff.inner, scale), payoff.maps
    return composed(P.T, forward, Q), composed(Q.T, backward, P)


def paired_products(operator: Operator, scale: float) -> Products | None:
    """Return a function that writes both scaled products, if that is faster than one at a time."""
    if not (isinstance(operator, PayoffMatrix) and operator.pairs_products):
        return None

    def both(x: Vector, y: Vector, rows: Vector, columns: Vector) -> None:
        # The operator may keep its arguments, or write to them.
        products = operator.products(x.copy(), y.copy())
        for out, product in zip((rows, columns), products, strict=True):
            np.multiply(np.ravel(product), scale, out=out)
            if not np.isfinite(out).all() and np.isfinite(x).all() and np.isfinite(y).all():
                raise FloatingPointError("a product is NaN or infinite")

    return both


class _ThreadedProduct:
    """Each thread owns a band of the result, so none waits for another, and no sum is reordered."""

    def __init__(
        self, matrix: Entries, scale: float, threads: int, pool: ThreadPoolExecutor | None
    ) -> None:
        self._pool, (height, width) = pool, matrix.shape
        self._bands: list[tuple[slice, Product]] = []
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix)
            cuts = np.searchsorted(matrix.indptr, np.arange(1, threads) * matrix.nnz / threads)
        else:
            cuts = np.arange(1, threads) * height // threads
        for start, stop in pairwise(sorted({0, *cuts.tolist(), height})):
            band = matrix[start:stop]
            if sparse.issparse(band):
                product = partial(dot_rows, sliced(band, scale), width)
            else:
                product = partial(combine_rows, band.T.copy())
            self._bands.append((slice(start, stop), product))

    def __call__(self, vector: Vector, out: Vector) -> None:
        tasks = [partial(product, vector, out[rows]) for rows, product in self._bands]
        fork_join(tasks, self._pool)
